"""Topic models, mixed with a lecture's adapted model (Hsu 2009, 3.5.4 and 3.5.5)."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from lattune.adapt.scorers.base import Scorer, Stage
from lattune.arrays import Floats, Indices, Longs, bin_sums, offsets_of, take_rows
from lattune.errors import InputError, some
from lattune.estimate.model import TunableModel
from lattune.estimate.topics import weights as topic_weights
from lattune.lattice.best_path import Paths, nbest_paths
from lattune.lattice.compose import NO_EVENT
from lattune.lattice.costs import NGRAM
from lattune.lattice.decoding import Decoding
from lattune.ngram.binding import Events
from lattune.ngram.model import BackoffModel, exp_or_zero, ln_or_floor
from lattune.scoring.alignment import Transcripts

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from lattune.adapt.setting import Setting
    from lattune.estimate.topics.models import TopicModels

N_BEST = 100
_STRETCHES, _LEADING, _TOP_WORDS = 50, 6, 10  # what the results keep
_BLOCK = 1 << 16  # arcs or n-grams at a time


def chosen_topics(model: TunableModel, name: str | None) -> "TopicModels":
    """Those of the labelled source with this name, or of all."""
    from lattune.estimate.topics.models import TopicModels  # SciPy is slow to import

    labelled = {one.source.name: one.source for one in model.labelled}
    if not labelled:
        raise InputError("a topic mixture needs a labelled text as a plain source; add it")
    if name is not None and name not in labelled:
        raise InputError(f"--topic-source is {name}, but the labelled sources are {some(labelled)}")
    return TopicModels(model.index, [labelled[name]] if name else list(labelled.values()))


class Topics(Scorer):
    """An arc's cost is that under the weights which its utterance begins with.

    With dynamic weights, the paths are the winners of the n-best lists.
    """

    column, stage = "topics", Stage.AFTER_TUNING

    @classmethod
    def prepare(cls, setting: "Setting") -> "TopicModels | None":
        if setting.topic_mixture is None or setting.shared_model is None:
            return None
        return chosen_topics(setting.shared_model, setting.topic_source)

    @classmethod
    def weights(cls, setting: "Setting") -> Mapping[str, float]:
        return {}

    def bind(self, decoding: Decoding, transcripts: Transcripts) -> Decoding:
        self.last, self.bound, self.topics = decoding, decoding.bound, self.shared
        self.dynamic = self.lecture.setting.topic_mixture == "dynamic"
        self.prob, winners = self.topics.prob(self.lecture.events), None
        if self.dynamic:
            winners, self.mixing = self._reranked()
        else:
            arcs = decoding.paths.arcs[self.bound.event[decoding.paths.arcs] != NO_EVENT]
            weights = topic_weights.likeliest_weights(self._ratio(arcs))
            self.mixing = np.tile(weights, (len(self.bound.keys), 1))
        bound = self.bound.adding({self.column: self._cost()})
        self.decoding = replace(decoding, bound=bound, winners=winners)
        return self.decoding

    def _ratio(self, arcs: Indices) -> "csr_array":
        ln_base = -self.bound.columns[NGRAM][arcs].astype(float)
        return topic_weights.ratios(self.prob[self.bound.event[arcs]], ln_base)

    def _cost(self) -> Floats:
        topology, cost = self.bound.topology, np.zeros(len(self.bound.event))
        first_arc = topology.first_arc[topology.first_state]
        scored = np.flatnonzero(self.bound.event != NO_EVENT)
        for arcs in np.array_split(scored, 1 + len(scored) // _BLOCK):
            utterance = np.searchsorted(first_arc, arcs, "right") - 1
            cells = self._ratio(arcs).tocoo()
            weighted = cells.data * self.mixing[utterance[cells.row], cells.col + 1]
            gain = self.mixing[utterance, 0] + bin_sums(cells.row, weighted, len(arcs))
            cost[arcs] = -np.log(gain)
        return cost

    def _reranked(self) -> tuple[Paths, Floats]:
        """Each hypothesis adapts the weights by its own words, and the winner hands them on."""
        first_path, paths = nbest_paths(self.bound.topology, self.last.sharpened_cost, N_BEST)
        weights = topic_weights.start_weights(len(self.topics.names))
        at_start = np.empty((len(self.bound.keys), len(weights)))
        cost, winners = np.full(len(self.bound.keys), np.inf), []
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
        return np.asarray(np.average(self.mixing[utterances], 0, self._words[utterances] + 1))

    def results(self) -> dict[str, Any]:
        """The weights in stretches of the lecture; docs/formats.md describes the keys."""
        size = len(self.bound.keys)
        stretches = np.array_split(np.arange(size), min(_STRETCHES, size) if self.dynamic else 1)
        weights = np.array([self._mean_weights(stretch)[1:] for stretch in stretches])
        share = weights.sum(axis=1)
        leading = np.argsort(-self._mean_weights()[1:], kind="stable")[:_LEADING]
        course = {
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
        return {"topics": course}

    def static_model(self, model: BackoffModel, values: Floats) -> BackoffModel:
        """The base model's n-grams, under the lecture's mean weights."""
        index, topics, weights = model.index, self.topics, self._mean_weights()
        if index is not topics.index:
            topics = type(topics)(index, topics.sources)
        prob = weights[0] * exp_or_zero(model.ln_prob)
        for entries in np.array_split(
            np.arange(len(index), dtype=np.int32), 1 + len(index) // _BLOCK
        ):
            prob[entries] += (
                topics.prob(Events(index, index.history[entries], entries)) @ weights[1:]
            )
        return BackoffModel(index, ln_or_floor(prob), model.ln_backoff).normalised()
