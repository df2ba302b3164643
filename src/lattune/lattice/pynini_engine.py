"""Composition by pynini, an utterance at a time: slow, and a check on the native engine.

Each utterance gets a deterministic transducer from words to events, and is composed with it.
Labels here are one more than the words, arcs and events that they stand for, as 0 is epsilon.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from lattune.arrays import Floats, Ints
from lattune.lattice.batch import FINAL, Topology
from lattune.lattice.compose import NO_EVENT, Composition, Queries
from lattune.wfst.backoff import END, NO_ARC, NO_STATE, BackoffGraph, BackoffWfst
from lattune.wfst.openfst import import_pynini, to_pynini

_Rows = list[list[tuple[int, int, int]]]  # per state, each arc's target, source arc and event
_DELTA = 1e-4


class PyniniEngine:
    def __init__(self) -> None:
        self._pynini = import_pynini()
        self._one = self._pynini.Weight.one("tropical")
        self._converted: dict[BackoffWfst, Any] = {}

    def exact(self, queries: Queries, lm: BackoffGraph) -> tuple[Composition, Ints, Ints]:
        """pynini has no failure arcs, so they are spelled out for the word pairs of the lattice."""
        first_arc, words, backoff = lm.first_arc.data, lm.word.data, lm.backoff.data
        events: dict[tuple[int, int], int] = {}

        def step(state: int, word: int) -> tuple[int, int]:
            while True:
                arc = bisect_left(words, word, first_arc[state], first_arc[state + 1])
                if arc < first_arc[state + 1] and words[arc] == word:
                    return arc, int(lm.target[arc])
                if backoff[state] == NO_STATE:
                    return NO_ARC, state
                state = backoff[state]

        def transducer(lattice: Any) -> Any:
            followers = _followers(lattice.copy().project("output").rmepsilon())
            fst = self._new_fst(1)
            histories = [(lm.start, 0)]  # an LM state and the last label
            number = {histories[0]: 0}
            for source, (state, last) in enumerate(histories):
                fst.set_final(source)
                for label in followers[last]:
                    arc, target = step(state, label - 1)
                    if (target, label) not in number:
                        number[target, label] = fst.add_state()
                        histories.append((target, label))
                    event = events.setdefault((state, arc), len(events))
                    self._add_arc(fst, source, label, event + 1, number[target, label])
            return fst

        composition = self._compose(queries, transducer)
        state, arc = np.array(list(events), np.int32).reshape(-1, 2).T.copy()
        return composition, state, arc

    def cheapest(self, queries: Queries, lm: BackoffWfst) -> tuple[Composition, Floats]:
        pynini = self._pynini
        if lm not in self._converted:
            self._converted[lm] = to_pynini(lm)
        costs: list[float] = []

        def transducer(lattice: Any) -> Any:
            sentences = lattice.copy().project("output")
            # Labels go back to words, and END becomes epsilon: the LM has final weights for it.
            labels = {arc.ilabel for s in sentences.states() for arc in sentences.arcs(s)}
            pairs = [(label, label - 1) for label in labels if label]
            sentences = sentences.relabel_pairs(pairs, pairs).rmepsilon().arcsort("olabel")
            scored = pynini.compose(sentences, self._converted[lm]).rmepsilon()
            scored = pynini.determinize(scored, delta=_DELTA)
            end = scored.num_states()
            fst = self._new_fst(end + 1).set_start(scored.start()).set_final(end)
            for state in scored.states():
                ways = [
                    (arc.ilabel, float(arc.weight), arc.nextstate) for arc in scored.arcs(state)
                ]
                for word, cost, target in [*ways, (END, float(scored.final(state)), end)]:
                    if cost < np.inf:
                        costs.append(cost)
                        self._add_arc(fst, state, word + 1, len(costs), target)
            return fst

        return self._compose(queries, transducer), np.array(costs, np.float64)

    def _new_fst(self, states: int) -> Any:
        fst = self._pynini.Fst()
        fst.add_states(states)
        return fst.set_start(0)

    def _add_arc(self, fst: Any, source: int, ilabel: int, olabel: int, target: int) -> None:
        fst.add_arc(source, self._pynini.Arc(ilabel, olabel, self._one, target))

    def _compose(self, queries: Queries, transducer: Callable[[Any], Any]) -> Composition:
        topology = queries.topology
        first_state, first_arc = [0], [0]
        blocks = [np.empty((0, 3), np.int32)]
        too_large = np.zeros(len(queries.skipped), np.bool_)
        for u, skipped in enumerate(queries.skipped):
            rows = _rows_of(topology, u)
            if rows and not skipped:
                composed = self._compose_one(rows, queries.word, transducer)
                too_large[u] = sum(map(len, composed)) > queries.max_arcs
                rows = rows if too_large[u] else composed
            block = np.array([arc for row in rows for arc in row], np.int32).reshape(-1, 3)
            block[block[:, 0] != FINAL, 0] += first_state[-1]
            blocks.append(block)
            first_state.append(first_state[-1] + len(rows))
            for row in rows:
                first_arc.append(first_arc[-1] + len(row))
        target, source_arc, event = np.concatenate(blocks).T.copy()
        offsets = np.array(first_state, np.int32), np.array(first_arc, np.int32)
        composed_topology = Topology(*offsets, target, topology.word[source_arc])
        return Composition(composed_topology, source_arc, event, too_large)

    def _compose_one(self, rows: _Rows, word: Ints, transducer: Callable[[Any], Any]) -> _Rows:
        end = len(rows)
        lattice = self._new_fst(end + 1).set_final(end)
        for state, row in enumerate(rows):
            for target, arc, _ in row:
                target = end if target == FINAL else target
                self._add_arc(lattice, state, arc + 1, word[arc] + 1, target)
        if not lattice.connect().num_states():
            return []
        fst = self._pynini.compose(lattice, transducer(lattice).arcsort("ilabel")).topsort()
        # The final states, which have no arcs, are left out.
        states = [state for state in fst.states() if fst.num_arcs(state)]
        number = {state: n for n, state in enumerate(states)}
        return [
            [
                (number.get(arc.nextstate, FINAL), arc.ilabel - 1, arc.olabel - 1)
                for arc in sorted(fst.arcs(state), key=lambda arc: arc.ilabel)
            ]
            for state in states
        ]


def _rows_of(topology: Topology, utterance: int) -> _Rows:
    begin, end = topology.first_state[utterance : utterance + 2].tolist()
    first_arc, target = topology.first_arc.data, topology.target.data
    return [
        [
            (FINAL if target[arc] == FINAL else target[arc] - begin, arc, NO_EVENT)
            for arc in range(first_arc[state], first_arc[state + 1])
        ]
        for state in range(begin, end)
    ]


def _followers(acceptor: Any) -> dict[int, set[int]]:
    """The labels that can follow each label; under 0, those that can come first."""
    arcs = [[(arc.ilabel, arc.nextstate) for arc in acceptor.arcs(s)] for s in acceptor.states()]
    followers: dict[int, set[int]] = defaultdict(set)
    for label, state in {(0, acceptor.start()), *(arc for row in arcs for arc in row)}:
        followers[label].update(label for label, _ in arcs[state])
    return followers
