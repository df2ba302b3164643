"""The time and the confidence of each decoded word."""

import logging
import math
from collections.abc import Mapping

from lattune.api.lattices.decode import checked_inputs, searched, timed_networks
from lattune.api.lattices.first_pass import USUAL_LMWT, USUAL_PENALTY, FirstPass, OldLm, WordTable
from lattune.errors import InputError, some
from lattune.formats.lattices.recognised_folder import SEGMENTS
from lattune.formats.transcripts.channels import read_tracks
from lattune.formats.transcripts.ctm import TimedWord, write_tracks
from lattune.formats.transcripts.kaldi_data import Segment, read_segments
from lattune.io.files import PathLike
from lattune.io.specifiers import Inputs
from lattune.ngram.symbols import EPSILON

log = logging.getLogger(__name__)

_LENGTH_TOLERANCE = 1.25  # the usual shifts differ by a factor of 4/3 or more


def timed_words(
    lattices: Inputs,
    words: WordTable | None = None,
    *,
    frame_shift_s: float | None = None,
    segments: PathLike | None = None,
    old_lm: OldLm | None = None,
    beam: float | None = None,
    lmwt: float = USUAL_LMWT,
    penalty: float = USUAL_PENALTY,
    mbr: bool = False,
    out: PathLike | None = None,
    jobs: int | None = None,
    allow_pipes: bool = False,
) -> list[TimedWord]:
    """The words that `decode` gives for the same arguments, in that order.

    Times count from the start of the utterance, or of its recording given Kaldi's `segments`.
    They are approximate unless the lattices are word-aligned. SLF needs no `frame_shift_s`, nor
    does a decode folder in Kaldi's layout. `out` gets the words as ctm, with the channels of
    `segments`, or the files and channels of a reco2file_and_channel beside it.
    """
    inputs = {"--words": words, "--old-lm": old_lm, "--segments": segments}
    lattices = checked_inputs(lattices, {"--out": out}, inputs)
    if frame_shift_s is not None and not 0 < frame_shift_s < 1:
        raise InputError(
            f"the frame shift must be in seconds, usually 0.01, or 0.03 for chain models, "
            f"not {frame_shift_s:g}"
        )
    first_pass = FirstPass(lattices, words, old_lm, allow_pipes=allow_pipes, jobs=jobs)
    symbols, scales = first_pass.words, first_pass.scales(lmwt, penalty)
    if frame_shift_s is not None:
        _check_against_folder(frame_shift_s, first_pass)
    if (frame_shift_s := frame_shift_s or first_pass.frame_shift_s) is None:
        raise InputError(
            "these lattices do not say how long a frame is; give --frame-shift, usually 0.01, or "
            "0.03 for chain models"
        )
    if segments is None and first_pass.recognised:
        segments = first_pass.recognised.path / SEGMENTS
    spans = None if segments is None else read_segments(segments)
    tracks = read_tracks(segments, spans) if segments and spans and out is not None else {}
    timed: list[TimedWord] = []
    frames: dict[str, float] = {}
    for batch, paths in searched(first_pass, scales, beam):
        if spans is not None and (missing := [key for key in batch.keys if key not in spans]):
            raise InputError(
                f"{segments}: has no line for {some(missing)} of {batch.origin}; "
                "give the segments file of the data that was decoded"
            )
        networks = timed_networks(batch, paths, scales, mbr=mbr)
        assert networks.begin_frame is not None and networks.end_frame is not None
        begins, ends = networks.begin_frame.tolist(), networks.end_frame.tolist()
        labels, confidences = networks.chosen.tolist(), networks.chosen_posterior.tolist()
        for utterance, key in enumerate(batch.keys):
            if not (bins := range(*networks.first_bin[utterance : utterance + 2])):
                continue
            frames[key] = ends[bins[-1]]
            if len(bins) > 1 and not frames[key]:
                raise InputError(
                    f"{batch.origin}, utterance {key}: has no frames, so its words have no times; "
                    "give lattices that still have their transition ids"
                )
            recording, start_s = (key, 0.0) if spans is None else spans[key][:2]
            for b in bins:
                if labels[b] != EPSILON:
                    begin_s, end_s = (start_s + at[b] * frame_shift_s for at in (begins, ends))
                    word = symbols.word_of[labels[b]]
                    timed.append(TimedWord(recording, begin_s, end_s, word, confidences[b], key))
    if spans is not None:
        _check_shift(frame_shift_s, frames, spans)
    if out is not None:
        write_tracks(timed, out, tracks)
    return timed


def _check_against_folder(given_s: float, first_pass: FirstPass) -> None:
    try:
        own_s = first_pass.frame_shift_s
    except InputError:  # a damaged file, for which the flag is the remedy
        return
    if own_s is not None and not math.isclose(given_s, own_s, rel_tol=0.01):
        log.warning(
            "--frame-shift is %g s, but the lattices or their folder give %g s; "
            "leave the flag out unless that is wrong",
            *(given_s, own_s),
        )


def _check_shift(shift_s: float, frames: Mapping[str, float], spans: Mapping[str, Segment]) -> None:
    known = [
        key for key, count in frames.items() if count and spans[key].end_s > spans[key].begin_s
    ]
    if not known:
        return
    seconds = sum(spans[key].end_s - spans[key].begin_s for key in known)
    implied_s = seconds / sum(frames[key] for key in known)
    if max(implied_s / shift_s, shift_s / implied_s) > _LENGTH_TOLERANCE:
        log.warning(
            "the lengths of the segments imply a frame shift of %.2g s, not %g s, "
            "so the times are probably wrong",
            implied_s,
            shift_s,
        )
