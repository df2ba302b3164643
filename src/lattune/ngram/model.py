"""A static back-off model."""

import math
from dataclasses import dataclass

import numpy as np

from lattune.arrays import Floats, Indices, Mask, bin_sums
from lattune.ngram.construct import subset
from lattune.ngram.index import ROOT, NgramIndex
from lattune.ngram.vocabulary import BOS_ID

LN_10 = math.log(10)
LN_ZERO = -99 * LN_10  # stands for probability 0, as -99 does in ARPA files
_NO_MASS = 1e-12  # less than this is rounding


@dataclass(frozen=True, eq=False)
class BackoffModel:
    """p(w|h) = prob(hw) if hw is in the index, else backoff(h) · p(w|h without its first word)."""

    index: NgramIndex
    ln_prob: Floats  # per entry; LN_ZERO for the root and for <s>
    ln_backoff: Floats  # per context; 0 for the root
    listed: Mask | None = None  # per entry, if its file lacked some of the contexts

    @classmethod
    def completed(
        cls, index: NgramIndex, ln_prob: Floats, ln_backoff: Floats, listed: Mask
    ) -> "BackoffModel":
        """Fills `ln_prob` in, by backing off, for the entries that are not `listed`."""
        ln_prob[: index.starts[2]][~listed[: index.starts[2]]] = LN_ZERO
        ln_prob[ROOT] = ln_prob[1 + BOS_ID] = LN_ZERO
        for order in range(2, index.order + 1):
            entries = index.starts[order] + np.flatnonzero(~listed[index.span(order)])
            lower = ln_prob[index.backoff[entries]]
            backed_off = np.maximum(ln_backoff[index.history[entries]] + lower, LN_ZERO)
            ln_prob[entries] = np.where(lower > LN_ZERO, backed_off, LN_ZERO)
        return cls(index, ln_prob, ln_backoff)

    def moved(self, index: NgramIndex, place: Indices) -> "BackoffModel":
        """The same distribution on a larger index, where our entry e is `place[e]`."""
        ln_prob, ln_backoff = np.zeros(len(index)), np.zeros(index.context_count)
        listed = np.zeros(len(index), bool)
        ln_prob[place], listed[place] = self.ln_prob, True
        ln_backoff[place[: self.index.context_count]] = self.ln_backoff
        return self.completed(index, ln_prob, ln_backoff, listed)

    def keeping(self, kept: Mask) -> "BackoffModel":
        """Only the kept entries (see `subset`), with the values that they have now."""
        index, old = subset(self.index, kept)
        return BackoffModel(index, self.ln_prob[old], self.ln_backoff[old[: index.context_count]])

    def normalised(self) -> "BackoffModel":
        """With back-off weights that make every history sum to 1.

        A history's listed words are rescaled too if they take all of the mass, or if no word is
        left to back off to.
        """
        index = self.index
        prob, backoff = exp_or_zero(self.ln_prob), np.ones(index.context_count)
        prob[index.word == BOS_ID] = 0
        prob[index.span(1)] /= prob[index.span(1)].sum()
        for order in range(2, index.order + 1):
            span, contexts = index.span(order), index.span(order - 1)
            history, size = index.history[span] - contexts.start, contexts.stop - contexts.start
            taken = bin_sums(history, prob[span], size)
            lower_left = 1 - bin_sums(history, prob[index.backoff[span]], size)
            has_room = lower_left > _NO_MASS
            left = np.where(has_room, np.maximum(1 - taken, 0), 0)
            backoff[contexts] = np.where(has_room, left / np.maximum(lower_left, _NO_MASS), 1)
            prob[span] /= np.maximum(taken + left, _NO_MASS)[history]
        return BackoffModel(index, ln_or_floor(prob), ln_or_floor(backoff))


def ln_or_floor(prob: Floats, out: Floats | None = None) -> Floats:
    """ln, with `LN_ZERO` for zero."""
    with np.errstate(divide="ignore"):
        ln_prob = np.log(prob, out=out)
    return np.maximum(ln_prob, LN_ZERO, out=ln_prob)


def exp_or_zero(ln_prob: Floats) -> Floats:
    return np.where(ln_prob > LN_ZERO, np.exp(ln_prob), 0.0)
