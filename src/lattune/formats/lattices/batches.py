"""Lattices in and out, a batch at a time."""

import logging
import os
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING, Any, cast

from lattune.errors import InputError, some
from lattune.formats.detect import lattice_kind
from lattune.formats.lattices.kaldi import print_kaldi, read_kaldi
from lattune.formats.lattices.nbest import read_nbest
from lattune.formats.lattices.recogniser_lists import (
    Lists,
    checked_lists,
    read_list_folder,
    read_lists,
)
from lattune.formats.lattices.slf import SlfReader
from lattune.formats.lattices.symbols import symbols_of
from lattune.io.files import PathLike
from lattune.io.specifiers import (
    Archive,
    ArchiveWriter,
    BrokenStream,
    Destination,
    Inputs,
    list_archives,
    listed_inputs,
    read_scp,
    write_archive,
)
from lattune.lattice.batch import Lattices
from lattune.lattice.words import relabelled
from lattune.ngram.symbols import SymbolTable
from lattune.parallel import job_count, read_ahead

if TYPE_CHECKING:
    from lattune.formats.lattices.slf_writer import SlfWriter

log = logging.getLogger(__name__)

Batches = Generator[Lattices, None, None]

_FORMS = ("compact", "lattice")
_MAX_READERS, _BATCHES_AHEAD = 8, 6
_SCP_BLOCK_BYTES, _SCP_BATCH_BYTES = 1 << 15, 1 << 21


def read_batches(
    lattices: Inputs,
    symbols: SymbolTable | None,
    *,
    transition_ids: bool = True,
    allow_pipes: bool = False,
    jobs: int | None = 1,
    on_error: Callable[[str, InputError], None] | None = None,
    slf_reader: SlfReader | None = None,
) -> Batches:
    """The lattices of all inputs as they are stored; `read_lattices` describes the arguments."""
    slf_reader = slf_reader or SlfReader()
    streams, names = [], []
    for item in listed_inputs(lattices):
        if not isinstance(item, str | os.PathLike):
            streams.append(_held(cast(Lattices | Mapping[str, Any], item), symbols, transition_ids))
            continue
        for one in list_archives(item):
            batches = _read_archive(one, symbols, transition_ids, allow_pipes, slf_reader)
            streams.append(batches if on_error is None else _surviving(batches, one, on_error))
            names.append(one.name)
    threads = min(job_count(jobs), len(streams), _MAX_READERS)
    if threads > 1:
        return _checked(read_ahead(streams, threads, _BATCHES_AHEAD), names)
    return _checked((batch for stream in streams for batch in stream), names)


def _held(
    given: Lattices | Mapping[str, Any], symbols: SymbolTable | None, transition_ids: bool
) -> Batches:
    if isinstance(given, Mapping):
        yield from _spoken(checked_lists(given), "lists", symbols, transition_ids)
    elif len(given):
        own = given.symbols
        yield relabelled(given, symbols, own.word_of) if own and symbols else given


def _spoken(lists: Lists, name: str, symbols: SymbolTable | None, transition_ids: bool) -> Batches:
    from lattune.formats.lattices.spoken_lists import spoken_lattices  # slow to import

    if lists:
        yield spoken_lattices(lists, name, symbols, transition_ids)


def _surviving(
    batches: Batches, archive: Archive, on_error: Callable[[str, InputError], None]
) -> Batches:
    try:
        yield from batches
    except InputError as error:
        on_error(archive.name, error)


def _checked(batches: Batches, names: list[str]) -> Batches:
    seen: dict[str, tuple[str, int]] = {}
    counts = Counter(dict.fromkeys(names, 0))
    with closing(batches):
        for batch in batches:
            for number, key in enumerate(batch.keys, counts[batch.origin] + 1):
                if key in seen:
                    raise InputError(
                        f"{batch.origin}: utterance {key} (lattice {number}) is already lattice "
                        f"{seen[key][1]} of {seen[key][0]}; give each utterance only once"
                    )
                seen[key] = batch.origin, number
            counts[batch.origin] += len(batch)
            yield batch
    if not seen:
        raise InputError(
            f"{some(counts) or 'the input'}: holds no lattices; check that decoding finished"
        )
    if empty := [name for name, count in counts.items() if not count]:
        log.warning("no lattices in %s", some(empty))


