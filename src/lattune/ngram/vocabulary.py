"""The words of a model."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from lattune import _native
from lattune.arrays import Ints

BOS, EOS = "<s>", "</s>"
BOS_ID, EOS_ID = 0, 1
NO_WORD = -1
UNKNOWN_SPELLINGS = ("<unk>", "<UNK>")
_MARKER_LINES = (b"<s>\n", b"</s>\n")


class Vocabulary:
    """`<s>`, `</s>`, then the other words in code-point order.

    As the order is fixed, ids of any two vocabularies map monotonically, and indexes merge
    without sorting. It is held as `words` or as `lines`, which take a tenth of the memory; the
    other form is made on first use.
    """

    def __init__(self, words: Iterable[str]) -> None:
        others = dict.fromkeys(words)  # keeps runs that are sorted already
        others.pop(BOS, None)
        others.pop(EOS, None)
        self.words = (BOS, EOS, *sorted(others))

    @classmethod
    def of_lines(cls, lines: bytes) -> "Vocabulary":
        """`lines` are those of a vocabulary: in its order, and without repeats."""
        vocabulary = cls.__new__(cls)
        vocabulary.lines = lines
        return vocabulary

    @cached_property
    def words(self) -> tuple[str, ...]:
        return tuple(self.lines.decode(errors="replace").split("\n")[:-1])

    @cached_property
    def lines(self) -> bytes:
        """Each word in UTF-8, then LF."""
        return "\n".join([*self.words, ""]).encode()

    @cached_property
    def _size(self) -> int:
        return len(self.words) if "words" in vars(self) else _native.count_lines(self.lines)

    def __getstate__(self) -> dict[str, object]:
        return {"lines": self.lines}  # workers make their own look-up tables

    def __len__(self) -> int:
        return self._size

    def __contains__(self, word: str) -> bool:
        return word == BOS or f"\n{word}\n".encode() in self.lines

    @cached_property
    def id_of(self) -> dict[str, int]:
        return dict(zip(self.words, range(len(self.words)), strict=True))

    @cached_property
    def unknown_id(self) -> int:
        """The id of `<unk>` or `<UNK>`; `NO_WORD` in a closed vocabulary."""
        for word in UNKNOWN_SPELLINGS:
            if (at := self.lines.find(f"\n{word}\n".encode())) >= 0:
                return self.lines.count(b"\n", 0, at + 1)
        return NO_WORD

    def ids_of(self, other: "Vocabulary") -> Ints:
        """The id of each of another's words. `<unk>` and `<UNK>` are one word."""
        ids = self.table.find(other.lines)
        for spelling in UNKNOWN_SPELLINGS:
            if (own := other.table.find(f"{spelling}\n".encode())[0]) != NO_WORD:
                ids[own] = self.unknown_id
        return ids

    def spelling_unknown(self, spelling: str) -> "Vocabulary":
        """Itself, unless it spells the unknown word another way."""
        others = set(UNKNOWN_SPELLINGS) - {spelling}
        if not any(word in self for word in others):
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
        table.add(self.lines)
        return table


def sorted_vocabulary(table: _native.WordTable) -> tuple[Vocabulary, Ints]:
    """The vocabulary of a table's words, and the new id of each old one."""
    others = b"\n" + table.sorted_lines()
    for marker in _MARKER_LINES:
        others = others.replace(b"\n" + marker, b"\n", 1)
    vocabulary = Vocabulary.of_lines(b"".join((*_MARKER_LINES, others[1:])))
    old_id = table.find(vocabulary.lines)
    held = np.flatnonzero(old_id != NO_WORD)  # the table may lack the markers
    new_id = np.empty(len(held), np.int32)
    new_id[old_id[held]] = held
    return vocabulary, new_id
