"""The pool of text to select from, in chunks."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from lattune.arrays import Longs
from lattune.formats.text.corpus import Text, text_bytes

_BLANK_LINE = re.compile(rb"^[ \t\r\f\v]*\n", re.MULTILINE)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2^64 / φ


class Chunk(NamedTuple):
    first: int  # the number of lines before these
    text: bytes  # each line ends in LF

    def ends(self) -> Longs:
        return np.flatnonzero(np.frombuffer(self.text, np.uint8) == ord("\n")) + 1

    def halves(self, lines: Longs) -> Longs:
        """0 or 1 for each of the given lines: a split of the pool that has no period."""
        numbers = (lines + self.first).astype(np.uint64)
        return (numbers * _GOLDEN >> np.uint64(63)).astype(np.int64)


def numbered_lines(texts: Iterable[Text]) -> Iterator[Chunk]:
    """Blank lines are left out, so that they change no random choice."""
    first = 0
    for text in texts:
        for chunk in text_bytes(text):
            ends = Chunk(first, chunk).ends()
            count = len(ends)
            if (np.frombuffer(chunk, np.uint8)[ends - 2 + (ends == 1)] <= ord(" ")).any():
                chunk, blank = _BLANK_LINE.subn(b"", chunk)
                count -= blank
            yield Chunk(first, chunk)
            first += count
