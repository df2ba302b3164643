"""A lecture whose adapted model is mixed with topic models (Hsu 2009, 3.5.4 and 3.5.5)."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from lattune.adapt.lecture import Decoding, Lecture
from lattune.arrays import Floats, Indices, Longs, Singles, bin_sums, offsets_of, take_rows
from lattune.errors import InputError, some
from lattune.estimate.model import TunableModel
from lattune.estimate.topics import weights as topic_weights
from lattune.estimate.topics.models import TopicModels
from lattune.lattice.best_path import Paths, nbest_paths
from lattune.lattice.compose import NO_EVENT
from lattune.ngram.binding import Events
from lattune.ngram.model import BackoffModel, exp_or_zero, ln_or_floor

N_BEST = 100
_STRETCHES, _LEADING, _TOP_WORDS = 50, 6, 10  # what the results keep
_BLOCK = 1 << 16  # arcs or n-grams at a time


def chosen_topics(model: TunableModel, name: str | None) -> TopicModels:
    """Those of the labelled source with this name, or of all."""
    labelled = {material.source.name: material.source for material in model.labelled}
    if not labelled:
        raise InputError("a topic mixture needs a labelled text as a plain source; add it")
    if name is not None and name not in labelled:
        raise InputError(f"--topic-source is {name}, but the labelled sources are {some(labelled)}")
    return TopicModels(model.index, [labelled[name]] if name else list(labelled.values()))


@dataclass(frozen=True, eq=False, kw_only=True)
class _Reranked(Decoding):
    winners: Paths

    @cached_property
    def paths(self) -> Paths:
        return self.winners


class TopicLecture(Lecture):
    """`decoding` has the whole lattices, each under the `weights` that its utterance begins with.

    With dynamic weights, its paths are the winners of the n-best lists.
    """

    def __init__(self, base: Lecture, last: Decoding, topics: TopicModels, dynamic: bool) -> None:
        self.setting, self.lattices, self.bound = base.setting, base.lattices, base.bound
        self.heard, self.lookup, self.prior = base.heard, base.lookup, base.prior
        self._keyword_cost = base._keyword_cost
        self.base, self.last, self.topics, self.dynamic = base, last, topics, dynamic
        self.prob = topics.prob(base.events)
        common = self.setting, last.scales, self.bound, last.values
        if dynamic:
            winners, self.weights = self._reranked()
            self.decoding: Decoding = _Reranked(*common, self._graph_cost(), winners=winners)
        else:
            arcs = last.paths.arcs[self.bound.event[last.paths.arcs] != NO_EVENT]
            weights = topic_weights.likeliest_weights(self._ratio(arcs))
            self.weights = np.tile(weights, (len(self.lattices), 1))
            self.decoding = Decoding(*common, self._graph_cost())

    def _ratio(self, arcs: Indices) -> csr_array:
        """The base model is read off the arcs' costs, so it can be of any kind."""
        ln_base = self.bound.fixed_cost[arcs].astype(float) - self.last.graph_cost[arcs]
        return topic_weights.ratios(self.prob[self.bound.event[arcs]], ln_base)

    def _graph_cost(self) -> Singles:
        topology, graph_cost = self.bound.topology, self.last.graph_cost.copy()
        first_arc = topology.first_arc[topology.first_state]
        scored = np.flatnonzero(self.bound.event != NO_EVENT)
        for arcs in np.array_split(scored, 1 + len(scored) // _BLOCK):
            utterance, cells = (
                np.searchsorted(first_arc, arcs, "right") - 1,
                self._ratio(arcs).tocoo(),
            )
            weighted = cells.data * self.weights[utterance[cells.row], cells.col + 1]
            gain = self.weights[utterance, 0] + bin_sums(cells.row, weighted, len(arcs))
            graph_cost[arcs] -= np.log(gain)
        return graph_cost

    def _reranked(self) -> tuple[Paths, Floats]:
        """Each hypothesis adapts the weights by its own words, and the winner hands them on."""
        first_path, paths = nbest_paths(self.bound.topology, self.last.cost, N_BEST)
        weights = topic_weights.start_weights(len(self.topics.names))
        at_start = np.empty((len(self.lattices), len(weights)))
        cost, winners = np.full(len(self.lattices), np.inf), []
        for u, (begin, end) in enumerate(pairwise(first_path.tolist())):
            at_start[u] = weights
            if begin == end:
                continue
            offsets = paths.offsets[begin : end + 1]
            arcs = paths.arcs[offsets[0] : offsets[-1]]
            scored = self.bound.event[arcs] != NO_EVENT
            lengths = np.add.reduceat(scored, offsets[:-1] - offsets[0], dtype=np.int64)
            distinct, row = np.unique(arcs[scored], return_inverse=True)
            rows = np.full((end - begin, lengths.max()), topic_weights.NO_ROW)
            rows[np.arange(lengths.max()) < lengths[:, None]] = row
            ln_gain, after = topic_weights.follow(self._ratio(distinct), rows.T, weights)
            costs = paths.cost[begin:end] - ln_gain
            best = int(costs.argmin())
            weights, cost[u] = after[best], costs[best]
            winners.append(begin + best)
        offsets, taken = take_rows(paths.offsets, np.array(winners, np.int64))
        found_before = offsets_of((np.diff(first_path) > 0).astype(np.int64))
        return Paths(offsets[found_before], paths.arcs[taken], cost), at_start

    @cached_property
    def _words(self) -> Longs:
        """Per utterance."""
        return np.diff(self.decoding.paths.labels(self.bound.topology)[0])

    def _mean_weights(self, utterances: Indices | slice = slice(None)) -> Floats:
        """Over words and sentence ends."""
        return np.asarray(np.average(self.weights[utterances], 0, self._words[utterances] + 1))

    def course(self) -> dict[str, Any]:
        """The weights in stretches of the lecture; docs/topic-mixtures.md describes the keys."""
        size = len(self.lattices)
        stretches = np.array_split(np.arange(size), min(_STRETCHES, size) if self.dynamic else 1)
        weights = np.array([self._mean_weights(stretch)[1:] for stretch in stretches])
        share = weights.sum(axis=1)
        leading = np.argsort(-self._mean_weights()[1:], kind="stable")[:_LEADING]
        return {
            "words": np.cumsum([self._words[stretch].sum() for stretch in stretches]).tolist(),
            "share": share.round(4).tolist(),
            "leading": [
                {
                    "name": self.topics.names[topic],
                    "top_words": self.topics.top_words(topic, _TOP_WORDS),
                    "weights": (weights[:, topic] / share).round(3).tolist(),
                }
                for topic in leading.tolist()
            ],
        }

    def static_model(self, values: Floats) -> BackoffModel:
        """The base model's n-grams, under the lecture's mean weights."""
        base, weights = self.base.static_model(values), self._mean_weights()
        index, topics = base.index, self.topics
        if index is not topics.index:
            topics = TopicModels(index, topics.sources)
        prob = weights[0] * exp_or_zero(base.ln_prob)
        for entries in np.array_split(
            np.arange(len(index), dtype=np.int32), 1 + len(index) // _BLOCK
        ):
            prob[entries] += (
                topics.prob(Events(index, index.history[entries], entries)) @ weights[1:]
            )
        return BackoffModel(index, ln_or_floor(prob), base.ln_backoff).normalised()
