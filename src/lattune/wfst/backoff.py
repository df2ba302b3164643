"""Back-off automata in flat arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lattune.arrays import Floats, Ints, Singles

END = 0  # the word of an arc that stands for a final weight
NO_STATE = -1
NO_ARC = -1


@dataclass(frozen=True, eq=False)
class BackoffGraph:
    """A state per history, with word arcs sorted by word and one back-off arc.

    Every chain of back-off arcs ends in the *root*, which has an arc for every word.
    """

    start: int
    first_arc: Ints  # per state, then the number of arcs
    word: Ints  # per arc
    target: Ints  # per arc; unused for the end of a sentence
    backoff: Ints  # per state; NO_STATE for the root

    @property
    def arrays(self) -> tuple[int, Ints, Ints, Ints, Ints]:
        """From which a kernel makes its view (native/backoff.h)."""
        return self.start, self.first_arc, self.word, self.target, self.backoff

    @cached_property
    def root(self) -> int:
        return int(np.argmin(self.backoff))

    @property
    def words(self) -> Ints:
        return self.word[self.first_arc[self.root] : self.first_arc[self.root + 1]]


@dataclass(frozen=True, eq=False)
class BackoffWfst:
    """A graph with costs: negative natural logs. Words are labels of a words.txt, or `END`."""

    graph: BackoffGraph
    cost: Singles | Floats  # per arc
    backoff_cost: Singles | Floats  # per state
    name: str = "the LM"  # for messages
    is_exact: bool = False  # as an old LM: the decoder backed off only where it had to
    stand_in: int | None = None  # the word that is looked up for one that it lacks
    # `cost` and `backoff_cost` for the exact reading, if that has n-grams that a G.fst lacks
    arpa_costs: tuple[Singles, Singles] | None = None

    @property
    def state_count(self) -> int:
        return len(self.backoff_cost)

    @property
    def arc_count(self) -> int:
        """As fstinfo counts: with back-off arcs, without final weights."""
        return int(np.count_nonzero(self.graph.word != END)) + self.state_count - 1

    @property
    def single_costs(self) -> tuple[Singles, Singles]:
        return np.asarray(self.cost, np.float32), np.asarray(self.backoff_cost, np.float32)

    def exact_costs(self, state: Ints, arc: Ints) -> Floats:
        """The cost of backing off from each state until `arc` is met, and of taking it.

        `NO_ARC` pays the back-off arcs down to the root and nothing else.
        """
        first_arc, backoff = self.graph.first_arc, self.graph.backoff
        cost, backoff_cost = self.arpa_costs or (self.cost, self.backoff_cost)
        total = np.where(arc == NO_ARC, 0, cost.take(arc)).astype(np.float64, copy=False)
        rows = np.arange(len(state))
        while len(rows):
            state = state.astype(np.intp)
            lower = backoff.take(state)
            elsewhere = (arc < first_arc.take(state)) | (arc >= first_arc[1:].take(state))
            on = np.flatnonzero(elsewhere & (lower != NO_STATE))
            rows, arc = rows.take(on), arc.take(on)
            total[rows] += backoff_cost.take(state.take(on))
            state = lower.take(on)
        return total
