"""Words with times, written as NIST ctm."""

from collections.abc import Iterable
from typing import NamedTuple

from lattune.io.files import PathLike, write_text


class TimedWord(NamedTuple):
    recording: str  # the utterance itself, when times count from its start
    begin_s: float
    end_s: float
    word: str
    confidence: float
    utterance: str


def write_ctm(timed: Iterable[TimedWord], out: PathLike) -> None:
    """`recording 1 begin duration word confidence`, by recording and time, as sclite needs."""
    lines = []
    for word in sorted(timed, key=lambda word: (word.recording, word.begin_s)):
        # Both ends are rounded, not the duration, so that words that touch never overlap.
        begin_s, end_s = round(word.begin_s, 3), round(word.end_s, 3)
        times = f"{begin_s:.3f} {end_s - begin_s:.3f}"
        lines.append(f"{word.recording} 1 {times} {word.word} {word.confidence:.3f}\n")
    write_text(out, "".join(lines))
