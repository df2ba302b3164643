"""The recogniser's word labels. A model has ids of its own: see `Vocabulary`."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from threading import Lock

EPSILON = 0
NO_LABEL = -1
# Sphinx's silence and noises, which its LMs do not have.
FILLER = re.compile(r"<sil>|\[(NOISE|SPEECH|BREATH|COUGH|SMACK|UH|UM)\]|\+\+.+\+\+")
MAX_LABEL = 2**26  # tables indexed by label stay small


@dataclass(frozen=True, eq=False)
class SymbolTable:
    label_of: dict[str, int]
    word_of: dict[int, str]
    name: str = "words.txt"  # for messages
    is_derived: bool = False  # from lattices that spell their words; it has those alone

    @cached_property
    def first_gap(self) -> int:
        """The least label above epsilon that has no word."""
        return next(label for label in count(1) if label not in self.word_of)

    def labels(self, words: Iterable[str]) -> list[int]:
        """`NO_LABEL` for a word that the table lacks."""
        return [self.label_of.get(word, NO_LABEL) for word in words]

    @classmethod
    def from_words(cls, words: Iterable[str]) -> "SymbolTable":
        """Number `<eps>` and then `words` from 0."""
        word_of = dict(enumerate(dict.fromkeys(["<eps>", *words])))
        return cls({word: label for label, word in word_of.items()}, word_of)


class WordCollector(SymbolTable):
    """A table that takes in each word that it is asked for. Safe for threads."""

    _lock = Lock()

    def __init__(self) -> None:
        super().__init__({"<eps>": EPSILON}, {EPSILON: "<eps>"})

    def labels(self, words: Iterable[str]) -> list[int]:
        with self._lock:
            return [self.label_of.setdefault(word, len(self.label_of)) for word in words]

    def sorted(self) -> SymbolTable:
        """As in Kaldi, `#0`, `<s>` and `</s>` come last, so that it also serves to compile a G."""
        last = "#0", "<s>", "</s>"
        table = SymbolTable.from_words([*sorted(self.label_of.keys() - last), *last])
        return replace(table, name="the lattices' word list", is_derived=True)
