"""Restaurants as plain arrays, and pure functions on them.

A context is a restaurant, and each of its n-grams has customers at tables. A table is a customer
of the n-gram's suffix. A *franchise* is the unigram restaurant, followed by any n-grams that
include their own suffixes, in the order of the index.
"""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lattune import _native
from lattune.arrays import Floats, Indices, Ints, bin_sums, offsets_of
from lattune.ngram.corpus import NgramCounts
from lattune.ngram.vocabulary import BOS_ID


class Layout(NamedTuple):
    """What sampling leaves as it is. Word w is n-gram w."""

    starts: Ints  # where each order begins, and then the number of n-grams
    restaurant: Ints  # per n-gram, rising from 0
    parent: Ints  # the n-gram without its first word
    first_slot: Ints  # n-gram g has the slots from first_slot[g] up to first_slot[g + 1]
    observed: Ints  # the customers that come from the text, not from tables


class Seating(NamedTuple):
    customers: Ints
    tables: Ints
    slots: Ints  # flat pairs of (size, how many) for tables of two or more, largest first

    def split(self, layout: Layout) -> tuple["Seating", "Seating"]:
        """Views of the unigrams' part, and of the rest."""
        words = layout.starts[1]
        cuts = (words, words, 2 * int(layout.first_slot[words]))
        return (
            Seating(*(array[:cut] for array, cut in zip(self, cuts, strict=True))),
            Seating(*(array[cut:] for array, cut in zip(self, cuts, strict=True))),
        )

    def followed_by(self, rest: "Seating") -> "Seating":
        return Seating(*map(np.concatenate, zip(self, rest, strict=True)))


class Hyperparameters(NamedTuple):
    """Per order. A strength of 0 keeps an order at one table per n-gram, as in Kneser-Ney."""

    discount: Floats
    strength: Floats


class Swept(NamedTuple):
    unigrams: Seating
    rest: Seating
    sums: Floats  # a row per order, of auxiliary variables: Σ(1 - y), Σ(1 - z), Σy, -Σ ln x


def _sweep(
    layout: Layout, seating: Seating, hyper: Hyperparameters, arrivals: Ints, lowest: int, seed: int
) -> Swept:
    *arrays, sums = _native.pitman_yor_sweep(layout, seating, *hyper, arrivals, lowest, seed)
    return Swept(*Seating(*arrays).split(layout), sums.reshape(-1, 4))


def sweep_submodel(
    layout: Layout, seating: Seating, unigrams: Seating, hyper: Hyperparameters, seed: int
) -> Swept:
    """Reseats the customers of bigrams and up, over a private copy of the unigram restaurant."""
    return _sweep(layout, unigrams.followed_by(seating), hyper, np.empty(0, np.int32), 1, seed)


def sweep_unigrams(
    layout: Layout, unigrams: Seating, arrivals: Ints, hyper: Hyperparameters, seed: int
) -> Swept:
    """Seats each word's `arrivals`, or sends that many away if negative, and then reseats all."""
    return _sweep(layout, unigrams, hyper, arrivals, 0, seed)


def predict(
    layout: Layout, seating: Seating | None, unigrams: Seating, hyper: Hyperparameters
) -> tuple[Floats, float]:
    """The probabilities of a sub-model's n-grams, or for None of the unigrams, and the
    ln likelihood of their observations.
    """
    if seating is None:
        return _native.pitman_yor_predict(layout, unigrams, *hyper, 0)
    prob, ln_likelihood = _native.pitman_yor_predict(
        layout, unigrams.followed_by(seating), *hyper, 1
    )
    return prob[layout.starts[1] :], ln_likelihood


