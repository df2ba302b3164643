"""Transcripts for scoring in any format, told apart by their content."""

import re
from dataclasses import dataclass

from lattune.errors import InputError
from lattune.formats.transcripts import ctm, stm, trn
from lattune.formats.transcripts.kaldi_data import keyed, refuse_segments
from lattune.formats.transcripts.nist_markup import FieldLines
from lattune.io.files import PathLike, read_fields
from lattune.scoring.alignment import Transcripts

_SAMPLED_LINES = 200


@dataclass(frozen=True)
class Side:
    """A reference or a hypothesis, in just one of three shapes."""

    name: str
    utterances: Transcripts | None = None
    turns: dict[str, stm.Turn] | None = None
    tracks: dict[tuple[str, str], list[ctm.Timed]] | None = None


def read_side(path: PathLike, form: str | None, flag: str) -> Side:
    """`form` is text, trn, stm, ctm, or None to detect it; `flag` is how a user sets it."""
    name, every = str(path), list(read_fields(path))
    lines = [line for line in every if not line[1][0].startswith(";;")]
    if form is None:
        refuse_segments((fields[1:] for _, fields in lines), path)
    match form or _detected(lines[:_SAMPLED_LINES], name, flag):
        case "text":
            return Side(name, {key: words for _, key, words in keyed(lines, name)})
        case "trn":
            return Side(name, trn.parse_trn(lines, name))
        case "stm":
            comments = [line for line in every if line[1][0].startswith(";;")]
            return Side(name, turns=stm.parse_stm(lines, comments, name))
        case "ctm":
            return Side(name, tracks=ctm.parse_ctm(lines, name))
    raise InputError(f"{flag}: there is no format `{form}`; choose text, trn, stm or ctm")


def _detected(lines: FieldLines, name: str, flag: str) -> str:
    """Most lines decide, so that a damaged one is reported and does not change the format."""
    rows = [fields for _, fields in lines]
    firsts = {fields[0] for fields in rows}
    distinct = len(firsts) == len(rows)
    share = {
        form: sum(map(fits, rows))
        for form, fits in (("stm", stm.fits), ("ctm", ctm.fits), ("trn", trn.fits))
    }
    # Kaldi text of word numbers has numbers where times would be, but no fractions.
    if distinct and not any("." in field for fields in rows for field in fields[2:5]):
        share["stm"] = share["ctm"] = 0
    best = max(share.values())
    if 2 * best <= len(rows):
        return "text"
    forms = [form for form, fitting in share.items() if fitting == best]
    if forms == ["trn"] and distinct and all(re.fullmatch(r"[^(]*\d.*", f) for f in firsts):
        forms.append("text")
    if len(forms) > 1:
        raise InputError(f"{name}: could be {' or '.join(forms)}; say which with {flag}")
    return forms[0]
