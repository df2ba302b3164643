"""The Markov chain: sub-models swept side by side, and merged after each sweep.

It starts from Kneser-Ney's seating. Contexts are divided by their last word into 16 sub-models, so
more threads do not help. Each has a private copy of the unigram restaurant, which is approximate:
the tests hold it within 0.3% of the serial sampler's perplexity. d and θ are drawn by Teh's
auxiliary variables, under Beta(1, 1) and Gamma(1, 1). The likelihood falls until burn-in is over.
"""

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattune.arrays import Floats, bin_sums
from lattune.cluster import Mapper, shipped
from lattune.estimate.pitman_yor.franchise import (
    Hyperparameters,
    Seating,
    Swept,
    drawn_hyperparameters,
    partition,
    predict,
    sweep_submodel,
    sweep_unigrams,
)
from lattune.estimate.smoothing.kneser_ney import discounts_from_counts
from lattune.ngram.corpus import NgramCounts
from lattune.parallel import map_ordered

GROUPS = 16  # fixed, so that results do not depend on the number of workers

_Task = tuple[int, Seating, Seating, Hyperparameters, int]  # sub-model, its state, unigrams, seed


class Chain:
    """In each list, item 0 is of the unigrams and the others are of the sub-models."""

    def __init__(
        self,
        counts: NgramCounts,
        smoothing: Sequence[str],
        *,
        seed: int = 0,
        burn_in: int = 0,
        groups: int = GROUPS,
    ) -> None:
        """`smoothing` has hpy, hd or kn for each order. One group gives the serial sampler."""
        self.index, self.seed, self.burn_in = counts.index, seed, burn_in
        parts = list(partition(counts, groups))
        self.entries = [part.entries for part in parts]
        self.layouts = [part.layout for part in parts]
        self.seatings = [part.seating for part in parts]
        self.prob_sums = [np.zeros(len(entries)) for entries in self.entries]
        self.trace: list[list[float]] = []  # per sweep: ln likelihood, each d, each θ
        discounts = [_first_discount(counts, n, name) for n, name in enumerate(smoothing, 1)]
        self.hyper = Hyperparameters(
            np.array(discounts), np.array([float(name != "kn") for name in smoothing])
        )

    def _seed(self, stream: int | str) -> int:
        key = f"{self.seed} {len(self.trace)} {stream}".encode()
        return int.from_bytes(hashlib.sha256(key).digest()[:8], "little")

    def reseating(self) -> AbstractContextManager[Mapper[_Task, Swept]]:
        """What `sweep` maps with. Cluster workers get the sub-models' layouts only once."""
        layouts = self.layouts
        return shipped(lambda task: sweep_submodel(layouts[task[0]], *task[1:]))

    def sweep(self, reseat: Mapper[_Task, Swept], jobs: int | None = 1) -> None:
        unigrams, parts = self.seatings[0], range(len(self.layouts))
        tasks = ((i, self.seatings[i], unigrams, self.hyper, self._seed(i)) for i in parts[1:])
        arrivals, sums = np.zeros_like(unigrams.customers), np.zeros((self.index.order, 4))
        for i, swept in enumerate(reseat(tasks, jobs), 1):
            self.seatings[i] = swept.rest
            sums += swept.sums
            if len(parts) == 2:  # a lone sub-model's copy is the restaurant itself
                self.seatings[0] = swept.unigrams
            else:
                arrivals += swept.unigrams.customers - unigrams.customers
        swept = sweep_unigrams(
            self.layouts[0], self.seatings[0], arrivals, self.hyper, self._seed(0)
        )
        self.seatings[0] = swept.unigrams
        self.hyper = drawn_hyperparameters(self.hyper, sums + swept.sums, self._seed("hyper"))
        ln_likelihood = np.sum(list(map_ordered(self._predict, parts, jobs)))
        self.trace.append(np.concatenate(([ln_likelihood], *self.hyper)).tolist())

    def _predict(self, i: int) -> float:
        seating = self.seatings[i] if i else None
        prob, ln_likelihood = predict(self.layouts[i], seating, self.seatings[0], self.hyper)
        if len(self.trace) >= self.burn_in:
            self.prob_sums[i] += prob
        return ln_likelihood

    def mean_prob(self) -> Floats:
        """Per entry of the index, over the sweeps after burn-in."""
        prob = np.zeros(len(self.index))
        for entries, total in zip(self.entries, self.prob_sums, strict=True):
            prob[entries] = total / (len(self.trace) - self.burn_in)
        return prob

    def discount_by_count(self) -> dict[int, float]:
        """The mean of d · tables over the top order's n-grams of each count, in this sample."""
        columns = []
        for entries, seating in zip(self.entries, self.seatings, strict=True):
            first = np.searchsorted(entries, self.index.context_count)
            counts, which = np.unique(seating.customers[first:], return_inverse=True)
            columns.append((counts, np.bincount(which), bin_sums(which, seating.tables[first:])))
        counts, ngrams, tables = map(np.concatenate, zip(*columns, strict=True))
        counts, which = np.unique(counts, return_inverse=True)
        mean = self.hyper.discount[-1] * bin_sums(which, tables) / bin_sums(which, ngrams)
        return {c: value for c, value in zip(counts.tolist(), mean.tolist(), strict=True) if c}

    def state(self) -> dict[str, NDArray[Any]]:
        """All that sweeps change."""
        arrays: dict[str, NDArray[Any]] = {
            "trace": np.array(self.trace).reshape(-1, 1 + 2 * self.index.order)
        }
        for i, seating in enumerate(self.seatings):
            own = {**seating._asdict(), "prob_sum": self.prob_sums[i]}
            arrays |= {f"{name}{i}": array for name, array in own.items()}
        return arrays

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """From the `state` of a chain that had the same arguments, after a sweep or more."""
        self.trace = arrays["trace"].tolist()
        self.hyper = Hyperparameters(*arrays["trace"][-1, 1:].reshape(2, -1))
        for i in range(len(self.seatings)):
            self.seatings[i] = Seating(*(arrays[f"{name}{i}"] for name in Seating._fields))
            self.prob_sums[i] = arrays[f"prob_sum{i}"]


def _first_discount(counts: NgramCounts, order: int, smoothing: str) -> float:
    if smoothing == "hd":
        return 0.0
    count_of_counts = np.bincount(np.minimum(counts.continuation(order), 3), minlength=4)
    return discounts_from_counts(count_of_counts.astype(float), 1)[0][0]
