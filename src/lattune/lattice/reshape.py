"""New lattices from the arcs of old ones: pruned, cut into paths, or joined."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lattune import _native
from lattune.arrays import Floats, Longs, Mask, offsets_of
from lattune.lattice.batch import FINAL, Lattices, Topology
from lattune.lattice.best_path import Paths, utterance_frames


def pruned(
    batch: Lattices,
    cost: Floats,
    *,
    beam: float = math.inf,
    max_arcs: int | None = None,
    max_depth: float | None = None,
) -> Lattices:
    """The arcs of the paths within `beam` of the best, under the per-arc `cost`.

    Each lattice's beam narrows until it meets the limits, but never drops a best path.
    """
    old = batch.topology
    slack = _native.arc_slack(old.arrays, cost)
    keep = np.isfinite(slack) & (slack <= beam)
    if max_arcs is not None:
        keep &= _within(old, slack, old.target != FINAL, np.full(len(batch), max_arcs))
    if max_depth is not None:
        budget = max_depth * utterance_frames(batch).astype(float)
        keep &= _within(old, slack, np.diff(batch.first_frame), budget)
    return batch.rebuilt(*old.keeping(keep))


def _within(topology: Topology, slack: Floats, size: Mask | Longs, budget: Floats) -> Mask:
    """The arcs under the widest beam at which each lattice's sizes add up to its budget at most."""
    first = topology.first_arc[topology.first_state]
    owner = np.repeat(np.arange(len(budget)), np.diff(first))
    order = np.lexsort((slack, owner))
    spent = offsets_of(size[order].astype(np.int64))
    over = spent[1:] - spent[first[owner]] > budget[owner]
    too_wide = np.full(len(budget), np.inf)
    np.minimum.at(too_wide, owner[over], slack[order][over])
    return (slack < too_wide[owner]) | (slack == 0)


def linear_lattices(batch: Lattices, paths: Paths, keys: Sequence[str]) -> Lattices:
    """One lattice per path, with the costs and transition ids of its arcs."""
    steps = np.arange(len(paths.arcs) + 1)
    target = np.where(batch.topology.target[paths.arcs] == FINAL, FINAL, steps[1:])
    topology = Topology.of(paths.offsets, steps, target, batch.topology.word[paths.arcs])
    return replace(batch.rebuilt(topology, paths.arcs), keys=tuple(keys))


def united(batch: Lattices, first_member: Longs, keys: Sequence[str]) -> Lattices:
    """Lattice k has the paths of lattices `first_member[k] : first_member[k + 1]` of `batch`.

    A new start state leads to each of theirs by a free epsilon arc.
    """
    old = batch.topology
    group = np.repeat(np.arange(len(keys)), np.diff(first_member))
    sizes = np.diff(old.first_state)
    entries = np.bincount(group[sizes > 0], minlength=len(keys))
    added = offsets_of((entries > 0).astype(np.int64))
    number = np.arange(old.first_state[-1]) + np.repeat(added[1:][group], sizes)
    first_state = old.first_state[first_member]
    starts = first_state[:-1][entries > 0]
    first_arc = offsets_of(np.insert(np.diff(old.first_arc), starts, entries[entries > 0]))
    places = np.repeat(old.first_arc[first_state[:-1]], entries)
    target = np.where(old.target == FINAL, FINAL, number[old.target])
    target = np.insert(target, places, number[old.first_state[:-1][sizes > 0]])
    return replace(
        batch,
        keys=tuple(keys),
        topology=Topology.of(
            first_state + added, first_arc, target, np.insert(old.word, places, 0)
        ),
        graph_cost=np.insert(batch.graph_cost, places, 0),
        acoustic_cost=np.insert(batch.acoustic_cost, places, 0),
        first_frame=np.insert(batch.first_frame, places, batch.first_frame[places]),
    )
