"""The best word sequence of each lattice."""

import logging
from collections.abc import Iterator

import numpy as np

from lattune.errors import some
from lattune.formats.files import PathLike
from lattune.formats.lattices import Inputs, read_lattices
from lattune.formats.symbols import symbols_of
from lattune.lattice.batch import Lattices
from lattune.lattice.best_path import Paths, best_paths, check_given_scales
from lattune.lattice.confusion import Networks, confusion_networks
from lattune.lattice.posteriors import scaled_costs
from lattune.lattice.words import check_labels, spelled
from lattune.ngram.symbols import SymbolTable
from lattune.progress import track

log = logging.getLogger(__name__)


def decode(
    lattices: Inputs,
    words: PathLike | SymbolTable,
    *,
    lmwt: float = 10,
    penalty: float = 0,
    mbr: bool = False,
    jobs: int | None = None,
    allow_pipes: bool = False,
) -> dict[str, list[str]]:
    """Each utterance's words on the path of least graph + acoustic / lmwt + penalty × words.

    `lattices` are files, decode folders or rspecifiers, and `words` their words.txt. A lattice
    with no path gives an empty hypothesis and a warning. With `mbr`, the words are instead those
    with the fewest expected errors, when a path weighs exp(-that cost).
    """
    symbols = symbols_of(words)
    hypotheses: dict[str, list[str]] = {}
    for batch, paths in searched(lattices, symbols, lmwt, penalty, jobs, allow_pipes):
        if mbr:
            labels = aligned(batch, paths, lmwt, penalty, mbr=True).words()
        else:
            labels = paths.labels(batch.topology)
        hypotheses |= spelled(*labels, symbols, batch.keys, batch.origin)
    return hypotheses


def searched(
    lattices: Inputs,
    symbols: SymbolTable,
    lmwt: float,
    penalty: float,
    jobs: int | None,
    allow_pipes: bool,
) -> Iterator[tuple[Lattices, Paths]]:
    """Each batch with its best paths; at the end, one warning for the lattices that have none."""
    check_given_scales(lmwt, penalty)
    batches = read_lattices(
        lattices, words=symbols, transition_ids=False, allow_pipes=allow_pipes, jobs=jobs
    )
    count, pathless = 0, []
    for batch in track(batches, "Decoding"):
        check_labels(batch.topology, symbols, batch.keys, batch.origin)
        paths = best_paths(
            batch.topology, batch.graph_cost, batch.acoustic_cost, lmwt=lmwt, penalty=penalty
        )
        yield batch, paths
        count += len(batch)
        pathless += [key for key, found in zip(batch.keys, paths.found, strict=True) if not found]
    if pathless:
        log.warning(
            "the hypothesis is empty for %d of %d lattices, which have no complete path: %s",
            len(pathless),
            count,
            some(pathless),
        )


def aligned(batch: Lattices, paths: Paths, lmwt: float, penalty: float, *, mbr: bool) -> Networks:
    """The confusion networks, with times, of what `searched` yields."""
    cost = scaled_costs(batch.topology, batch.graph_cost, batch.acoustic_cost, lmwt, penalty)
    frames = np.diff(batch.first_frame)
    return confusion_networks(batch.topology, cost, paths, minimise_risk=mbr, frames=frames)
