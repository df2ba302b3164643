"""NIST's ctm transcripts: `file channel begin duration word [confidence]`."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from lattune.formats.detect_transcripts import CTM_MARKS, fits_ctm
from lattune.formats.transcripts.channels import Track
from lattune.formats.transcripts.nist_markup import FieldLines, Nesting, malformed, word_of
from lattune.io.files import PathLike, write_text
from lattune.scoring.networks import Item


class Timed(NamedTuple):
    begin_s: float
    middle_s: float
    item: Item


def parse_ctm(lines: FieldLines, name: str) -> dict[tuple[str, str], list[Timed]]:
    """The words of each file and channel in order of time. Alternatives stay together."""
    tracks: dict[tuple[str, str], list[Timed]] = defaultdict(list)
    nesting, times, opened = Nesting(), list[tuple[float, float]](), ""
    for number, fields in lines:
        place = f"{name}, line {number}"
        if not fits_ctm(fields):
            layout = "ctm, `file channel begin duration word [confidence]` with times in seconds"
            raise malformed(place, layout, fields)
        if not nesting.open:
            opened = place
        if mark := CTM_MARKS.get(fields[4].upper()):
            nesting.mark(mark, place)
        else:
            nesting.add(word_of(fields[4]))
            times.append((float(fields[2]), float(fields[2]) + float(fields[3]) / 2))
        if nesting.items:
            item, track = nesting.items.pop(), tracks[fields[0], fields[1]]
            if times:
                track.append(Timed(min(times)[0], max(middle for _, middle in times), item))
            times.clear()
    nesting.finish(opened)
    return {key: sorted(track, key=lambda word: word.begin_s) for key, track in tracks.items()}


class TimedWord(NamedTuple):
    recording: str  # the utterance itself, when times count from its start
    begin_s: float
    end_s: float
    word: str
    confidence: float
    utterance: str


def ctm_track(track: Track) -> Track:
    return track[0], track[1] or "1"


def write_ctm(timed: Iterable[TimedWord], out: PathLike) -> None:
    """By recording and time, as sclite needs."""
    write_tracks(timed, out, {})


def write_tracks(timed: Iterable[TimedWord], out: PathLike, tracks: Mapping[str, Track]) -> None:
    """`write_ctm`, with the file and channel of some utterances."""
    placed = [(ctm_track(tracks.get(w.utterance, (w.recording, ""))), w) for w in timed]
    lines = []
    for (file, channel), word in sorted(placed, key=lambda one: (one[0], one[1].begin_s)):
        # Both ends are rounded, not the duration, so that words that touch never overlap.
        begin_s, end_s = round(word.begin_s, 3), round(word.end_s, 3)
        times = f"{begin_s:.3f} {end_s - begin_s:.3f}"
        lines.append(f"{file} {channel} {times} {word.word} {word.confidence:.3f}\n")
    write_text(out, "".join(lines))
