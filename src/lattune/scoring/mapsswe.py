"""The matched-pair sentence-segment word error test, with the segments of NIST's sc_stats."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattune.arrays import Longs, offsets_of
from lattune.scoring.alignment import CORRECT, INSERTION, Alignment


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
    """Z = mean(d) / (s / √n), over the differences d in errors of n segments."""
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
