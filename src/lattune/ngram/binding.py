"""Which entries of an index a text or a lattice uses. This does not depend on any parameter.

An *event* is one word looked up from a context. It matched the entry `gram` after backing off,
so its ln p is ln_prob[gram] plus the ln_backoff of every context that it passed on the way.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lattune import _native
from lattune.arrays import Floats, Indices, Ints, Longs
from lattune.ngram.index import ROOT, NgramIndex
from lattune.ngram.model import BackoffModel


@dataclass(frozen=True, eq=False)
class Events:
    index: NgramIndex
    context: Ints
    gram: Ints  # ROOT for a word that the model lacks: only its back-off weights count

    def __len__(self) -> int:
        return len(self.gram)

    def take(self, chosen: Indices) -> "Events":
        return Events(self.index, self.context[chosen], self.gram[chosen])

    def followed_by(self, other: "Events") -> "Events":
        context = np.concatenate((self.context, other.context))
        return Events(self.index, context, np.concatenate((self.gram, other.gram)))

    def distinct(self) -> tuple["Events", Ints]:
        """The distinct events, and which of them each event is."""
        keys = self.context.astype(np.uint64) << np.uint64(32) | self.gram.astype(np.uint64)
        group, first = _native.group_keys(keys)
        return self.take(first), group

    def backoff_steps(self) -> Iterator[tuple[Longs, Ints]]:
        """The events that back off a first, second, ... time, and the contexts that they leave."""
        events = np.flatnonzero(self.gram < self.index.context_count)  # not of the top order
        context, matched = self.context.take(events), self.index.history.take(self.gram[events])
        for _ in range(1, self.index.order):
            going_on = np.flatnonzero(context != matched)
            events, context = events.take(going_on), context.take(going_on)
            matched = matched.take(going_on)
            yield events, context
            context = self.index.backoff.take(context)

    def ln_prob(self, model: BackoffModel) -> Floats:
        ln_prob = model.ln_prob.take(self.gram)
        ln_prob[self.gram == ROOT] = 0
        for events, contexts in self.backoff_steps():
            ln_prob[events] += model.ln_backoff.take(contexts)
        return ln_prob


def bind_tokens(index: NgramIndex, tokens: Ints) -> Events:
    """One event per token of whole sentences, `<s>` included. `NO_WORD` empties the history."""
    longest = np.full(len(tokens), ROOT, np.int32)
    context = longest.copy()
    for order, entries in enumerate(index.entries_ending_at(tokens), 1):
        np.maximum(longest, entries, out=longest)  # longer n-grams have larger numbers
        if order == index.order - 1:
            context[1:] = longest[:-1]
    return Events(index, context, longest)


def token_ln_probs(model: BackoffModel, tokens: Ints) -> tuple[Ints, Floats]:
    """The `gram` and `ln_prob` of `bind_tokens`, without the events."""
    ending = list(model.index.entries_ending_at(tokens))
    return _native.score_entries(ending, model.ln_prob, model.ln_backoff)


def bind_rows(index: NgramIndex, rows: Ints) -> Events:
    """One event per row of word ids: its last word, after the others."""

    def longest_suffix(words: Ints, most: int) -> Ints:
        found = [index.locate(words[:, -n:]) for n in range(1, min(most, words.shape[1]) + 1)]
        return np.max([np.full(len(words), ROOT, np.int32), *found], axis=0)

    context = longest_suffix(rows[:, :-1], index.order - 1)
    return Events(index, context, longest_suffix(rows, index.order))
