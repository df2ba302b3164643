"""Subtitles: cutting an utterance into readable cues, and writing and reading SRT and WebVTT."""

import html
import re
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from lattune.errors import InputError
from lattune.io.files import split_fields

LINE_CHARACTERS = 42
MAX_CUE_MS = 7000

# SRT has no escapes, and players take <...> and {...} for styling, so look-alikes stand in.
_SRT_LOOK_ALIKES = str.maketrans("<>{}", "‹›｛｝")

_CUE_TIMES = re.compile(r"\d+:[\d:.,]+\s*-->\s*\d+:[\d:.,]+(\s.*)?")
_WORD_TIME = re.compile(r"<\d+:[\d:.]+>")
# Other words in angle brackets, such as <unk>, stay.
_STYLE = re.compile(
    r"</?(?:[biucv]|font|span|lang|ruby)(?:[ .][^<>]*)?>|<rt>[^<>]*</rt>|\{\\[^{}]*\}", re.I
)
_VTT_NOTE = re.compile(r"WEBVTT|(NOTE|STYLE|REGION)(\s|$)")
_FROM_LOOK_ALIKES = str.maketrans("‹›｛｝", "<>{}")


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


def parse_subtitles(lines: Sequence[str], name: str) -> list[str]:
    """The words of the cues of SRT or WebVTT, without their styling."""
    lines = [line.strip() for line in lines]
    is_vtt = next(filter(None, lines), "").startswith("WEBVTT")
    rolling = any(map(_WORD_TIME.search, lines))  # each cue repeats a line of the one before
    said, in_cue, in_note = [""], False, False
    for at, line in enumerate(lines):
        opens = not at or not lines[at - 1]
        if _CUE_TIMES.fullmatch(line):
            in_cue, in_note = True, False
        elif not line:
            in_note = False
        elif in_note or (is_vtt and opens and _VTT_NOTE.match(line)):
            in_note = True
        elif _is_cue_name(lines, at, opens and is_vtt):
            continue
        elif not in_cue or re.match(r"\d+:\d[\d:.,]*\s*-+>|\d+:\d\d:\d\d[.,]\d", line):
            raise InputError(
                f"{name}, line {at + 1}: expected a cue's times, such as "
                f"`00:00:01,000 --> 00:00:02,500`, found `{line[:80]}`; correct it"
            )
        else:
            text = _STYLE.sub("", _WORD_TIME.sub("", line)).translate(_FROM_LOOK_ALIKES)
            text = html.unescape(text.replace("&nbsp;", " ")).strip()
            if text and not (rolling and text == said[-1]):
                said.append(text)
    return split_fields(" ".join(said))


def _is_cue_name(lines: Sequence[str], at: int, may_be_text: bool) -> bool:
    """A number is a cue's only words if it follows the times, and else may name the next cue."""
    before, after = lines[at - 1] if at else "", lines[at + 1 : at + 3]
    if after and _CUE_TIMES.fullmatch(after[0]):
        return may_be_text or (lines[at].isdecimal() and not _CUE_TIMES.fullmatch(before))
    # A file that was saved with every line end doubled.
    is_spaced = len(after) == 2 and not (before or after[0]) and _CUE_TIMES.fullmatch(after[1])
    return bool(is_spaced) and lines[at].isdecimal()
