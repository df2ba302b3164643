"""Word lattices of several utterances in flat arrays."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np

from lattune.arrays import Indices, Ints, Longs, Mask, Singles, offsets_of, take_rows
from lattune.errors import InputError
from lattune.ngram.symbols import SymbolTable

FINAL = -1


class Scores(Enum):
    """What the costs of some lattices hold."""

    WITH_LM = "an LM's scores"
    ACOUSTIC = "acoustic scores alone"
    END_TO_END = "one score per hypothesis"


# Per utterance of some n-best lists: each hypothesis in spoken form, and as it was written.
Written = Mapping[str, Mapping[tuple[str, ...], Sequence[str]]]


@dataclass(frozen=True, eq=False)
class Topology:
    """Acyclic graphs, one per utterance, with states and arcs numbered across the batch.

    An utterance's first state is its start, and every arc leads to a later state of the same
    utterance. A final weight is an arc to `FINAL` with word 0, the last arc of its state, so that
    passes need no special case for it. An empty lattice has no states.
    """

    first_state: Ints  # per utterance, then the number of states
    first_arc: Ints  # per state, then the number of arcs
    target: Ints  # per arc
    word: Ints  # per arc: a label of words.txt, 0 for epsilon

    @classmethod
    def of(cls, *arrays: Indices) -> "Topology":
        return cls(*(array.astype(np.int32, copy=False) for array in arrays))

    @property
    def arrays(self) -> tuple[Ints, Ints, Ints, Ints]:
        """The arguments from which a kernel makes its view (native/lattice.h)."""
        return self.first_state, self.first_arc, self.target, self.word

    @property
    def arc_counts(self) -> Ints:
        """Per utterance."""
        return np.diff(self.first_arc[self.first_state])

    def keeping(self, keep: Mask) -> tuple["Topology", Longs]:
        """Only these arcs and their states, and the old numbers of the arcs."""
        arcs, arcs_before = np.flatnonzero(keep), offsets_of(keep)[self.first_arc]
        lives = np.append(np.diff(arcs_before) > 0, False)
        lives[self.target[arcs]] = True  # a dead end stays one
        lives = lives[:-1]
        number = offsets_of(lives)
        target = np.where(self.target[arcs] == FINAL, FINAL, number[self.target[arcs]])
        first_state, first_arc = number[self.first_state], arcs_before[np.append(lives, True)]
        return Topology.of(first_state, first_arc, target, self.word[arcs]), arcs

    def one(self, utterance: int) -> "Topology":
        begin, end = self.first_state[utterance : utterance + 2]
        first_arc = self.first_arc[begin : end + 1]
        arcs = slice(first_arc[0], first_arc[-1])
        target = _shifted(self.target[arcs], -begin)
        return Topology.of(
            np.array([0, end - begin]), first_arc - first_arc[0], target, self.word[arcs]
        )

    @classmethod
    def joined(cls, graphs: Sequence["Topology"]) -> "Topology":
        bases = np.cumsum([0, *(graph.first_state[-1] for graph in graphs)])[:-1]
        none = np.empty(0, np.int32)
        return cls(
            _narrow(_chained(graph.first_state for graph in graphs)),
            _narrow(_chained(graph.first_arc for graph in graphs)),
            np.concatenate([none, *map(_shifted, (graph.target for graph in graphs), bases)]),
            np.concatenate([none, *(graph.word for graph in graphs)]),
        )

    def utterance_of(self, arc: int) -> int:
        return int(np.searchsorted(self.first_arc[self.first_state], arc, "right")) - 1


@dataclass(frozen=True, eq=False)
class Lattices:
    """Kaldi CompactLattices. Costs are negative natural logs, one per arc."""

    keys: tuple[str, ...]
    topology: Topology
    graph_cost: Singles
    acoustic_cost: Singles
    first_frame: Longs  # arc a has transition_ids[first_frame[a] : first_frame[a + 1]]
    transition_ids: Ints | None  # None when they were skipped on reading; first_frame still holds
    origin: str = ""  # the archive that they came from
    scores: Scores = Scores.WITH_LM
    symbols: SymbolTable | None = None  # that gave the labels, if the input spelled its words
    written: Written = field(default_factory=dict)  # it may have other utterances too

    def __len__(self) -> int:
        return len(self.keys)

    def take(self, utterances: Sequence[int] | Indices) -> "Lattices":
        """The lattices at these positions, in that order."""
        rows = np.arange(len(self))[np.asarray(utterances, np.int64)]
        old = self.topology
        first_state, states = take_rows(old.first_state, rows)
        first_arc, arcs = take_rows(old.first_arc, states)
        shift = np.repeat(first_state[:-1] - old.first_state[rows], np.diff(first_arc[first_state]))
        topology = Topology(
            _narrow(first_state),
            _narrow(first_arc),
            _shifted(old.target[arcs], shift),
            old.word[arcs],
        )
        return replace(self.rebuilt(topology, arcs), keys=tuple(self.keys[row] for row in rows))

    def rebuilt(self, topology: Topology, arcs: Indices) -> "Lattices":
        """Another graph, whose arcs have the costs and frames of these arcs of ours."""
        if self.transition_ids is None:
            first_frame, ids = offsets_of(np.diff(self.first_frame)[arcs]), None
        else:
            first_frame, frames = take_rows(self.first_frame, arcs)
            ids = self.transition_ids[frames]
        return replace(
            self,
            topology=topology,
            graph_cost=self.graph_cost[arcs],
            acoustic_cost=self.acoustic_cost[arcs],
            first_frame=first_frame,
            transition_ids=ids,
        )

    @staticmethod
    def concatenate(batches: Iterable["Lattices"]) -> "Lattices":
        """One batch of all. It has transition ids only if every part has them."""
        parts = list(batches)
        if len(parts) == 1:
            return parts[0]
        ids = [part.transition_ids for part in parts if part.transition_ids is not None]
        ints, singles = np.empty(0, np.int32), np.empty(0, np.float32)
        return Lattices(
            tuple(key for part in parts for key in part.keys),
            Topology.joined([part.topology for part in parts]),
            np.concatenate([singles, *(part.graph_cost for part in parts)]),
            np.concatenate([singles, *(part.acoustic_cost for part in parts)]),
            _chained(part.first_frame for part in parts),
            np.concatenate([ints, *ids]) if len(ids) == len(parts) else None,
            ", ".join(dict.fromkeys(part.origin for part in parts if part.origin)),
            next((part.scores for part in parts if part.topology.word.any()), Scores.WITH_LM),
            _shared_symbols(parts),
            {key: part.written[key] for part in parts for key in part.keys if key in part.written},
        )


def _shared_symbols(parts: Sequence[Lattices]) -> SymbolTable | None:
    first, *others = dict.fromkeys(part.symbols for part in parts if part.symbols) or [None]
    if first and any(other and other.label_of != first.label_of for other in others):
        raise InputError("these lattices number their words differently; read them in one call")
    return first


def _chained(offsets: Iterable[Indices]) -> Longs:
    return offsets_of(np.concatenate([np.empty(0, np.int64), *map(np.diff, offsets)]))


def _narrow(offsets: Longs) -> Ints:
    if offsets[-1] >= 2**31:
        raise InputError("over 2^31 states or arcs in one batch; give fewer lattices at a time")
    return offsets.astype(np.int32)


def _shifted(target: Ints, shift: Indices) -> Ints:
    return np.where(target == FINAL, FINAL, target + shift).astype(np.int32)
