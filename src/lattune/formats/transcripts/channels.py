"""Channels: Kaldi's `reco2file_and_channel`, and the several ways of naming one."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from pathlib import Path

from lattune.errors import InputError, some
from lattune.formats.transcripts.kaldi_data import Segment, read_keyed
from lattune.io.files import PathLike

Track = tuple[str, str]  # a file and a channel, which is empty if nothing says


def read_tracks(path: PathLike, segments: Mapping[str, Segment]) -> dict[str, Track]:
    """Each utterance's track: by a reco2file_and_channel beside `path`, or else by `segments`."""
    table, listed = Path(path).parent / "reco2file_and_channel", {}
    for number, recording, fields in read_keyed(table) if table.is_file() else ():
        if len(fields) != 2:
            raise InputError(f"{table}, line {number}: expected `recording file channel`")
        listed[recording] = fields[0], fields[1]
    unlisted = sorted({one.recording for one in segments.values()} - listed.keys())
    if any(one.recording in listed for one in segments.values()) and unlisted:
        raise InputError(f"{table}: lacks {some(unlisted)}; list every recording of {path}")
    return {
        key: listed.get(one.recording, (one.recording, one.channel))
        for key, one in segments.items()
    }


def matched(ours: Collection[Track], theirs: Collection[Track]) -> dict[Track, Track]:
    """Our track for each of theirs that has one. Channels may count from A, from 1 or from 0."""
    files, others = _by_file(ours), _by_file(theirs)
    free = {file.casefold(): file for file in files if file not in others}
    our_first, their_first = (int(all(c != "0" for _, c in side)) for side in (ours, theirs))
    found: dict[Track, Track] = {}
    for other, channels in others.items():
        file = other if other in files else free.pop(other.casefold(), "")
        own = files.get(file, [])
        if {*channels} <= {*own}:
            pairs = {channel: channel for channel in channels}
        elif len(own) == len(channels) == 1 and _kind(own[0]) != _kind(channels[0]):
            pairs = {channels[0]: own[0]}
        else:
            at = {_position(channel, our_first): channel for channel in own}
            pairs = {c: at.pop(p) for c in channels if (p := _position(c, their_first)) in at}
        found |= {(other, channel): (file, mine) for channel, mine in pairs.items()}
    return found


def _by_file(tracks: Collection[Track]) -> dict[str, list[str]]:
    channels = defaultdict(list)
    for file, channel in tracks:
        channels[file].append(channel)
    return dict(channels)


def _kind(channel: str) -> tuple[bool, bool]:
    return bool(channel), channel.isdecimal()


def _position(channel: str, first: int) -> int | str:
    if channel.isdecimal() and len(channel) < 9:
        return int(channel) - first
    folded = channel.casefold()
    return ord(folded) - ord("a") if len(folded) == 1 else folded
