"""What every reader gives: prose without mark-up, and headings."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

# The line of a cue's times, in SubRip and WebVTT.
TIMING = re.compile(r"^[ \t]*[0-9:]+:[0-9]+(?:[.,][0-9]+)?[ \t]*-->.*$", re.MULTILINE)
_BULLET = re.compile(r"(?:[-*–]|\(?(?:[0-9]{1,2}|[a-z])[.)])\s+|[•◦▪■●‣►➢\uf000-\uf0ff]\s*")
_STOP = re.compile(r"[.?!。？！।؟](?:\W|$)")
_WORDS_PER_STOP = 80  # sparser than this, a text is taken to be unpunctuated


class Passage(NamedTuple):
    """Text that no sentence runs out of: a paragraph, a list item, a speaker's turn."""

    text: str
    level: int = 0  # of a heading, from 1; 0 for prose
    spoken: bool = True  # False for a heading that only names its document


def is_punctuated(text: str) -> bool:
    return len(_STOP.findall(text)) * _WORDS_PER_STOP >= len(text.split())


def paragraphs(lines: Sequence[str]) -> Iterator[Passage]:
    """Stripped lines, joined up to a blank one, a bullet, or a capital after a short line."""
    widths = sorted(len(line) for line in lines if line)
    short = 0.6 * min(widths[len(widths) * 9 // 10], 100) if widths else 0
    held: list[str] = []
    for line in lines:
        bullet = _BULLET.match(line)
        if bullet and line[0].isalnum() and held and held[-1][-1].isalpha():
            bullet = bullet if len(held[-1]) < short else None  # "... equal to\n5. Then"
        opens = line[:1].isupper() or line[:1].isdigit()
        if held and (not line or bullet or (opens and len(held[-1]) < short)):
            yield Passage(" ".join(held))
            held = []
        if rest := line[bullet.end() if bullet else 0 :]:
            held.append(rest)
    if held:
        yield Passage(" ".join(held))
