"""Lattices written again: in another form, pruned or as n-best lists; and a words.txt for them."""

import logging
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import pairwise

import numpy as np

from lattune.api.lattices.decode import checked_inputs
from lattune.api.lattices.first_pass import USUAL_LMWT, USUAL_PENALTY, FirstPass, OldLm, WordTable
from lattune.arrays import bin_sums, offsets_of
from lattune.errors import InputError, some
from lattune.formats.lattices.batches import write_lattices
from lattune.formats.lattices.nbest import HEADER, Entry, table_lines
from lattune.formats.lattices.symbols import write_symbols
from lattune.io.atomic import together
from lattune.io.files import PathLike, write_binary
from lattune.io.outputs import Files, check_lattice_outputs, check_outputs, table_files
from lattune.io.specifiers import Inputs, list_archives, listed_inputs
from lattune.lattice.batch import FINAL, Lattices
from lattune.lattice.best_path import Paths, nbest_paths
from lattune.lattice.reshape import linear_lattices, pruned, united
from lattune.lattice.words import check_labels
from lattune.ngram.symbols import SymbolTable

log = logging.getLogger(__name__)

_PATHS_AT_A_TIME = 20_000
_to_write = partial(FirstPass, needs_words=False, transition_ids=True)


def copy_lattices(
    lattices: Inputs,
    out: PathLike,
    *,
    words: PathLike | SymbolTable | None = None,
    form: str = "compact",
    merge_nbest: bool = False,
    jobs: int | None = None,
    allow_pipes: bool = False,
) -> int:
    """Write the lattices to a path or wspecifier, and return their number.

    `words` is needed where only one side spells its words. `merge_nbest` joins the lattices utt-1,
    utt-2, ... into one named utt, and holds them all in memory to do so.
    """
    lattices = listed_inputs(lattices)
    check_lattice_outputs(out, lattices, {"words": words})
    first_pass = _to_write(lattices, words, jobs=jobs, allow_pipes=allow_pipes)
    symbols = first_pass.symbols

    def checked(batch: Lattices) -> Lattices:
        if symbols:
            check_labels(batch.topology, symbols, batch.keys, batch.origin)
        return batch

    batches = map(checked, first_pass.batches())
    return _write([_merged(batches)] if merge_nbest else batches, out, symbols, form)


def _merged(batches: Iterable[Lattices]) -> Lattices:
    whole = Lattices.concatenate(batches)
    members: dict[str, list[tuple[int, int]]] = {}
    for row, key in enumerate(whole.keys):
        if not (match := re.fullmatch(r"(.+)-([0-9]{1,18})", key)):
            raise InputError(
                f"{whole.origin}: the id {key} does not end in a rank, as in {key}-1; "
                "only n-best archives can be merged"
            )
        members.setdefault(match[1], []).append((int(match[2]), row))
    ordered = whole.take([row for ranked in members.values() for _, row in sorted(ranked)])
    return united(ordered, offsets_of(np.array(list(map(len, members.values())))), list(members))


def prune_lattices(
    lattices: Inputs,
    out: PathLike,
    *,
    beam: float | None = None,
    max_arcs: int | None = None,
    max_depth: float | None = None,
    lmwt: float = USUAL_LMWT,
    penalty: float = USUAL_PENALTY,
    words: WordTable | None = None,
    old_lm: OldLm | None = None,
    jobs: int | None = None,
    allow_pipes: bool = False,
) -> int:
    """Keep the arcs of paths within `beam` of the best, and return the number of lattices.

    Paths cost graph + acoustic / lmwt + penalty × words; the costs written stay unscaled. Each
    lattice's beam narrows until it meets `max_arcs` and `max_depth`, but its best paths stay.
    """
    limits = [limit for limit in (beam, max_arcs, max_depth) if limit is not None]
    if not (limits and all(0 <= limit < math.inf for limit in limits)):
        raise InputError("give --beam, --max-arcs or --max-depth, each a finite number from 0 up")
    lattices = listed_inputs(lattices)
    check_lattice_outputs(out, lattices, {"words": words, "old_lm": old_lm})
    first_pass = _to_write(lattices, words, old_lm, jobs=jobs, allow_pipes=allow_pipes)
    scales = first_pass.scales(lmwt, penalty)
    arcs = np.zeros(2, np.int64)

    def prune(batch: Lattices) -> Lattices:
        if max_depth is not None and len(batch.graph_cost) and not batch.first_frame[-1]:
            raise InputError(f"{batch.origin}: has no frames, so no depth; use --max-arcs")
        cost = scales.cost(batch.topology, batch.graph_cost, batch.acoustic_cost)
        widest = math.inf if beam is None else beam
        kept = pruned(batch, cost, beam=widest, max_arcs=max_arcs, max_depth=max_depth)
        arcs[:] += [(one.topology.target != FINAL).sum() for one in (kept, batch)]
        return kept

    batches = first_pass.decoded(scales, None if old_lm is None else beam)
    count = _write(map(prune, batches), out, first_pass.symbols)
    log.info("kept %s of %s arcs", f"{arcs[0]:,}", f"{arcs[1]:,}")
    return count


