"""Counts of the parts of a large text, kept on disk in index order and merged."""

import zlib
from collections.abc import Sequence
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from lattune import _native
from lattune.arrays import Indices, Ints, Keys, bin_sums, offsets_of, scrambled
from lattune.errors import InputError
from lattune.ngram.corpus import NgramCounts, linked, unlinked_counts
from lattune.ngram.index import ROOT
from lattune.ngram.vocabulary import NO_WORD, Vocabulary
from lattune.parallel import map_ordered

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
        hashes[span] = scrambled(hashes.take(index.history[span]) + of_word.take(index.word[span]))
    return hashes[hashes < 2**64 // SAMPLE_RATE]


class Shard:
    """Only its vocabulary, and where each first word's n-grams lie, stay in memory."""

    def __init__(self, counts: NgramCounts, path: Path) -> None:
        index = counts.index
        self.path, self.size = path, len(index)
        self.words = "\n".join([*index.vocabulary.words, ""])  # far smaller than a tuple
        # bounds[n - 1][w]: the first n-gram whose first word is w or later.
        self.bounds = [np.arange(1, len(index.vocabulary) + 2, dtype=np.int32)]
        for _ in range(1, index.order):
            self.bounds.append(index.first_child[self.bounds[-1]])
        with open(path, "wb") as stream:
            for column in (index.word, index.history, counts.count.astype(np.int32)):
                stream.write(column.data)

    def read(self, column: int, begin: int, end: int) -> Ints:
        return np.fromfile(
            self.path, np.int32, end - begin, offset=4 * (column * self.size + begin)
        )


# Of one order: words, histories numbered from 0 within the piece of the order below, and counts.
Piece = tuple[Ints, Ints, Indices]


def merged(shards: Sequence[Shard], entries_at_once: int, jobs: int = 1) -> NgramCounts:
    """The sum of the shards. Each thread takes a range of first words at a time from all."""
    vocabulary = Vocabulary(chain.from_iterable(shard.words.split("\n")[:-1] for shard in shards))
    ids = [vocabulary.table.find(shard.words.encode()) for shard in shards]
    order, size = max(len(shard.bounds) for shard in shards), len(vocabulary)
    load, unigrams = np.zeros(size, np.int64), np.zeros(size + 1, np.int64)
    for shard, own in zip(shards, ids, strict=True):
        load[own] += np.diff(shard.bounds).sum(0)
        unigrams[own + 1] += shard.read(_COUNT, 1, len(own) + 1)
    count_type: type[np.integer] = np.uint32 if unigrams.max() < 2**32 else np.int64
    cuts = np.flatnonzero(np.diff(offsets_of(load)[:-1] * jobs // entries_at_once, prepend=-1))

    def merged_range(words: tuple[int, int]) -> list[Piece]:
        low, high = words
        own = np.arange(low, high, dtype=np.int32)
        pieces: list[Piece] = [(own, np.zeros_like(own), unigrams[low + 1 : high + 1])]
        ranges = [np.searchsorted(own, words) for own in ids]
        places = [own[begin:end] - low for own, (begin, end) in zip(ids, ranges, strict=True)]
        for n in range(1, order):
            having = [i for i, shard in enumerate(shards) if n < len(shard.bounds)]
            parts = []
            for i in having:
                begin, end = shards[i].bounds[n][ranges[i]].tolist()
                word, history, count = (shards[i].read(c, begin, end) for c in range(3))
                history -= shards[i].bounds[n - 1][ranges[i][0]]
                parts.append((ids[i].take(word), places[i].take(history), count))
            word, history, count = map(np.concatenate, zip(*parts, strict=True))
            kept, rank = _native.sort_pairs(history, word, 0, 1)
            summed = bin_sums(rank, count).astype(count_type)
            pieces.append((word[:kept].copy(), history[:kept].copy(), summed))
            ends = np.cumsum([len(part[0]) for part in parts])
            for i, place in zip(having, np.split(rank, ends), strict=False):
                places[i] = place
        return pieces

    done, sizes = [], np.zeros(order, np.int64)
    for pieces in map_ordered(merged_range, pairwise([*cuts.tolist(), size]), jobs):
        done.append(pieces)
        sizes += [len(word) for word, _, _ in pieces]
        if sizes.sum() >= 2**31 - 2:
            raise InputError("the text has over 2^31 n-grams; lower the order or use less text")
    starts = offsets_of(np.append(1, sizes)).tolist()
    return linked(unlinked_counts(vocabulary, starts, *_joined(done, starts, count_type)), jobs)


def _joined(ranges: list[list[Piece]], starts: list[int], count_type: type[np.integer]) -> Piece:
    """The columns of an index. `ranges` is emptied on the way, so that memory stays level."""
    word, history = np.empty(starts[-1], np.int32), np.empty(starts[-1], np.int32)
    count = np.empty(starts[-1], count_type)
    word[ROOT], history[ROOT], count[ROOT] = NO_WORD, ROOT, 0
    ends = starts[2:]
    while ranges:
        below = ROOT
        for n, piece in enumerate(ranges.pop()):
            span = slice(ends[n] - len(piece[0]), ends[n])
            word[span], history[span], count[span] = piece[0], piece[1] + below, piece[2]
            ends[n] = below = span.start
    return word, history, count
