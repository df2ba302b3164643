"""Where utterances lie in their recordings."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection

from lattune.formats.transcripts.channels import Track, matched, read_tracks
from lattune.formats.transcripts.kaldi_data import read_segments
from lattune.io.files import PathLike

_TIMED_ID = re.compile(r"(.+)[-_]([0-9]{5,12})[-_]([0-9]{5,12})")


class Layout:
    """By a segments file, or else by ids of the form RECORDING-BEGIN-END."""

    def __init__(self, path: PathLike | None) -> None:
        segments = {} if path is None else read_segments(path)
        self.segments = dict(sorted(segments.items(), key=lambda item: item[1][:3]))
        self.tracks = {} if path is None else read_tracks(path, self.segments)
        channels = {(one.recording, self.tracks[key][1]) for key, one in segments.items()}
        self._channels = Counter(recording for recording, _ in channels)

    def place(self, key: str) -> tuple[tuple[str, ...], float]:
        """The names of what an utterance is part of, its recording last, and its begin there."""
        if one := self.segments.get(key):
            own = f"{one.recording}-{self.tracks[key][1]}"
            return (own,) * (self._channels[one.recording] > 1) + (one.recording,), one.begin_s
        found = _TIMED_ID.fullmatch(str(key))
        if found and len(found[2]) == len(found[3]) and found[2] <= found[3]:
            return (found[1],), int(found[2]) / 100
        return (), 0

    def recording(self, key: str) -> str:
        """`key` itself if nothing says."""
        return (key, *self.place(key)[0])[-1]

    def utterances_in(self, tracks: Collection[Track]) -> dict[Track, list[str]]:
        """Those of each track of an stm or ctm, which may name files or recordings, in order."""
        by_recording = {key: (one.recording, one.channel) for key, one in self.segments.items()}
        found: dict[Track, list[str]] = {}
        for track_of in (by_recording, self.tracks):
            keys = defaultdict(list)
            for key, track in track_of.items():
                keys[track].append(key)
            found |= {theirs: keys[ours] for theirs, ours in matched(keys, tracks).items()}
        return found
