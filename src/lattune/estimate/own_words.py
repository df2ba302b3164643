"""A lecture's own n-grams, mixed into a background model.

Each order n has two components k: the whole lecture, and the utterances near the present one.
Neither counts the present utterance, so an error cannot vote for itself. With expected counts c,

    p(w|h) = [p_background(w|h) + Σ_k μ_k(h) c_k(hw) / c_k(h)] / [1 + Σ_k μ_k(h)],
    μ_k(h) = exp(bias_k) · doubt(h)^doubt_n · c_k(h) / (c_k(h) + exp(half_k)).

doubt(h) is the product of the background's back-off weights from h down to the unigrams: the
lecture matters most where the background knows least.

A recogniser repeats its errors, so other utterances partly echo the acoustic evidence that this
one has already. The weights that predict text best therefore count it twice, and decoding scales
every μ down by `TRUST`.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from lattune.arrays import Floats, Indices, Longs, bin_sums
from lattune.estimate.parameters import Parameter
from lattune.ngram.binding import Events
from lattune.ngram.index import ABSENT

ORDER = 3
NEAR_UTTERANCES = 8.0  # a count fades by e over this distance
TRUST = 0.135  # e^-2; on the SICP dev lattices, e^-3 to e^-2 gave the fewest errors
_COMPONENTS = [(n, reach) for n in range(1, ORDER + 1) for reach in ("whole", "near")]
_ORDER_OF = np.array([n - 1 for n, _ in _COMPONENTS])

PARAMETERS = [
    *(Parameter(f"own_{n}gram_{reach}_bias", -2.0, 1.0) for n, reach in _COMPONENTS),
    *(Parameter(f"own_{n}gram_{reach}_half", 1.0, 1.0, tuned=n > 1) for n, reach in _COMPONENTS),
    *(Parameter(f"own_{n}gram_doubt", 0.5, 0.3, -2, 2) for n in range(1, ORDER + 1)),
]


class Support(NamedTuple):
    """Components × events."""

    ngram: Floats  # c_k(hw)
    total: Floats  # c_k(h)

    def take(self, events: Indices) -> "Support":
        return Support(self.ngram.take(events, 1), self.total.take(events, 1))


class _Tally:
    """Counts by (entry, utterance), summed on request over all other utterances."""

    def __init__(self, entry: Longs, utterance: Indices, count: Floats, utterances: int) -> None:
        # On one time line, entries lie so far apart that nothing carries over between them.
        self.stride = utterances + int(40 * NEAR_UTTERANCES)
        self.time, which = np.unique(entry * self.stride + utterance, return_inverse=True)
        self.count = bin_sums(which, count)
        self.whole = bin_sums(entry, count)
        ln_count, fade = np.log(self.count), self.time / NEAR_UTTERANCES
        # ln Σ count · exp(±time / NEAR) over the pairs before each one, and from each one on.
        self.before = np.append(-np.inf, np.logaddexp.accumulate(ln_count + fade))
        self.after = np.append(np.logaddexp.accumulate((ln_count - fade)[::-1])[::-1], -np.inf)

    def others(self, entry: Longs, utterance: Indices | None) -> Iterator[Floats]:
        """The counts of the whole lecture, then of nearby utterances."""
        whole = np.append(self.whole, 0)[np.minimum(entry, len(self.whole))]
        near = np.zeros(len(entry))
        if utterance is None:  # from nowhere in particular: the mean over all positions
            utterances = self.stride - int(40 * NEAR_UTTERANCES)
            near = whole * min(1, 2 * NEAR_UTTERANCES / utterances)
        elif len(seen := np.flatnonzero(whole)):
            time = entry[seen] * self.stride + utterance[seen]
            left = np.searchsorted(self.time, time)
            at = np.minimum(left, len(self.time) - 1)
            has_own = self.time[at] == time
            whole[seen] = np.maximum(whole[seen] - has_own * self.count[at], 0)
            fade = time / NEAR_UTTERANCES
            near[seen] = np.exp(self.before[left] - fade) + np.exp(
                self.after[left + has_own] + fade
            )
        yield whole
        yield near


class OwnCounts:
    def __init__(self, events: Events, utterance: Indices, count: Floats, utterances: int) -> None:
        """`events` are on the lecture's own index, and each occurs `count` times, above 0."""
        self.index, self.tallies = events.index, []
        for n in range(1, ORDER + 1):
            gram = self.index.suffixes(events.gram, n)
            listed = gram != ABSENT
            gram, rest = gram[listed], (utterance[listed], count[listed], utterances)
            history = self.index.history[gram].astype(np.int64)
            self.tallies.append((_Tally(gram, *rest), _Tally(history, *rest)))

    def support(self, events: Events, utterance: Indices | None) -> Support:
        """For events in these utterances; with None, from the whole lecture."""
        counts: list[Floats] = []
        totals: list[Floats] = []
        for n, (grams, histories) in enumerate(self.tallies, 1):
            counts += grams.others(self.index.suffixes(events.gram, n), utterance)
            totals += histories.others(self.index.suffixes(events.context, n - 1), utterance)
        return Support(np.array(counts), np.array(totals))


def for_decoding(values: Floats) -> Floats:
    return values + np.log(TRUST) * (np.arange(len(values)) < len(_COMPONENTS))


def mix_in(
    ln_background: Floats, ln_doubt: Floats, support: Support, values: Floats
) -> tuple[Floats, Callable[[Floats], tuple[Floats, Floats]]]:
    """ln p of each event, and the backward pass to `ln_background` and to the values."""
    bias, half, doubt = np.split(values[:, None], [len(_COMPONENTS), 2 * len(_COMPONENTS)])
    softened = support.total + np.exp(half)
    scale = np.exp(doubt * ln_doubt)[_ORDER_OF] * np.exp(bias) / softened
    added, weight = scale * support.ngram, scale * support.total
    background = np.exp(np.maximum(ln_background, -600))
    upper, lower = background + added.sum(0), 1 + weight.sum(0)

    def backward(d_ln_prob: Floats) -> tuple[Floats, Floats]:
        d_ln_scale = d_ln_prob * (added / upper - weight / lower)
        d_half = -(d_ln_scale * np.exp(half) / softened).sum(1)
        d_doubt = bin_sums(_ORDER_OF, (d_ln_scale * ln_doubt).sum(1))
        return d_ln_prob * background / upper, np.concatenate((d_ln_scale.sum(1), d_half, d_doubt))

    return np.log(upper / lower), backward
