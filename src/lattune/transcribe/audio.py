"""Clips of utterances, cut from the recordings that a wav.scp lists."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from lattune.errors import InputError
from lattune.formats.speech.audio import Sound, Sounds, read_wav_scp
from lattune.formats.transcripts.kaldi_data import Segment

_PLAYABLE_HZ = 8_000, 96_000  # what browsers accept
_LONGEST_S = 600


class Clips:
    def __init__(
        self,
        wav_scp: Path,
        segments: Mapping[str, Segment],
        *,
        folders: Sequence[Path] = (),
        allow_pipes: bool = False,
    ) -> None:
        self._scp, self._segments = wav_scp, segments
        self._recordings = read_wav_scp(wav_scp, folders)
        self._sounds = Sounds(allow_pipes=allow_pipes)

    def wav(self, key: str) -> bytes:
        """16-bit mono. InputError says why an utterance has no audio."""
        segment, known = self._segments.get(key), self._recordings
        if segment is None or (segment.recording not in known and key in known):
            segment = Segment(key, 0, -1)
        if segment.recording not in known:
            raise InputError(f"{self._scp}: has no line for {segment.recording}")
        with self._sounds.open(known[segment.recording]) as sound:
            return _cut(sound, segment)


def _cut(sound: Sound, segment: Segment) -> bytes:
    import soundfile  # type: ignore[import-untyped]

    begin_s, end_s = segment.within(sound.duration_s)
    if end_s <= begin_s:
        raise InputError(f"has no sound from {segment.begin_s:g} s to {segment.end_s:g} s")
    if end_s - begin_s > _LONGEST_S:
        raise InputError(f"the clip would last over {_LONGEST_S} s; give the run --segments")
    rate_hz, clip = int(np.clip(sound.rate_hz, *_PLAYABLE_HZ)), io.BytesIO()
    samples = sound.samples(begin_s, end_s, rate_hz, segment.channel_index)
    soundfile.write(clip, samples.clip(-1, 1), rate_hz, "PCM_16", format="WAV")
    return clip.getvalue()
