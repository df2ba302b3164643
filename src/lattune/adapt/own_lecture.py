"""A lecture whose model also learns from the lecture's own lattices and transcripts."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from lattune import _native
from lattune.adapt.lecture import Decoding, Lecture, Transcripts
from lattune.adapt.setting import LectureInput, Setting
from lattune.arrays import Floats
from lattune.estimate.model import Backward
from lattune.estimate.own_words import ORDER, PARAMETERS, OwnCounts, for_decoding, mix_in
from lattune.formats.text.corpus import read_corpus
from lattune.lattice.bound import MAX_ARCS, NewLm
from lattune.lattice.compose import NO_EVENT, NO_QUERY, NativeEngine, Queries
from lattune.lattice.posteriors import forward_backward, sample_paths
from lattune.ngram.binding import Events, bind_rows
from lattune.ngram.construct import unite
from lattune.ngram.corpus import count_ngrams
from lattune.ngram.index import ROOT, NgramIndex
from lattune.ngram.model import BackoffModel
from lattune.ngram.vocabulary import UNKNOWN_SPELLINGS, Vocabulary
from lattune.tuning.likelihood import Likelihood

_DRAWS = 20  # paths per utterance; n-grams on none of them are too unlikely to count
_MIN_POSTERIOR = 1e-3
_TRANSCRIPT_WEIGHT = 3.0  # against 1 for a certain hypothesis
_OWN = slice(-len(PARAMETERS), None)


class OwnLecture(Lecture):
    """Its lattices are also bound to an index of the n-grams that are likely in them."""

    def __init__(self, setting: Setting, heard: LectureInput, said: Transcripts) -> None:
        """`said` has every transcript that may come to be counted."""
        super().__init__(setting, heard, said)
        lattices = heard.lattices
        self.index = self._likely_ngrams(super().decode(self.prior.centre), said)
        own_lm = NewLm.from_index(self.index, setting.symbols)
        bound, topology = self.bound, self.bound.topology
        word = own_lm.queries(bound.asked)
        word[bound.event == NO_EVENT] = NO_QUERY
        queries = Queries(topology, word, np.zeros(len(lattices), bool), MAX_ARCS)
        composed, context, gram = NativeEngine().exact(queries, own_lm.graph)
        self.bound = bound.rebuilt(composed.topology, composed.source_arc)
        # A query is an event of the own index in one utterance. The last event stands for none.
        events = Events(self.index, np.append(context, ROOT), np.append(gram.clip(ROOT), ROOT))
        first_arc = composed.topology.first_arc[composed.topology.first_state]
        utterance = np.repeat(np.arange(len(lattices)), np.diff(first_arc))
        keys = (utterance << 32 | composed.event + 1).astype(np.uint64)
        self.query, first = _native.group_keys(keys)
        self.queries, self.query_utterance = events.take(composed.event[first]), utterance[first]
        self.ln_doubt = self._ln_doubt(self.events)
        self.counts: OwnCounts | None = None

    def _likely_ngrams(self, decoding: Decoding, said: Transcripts) -> NgramIndex:
        topology, symbols = self.bound.topology, self.setting.symbols
        posteriors = forward_backward(topology, decoding.cost)
        drawn = sample_paths(topology, posteriors, _DRAWS, self.setting.request.seed)
        offsets, labels = drawn.labels(topology)
        words = [symbols.word_of[label] for label in labels.tolist()]
        sentences = [words[begin:end] for begin, end in pairwise(offsets.tolist())]
        sentences += [list(said[key]) for key in self.bound.keys if key in said]
        corpus = read_corpus([*sentences, UNKNOWN_SPELLINGS], 1)  # never empty
        known = self.model.index.vocabulary.id_of
        kept = (w for w in corpus.vocabulary.words if w in known and w not in UNKNOWN_SPELLINGS)
        return count_ngrams(corpus.in_vocabulary(Vocabulary(kept)), ORDER).index

    def _ln_doubt(self, events: Events) -> Floats:
        """At the starting values, so that it is a constant of the tuning."""
        backed_off, which = replace(events, gram=np.zeros_like(events.gram)).distinct()
        return self.model.bind(backed_off)(self.prior.centre)[0].clip(-20, 0)[which]

    def recount(self, last: Decoding, said: Transcripts) -> None:
        """Counts `said`, and the other utterances' n-grams by their posteriors.

        Those come from the background alone: with the lecture's own counts in them, utterances
        would talk each other into their errors from one iteration to the next.
        """
        posterior = forward_backward(self.bound.topology, super().decode(last.values).cost).arc
        count = np.bincount(self.query, posterior, len(self.queries))
        heard = np.array([key not in said for key in self.bound.keys])[self.query_utterance]
        likely = np.flatnonzero(heard & (count >= _MIN_POSTERIOR))
        written = self.tokens(self.index, said)
        self.counts = OwnCounts(
            self.queries.take(likely).followed_by(written.events),
            np.concatenate((self.query_utterance[likely], written.utterance)),
            np.concatenate((count[likely], np.full(len(written.utterance), _TRANSCRIPT_WEIGHT))),
            len(self.bound.keys),
        )
        self.support = self.counts.support(self.queries, self.query_utterance)

    def decode(self, values: Floats) -> Decoding:
        if self.counts is None:
            return super().decode(values)
        ln_background, graph_cost = self.ln_prob(values)[0], self.bound.fixed_cost.copy()
        scored, own = np.flatnonzero(self.bound.event != NO_EVENT), for_decoding(values[_OWN])
        for arcs in np.array_split(scored, 1 + len(scored) // 8192):  # blocks stay in the cache
            event, support = self.bound.event[arcs], self.support.take(self.query[arcs])
            graph_cost[arcs] -= mix_in(ln_background[event], self.ln_doubt[event], support, own)[0]
        return Decoding(self.setting, self.setting.scales, self.bound, values, graph_cost)

    def likelihood(self, last: Decoding, said: Transcripts, hypothesis_weight: float) -> Likelihood:
        assert self.counts is not None
        arcs, tokens, events, weight = self._tuning_events(last, said, hypothesis_weight)
        written, query = self.tokens(self.index, said), self.query[arcs]
        support = self.counts.support(
            self.queries.take(query).followed_by(written.events.take(tokens)),
            np.concatenate((self.query_utterance[query], written.utterance[tokens])),
        )
        background, ln_doubt = self.model.bind(events), self._ln_doubt(events)

        def bound(values: Floats) -> tuple[Floats, Backward]:
            ln_background, background_backward = background(values)
            ln_prob, own_backward = mix_in(ln_background, ln_doubt, support, values[_OWN])

            def backward(d_ln_prob: Floats) -> Floats:
                d_background, d_own = own_backward(d_ln_prob)
                d_values = background_backward(d_background)
                d_values[_OWN] += d_own
                return d_values

            return ln_prob, backward

        return Likelihood(bound, weight)

    def static_model(self, values: Floats) -> BackoffModel:
        """With no utterance left out, and none nearer than another."""
        background = super().static_model(values)
        if self.counts is None:
            return background
        index, (place, _) = unite([background.index, self.index])
        model = background.moved(index, place)
        own_id = self.index.vocabulary.ids(index.vocabulary.words)
        for n in range(1, index.order + 1):
            for entries in np.array_split(np.arange(*index.starts[n : n + 2]), 64):
                own = bind_rows(self.index, own_id[index.rows(entries, n)])
                contexts = Events(index, index.history[entries], np.zeros(len(entries), np.int32))
                ln_doubt = contexts.ln_prob(model).clip(-20, 0)
                support = self.counts.support(own, None)
                model.ln_prob[entries] = mix_in(
                    model.ln_prob[entries], ln_doubt, support, for_decoding(values[_OWN])
                )[0]
        return model.normalised()
