"""Making an index: from listed n-grams, as a union of indexes, or as part of one."""

from collections.abc import Sequence
from itertools import accumulate, chain
from typing import Any

import numpy as np

from lattune import _native
from lattune.arrays import Indices, Ints, Mask
from lattune.errors import InputError
from lattune.ngram.index import ABSENT, NgramIndex
from lattune.ngram.vocabulary import Vocabulary
from lattune.parallel import blocks, run_all


class _Growing:
    """An index that gains one order at a time, in arrays that have room for the rest."""

    def __init__(self, vocabulary: Vocabulary, room: int, jobs: int) -> None:
        self.vocabulary, self.jobs = vocabulary, jobs
        self.starts = [0, 1, len(vocabulary) + 1]
        self.columns = np.zeros((3, self.starts[-1] + room), np.int32)  # word, history, backoff
        self.columns[0, : self.starts[-1]] = np.arange(-1, len(vocabulary))

    def index(self) -> NgramIndex:
        return NgramIndex(self.vocabulary, tuple(self.starts), *self.columns[:, : self.starts[-1]])

    def room(self, size: int) -> Ints:
        """The columns of the next order, to be filled with n-grams in any order."""
        end = self.starts[-1] + size
        if end >= 2**31 - 1:
            raise InputError(
                "the model would have over 2^31 n-grams; lower the order or use less text"
            )
        if end > self.columns.shape[1]:
            self.columns = np.pad(self.columns, ((0, 0), (0, end - self.columns.shape[1])))
        return self.columns[:, self.starts[-1] : end]

    def add(self, size: int) -> Ints:
        """Sorts the words and histories in `room(size)` into a new order; gives their entries."""
        word, history, _ = self.room(size)
        distinct, entries = _native.sort_pairs(history, word, self.starts[-1], self.jobs)
        self.starts.append(self.starts[-1] + distinct)
        return entries


def find_suffixes(index: NgramIndex, lower: NgramIndex, order: int, jobs: int) -> None:
    """Fills in `index.backoff` for an order, from `lower`, which has the orders below it."""
    span = index.span(order)
    if order == 2:
        np.add(index.word[span], 1, out=index.backoff[span])
        return

    def find(block: slice) -> None:
        shorter = index.backoff.take(index.history[block])
        index.backoff[block] = lower.find(shorter, index.word[block])

    lower.prepare()
    run_all(find, blocks(span), jobs)


def index_rows(
    vocabulary: Vocabulary, rows: Sequence[Ints], jobs: int = 1
) -> tuple[NgramIndex, list[Ints]]:
    """The index of rows[0] (unigrams), rows[1] (bigrams), ..., and the entry of every row.

    Rows may come in any order and repeat. Prefixes and suffixes that they lack are added.
    """
    pieces = [[own[block] for block in blocks(slice(0, len(own)))] for own in rows]
    return index_pieces(vocabulary, pieces, jobs)


def index_pieces(
    vocabulary: Vocabulary, pieces: Sequence[Sequence[Ints]], jobs: int
) -> tuple[NgramIndex, list[Ints]]:
    """`index_rows`, with the rows of each order in several pieces."""
    listed = [sum(map(len, of_order)) for of_order in pieces]
    rows = [list(of_order) for of_order in pieces]
    growing = _Growing(vocabulary, sum(listed[1:]), jobs)
    entries = [np.concatenate([np.empty(0, np.int32), *(piece[:, 0] + 1 for piece in rows[0])])]
    while (done := len(entries)) < len(rows):
        found, lacking = _add_rows(growing, rows[done])
        entries.append(found)
        if len(lacking):  # the order below is made again with them
            rows[done - 1].append(lacking)
            del growing.starts[done + 1 :], entries[done - 1 :]
    return growing.index(), [found[:size] for found, size in zip(entries, listed, strict=True)]


def _add_rows(growing: _Growing, pieces: list[Ints]) -> tuple[Ints, Ints]:
    """The entries of the next order's rows, and any prefixes or suffixes that they lack."""
    ends = list(accumulate(map(len, pieces), initial=0))
    word, history, _ = growing.room(ends[-1])
    lower = growing.index()

    def place(i: int) -> None:
        own = slice(ends[i], ends[i + 1])
        word[own], history[own] = pieces[i][:, -1], lower.locate(pieces[i][:, :-1])

    lower.prepare()
    run_all(place, range(len(pieces)), growing.jobs)
    if history.min(initial=0) == ABSENT:
        return history, np.concatenate(pieces)[history == ABSENT, :-1]
    entries = growing.add(ends[-1])
    index = growing.index()
    find_suffixes(index, lower, index.order, growing.jobs)
    lacking = np.flatnonzero(index.backoff[len(lower) :] == ABSENT) + len(lower)
    return entries, index.rows(lacking, index.order)[:, 1:]


def unite(indexes: Sequence[NgramIndex], jobs: int = 1) -> tuple[NgramIndex, list[Ints]]:
    """The union of indexes, and where each one's entries are in it."""
    vocabulary = Vocabulary(chain.from_iterable(part.vocabulary.words for part in indexes))
    growing = _Growing(vocabulary, sum(len(part) - part.starts[2] for part in indexes), jobs)
    word_ids = [vocabulary.table.find(part.vocabulary.lines) for part in indexes]
    places = [np.zeros(len(part), np.int32) for part in indexes]
    for part, place, ids in zip(indexes, places, word_ids, strict=True):
        place[part.span(1)] = ids + 1
    for order in range(2, max(part.order for part in indexes) + 1):
        parts = [
            (part, part.span(order), place, ids)
            for part, place, ids in zip(indexes, places, word_ids, strict=True)
            if part.order >= order
        ]
        word, history, _ = growing.room(sum(span.stop - span.start for _, span, _, _ in parts))
        np.concatenate([ids.take(part.word[span]) for part, span, _, ids in parts], out=word)
        np.concatenate([own.take(part.history[span]) for part, span, own, _ in parts], out=history)
        entries = growing.add(len(word))
        backoff = growing.index().backoff
        for part, span, place, _ in parts:
            place[span], entries = np.split(entries, [span.stop - span.start])
            backoff[place[span]] = place.take(part.backoff[span])
    return growing.index(), places


def subset(index: NgramIndex, kept: Mask) -> tuple[NgramIndex, Indices]:
    """The index of the kept entries, and their old numbers. Empty top orders are dropped.

    `kept` holds the root, `<s>`, `</s>`, and the prefixes and suffixes of all that it holds.
    """
    old = np.flatnonzero(kept)
    is_sparse = 32 * len(old) < len(kept)
    new: Any = old.searchsorted if is_sparse else (np.cumsum(kept, dtype=np.int32) - 1).take
    starts = tuple(dict.fromkeys(np.searchsorted(old, index.starts).tolist()))
    vocabulary, word = index.vocabulary, index.word[old]
    if not kept[index.span(1)].all():
        vocabulary = Vocabulary(vocabulary.words[w] for w in word[1 : starts[2]])
        word = new(word + 1) - 1
    columns = word, new(index.history[old]), new(index.backoff[old])
    return NgramIndex(vocabulary, starts, *(np.asarray(one, np.int32) for one in columns)), old
