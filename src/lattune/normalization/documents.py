"""Passages gathered into named documents."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from lattune.normalization.passages import Passage
from lattune.normalization.spelling import Speller
from lattune.normalization.spoken import sentences

_SECTION_NUMBER = re.compile(r"^(?:[0-9]{1,2}(?:\.[0-9]+)*[.):]?)\s+(?=[^\sa-z])")


@dataclass
class Document:
    name: str
    title: str
    chapter: str  # the name of the document that the outermost heading above it opens
    section: str  # the same, one level down
    sentences: list[list[str]] = field(default_factory=list)

    @property
    def words(self) -> int:
        return sum(map(len, self.sentences))


def unique_name(wanted: str, taken: set[str]) -> str:
    """A name that fits in a `<DOC>` line and is not yet in `taken`, which gains it."""
    name = base = re.sub(r"[\s<>\"'=]+", "_", wanted.encode(errors="replace").decode()) or "text"
    copy = 1
    while name in taken:
        copy += 1
        name = f"{base}_{copy}"
    taken.add(name)
    return name


def gather(
    passages: Iterable[Passage],
    name: str,
    taken: set[str],
    *,
    at_headings: bool,
    speller: Speller,
    language: str | None,
) -> Iterator[Document]:
    """The documents of one file that have words. A heading over a heading joins the next one."""
    document = Document(name, "", name, name)
    above: list[tuple[int, str]] = []
    number, has_prose = 0, False
    for text, level, spoken in passages:
        if level and at_headings:
            if has_prose:
                yield document
            number += 1
            own = unique_name(f"{name}-{number}", taken)
            above = [*(outer for outer in above if outer[0] < level), (level, own)]
            carried = [] if has_prose else document.sentences
            document = Document(own, text, above[0][1], above[:2][-1][1], carried)
            has_prose = False
        elif level and not document.title:
            document.title = text
        if spoken:
            for sentence in sentences(_SECTION_NUMBER.sub("", text) if level else text, language):
                document.sentences.append(list(speller.spell(sentence)))
                has_prose |= not level
    if document.sentences:
        yield document
