"""One lecture's lattices, bound once to the model and to the run's scorers."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lattune.adapt.scorers.base import Scorer, Stage
from lattune.adapt.setting import LectureInput, Setting
from lattune.arrays import Floats, Indices, Ints, Longs
from lattune.estimate.model import BoundModel
from lattune.lattice.bound import BoundLattices
from lattune.lattice.decoding import Decoding
from lattune.ngram.binding import Events, bind_tokens
from lattune.ngram.index import ROOT, NgramIndex
from lattune.ngram.model import BackoffModel
from lattune.ngram.vocabulary import BOS, BOS_ID, EOS, NO_WORD
from lattune.scoring.alignment import Transcripts
from lattune.tuning.likelihood import Likelihood
from lattune.tuning.optimise import minimise


class Tokens(NamedTuple):
    """Transcripts bound to an index: one item per word and sentence end."""

    events: Events
    utterance: Longs


class TuningText(NamedTuple):
    """Some arcs of best paths, followed by some tokens of transcripts."""

    arcs: Ints
    transcripts: Transcripts
    tokens: Indices
    events: Events  # of both, in the model's index


class Lecture:
    """`values` are the parameters as last tuned."""

    def __init__(self, setting: Setting, given: LectureInput, transcripts: Transcripts) -> None:
        """`transcripts` are all that it may come to be tuned on."""
        self.setting, self.given, self.scorers = setting, given, list[Scorer]()
        self.model, self.lookup, self.prior = setting.model_for(given, transcripts)
        self.values, exact = self.prior.centre, setting.request.exact_removal
        self.hold(
            setting.first_pass.bind(
                given.lattices, self.lookup, setting.scales, exact_removal=exact
            )
        )
        self._bind(Stage.BEFORE_PRUNING, transcripts)
        if (beam := setting.choices.beam) < math.inf:
            self.hold(self.bound.pruned(self.decode(self.values).cost, beam))
        self._bind(Stage.AFTER_PRUNING, transcripts)

    def _bind(self, stage: Stage, transcripts: Transcripts) -> None:
        for kind, shared in self.setting.scorers:
            if kind.stage is stage:
                scorer = kind(self, shared)
                self.hold(scorer.bind(self.decode(self.values), transcripts).bound)
                self.scorers.append(scorer)

    def hold(self, bound: BoundLattices) -> None:
        """Decodes these lattices from now on."""
        if not hasattr(self, "bound") or bound.gram is not self.events.gram:
            self.events: Events = Events(self.model.index, bound.context, bound.gram)
            self.ln_prob: BoundModel = self.model.bind(self.events)
        self.bound = bound

    def finishing(self, last: Decoding, transcripts: Transcripts) -> Iterator[tuple[str, Decoding]]:
        """`last` after each scorer that follows the tuning, with that scorer's name."""
        self.scorers = [one for one in self.scorers if one.stage is not Stage.AFTER_TUNING]
        for kind, shared in self.setting.scorers:
            if kind.stage is Stage.AFTER_TUNING:
                self.scorers.append(kind(self, shared))
                final = self.setting.final_scales
                weights = {name: final.weight(name) for name in kind.weights(self.setting)}
                last = replace(last, scales=last.scales.weighted(weights, {}))
                last = self.scorers[-1].bind(last, transcripts)
                yield kind.column, last

    def finished(self, last: Decoding, transcripts: Transcripts) -> Decoding:
        return [last, *(one for _, one in self.finishing(last, transcripts))][-1]

    def decode(self, values: Floats) -> Decoding:
        ln_prob = self.ln_prob(values)[0]
        bound = self.bound.with_ngram(-ln_prob)
        for scorer in self.scorers:
            bound = bound.adding(scorer.costs(ln_prob, values))
        return Decoding(bound, self.setting.scales, self.setting.symbols)

    def recount(self, transcripts: Transcripts) -> None:
        for scorer in self.scorers:
            scorer.recount(self.values, transcripts)

    def tune(self, last: Decoding, transcripts: Transcripts, hypothesis_weight: float) -> Decoding:
        """On the transcripts, and with this weight on `last`'s best paths of the rest."""
        likelihood = self.likelihood(last, transcripts, hypothesis_weight)
        self.values = minimise(likelihood, likelihood.size, self.prior, self.values, tolerance=5e-5)
        return self.decode(self.values)

    def likelihood(
        self, last: Decoding, transcripts: Transcripts, hypothesis_weight: float
    ) -> Likelihood:
        is_used = [bool(hypothesis_weight) and key not in transcripts for key in self.bound.keys]
        arcs = last.paths.arcs[np.repeat(is_used, np.diff(last.paths.offsets))]
        arcs = arcs[np.append(self.events.gram, ROOT)[self.bound.event[arcs]] != ROOT]
        written = self.tokens(self.events.index, transcripts).events
        tokens = np.flatnonzero(written.gram != ROOT)
        events = self.events.take(self.bound.event[arcs]).followed_by(written.take(tokens))
        model = self.model.bind(events)
        for scorer in self.scorers:
            model = scorer.predicting(TuningText(arcs, transcripts, tokens, events), model)
        return Likelihood(model, np.repeat([hypothesis_weight, 1.0], [len(arcs), len(tokens)]))

    def static_model(self) -> BackoffModel:
        model = self.setting.whole_model(self.given).evaluate(self.values)
        for scorer in self.scorers:
            model = scorer.static_model(model, self.values)
        return model

    def tokens(self, index: NgramIndex, transcripts: Transcripts) -> Tokens:
        """A word that the index lacks has the gram ROOT, and empties the history."""
        own = [(u, transcripts[key]) for u, key in enumerate(self.bound.keys) if key in transcripts]
        tokens = index.vocabulary.ids(word for _, words in own for word in (BOS, *words, EOS))
        utterance = np.repeat([u for u, _ in own], [len(words) + 2 for _, words in own])
        scored = np.flatnonzero(tokens != BOS_ID)
        tokens[tokens == index.vocabulary.unknown_id] = NO_WORD
        return Tokens(bind_tokens(index, tokens).take(scored), utterance[scored].astype(np.int64))
