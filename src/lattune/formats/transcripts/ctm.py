"""Reading NIST's ctm transcripts: `file channel begin duration word [confidence]`."""

from collections import defaultdict
from typing import NamedTuple

from lattune.formats.transcripts.nist_markup import Lines, Nesting, is_seconds, malformed, word_of
from lattune.scoring.networks import Item

_MARKS = {"<ALT_BEGIN>": "{", "<ALT>": "/", "<ALT_END>": "}"}


class Timed(NamedTuple):
    begin_s: float
    middle_s: float
    item: Item


def fits(fields: list[str]) -> bool:
    """After the confidence, a line may give a type and a speaker."""
    return (
        5 <= len(fields) <= 8
        and (fields[4].upper() in _MARKS or (is_seconds(fields[2]) and is_seconds(fields[3])))
        and (len(fields) == 5 or is_seconds(fields[5]) or fields[5].upper() in ("NA", "NAN", "*"))
    )


def parse_ctm(lines: Lines, name: str) -> dict[tuple[str, str], list[Timed]]:
    """The words of each file and channel in order of time. Alternatives stay together."""
    tracks: dict[tuple[str, str], list[Timed]] = defaultdict(list)
    nesting, times, opened = Nesting(), list[tuple[float, float]](), ""
    for number, fields in lines:
        place = f"{name}, line {number}"
        if not fits(fields):
            layout = "ctm, `file channel begin duration word [confidence]` with times in seconds"
            raise malformed(place, layout, fields)
        if not nesting.open:
            opened = place
        if mark := _MARKS.get(fields[4].upper()):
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
    return {key: sorted(track, key=lambda word: word[:2]) for key, track in tracks.items()}
