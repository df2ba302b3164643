"""Cutting a reference and its hypotheses, whatever their formats, into the same utterances."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lattune.api.scoring.layout import Layout
from lattune.api.scoring.pieces import in_like_pieces
from lattune.errors import InputError
from lattune.formats.transcripts.any_format import Side
from lattune.formats.transcripts.channels import Track, matched
from lattune.formats.transcripts.ctm import Timed
from lattune.formats.transcripts.stm import Turn
from lattune.scoring.alignment import Transcripts
from lattune.scoring.networks import utterance_of

_SAME_TIME_S = 0.05


class Paired(NamedTuple):
    said: Transcripts
    heard: list[Transcripts]  # by each system
    turns: Mapping[str, Turn]  # the stm's segments, if they are the utterances
    wholes: set[str]  # the recordings whose utterances were joined


def paired(reference: Side, systems: list[Side], layout: Layout) -> Paired:
    turns = reference.turns
    if turns is not None and systems and all(system.utterances is None for system in systems):
        heard = [
            _scored(s.turns or {})
            if s.tracks is None
            else _by_time(_of_files(s.tracks, turns, layout), turns)
            for s in systems
        ]
        return Paired(_scored(turns), heard, turns, set())
    said = _by_name(reference, layout)
    sides = [replace(reference, utterances=said)]
    sides += (replace(system, utterances=_like(said, system, layout)) for system in systems)
    (said, *heard), wholes = in_like_pieces(sides, layout)
    return Paired(said, heard, {}, wholes)


def _of_files(
    tracks: Mapping[Track, list[Timed]], turns: Mapping[str, Turn], layout: Layout
) -> Mapping[Track, list[Timed]]:
    """A ctm that names Kaldi's recordings, under the files and channels of the stm."""
    files, keys = {turn.recording for turn in turns.values()}, layout.utterances_in(tracks)
    own = {track: layout.tracks[keys[track][0]] for track in keys if track[0] not in files}
    return {own.get(track, track): words for track, words in tracks.items()}


def _like(said: Transcripts, system: Side, layout: Layout) -> Transcripts:
    tracks = system.tracks
    if tracks == {}:
        return dict.fromkeys(said, ())
    if not (tracks and layout.segments):
        return _by_name(system, layout)
    if any(name in said for name in _names(list(tracks), layout).values()):
        return _by_name(system, layout)
    keys_of = layout.utterances_in(tracks)
    if any((file, "") in layout.tracks.values() for file, _ in tracks.keys() - keys_of.keys()):
        raise InputError(
            f"{system.name}: has several channels in one recording; give the segments their "
            "channels, in a fifth field or a reco2file_and_channel beside them"
        )
    turns = {
        key: Turn(*track, "", layout.segments[key].begin_s, layout.segments[key].end_s, ())
        for track, keys in keys_of.items()
        for key in keys
    }
    return _by_time(tracks, turns)


def _scored(turns: Mapping[str, Turn]) -> Transcripts:
    return {key: turn.words for key, turn in turns.items() if turn.words is not None}


def _names(tracks: list[Track], layout: Layout) -> dict[Track, str]:
    """Each one's recording, or `recording-channel` if that has several."""
    channels = Counter(file for file, _ in tracks)
    names = {track: track[0] if channels[track[0]] == 1 else "-".join(track) for track in tracks}
    return names | {t: layout.place(ks[0])[0][0] for t, ks in layout.utterances_in(tracks).items()}


def _by_name(side: Side, layout: Layout) -> Transcripts:
    """A timed file has an utterance for each track, unless its segments are the layout's."""
    if side.utterances is not None:
        return side.utterances
    if side.tracks is not None:
        names = _names(list(side.tracks), layout)
        return {names[t]: utterance_of([w.item for w in words]) for t, words in side.tracks.items()}
    turns_of = defaultdict(list)
    for turn in (side.turns or {}).values():
        turns_of[turn.recording, turn.channel].append(turn)
    names, keys_of = _names(list(turns_of), layout), layout.utterances_in(turns_of)
    utterances: dict[str, Any] = {}
    for track, turns in turns_of.items():
        keys, scored = keys_of.get(track, []), [turn for turn in turns if turn.words is not None]
        times = np.array([layout.segments[key][1:3] for key in keys]).reshape(-1, 2)
        own = [(turn.begin_s, turn.end_s) for turn in scored]
        if len(keys) == len(own) > 0 and np.abs(times - own).max() <= _SAME_TIME_S:
            utterances |= {key: turn.words for key, turn in zip(keys, scored, strict=True)}
            continue
        middles_s = times.mean(axis=1)
        if any(
            not keys or ((turn.begin_s < middles_s) & (middles_s < turn.end_s)).any()
            for turn in turns
            if turn.words is None
        ):
            raise InputError(
                f"{side.name}: has stretches that are not to be scored, which needs times on both "
                "sides; score a ctm hypothesis against an stm reference"
            )
        utterances[names[track]] = utterance_of([w for turn in scored for w in turn.words or ()])
    return utterances


def _by_time(tracks: Mapping[Track, list[Timed]], turns: Mapping[str, Turn]) -> Transcripts:
    """sclite's rule: each segment in turn takes words until one's middle is at or past its end."""
    if not tracks:
        return dict.fromkeys(_scored(turns), ())
    keys_of = defaultdict(list)
    for key, turn in turns.items():
        keys_of[turn.recording, turn.channel].append(key)
    heard, ours = {}, matched(keys_of, tracks)
    for track, words in tracks.items():
        keys = keys_of[ours[track]] if track in ours else None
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
