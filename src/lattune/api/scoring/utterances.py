"""Cutting a reference and its hypotheses, whatever their formats, into the same utterances."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from lattune.errors import InputError
from lattune.formats.transcripts.any_format import Side
from lattune.formats.transcripts.ctm import Timed
from lattune.formats.transcripts.kaldi_data import Segment
from lattune.formats.transcripts.stm import Turn
from lattune.scoring.alignment import Transcripts
from lattune.scoring.networks import utterance_of

Track = tuple[str, str]  # a file and a channel


def paired(
    reference: Side, systems: list[Side], segments: Mapping[str, Segment] | None
) -> tuple[Transcripts, list[Transcripts], Mapping[str, Turn]]:
    """The utterances of the reference and of each system, and their stm segments if any."""
    turns = reference.turns
    if turns is not None and all(system.utterances is None for system in systems):
        heard = [
            _scored(s.turns or {}) if s.tracks is None else _by_time(s.tracks, turns)
            for s in systems
        ]
        return _scored(turns), heard, turns
    said = by_name(reference)
    return said, [_like(said, system, segments) for system in systems], {}


def _like(said: Transcripts, system: Side, segments: Mapping[str, Segment] | None) -> Transcripts:
    tracks = system.tracks
    if not (tracks and segments) or any(recording in said for recording, _ in tracks):
        return by_name(system)
    channel_of = dict(tracks.keys())
    if len(channel_of) < len(tracks):
        raise InputError(
            f"{system.name}: has several channels in one recording, which a segments file cannot "
            "tell apart; give the reference as stm"
        )
    turns = {
        key: Turn(s.recording, channel_of.get(s.recording, ""), "", s.begin_s, s.end_s, ())
        for key, s in sorted(segments.items(), key=lambda item: item[1])
    }
    return _by_time(tracks, turns)


def _scored(turns: Mapping[str, Turn]) -> Transcripts:
    return {key: turn.words for key, turn in turns.items() if turn.words is not None}


def by_name(side: Side) -> Transcripts:
    """A timed file has an utterance for each recording, or `file-channel` if it has several."""
    if side.utterances is not None:
        return side.utterances
    items: dict[Track, list[Any]] = defaultdict(list)
    for track, words in (side.tracks or {}).items():
        items[track] = [word.item for word in words]
    for turn in (side.turns or {}).values():
        if turn.words is None:
            raise InputError(
                f"{side.name}: has stretches that are not to be scored, which needs times on both "
                "sides; score a ctm hypothesis against an stm reference"
            )
        items[turn.recording, turn.channel] += turn.words
    channels = Counter(recording for recording, _ in items)
    return {
        track[0] if channels[track[0]] == 1 else "-".join(track): utterance_of(words)
        for track, words in items.items()
    }


def _by_time(tracks: Mapping[Track, list[Timed]], turns: Mapping[str, Turn]) -> Transcripts:
    """sclite's rule: each segment in turn takes words until one's middle is at or past its end."""
    keys_of = defaultdict(list)
    for key, turn in turns.items():
        keys_of[turn.recording, turn.channel].append(key)
    free = {(f.casefold(), c.casefold()): (f, c) for f, c in keys_of if (f, c) not in tracks}
    heard = {}
    for track, words in tracks.items():
        folded = track[0].casefold(), track[1].casefold()
        keys = keys_of.get(track if track in keys_of else free.pop(folded, track))
        if not keys:
            heard["-".join(track)] = utterance_of([word.item for word in words])
            continue
        taken = 0
        for key in keys:
            # sclite holds a segment's end in single precision.
            first, end_s = taken, float(np.float32(min(turns[key].end_s, 1e30)))
            takes_all = key == keys[-1] or end_s < 0
            while taken < len(words) and (takes_all or words[taken].middle_s < end_s):
                taken += 1
            if turns[key].words is not None:
                heard[key] = utterance_of([word.item for word in words[first:taken]])
    return heard
