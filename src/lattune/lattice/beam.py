"""Pruning dense lattices under LMs that they are never composed with in full."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lattune import _native
from lattune.lattice.batch import Lattices
from lattune.lattice.bound import MAX_ARCS, split_by_old_lm
from lattune.lattice.compose import NativeEngine, Queries
from lattune.lattice.costs import Scales
from lattune.lattice.coverage import survey
from lattune.lattice.lookup import StaticLm, asked_labels
from lattune.ngram.vocabulary import EOS_ID
from lattune.wfst.backoff import END, BackoffWfst

DENSE_ARCS = 1000  # a smaller lattice is cheaper to compose whole, and to prune afterwards
MARGIN = 5.0  # beyond the beam: how much a dearer history may gain on the next words


def thinned(
    lattices: Lattices,
    old_lm: BackoffWfst | None,
    guides: Callable[[], Sequence[StaticLm]],
    scales: Scales,
    beam: float,
    exact_removal: bool = False,
) -> Lattices:
    """The arcs of paths within `beam` of the best, with the guides' mean in place of `old_lm`.

    Costs stay as they are. `guides` is called only if some lattice is dense.
    """
    counts = lattices.topology.arc_counts
    if beam == math.inf or counts.max(initial=0) <= DENSE_ARCS:
        return lattices
    lms = guides()
    whole = (counts <= DENSE_ARCS) | survey(lattices, old_lm, lms[0].lookup)[1]
    asked = asked_labels(lattices, lms[0].lookup.symbols)
    queries = Queries(lattices.topology, asked, whole, MAX_ARCS)
    old, old_cost = split_by_old_lm(NativeEngine(), queries, old_lm, exact_removal)
    bare_cost = (lattices.graph_cost.take(old.source_arc) - old_cost).astype(np.float32)
    whole |= old.too_large
    cost = scales.cost(old.topology, bare_cost, lattices.acoustic_cost.take(old.source_arc))
    cost[np.repeat(whole, old.topology.arc_counts)] = np.inf
    slack = _native.beam_slack(
        old.topology.arrays, asked.take(old.source_arc), cost, list(map(_arrays, lms)), beam, MARGIN
    )
    keep = np.repeat(whole, counts)
    keep[old.source_arc[slack <= beam]] = True
    return lattices.rebuilt(*lattices.topology.keeping(keep))


def _arrays(lm: StaticLm) -> tuple[Any, ...]:
    lookup, model = lm
    word = lookup.word.copy()
    word[END] = EOS_ID
    extra_cost = lookup.missing_cost * lookup.is_missing
    return lookup.graph.arrays, model.ln_prob, model.ln_backoff, word, extra_cost
