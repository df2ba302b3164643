"""Counts and features from a text whose words HMM-LDA has labelled (Hsu 2009, 3.5, 4.3.3, 5.3.2).

`topic` has one value per token: the topic of a topic word, and -1 for the others.
"""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from lattune.arrays import Floats, Indices, Ints, Mask, bin_sums
from lattune.ngram.construct import subset
from lattune.ngram.corpus import Corpus, NgramCounts
from lattune.ngram.index import ABSENT, NgramIndex
from lattune.ngram.vocabulary import BOS_ID

# From `topic` and an order: how much the n-gram that ends at each token counts.
Weigh = Callable[[Ints, int], Mask | Indices]


def _any_topic_word(topic: Ints, nearest: int, farthest: int) -> Mask:
    """Per token, whether a topic word lies from `nearest` to `farthest` tokens before it."""
    found = np.zeros(len(topic), bool)
    for distance in range(nearest, farthest + 1):
        found |= np.roll(topic >= 0, distance)
    return found


class View(NamedTuple):
    """A way to count a labelled text."""

    name: str
    weigh: Weigh
    smoothing: str  # unless the user names one


def view_named(name: str) -> View | None:
    if name == "style":  # without the n-grams that end in a topic word
        return View(name, lambda topic, _: topic < 0, "abs:3")  # better on dev than mkn
    if name == "domain":  # n-grams with a topic word in their history count twice
        return View(name, lambda topic, n: 1 + _any_topic_word(topic, 1, n - 1), "wb")
    if number := re.fullmatch(r"topic(\d{1,4})", name):  # those that end in a word of one topic
        return View(name, lambda topic, _: topic == int(number[1]), "ml")
    return None


def _weighed(index: NgramIndex, corpus: Corpus, topic: Ints, weigh: Weigh) -> Floats:
    def by_order() -> Iterator[Floats]:
        for n, entries in enumerate(index.entries_ending_at(corpus.tokens), 1):
            found = entries != ABSENT
            yield bin_sums(entries[found], weigh(topic, n)[found], len(index))

    return sum(by_order(), np.zeros(len(index)))


def recounted(index: NgramIndex, corpus: Corpus, topic: Ints, view: View) -> NgramCounts:
    """The view's counts, over the whole vocabulary of the text."""
    count = _weighed(index, corpus, topic, view.weigh).astype(np.int64)
    count[1 + BOS_ID] = 0
    kept = index.with_prefixes_and_suffixes(count > 0)
    kept[: index.starts[2]] = True
    smaller, old = subset(index, kept)
    return NgramCounts(smaller, count[old])


def _everything(topic: Ints, _: int) -> Mask:
    return np.ones(len(topic), bool)


def _last_word(topic: Ints, _: int) -> Mask:
    return topic >= 0


def last_word_share(index: NgramIndex, corpus: Corpus, topic: Ints) -> Floats:
    """T(hw): how often an n-gram's last word is a topic word."""
    part, whole = (_weighed(index, corpus, topic, weigh) for weigh in (_last_word, _everything))
    return part / np.maximum(whole, 1)


def any_word_share(index: NgramIndex, corpus: Corpus, topic: Ints) -> Floats:
    """T^h(h): how often any word of an n-gram is a topic word."""
    part = _weighed(index, corpus, topic, lambda topic, n: _any_topic_word(topic, 0, n - 1))
    return part / np.maximum(_weighed(index, corpus, topic, _everything), 1)


def next_word_share(index: NgramIndex, corpus: Corpus, topic: Ints) -> Floats:
    """T^w(h): how often a topic word follows an n-gram; 0 at the top order."""
    part, whole = (_weighed(index, corpus, topic, weigh) for weigh in (_last_word, _everything))
    whole[1 + BOS_ID] = 0
    part, whole = (bin_sums(index.history, count, len(index)) for count in (part, whole))
    return part / np.maximum(whole, 1)
