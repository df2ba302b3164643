"""The words of NIST's transcript formats: `{ a / b c / @ }`, `word;tag` and `word*`."""

import re
from collections.abc import Sequence
from typing import Any

from lattune.errors import InputError
from lattune.scoring.networks import Choice, Item, Word, utterance_of

MAX_DEPTH = 50

# The number and fields of each line that is neither blank nor a comment.
FieldLines = Sequence[tuple[int, list[str]]]

_MARKUP = re.compile(r"[{}@;*]")
_TAG = re.compile(r"(?<=[^\\]);.*")


def word_of(field: str) -> str | Word:
    text = _TAG.sub("", field).replace("\\;", ";") if ";" in field else field
    return Word("") if text == "@" else text.removesuffix("*") or text


class Nesting:
    """Builds items from words and the marks that open, divide and close alternatives."""

    def __init__(self) -> None:
        self.items: list[Item] = []
        self.open: list[list[list[Item]]] = []

    def add(self, item: Item) -> None:
        (self.open[-1][-1] if self.open else self.items).append(item)

    def mark(self, mark: str, place: str) -> None:
        if mark == "{":
            if len(self.open) == MAX_DEPTH:
                raise InputError(f"{place}: alternatives nest over {MAX_DEPTH} deep; close some")
            self.open.append([[]])
        elif not self.open:
            raise InputError(f"{place}: no alternatives are open here; open them, or drop the mark")
        elif mark == "/":
            self.open[-1].append([])
        else:
            self.add(Choice(self.open.pop()))

    def finish(self, place: str) -> list[Item]:
        if self.open:
            raise InputError(f"{place}: alternatives are opened but never closed; close them")
        return self.items


def parse_words(fields: list[str], place: str) -> Sequence[Any]:
    if not _MARKUP.search("".join(fields)):
        return fields
    nesting, marks = Nesting(), _marks(fields)
    for at, field in enumerate(fields):
        start = 0
        for found in re.finditer("[{}/]", field):
            # Outside braces, as in and/or, a slash is a letter.
            if (at, found.start()) in marks or (found[0] == "/" and nesting.open):
                if word := field[start : found.start()]:
                    nesting.add(word_of(word))
                nesting.mark(found[0], place)
                start = found.end()
        if field[start:]:
            nesting.add(word_of(field[start:]))
    return utterance_of(nesting.finish(place))


def _marks(fields: list[str]) -> set[tuple[int, int]]:
    """The field and offset of each brace that is no letter, as those of M^{ME} and {bn are.

    It stands alone, or its pair does, or it encloses a slash.
    """
    text = "".join(fields)
    alone = {(at, 0) for at, field in enumerate(fields) if field in ("{", "}")}
    if text.count("{") != text.count("}") and fields.count("{") == fields.count("}") > 0:
        return alone
    marks, opened, divided = set(alone), list[tuple[int, int]](), set()
    for at, field in enumerate(fields):
        for found in re.finditer("[{}/]", field):
            if found[0] == "{":
                opened.append((at, found.start()))
            elif opened and found[0] == "/":
                divided.add(opened[-1])
                if field == "/":
                    marks.add(opened[-1])
            elif opened:
                pair = {opened.pop(), (at, found.start())}
                if pair & alone or pair & divided:
                    marks |= pair
    return marks


def malformed(place: str, layout: str, fields: list[str]) -> InputError:
    return InputError(
        f"{place}: expected {layout}, found `{' '.join(fields)[:80]}`; correct the line, or if "
        "the file has another format, name it with --ref-format or --hyp-format"
    )
