"""N-best lists as a text table, which is read as lattices; see docs/formats.md."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from lattune.arrays import offsets_of
from lattune.errors import InputError
from lattune.formats.lattices.kaldi import MAX_LATTICE_BYTES
from lattune.io.files import split_fields, text_chunks
from lattune.io.limits import MAX_RECORD_BYTES, check_idle_lines
from lattune.lattice.batch import FINAL, Lattices, Topology
from lattune.lattice.reshape import united
from lattune.ngram.symbols import EPSILON, NO_LABEL, SymbolTable

VERSION = 1
HEADER = f"# lattune-nbest {VERSION}\n"

MAX_ROWS, MAX_WORDS = 1_000_000, 20_000_000  # of one utterance
_BATCH_ARCS = 1 << 17
_MAX_COST = float(np.finfo(np.float32).max)


class Entry(NamedTuple):
    """One hypothesis. Its costs are unscaled negative natural logs."""

    graph_cost: float
    acoustic_cost: float
    labels: list[int]


def table_lines(key: str, entries: Iterable[Entry], symbols: SymbolTable) -> str:
    """An utterance's rows, best first; its id alone if it has no hypothesis."""
    lines = [
        f"{key}\t{rank}\t{np.float32(graph)!s}\t{np.float32(acoustic)!s}\t"
        f"{' '.join(map(symbols.word_of.__getitem__, labels))}\n"
        for rank, (graph, acoustic, labels) in enumerate(entries, 1)
    ]
    return "".join(lines) or f"{key}\n"


def read_nbest(
    blocks: Iterator[bytes], name: str, symbols: SymbolTable | None, transition_ids: bool
) -> Iterator[Lattices]:
    """One lattice per utterance, with one path per row and no frames."""
    if symbols is None:
        raise InputError(f"{name}: an n-best table holds words; give a words.txt for them")
    lists: dict[str, dict[int, Entry]] = {}
    last_line: dict[str, int] = {}
    current, arcs, own_words, own_bytes = None, 0, 0, 0
    for number, size, (key, *fields) in _rows(blocks, name):
        place = f"{name}, line {number}"
        if key != current:
            if key in last_line:
                raise InputError(
                    f"{place}: the rows of {key} ended on line {last_line[key]}; "
                    "keep each utterance's rows together"
                )
            if arcs >= _BATCH_ARCS:
                yield list_lattices(lists, name, symbols, transition_ids)
                lists, arcs = {}, 0
            current, lists[key], own_words, own_bytes = key, {}, 0, 0
        last_line[key] = number
        if fields:
            rank, entry = _entry(fields, symbols, place)
            if lists[key].setdefault(rank, entry) is not entry:
                raise InputError(f"{place}: {key} has rank {rank} twice; give each row its own")
            arcs += len(fields)
            own_words, own_bytes = own_words + len(entry.labels), own_bytes + size
            if len(lists[key]) > MAX_ROWS or own_words > MAX_WORDS or own_bytes > MAX_LATTICE_BYTES:
                raise InputError(
                    f"{place}: {key} has over {MAX_ROWS:,} rows, {MAX_WORDS:,} words or "
                    "1 GB; write a shorter list"
                )
    if lists:
        yield list_lattices(lists, name, symbols, transition_ids)


def _rows(blocks: Iterator[bytes], name: str) -> Iterator[tuple[int, int, list[str]]]:
    """Each row's line number, length and fields. Joined tables have several headers."""
    records, key = 0, None
    for first_line, chunk in text_chunks(blocks, name, MAX_RECORD_BYTES):
        check_idle_lines(first_line - 1, records, name)
        for number, line in enumerate(chunk.decode().split("\n"), first_line):
            fields = split_fields(line)
            if fields[:2] == ["#", "lattune-nbest"]:
                if fields[2:] != [str(VERSION)]:
                    raise InputError(
                        f"{name}, line {number}: is an n-best table of version "
                        f"`{' '.join(fields[2:])[:40]}`, and only {VERSION} is known; "
                        "upgrade lattune"
                    )
            elif fields:
                records, key = records + (fields != [key]), fields[0]
                yield number, len(line), fields


def _entry(fields: list[str], symbols: SymbolTable, place: str) -> tuple[int, Entry]:
    try:
        rank, graph, acoustic = int(fields[0]), float(fields[1]), float(fields[2])
        if not (abs(graph) <= _MAX_COST and abs(acoustic) <= _MAX_COST):
            raise ValueError
    except (IndexError, ValueError):
        raise InputError(
            f"{place}: after the utterance id, expected `rank graph-cost acoustic-cost words` "
            f"with finite costs, found `{' '.join(fields)[:80]}`"
        ) from None
    if NO_LABEL in (labels := symbols.labels(fields[3:])):
        raise InputError(
            f"{place}: {symbols.name} lacks the word {fields[3 + labels.index(NO_LABEL)]}; "
            "give a words.txt that has every word of the table, or none"
        )
    return rank, Entry(graph, acoustic, labels)


def list_lattices(
    lists: Mapping[str, Mapping[int, Entry]], name: str, symbols: SymbolTable, transition_ids: bool
) -> Lattices:
    """Each row is a chain with its costs on the final arc. Of equal rows, the lower rank wins."""
    entries = [ranked[rank] for ranked in lists.values() for rank in sorted(ranked)]
    word = np.array([label for entry in entries for label in (*entry.labels, EPSILON)], np.int32)
    first_state = offsets_of(np.array([len(entry.labels) + 1 for entry in entries], np.int64))
    steps, finals = np.arange(len(word) + 1, dtype=np.int32), first_state[1:] - 1
    target = steps[1:].copy()
    target[finals] = FINAL
    graph, acoustic = np.zeros((2, len(word)), np.float32)
    graph[finals] = [entry.graph_cost for entry in entries]
    acoustic[finals] = [entry.acoustic_cost for entry in entries]
    chains = Lattices(
        ("",) * len(entries),
        Topology(first_state.astype(np.int32), steps, target, word),
        graph,
        acoustic,
        np.zeros(len(steps), np.int64),
        np.empty(0, np.int32) if transition_ids else None,
        name,
        symbols=symbols,
    )
    return united(chains, offsets_of(np.array(list(map(len, lists.values())))), list(lists))
