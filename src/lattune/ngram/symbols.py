"""The recogniser's word labels. A model has ids of its own: see `Vocabulary`."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import count

EPSILON = 0
MAX_LABEL = 2**26  # tables indexed by label stay small


@dataclass(frozen=True, eq=False)
class SymbolTable:
    label_of: dict[str, int]
    word_of: dict[int, str]
    name: str = "words.txt"  # for messages

    @cached_property
    def first_gap(self) -> int:
        """The least label above epsilon that has no word."""
        return next(label for label in count(1) if label not in self.word_of)

    @classmethod
    def from_words(cls, words: Iterable[str]) -> "SymbolTable":
        """Number `<eps>` and then `words` from 0."""
        word_of = dict(enumerate(dict.fromkeys(["<eps>", *words])))
        return cls({word: label for label, word in word_of.items()}, word_of)
