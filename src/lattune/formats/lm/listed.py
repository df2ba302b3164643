"""From the n-grams that a file lists, in any order, to a model."""

import logging
import mmap
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattune import _native
from lattune.arrays import Floats, Ints, offsets_of
from lattune.errors import InputError
from lattune.io.files import PathLike
from lattune.ngram.construct import find_suffixes, index_pieces
from lattune.ngram.index import ABSENT, ROOT, NgramIndex
from lattune.ngram.model import LN_10, LN_ZERO, BackoffModel
from lattune.ngram.vocabulary import BOS, BOS_ID, EOS, EOS_ID, UNKNOWN_SPELLINGS, Vocabulary
from lattune.parallel import blocks, run_all

log = logging.getLogger(__name__)


class Listed(NamedTuple):
    """Some n-grams of one order."""

    rows: Ints
    ln_prob: Floats
    ln_backoff: Floats  # empty if no line has one


class Placing:
    """Puts n-grams straight into the model's arrays, one order after another, and sorts them there.

    So reading takes no more memory than the model. That needs true counts, no repeats, and every
    prefix and suffix; from the first sign of anything else, they are held for `assemble`.
    """

    def __init__(
        self, vocabulary: Vocabulary, unigrams: list[Listed], sizes: Mapping[int, int], jobs: int
    ) -> None:
        """`sizes` are those that the file declares, by order."""
        self._vocabulary, self._jobs = vocabulary, jobs
        self._held: dict[int, list[Listed]] = defaultdict(list, {1: unigrams})
        self._starts, self._end = [0, 1, len(vocabulary) + 1], len(vocabulary) + 1
        self._weighted_end = 0  # no entry from here on has a back-off weight
        self._room = self._end + sum(size for order, size in sizes.items() if order > 1)
        ids = np.concatenate([np.empty(0, np.int32), *(part.rows[:, 0] for part in unigrams)])
        self._is_regular = len(ids) == len(vocabulary) and bool(np.bincount(ids).max() == 1)
        try:
            self._make_arrays()
        except (OSError, OverflowError):
            self._is_regular, self._room = False, self._end
            self._make_arrays()
        self._word[: self._end] = np.arange(-1, len(vocabulary))
        for part in unigrams:
            self._put(part.rows[:, 0] + 1, part)
        self.lower = self._index()

    def _make_arrays(self) -> None:
        if self._room >= 2**31 - 1:
            raise OverflowError
        self._word, self._history, self._backoff = (_zeros(self._room, "i4") for _ in range(3))
        self._ln_prob, self._ln_backoff = (_zeros(self._room, "f8") for _ in range(2))

    def _index(self) -> NgramIndex:
        columns = (one[: self._starts[-1]] for one in (self._word, self._history, self._backoff))
        return NgramIndex(self._vocabulary, tuple(self._starts), *columns)

    def _put(self, places: Ints | slice, part: Listed) -> None:
        self._ln_prob[places] = part.ln_prob
        if len(part.ln_backoff):
            self._ln_backoff[places] = part.ln_backoff

    def located(self, part: Listed) -> tuple[Listed, Ints | None]:
        """With each row's history. Threads may call this between two calls of `close_order`."""
        is_next = self._is_regular and part.rows.shape[1] == self.lower.order + 1
        return part, self.lower.locate(part.rows[:, :-1]) if is_next else None

    def add(self, part: Listed, history: Ints | None) -> None:
        own = slice(self._end, self._end + len(part.rows))
        if own.start == own.stop:
            return
        if history is None or own.stop > self._room or history.min() == ABSENT:
            self._is_regular = False
            self._held[part.rows.shape[1]].append(part)
            return
        self._word[own], self._history[own], self._end = part.rows[:, -1], history, own.stop
        self._put(own, part)
        if len(part.ln_backoff):
            self._weighted_end = own.stop

    def close_order(self) -> None:
        if (own := slice(self._starts[-1], self._end)).start == own.stop:
            return
        ln_backoff = self._ln_backoff[own if self._weighted_end > own.start else slice(0, 0)]
        has_repeats = _native.sort_ngrams(
            self._history[own], self._word[own], self._ln_prob[own], ln_backoff, self._jobs
        )
        self._starts.append(own.stop)
        index = self._index()
        if self._is_regular and not has_repeats:
            find_suffixes(index, self.lower, index.order, self._jobs)
        self._is_regular &= not has_repeats and bool(index.backoff[own].min() != ABSENT)
        self.lower = index
        if self._is_regular and own.stop < self._room:
            index.prepare()

    def model(self, name: PathLike) -> BackoffModel:
        index = self.lower
        if not self._is_regular:
            for part in self._placed(index):
                self._held[part.rows.shape[1]].append(part)
            sections = [self._held.pop(n, []) for n in range(1, max(self._held) + 1)]
            vocabulary, jobs = self._vocabulary, self._jobs
            del index
            vars(self).clear()  # frees the arrays
            return assemble(sections, vocabulary, name, jobs)
        ln_prob, ln_backoff = self._ln_prob[: len(index)], self._ln_backoff[: index.context_count]
        _check_values(index, ln_prob, ln_backoff, name)
        ln_prob[ROOT] = ln_prob[1 + BOS_ID] = LN_ZERO
        return BackoffModel(index, ln_prob, ln_backoff)

    def _placed(self, index: NgramIndex) -> Iterator[Listed]:
        for order in range(2, index.order + 1):
            for own in blocks(index.span(order)):
                rows = index.rows(np.arange(own.start, own.stop), order)
                yield Listed(rows, self._ln_prob[own], self._ln_backoff[own])


