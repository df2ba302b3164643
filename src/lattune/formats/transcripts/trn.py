"""NIST's trn transcripts: `words (utterance-id)`."""

from collections.abc import Sequence
from typing import Any

from lattune.errors import InputError
from lattune.formats.detect import TRN_ID
from lattune.formats.transcripts.nist_markup import FieldLines, malformed, parse_words


def parse_trn(lines: FieldLines, name: str) -> dict[str, Sequence[Any]]:
    transcripts, line_of = {}, dict[str, int]()
    for number, fields in lines:
        place = f"{name}, line {number}"
        if not (last := TRN_ID.fullmatch(fields[-1])):
            raise malformed(place, "trn, `words (utterance-id)`", fields)
        word, key = last.groups()
        if line_of.setdefault(key, number) != number:
            raise InputError(
                f"{place}: the id {key} is already on line {line_of[key]}; "
                "each line of trn must end with an id of its own"
            )
        transcripts[key] = parse_words(fields[:-1] + [word] * bool(word), place)
    return transcripts
