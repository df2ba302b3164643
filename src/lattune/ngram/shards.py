"""Counts of the parts of a large text, kept on disk in index order and merged."""

import zlib
from collections.abc import Sequence
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from lattune import _native
from lattune.arrays import Indices, Ints, Keys, bin_sums, offsets_of, scrambled
from lattune.errors import InputError
from lattune.ngram.corpus import NgramCounts, linked_counts
from lattune.ngram.vocabulary import Vocabulary

SAMPLE_RATE = 256
_COUNT = 2  # the columns of a shard are word, history and count


def hash_sample(counts: NgramCounts) -> Keys:
    """The hashes of one n-gram in `SAMPLE_RATE`. Every shard picks the same ones, so the union of
    their samples gives the size of the merged counts before they are merged.
    """
    index = counts.index
    of_word = np.array([zlib.crc32(word.encode()) for word in index.vocabulary.words], np.uint64)
    hashes = np.zeros(len(index), np.uint64)
    for span in map(index.span, range(1, index.order + 1)):
        hashes[span] = scrambled(hashes[index.history[span]] + of_word[index.word[span]])
    return hashes[hashes < 2**64 // SAMPLE_RATE]


class Shard:
    """Only its vocabulary, and where each first word's n-grams lie, stay in memory."""

    def __init__(self, counts: NgramCounts, path: Path) -> None:
        index = counts.index
        self.path, self.size, self.words = path, len(index), index.vocabulary.words
        # bounds[n - 1][w]: the first n-gram whose first word is w or later.
        self.bounds = [np.arange(1, len(self.words) + 2, dtype=np.int32)]
        for _ in range(1, index.order):
            self.bounds.append(index.first_child[self.bounds[-1]])
        with open(path, "wb") as stream:
            for column in (index.word, index.history, counts.count.astype(np.int32)):
                stream.write(column.data)

    def read(self, column: int, begin: int, end: int) -> Ints:
        return np.fromfile(
            self.path, np.int32, end - begin, offset=4 * (column * self.size + begin)
        )


def merged(shards: Sequence[Shard], entries_at_once: int) -> NgramCounts:
    """The sum of the shards. It takes a range of first words at a time from each."""
    vocabulary = Vocabulary(chain.from_iterable(shard.words for shard in shards))
    ids = [vocabulary.ids(shard.words) for shard in shards]
    order, size = max(len(shard.bounds) for shard in shards), len(vocabulary)
    load, unigrams = np.zeros(size, np.int64), np.zeros(size + 1, np.int64)
    for shard, own in zip(shards, ids, strict=True):
        load[own] += np.diff(shard.bounds).sum(0)
        unigrams[own + 1] += shard.read(_COUNT, 1, len(own) + 1)
    count_type: type[np.integer] = np.uint32 if unigrams.max() < 2**32 else np.int64
    cuts = np.flatnonzero(np.diff(offsets_of(load)[:-1] // entries_at_once, prepend=-1))

    # Per order, pieces of (word, history, count); a history is numbered within its own order.
    pieces: list[list[tuple[Ints, Ints, Indices]]]
    pieces = [[(np.arange(size, dtype=np.int32), np.zeros(size, np.int32), unigrams[1:])]]
    pieces += [[] for _ in range(1, order)]
    done = [size] + [0] * (order - 1)
    for low, high in pairwise([*cuts.tolist(), size]):
        ranges = [np.searchsorted(own, (low, high)) for own in ids]
        places = [own[begin:end] for own, (begin, end) in zip(ids, ranges, strict=True)]
        for n in range(1, order):
            having = [i for i, shard in enumerate(shards) if n < len(shard.bounds)]
            parts = []
            for i in having:
                begin, end = shards[i].bounds[n][ranges[i]].tolist()
                word, history, count = (shards[i].read(c, begin, end) for c in range(3))
                history -= shards[i].bounds[n - 1][ranges[i][0]]
                parts.append((ids[i][word], places[i][history], count))
            word, history, count = map(np.concatenate, zip(*parts, strict=True))
            kept, rank = _native.sort_pairs(history, word, 0, 1)
            summed = bin_sums(rank, count).astype(count_type)
            pieces[n].append((word[:kept].copy(), history[:kept].copy(), summed))
            ends = np.cumsum([len(part[0]) for part in parts])
            for i, place in zip(having, np.split(rank + done[n], ends), strict=False):
                places[i] = place
            done[n] += len(pieces[n][-1][0])
            if sum(done) >= 2**31 - 2:
                raise InputError("the text has over 2^31 n-grams; lower the order or use less text")

    starts = offsets_of(np.array([1, *done])).tolist()
    word, history = np.full(starts[-1], -1, np.int32), np.zeros(starts[-1], np.int32)
    total = np.zeros(starts[-1], count_type)
    for n, of_order in enumerate(pieces):
        at = starts[n + 2]
        while of_order:
            piece = of_order.pop()
            span = slice(at := at - len(piece[0]), at + len(piece[0]))
            word[span], history[span], total[span] = piece[0], piece[1] + starts[n], piece[2]
    return linked_counts(vocabulary, starts, word, history, total)