def _zeros(size: int, kind: str) -> NDArray[Any]:
    """Only the pages that are written take memory, so a false size costs nothing."""
    pages = mmap.mmap(-1, size * np.dtype(kind).itemsize, access=mmap.ACCESS_COPY)
    if size > 1 << 20 and hasattr(mmap, "MADV_HUGEPAGE"):
        with suppress(OSError):
            pages.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(pages, kind)


def assemble(
    sections: list[list[Listed]], vocabulary: Vocabulary, name: PathLike, jobs: int
) -> BackoffModel:
    """The model of each order's n-grams, which may be unsorted. Empties `sections`."""
    index, entries = index_pieces(vocabulary, [[p.rows for p in parts] for parts in sections], jobs)
    work = []
    for places in entries:
        parts = sections.pop(0)  # which frees their rows
        split = np.split(places, offsets_of(np.array([len(p.rows) for p in parts]))[1:])
        work += [(own, p.ln_prob, p.ln_backoff) for own, p in zip(split, parts, strict=False)]
    del parts
    ln_prob, ln_backoff = np.empty(len(index)), np.zeros(index.context_count)
    run_all(lambda block: ln_prob[block].fill(np.nan), blocks(slice(0, len(index)), 1 << 20), jobs)

    def put(values: tuple[Ints, Floats, Floats]) -> None:
        places = values[0].astype(np.intp)
        ln_prob[places] = values[1]
        if len(values[2]) and places[0] < index.context_count:
            ln_backoff[places] = values[2]

    run_all(put, work, jobs)
    listed = ln_prob == ln_prob  # not NaN
    for order, places in enumerate(entries, 1):
        if np.count_nonzero(listed[index.span(order)]) < len(places):
            begin, end = index.starts[order : order + 2]
            own = [part for part in work if len(part[0]) and begin <= part[0][0] < end]
            put(_settled(own, index, name))
    _check_values(index, ln_prob, ln_backoff, name)
    if not listed[1 + EOS_ID]:
        log.warning(f"{name}: has no </s>, so every sentence has probability 0")
    model = BackoffModel.completed(index, ln_prob, ln_backoff, listed)
    is_complete = listed[index.starts[2] : index.context_count].all()
    return model if is_complete else replace(model, listed=listed)


def _check_values(index: NgramIndex, ln_prob: Floats, ln_backoff: Floats, name: PathLike) -> None:
    highest = np.fmax.reduce(ln_prob)
    if highest > 1e-3:
        worst = index.spell(int(np.nanargmax(ln_prob)))
        raise InputError(f"{name}: `{worst}` has a log probability above 0; ARPA holds log10 p")
    if highest > 0:  # some toolkits round a probability of 1 to just above it
        ln_prob[ln_prob > 0] = 0
    ln_backoff[index.word[: index.context_count] == EOS_ID] = 0


def _settled(
    parts: list[tuple[Ints, Floats, Floats]], index: NgramIndex, name: PathLike
) -> tuple[Ints, Floats, Floats]:
    """One line for each n-gram of an order that is listed several times.

    Repeats must agree, unless they are of a marker's unigram. People add those by hand, as a copy
    of the line of `<s>`, so the first with a real probability counts.
    """
    filled = [(at, p, b if len(b) else np.zeros(len(p))) for at, p, b in parts]
    places, ln_prob, ln_backoff = map(np.concatenate, zip(*filled, strict=True))
    lines = np.flatnonzero(np.bincount(places)[places] > 1)
    is_stand_in = (ln_prob[lines] >= 0) | (ln_prob[lines] <= LN_ZERO)
    lines = lines[np.argsort(is_stand_in, kind="stable")]
    entries, first, group = np.unique(places[lines], return_index=True, return_inverse=True)
    kept = lines[first]
    agrees = (ln_prob[lines] == ln_prob[kept][group]) & (
        ln_backoff[lines] == ln_backoff[kept][group]
    )
    markers = index.vocabulary.ids([BOS, EOS, *UNKNOWN_SPELLINGS]) + 1
    if len(clashes := np.setdiff1d(places[lines[~agrees]], markers)):
        twice = index.spell(int(clashes[0]))
        raise InputError(f"{name}: lists `{twice}` more than once; remove the repeats")
    log.warning(
        f"{name}: lists {len(entries):,} n-gram(s) more than once, such as "
        f"`{index.spell(int(entries[0]))}`, which gets log10 p = {ln_prob[kept[0]] / LN_10:.7g}"
    )
    return entries, ln_prob[kept], ln_backoff[kept]
