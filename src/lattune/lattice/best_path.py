"""The cheapest paths through each lattice: one, the n best, or one under each of many scales."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lattune import _native
from lattune.arrays import Floats, Ints, Longs, Mask, Singles, offsets_of
from lattune.errors import InputError
from lattune.lattice.batch import Lattices, Topology
from lattune.ngram.symbols import EPSILON

log = logging.getLogger(__name__)

_LEAST_USUAL_LMWT = 0.5  # chain models may be scored near 1, and acoustic scales are 0.05 to 0.2


@dataclass(frozen=True, eq=False)
class Paths:
    """One path per utterance: `arcs[offsets[u] : offsets[u + 1]]`, ending in its final arc."""

    offsets: Longs
    arcs: Ints
    cost: Floats  # per utterance, scaled and with penalties; +inf where there is no path

    @property
    def found(self) -> Mask:
        """Per utterance, whether it has a path."""
        return np.diff(self.offsets) > 0

    def labels(self, topology: Topology) -> tuple[Longs, Ints]:
        """Offsets per utterance, and the word labels along the paths, without epsilons."""
        labels = topology.word[self.arcs]
        spoken = labels != EPSILON
        return offsets_of(spoken.astype(np.int64))[self.offsets], labels[spoken]


def check_beam(beam: float | None) -> float:
    """None is no pruning."""
    if beam is not None and not beam >= 0:
        raise InputError(f"the beam must be 0 or more, usually 6 to 12, not {beam}")
    return math.inf if beam is None else beam


def check_scales(lmwt: float, penalty: float) -> None:
    """Refuse values under which float32 costs would overflow or mean nothing."""
    if not (math.isfinite(lmwt) and lmwt >= 1e-9):
        raise InputError(f"lmwt must be a positive number, usually 7 to 17, not {lmwt}")
    if not abs(penalty) <= 1e9:
        raise InputError(f"penalty must be a number within ±1e9, usually 0 to 1, not {penalty}")


def check_given_scales(lmwt: float, penalty: float) -> None:
    """`check_scales`, with a warning of a likely slip. For once per command."""
    check_scales(lmwt, penalty)
    if lmwt < _LEAST_USUAL_LMWT:
        log.warning(
            f"an LM weight of {lmwt:g} all but ignores the LM; "
            f"for an acoustic scale of {lmwt:g}, give --lmwt {1 / lmwt:.3g}"
        )


def best_paths(
    topology: Topology,
    graph_cost: Singles | Floats,
    acoustic_cost: Singles,
    *,
    lmwt: float,
    penalty: float,
) -> Paths:
    """Minimise graph + acoustic / lmwt + penalty × words. An arc that costs +inf is never taken.

    Ties fall as in Kaldi's lattice-best-path: of equally cheap ways into a state, the one from
    the earliest state wins, and then the earliest arc.
    """
    check_scales(lmwt, penalty)
    single = graph_cost.dtype == np.float32
    search: Any = _native.best_paths_single if single else _native.best_paths_double
    return Paths(*search(topology.arrays, graph_cost, acoustic_cost, 1 / lmwt, penalty))


class NBest(NamedTuple):
    first_path: Longs  # per utterance, then the number of paths
    paths: Paths  # each utterance's, cheapest first


def nbest_paths(topology: Topology, cost: Floats, n: int) -> NBest:
    """The cheapest path of each of the `n` cheapest word sequences, or of all if there are fewer.

    `cost` is per arc, as from `scaled_costs`. An arc that costs +inf is never taken.
    """
    if n < 1:
        raise InputError(f"an n-best list needs at least 1 entry, not {n}")
    first_path, *paths = _native.nbest_paths(topology.arrays, cost, min(n, 2**62))
    return NBest(first_path, Paths(*paths))


NO_PATH = -1


class Winners(NamedTuple):
    """Each utterance's distinct best word sequences, as rows of labels."""

    first_label: Longs  # per row, then the number of labels
    labels: Ints
    row: Longs  # per utterance and setting: the winner, or NO_PATH


def sweep_paths(batch: Lattices, settings: Sequence[tuple[float, float]]) -> Winners:
    """The words that `best_paths` finds for each (lmwt, penalty), ties included."""
    for setting in settings:
        check_scales(*setting)
    first_label, labels, row = _native.sweep_paths(
        batch.topology.arrays,
        batch.graph_cost,
        batch.acoustic_cost,
        np.array([1 / lmwt for lmwt, _ in settings], np.float32),
        np.array([penalty for _, penalty in settings], np.float32),
    )
    return Winners(first_label, labels, row.reshape(len(batch), len(settings)))


def utterance_frames(batch: Lattices) -> Longs:
    """The frames on the best path of each lattice; in Kaldi's, every path has as many."""
    paths = best_paths(batch.topology, batch.graph_cost, batch.acoustic_cost, lmwt=1, penalty=0)
    return np.diff(offsets_of(np.diff(batch.first_frame)[paths.arcs])[paths.offsets])


def oracle_errors(batch: Lattices, references: Sequence[Sequence[int]]) -> Ints:
    """The least edit distance from a path to each row of labels; its length if there is no path."""
    lengths = np.array([len(row) for row in references], np.int32)
    errors = _native.oracle_errors(
        batch.topology.arrays,
        batch.graph_cost.astype(float) + batch.acoustic_cost,
        offsets_of(lengths),
        np.array([label for row in references for label in row], np.int32),
    )
    return np.where(errors < 0, lengths, errors)
