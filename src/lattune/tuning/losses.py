"""Losses on n-best lists: expected errors, the large margin, and the errors themselves."""

import numpy as np

from lattune.arrays import Floats
from lattune.tuning.nbest_lists import NbestLists


def expected_errors(rivals: NbestLists, cost: Floats) -> tuple[float, Floats]:
    """Σ posterior × errors. Its slope in a rival's cost is posterior × (list's mean - errors)."""
    posterior, _ = rivals.posteriors(cost)
    share = posterior * rivals.errors
    return float(share.sum()), posterior * rivals.total(share) - share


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


def word_errors(rivals: NbestLists, cost: Floats) -> tuple[float, Floats]:
    """Piecewise constant, so its gradient is 0. A tie counts as the worst of the tied."""
    of_cheapest = np.where(cost == rivals.least(cost), rivals.errors, 0)
    return float(np.maximum.reduceat(of_cheapest, rivals.starts).sum()), np.zeros(len(cost))