def _read_archive(
    archive: Archive,
    symbols: SymbolTable | None,
    transition_ids: bool,
    allow_pipes: bool,
    slf_reader: SlfReader,
) -> Batches:
    if archive.is_scp:
        yield from _read_listed(archive, symbols, transition_ids, allow_pipes)
        return
    if not archive.is_command and os.path.isdir(archive.name):
        yield from _spoken(read_list_folder(archive.name), archive.name, symbols, transition_ids)
        return
    with closing(archive.blocks()) as blocks:
        head = next(blocks, b"")
        name, whole = archive.name, chain([head], blocks)
        if (kind := lattice_kind(head)) == "lists":
            yield from _spoken(read_lists(whole, name), name, symbols, transition_ids)
        else:
            read = slf_reader if kind == "slf" else read_nbest if kind == "nbest" else read_kaldi
            yield from read(whole, name, symbols, transition_ids)


def _read_listed(
    scp: Archive, symbols: SymbolTable | None, transition_ids: bool, allow_pipes: bool
) -> Batches:
    held: list[Lattices] = []
    size = 0
    for place, key, source in read_scp(scp, allow_pipes=allow_pipes):
        with closing(source.blocks(_SCP_BLOCK_BYTES)) as blocks:
            name = f"{place}: {source.name}"
            (one,) = read_kaldi(blocks, name, symbols, transition_ids, key=key)
            if source.is_command:
                try:
                    sum(map(len, blocks))  # its exit status comes at the end
                except BrokenStream as error:
                    raise InputError(f"{place}: {error}") from None
        held.append(replace(one, origin=scp.name))
        size += 1024 + 32 * len(one.graph_cost) + 4 * int(one.first_frame[-1])
        if size >= _SCP_BATCH_BYTES:
            yield Lattices.concatenate(held)
            held, size = [], 0
    if held:
        yield Lattices.concatenate(held)


class LatticeWriter:
    """An open archive; see `write_lattices`."""

    def __init__(self, archive: ArchiveWriter, compact: bool, has_words: bool) -> None:
        self._archive, self._compact, self._has_words = archive, compact, has_words

    def write(self, batch: Lattices) -> None:
        if batch.symbols and batch.symbols.is_derived and not self._has_words:
            raise InputError(
                f"{batch.origin}: spells its words, but a Kaldi archive numbers them; write to "
                "slf:DIR, or make a words.txt with `lattune lattice words` and give it as --words"
            )
        printed = print_kaldi(batch, binary=self._archive.binary, compact=self._compact)
        for key, lattice in zip(batch.keys, printed, strict=True):
            self._archive.add(key, lattice)


@contextmanager
def write_lattices(
    out: PathLike, *, form: str = "compact", words: PathLike | SymbolTable | None = None
) -> Iterator["LatticeWriter | SlfWriter"]:
    """Open a path or a Kaldi wspecifier for CompactLattices, or for Lattices if `form` is lattice.

    `slf:DIR` is a folder of HTK SLF files, and needs `words` to spell the words.
    Files appear only when the block ends without an error.
    """
    if form not in _FORMS:
        raise InputError(f"there is no form `{form}`; choose from {', '.join(_FORMS)}")
    destination = Destination.parse(out)
    if destination.slf:
        from lattune.formats.lattices.slf_writer import write_slf  # slow to import

        symbols = None if words is None else symbols_of(words)
        with write_slf(destination.ark, destination.slf, symbols) as writer:
            yield writer
        return
    is_derived = isinstance(words, SymbolTable) and words.is_derived
    with write_archive(destination) as archive:
        yield LatticeWriter(archive, form == "compact", words is not None and not is_derived)
