"""Words that the LM lacks: what spelling one costs, and adding those that were found.

With r the share of the clearly heard words that the sources lack, such a word costs a back-off to
the empty history, −ln r, and 0.65 times its letters' cost under a bigram of the known spellings.
"""

from collections import Counter
from collections.abc import Collection, Iterable

import numpy as np

from lattune.arrays import Floats, Singles, bin_sums
from lattune.ngram.index import NgramIndex
from lattune.ngram.model import LN_ZERO, BackoffModel
from lattune.ngram.vocabulary import EOS_ID, Vocabulary

_PSEUDOCOUNT = 0.02
_SPELLING_WEIGHT = 0.65  # chosen on dev; the acoustic model knows something of spelling too
_USUAL_SHARE, _PRIOR_WORDS = 0.007, 30


def new_word_share(heard: Iterable[str], known: Iterable[str]) -> float:
    """The share of some surely `heard` words that are not `known`, in any letter case."""
    counts = Counter(word.casefold() for word in heard)
    total = counts.total()
    for word in known:
        counts.pop(word.casefold(), None)
    return (counts.total() + _USUAL_SHARE * _PRIOR_WORDS) / (total + _PRIOR_WORDS)


def spelling_costs(model: BackoffModel, new_share: float, spelled: Collection[str] = ()) -> Singles:
    """The cost of each byte after each, from the model's words; 0 is either end of a word.

    The first byte also pays for the word being new. Words that a search `spelled` do not count.
    """
    pairs = _pairs([w for w in model.index.vocabulary.words[EOS_ID + 1 :] if w not in spelled])
    counts = np.bincount(pairs, minlength=1 << 16).reshape(256, 256) + _PSEUDOCOUNT
    cost = _SPELLING_WEIGHT * np.log(counts.sum(1, keepdims=True) / counts)
    cost[0] -= np.log(new_share)
    return cost.astype(np.float32).ravel()


def _pairs(words: Collection[str]) -> np.ndarray:
    text = np.frombuffer("\0".join(["", *words, ""]).encode(), np.uint8).astype(np.int64)
    return 256 * text[:-1] + text[1:]


def word_costs(words: Collection[str], spelling: Singles) -> Floats:
    pairs = _pairs(words)
    return bin_sums(np.cumsum(pairs < 256) - 1, spelling[pairs].astype(float))[: len(words)]


def with_words(model: BackoffModel, words: Collection[str], spelling: Singles) -> BackoffModel:
    """With unigrams at the cost that the search gave them. Nothing else changes."""
    if not words:
        return model
    old, vocabulary = model.index, Vocabulary([*model.index.vocabulary.words, *words])
    ids, added = vocabulary.table.find(old.vocabulary.table.lines()), len(words)
    size, rest = len(vocabulary) + 1, slice(old.starts[2], None)
    place = np.arange(added, len(old) + added, dtype=np.int32)
    place[: old.starts[2]] = np.append(0, ids + 1)
    word, history, backoff = np.zeros((3, len(old) + added), np.int32)
    word[:size] = np.arange(-1, len(vocabulary))
    for new, table, column in (word, ids, old.word), (history, place, old.history):
        table.take(column[rest], out=new[size:], mode="clip")
    place.take(old.backoff[rest], out=backoff[size:], mode="clip")
    starts = 0, 1, *(start + added for start in old.starts[2:])
    index = NgramIndex(vocabulary, starts, word, history, backoff)
    ln_prob, ln_backoff = np.empty(len(index)), np.zeros(index.context_count)
    for values, held in (ln_prob, model.ln_prob), (ln_backoff, model.ln_backoff):
        unigrams = held[: old.starts[2]]
        values[place[: len(unigrams)]], values[size:] = unigrams, held[rest]
    ln_prob[vocabulary.ids(words) + 1] = np.maximum(-word_costs(words, spelling), LN_ZERO + 2)
    return BackoffModel(index, ln_prob, ln_backoff)
