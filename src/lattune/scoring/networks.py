"""Aligning utterances that hold alternatives, optional words or fragments."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from lattune import _native
from lattune.arrays import offsets_of
from lattune.errors import InputError
from lattune.scoring.counts import CORRECT, DELETION, INSERTION, RULES, SKIP_COSTS, SUBSTITUTION

MAX_CELLS = 1 << 32  # at two bits each


@dataclass(frozen=True)
class Word:
    """A word with a licence. With no text, it is the empty alternative."""

    text: str
    optional: bool = False  # is correct when left unpaired
    fragment: bool = False  # `th-` equals any word that starts so, `-ing` any that ends so


@dataclass(frozen=True)
class Choice:
    branches: "Sequence[Sequence[Item]]"


Item = str | Word | Choice


class Marked(list[Any]):
    """The items of an utterance in which some are not plain words."""


def utterance_of(items: list[Any]) -> Sequence[Any]:
    return items if all(isinstance(item, str) for item in items) else Marked(items)


def plain_words(items: Iterable[Item]) -> list[str]:
    """One reading of an utterance: the first of all alternatives."""
    words: list[str] = []
    for item in items:
        if isinstance(item, Choice):
            words += plain_words(item.branches[0])
        elif text := item.text if isinstance(item, Word) else item:
            words.append(text)
    return words


class Branches(NamedTuple):
    """The branches chosen. An optional word that was left unpaired faces an empty string."""

    reference: list[str]
    hypothesis: list[str]
    edits: list[int]


class _Network:
    def __init__(self, items: Iterable[Item]) -> None:
        self.words, self.links = [Word("")], [0, -1]
        self._add(items, 0)

    def _add(self, items: Iterable[Item], state: int) -> int:
        for item in items:
            if isinstance(item, Choice):
                state, *ends = [self._add(b or [Word("")], state) for b in item.branches]
                for end in ends:
                    state = self._state(Word(""), state, end)
            else:
                state = self._state(item if isinstance(item, Word) else Word(item), state, -1)
        return state

    def _state(self, word: Word, before: int, other: int) -> int:
        self.words.append(word)
        self.links += before, other
        return len(self.words) - 1

    def arrays(self, align: str) -> tuple[Any, Any, Any]:
        rule, (optional_cost, empty_cost) = RULES[align], SKIP_COSTS[align]
        skip = [
            optional_cost if w.optional else rule.gap_cost if w.text else empty_cost
            for w in self.words
        ]
        change = [rule.substitution_cost if w.text else math.inf for w in self.words]
        return (
            np.array(self.links, np.int32),
            np.array(skip, np.float32),
            np.array(change, np.float32),
        )


def _equal(reference: Word, hypothesis: Word) -> bool:
    """Of two fragments, the reference's decides."""
    for part, whole in ((reference, hypothesis), (hypothesis, reference)):
        if part.fragment and part.text.startswith("-"):
            return whole.text.endswith(part.text[1:])
        if part.fragment:
            return whole.text.startswith(part.text[:-1])
    return reference.text == hypothesis.text


def _matches(ref: _Network, hyp: _Network) -> tuple[Any, Any, Any]:
    """Each reference state's row in a ragged table of the hypothesis states that it equals."""
    states: dict[Word, list[int]] = defaultdict(list)
    for state, word in enumerate(hyp.words):
        if word.text:
            states[word].append(state)
    fragments = [word for word in states if word.fragment]
    row_of = {word: row for row, word in enumerate(dict.fromkeys(ref.words))}
    rows = []
    for word in row_of:
        near = states if word.fragment else [Word(word.text), Word(word.text, True), *fragments]
        rows.append([s for w in near if w in states and _equal(word, w) for s in states[w]])
    return (
        np.array([row_of[word] for word in ref.words], np.int32),
        offsets_of(np.array([len(row) for row in rows])),
        np.fromiter(chain.from_iterable(rows), np.int32),
    )


def best_path(
    key: str, reference: Iterable[Item], hypothesis: Iterable[Item], align: str
) -> Branches:
    ref, hyp = _Network(reference), _Network(hypothesis)
    if len(ref.words) * len(hyp.words) > MAX_CELLS:
        raise InputError(
            f"the utterance {key} has alternatives, optional words or fragments among over "
            f"{math.isqrt(MAX_CELLS):,} words a side; split it into shorter utterances"
        )
    states = _native.align_networks(
        *ref.arrays(align), *hyp.arrays(align), *_matches(ref, hyp), RULES[align].tie_ranks
    )
    path = Branches([], [], [])
    for i, j in states.reshape(-1, 2)[::-1].tolist():
        r, h = ref.words[i], hyp.words[j]
        if r.text and h.text:
            edit = CORRECT if _equal(r, h) else SUBSTITUTION
        elif r.text or h.text:
            edit = CORRECT if r.optional or h.optional else DELETION if r.text else INSERTION
        else:
            continue
        path.edits.append(edit)
        if edit != INSERTION:
            path.reference.append(r.text)
        if edit != DELETION:
            path.hypothesis.append(h.text)
    return path
