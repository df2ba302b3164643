"""What the columns of CTC output stand for, and how they spell the words of an LM."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lattune.arrays import Mask, Singles
from lattune.errors import InputError, some
from lattune.ngram.model import BackoffModel

BLANK = "<blank>"
_SURE = 0.7
_SPECIAL = re.compile(r"<.+>|\[.+\]|#[0-9]+|")
_BYTE = re.compile(r"<0x([0-9A-Fa-f]{2})>")
_DELIMITERS = "|", " ", "<space>", "<SPACE>", "<sp>"
_WORD_MARKS = "▁Ġ "
_SENTENCE_MARKS = '.,?!:;"…“”„«»¿¡。，、？！'


class Piece(NamedTuple):
    """One way to read a column of `Tokens.merged`."""

    column: int
    text: bytes
    begins_word: bool
    spells: bool  # whether it may be part of a word that the LM lacks


def is_special(token: str) -> bool:
    """Such as <pad>, <s> or [UNK]. Any may be the blank, and all count as it."""
    return bool(_SPECIAL.fullmatch(token)) and token not in _DELIMITERS and not _BYTE.match(token)


class Tokens:
    def __init__(self, names: Sequence[str]) -> None:
        """One of the `names` must be special."""
        self.names = list(names)
        self.is_blank: Mask = np.array([is_special(name) for name in names])
        spoken = [name for name in names if not is_special(name)]
        continues = any(name.startswith("##") and name[2:] for name in spoken)  # WordPiece
        self._parts = [_parts(name, continues) for name in spoken]
        self.marks_words = any(begins for begins, _ in self._parts)  # Chinese tokens do not
        self._is_letter = np.zeros(len(names), bool)
        self._is_letter[~self.is_blank] = [bool(text) for _, text in self._parts]

    def merged(self, ln_prob: Singles) -> Singles:
        """Column 0 is the blank, and the other tokens follow."""
        blank = ln_prob[:, self.is_blank].max(1, keepdims=True)
        return np.concatenate((blank, ln_prob[:, ~self.is_blank]), axis=1)

    def is_speech(self, ln_prob: Singles) -> Mask:
        return self._is_letter[ln_prob.argmax(1)]

    def greedy_words(self, ln_prob: Singles) -> list[tuple[str, bool]]:
        """The likeliest tokens as words, each with whether all its frames are clear."""
        merged = self.merged(ln_prob)
        best = merged.argmax(1)
        texts, starts = [b""], [0]
        for frame in np.flatnonzero((best > 0) & (np.diff(best, prepend=0) != 0)).tolist():
            begins, text = self._parts[best[frame] - 1]
            if begins:
                texts.append(b"")
                starts.append(frame)
            texts[-1] += _bytes(text.strip(_SENTENCE_MARKS))
        least = np.minimum.reduceat(np.append(merged.max(1), 0), starts)
        is_sure = ((least > np.log(_SURE)) & self.marks_words).tolist()
        return [(t.decode(errors="replace"), s) for t, s in zip(texts, is_sure, strict=True) if t]

    def pieces(self, model: BackoffModel) -> list[Piece]:
        """In each letter case that the model's words have."""
        vocabulary = model.index.vocabulary
        letters = letters_of(vocabulary.words)
        alphabet = set(letters)
        usual = str.upper if is_upper_case(letters) else str.lower
        pieces = []
        for column, (begins, text) in enumerate(self._parts, 1):
            if not text.strip(_SENTENCE_MARKS) and text not in vocabulary.id_of:
                text = ""
            forms = _forms(text, usual(text), alphabet)
            for at, form in enumerate(forms):
                for starts in (begins,) if self.marks_words else (False, True):
                    pieces.append(Piece(column, _bytes(form), starts, at == 0))
        return pieces

    def check_script(self, words: Sequence[str], name: object) -> None:
        if any(_BYTE.match(text) for _, text in self._parts):
            return  # bytes spell anything
        own = "".join(text for _, text in self._parts)
        alphabet = set(own + own.lower() + own.upper())
        sample = [word for word in words[:: 1 + len(words) // 2000] if not is_special(word)]
        lost = [word for word in sample if not alphabet.issuperset(word)]
        if len(lost) > 0.9 * len(sample):
            raise InputError(
                f"{name}: its tokens ({some([t for _, t in self._parts if t], 8)}) cannot spell "
                f"the sources' words, such as {some(lost[len(lost) // 2 :][:3])}; give sources in "
                "the script of the acoustic model"
            )


def letters_of(words: Sequence[str]) -> str:
    return "".join([word for word in words if word[0] not in "<[#" or not is_special(word)])


def is_upper_case(letters: str) -> bool:
    sample = letters[:: max(1, len(letters) // 5000)]
    return sum(map(str.isupper, sample)) > sum(map(str.islower, sample))


def _parts(name: str, continues: bool) -> tuple[bool, str]:
    """Whether a token begins a word, and its letters."""
    if name in _DELIMITERS or name.isspace() or ((byte := _BYTE.match(name)) and byte[1] < "21"):
        return True, ""
    text = name.removeprefix("##") if continues else name.lstrip(_WORD_MARKS)
    return (text == name) == continues, re.sub(r"[\s▁]", "_", text)


def _forms(text: str, usual: str, alphabet: set[str]) -> Iterator[str]:
    if _BYTE.match(text):
        yield text
        return
    yield usual
    for form in dict.fromkeys((text, text.lower(), text.upper(), text.capitalize())):
        if form != usual and alphabet.issuperset(form):
            yield form


def _bytes(text: str) -> bytes:
    return bytes.fromhex(byte[1]) if (byte := _BYTE.fullmatch(text)) else text.encode()
