"""How each n-gram is spread over a partition of the documents (Hsu 2009, 5.3.2)."""

import math
from collections.abc import Sequence

import numpy as np

from lattune import _native
from lattune.arrays import Floats, Indices, Ints, bin_sums
from lattune.ngram.corpus import Corpus
from lattune.ngram.index import NgramIndex
from lattune.parallel import map_ordered


def _distinct(parts: Indices) -> int:
    return int(np.count_nonzero(np.bincount(parts)))


class DocumentCounts:
    """The count of each n-gram in each document that has it."""

    def __init__(self, index: NgramIndex, corpus: Corpus, jobs: int = 1) -> None:
        offsets = np.append(corpus.document_starts, len(corpus.tokens))
        spans = map(index.span, range(1, index.order + 1))

        def tally(of_order: tuple[Ints, slice]) -> tuple[Ints, Ints, Ints]:
            found, span = of_order
            return _native.tally_parts(found, offsets, span.start, span.stop - span.start)

        orders = zip(index.entries_ending_at(corpus.tokens, jobs), spans, strict=True)
        self.size = len(index)
        self.entry, self.document, self.count = map(
            np.concatenate, zip(*map_ordered(tally, orders, jobs), strict=True)
        )

    def _by_part(self, labels: Sequence[str] | None) -> tuple[Ints, Floats, int]:
        """Each (entry, part) pair's entry and count, and the number of parts."""
        if labels is None:
            return (self.entry, self.count.astype(float), _distinct(self.document))
        part = np.unique(labels, return_inverse=True)[1].astype(np.int32).take(self.document)
        entry, parts = self.entry.copy(), _distinct(part)
        pairs, rank = _native.sort_pairs(entry, part, 0, 1)
        return entry[:pairs], bin_sums(rank, self.count), parts

    def frequency(self, labels: Sequence[str] | None) -> Floats:
        """The share of parts that hold each n-gram. A part is a document, or all with one label."""
        entry, _, parts = self._by_part(labels)
        return np.bincount(entry, minlength=self.size) / parts

    def entropy(self, labels: Sequence[str] | None) -> Floats:
        """-Σ p ln p / ln(parts), where p is the share of an n-gram's occurrences in a part."""
        entry, count, parts = self._by_part(labels)
        total = np.maximum(bin_sums(entry, count, self.size), 1)
        entropy = np.log(total) - bin_sums(entry, count * np.log(count), self.size) / total
        # Rounding makes equal entropies equal to the bit, which keeps n-gram classes few.
        return np.abs(entropy / math.log(max(parts, 2))).round(10)