def write_nbest(
    lattices: Inputs,
    words: WordTable | None = None,
    *,
    n: int = 10,
    old_lm: OldLm | None = None,
    beam: float | None = None,
    out: PathLike | None = None,
    linear: PathLike | None = None,
    lmwt: float = USUAL_LMWT,
    penalty: float = USUAL_PENALTY,
    jobs: int | None = None,
    allow_pipes: bool = False,
) -> int:
    """Write each lattice's `n` best distinct word sequences, and return how many there are.

    `out` is a file for the text table, and `linear` a path or wspecifier for Kaldi's linear
    lattices utt-1, utt-2, ... The costs written stay unscaled.
    """
    if "" in (out, linear) or out == linear:
        raise InputError("name a file for the table, another for the linear lattices, or both")
    lattices = listed_inputs(lattices)
    outputs = {"the table": out, "the linear lattices": Files(table_files(linear))}
    check_outputs(outputs, {"words": words, "old_lm": old_lm}, lattices)
    first_pass = FirstPass(
        lattices,
        words,
        old_lm,
        transition_ids=linear is not None,
        allow_pipes=allow_pipes,
        jobs=jobs,
    )
    symbols, scales = first_pass.words, first_pass.scales(lmwt, penalty)
    count, pathless = 0, []
    with together(), ExitStack() as stack:
        text = None if out is None else stack.enter_context(write_binary(out))
        archive = (
            None if linear is None else stack.enter_context(write_lattices(linear, words=symbols))
        )
        header = HEADER
        for batch in _slices(first_pass.decoded(scales, beam), n):
            topology = batch.topology
            cost = scales.cost(topology, batch.graph_cost, batch.acoustic_cost)
            first_path, paths = nbest_paths(topology, cost, n)
            spans = dict(zip(batch.keys, pairwise(first_path.tolist()), strict=True))
            count += len(paths.cost)
            pathless += [key for key, (begin, end) in spans.items() if begin == end]
            if text:
                entries = _entries(batch, paths)
                lines = (table_lines(k, entries[a:b], symbols) for k, (a, b) in spans.items())
                text.write((header + "".join(lines)).encode())
                header = ""
            if archive:
                keys = [f"{k}-{rank + 1}" for k, (a, b) in spans.items() for rank in range(b - a)]
                archive.write(linear_lattices(batch, paths, keys))
    if pathless:
        log.warning("no list for %d lattices with no path: %s", len(pathless), some(pathless))
    return count


def _slices(batches: Iterable[Lattices], n: int) -> Iterator[Lattices]:
    """Batches small enough that long lists fit in memory."""
    step = max(1, _PATHS_AT_A_TIME // max(n, 1))
    for batch in batches:
        for first in range(0, len(batch), step):
            yield batch.take(range(first, min(first + step, len(batch))))


def _entries(batch: Lattices, paths: Paths) -> list[Entry]:
    owner = np.repeat(np.arange(len(paths.cost)), np.diff(paths.offsets))
    graph = bin_sums(owner, batch.graph_cost[paths.arcs]).tolist()
    acoustic = bin_sums(owner, batch.acoustic_cost[paths.arcs]).tolist()
    offsets, labels = (array.tolist() for array in paths.labels(batch.topology))
    return list(map(Entry, graph, acoustic, (labels[a:b] for a, b in pairwise(offsets))))


def _write(
    batches: Iterable[Lattices], out: PathLike, symbols: SymbolTable | None, form: str = "compact"
) -> int:
    count = 0
    with write_lattices(out, form=form, words=symbols) as archive:
        for batch in batches:
            archive.write(batch)
            count += len(batch)
    return count


def lattice_words(lattices: Inputs, *, out: PathLike | None = None) -> SymbolTable:
    """Number the words of SLF or n-best files in order, after `<eps>`; `out` gets the words.txt.

    As in Kaldi, `#0`, `<s>` and `</s>` come last, so that the table also serves to compile a G.
    """
    lattices = checked_inputs(lattices, {"--out": out}, {})
    symbols = FirstPass(lattices, needs_words=False).symbols
    if symbols is None:
        raise InputError(
            f"{some(one.name for one in list_archives(lattices))}: is not HTK SLF; Kaldi lattices "
            "need the words.txt of the graph that they were decoded with"
        )
    symbols = SymbolTable(symbols.label_of, symbols.word_of)
    if out is not None:
        write_symbols(out, symbols)
    return symbols
