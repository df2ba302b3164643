"""The scores of a pool's lines, kept on disk, and the lines that a cut keeps."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattune.arrays import Floats, Mask, bin_sums
from lattune.data_selection.scores import Chunk, LineScores, numbered_lines
from lattune.errors import InputError
from lattune.io.files import PathLike

_RECORD = np.dtype([("bits", np.float64), ("words", np.int32)])
_BLOCK_LINES = 1 << 18
_DIGIT_BITS = 16
_SIGN = np.uint64(1 << 63)
DOCUMENT_TAG = re.compile(rb"[ \t]*(</?DOC>(?!\S)|<DOC(?!\S)(.*?>(?!\S)|.*))")


class Cut(NamedTuple):
    """Keeps the lines below `bits`, and the first of those at it until they hold `tied_words`."""

    bits: float
    tied_words: float = math.inf


class Kept(NamedTuple):
    pool: int
    text: bytes  # with every document tag of its chunk
    lines: int
    words: int


def _sortable(bits: Floats) -> NDArray[np.uint64]:
    """Integers in the order of the scores."""
    raw = (bits + 0.0).view(np.uint64)  # adding turns -0 into 0
    return np.where(raw >= _SIGN, ~raw, raw | _SIGN)


@dataclass(frozen=True)
class Ranking:
    pools: Sequence[PathLike]
    spill: Path  # one record for each line of the pools
    lines: int  # that have words
    words: int
    unknown_words: int

    @classmethod
    def spilled(
        cls, pools: Sequence[PathLike], scores: Iterable[LineScores], spill: Path
    ) -> "Ranking":
        lines = words = unknown_words = 0
        with spill.open("wb") as stream:
            for part in scores:
                records = np.empty(len(part.bits), _RECORD)
                records["bits"], records["words"] = part.bits, part.words
                stream.write(records.tobytes())
                lines += int(np.count_nonzero(part.words))
                words += int(part.words.sum())
                unknown_words += part.unknown_words
        return cls(pools, spill, lines, words, unknown_words)

    def _blocks(self) -> Iterator[NDArray[Any]]:
        with self.spill.open("rb") as stream:
            while block := stream.read(_BLOCK_LINES * _RECORD.itemsize):
                yield np.frombuffer(block, _RECORD)

    def cut_at(self, fraction: float) -> Cut:
        """The fewest best lines that hold `fraction` of the words.

        Exact: each pass over the scores fixes one more digit of the last score that is kept.
        """
        wanted, prefix = max(1, math.ceil(round(fraction * self.words, 6))), 0
        for shift in range(64 - _DIGIT_BITS, -1, -_DIGIT_BITS):
            histogram = np.zeros(1 << _DIGIT_BITS)
            for block in self._blocks():
                digits = (_sortable(block["bits"]) >> np.uint64(shift)) - np.uint64(prefix >> shift)
                inside = digits < len(histogram)  # lower ones have wrapped around
                words = block["words"][inside]
                histogram += bin_sums(digits[inside].astype(np.int64), words, len(histogram))
            digit = int(np.searchsorted(np.cumsum(histogram), wanted))
            wanted -= int(histogram[:digit].sum())
            prefix |= digit << shift
        key = np.uint64(prefix)
        return Cut(float((key ^ _SIGN if key >= _SIGN else ~key).view(np.float64)), wanted)

    def kept(self, cut: Cut) -> Iterator[Kept]:
        """Reads the pools again, in order."""
        room = cut.tied_words
        with self.spill.open("rb") as stream:
            for number, pool in enumerate(self.pools):
                for chunk in numbered_lines([pool]):
                    records = np.frombuffer(stream.read(chunk.size * _RECORD.itemsize), _RECORD)
                    if len(records) < chunk.size:
                        raise InputError(f"{pool}: a pool grew while it was read; run this again")
                    bits, words = records["bits"], records["words"]
                    tied = np.where(bits == cut.bits, words, 0)
                    chosen = (bits < cut.bits) & (words > 0)
                    chosen |= (tied > 0) & (np.cumsum(tied) - tied < room)
                    room -= int(tied.sum())
                    text = _joined(chunk, chosen)
                    yield Kept(number, text, int(chosen.sum()), int(words[chosen].sum()))
            if stream.read(1):
                raise InputError("a pool shrank while it was read; run this again")


def _joined(chunk: Chunk, chosen: Mask) -> bytes:
    """The chosen lines, and the document tags of the others."""
    lines = np.flatnonzero(chosen)
    text_of = dict(zip(lines.tolist(), chunk.lines(lines), strict=True))
    places = [found.start() for found in re.finditer(b"DOC", chunk.text)]
    lines = np.searchsorted(chunk.offsets, places, "right") - 1
    for line, text in zip(lines.tolist(), chunk.lines(lines), strict=True):
        if tag := DOCUMENT_TAG.match(text):
            text_of.setdefault(line, tag[0] + b"\n")
    return b"".join(text_of[line] for line in sorted(text_of))
