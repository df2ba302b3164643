"""Word error rates and their analysis, from files or mappings."""

import logging
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, Unpack

from lattune.api.options import ScoringOptions, taking
from lattune.api.scoring.utterances import paired, with_ids_of
from lattune.errors import InputError, some
from lattune.formats.transcripts.any_format import Side, read_side
from lattune.formats.transcripts.kaldi_data import read_segments, speakers_of
from lattune.io.files import PathLike
from lattune.scoring.alignment import Alignment, ErrorAnalysis, Transcripts, align_transcripts
from lattune.scoring.conventions import Conventions
from lattune.scoring.counts import ErrorCounts

log = logging.getLogger(__name__)


def aligned(
    reference: PathLike | Transcripts,
    systems: Mapping[str, PathLike | Transcripts],
    *,
    align: str = "kaldi",
    ref_format: str | None = None,
    hyp_format: str | None = None,
    utt2spk: PathLike | Mapping[str, str] | None = None,
    segments: PathLike | None = None,
    **conventions: Any,
) -> list[Alignment]:
    """Each system's alignment with the same utterances. A system's key names it in messages."""
    words = Conventions(**conventions)
    ref = _side(reference, "the reference", ref_format, "--ref-format")
    sides = [_side(system, role, hyp_format, "--hyp-format") for role, system in systems.items()]
    times = None if segments is None else read_segments(segments)
    said, hypotheses, turns = paired(ref, sides, times)
    groups: dict[str, Any] = {}
    if turns:
        groups["speakers"] = tuple(turns[key].speaker for key in said)
        groups["lectures"] = tuple(turns[key].recording for key in said)
    if utt2spk is not None:
        name = "utt2spk" if isinstance(utt2spk, Mapping) else utt2spk
        groups["speakers"] = _looked_up(said, speakers_of(utt2spk), name)
    if times is not None:
        lecture_of = {key: segment.recording for key, segment in times.items()}
        groups["lectures"] = _looked_up(said, lecture_of, segments)
    said, alignments = words.apply(said), []
    for side, hypothesis in zip(sides, hypotheses, strict=True):
        heard = words.apply(with_ids_of(said, hypothesis) if words.ignore_case else hypothesis)
        alignment = align_transcripts(said, heard, align=align, names=(ref.name, side.name))
        report_mismatches(alignment, side.name)
        alignments.append(replace(alignment, **groups))
    return alignments


@taking(aligned, Conventions)
def wer(
    ref: PathLike | Transcripts, hyp: PathLike | Transcripts, **scoring: Unpack[ScoringOptions]
) -> ErrorCounts:
    """Count word errors.

    Each side is a Kaldi text, trn, stm or ctm file, or a mapping of utterance id to words (a list
    or a string). A reference with no hypothesis counts as deleted; a hypothesis with no reference
    is not scored. Both are listed in the result, and logged.

    The keywords are the flags of `lattune wer`: `align` ("kaldi" or "sclite"), `unit` ("word",
    "char" or "mixed"); the switches `ignore_case`, `drop_tags`, `drop_hyphens`, `optional_words`
    and `fragments`; `ref_format`, `hyp_format`, `utt2spk` (a file or a mapping) and `segments`.
    """
    return analyse_errors(ref, hyp, **scoring).counts


@taking(aligned, Conventions)
def analyse_errors(
    ref: PathLike | Transcripts, hyp: PathLike | Transcripts, **scoring: Unpack[ScoringOptions]
) -> ErrorAnalysis:
    """Score as `wer` does, with tables by speaker and lecture, aligned words and confusions."""
    return ErrorAnalysis(*aligned(ref, {"the hypothesis": hyp}, **scoring))


def _side(source: PathLike | Transcripts, role: str, form: str | None, flag: str) -> Side:
    return Side(role, source) if isinstance(source, Mapping) else read_side(source, form, flag)


def _looked_up(said: Transcripts, group_of: Mapping[str, str], name: object) -> tuple[str, ...]:
    if unlisted := [str(key) for key in said if key not in group_of]:
        raise InputError(f"{name}: lacks {some(unlisted)}; list every utterance of the reference")
    return tuple(group_of[key] for key in said)


def report_mismatches(alignment: Alignment, name: str, *, of_lattices: bool = False) -> None:
    """Warn of what changes a WER but is not the recogniser's doing.

    `name` is that of the hypotheses, or of the reference if they are the best paths `of_lattices`.
    """
    fates = (
        (
            "utterances with no lattice, counted as deleted",
            "lattices that it has no line for, which the WER leaves out",
        )
        if of_lattices
        else (
            "references with no hypothesis, counted as deleted",
            "hypotheses with no reference, not scored",
        )
    )
    for ids, fate in zip((alignment.missing, alignment.extra), fates, strict=True):
        if ids:
            log.warning("%s: %s: %d (%s)", name, fate, len(ids), some(map(str, ids)))
    pairs = alignment.substitutions()
    # Some words differ in case alone by right (US, us), so a few such pairs prove nothing.
    for difference, plain, tolerated in (
        ("case", str.casefold, len(pairs) // 20),
        ("Unicode normal form", partial(unicodedata.normalize, "NFC"), 0),
    ):
        alike = [(r, h) for r, h in pairs if plain(str(r)) == plain(str(h))]
        if len(alike) > tolerated:
            log.warning(
                "%s: %d of %d substitutions differ only in %s, such as %s and %s; "
                "convert both sides to the same one if those are not errors",
                *(name, len(alike), len(pairs), difference, *alike[0]),
            )
    if "\xa0" in "".join(map(str, chain(alignment.ids, alignment.extra, alignment.vocabulary))):
        log.warning(
            "%s or %s holds no-break spaces (U+00A0), which do not separate words; "
            "replace them with plain spaces if they should",
            name,
            "words.txt" if of_lattices else "its reference",
        )
