"""The part of an index that an objective needs (Hsu 2009, 7.3.2), and components on it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from lattune.arrays import Floats, Indices, Mask
from lattune.ngram.index import NgramIndex
from lattune.ngram.model import BackoffModel, exp_or_zero


@dataclass(frozen=True, eq=False)
class IndexSubset:
    """Entries, closed under suffix, and contexts, which hold their histories.

    Both are renumbered from 0 in index order, and vectors on a selection use these local numbers.
    """

    entries: Indices | slice
    contexts: Indices | slice
    entry_starts: tuple[int, ...]  # by order, as in NgramIndex
    context_starts: tuple[int, ...]
    history: Indices  # the local context of each local entry
    lower: Indices  # the local suffix of each local entry
    jobs: int = 1  # threads that may work on it

    @classmethod
    def everything(cls, index: NgramIndex, jobs: int = 1) -> "IndexSubset":
        whole, contexts = slice(0, len(index)), slice(0, index.context_count)
        starts = index.starts
        return cls(whole, contexts, starts, starts[:-1], index.history, index.backoff, jobs)

    @classmethod
    def covering(cls, index: NgramIndex, entries: Mask, contexts: Mask) -> "IndexSubset":
        """The smallest selection with these. The masks are extended in place."""
        entries[0] = True
        for order in range(index.order, 1, -1):
            span = index.span(order)
            entries[index.backoff[span][entries[span]]] = True
        chosen = np.flatnonzero(entries)
        contexts[index.history[chosen]] = True
        chosen_contexts = np.flatnonzero(contexts)
        return cls(
            chosen,
            chosen_contexts,
            tuple(np.searchsorted(chosen, index.starts).tolist()),
            tuple(np.searchsorted(chosen_contexts, index.starts[:-1]).tolist()),
            local_numbers(chosen_contexts, index.history[chosen]),
            local_numbers(chosen, index.backoff[chosen]),
        )

    def entry_span(self, order: int) -> slice:
        return slice(*self.entry_starts[order : order + 2])

    def context_span(self, order: int) -> slice:
        """The histories of n-grams of this order."""
        return slice(*self.context_starts[order - 1 : order + 1])


def local_numbers(chosen: Indices | slice, entries: Indices) -> Indices:
    """Where each of `entries` is among `chosen`."""
    if isinstance(chosen, slice):
        return entries
    local = np.empty(chosen[-1] + 1, np.intp)
    local[chosen] = np.arange(len(chosen))
    return local[entries]


def part_of(chosen: Indices | slice, span: slice) -> Indices | slice:
    """The index numbers of a span of local numbers."""
    return span if isinstance(chosen, slice) else chosen[span]


class Estimate(NamedTuple):
    """A normalised back-off distribution on a selection."""

    prob: Floats  # per entry
    backoff: Floats  # per context
    # Given d loss / d prob and d loss / d backoff, which it may overwrite, adds d loss / d values
    # to the third argument. None if nothing is tuned.
    backward: Callable[[Floats, Floats, Floats], None] | None


class Component(Protocol):
    """One source's model, on the index that a mixture shares."""

    def on(self, selection: IndexSubset) -> Callable[[Floats], Estimate]:
        """Does once all that does not depend on the parameter values."""


@dataclass(frozen=True, eq=False)
class FixedComponent:
    """A finished model."""

    model: BackoffModel

    def on(self, selection: IndexSubset) -> Callable[[Floats], Estimate]:
        prob = exp_or_zero(self.model.ln_prob[selection.entries])
        estimate = Estimate(prob, np.exp(self.model.ln_backoff[selection.contexts]), None)
        return lambda _: estimate
