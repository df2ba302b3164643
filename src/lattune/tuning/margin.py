"""The large margin as a loss."""

import numpy as np

from lattune.arrays import Floats
from lattune.tuning.nbest_lists import NbestLists

MARGIN_PER_ERROR = 1.0


def margin_violation(rivals: NbestLists, cost: Floats) -> tuple[float, Floats]:
    """A hinge, with soft minima: each list's most accurate rivals should win by a margin.

    The loss is ln Σ exp(margin × extra errors - cost) - ln Σ exp(-cost), the second sum being
    over the rivals with no extra error.
    """
    extra = rivals.errors - rivals.least(rivals.errors)
    accurate, accurate_cost = rivals.posteriors(np.where(extra == 0, cost, np.inf))
    boosted, boosted_cost = rivals.posteriors(cost - MARGIN_PER_ERROR * extra)
    return accurate_cost - boosted_cost, accurate - boosted
