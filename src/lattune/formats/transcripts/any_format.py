"""The transcripts that are scored together, in any formats."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from lattune.errors import InputError
from lattune.formats.detect_transcripts import Candidate, stems_of, transcript_forms
from lattune.formats.transcripts import ctm, stm, trn
from lattune.formats.transcripts.kaldi_data import keyed
from lattune.io.files import PathLike, read_lines, split_fields
from lattune.scoring.alignment import Transcripts

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Side:
    """A reference or a hypothesis, in just one of three shapes."""

    name: str
    utterances: Transcripts | None = None
    turns: dict[str, stm.Turn] | None = None
    tracks: dict[tuple[str, str], list[ctm.Timed]] | None = None
    # What the keys of `utterances` are: ids, line numbers, or the stem of a recording's file.
    keys: Literal["ids", "lines", "file"] = "ids"


def read_sides(
    reference: PathLike | Transcripts,
    systems: Mapping[str, PathLike | Transcripts],
    ref_form: str | None = None,
    hyp_form: str | None = None,
) -> list[Side]:
    """The reference, then each system. A system's key names it if it is not a file."""
    given = [("the reference", reference), *systems.items()]
    sides, lines, files = {}, {}, {}
    for at, (role, source) in enumerate(given):
        if isinstance(source, Mapping):
            sides[at] = Side(role, source)
        else:
            lines[at] = [line for _, line in read_lines(source)]
            stated = (hyp_form, "--hyp-format") if at else (ref_form, "--ref-format")
            files[at] = Candidate(str(source), lines[at], *stated)
    ids = [key for side in sides.values() for key in side.utterances or ()]
    for at, form in zip(files, transcript_forms([*files.values()], ids), strict=True):
        sides[at] = _parsed(lines.pop(at), files[at], form, is_reference=not at)
    return [sides[at] for at in range(len(given))]


def _parsed(lines: list[str], file: Candidate, form: str, *, is_reference: bool) -> Side:
    name = file.name
    if form == "lines":
        return Side(name, {str(n): split_fields(s) for n, s in enumerate(lines, 1)}, keys="lines")
    if form not in ("text", "trn", "stm", "ctm"):
        return _of_another_tool(lines, name, form, is_reference)
    every = [(n, fields) for n, line in enumerate(lines, 1) if (fields := split_fields(line))]
    rows = [row for row in every if not row[1][0].startswith(";;")]
    if form == "trn":
        return Side(name, trn.parse_trn(rows, name))
    if form == "stm":
        comments = [row for row in every if row[1][0].startswith(";;")]
        return Side(name, turns=stm.parse_stm(rows, comments, name))
    if form == "ctm":
        if not rows and not is_reference:
            log.warning("%s: has no words, so every word of the reference counts as deleted", name)
        return Side(name, tracks=ctm.parse_ctm(rows, name))
    try:
        return Side(name, {key: words for _, key, words in keyed(rows, name)})
    except InputError as error:
        raise InputError(f"{error}; if the lines have no ids, give {file.flag} lines") from None


def _of_another_tool(lines: list[str], name: str, form: str, is_reference: bool) -> Side:
    from lattune.formats.transcripts import json_forms, recogs, subtitles

    if form == "recogs":
        return Side(name, recogs.parse_recogs(lines, name, is_reference=is_reference))
    if form == "nemo":
        return Side(name, json_forms.parse_nemo("\n".join(lines), name, is_reference=is_reference))
    if form == "whisper":
        words = json_forms.parse_whisper("\n".join(lines), name)
    else:
        words = subtitles.parse_subtitles(lines, name)
    return Side(name, {stems_of(name)[0]: words}, keys="file")
