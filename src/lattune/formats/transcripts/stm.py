"""NIST's stm transcripts: `file channel speaker begin end [<labels>] words`.

The sixth field is a label if it has a comma, if a `;; LABEL` line declares it, or if every segment
has one. Otherwise it is a word, as <unk> is, which sclite would drop.
"""

import logging
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from lattune.errors import some
from lattune.formats.detect_transcripts import fits_stm
from lattune.formats.transcripts.nist_markup import FieldLines, malformed, parse_words

log = logging.getLogger(__name__)

_BRACKETED = re.compile(r"<.*>")
_KNOWN_WORD = re.compile(r"<(unk|oov|s|sil|eps|hes|\w*noise|laugh\w*|breath|cough|music)>", re.I)


class Turn(NamedTuple):
    recording: str
    channel: str
    speaker: str
    begin_s: float
    end_s: float
    words: Sequence[Any] | None  # None in a stretch that is not scored


def parse_stm(lines: FieldLines, comments: FieldLines, name: str) -> dict[str, Turn]:
    """The segments in order of time, under the ids `file-channel-speaker-begin-end`."""
    labels = _labels(lines, comments, name)
    turns, copies, repeats = {}, Counter[str](), []
    for number, fields in lines:
        place = f"{name}, line {number}"
        if not fits_stm(fields) or float(fields[4]) < float(fields[3]):
            layout = "stm, `file channel speaker begin end words` with begin <= end in seconds"
            raise malformed(place, layout, fields)
        begin_s, end_s = float(fields[3]), float(fields[4])
        key = "-".join([*fields[:3], str(begin_s), str(end_s)])
        copies[key] += 1
        if copies[key] > 1:
            repeats.append(str(number))
            key += f"-{copies[key]}"
        text = fields[6:] if fields[5:] and fields[5] in labels else fields[5:]
        ignored = "IGNORETIMESEGMENTINSCORING" in "".join(text).upper().replace("_", "")
        words = None if ignored else parse_words(text, place)
        turns[key] = Turn(fields[0], fields[1], fields[2], begin_s, end_s, words)
    if repeats:
        log.warning(
            "%s, line %s: repeats the speaker and times of an earlier segment, which takes all "
            "the words of a ctm there, as in sclite; join the two if they are one",
            *(name, some(repeats)),
        )
    return dict(sorted(turns.items(), key=lambda item: (*item[1][:2], item[1].begin_s)))


def _labels(lines: FieldLines, comments: FieldLines, name: str) -> set[str]:
    """The sixth fields that are labels, and not a first word such as <unk>."""
    declared = {"<>"}
    for _, fields in comments:
        if found := re.match(r';+ ?LABEL "([^"]*)"', " ".join(fields)):
            declared.add(f"<{found[1]}>".lower())
    sixth = {fields[5] for _, fields in lines if fields[5:]}
    bracketed = set(filter(_BRACKETED.fullmatch, sixth))
    labels = {field for field in bracketed if "," in field or field.lower() in declared}
    doubtful = {field for field in bracketed - labels if not _KNOWN_WORD.fullmatch(field)}
    if sixth == labels | doubtful:
        return sixth
    if doubtful:
        log.warning(
            '%s: read as words, since not every segment has a label: %s; a line ;; LABEL "name" '
            "declares a label",
            *(name, some(sorted(doubtful))),
        )
    return labels
