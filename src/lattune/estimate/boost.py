"""Making words and phrases likelier: p'(w|h) = f(hw) p(w|h) / Z(h), exactly, as a back-off model.

f(hw) is the largest factor of a boosted n-gram that hw ends with, or 1.

p has the new words added, at the median unigram probability. Each word of a line is boosted with
as many of the words before it as the order allows, but a phrase's first word only if it is new. An
n-gram with a new word in its history gets 1 / p(w|h), and the line's other k get F^(1/k) each. So
the later parts of a long phrase gain outside it too. A probability of 0 stays 0.
"""

from collections.abc import Iterator, Mapping, Set
from itertools import chain

import numpy as np

from lattune.arrays import Floats, bin_sums
from lattune.ngram.construct import index_rows, unite
from lattune.ngram.index import NgramIndex
from lattune.ngram.model import LN_ZERO, BackoffModel, exp_or_zero, ln_or_floor
from lattune.ngram.vocabulary import BOS_ID, Vocabulary

Words = tuple[str, ...]


def new_words(model: BackoffModel, phrases: Mapping[Words, float]) -> list[str]:
    """The words that the model lacks, or gives a unigram probability of 0."""
    id_of, words = model.index.vocabulary.id_of, dict.fromkeys(chain.from_iterable(phrases))
    return [w for w in words if w not in id_of or model.ln_prob[1 + id_of[w]] <= LN_ZERO]


def _steps(
    phrase: Words, factor: float, order: int, new: Set[str]
) -> Iterator[tuple[Words, float]]:
    """The n-grams that predict a phrase's words, each with its share of the factor."""
    grams = [phrase[max(end - order, 0) : end] for end in range(1, len(phrase) + 1)]
    if len(phrase) > 1 and phrase[0] not in new:
        del grams[0]  # boosting "the lambda calculus" must not boost "the"
    sharing = [new.isdisjoint(gram[:-1]) for gram in grams]
    for gram, shares in zip(grams, sharing, strict=True):
        yield gram, factor ** (shares / sum(sharing))


def boosted(model: BackoffModel, phrases: Mapping[Words, float]) -> BackoffModel:
    """Factors are at least 1. A new word starts from the median unigram probability."""
    old, new = model.index, set(new_words(model, phrases))
    order = min(max(old.order, 2), max(map(len, phrases)))
    steps: list[list[tuple[Words, float]]] = [[] for _ in range(order)]
    for phrase, factor in phrases.items():
        for gram, share in _steps(phrase, factor, order, new):
            steps[len(gram) - 1].append((gram, share))
    vocabulary = Vocabulary(chain.from_iterable(phrases))
    rows = [
        vocabulary.ids(word for gram, _ in of_order for word in gram).reshape(-1, n)
        for n, of_order in enumerate(steps, 1)
    ]
    added, entries = index_rows(vocabulary, rows)
    index, (old_place, added_place) = unite([old, added])

    ln_prob, ln_backoff = np.zeros(len(index)), np.zeros(index.context_count)
    listed = np.zeros(len(index), bool)
    ln_prob[old_place], listed[old_place] = model.ln_prob, True
    ln_backoff[old_place[: old.context_count]] = model.ln_backoff
    unigrams, fresh = exp_or_zero(model.ln_prob[old.span(1)]), 1 + index.vocabulary.ids(new)
    ln_prob[fresh], listed[fresh] = np.log(np.median(unigrams[unigrams > 0])), True
    prob = exp_or_zero(BackoffModel.completed(index, ln_prob, ln_backoff, listed).ln_prob)

    factors = np.ones(len(index))
    for entry, (gram, share) in zip(
        added_place[np.concatenate(entries)], chain.from_iterable(steps), strict=True
    ):
        # Nothing else is known of what follows a new word, so the phrase gets even odds there.
        even_odds = prob[entry] > 0 and not new.isdisjoint(gram[:-1])
        factors[entry] = max(factors[entry], 1 / prob[entry] if even_odds else share)
    for n in range(2, index.order + 1):
        span = index.span(n)
        factors[span] = np.maximum(factors[span], factors[index.backoff[span]])

    weight = np.where(index.word == BOS_ID, 0, factors * prob)
    backoff = exp_or_zero(ln_backoff)
    total = _totals(index, weight, backoff)
    return BackoffModel(
        index,
        ln_or_floor(weight / total[index.history]),
        ln_or_floor(backoff * total[index.backoff[: index.context_count]] / total),
    )


def _totals(index: NgramIndex, weight: Floats, backoff: Floats) -> Floats:
    """Z per context: the sum over all words, if entries had `weight` for their probability."""
    total = np.full(index.context_count, weight[index.span(1)].sum())
    for order in range(2, index.order + 1):
        span, contexts = index.span(order), index.span(order - 1)
        history, size = index.history[span] - contexts.start, contexts.stop - contexts.start
        lower_taken = bin_sums(history, weight[index.backoff[span]], size)
        lower_left = np.maximum(total[index.backoff[contexts]] - lower_taken, 0)
        total[contexts] = bin_sums(history, weight[span], size) + backoff[contexts] * lower_left
    return np.where(total > 0, total, 1)
