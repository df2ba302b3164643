"""The n-grams of a lecture's own lattices and transcripts, mixed into its n-gram column."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from lattune import _native
from lattune.adapt.scorers.base import Scorer, Stage
from lattune.arrays import Floats
from lattune.estimate.model import Backward, BoundModel
from lattune.estimate.own_words import ORDER, PARAMETERS, OwnCounts, for_decoding, mix_in
from lattune.formats.text.corpus import read_corpus
from lattune.lattice.bound import MAX_ARCS
from lattune.lattice.compose import NO_EVENT, NO_QUERY, NativeEngine, Queries
from lattune.lattice.costs import NGRAM, Columns
from lattune.lattice.decoding import Decoding
from lattune.lattice.lookup import NewLm
from lattune.lattice.posteriors import forward_backward, sample_paths
from lattune.ngram.binding import Events, bind_rows
from lattune.ngram.construct import unite
from lattune.ngram.corpus import count_ngrams
from lattune.ngram.index import ROOT, NgramIndex
from lattune.ngram.model import BackoffModel
from lattune.ngram.vocabulary import UNKNOWN_SPELLINGS, Vocabulary
from lattune.scoring.alignment import Transcripts

if TYPE_CHECKING:
    from lattune.adapt.lecture import TuningText
    from lattune.adapt.setting import Setting

_DRAWS = 20  # paths per utterance; n-grams on none of them are too unlikely to count
_MIN_POSTERIOR = 1e-3
_TRANSCRIPT_WEIGHT = 3.0  # against 1 for a certain hypothesis


class OwnWords(Scorer):
    """The lattices are also bound to an index of the n-grams that are likely in them."""

    column, stage, parameters = "own_words", Stage.AFTER_PRUNING, PARAMETERS

    @classmethod
    def prepare(cls, setting: "Setting") -> bool | None:
        return setting.choices.own_words or None

    @classmethod
    def weights(cls, setting: "Setting") -> Mapping[str, float]:
        return {}

    def bind(self, decoding: Decoding, transcripts: Transcripts) -> Decoding:
        bound = decoding.bound
        self.block = self.lecture.prior.parameters.blocks[self.column]
        self.index = self._likely_ngrams(decoding, transcripts)
        own_lm = NewLm.from_index(self.index, decoding.symbols)
        word = own_lm.queries(bound.asked)
        word[bound.event == NO_EVENT] = NO_QUERY
        queries = Queries(bound.topology, word, np.zeros(len(bound.keys), bool), MAX_ARCS)
        composed, context, gram = NativeEngine().exact(queries, own_lm.graph)
        # A query is an event of the own index in one utterance. The last event stands for none.
        events = Events(self.index, np.append(context, ROOT), np.append(gram.clip(ROOT), ROOT))
        utterance = np.repeat(np.arange(len(bound.keys)), composed.topology.arc_counts)
        keys = (utterance << 32 | composed.event + 1).astype(np.uint64)
        self.query, first = _native.group_keys(keys)
        self.queries, self.query_utterance = events.take(composed.event[first]), utterance[first]
        self.ln_doubt = self._ln_doubt(self.lecture.events)
        self.counts: OwnCounts | None = None
        return replace(decoding, bound=bound.rebuilt(composed.topology, composed.source_arc))

    def _likely_ngrams(self, decoding: Decoding, transcripts: Transcripts) -> NgramIndex:
        topology, symbols = decoding.bound.topology, decoding.symbols
        posteriors = forward_backward(topology, decoding.sharpened_cost)
        drawn = sample_paths(topology, posteriors, _DRAWS, self.lecture.setting.request.seed)
        offsets, labels = drawn.labels(topology)
        words = [symbols.word_of[label] for label in labels.tolist()]
        sentences = [words[begin:end] for begin, end in pairwise(offsets.tolist())]
        sentences += [
            list(transcripts[key]) for key in self.lecture.bound.keys if key in transcripts
        ]
        corpus = read_corpus([*sentences, UNKNOWN_SPELLINGS], 1)  # never empty
        known = self.lecture.model.index.vocabulary.id_of
        kept = (w for w in corpus.vocabulary.words if w in known and w not in UNKNOWN_SPELLINGS)
        return count_ngrams(corpus.in_vocabulary(Vocabulary(kept)), ORDER).index

    def _ln_doubt(self, events: Events) -> Floats:
        """At the starting values, so that it is a constant of the tuning."""
        backed_off, which = replace(events, gram=np.zeros_like(events.gram)).distinct()
        return self.lecture.model.bind(backed_off)(self.lecture.prior.centre)[0].clip(-20, 0)[which]

    def recount(self, values: Floats, transcripts: Transcripts) -> None:
        """Counts `transcripts`, and the other utterances' n-grams by their posteriors.

        Those come from the background alone: with the lecture's own counts in them, utterances
        would talk each other into their errors from one iteration to the next.
        """
        self.counts = None
        background = self.lecture.decode(values)
        posterior = forward_backward(background.bound.topology, background.sharpened_cost).arc
        count = np.bincount(self.query, posterior, len(self.queries))
        is_open = np.array([key not in transcripts for key in self.lecture.bound.keys])[
            self.query_utterance
        ]
        likely = np.flatnonzero(is_open & (count >= _MIN_POSTERIOR))
        written = self.lecture.tokens(self.index, transcripts)
        self.counts = OwnCounts(
            self.queries.take(likely).followed_by(written.events),
            np.concatenate((self.query_utterance[likely], written.utterance)),
            np.concatenate((count[likely], np.full(len(written.utterance), _TRANSCRIPT_WEIGHT))),
            len(self.lecture.bound.keys),
        )
        self.support = self.counts.support(self.queries, self.query_utterance)

    def costs(self, ln_prob: Floats, values: Floats) -> Columns:
        if self.counts is None:
            return {}
        events, own = self.lecture.bound.event, for_decoding(values[self.block])
        scored, cost = np.flatnonzero(events != NO_EVENT), np.zeros(len(events))
        for arcs in np.array_split(scored, 1 + len(scored) // 8192):  # blocks stay in the cache
            event, support = events[arcs], self.support.take(self.query[arcs])
            cost[arcs] = -mix_in(ln_prob[event], self.ln_doubt[event], support, own)[0]
        return {NGRAM: cost}

    def predicting(self, text: "TuningText", model: BoundModel) -> BoundModel:
        if self.counts is None:
            return model
        written, query = self.lecture.tokens(self.index, text.transcripts), self.query[text.arcs]
        support = self.counts.support(
            self.queries.take(query).followed_by(written.events.take(text.tokens)),
            np.concatenate((self.query_utterance[query], written.utterance[text.tokens])),
        )
        ln_doubt = self._ln_doubt(text.events)

        def bound(values: Floats) -> tuple[Floats, Backward]:
            ln_background, background_backward = model(values)
            ln_prob, own_backward = mix_in(ln_background, ln_doubt, support, values[self.block])

            def backward(d_ln_prob: Floats) -> Floats:
                d_background, d_own = own_backward(d_ln_prob)
                d_values = background_backward(d_background)
                d_values[self.block] += d_own
                return d_values

            return ln_prob, backward

        return bound

    def static_model(self, model: BackoffModel, values: Floats) -> BackoffModel:
        """With no utterance left out, and none nearer than another."""
        if self.counts is None:
            return model
        index, (place, _) = unite([model.index, self.index])
        model = model.moved(index, place)
        own_id = self.index.vocabulary.ids(index.vocabulary.words)
        for n in range(1, index.order + 1):
            for entries in np.array_split(np.arange(*index.starts[n : n + 2]), 64):
                own = bind_rows(self.index, own_id[index.rows(entries, n)])
                contexts = Events(index, index.history[entries], np.zeros(len(entries), np.int32))
                ln_doubt = contexts.ln_prob(model).clip(-20, 0)
                support = self.counts.support(own, None)
                model.ln_prob[entries] = mix_in(
                    model.ln_prob[entries], ln_doubt, support, for_decoding(values[self.block])
                )[0]
        return model.normalised()