def drawn_hyperparameters(old: Hyperparameters, sums: Floats, seed: int) -> Hyperparameters:
    """d ~ Beta(1 + Σ(1 - y), 1 + Σ(1 - z)) and θ ~ Gamma(1 + Σy, rate 1 - Σ ln x).

    The priors are thus Beta(1, 1) and Gamma(1, 1). Dirichlet orders keep d = 0, and Kneser-Ney
    orders keep both values.
    """
    a, b, gamma = _native.gamma_draws(1 + sums[:, :3].ravel(), seed).reshape(-1, 3).T
    sampled = old.strength > 0
    return Hyperparameters(
        np.where(sampled & (old.discount > 0), a / (a + b), old.discount),
        np.where(sampled, gamma / (1 + sums[:, 3]), 0),
    )


class Part(NamedTuple):
    entries: Ints  # its own n-grams, in the index
    layout: Layout
    seating: Seating  # of those n-grams, with one table each


def partition(counts: NgramCounts, groups: int) -> Iterator[Part]:
    """The unigrams, and then up to `groups` sub-models of about equal work.

    They divide the counts by the word before the predicted one. That word is the same in an n-gram
    and all of its suffixes down to the bigram, so sub-models share only the unigram restaurant
    (Huang and Renals, 2010, IV-C).
    """
    index, words = counts.index, len(counts.index.vocabulary)
    observed, customers, most = _customers(counts)
    local = np.arange(-1, len(index) - 1, dtype=np.int32)

    def franchise(entries: Ints) -> tuple[Layout, Seating]:
        local[entries] = np.arange(len(entries))
        history, seated = index.history[entries], customers[entries]
        # The most sizes that c customers can fill: the largest k with 2 + ... + (k + 1) <= c.
        first_slot = offsets_of((np.sqrt(9 + 8.0 * most[entries]).astype(np.int64) - 3) // 2)
        slots, shared = np.zeros((first_slot[-1], 2), np.int32), np.flatnonzero(seated > 1)
        slots[first_slot[shared], 0], slots[first_slot[shared], 1] = seated[shared], 1
        layout = Layout(
            np.searchsorted(entries, index.starts[1:]).astype(np.int32),
            np.cumsum(np.diff(history, prepend=history[0]) > 0, dtype=np.int32),
            local[index.backoff[entries]],
            first_slot.astype(np.int32),
            observed[entries],
        )
        return layout, Seating(seated, np.minimum(seated, 1), slots.ravel())

    unigrams = np.arange(1, 1 + words, dtype=np.int32)
    yield Part(unigrams, *franchise(unigrams))
    before = index.word[index.history[1 + words :]]
    work = bin_sums(before, customers[1 + words :] + 1.0, words)
    group_of = _balanced(work, groups)[before]
    del before
    for group in range(groups):
        entries = (1 + words + np.flatnonzero(group_of == group)).astype(np.int32)
        if len(entries):
            layout, seating = franchise(np.concatenate((unigrams, entries)))
            yield Part(entries, layout, seating.split(layout)[1])


def _customers(counts: NgramCounts) -> tuple[Ints, Ints, Ints]:
    """Per entry: its observations, its customers at one table per n-gram, and the most it can have.

    As under Kneser-Ney, an n-gram's own count is used only if no longer one ends with it.
    """
    index = counts.index
    observed = counts.count.astype(np.int32)
    observed[index.word == BOS_ID] = 0
    customers, most = observed.copy(), observed.copy()
    for order in range(index.order - 1, 0, -1):
        span, above = index.span(order), index.span(order + 1)
        observed[index.backoff[above][customers[above] > 0]] = 0
        for target, sent in ((customers, customers[above] > 0), (most, most[above])):
            target[span] = observed[span] + bin_sums(index.backoff[above], sent, span.stop)[span]
    return observed, customers, most


def _balanced(work: Floats, groups: int) -> Indices:
    """A group for each word: the heaviest first, each to the group that has least so far."""
    group_of = np.zeros(len(work), np.min_scalar_type(groups))
    loads = [(0.0, group) for group in range(groups)]
    order = np.argsort(-work, kind="stable")
    for word, own in zip(order.tolist(), work[order].tolist(), strict=True):
        load, group_of[word] = loads[0]
        heapq.heapreplace(loads, (load + own, loads[0][1]))
    return group_of
