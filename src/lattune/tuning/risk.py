"""Expected word errors as a loss."""

from lattune.arrays import Floats
from lattune.tuning.nbest_lists import NbestLists


def expected_errors(rivals: NbestLists, cost: Floats) -> tuple[float, Floats]:
    """Σ posterior × errors. Its slope in a rival's cost is posterior × (list's mean - errors)."""
    posterior, _ = rivals.posteriors(cost)
    share = posterior * rivals.errors
    return float(share.sum()), posterior * rivals.total(share) - share
