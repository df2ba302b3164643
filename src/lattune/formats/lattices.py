"""Lattices in and out, a batch at a time."""

import logging
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING

from lattune.errors import InputError, some
from lattune.formats.archive_writer import ArchiveWriter, write_archive
from lattune.formats.files import PathLike
from lattune.formats.kaldi_lattices import print_kaldi, read_kaldi
from lattune.formats.nbest import is_nbest, read_nbest
from lattune.formats.read_ahead import read_ahead
from lattune.formats.slf import SlfReader
from lattune.formats.slf_text import is_slf
from lattune.formats.specifiers import (
    Archive,
    BrokenStream,
    Destination,
    Inputs,
    list_archives,
    read_scp,
)
from lattune.formats.symbols import symbols_of
from lattune.lattice.batch import Lattices
from lattune.ngram.symbols import SymbolTable
from lattune.parallel import job_count

if TYPE_CHECKING:
    from lattune.formats.slf_writer import SlfWriter

__all__ = [
    "Archive",
    "Inputs",
    "LatticeWriter",
    "list_archives",
    "read_archive",
    "read_lattices",
    "write_lattices",
]

log = logging.getLogger(__name__)

Batches = Generator[Lattices, None, None]
# (blocks of bytes, the archive's name, symbols, whether to keep transition ids)
Reader = Callable[[Iterator[bytes], str, SymbolTable | None, bool], Iterator[Lattices]]

# The first format whose test accepts an archive's first block reads it. Kaldi's has no header.
_FORMATS: tuple[tuple[Callable[[bytes], bool], Reader], ...] = (
    (is_nbest, read_nbest),
    (lambda head: True, read_kaldi),
)

_FORMS = ("compact", "lattice")
_MAX_READERS, _BATCHES_AHEAD = 8, 12
_SCP_BLOCK_BYTES, _SCP_BATCH_BYTES = 1 << 15, 1 << 21


def read_lattices(
    lattices: Inputs,
    *,
    words: PathLike | SymbolTable | None = None,
    transition_ids: bool = True,
    allow_pipes: bool = False,
    jobs: int | None = 1,
    on_error: Callable[[str, InputError], None] | None = None,
) -> Iterator[Lattices]:
    """Stream the lattices of files, decode folders, globs or rspecifiers, in batches of a few MB.

    A batch never spans archives. `words` is needed for text with words in place of labels, and
    `allow_pipes` for commands inside scp files. With `jobs`, later archives are read meanwhile,
    a bounded way ahead; the batches and their order stay the same. `on_error` is given the
    name and the error of each archive that breaks off, and reading then goes on with the next.
    """
    archives = list_archives(lattices)
    read = partial(
        read_archive,
        symbols=None if words is None else symbols_of(words),
        transition_ids=transition_ids,
        allow_pipes=allow_pipes,
        slf_reader=SlfReader(),
    )
    streams = [read(one) for one in archives]
    if on_error is not None:
        streams = [_surviving(*pair, on_error) for pair in zip(streams, archives, strict=True)]
    threads = min(job_count(jobs), len(streams), _MAX_READERS)
    if threads > 1:
        return _checked(read_ahead(streams, threads, _BATCHES_AHEAD), archives)
    return _checked((batch for stream in streams for batch in stream), archives)


def _surviving(
    batches: Batches, archive: Archive, on_error: Callable[[str, InputError], None]
) -> Batches:
    try:
        yield from batches
    except InputError as error:
        on_error(archive.name, error)


def _checked(batches: Batches, archives: list[Archive]) -> Batches:
    seen: dict[str, tuple[str, int]] = {}
    counts = dict.fromkeys((archive.name for archive in archives), 0)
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
        raise InputError(f"{some(counts)}: holds no lattices; check that decoding finished")
    if empty := [name for name, count in counts.items() if not count]:
        log.warning("no lattices in %s", some(empty))


def read_archive(
    archive: Archive,
    *,
    symbols: SymbolTable | None = None,
    transition_ids: bool = True,
    allow_pipes: bool = False,
    slf_reader: SlfReader | None = None,
) -> Batches:
    """The batches of one of `list_archives`. Only `read_lattices` checks for repeated keys."""
    if archive.is_scp:
        yield from _read_listed(archive, symbols, transition_ids, allow_pipes)
        return
    with closing(archive.blocks()) as blocks:
        head = next(blocks, b"")
        read_slf: Reader = slf_reader or SlfReader()
        formats = ((is_slf, read_slf), *_FORMATS)
        read = next(reader for accepts, reader in formats if accepts(head))
        yield from read(chain([head], blocks), archive.name, symbols, transition_ids)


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

    def __init__(self, archive: ArchiveWriter, compact: bool) -> None:
        self._archive, self._compact = archive, compact

    def write(self, batch: Lattices) -> None:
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
        from lattune.formats.slf_writer import write_slf  # its imports would slow every start

        symbols = None if words is None else symbols_of(words)
        with write_slf(destination.ark, destination.slf, symbols) as writer:
            yield writer
        return
    with write_archive(destination) as archive:
        yield LatticeWriter(archive, form == "compact")
