"""Transcripts in JSON: Whisper's output for a recording, and NeMo's manifests."""

import json
import math
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any

from lattune.errors import InputError, some
from lattune.io.files import split_fields

_SPACE = re.compile(r"\s*")
_NOT_TEXT = re.compile("[\0\ud800-\udfff]")
_PARTS = ("segments", "transcription", "chunks")  # Whisper's, whisper.cpp's and transformers'


def _values(text: str, name: str) -> Iterator[tuple[int, Any]]:
    """Each top-level value, with the line that it starts on."""
    decode, at, line, counted = json.JSONDecoder().raw_decode, 0, 1, 0
    while (at := _SPACE.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        line, counted = line + text.count("\n", counted, at), at
        try:
            value, at = decode(text, at)
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"{name}, line {getattr(error, 'lineno', line)}: is not valid JSON "
                f"({getattr(error, 'msg', 'too large or too deep')}); write it again"
            ) from None
        yield line, value


def _words(record: Any, key: str, place: str) -> list[str]:
    text = record.get(key) if isinstance(record, dict) else None
    if not isinstance(text, str):
        raise InputError(f'{place}: has no text under "{key}"; add it, as a string')
    if found := _NOT_TEXT.search(text):
        raise InputError(f'{place}: "{key}" holds {found[0]!a}, which is not text; remove it')
    return split_fields(text)


def parse_whisper(text: str, name: str) -> list[str]:
    """The words of the recording."""
    values = [value for _, value in _values(text, name)]
    whole = values[0] if len(values) == 1 else values
    if isinstance(whole, list) and all(
        isinstance(one, dict) and one.keys() >= {"start", "end", "seek"} for one in whole
    ):
        whole = {"segments": whole} if whole else {}
    if isinstance(whole, dict):
        if isinstance(whole.get("text"), str):
            return _words(whole, "text", name)
        for key in _PARTS:
            if isinstance(parts := whole.get(key), list):
                rows = (_words(one, "text", f"{name}, segment {n}") for n, one in enumerate(parts))
                return [word for row in rows for word in row]
    first = whole[0] if isinstance(whole, list) and whole else whole
    keys = f" with the keys {some(map(ascii, first))}" if first and isinstance(first, dict) else ""
    raise InputError(
        f"{name}: is JSON{keys}, but neither Whisper's output for one recording nor a NeMo "
        "manifest; write it as lines of `utterance-id words`"
    )


def parse_nemo(text: str, name: str, *, is_reference: bool) -> dict[str, list[str]]:
    """A reference is `text`. A hypothesis is `pred_text`, if the manifest has that."""
    records = [
        (f"{name}, line {line}", record)
        for line, value in _values(text, name)
        for record in (value if isinstance(value, list) else [value])
    ]
    for place, record in records:
        _words(record, "audio_filepath", place)
    is_predicted = not is_reference and any("pred_text" in record for _, record in records)
    paths = {record["audio_filepath"] for _, record in records}
    stems = {path: PurePosixPath(path.replace("\\", "/")).stem for path in paths}
    if max(Counter(stems.values()).values(), default=1) > 1:
        stems = {path: path for path in paths}
    cut = {record["audio_filepath"] for _, record in records if record.get("offset")}
    transcripts: dict[str, list[str]] = {}
    for place, record in records:
        path = record["audio_filepath"]
        key = "_".join(stems[path].split()) + (_span(record, place) if path in cut else "")
        if key in transcripts:
            raise InputError(f'{place}: repeats {path}; remove it, or give each an "offset"')
        transcripts[key] = _words(record, "pred_text" if is_predicted else "text", place)
    return transcripts


def _span(record: dict[str, Any], place: str) -> str:
    """-BEGIN-END in hundredths of a second, as in the ids of `recognize`."""
    try:
        begin_s, length_s = (float(record.get(key) or 0) for key in ("offset", "duration"))
    except (TypeError, ValueError, OverflowError):
        begin_s = length_s = math.nan
    if not (0 <= begin_s < 1e9 and 0 <= length_s < 1e9):
        raise InputError(f'{place}: "offset" and "duration" must be seconds; correct them')
    return f"-{100 * begin_s:07.0f}-{100 * (begin_s + length_s):07.0f}"
