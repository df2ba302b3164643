"""The words of a model."""

from bisect import bisect_left
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from lattune import _native
from lattune.arrays import Ints

BOS, EOS = "<s>", "</s>"
BOS_ID, EOS_ID = 0, 1
NO_WORD = -1
UNKNOWN_SPELLINGS = ("<unk>", "<UNK>")


class Vocabulary:
    """`<s>`, `</s>`, then the other words in code-point order.

    As the order is fixed, ids of any two vocabularies map monotonically, and indexes merge
    without sorting.
    """

    def __init__(self, words: Iterable[str]) -> None:
        others = dict.fromkeys(words)  # keeps runs that are sorted already
        others.pop(BOS, None)
        others.pop(EOS, None)
        self.words = (BOS, EOS, *sorted(others))

    def __getstate__(self) -> dict[str, object]:
        return {"words": self.words}  # workers make their own look-up tables

    def __len__(self) -> int:
        return len(self.words)

    @cached_property
    def id_of(self) -> dict[str, int]:
        return dict(zip(self.words, range(len(self.words)), strict=True))

    @property
    def unknown_id(self) -> int:
        """The id of `<unk>` or `<UNK>`; `NO_WORD` in a closed vocabulary."""
        for word in UNKNOWN_SPELLINGS:
            at = bisect_left(self.words, word, EOS_ID + 1)
            if self.words[at : at + 1] == (word,):
                return at
        return NO_WORD

    def ids_of(self, other: "Vocabulary") -> Ints:
        """The id of each of another's words. `<unk>` and `<UNK>` are one word."""
        ids = self.table.find(other.table.lines())
        for spelling in UNKNOWN_SPELLINGS:
            if (own := other.table.find(f"{spelling}\n".encode())[0]) != NO_WORD:
                ids[own] = self.unknown_id
        return ids

    def spelling_unknown(self, spelling: str) -> "Vocabulary":
        """Itself, unless it spells the unknown word another way."""
        others = set(UNKNOWN_SPELLINGS) - {spelling}
        if others.isdisjoint(self.words):
            return self
        return Vocabulary(spelling if word in others else word for word in self.words)

    def ids(self, words: Iterable[str]) -> Ints:
        """The id of each word; `NO_WORD` for those outside."""
        find = self.id_of.get
        return np.array([find(word, NO_WORD) for word in words], np.int32)

    @cached_property
    def table(self) -> _native.WordTable:
        """The same numbering, for kernels."""
        table = _native.WordTable()
        table.add("\n".join([*self.words, ""]).encode())
        return table


def sorted_vocabulary(table: _native.WordTable) -> tuple[Vocabulary, Ints]:
    """The vocabulary of a table's words, and the new id of each old one."""
    vocabulary = Vocabulary(table.sorted_lines().decode().split("\n")[:-1])
    return vocabulary, vocabulary.table.find(table.lines())
