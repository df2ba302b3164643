"""Word error rates and their analysis, from files or mappings."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

from lattune.api.options import ScoringOptions, taking
from lattune.api.scoring.layout import Layout
from lattune.api.scoring.utterances import paired
from lattune.errors import InputError, some
from lattune.formats.transcripts.any_format import read_sides
from lattune.formats.transcripts.kaldi_data import speakers_of
from lattune.io.files import PathLike
from lattune.scoring.alignment import Alignment, ErrorAnalysis, Transcripts
from lattune.scoring.conventions import Conventions
from lattune.scoring.counts import ErrorCounts
from lattune.scoring.mismatches import mismatches

log = logging.getLogger(__name__)


def aligned(
    reference: PathLike | Transcripts,
    systems: Mapping[str, PathLike | Transcripts],
    *,
    ref_format: str | None = None,
    hyp_format: str | None = None,
    utt2spk: PathLike | Mapping[str, str] | None = None,
    segments: PathLike | None = None,
    **conventions: Any,
) -> list[Alignment]:
    """Each system's alignment with the same utterances. A system's key names it in messages."""
    words = Conventions(**conventions)
    ref, *sides = read_sides(reference, systems, ref_format, hyp_format)
    layout = Layout(segments)
    said, as_given, turns, wholes = paired(ref, sides, layout)
    hypotheses = [words.with_ids_of(said, heard) for heard in as_given]
    left_out = None
    if words.present:  # systems are compared on the utterances that all of them have
        left_out = dict.fromkeys(key for key in said if any(key not in h for h in hypotheses))
        if len(left_out) < len(said):
            said = {key: text for key, text in said.items() if key not in left_out}
            hypotheses = [{k: h[k] for k in h if k not in left_out} for h in hypotheses]
    groups: dict[str, Any] = {"missing": tuple(left_out)} if left_out else {}
    if turns:
        groups["speakers"] = tuple(turns[key].speaker for key in said)
        groups["lectures"] = tuple(turns[key].recording for key in said)
    if utt2spk is not None:
        name = "utt2spk" if isinstance(utt2spk, Mapping) else utt2spk
        speaker_of = {**{key: key for key in wholes}, **speakers_of(utt2spk)}
        groups["speakers"] = _looked_up(said, speaker_of, name)
    if segments is not None and not turns:
        lecture_of = {
            name: one.recording
            for key, one in layout.segments.items()
            for name in (key, *layout.place(key)[0])
        }
        groups["lectures"] = _looked_up(said, lecture_of, segments)
    elif not turns and all(key in wholes or layout.place(key)[0] for key in said):
        groups["lectures"] = tuple(map(layout.recording, said))
    alignments = []
    for side, heard in zip(sides, hypotheses, strict=True):
        alignments.append(replace(words.alignment(said, heard, (ref.name, side.name)), **groups))
        report_mismatches(alignments[-1], side.name)
    return alignments


@taking(aligned, Conventions)
def wer(
    ref: PathLike | Transcripts, hyp: PathLike | Transcripts, **scoring: Unpack[ScoringOptions]
) -> ErrorCounts:
    """Count word errors.

    Each side is a transcript file, or a mapping of utterance id to words (a list or a string).
    A reference with no hypothesis counts as deleted, unless `present`; a hypothesis with no
    reference is not scored. Both are listed in the result, and logged.

    The keywords are the flags of `lattune wer`: `align` ("kaldi" or "sclite"), `unit` ("word",
    "char" or "mixed"), `ignore_words`; the switches `present`, `ignore_case`, `drop_tags`,
    `drop_punctuation`, `drop_hyphens`, `spoken_form`, `optional_words` and `fragments`;
    `ref_format`, `hyp_format`, `utt2spk` (a file or a mapping) and `segments`.

    >>> print(lattune.wer({"u1": "the cat sat"}, {"u1": "a cat sat down"}))
    %WER 66.67 [ 2 / 3, 1 ins, 0 del, 1 sub ]
    """
    return analyse_errors(ref, hyp, **scoring).counts


@taking(aligned, Conventions)
def analyse_errors(
    ref: PathLike | Transcripts, hyp: PathLike | Transcripts, **scoring: Unpack[ScoringOptions]
) -> ErrorAnalysis:
    """Score as `wer` does, with tables by speaker and lecture, aligned words and confusions."""
    return ErrorAnalysis(*aligned(ref, {"the hypothesis": hyp}, **scoring))


def _looked_up(said: Transcripts, group_of: Mapping[str, str], name: object) -> tuple[str, ...]:
    if unlisted := [str(key) for key in said if key not in group_of]:
        raise InputError(f"{name}: lacks {some(unlisted)}; list every utterance of the reference")
    return tuple(group_of[key] for key in said)


def report_mismatches(alignment: Alignment, name: str, *, of_lattices: bool = False) -> None:
    for warning in mismatches(alignment, name, of_lattices=of_lattices):
        log.warning("%s", warning)
