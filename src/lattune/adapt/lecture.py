"""One lecture's lattices, bound once to the model."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lattune.adapt.setting import LectureInput, Setting
from lattune.arrays import Floats, Indices, Ints, Longs, Singles
from lattune.estimate.model import BoundModel
from lattune.lattice.best_path import Paths
from lattune.lattice.bound import BoundLattices
from lattune.lattice.confusion import Networks, confusion_networks
from lattune.lattice.posteriors import Scales
from lattune.lattice.words import listed, spelled
from lattune.ngram.binding import Events, bind_tokens
from lattune.ngram.index import ROOT, NgramIndex
from lattune.ngram.model import BackoffModel
from lattune.ngram.vocabulary import BOS, BOS_ID, EOS, NO_WORD
from lattune.tuning.likelihood import Likelihood
from lattune.tuning.optimise import minimise

Hypotheses = dict[str, list[str]]
Transcripts = Mapping[str, Sequence[str]]  # transcripts of some of the lecture's utterances


@dataclass(frozen=True, eq=False)
class Decoding:
    """A lecture under one set of parameter values."""

    setting: Setting
    scales: Scales
    bound: BoundLattices
    values: Floats
    graph_cost: Singles
    minimise_risk: bool = False  # choose words by expected errors, not as the best path

    @cached_property
    def paths(self) -> Paths:
        return self.scales.best_paths(
            self.bound.topology, self.graph_cost, self.bound.acoustic_cost
        )

    @cached_property
    def hypotheses(self) -> Hypotheses:
        spoken = (
            self.networks.words() if self.minimise_risk else self.paths.labels(self.bound.topology)
        )
        return listed(
            spelled(*spoken, self.setting.symbols, self.bound.keys), self.bound.source.written
        )

    @property
    def confidence(self) -> dict[str, float]:
        """Of each utterance: the mean posterior of its words among their competitors."""
        return dict(
            zip(self.bound.keys, self.networks.utterance_confidences().tolist(), strict=True)
        )

    @property
    def cost(self) -> Floats:
        """Per arc, scaled."""
        costs = self.graph_cost, self.bound.acoustic_cost
        return self.scales.sharpness * self.scales.cost(self.bound.topology, *costs)

    @cached_property
    def networks(self) -> Networks:
        return confusion_networks(
            self.bound.topology, self.cost, self.paths, minimise_risk=self.minimise_risk
        )


class Tokens(NamedTuple):
    """Transcripts bound to an index: one item per word and sentence end."""

    events: Events
    utterance: Longs


class Lecture:
    def __init__(self, setting: Setting, heard: LectureInput, said: Transcripts) -> None:
        """`said` has every transcript that it may come to be tuned on."""
        self.setting, self.heard, self.lattices = setting, heard, heard.lattices
        self.model, self.lookup, self.prior = setting.model_for(heard, said)
        exact = setting.request.exact_removal
        bound = setting.first_pass.bind(
            self.lattices, self.lookup, setting.scales, exact_removal=exact
        )
        self._keyword_cost = setting.keyword_cost(heard)
        self._hold(replace(bound, fixed_cost=bound.fixed_cost + self.keyword_cost(bound)))
        if setting.beam < math.inf:
            cost = Lecture.decode(self, self.prior.centre).cost / setting.scales.sharpness
            self._hold(self.bound.pruned(cost, setting.beam))

    def keyword_cost(self, bound: BoundLattices) -> Singles:
        return self._keyword_cost[bound.asked] * (bound.event >= 0)

    def _hold(self, bound: BoundLattices) -> None:
        self.bound, self.events = bound, Events(self.model.index, bound.context, bound.gram)
        self.ln_prob: BoundModel = self.model.bind(self.events)

    def decode(self, values: Floats) -> Decoding:
        graph_cost = self.bound.graph_cost(-self.ln_prob(values)[0])
        return Decoding(self.setting, self.setting.scales, self.bound, values, graph_cost)

    def recount(self, last: Decoding, said: Transcripts) -> None:
        """Updates what the model has learnt from the lecture itself; here, nothing."""

    def tuned(self, last: Decoding, said: Transcripts, hypothesis_weight: float) -> Decoding:
        """Tuned on the transcripts, and with this weight on `last`'s best paths of the rest."""
        likelihood = self.likelihood(last, said, hypothesis_weight)
        prior = self.prior
        return self.decode(
            minimise(likelihood, likelihood.size, prior, last.values, tolerance=5e-5)
        )

    def likelihood(self, last: Decoding, said: Transcripts, hypothesis_weight: float) -> Likelihood:
        _, _, events, weight = self._tuning_events(last, said, hypothesis_weight)
        return Likelihood(self.model.bind(events), weight)

    def static_model(self, values: Floats) -> BackoffModel:
        return self.setting.whole_model(self.heard).evaluate(values)

    def tokens(self, index: NgramIndex, said: Transcripts) -> Tokens:
        """A word that the index lacks has the gram ROOT, and empties the history."""
        own = [(u, said[key]) for u, key in enumerate(self.bound.keys) if key in said]
        tokens = index.vocabulary.ids(word for _, words in own for word in (BOS, *words, EOS))
        utterance = np.repeat([u for u, _ in own], [len(words) + 2 for _, words in own])
        scored = np.flatnonzero(tokens != BOS_ID)
        tokens[tokens == index.vocabulary.unknown_id] = NO_WORD
        return Tokens(bind_tokens(index, tokens).take(scored), utterance[scored].astype(np.int64))

    def _tuning_events(
        self, last: Decoding, said: Transcripts, hypothesis_weight: float
    ) -> tuple[Ints, Indices, Events, Floats]:
        """The arcs and the tokens of `said` to tune on, then the events and weights of both."""
        heard = [bool(hypothesis_weight) and key not in said for key in self.bound.keys]
        arcs = last.paths.arcs[np.repeat(heard, np.diff(last.paths.offsets))]
        arcs = arcs[np.append(self.events.gram, ROOT)[self.bound.event[arcs]] != ROOT]
        written = self.tokens(self.events.index, said).events
        tokens = np.flatnonzero(written.gram != ROOT)
        events = self.events.take(self.bound.event[arcs]).followed_by(written.take(tokens))
        return arcs, tokens, events, np.repeat([hypothesis_weight, 1.0], [len(arcs), len(tokens)])
