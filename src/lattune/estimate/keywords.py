"""A bonus for the words that some texts use more than a general model expects.

    bonus(w) = ln((c(w) + 1) / (N · p_general(w) + 1))

with c(w) the count of w among the texts' N words. A mixture cannot do this: where the texts lack
a history, it leaves the general model's ranking of the words as it is. This is unigram rescaling
(Kneser, Peters and Klakow, 1997) without the normalisation.
"""

from collections.abc import Sequence

import numpy as np

from lattune.arrays import Floats, bin_sums
from lattune.ngram.corpus import NgramCounts
from lattune.ngram.model import BackoffModel, exp_or_zero
from lattune.ngram.vocabulary import BOS_ID, EOS_ID, UNKNOWN_SPELLINGS

WEIGHT = 0.3  # chosen on the dev readings
_STEPS = 5


def word_frequencies(model: BackoffModel) -> Floats:
    """In text drawn from the model's bigrams. Kneser-Ney's unigrams are far from these."""
    index = model.index
    unigram = share = exp_or_zero(model.ln_prob[index.span(1)])
    if index.order > 1:
        history, word = index.history[index.span(2)] - 1, index.word[index.span(2)]
        backoff = np.exp(model.ln_backoff[index.span(1)])
        gain = exp_or_zero(model.ln_prob[index.span(2)]) - backoff[history] * unigram[word]
        for _ in range(_STEPS):
            before = share.copy()
            before[BOS_ID], before[EOS_ID] = share[EOS_ID], 0
            share = unigram * (before @ backoff) + bin_sums(
                word, before[history] * gain, len(share)
            )
    share = np.maximum(share, 0)
    share[[BOS_ID, EOS_ID]] = 0
    return share / max(share.sum(), 1e-99)


def keyword_bonus(words: Sequence[str], texts: Sequence[NgramCounts], expected: Floats) -> Floats:
    """Of each word, in nats. `expected` is its frequency under the general model."""
    count, total = np.zeros(len(words)), 0
    for text in texts:
        unigrams = text.count[text.index.span(1)]
        count += np.append(unigrams, 0)[text.index.vocabulary.ids(words)]
        total += int(unigrams[EOS_ID + 1 :].sum())
    bonus = np.log((count + 1) / (total * expected + 1))
    return np.where((expected > 0) & ~np.isin(words, UNKNOWN_SPELLINGS), bonus, 0)
