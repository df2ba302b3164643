"""NIST's trn transcripts: `words (utterance-id)`. Sphinx writes `words (id score)`."""

import re
from collections.abc import Sequence
from typing import Any

from lattune.errors import InputError
from lattune.formats.detect_transcripts import trn_parts
from lattune.formats.transcripts.nist_markup import FieldLines, malformed, parse_words

_PRONUNCIATION = re.compile(r"(?<=.)\(\d+\)$")


def parse_trn(lines: FieldLines, name: str) -> dict[str, Sequence[Any]]:
    transcripts, line_of = {}, dict[str, int]()
    for number, fields in lines:
        place = f"{name}, line {number}"
        if not (parts := trn_parts(fields)):
            raise malformed(place, "trn, `words (utterance-id)`", fields)
        words, key, score = parts
        if score or words[:1] == ["<s>"]:  # Sphinx's
            words = [_PRONUNCIATION.sub("", word) for word in words if word != "(null)"]
        if line_of.setdefault(key, number) != number:
            raise InputError(
                f"{place}: the id {key} is already on line {line_of[key]}; "
                "each line of trn must end with an id of its own"
            )
        transcripts[key] = parse_words(words, place)
    return transcripts
