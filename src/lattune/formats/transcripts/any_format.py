"""Transcripts for scoring in any format, told apart by their content."""

from dataclasses import dataclass

from lattune.errors import InputError
from lattune.formats.detect import refuse_segments, transcript_kind
from lattune.formats.transcripts import ctm, stm, trn
from lattune.formats.transcripts.kaldi_data import keyed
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
    match form or transcript_kind([fields for _, fields in lines[:_SAMPLED_LINES]], name, flag):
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
