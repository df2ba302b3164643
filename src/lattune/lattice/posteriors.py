"""How likely each arc is, and paths drawn by that likelihood."""

from typing import NamedTuple

import numpy as np

from lattune import _native
from lattune.arrays import Floats, Longs, offsets_of
from lattune.lattice.batch import FINAL, Topology
from lattune.lattice.best_path import Paths


class Posteriors(NamedTuple):
    arc: Floats  # the share of its utterance's weight on paths through each arc
    onward: Floats  # per arc: its probability, given that a path has reached its source state
    total_cost: Floats  # per utterance: -ln of its weight; +inf if it has no path


def forward_backward(topology: Topology, cost: Floats) -> Posteriors:
    """A path weighs exp(-cost)."""
    return Posteriors(*_native.forward_backward(topology.arrays, cost))


def sample_paths(topology: Topology, posteriors: Posteriors, draws: int, seed: int) -> Paths:
    """`draws` paths, one after another, for each utterance that has any. Their costs are 0."""
    random = np.random.default_rng(seed)
    reached = np.concatenate(([0], np.cumsum(posteriors.onward)))
    state = np.repeat(topology.first_state[:-1][np.isfinite(posteriors.total_cost)], draws)
    size = len(state)
    walker = np.arange(size)
    walkers: list[Longs] = [walker[:0]]
    arcs: list[Longs] = [walker[:0]]
    while len(walker):
        low, high = reached[topology.first_arc[state]], reached[topology.first_arc[state + 1]]
        drawn = np.minimum(low + random.random(len(low)) * (high - low), np.nextafter(high, 0))
        arcs.append(np.searchsorted(reached, drawn, "right") - 1)
        walkers.append(walker)
        state = topology.target[arcs[-1]]
        walker, state = walker[state != FINAL], state[state != FINAL]
    owner = np.concatenate(walkers)
    in_order = np.concatenate(arcs)[np.argsort(owner, kind="stable")].astype(np.int32)
    return Paths(offsets_of(np.bincount(owner, minlength=size)), in_order, np.zeros(size))
