"""A finished model as a component."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lattune.arrays import Floats
from lattune.estimate.subset import Estimate, IndexSubset
from lattune.ngram.model import BackoffModel, exp_or_zero


@dataclass(frozen=True, eq=False)
class FixedComponent:
    model: BackoffModel

    def on(self, selection: IndexSubset) -> Callable[[Floats], Estimate]:
        prob = exp_or_zero(self.model.ln_prob[selection.entries])
        estimate = Estimate(prob, np.exp(self.model.ln_backoff[selection.contexts]), None)
        return lambda _: estimate


def implied_history_counts(model: BackoffModel) -> Floats:
    """An estimate of each context's count, for count merging of a model that has no counts.

    Interpolated discounting gives backoff(h) = D · N1+(h•) / c(h). This solves for c(h) with
    D = 0.75, and takes at least one count per follower. The root has no back-off weight, so its
    count is the number of bigrams, as under Kneser-Ney.
    """
    index = model.index
    followers = np.diff(index.first_child).astype(float)
    count = followers * (0.75 * np.exp(-model.ln_backoff)).clip(1, 1e6)
    if index.order > 1:
        count[0] = followers[index.span(1)].sum()
    return count
