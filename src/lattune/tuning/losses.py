"""Losses on n-best lists: expected errors, the large margin, and the errors themselves."""

import numpy as np

from lattune.arrays import Floats
from lattune.tuning.nbest_lists import NbestLists


def expected_errors(lists: NbestLists, cost: Floats) -> tuple[float, Floats]:
    """Σ posterior × errors. Its slope in an entry's cost is posterior × (list's mean - errors)."""
    posterior, _ = lists.posteriors(cost)
    share = posterior * lists.errors
    return float(share.sum()), posterior * lists.total(share) - share


MARGIN_PER_ERROR = 1.0


def margin_violation(lists: NbestLists, cost: Floats) -> tuple[float, Floats]:
    """A hinge, with soft minima: each list's most accurate entries should win by a margin.

    The loss is ln Σ exp(margin × extra errors - cost) - ln Σ exp(-cost), the second sum being
    over the entries with no extra error.
    """
    extra = lists.errors - lists.least(lists.errors)
    accurate, accurate_cost = lists.posteriors(np.where(extra == 0, cost, np.inf))
    boosted, boosted_cost = lists.posteriors(cost - MARGIN_PER_ERROR * extra)
    return accurate_cost - boosted_cost, accurate - boosted


def word_errors(lists: NbestLists, cost: Floats) -> tuple[float, Floats]:
    """Piecewise constant, so its gradient is 0. A tie counts as the worst of the tied."""
    of_cheapest = np.where(cost == lists.least(cost), lists.errors, 0)
    return float(np.maximum.reduceat(of_cheapest, lists.starts).sum()), np.zeros(len(cost))
