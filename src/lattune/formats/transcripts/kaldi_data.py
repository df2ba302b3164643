"""The keyed text files of a Kaldi data folder: `text`, `segments` and `utt2spk`."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from lattune.errors import InputError
from lattune.formats.detect_transcripts import refuse_segments
from lattune.io.files import PathLike, read_fields, split_fields, write_text


class Segment(NamedTuple):
    recording: str
    begin_s: float
    end_s: float  # -1 for the end of the recording
    channel: str = ""

    def within(self, duration_s: float) -> tuple[float, float]:
        """Its begin and end in a recording of this length."""
        end_s = duration_s if self.end_s < 0 else min(duration_s, self.end_s)
        return min(max(0, self.begin_s), end_s), end_s

    @property
    def channel_index(self) -> int | None:
        """Kaldi counts channels from 0, and NIST from A."""
        if self.channel.isdecimal():
            return int(self.channel)
        return {"A": 0, "B": 1}.get(self.channel.upper())


def read_keyed(path: PathLike) -> Iterator[tuple[int, str, list[str]]]:
    """Each line's number, key and other fields. A key may appear only once."""
    return keyed(read_fields(path), path)


def keyed(
    lines: Iterable[tuple[int, list[str]]], path: PathLike
) -> Iterator[tuple[int, str, list[str]]]:
    seen: dict[str, int] = {}
    for number, fields in lines:
        key = fields[0]
        if seen.setdefault(key, number) != number:
            raise InputError(
                f"{path}, line {number}: the id {key} is already on line {seen[key]}; "
                "each line must start with an id of its own"
            )
        yield number, key, fields[1:]


def read_transcripts(path: PathLike) -> dict[str, list[str]]:
    """Kaldi text, `utterance-id words`, in file order."""
    return {key: words for _, key, words in read_keyed(path)}


def transcripts_of(given: PathLike | Mapping[str, str | Sequence[str]]) -> dict[str, list[str]]:
    """From Kaldi text, or from a mapping of utterance id to a string or a list of words."""
    if not isinstance(given, Mapping):
        transcripts = read_transcripts(given)
        refuse_segments(transcripts.values(), given)
        return transcripts
    return {key: split_fields(w) if isinstance(w, str) else list(w) for key, w in given.items()}


def write_transcripts(
    path: PathLike, transcripts: Mapping[str, Sequence[str]], *, durable: bool = False
) -> None:
    write_text(path, transcript_text(transcripts), durable=durable)


def transcript_text(transcripts: Mapping[str, Sequence[str]]) -> str:
    return "".join(" ".join([key, *words]) + "\n" for key, words in transcripts.items())


def read_segments(path: PathLike) -> dict[str, Segment]:
    segments = {}
    for number, key, fields in read_keyed(path):
        try:
            segment = Segment(fields[0], float(fields[1]), float(fields[2]), *fields[3:4])
            if len(fields) > 4 or not math.isfinite(segment.begin_s + segment.end_s):
                raise ValueError
        except (IndexError, ValueError):
            raise InputError(
                f"{path}, line {number}: expected `utterance recording begin end` with times in "
                f"seconds, found `{' '.join([key, *fields])[:80]}`"
            ) from None
        segments[key] = segment
    return segments


def write_segments(path: PathLike, segments: Mapping[str, Segment]) -> None:
    lines = (" ".join((key, *map(str, one))).rstrip() for key, one in segments.items())
    write_text(path, "".join(f"{line}\n" for line in lines))


def speakers_of(utt2spk: PathLike | Mapping[str, str]) -> Mapping[str, str]:
    return utt2spk if isinstance(utt2spk, Mapping) else read_utt2spk(utt2spk)


def read_utt2spk(path: PathLike) -> dict[str, str]:
    speakers = {}
    for number, key, fields in read_keyed(path):
        if len(fields) != 1:
            raise InputError(
                f"{path}, line {number}: expected `utterance speaker`, "
                f"found {len(fields) + 1} fields"
            )
        speakers[key] = fields[0]
    return speakers
