"""Recordings: audio files, and the files, commands and archives that a wav.scp lists."""

import os
import shutil
import struct
import subprocess
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from lattune.arrays import Singles
from lattune.errors import InputError
from lattune.formats.transcripts.kaldi_data import keyed
from lattune.io.files import PathLike, read_lines, split_fields
from lattune.io.limits import MAX_RECORD_BYTES, read_up_to
from lattune.io.specifiers import is_command, is_entry, split_offset

_UNKNOWN_SIZES = 0, 0x7FFFF000, 0x7FFFFFFF, 0xFFFFFFFF  # of a WAV that was written to a pipe
_LEAST_HZ, _MOST_HZ = 1000, 768_000


class Recording(NamedTuple):
    target: str  # as a wav.scp has it
    place: str  # for messages


def read_wav_scp(path: PathLike, folders: Sequence[Path] = ()) -> dict[str, Recording]:
    """Relative paths are tried in the working folder, beside the file, then in `folders`."""
    lines = (
        (number, [fields[0], line.partition(fields[0])[2].strip()])
        for number, line in read_lines(path, MAX_RECORD_BYTES)
        if (fields := split_fields(line))
    )
    found, bases = {}, (Path.cwd(), Path(path).absolute().parent, *folders)
    for number, key, (target,) in keyed(lines, path):
        if not target:
            raise InputError(f"{path}, line {number}: expected `recording file`")
        tried = [str(base / target) for base in bases]
        usable = [one for one in tried if os.path.isfile(split_offset(one)[0])]
        whole = next(iter(usable or filter(os.path.islink, tried)), target)
        found[key] = Recording(whole, f"{path}, line {number}: {target}")
    return found


class Sound:
    """An open recording."""

    def __init__(self, file: Any) -> None:
        self._file, self.rate_hz = file, int(file.samplerate)
        self.duration_s: float = file.frames / self.rate_hz

    def samples(self, begin_s: float, end_s: float, rate_hz: int, channel: int | None) -> Singles:
        """Of one channel, counted from 0, or else of their mean."""
        begin, end = (min(self._file.frames, round(s * self.rate_hz)) for s in (begin_s, end_s))
        self._file.seek(begin)
        both = self._file.read(end - begin, "float32", always_2d=True)
        if not np.isfinite(both).all():
            raise InputError(f"has samples that are NaN or infinite after {begin_s:g} s")
        samples = both.mean(1) if channel is None or channel >= both.shape[1] else both[:, channel]
        if rate_hz == self.rate_hz or not len(samples):
            return samples
        if not _LEAST_HZ <= self.rate_hz <= _MOST_HZ:  # the result or the filter would be huge
            raise InputError(f"has a sample rate of {self.rate_hz:,} Hz; correct its header")
        from scipy.signal import resample_poly

        return resample_poly(samples, rate_hz, self.rate_hz)


class Sounds:
    """Opens recordings. The output of the last command is kept, since more of it will be wanted."""

    def __init__(self, *, allow_pipes: bool) -> None:
        self._allow_pipes, self._lock = allow_pipes, threading.Lock()
        self._copied: tuple[str, IO[bytes]] | None = None

    @contextmanager
    def open(self, recording: Recording) -> Iterator[Sound]:
        try:
            # Late: it raises OSError without libsndfile, which then costs only the audio.
            import soundfile  # type: ignore[import-untyped]

            with self._lock, soundfile.SoundFile(self._source(recording.target)) as file:
                yield Sound(file)
        except (InputError, OSError, RuntimeError) as error:
            cause = getattr(error, "error_string", error)
            if "not recognised" in str(cause):
                cause = "is not audio that can be read; convert it to WAV, FLAC, Ogg or MP3"
            raise InputError(f"{recording.place}: {cause}") from None

    def _source(self, target: str) -> str | IO[bytes]:
        path, offset = split_offset(target)
        runs = is_command(target)
        if not (runs or os.path.isfile(path)):
            if is_entry(path):
                raise InputError("is a folder or a dangling link; name an audio file")
            raise InputError("is neither in the working folder nor beside the scp file")
        if runs and not self._allow_pipes:
            raise InputError("is a command; if you trust this file, pass --allow-pipes to run it")
        if not (runs or offset):
            if not os.path.getsize(path):
                raise InputError("is empty")
            with open(path, "rb") as file:
                if _unsized_at(file) is None:
                    return path
        if not self._copied or self._copied[0] != target:
            self._copied = target, _copy(target if runs else None, path, offset)
        self._copied[1].seek(0)
        return self._copied[1]


def _copy(command: str | None, path: str, offset: int) -> IO[bytes]:
    copy = tempfile.TemporaryFile()  # noqa: SIM115
    if command:
        done = subprocess.run(command[:-1], shell=True, stdin=subprocess.DEVNULL, stdout=copy)
        if done.returncode:
            raise InputError(f"the command failed with status {done.returncode}")
    else:
        with open(path, "rb") as file:
            file.seek(offset)
            copy.write(head := file.read(8))
            if offset and len(head) == 8:  # other recordings follow
                copy.writelines(read_up_to(file, struct.unpack("<I", head[4:])[0]))
            else:
                shutil.copyfileobj(file, copy)
    size = copy.seek(0, os.SEEK_END)
    if (at := _unsized_at(copy)) is not None:
        for place in 4, at:
            copy.seek(place)
            copy.write(struct.pack("<I", min(size - place - 4, 0xFFFFFFFF)))
    return copy


def _unsized_at(file: IO[bytes]) -> int | None:
    """Where a WAV has the size of its samples, if it could not know it."""
    file.seek(0)
    at = 12
    if file.read(4) == b"RIFF":
        while file.seek(at) < 1 << 20 and len(head := file.read(8)) == 8:
            size = struct.unpack("<I", head[4:])[0]
            if head[:4] == b"data":
                return at + 4 if size in _UNKNOWN_SIZES else None
            at += 8 + size + size % 2
    return None
