"""Entropy pruning (Stolcke, 1998), with history probabilities from the model's own text.

The usual product p(a) p(b|a) is a poor P(h) in a Kneser-Ney model, whose lower orders are not word
frequencies. The stationary distribution, found by power iteration, gave SICP a lower perplexity at
every size tried.
"""

import numpy as np

from lattune.arrays import Floats, bin_sums
from lattune.ngram.index import ROOT
from lattune.ngram.model import BackoffModel, exp_or_zero
from lattune.ngram.vocabulary import BOS_ID, EOS_ID

_TINY = 1e-99
_TOLERANCE = 1e-4  # of the summed change in the probabilities of one order
_MAX_STEPS = 100
_INERTIA = 0.1  # makes a periodic chain converge too


def history_probs(model: BackoffModel) -> Floats:
    """Per context: how often it ends the history, in endless text drawn from a normalised model.

    The usual product p(a) p(b|a) is far from this if the lower orders are Kneser-Ney's. Here the
    stationary distribution is found by power iteration. With r(h) the mass that looks a word up
    at h, at once or after backing off, and x any word,

        r(h) = P(h) - Σ_x [P(xh) - backoff(xh) r(xh)]
        P(hw) = r(h) p(w|h) + Σ_x [P(xhw) - backoff(xh) r(xh) p(w|h)].
    """
    index, size = model.index, model.index.context_count
    history, suffix = index.history.astype(np.intp), index.backoff.astype(np.intp)
    prob, backoff = exp_or_zero(model.ln_prob), exp_or_zero(model.ln_backoff)
    gain = prob - backoff[history] * prob[suffix]
    ends = index.word[:size] == EOS_ID

    def step(before: Floats) -> Floats:
        reaching = before.copy()
        for order in range(index.order - 1, 0, -1):
            span = index.span(order)
            stopped = before[span] - backoff[span] * reaching[span]
            reaching[: span.start] -= bin_sums(suffix[span], stopped, span.start)
        from_longer = np.zeros(size)
        for order in range(index.order, 1, -1):
            span = index.span(order)
            extra = reaching.take(history[span]) * gain[span]
            if order < index.order:
                extra += from_longer[span]
            from_longer[: span.start] += bin_sums(suffix[span], extra, span.start)
        after = np.maximum(reaching.take(history[:size]) * prob[:size] + from_longer, 0)
        after[1 + BOS_ID], after[ends] = after[1 + EOS_ID], 0
        after[ROOT] = after[index.span(1)].sum()
        after /= after[ROOT]
        return after

    current = np.zeros(size)
    current[[ROOT, 1 + BOS_ID]] = 1
    for _ in range(_MAX_STEPS):
        change = step(current) - current
        current += (1 - _INERTIA) * change
        if np.abs(change).sum() < _TOLERANCE * (index.order - 1):
            break
    return current


def losses_nats(model: BackoffModel) -> Floats:
    """Per entry hw: P(h) · D(p(·|h) ‖ p'(·|h)), where p' lacks hw alone. Infinite for unigrams."""
    index = model.index
    losses = np.full(len(index), np.inf)
    if index.order == 1:
        return losses
    longer, all_probs = slice(index.starts[2], None), exp_or_zero(model.ln_prob)
    history, suffix = index.history[longer], index.backoff[longer]
    prob, lower = all_probs[longer], all_probs[suffix]
    left = np.maximum(1 - bin_sums(history, prob), 0)[history]
    lower_left = np.maximum(1 - bin_sums(history, lower), 0)[history]
    ln_new_backoff = np.log((left + prob + _TINY) / (lower_left + lower + _TINY))
    divergence = prob * (model.ln_prob[longer] - model.ln_prob[suffix] - ln_new_backoff)
    divergence += left * (model.ln_backoff[history] - ln_new_backoff)
    losses[longer] = history_probs(model)[history] * np.maximum(divergence, 0)
    return losses


def _worth_nats(model: BackoffModel) -> Floats:
    """The largest loss of each entry and of those that need it as a prefix or suffix."""
    index, worth = model.index, losses_nats(model)
    for order in range(index.order, 2, -1):
        span = index.span(order)
        own = worth[span].copy()
        np.maximum.at(worth, index.history[span], own)
        np.maximum.at(worth, index.backoff[span], own)
    return worth


def pruned_by_threshold(model: BackoffModel, threshold: float) -> BackoffModel:
    """Without the n-grams whose removal raises perplexity by a fraction below `threshold`."""
    model = model.normalised()
    return model.keeping(_worth_nats(model) >= np.log1p(threshold)).normalised()


def pruned_to_size(model: BackoffModel, size: int) -> BackoffModel:
    """The `size` n-grams that are worth most; `size` is at least the number of unigrams."""
    model = model.normalised()
    surplus = len(model.index) - 1 - size
    if surplus <= 0:
        return model
    worth = _worth_nats(model)
    least = np.partition(worth, surplus)[surplus]
    kept = worth > least
    # Ties go to the lowest entries, so that a prefix or suffix comes before what needs it.
    kept[np.flatnonzero(worth == least)[: size + 1 - np.count_nonzero(kept)]] = True
    return model.keeping(kept).normalised()
