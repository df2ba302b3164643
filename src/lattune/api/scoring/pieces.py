"""Giving like ids to sides that have none, or that are cut at different places."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from lattune.api.scoring.layout import Layout
from lattune.errors import InputError, some
from lattune.formats.detect_transcripts import stems_of
from lattune.formats.transcripts.any_format import Side
from lattune.scoring.alignment import Transcripts, words_of
from lattune.scoring.networks import utterance_of

log = logging.getLogger(__name__)


def in_like_pieces(sides: list[Side], layout: Layout) -> tuple[list[Transcripts], set[str]]:
    """The sides' utterances, and the recordings that one has whole, and so all get whole."""
    sides = _files_named(_lines_named(sides), layout)
    texts = list(map(_text, sides))
    if all(text.keys() == texts[0].keys() for text in texts):
        return texts, set()
    places = {key: layout.place(key) for text in texts for key in text}
    cut = [{name for key in text for name in places[key][0] if name != key} for text in texts]
    wholes = set[str]().union(*cut) & places.keys()
    for text, names in zip(texts, cut, strict=True):
        wholes -= names & text.keys()
    for at, text in enumerate(texts if wholes else ()):
        parts = defaultdict(list)
        for key in text:
            parts[next((name for name in places[key][0] if name in wholes), key)].append(key)
        texts[at] = {
            name: _joined(text[key] for key in sorted(keys, key=lambda key: places[key][1]))
            for name, keys in parts.items()
        }
    return texts, wholes


def _text(side: Side) -> Transcripts:
    return side.utterances or {}


def _joined(rows: Iterable[Sequence[Any]]) -> Sequence[Any]:
    return utterance_of([item for row in rows for item in words_of(row)])


def _lines_named(sides: list[Side]) -> list[Side]:
    """Lines pair in order, or else are the parts of one recording."""
    listed = [side for side in sides if side.keys == "lines"]
    if not listed:
        return sides
    named = next((side for side in sides if side.keys == "ids"), None)
    # Blank lines at the end count only as far as another side needs them.
    filled = [max((int(n) for n, words in _text(s).items() if words), default=0) for s in listed]
    keys = list(_text(named)) if named else [str(n + 1) for n in range(max(filled))]
    in_order = all(n <= len(keys) <= len(_text(s)) for n, s in zip(filled, listed, strict=True))
    has_file = any(side.keys == "file" for side in sides)
    if in_order and not has_file:
        if named and len(keys) > 1:
            log.info("%s: its lines are paired with %s in order", listed[0].name, named.name)
        return [
            replace(s, utterances=dict(zip(keys, _text(s).values(), strict=False)), keys="ids")
            if s.keys == "lines"
            else s
            for s in sides
        ]
    if not (has_file or 1 in filled or len(keys) == 1):
        sizes = ", ".join(f"{side.name} has {len(_text(side)):,}" for side in sides)
        raise InputError(
            f"lines with no ids pair in order, but their numbers differ: {sizes}; give each "
            "utterance one line, which is blank if it has no words"
        )
    log.info("%s: its lines are scored in one piece", listed[filled.index(max(filled))].name)
    return [
        Side(s.name, {stems_of(s.name)[0]: _joined(_text(s).values())}, keys="file")
        if s.keys == "lines"
        else s
        for s in sides
    ]


def _files_named(sides: list[Side], layout: Layout) -> list[Side]:
    """A file of one recording gets the name that the recording has on a side with ids."""
    if all(side.keys == "ids" for side in sides):
        return sides
    named = next((side for side in sides if side.keys == "ids" and side.utterances), None)
    ids = list(_text(named) if named else layout.segments or _text(sides[0]))
    recordings = dict.fromkeys(map(layout.recording, ids))
    numbered = {re.sub(r"(?<=.)[-_]\d+$", "", str(key)) for key in ids}
    if named and len(recordings) > 1 and len(numbered) == 1 and not layout.segments:
        stems = (stem for side in sides if side.keys == "file" for stem in stems_of(side.name))
        if not any(stem in ids or stem in recordings for stem in stems):
            (name,) = recordings = dict.fromkeys(numbered)
            log.info("%s: is taken as one recording, %s, in the file's order", named.name, name)
            sides = [Side(s.name, {name: _joined(_text(s).values())}) for s in sides]

    def renamed(side: Side) -> Side:
        known = [stem for stem in stems_of(side.name) if stem in recordings or stem in ids]
        if not known and len(recordings) > 1:
            raise InputError(
                f"{side.name}: is one recording, but {named.name if named else '--segments'} has "
                f"{some(map(str, recordings), 3)}; name the file after one of those, or give "
                "--segments if they are the utterances of one"
            )
        return Side(side.name, {[*known, *recordings][0]: _joined(_text(side).values())})

    return [renamed(side) if side.keys == "file" else side for side in sides]
