"""The n-gram index: flat arrays that counts, features and probabilities are aligned with."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lattune import _native
from lattune.arrays import Indices, Ints, Longs, Mask
from lattune.ngram.vocabulary import BOS_ID, NO_WORD, Vocabulary

ROOT = 0
ABSENT = -1
MAX_ORDER = 32


@dataclass(frozen=True, eq=False)
class NgramIndex:
    """N-grams of all orders in one numbering, sorted by (history, word).

    Entry 0 is the empty n-gram, and entry 1 + w is the unigram of word w. Every prefix and suffix
    of an entry is an entry. The entries below the top order are the *contexts*.
    """

    vocabulary: Vocabulary
    starts: tuple[int, ...]  # order n has the entries from starts[n] up to starts[n + 1]
    word: Ints  # the last word; -1 for the root
    history: Ints  # the entry without the last word; the root's is the root
    backoff: Ints  # the entry without the first word; the root's is the root

    def __len__(self) -> int:
        return self.starts[-1]

    @property
    def order(self) -> int:
        return len(self.starts) - 2

    @property
    def context_count(self) -> int:
        return self.starts[-2]

    def span(self, order: int) -> slice:
        return slice(self.starts[order], self.starts[order + 1])

    @cached_property
    def first_child(self) -> Ints:
        """Context h is the history of the entries from first_child[h] up to first_child[h + 1]."""
        return _native.first_children(self.history, self.context_count)

    @cached_property
    def _sampled_word(self) -> Ints:
        return self.word[::16].copy()

    def prepare(self) -> None:
        """Makes what `find` needs, so that threads do not each make it."""
        _ = self.first_child, self._sampled_word

    def prepare_for_long_text(self) -> None:
        """A small index gets a hash table, which pays once `find` is asked for more than it has."""
        if "_slots" not in vars(self):
            vars(self)["_slots"] = _native.hash_children(self.history, self.word)

    def find(self, contexts: Ints, words: Ints, jobs: int = 1) -> Ints:
        """The entry that extends each context by each word, or `ABSENT`."""
        if len(slots := vars(self).get("_slots", ())):
            return _native.find_hashed(slots, contexts, words)
        return _native.find_children(
            self.first_child, self.word, self._sampled_word, contexts, words, jobs
        )

    def locate(self, rows: Ints) -> Ints:
        """The entry of each row of word ids, or `ABSENT`."""
        entries = rows[:, 0] + 1
        entries[entries == NO_WORD + 1] = ABSENT
        for column in rows.T[1:]:
            entries = self.find(entries, column)
        return entries

    def entries_ending_at(self, tokens: Ints, jobs: int = 1) -> Iterator[Ints]:
        """For each order from 1, the entry that ends at each token of a text, or `ABSENT`."""
        entries = self.locate(tokens[:, None])
        yield entries
        within_sentence = tokens - (tokens == BOS_ID)  # which is NO_WORD
        for _ in range(1, self.order):
            entries = self.find(np.roll(entries, 1), within_sentence, jobs)
            yield entries

    def rows(self, entries: Indices, order: int) -> Ints:
        """The word ids of entries of one order."""
        rows = np.empty((len(entries), order), np.int32)
        for column in reversed(range(order)):
            rows[:, column] = self.word[entries]
            entries = self.history[entries]
        return rows

    def suffixes(self, entries: Indices, length: int) -> Longs:
        """The last `length` words of each entry; `ABSENT` if it has fewer."""
        if length > self.order:
            return np.full(len(entries), ABSENT)
        for longer in range(self.order, length, -1):
            entries = np.where(entries >= self.starts[longer], self.backoff[entries], entries)
        return np.where(entries >= self.starts[length], entries, ABSENT).astype(np.int64)

    def spell(self, entry: int) -> str:
        words = []
        while entry != ROOT:
            words.append(self.vocabulary.words[self.word[entry]])
            entry = self.history[entry]
        return " ".join(reversed(words))

    def with_prefixes_and_suffixes(self, chosen: Mask) -> Mask:
        closed = chosen.copy()
        for order in range(self.order, 0, -1):
            span = self.span(order)
            closed[self.history[span][closed[span]]] = True
            closed[self.backoff[span][closed[span]]] = True
        return closed
