"""The entries of Kaldi lattice archives: Lattice and CompactLattice, binary and text."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, pairwise

import numpy as np

from lattune import _native
from lattune.arrays import Ints
from lattune.errors import InputError, some
from lattune.formats.detect import FST_MAGIC
from lattune.io.files import text_chunks, wide_encoding
from lattune.io.specifiers import BrokenStream
from lattune.lattice.batch import Lattices, Topology
from lattune.ngram.symbols import MAX_LABEL, SymbolTable

MAX_LATTICE_BYTES = 1 << 30


def read_kaldi(
    blocks: Iterator[bytes],
    name: str,
    symbols: SymbolTable | None,
    transition_ids: bool,
    *,
    key: str | None = None,
) -> Iterator[Lattices]:
    """About one batch per block. With `key`, the stream starts at one lattice, which alone is read.

    The bytes of a lattice that a block cuts short are kept, and parsed again with the next.
    """
    parser = _Parser(name, symbols, transition_ids, sys.maxsize if key is None else 1)
    pieces = [] if key is None else [f"{key} ".encode()]
    size = retry_size = 0
    broken = None
    try:
        for block in _plain(blocks, name, whole_archive=key is None):
            pieces.append(block)
            size += len(block)
            if size < retry_size:
                continue
            pieces = [b"".join(pieces)]  # frees the parts
            batch, rest = parser.parse(pieces[0], at_end=False)
            if batch:
                yield batch
                if key is not None:
                    return
            pieces, size = [rest], len(rest)
            retry_size = min(2 * size, MAX_LATTICE_BYTES)  # keeps huge lattices linear in time
            if size > MAX_LATTICE_BYTES:
                raise InputError(f"{name}: a lattice is damaged or over 1 GB; {parser.progress}")
    except BrokenStream as error:
        broken = str(error)
    pieces = [b"".join(pieces)]
    batch, rest = parser.parse(pieces[0], at_end=broken is None)
    if broken or (rest and not (key and batch)):
        cause = broken or f"{name}: is truncated: it ends in the middle of a lattice"
        raise InputError(f"{cause}; {parser.progress}. Copy or decode it again")
    if batch:
        yield batch


def _plain(blocks: Iterator[bytes], name: str, whole_archive: bool) -> Iterator[bytes]:
    """`blocks`, with text in UTF-8 and its lines ending in LF."""
    first = next(blocks, b"")
    head, blocks = first[:8192], chain([first], blocks)
    if head.startswith(FST_MAGIC) and whole_archive:
        raise InputError(f"{name}: is a single FST, not an archive of lattices with utterance ids")
    if FST_MAGIC in head or b" \0B" in head:
        yield from blocks
    elif wide_encoding(head) or b"\r" in head:
        yield from (chunk for _, chunk in text_chunks(blocks, name))
    else:  # left as it is, since binary entries may follow
        block = b""
        for block in blocks:
            yield block
        if block and not block.endswith(b"\n"):
            yield b"\n"


@dataclass
class _Parser:
    """What carries over from one block of an archive to the next."""

    name: str
    symbols: SymbolTable | None
    transition_ids: bool
    limit: int
    spelled: bool = False  # whether the text has shown words in place of labels
    lines: int = 0
    last_key: str | None = None

    @property
    def progress(self) -> str:
        if self.last_key is None:
            return "it holds no whole utterance"
        return f"the last whole utterance is {self.last_key}"

    def parse(self, data: bytes, *, at_end: bool) -> tuple[Lattices, bytes]:
        """The whole lattices at the start of `data`, and the bytes after them."""
        keys, arrays, spellings, self.spelled, used, lines, problem, bad_key, bad_line = (
            _native.parse_lattices(
                data, at_end, self.limit, self.transition_ids, self.spelled, MAX_LABEL
            )
        )
        keys = tuple(map(self._decode, keys))
        self.last_key = keys[-1] if keys else self.last_key
        if problem:
            problem += ", which cannot hold a space" * problem.endswith("after the utterance id")
            place = f", line {self.lines + bad_line}" if bad_line else ""
            place += f", utterance {bad_key[:200].decode(errors='replace')}" if bad_key else ""
            if problem.startswith("it has over"):
                raise InputError(f"{self.name}{place}: {problem}; prune it first; {self.progress}")
            raise InputError(
                f"{self.name}{place}: {problem}. The file is damaged or is not a Kaldi lattice "
                f"archive; {self.progress}"
            )
        self.lines += lines
        *graph, graph_cost, acoustic_cost, first_frame, ids = arrays
        topology = Topology(*graph)
        if spellings:
            self._look_up(topology, spellings, keys)
        ids = ids if self.transition_ids else None
        batch = Lattices(keys, topology, graph_cost, acoustic_cost, first_frame, ids, self.name)
        return replace(batch, symbols=self.symbols if self.spelled else None), data[used:]

    def _decode(self, text: bytes) -> str:
        try:
            return text.decode()
        except UnicodeDecodeError:
            raise InputError(
                f"{self.name}: `{text[:80].decode(errors='backslashreplace')}` is not UTF-8; if "
                "these are lattices, convert their text form with iconv"
            ) from None

    def _look_up(self, topology: Topology, spellings: list[bytes], keys: tuple[str, ...]) -> None:
        """Replace each label -1 - i by the label of `spellings[i]`."""
        words = [self._decode(spelling) for spelling in spellings]
        labels: Ints = np.array((self.symbols or SymbolTable({}, {})).labels(words), np.int32)
        arcs = np.flatnonzero(topology.word < 0)
        numbers = -1 - topology.word[arcs]
        topology.word[arcs] = labels[numbers]
        if (unknown := labels[numbers] < 0).any():
            key = keys[topology.utterance_of(arcs[unknown][0])]
            missing = some(words[i] for i in np.unique(numbers[unknown]))
            lack = f"that {self.symbols.name} lacks" if self.symbols else "in place of labels"
            raise InputError(
                f"{self.name}, utterance {key}: has words {lack} ({missing}); "
                "give the words.txt that the lattices were made with"
            )


def print_kaldi(batch: Lattices, *, binary: bool, compact: bool) -> list[memoryview]:
    """Each lattice as it stands in an archive, after its key and a space."""
    if batch.transition_ids is None:
        raise InputError("lattices read with transition_ids=False cannot be written")
    try:
        data, offsets = _native.print_lattices(
            batch.topology.arrays,
            batch.graph_cost,
            batch.acoustic_cost,
            batch.first_frame,
            batch.transition_ids,
            binary,
            compact,
        )
    except ValueError as error:
        raise InputError(f"the lattices of {some(batch.keys)} cannot be written: {error}") from None
    return [data.data[begin:end] for begin, end in pairwise(offsets.tolist())]
