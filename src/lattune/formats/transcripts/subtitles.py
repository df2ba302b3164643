"""Subtitles: cutting an utterance into readable cues, and writing SRT and WebVTT."""

import html
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from typing import NamedTuple

LINE_CHARACTERS = 42
MAX_CUE_MS = 7000

# SRT has no escapes, and players take <...> and {...} for styling, so look-alikes stand in.
_SRT_LOOK_ALIKES = str.maketrans("<>{}", "‹›｛｝")


class Span(NamedTuple):
    """A word or a cue, in time from the start of its recording."""

    begin_ms: int
    end_ms: int
    text: str


def cues(words: Sequence[Span]) -> list[Span]:
    """The words of one utterance in the fewest cues that fit, about equal in length.

    A cue has at most two lines and `MAX_CUE_MS`. Only a single word may overflow a line.
    """
    fewest = len(_filled(words, MAX_CUE_MS))
    limit_ms = bisect_left(range(MAX_CUE_MS), True, key=lambda t: len(_filled(words, t)) <= fewest)
    made = []
    for group in _filled(words, limit_ms):
        begin_ms = group[0].begin_ms
        end_ms = min(max(group[-1].end_ms, begin_ms + 1), begin_ms + MAX_CUE_MS)
        made.append(Span(begin_ms, end_ms, _wrapped([word.text for word in group])))
    return made


def _filled(words: Sequence[Span], limit_ms: int) -> list[list[Span]]:
    """Each group takes words for as long as they fit two lines and the time."""
    groups: list[list[Span]] = []
    lines = column = 0
    for word in words:
        column += 1 + len(word.text)
        if column > LINE_CHARACTERS:
            lines, column = lines + 1, len(word.text)
        if not groups or lines > 2 or word.end_ms - groups[-1][0].begin_ms > limit_ms:
            groups.append([])
            lines, column = 1, len(word.text)
        groups[-1].append(word)
    return groups


def _wrapped(words: Sequence[str]) -> str:
    """One line if that fits, or else the two that are most nearly equal."""
    if len(words) == 1 or len(" ".join(words)) <= LINE_CHARACTERS:
        return " ".join(words)
    pairs = ((" ".join(words[:at]), " ".join(words[at:])) for at in range(1, len(words)))
    return "\n".join(min(pairs, key=lambda pair: sorted(map(len, pair), reverse=True)))


def srt_text(cues: Iterable[Span]) -> str:
    return "".join(
        f"{number}\n{_times(cue, ',')}\n{cue.text.translate(_SRT_LOOK_ALIKES)}\n\n"
        for number, cue in enumerate(sorted(cues), 1)
    )


def vtt_text(cues: Iterable[Span]) -> str:
    return "WEBVTT\n\n" + "".join(
        f"{_times(cue, '.')}\n{html.escape(cue.text, quote=False)}\n\n" for cue in sorted(cues)
    )


def _times(cue: Span, point: str) -> str:
    return " --> ".join(
        f"{ms // 3_600_000:02}:{ms // 60_000 % 60:02}:{ms // 1000 % 60:02}{point}{ms % 1000:03}"
        for ms in (cue.begin_ms, cue.end_ms)
    )
