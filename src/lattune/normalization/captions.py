"""SubRip and WebVTT captions.

Sentences run across cues, and end at a change of speaker. Unpunctuated captions break at a pause of
0.5 s, or at the first cue after 25 words. The repeats of rolling captions are dropped.
"""

import html
import re
from collections.abc import Iterator

from lattune.normalization.passages import TIMING, Passage, is_punctuated

_TIME = re.compile(r"(?:([0-9]+):)?([0-9]+):([0-9]+)(?:[.,]([0-9]+))?")
_VTT_COMMENT = re.compile(r"(?<=\n\n)(?:NOTE|STYLE|REGION)(?=\s).*(?:\n(?!.*-->).+)*")
_VTT_CUE_NAME = re.compile(r"(?<=\n\n)(?!.*-->).+\n(?=.*-->)")
_LAST_NUMBER = re.compile(r"(?:\A|(\n[ \t]*)?\n)[ \t]*([0-9]{1,9})[ \t]*(\n\s*)?\Z")
_WORD_TIME = re.compile(r"<[0-9:.]+>")
_VOICE = re.compile(r"<v[ .][^>]*>")
_TAG = re.compile(r"</?[a-zA-Z][^<>]*>|\{\\[^{}]*\}")
_NOTE = re.compile(r"\[[^\[\]]{0,200}\]|\([A-Z][A-Z\s,'-]{3,}\)|♪[^♪\n]*♪")
_ROUND_NOTE = re.compile(
    r"^\([^()]*\)$|\((?:laugh|applau|music|inaudible|cough|sigh|chuckl|crosstalk)[^()]*\)",
    re.MULTILINE | re.IGNORECASE,
)
_UNSURE = re.compile(r"\[\?|\?\]")  # around words that the captioner was not sure of
_LABEL = re.compile(r"(?:^|(?<=[.?!] ))[ \t]*((?:[^\W\d_][\w.'-]* ){0,3}[\w.'-]+):(?!\S)", re.M)
_TURN = re.compile(r">>+|^[-–] ?(?=[^\W\d])", re.MULTILINE)
_PAUSE_MS = 500
_MOST_WORDS = 25


def turns(text: str) -> str:
    """`text` without stage notes, and with a blank line in place of each speaker's label."""
    text = _NOTE.sub(" ", _UNSURE.sub(" ", text))
    names = [label[1] for label in _LABEL.finditer(text)]
    seen: set[str] = set()
    speakers = {name for name in names if name.isupper() and len(name) > 1}
    for name in names:  # "Ann:" is a label if it recurs; "Remember:" seldom does
        if name in seen and name.istitle():
            speakers.add(name)
        seen.add(name)
    return _LABEL.sub(lambda label: "\n\n" if label[1] in speakers else label[0], text)


def read_captions(text: str) -> Iterator[Passage]:
    """A passage for each speaker's turn. Unpunctuated captions also break at pauses."""
    cues = list(_cues(text))
    punctuated = is_punctuated(" ".join(words for _, words in cues))
    parts, length = [], 0
    for pause_ms, words in cues:
        if not punctuated and (pause_ms >= _PAUSE_MS or length >= _MOST_WORDS):
            parts.append("")
            length = 0
        parts.append(words)
        length += len(words.split())
    joined = _TURN.sub("\n\n", _ROUND_NOTE.sub(" ", "\n".join(parts)))
    return (Passage(" ".join(turn.split())) for turn in turns(joined).split("\n\n"))


def _cues(text: str) -> Iterator[tuple[int, str]]:
    """The pause before each cue that has text, and its lines."""
    import pysubs2

    text = re.sub(r"(?m)[ \t]+$", "", text) if "<c>" not in text else text
    if text.lstrip().startswith("WEBVTT"):
        text = _VTT_CUE_NAME.sub("", _VTT_COMMENT.sub("", text))
    rolling = bool(_WORD_TIME.search(text))  # each cue repeats the last line of the one before
    end, last, voice = 0, "", ""
    for cue in pysubs2.SSAFile.from_string(_subrip(text), format_="srt", keep_html_tags=True):
        lines = []
        for line in _WORD_TIME.sub("", cue.text).split(r"\N"):
            if (named := _VOICE.search(line)) and named[0] != voice:
                voice, line = named[0], f">> {line}"
            line = " ".join(html.unescape(_TAG.sub("", line)).split())
            if line and not (rolling and line == last):
                lines.append(last := line)
        if lines:
            yield cue.start - end, "\n".join(lines)
        end = cue.end if lines or rolling else end


def _subrip(text: str) -> str:
    """With a number after every cue: pysubs2 drops one there, even if it is the cue's last line."""
    before, *bodies = TIMING.split(text)
    first = _LAST_NUMBER.search(before)
    number, cues = int(first[2]) if first else None, []
    for at, (timing, body) in enumerate(zip(TIMING.findall(text), bodies, strict=True), 1):
        if last := _LAST_NUMBER.search(body):
            # A cue's number has two of these three signs; a number in its text has at most one.
            stands_apart, has_next = bool(last[1]), at < len(bodies)
            touches_next = has_next and last[3] == "\n"
            counts_on = number is not None and (
                int(last[2]) == number + 1 or (stands_apart and has_next)
            )
            if stands_apart + touches_next + counts_on >= 2:
                number, body = int(last[2]), body[: last.start()]
        cues.append(f"{_TIME.sub(_subrip_time, ' '.join(_sides(timing)))}{body}\n\n0\n")
    return "".join(cues)


def _sides(timing: str) -> tuple[str, str, str]:
    start, _, rest = timing.partition("-->")
    end = _TIME.search(rest)
    return start.strip(), "-->", end[0] if end else start.strip()


def _subrip_time(time: re.Match[str]) -> str:
    hours, minutes, seconds = (int(part or 0) % 100 for part in time.groups()[:3])
    return f"{hours:02}:{minutes:02}:{seconds:02},{(time[4] or '')[:3]:0<3}"
