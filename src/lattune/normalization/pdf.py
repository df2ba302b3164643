"""The text layer of a PDF, with its bookmarks as headings.

Dropped are page numbers, lines at the top or bottom of three pages, and a slide that the next one
repeats. A word hyphenated at a line's end is joined, unless it has a hyphen elsewhere too.
"""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import closing

from lattune.errors import InputError, some
from lattune.io.files import PathLike
from lattune.normalization.passages import Passage, paragraphs

log = logging.getLogger(__name__)

_EDGE_LINES = 2  # at the top and at the bottom of a page, where headers and footers are
_PAGE_NUMBER = re.compile(r"\W*(?:page )?(?:[0-9]+|[ivx]+)(?: ?(?:/|of) ?[0-9]+)?\W*", re.I)
# PDFium joins the lines at a hyphen, and leaves U+FFFE or U+0002 in its place.
_LINE_END_HYPHEN = re.compile("[\ufffe\x02]")
_BROKEN_WORD = re.compile(r"\b([^\W\d_]+)[-‐\xad]\n([^\W\d_]+)")


def read_pdf(data: bytes, path: PathLike) -> Iterator[Passage]:
    pages, bookmarks = _content(data, path)
    blank = [str(number) for number, lines in enumerate(pages, 1) if not lines]
    if blank:
        which = "any page" if len(blank) == len(pages) else f"page {some(blank)}"
        log.warning("%s: has no text on %s; if it is a scan, run OCR on it first", path, which)
    words = set(re.findall(r"\w+(?:-\w+)?", " ".join(" ".join(page) for page in pages).lower()))

    def mended(word: re.Match[str]) -> str:
        compound = f"{word[1]}-{word[2]}"
        return compound if compound.lower() in words else word[1] + word[2]

    def prose(lines: list[str]) -> Iterator[Passage]:
        return paragraphs(_BROKEN_WORD.sub(mended, "\n".join(lines)).split("\n"))

    held: list[str] = []
    for index, lines in enumerate(_without_headers(_without_overlays(pages))):
        for heading in bookmarks[index]:
            at = next((i for i, s in enumerate(lines) if _key(s) == _key(heading.text)), None)
            if at is not None:
                held, lines = held + lines[:at], lines[at + 1 :]
            yield from prose(held)
            yield heading._replace(spoken=at is not None)
            held = []
        held += lines
    yield from prose(held)


def _content(data: bytes, path: PathLike) -> tuple[list[list[str]], dict[int, list[Passage]]]:
    """The lines and the bookmarks of each page."""
    import pypdfium2

    pages = []
    bookmarks: dict[int, list[Passage]] = defaultdict(list)
    try:
        with closing(pypdfium2.PdfDocument(data)) as document:
            for page in document:
                with closing(page):
                    lines = _LINE_END_HYPHEN.sub("-\n", page.get_textpage().get_text_range())
                pages.append([line.strip() for line in lines.splitlines() if line.strip()])
            for mark in document.get_toc():
                if (target := mark.get_dest()) and (index := target.get_index()) is not None:
                    bookmarks[index].append(Passage(mark.get_title(), mark.level + 1))
    except pypdfium2.PdfiumError as error:
        raise InputError(f"{path}: {error} Give an undamaged copy without a password") from None
    return pages, bookmarks


def _key(line: str) -> str:
    return "".join(filter(str.isalpha, line.lower()))


def _without_overlays(pages: list[list[str]]) -> list[list[str]]:
    """Empties each page that the next one repeats, as when a slide is shown step by step."""
    keys = [set(map(_key, lines)) for lines in pages] + [set()]
    return [[] if keys[i] <= keys[i + 1] else lines for i, lines in enumerate(pages)]


def _without_headers(pages: list[list[str]]) -> Iterator[list[str]]:
    """Drops page numbers, and lines that stand at the edge of three pages, or of both of two."""
    seen = Counter(
        key for lines in pages for key in {*map(_key, lines[:_EDGE_LINES] + lines[-_EDGE_LINES:])}
    )
    often = 2 if len(pages) == 2 else 3
    for lines in pages:
        for _ in ("top", "bottom"):
            for _ in range(_EDGE_LINES):
                key = _key(lines[0]) if lines else ""
                if lines and (_PAGE_NUMBER.fullmatch(lines[0]) or (key and seen[key] >= often)):
                    lines = lines[1:]
            lines = lines[::-1]
        yield lines
