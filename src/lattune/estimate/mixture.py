"""Components mixed into one static back-off model (Hsu 2009, 4.3).

Listed n-grams get p(w|h) = Σ λ_i(h) p_i(w|h), with λ(h) = softmax(bias_i + θ_i · features_i(h)).
Linear interpolation has no features; count merging has ln c_i(h), with θ fixed at 1.

Back-off weights need the mass outside h's listed words. For a component that mass is
backoff_i(h) · rest_i(h), with rest_i(h) = 1 - Σ_listed p_i(w|h'). So

    backoff(h) = Σ λ_i(h) backoff_i(h) rest_i(h) / Σ λ_i(h') rest_i(h),

which needs no probability of h's own order. Below, `d_x` is d loss / d x.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lattune.arrays import Floats, Indices, Longs, bin_sums, take_rows
from lattune.estimate.incidence import Incidence
from lattune.estimate.subset import Component, IndexSubset, local_numbers
from lattune.ngram.index import NgramIndex

_MIN_REST = 1e-13  # what rounding leaves when a history lists every word


class Term(NamedTuple):
    """One summand of a component's log weight."""

    component: int
    places: Longs  # the parameter for histories of 0, 1, ... words
    feature: Floats | None  # per context; None for the bias


class Values(NamedTuple):
    """The probabilities and back-off weights that were asked for."""

    prob: Floats
    backoff: Floats
    backward: Callable[[Floats, Floats], Floats]  # their gradients to that of the parameters


@dataclass(frozen=True, eq=False)
class Mixture:
    index: NgramIndex
    components: Sequence[Component]
    terms: Sequence[Term]

    def on(self, entries: Indices, contexts: Indices) -> Callable[[Floats], Values]:
        """The model as a function, for some distinct entries and contexts other than the root."""
        index = self.index
        offsets, children = take_rows(index.first_child, contexts)
        siblings = index.backoff[children]
        needed, needed_contexts = np.zeros(len(index), bool), np.zeros(index.context_count, bool)
        needed[entries] = needed_contexts[contexts] = True
        if len(self.components) > 1:
            needed[siblings] = needed_contexts[index.backoff[contexts]] = True
        selection = IndexSubset.covering(index, needed, needed_contexts)
        estimators = [component.on(selection) for component in self.components]
        wanted = local_numbers(selection.entries, entries)
        own = local_numbers(selection.contexts, contexts)
        size, context_count = selection.entry_starts[-1], selection.context_starts[-1]

        def scattered(values: Floats, places: Indices, length: int) -> Floats:
            whole = np.zeros(length)
            whole[places] = values
            return whole

        def single(values: Floats) -> Values:
            estimate = estimators[0](values)

            def backward(d_prob: Floats, d_backoff: Floats) -> Floats:
                d_values = np.zeros(len(values))
                if estimate.backward:
                    d_backoff = scattered(d_backoff, own, context_count)
                    estimate.backward(scattered(d_prob, wanted, size), d_backoff, d_values)
                return d_values

            return Values(estimate.prob[wanted], estimate.backoff[own], backward)

        if len(self.components) == 1:
            return single

        history = selection.history[wanted]
        shorter = local_numbers(selection.contexts, index.backoff[contexts])
        listed = Incidence.of_rows(offsets, local_numbers(selection.entries, siblings), size)
        weigh = self._weights_on(selection)

        def mixed(values: Floats) -> Values:
            estimates = [estimator(values) for estimator in estimators]
            weight, weight_backward = weigh(values)
            probs = np.array([e.prob.take(wanted) for e in estimates])
            backoffs = np.array([e.backoff.take(own) for e in estimates])
            rest = np.array([np.maximum(1 - listed.row_sums(e.prob), _MIN_REST) for e in estimates])
            of_word, of_own, of_shorter = (weight.take(h, 1) for h in (history, own, shorter))
            lower_rest = (of_shorter * rest).sum(0)
            backoff = (of_own * backoffs * rest).sum(0) / lower_rest

            def backward(d_prob: Floats, d_backoff: Floats) -> Floats:
                d_values, d_weight = np.zeros(len(values)), np.empty_like(weight)
                d_upper = d_backoff / lower_rest
                d_lower = -d_upper * backoff
                for i, estimate in enumerate(estimates):
                    d_weight[i] = bin_sums(history, d_prob * probs[i], context_count)
                    d_weight[i] += bin_sums(shorter, d_lower * rest[i], context_count)
                    d_weight[i, own] += d_upper * backoffs[i] * rest[i]
                    if estimate.backward:
                        d_rest = d_upper * of_own[i] * backoffs[i] + d_lower * of_shorter[i]
                        d_probs = listed.column_sums(np.where(rest[i] > _MIN_REST, -d_rest, 0))
                        d_probs[wanted] += d_prob * of_word[i]
                        d_backoffs = scattered(d_upper * of_own[i] * rest[i], own, context_count)
                        estimate.backward(d_probs, d_backoffs, d_values)
                weight_backward(d_weight, d_values)
                return d_values

            return Values((of_word * probs).sum(0), backoff, backward)

        return mixed

    def _weights_on(
        self, selection: IndexSubset
    ) -> Callable[[Floats], tuple[Floats, Callable[[Floats, Floats], None]]]:
        """λ, as components × contexts, and its backward pass."""
        sizes = np.diff(selection.context_starts)
        length = np.repeat(np.arange(len(sizes)), sizes)
        features = [1.0 if t.feature is None else t.feature[selection.contexts] for t in self.terms]

        def weigh(values: Floats) -> tuple[Floats, Callable[[Floats, Floats], None]]:
            score = np.zeros((len(self.components), len(length)))
            for term, feature in zip(self.terms, features, strict=True):
                score[term.component] += np.repeat(values[term.places], sizes) * feature
            weight = np.exp(np.maximum(score - score.max(0), -300))
            weight /= weight.sum(0)

            def backward(d_weight: Floats, d_values: Floats) -> None:
                d_score = weight * (d_weight - (weight * d_weight).sum(0))
                for term, feature in zip(self.terms, features, strict=True):
                    by_length = bin_sums(length, d_score[term.component] * feature, len(sizes))
                    np.add.at(d_values, term.places, by_length)

            return weight, backward

        return weigh
