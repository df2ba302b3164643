"""Spoken words, as a model of written text would have met them.

A word is in lower case unless a capital takes fewer tokens, and an utterance ends with a full stop.
Both were chosen on the dev sets.
"""

import re
from collections.abc import Callable, Sequence

Tokens = tuple[int, ...]
_TAG = re.compile(r"<.*>|\[.*\]|\+\+.*\+\+|!SIL")


class Speller:
    """A word is in lower case, unless it takes fewer tokens with a capital, as names do."""

    def __init__(self, encode: Callable[[str], list[int]]) -> None:
        self._encode, self._known = encode, dict[str, Tokens]()
        self._lead = len(encode("a"))
        self.end = self._following(".")

    def _following(self, text: str) -> Tokens:
        """Some tokenizers treat the start of a text apart."""
        return tuple(self._encode("a" + text)[self._lead :])

    def word(self, word: str) -> Tokens:
        """None at all for a tag, such as <unk> or [noise]."""
        if word not in self._known:
            self._known[word] = () if _TAG.fullmatch(word) else self._spelled(word)
        return self._known[word]

    def _spelled(self, word: str) -> Tokens:
        word = (word.lower() if word.isupper() else word).replace("_", " ")
        plain, capital = (self._following(" " + x) for x in (word, word[:1].upper() + word[1:]))
        return capital if len(capital) < len(plain) or word.partition("'")[0] == "i" else plain

    def words(self, words: Sequence[str]) -> list[int]:
        return [token for word in words for token in self.word(word)]

    def sentence(self, words: Sequence[str]) -> list[int]:
        tokens = self.words(words)
        return [*tokens, *self.end] if tokens else []
