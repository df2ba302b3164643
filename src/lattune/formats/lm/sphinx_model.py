"""The binary trie models of PocketSphinx, such as en-us.lm.bin.

The format has no checksum, so a changed score or word can go unnoticed.
"""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lattune.arrays import Floats, Ints
from lattune.errors import InputError
from lattune.formats.detect import SPHINX_MAGIC
from lattune.formats.lm.listed import Listed, assemble
from lattune.io.files import PathLike
from lattune.ngram.index import MAX_ORDER
from lattune.ngram.model import LN_ZERO, BackoffModel
from lattune.ngram.vocabulary import Vocabulary
from lattune.parallel import blocks, job_count

_LN_BASE = math.log(1.0001)
_CODE_BITS = 16  # of a place in a table of scores
_UNIGRAM = np.dtype([("prob", "<f4"), ("backoff", "<f4"), ("first_child", "<u4")])


@dataclass
class _Reader:
    data: bytearray
    name: PathLike
    at: int = len(SPHINX_MAGIC)

    def damaged(self, cause: str) -> InputError:
        return InputError(
            f"{self.name}: is a truncated or damaged Sphinx model ({cause}); copy it again"
        )

    def take(self, kind: DTypeLike, count: int, what: str) -> NDArray[Any]:
        """A view of the next items."""
        begin = self.at
        self.at += count * np.dtype(kind).itemsize
        if self.at > len(self.data):
            raise self.damaged(f"it ends within its {what}")
        return np.frombuffer(self.data, kind, count, begin)

    def ln(self, scores: NDArray[np.float32]) -> Floats:
        if np.isnan(scores).any():
            raise self.damaged("a score is not a number")
        return (scores.astype(np.float64) * _LN_BASE).clip(LN_ZERO, -LN_ZERO)


@dataclass
class _Packed:
    """An order above the first. An entry is a word, its scores' codes, and its first child."""

    data: NDArray[np.uint8]
    entry_bits: int

    def field(self, offset: int, bits: int, count: int) -> NDArray[np.uint32]:
        """Of the first `count` entries. Every eighth entry starts at the same bit of a byte."""
        values = np.empty(count, np.uint32)
        for first in range(min(8, count)):
            own = values[first::8]
            byte, shift = divmod(first * self.entry_bits + offset, 8)
            wide = np.ndarray(len(own), "<u8", self.data, byte, (self.entry_bits,))
            own[:] = wide >> shift & (1 << bits) - 1
        return values


def parse_sphinx_model(
    unpacked: Iterable[bytes], name: PathLike, jobs: int | None = None
) -> BackoffModel:
    """The model in a file's `read_blocks`."""
    file = _Reader(bytearray(), name)
    for block in unpacked:
        file.data += block
    vocabulary, sections = _sections(file)
    file.data = bytearray()  # frees the bytes before the index is made
    try:
        return assemble(sections, vocabulary, name, job_count(jobs))
    except InputError:  # its advice is for ARPA files
        raise file.damaged("it repeats an n-gram, or has a probability above 1") from None


def _sections(file: _Reader) -> tuple[Vocabulary, list[list[Listed]]]:
    top = int(file.take("u1", 1, "header")[0])
    if not 1 <= top <= MAX_ORDER:
        raise file.damaged(f"its order is {top}")
    counts: list[int] = file.take("<u4", top, "header").tolist()
    file.take("<u4", top > 1, "header")  # unused
    # Probabilities and back-off weights in turn, from the bigrams up; the top has no weights.
    tables = [file.take("<f4", 1 << _CODE_BITS, "tables") for _ in range(2 * top - 3)]
    unigrams = file.take(_UNIGRAM, counts[0] + 1, "1-grams")
    word_bits = counts[0].bit_length()
    packed = []
    for order, count in enumerate(counts[1:], 2):
        bits = word_bits + _CODE_BITS
        bits += _CODE_BITS + counts[order].bit_length() if order < top else 0
        size = ((count + 1) * bits + 7) // 8 + 8
        packed.append(_Packed(file.take("u1", size, f"{order}-grams"), bits))
    vocabulary, ids = _words(file, counts[0])

    rows, first_child = ids[:, None], unigrams["first_child"]
    ln_backoff = file.ln(unigrams["backoff"][:-1])
    sections = [_listed(rows, file.ln(unigrams["prob"][:-1]), ln_backoff)]
    for order, level in enumerate(packed, 2):
        count = int(first_child[-1])  # the header can overstate it
        falls = (first_child[1:] < first_child[:-1]).any()
        if first_child[0] or falls or count > counts[order - 1]:
            raise file.damaged(f"its pointers to {order}-grams are out of order")
        if not count:
            break
        rows = _longer(file, rows, first_child, level.field(0, word_bits, count), ids)
        at, ln_backoff = word_bits, np.empty(0)
        if order < top:
            ln_backoff = file.ln(tables[2 * order - 3])[level.field(at, _CODE_BITS, count)]
            at += _CODE_BITS
            first_child = level.field(at + _CODE_BITS, counts[order].bit_length(), count + 1)
        ln_prob = file.ln(tables[2 * order - 4])[level.field(at, _CODE_BITS, count)]
        sections.append(_listed(rows, ln_prob, ln_backoff))
    return vocabulary, sections


def _words(file: _Reader, count: int) -> tuple[Vocabulary, Ints]:
    """The vocabulary, and the id in it of each of the file's words."""
    size = int(file.take("<u4", 1, "words")[0])
    text = file.take("u1", size, "words").tobytes()
    if file.at < len(file.data):
        raise file.damaged("it goes on after its words")
    if not count or text.count(0) != count or text[-1]:
        raise file.damaged("its words do not match its 1-grams")
    if re.search(rb"\s|^\0|\0\0", text):
        raise file.damaged("a word is empty or holds a space")
    try:
        words = text.decode().split("\0")[:-1]
    except UnicodeDecodeError:
        raise InputError(
            f"{file.name}: is a damaged Sphinx model, or its words are not in UTF-8; "
            "copy it again, or recode the ARPA file that it was built from with `iconv`"
        ) from None
    vocabulary = Vocabulary(words)
    return vocabulary, vocabulary.ids(words)


def _longer(
    file: _Reader,
    parents: Ints,
    first_child: NDArray[np.uint32],
    words: NDArray[np.uint32],
    ids: Ints,
) -> Ints:
    """The rows of the next order: a child puts its word before those of its parent."""
    order = parents.shape[1] + 1
    if words.max() >= len(ids):
        raise file.damaged(f"a {order}-gram has an unknown word")
    rows = np.empty((len(words), order), np.int32)
    rows[:, 0] = ids[words]
    children = np.diff(first_child)
    for column in range(1, order):
        rows[:, column] = parents[:, column - 1].repeat(children)
    return rows


def _listed(rows: Ints, ln_prob: Floats, ln_backoff: Floats) -> list[Listed]:
    return [Listed(rows[own], ln_prob[own], ln_backoff[own]) for own in blocks(slice(0, len(rows)))]
