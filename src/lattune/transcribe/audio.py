"""Clips of utterances, cut from the recordings that a wav.scp lists."""

import io
import subprocess
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from lattune.errors import InputError
from lattune.formats.transcripts.kaldi_data import Segment, keyed
from lattune.io.files import read_lines, split_fields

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
        """Relative paths are tried in the working folder, beside `wav_scp`, then in `folders`."""
        self._scp, self._segments, self._allow_pipes = wav_scp, segments, allow_pipes
        self._folders = Path.cwd(), wav_scp.absolute().parent, *folders
        self._targets = _read_wav_scp(wav_scp)
        self._piped, self._piping = ("", b""), threading.Lock()

    def wav(self, key: str) -> bytes:
        """16-bit mono. InputError says why an utterance has no audio."""
        segment = self._segments.get(key)
        if segment is None or (segment.recording not in self._targets and key in self._targets):
            segment = Segment(key, 0, -1)
        if segment.recording not in self._targets:
            raise InputError(f"{self._scp}: has no line for {segment.recording}")
        number, target = self._targets[segment.recording]
        try:
            return _cut(self._source(target), segment)
        except (InputError, OSError, RuntimeError) as error:
            cause = getattr(error, "error_string", error)
            raise InputError(f"{self._scp}, line {number}: {target}: {cause}") from None

    def _source(self, target: str) -> Path | io.BytesIO:
        if not target.endswith("|"):
            for folder in self._folders:
                if (folder / target).is_file():
                    return folder / target
            raise InputError("is neither in the working folder nor beside the scp file")
        if not self._allow_pipes:
            raise InputError("is a command; if you trust this file, pass --allow-pipes to run it")
        with self._piping:  # the last recording is kept, since its next clip will follow
            if self._piped[0] != target:
                done = subprocess.run(
                    target[:-1], shell=True, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE
                )
                if done.returncode:
                    raise InputError(f"the command failed with status {done.returncode}")
                self._piped = target, done.stdout
            return io.BytesIO(self._piped[1])


def _read_wav_scp(path: Path) -> dict[str, tuple[int, str]]:
    """Each key's line number and the rest of its line, which may hold spaces."""
    lines = (
        (number, [fields[0], line.partition(fields[0])[2].strip()])
        for number, line in read_lines(path)
        if (fields := split_fields(line))
    )
    targets = {key: (number, rest[0]) for number, key, rest in keyed(lines, path)}
    if bare := [number for number, target in targets.values() if not target]:
        raise InputError(f"{path}, line {bare[0]}: expected `recording file`")
    return targets


def _cut(source: Path | io.BytesIO, segment: Segment) -> bytes:
    # Late: it raises OSError without libsndfile, which then costs only the audio.
    import soundfile  # type: ignore[import-untyped]

    with soundfile.SoundFile(source) as sound:
        rate = sound.samplerate
        begin = max(0, round(segment.begin_s * rate))
        end = sound.frames if segment.end_s < 0 else min(sound.frames, round(segment.end_s * rate))
        if end <= begin:
            raise InputError(f"has no sound from {segment.begin_s:g} s to {segment.end_s:g} s")
        if end - begin > _LONGEST_S * rate:
            raise InputError(f"the clip would last over {_LONGEST_S} s; give the run --segments")
        sound.seek(begin)
        samples = sound.read(end - begin, "float32", always_2d=True).mean(axis=1)
    if (playable := int(np.clip(rate, *_PLAYABLE_HZ))) != rate:
        from scipy.signal import resample_poly

        samples = resample_poly(samples, playable, rate)
    clip = io.BytesIO()
    soundfile.write(clip, samples.clip(-1, 1), playable, "PCM_16", format="WAV")
    return clip.getvalue()
