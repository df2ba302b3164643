"""Spending a neural LM where one lattice is in doubt.

The lattice is split until each state has one *history*: its last few words, and how many came
before. An *event* is a word after a history. It is scored once, after the best path to it, so a
variant costs only its own words and the few that follow before it rejoins the others.

The search goes in rounds. Each scores the open events on the best paths under what is known so far,
with the n-gram model standing in for the rest. One pass gives the costs of all words after a
history, so words that the n-gram model dislikes come up in the next round at no cost.
"""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lattune import _native
from lattune.arrays import Floats, Ints, Longs
from lattune.lattice.batch import Topology
from lattune.lattice.compose import NO_QUERY
from lattune.neural.spelling import Speller, Tokens
from lattune.wfst.backoff import END

if TYPE_CHECKING:
    from lattune.neural.tree import TokenTree

HISTORY_WORDS = 3
ROUNDS = 3
TOKENS_PER_WORD = 5.0  # at most, at an effort of 1
BEAM = 5.0  # likewise
_PIECE_WORDS, _OVERLAP_WORDS = 48, 8  # a longer utterance is searched from left to right
_LATTICE_BEAM = 10.0  # nothing further from the best is split by history
_MAX_ARCS = 400_000  # after that splitting; the beam narrows until they fit


class Utterance(NamedTuple):
    """One lattice. All but the topology are per arc."""

    topology: Topology
    asked: Ints  # a label, END or NO_QUERY
    cost: Floats  # of everything but the neural LM
    guess: Floats  # what stands in for it

    def taking(self, topology: Topology, arcs: Longs | Ints) -> "Utterance":
        return Utterance(topology, self.asked[arcs], self.cost[arcs], self.guess[arcs])


class Scored(NamedTuple):
    """The paths that were scored in full."""

    topology: Topology
    source_arc: Longs | Ints
    neural_cost: Floats
    words: list[str]  # on the best path
    events: dict[str, float]  # by name: enough to make this again without the model


