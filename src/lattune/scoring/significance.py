"""Tests on paired differences, each A's figure minus B's. Every p is two-sided.

The statistics equal those of SCTK's sc_stats, but not the p-values: it rounds MAPSSWE's Z to two
decimals first, its binomial is wrong above 20 trials, and it shares out tied speakers. Ours drop
ties and are exact, Wilcoxon's up to 300 speakers. Huang and Renals (2010) report one tail.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattune.arrays import Floats, Longs, offsets_of
from lattune.scoring.alignment import Alignment
from lattune.scoring.counts import CORRECT, INSERTION

_EXACT_RANKS = 300  # the exact distribution takes time cubic in their number


@dataclass(frozen=True, kw_only=True)
class SignTest:
    a_better: int
    b_better: int
    p: float  # exact binomial, with ties dropped


@dataclass(frozen=True, kw_only=True)
class SignedRanks:
    z: float  # as sc_stats computes it, but positive when it favours B
    p: float
    speakers: int


def sign_test(differences: Floats | Longs) -> SignTest:
    return binomial_test(int((differences < 0).sum()), int((differences > 0).sum()))


def binomial_test(a_better: int, b_better: int) -> SignTest:
    from scipy.special import betainc

    fewer, more = sorted((a_better, b_better))
    p = 2 * float(betainc(more, fewer + 1, 0.5)) if more > fewer + 1 else 1.0
    return SignTest(a_better=a_better, b_better=b_better, p=p)


def wilcoxon(differences: Floats) -> SignedRanks:
    """Zeros take the lowest ranks, and p is over all signs of the other ranks (Pratt's rule)."""
    n = len(differences)
    _, group, sizes = np.unique(np.abs(differences), return_inverse=True, return_counts=True)
    doubled = (2 * np.cumsum(sizes) - sizes + 1)[group]  # twice a mid-rank is whole
    signed = doubled[differences != 0]
    if not len(signed):
        return SignedRanks(z=0.0, p=1.0, speakers=n)
    balance = int(doubled @ np.sign(differences).astype(np.int64))
    if len(signed) <= _EXACT_RANKS:
        p = 2 * _chance_of_at_most((int(signed.sum()) - abs(balance)) // 2, signed)
    else:
        p = math.erfc(abs(balance) / math.sqrt(2 * np.square(signed, dtype=float).sum()))
    # sc_stats deals zeros to the sides in turn, starting with that of the lower mean WER.
    zeros = n - len(signed)
    balance += zeros % 2 * (zeros + 1) * int(np.sign(differences.sum()))
    z = balance / 4 / math.sqrt(n * (n + 1) * (2 * n + 1) / 24)
    return SignedRanks(z=z, p=min(p, 1.0), speakers=n)


def _chance_of_at_most(limit: int, ranks: Longs) -> float:
    """Of the sum of those ranks for which a fair coin shows heads."""
    chance = np.zeros(limit + 1)
    chance[0] = 1
    for rank in ranks.tolist():
        chance[rank:] += chance[:-rank]
        chance /= 2
    return float(chance.sum())


def holm(p: Sequence[float]) -> list[float]:
    """Adjusted so that all tests together raise a false alarm no more often than one would."""
    order = np.argsort(p)
    adjusted = np.maximum.accumulate(np.asarray(p)[order] * np.arange(len(p), 0, -1))
    return [min(float(value), 1.0) for value in adjusted[np.argsort(order)]]


_BATCHES, _BATCH_SAMPLES = 20, 500


@dataclass(frozen=True, kw_only=True)
class Bootstrap:
    """`low`, `high` and `b_better` are None when there is only one unit to draw."""

    gain: float  # A's WER minus B's, in percentage points
    low: float | None  # the ends of its 95% percentile interval
    high: float | None
    b_better: float | None  # the share of samples in which B's WER is lower
    by: str  # what a unit is: "utterance" or "speaker"
    units: int
    samples: int
    seed: int


def bootstrap(errors: Longs, words: Longs, *, by: str, seed: int) -> Bootstrap:
    """Draw units with replacement, the same for both systems. Arrays are [system, unit]."""
    units = errors.shape[1]
    if np.array_equal(words[0], words[1]):
        errors = errors - errors[1]  # only the difference matters, and so more units are alike
    rows = np.vstack([errors, words]).T
    low = high = b_better = None
    gains = np.empty(0)
    if units > 1:
        # Drawing how often each kind of unit comes up costs little however many units there are.
        kinds, sizes = np.unique(rows, axis=0, return_counts=True)
        rng = np.random.default_rng(seed)
        draws = (rng.multinomial(units, sizes / units, _BATCH_SAMPLES) for _ in range(_BATCHES))
        gains = np.concatenate([_gain(times @ kinds) for times in draws])
        low, high = np.percentile(gains, [2.5, 97.5]).tolist()
        b_better = float((gains > 0).mean())
    return Bootstrap(
        gain=float(_gain(rows.sum(axis=0))),
        low=low,
        high=high,
        b_better=b_better,
        by=by,
        units=units,
        samples=len(gains),
        seed=seed,
    )


def _gain(totals: Longs) -> Floats:
    rates = 100 * totals[..., :2] / np.maximum(totals[..., 2:], 1)
    return rates[..., 0] - rates[..., 1]


class Slots(NamedTuple):
    """An utterance has a slot for each word with the insertions before it, and one for its end.

    Where the systems took different alternatives of the reference, their words do not pair up:
    the whole utterance is one slot, and all its errors count as `inserted`.
    """

    first: Longs  # slot of each utterance
    paired: NDArray[np.bool_]  # for each utterance
    wrong: Longs  # [system, slot]: 1 if the word is substituted or deleted
    inserted: Longs  # [system, slot]


def slots_of(a: Alignment, b: Alignment) -> Slots:
    if a.ids != b.ids:
        raise ValueError("the two alignments are not of the same reference")
    paired = _same_words(a, b)
    first = offsets_of(word_counts(a) * paired + 1)
    size = int(first[-1])
    wrong, inserted = [], []
    for system in (a, b):
        utterance = system.utterance_of_edit
        is_word = (system.edits != INSERTION) & paired[utterance]
        is_error = system.edits != CORRECT
        slot = np.cumsum(is_word) - is_word + utterance
        wrong.append(np.bincount(slot[is_error & is_word], minlength=size))
        inserted.append(np.bincount(slot[is_error & ~is_word], minlength=size))
    return Slots(first[:-1], paired, np.array(wrong), np.array(inserted))


def word_counts(system: Alignment) -> Longs:
    """The number of reference words in each utterance."""
    words: Longs = system.table[:, :INSERTION].sum(axis=1)
    return words


def _same_words(a: Alignment, b: Alignment) -> NDArray[np.bool_]:
    words_a, words_b = word_counts(a), word_counts(b)
    same: NDArray[np.bool_] = words_a == words_b
    id_in_a = {word: i for i, word in enumerate(a.vocabulary)}
    b_to_a = np.array([id_in_a.get(word, -1) for word in b.vocabulary], np.int64)
    differs = a.reference[same.repeat(words_a)] != b_to_a[b.reference[same.repeat(words_b)]]
    same[np.flatnonzero(same).repeat(words_a[same])[differs]] = False
    return same


@dataclass(frozen=True, kw_only=True)
class MatchedPairs:
    z: float  # positive when the second system makes fewer errors
    p: float  # two-sided
    segments: int


def mapsswe(a: Alignment, b: Alignment) -> MatchedPairs:
    """The matched-pair sentence-segment word error test, with the segments of NIST's sc_stats.

    Z = mean(d) / (s / √n), over the differences d in errors of n segments.
    """
    d = segment_differences(a, b)
    n, total = len(d), int(d.sum())
    spread = n * int(d @ d) - total**2  # n (n - 1) s², exactly
    if spread == 0:
        # Z is undefined, and sc_stats prints 0. All n differences have one sign or none, so the
        # exact sign test still says how likely that is.
        return MatchedPairs(z=0.0, p=0.5 ** (n - 1) if total else 1.0, segments=n)
    z = total * math.sqrt((n - 1) / spread)
    return MatchedPairs(z=z, p=math.erfc(abs(z) / math.sqrt(2)), segments=n)


def segment_differences(a: Alignment, b: Alignment) -> Longs:
    """The errors of `a` minus those of `b`, in each segment where either has any.

    Segments end at the edges of utterances, and between two reference words that both systems
    got right with no insertion between them. An utterance whose reference words differ between
    the two alignments is not cut.
    """
    slots = slots_of(a, b)
    errors = slots.wrong + slots.inserted
    either = errors.sum(axis=0)
    opens = either == 0
    opens[1:] &= slots.wrong.sum(axis=0)[:-1] == 0
    opens[slots.first] = True
    starts = np.flatnonzero(opens)
    return np.add.reduceat(errors[0] - errors[1], starts)[np.add.reduceat(either, starts) > 0]
