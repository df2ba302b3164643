"""Text as word ids, and its n-gram counts."""

from dataclasses import dataclass, replace

import numpy as np

from lattune import _native
from lattune.arrays import Indices, Ints, Longs
from lattune.ngram.construct import find_suffixes
from lattune.ngram.index import NgramIndex
from lattune.ngram.vocabulary import BOS_ID, NO_WORD, Vocabulary


@dataclass(frozen=True, eq=False)
class Corpus:
    vocabulary: Vocabulary
    tokens: Ints  # each sentence as <s> ... </s>; NO_WORD for a word outside the vocabulary
    document_starts: Longs  # token offsets; empty if the text marks no documents
    document_names: tuple[str, ...]

    @property
    def word_count(self) -> int:
        return len(self.tokens) - 2 * int(np.count_nonzero(self.tokens == BOS_ID))

    def in_vocabulary(self, vocabulary: Vocabulary, outside: int = NO_WORD) -> "Corpus":
        """The same text in other ids. Words that `vocabulary` lacks become `outside`."""
        ids = vocabulary.ids_of(self.vocabulary)
        ids = np.append(np.where(ids == NO_WORD, outside, ids), np.int32(outside))
        return replace(self, vocabulary=vocabulary, tokens=ids[self.tokens])


@dataclass(frozen=True, eq=False)
class NgramCounts:
    index: NgramIndex
    count: Indices  # per entry; 0 for the root and for <s>

    def moved(self, index: NgramIndex, place: Indices) -> "NgramCounts":
        """The same counts on a larger index, where our entry e is `place[e]`."""
        count = np.zeros(len(index), self.count.dtype)
        count[place] = self.count
        return NgramCounts(index, count)

    def left_neighbours(self, order: int) -> Ints:
        """N1+(•g): how many distinct words come before each n-gram of an order."""
        index = self.index
        if order == index.order:
            return np.zeros(index.starts[-1] - index.starts[-2], np.int32)
        above = index.span(order + 1)
        suffixes = index.backoff[above]
        if not self.count[above].all():
            suffixes = suffixes[self.count[above] > 0]
        return _native.tally(suffixes, index.starts[order], above.start - index.starts[order])

    def continuation(self, order: int) -> Indices:
        """Kneser-Ney's counts: `left_neighbours`, or the raw count where there are none."""
        raw = self.count[self.index.span(order)]
        if order == self.index.order:
            return raw
        left = self.left_neighbours(order)
        count = left.view(np.uint32) if raw.dtype == np.uint32 else left.astype(raw.dtype)
        np.copyto(count, raw, where=left == 0)
        return count


def count_ngrams(corpus: Corpus, order: int, jobs: int = 1) -> NgramCounts:
    """Counts up to `order`, or up to the longest n-gram there is. None spans `NO_WORD`."""
    return linked(count_unlinked(corpus, order, jobs), jobs)


def count_unlinked(corpus: Corpus, order: int, jobs: int = 1) -> NgramCounts:
    """`count_ngrams` before `linked`, which a shard never needs."""
    vocabulary = corpus.vocabulary
    starts, word, history, count = _native.count_ngrams(corpus.tokens, len(vocabulary), order, jobs)
    return unlinked_counts(vocabulary, starts.tolist(), word, history, count)


def unlinked_counts(
    vocabulary: Vocabulary, starts: list[int], word: Ints, history: Ints, count: Indices
) -> NgramCounts:
    """Sorted n-grams, on an index whose `backoff` is still empty."""
    index = NgramIndex(vocabulary, tuple(dict.fromkeys(starts)), word, history, word[:0])
    return NgramCounts(index, count)


def linked(counts: NgramCounts, jobs: int) -> NgramCounts:
    """Finds the suffix of each of the n-grams of a text."""
    index = replace(counts.index, backoff=np.zeros(len(counts.index), np.int32))
    for n in range(2, index.order + 1):
        find_suffixes(index, index, n, jobs)
    return replace(counts, index=index)