class Search:
    def __init__(
        self, given: Utterance, word_of: Mapping[int, str], speller: Speller, weight: float
    ) -> None:
        """`given` must have a path."""
        self.word_of, self.speller, self.weight = word_of, speller, weight
        labels = np.unique(given.asked[given.asked > END]).tolist()
        tags = [label for label in labels if not speller.word(word_of[label])]
        given = given._replace(asked=np.where(np.isin(given.asked, tags), NO_QUERY, given.asked))
        self.source_arc, self.lattice, recent, self._recent_words = _split(given, weight)
        topology, asked = self.lattice.topology, self.lattice.asked
        self.source = np.repeat(np.arange(len(recent)), np.diff(topology.first_arc))
        _, self.depth = _ways_in(self.lattice, self.lattice.cost + weight * self.lattice.guess)
        keys, self.history = np.unique(
            recent.astype(np.int64) << 32 | self.depth, return_inverse=True
        )
        self._history_recent, self._history_depth = keys >> 32, keys & 0xFFFFFFFF
        # Events are sorted by history. The last stands for the arcs that ask nothing.
        pairs = np.where(asked == NO_QUERY, 1 << 62, self.history[self.source] << 32 | asked)
        keys, event = np.unique(np.append(pairs, 1 << 62), return_inverse=True)
        self.event, self.event_history, self.label = event[:-1], keys[:-1] >> 32, keys & 0xFFFFFFFF
        self.first_event = np.searchsorted(
            self.event_history, np.arange(len(self._history_depth) + 1)
        )
        self.known = np.zeros(len(keys))  # the cost of an event; while it is open, a lower bound
        self.is_open = np.arange(len(keys)) < len(keys) - 1

    @property
    def is_certain(self) -> bool:
        """Whether all its paths have the same words."""
        return len(self.event_history) == len(np.unique(self._history_depth[self.event_history]))

    def _neural_cost(self) -> Floats:
        known, is_guessed = self.known[self.event], self.is_open[self.event]
        is_guessed |= self.lattice.asked == NO_QUERY
        return np.where(is_guessed, np.maximum(known, self.lattice.guess), known)

    def _cost(self) -> Floats:
        neural = self._neural_cost()
        is_closed = np.isinf(neural)
        return np.where(
            is_closed, np.inf, self.lattice.cost + self.weight * np.where(is_closed, 0, neural)
        )

    def _tokens(self, event: int) -> Tokens:
        if (label := int(self.label[event])) == END:
            return self.speller.end
        return self.speller.word(self.word_of[label])

    def _history_name(self, history: int) -> str:
        labels = self._recent_words[self._history_recent[history]].tolist()
        return " ".join((str(self._history_depth[history]), *map(self._spelled, labels)))

    def _spelled(self, label: int) -> str:
        return self.word_of[label] if label > END else ""

    def _name(self, event: int) -> str:
        return f"{self._history_name(self.event_history[event])} {self._spelled(self.label[event])}"

    def recall(self, events: Mapping[str, float]) -> bool:
        """Takes the `events` of an earlier result, if they make a whole path here."""
        known, wanted = np.where(self.is_open, np.inf, 0), {n.rpartition(" ")[0] for n in events}
        for history in range(len(self._history_depth)):
            if self._history_name(history) in wanted:
                for event in range(*self.first_event[history : history + 2]):
                    known[event] = events.get(self._name(event), np.inf)
        if not np.isfinite(_slack(self.lattice, self.lattice.cost + known[self.event])).any():
            return False
        self.known, self.is_open[:] = known, False
        return True

    def run(self, tree: "TokenTree", context: list[int], effort: float) -> None:
        piece = max(1, min(_PIECE_WORDS, tree.lm.window_tokens // 16))
        overlap = min(_OVERLAP_WORDS, piece)
        event_depth = np.append(self._history_depth[self.event_history], -1)
        words = int(self.depth[self.source[self._best_arcs()[-1]]]) + 1
        pieces = math.ceil(words / piece)
        ends = [*(words * (k + 1) // pieces for k in range(pieces - 1)), int(self.depth.max()) + 1]
        for begin, end in zip([0, *ends], ends, strict=False):
            floor = max(0, begin - overlap)
            settled = self._words(floor)
            root = tree.restart(context + self.speller.words(settled))
            nodes = dict.fromkeys(np.flatnonzero(self._history_depth <= floor).tolist(), root)
            room = effort * TOKENS_PER_WORD * (min(end, words) - begin) + len(tree)
            for left in range(ROUNDS, 0, -1):
                limit = len(tree) + (room - len(tree)) / left
                beam = BEAM + 1.5 * math.log2(effort)
                self._round(tree, nodes, event_depth < end, limit, max(beam, 0))
            missed = self.is_open & (event_depth < end)
            self.known[missed], self.is_open[missed] = np.inf, False

    def _round(
        self,
        tree: "TokenTree",
        nodes: dict[int, int],
        allowed: np.ndarray,
        limit: float,
        beam: float,
    ) -> None:
        """Grows `tree` to about `limit` nodes. `nodes` has that of each history in it."""
        cost = self._cost()
        slack, (way_in, _) = _slack(self.lattice, cost), _ways_in(self.lattice, cost)
        arcs = np.flatnonzero((self.is_open & allowed)[self.event] & (slack <= beam))
        arcs = arcs[np.argsort(slack[arcs], kind="stable")]
        arcs = arcs[np.sort(np.unique(self.event[arcs], return_index=True)[1])]
        owners: list[int] = []  # the event of each token that is asked
        opened, whole, last = set(), [], 0.0
        for arc in arcs.tolist():
            if len(tree) >= limit and slack[arc] > last:  # the arcs of one detour go together
                break
            last, event = slack[arc], int(self.event[arc])
            history = int(self.event_history[event])
            node = self._node(tree, nodes, int(self.source[arc]), way_in)
            if history not in opened:
                opened.add(history)
                own = np.arange(*self.first_event[history : history + 2])
                rivals = own[self.is_open[own]].tolist()
                tokens = list(map(self._tokens, rivals))
                tree.ask(node, np.array([one[0] for one in tokens]))
                owners += rivals
                whole += [e for e, one in zip(rivals, tokens, strict=True) if len(one) == 1]
            own_tokens = self._tokens(event)
            for at in range(1, len(own_tokens)):
                tree.ask(tree.after(node, own_tokens[:at]), np.array(own_tokens[at : at + 1]))
                owners.append(event)
            whole.append(event)
        if owners:
            self.known[owners] = 0
            np.add.at(self.known, owners, tree.answers())
            self.is_open[whole] = False

    def _node(self, tree: "TokenTree", nodes: dict[int, int], state: int, way_in: Ints) -> int:
        """That of the state's history, made by going back along the best path."""
        arcs = []
        while (history := int(self.history[state])) not in nodes:
            arcs.append(way_in[state])
            state = self.source[arcs[-1]]
        node = nodes[history]
        for arc in reversed(arcs):
            if self.lattice.asked[arc] > END:
                history = int(self.history[self.lattice.topology.target[arc]])
                if history not in nodes:
                    nodes[history] = tree.after(node, self._tokens(self.event[arc]))
                node = nodes[history]
        return node

    def _best_arcs(self) -> Ints:
        cost = self._cost()
        return _native.best_paths_double(
            self.lattice.topology.arrays, cost, np.zeros(len(cost), np.float32), 1, 0
        )[1]

    def _words(self, depth: float = math.inf) -> list[str]:
        """On the best path, before this depth."""
        arcs = self._best_arcs()
        labels = self.lattice.asked[arcs[self.depth[self.source[arcs]] < depth]]
        return [self.word_of[label] for label in labels[labels > END].tolist()]

    def result(self) -> Scored:
        slack = _slack(self.lattice, self._cost())
        topology, arcs = self.lattice.topology.keeping(slack <= _LATTICE_BEAM)
        used = np.unique(self.event[arcs][self.lattice.asked[arcs] != NO_QUERY])
        events = {self._name(e): float(self.known[e]) for e in used[~self.is_open[used]].tolist()}
        cost = self._neural_cost()[arcs]
        return Scored(topology, self.source_arc[arcs], cost, self._words(), events)


def _slack(lattice: Utterance, cost: Floats) -> Floats:
    return _native.arc_slack(lattice.topology.arrays, cost)


def _ways_in(lattice: Utterance, cost: Floats) -> tuple[Ints, Ints]:
    return _native.best_ways_in(lattice.topology.arrays, lattice.asked, cost)


def _split(given: Utterance, weight: float) -> tuple[Longs, Utterance, Ints, Ints]:
    """Each new arc's old one, the new lattice, each state's recent words, and their table."""
    slack, beam = _slack(given, given.cost + weight * given.guess), _LATTICE_BEAM
    while True:
        topology, arcs = given.topology.keeping(slack <= beam)
        limit = _MAX_ARCS if beam > 0.01 else 2**30
        first_arc, target, source, recent, table = _native.split_histories(
            topology.arrays, given.asked[arcs], HISTORY_WORDS, limit
        )
        if len(first_arc):
            first_state, arcs = np.array([0, len(recent)]), arcs[source]
            split = Topology.of(first_state, first_arc, target, given.topology.word[arcs])
            return arcs, given.taking(split, arcs), recent, table.reshape(-1, HISTORY_WORDS)
        beam *= 0.75
