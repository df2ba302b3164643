"""A model as a function of its parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from lattune.arrays import Floats, Indices, Longs, Mask, bin_sums
from lattune.estimate.incidence import Incidence
from lattune.estimate.mixture import Mixture
from lattune.estimate.parameters import Parameters
from lattune.estimate.prepared_source import PreparedSource
from lattune.estimate.subset import FixedComponent, IndexSubset
from lattune.ngram.binding import Events
from lattune.ngram.index import ROOT, NgramIndex
from lattune.ngram.model import LN_ZERO, BackoffModel, ln_or_floor
from lattune.parallel import blocks, run_all

# From the gradient with respect to some results, the gradient with respect to the parameters.
Backward = Callable[[Floats], Floats]
# From parameter values, ln p of each of some events.
BoundModel = Callable[[Floats], tuple[Floats, Backward]]


@dataclass(frozen=True, eq=False)
class TunableModel:
    parameters: Parameters
    mixture: Mixture
    listed: Mask | None = None  # the entries that cutoffs leave, if there are any
    labelled: tuple[PreparedSource, ...] = ()  # the texts that have HMM-LDA labels

    @property
    def index(self) -> NgramIndex:
        return self.mixture.index

    @property
    def weighted(self) -> Mask:
        """The contexts that some finished component gives a back-off weight other than 1."""
        fixed = (c.model for c in self.mixture.components if isinstance(c, FixedComponent))
        none = np.zeros(self.index.context_count, bool)
        return reduce(np.logical_or, (model.ln_backoff != 0 for model in fixed), none)

    def evaluate(self, values: Floats, jobs: int = 1) -> BackoffModel:
        index, components = self.index, self.mixture.components
        if len(components) == 1:
            prob, backoff, _ = components[0].on(IndexSubset.everything(index, jobs))(values)
        else:
            everything = self.mixture.on(np.arange(len(index)), np.arange(1, index.context_count))
            prob, backoff, _ = everything(values)
            backoff = np.append(1.0, backoff)
        backoff[ROOT] = 1
        parts = [x[block] for x in (prob, backoff) for block in blocks(slice(0, len(x)))]
        run_all(lambda part: ln_or_floor(part, out=part), parts, jobs)
        model = BackoffModel(index, prob, backoff)
        return model if self.listed is None else model.keeping(self.listed).normalised()

    def bind(self, events: Events) -> BoundModel:
        """Computes only what these events use. One thread at a time may call the result."""
        entries, entry = _distinct(events.gram, len(self.index))
        steps = [(np.empty(0, np.int64), np.empty(0, np.int32)), *events.backoff_steps()]
        backing_off, passed = map(np.concatenate, zip(*steps, strict=True))
        contexts, context = _distinct(passed, self.index.context_count)
        passes = Incidence.of_pairs(backing_off, context, (len(events), len(contexts)))
        estimate = self.mixture.on(entries, contexts)

        def bound(values: Floats) -> tuple[Floats, Backward]:
            prob, backoff, values_backward = estimate(values)
            ln_prob, ln_backoff = ln_or_floor(prob), ln_or_floor(backoff)
            ln_event = np.where(entries == ROOT, 0, ln_prob).take(entry)
            ln_event += passes.row_sums(ln_backoff)

            def backward(d_event: Floats) -> Floats:
                d_ln_prob = bin_sums(entry, d_event, len(entries))
                return values_backward(
                    _through_ln(d_ln_prob, prob, ln_prob),
                    _through_ln(passes.column_sums(d_event), backoff, ln_backoff),
                )

            return ln_event, backward

        return bound


def _distinct(entries: Indices, size: int) -> tuple[Longs, Longs]:
    """As np.unique with its inverse, in linear time."""
    used = np.zeros(size, bool)
    used[entries] = True
    distinct = np.flatnonzero(used)
    rank = np.empty(size, np.int64)
    rank[distinct] = np.arange(len(distinct))
    return distinct, rank[entries]


def _through_ln(d_ln_x: Floats, x: Floats, ln_x: Floats) -> Floats:
    return np.divide(d_ln_x, x, out=np.zeros(len(x)), where=ln_x > LN_ZERO)
