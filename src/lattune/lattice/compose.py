"""Composition of lattices with a back-off automaton, in both readings of the back-off arc."""

from dataclasses import dataclass
from typing import Any, Protocol

from lattune import _native
from lattune.arrays import Floats, Ints, Mask
from lattune.lattice.batch import Topology
from lattune.wfst.backoff import BackoffGraph, BackoffWfst

NO_QUERY = -1
NO_EVENT = -1
COST_QUANTUM = 2**-10  # OpenFst's and Kaldi's delta


@dataclass(frozen=True, eq=False)
class Queries:
    """Lattices, and what each arc asks of the LM."""

    topology: Topology
    word: Ints  # per arc: a word of the LM, which for a final arc is its end of sentence; NO_QUERY
    skipped: Mask  # per utterance: copy it as it is
    max_arcs: int  # an utterance that grows past this is copied, too


@dataclass(frozen=True, eq=False)
class Composition:
    """Lattices with a state per pair of lattice state and LM state.

    An *event* is a word looked up from an LM state.
    """

    topology: Topology
    source_arc: Ints  # per arc: the arc that it is a copy of
    event: Ints  # per arc; NO_EVENT if it asked nothing, or its utterance was copied
    too_large: Mask  # per utterance


class Engine(Protocol):
    def exact(self, queries: Queries, lm: BackoffGraph) -> tuple[Composition, Ints, Ints]:
        """Back off only where a word has no arc. Also gives each event's state and arc.

        A word with no arc even at the root gets `NO_ARC` and leads to the root.
        """

    def cheapest(self, queries: Queries, lm: BackoffWfst) -> tuple[Composition, Floats]:
        """Back off anywhere. Also gives each event's cost.

        Along a path these add up to the cost of its words' cheapest way through `lm`.
        """


class NativeEngine:
    def exact(self, queries: Queries, lm: BackoffGraph) -> tuple[Composition, Ints, Ints]:
        composed, state, arc = _native.compose_exact(_arrays(queries), lm.arrays)
        return _composition(queries, *composed), state, arc

    def cheapest(self, queries: Queries, lm: BackoffWfst) -> tuple[Composition, Floats]:
        cost, backoff_cost = lm.single_costs
        composed, event_cost = _native.compose_cheapest(
            _arrays(queries), lm.graph.arrays, cost, backoff_cost, COST_QUANTUM
        )
        return _composition(queries, *composed), event_cost


def _arrays(queries: Queries) -> tuple[Any, Ints, Mask, int]:
    return queries.topology.arrays, queries.word, queries.skipped, queries.max_arcs


def _composition(queries: Queries, *arrays: Ints) -> Composition:
    first_state, first_arc, target, source_arc, event, too_large = arrays
    topology = Topology(first_state, first_arc, target, queries.topology.word.take(source_arc))
    return Composition(topology, source_arc, event, too_large != 0)
