"""The word errors of the cheapest rivals as a loss."""

import numpy as np

from lattune.arrays import Floats
from lattune.tuning.nbest_lists import NbestLists


def word_errors(rivals: NbestLists, cost: Floats) -> tuple[float, Floats]:
    """Piecewise constant, so its gradient is 0. A tie counts as the worst of the tied."""
    of_cheapest = np.where(cost == rivals.least(cost), rivals.errors, 0)
    return float(np.maximum.reduceat(of_cheapest, rivals.starts).sum()), np.zeros(len(cost))
