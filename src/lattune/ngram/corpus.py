"""Text as word ids, and its n-gram counts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lattune import _native
from lattune.arrays import Indices, Ints, Longs
from lattune.ngram.construct import find_suffixes, unite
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

    def continuation(self, order: int) -> Indices:
        """Kneser-Ney's counts: N1+(•g), the distinct words before g, or else its raw count."""
        index, span = self.index, self.index.span(order)
        raw = self.count[span]
        if order == index.order:
            return raw
        above = index.span(order + 1)
        suffixes = index.backoff[above]
        if not self.count[above].all():
            suffixes = suffixes[self.count[above] > 0]
        left = _native.tally(suffixes, span.start, len(raw))
        count = left.view(np.uint32) if raw.dtype == np.uint32 else left.astype(raw.dtype)
        np.copyto(count, raw, where=left == 0)
        return count


def summed(parts: Sequence[NgramCounts]) -> NgramCounts:
    index, places = unite([part.index for part in parts])
    total = np.zeros(len(index), np.int64)
    for part, place in zip(parts, places, strict=True):
        total[place] += part.count
    return NgramCounts(index, total)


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
