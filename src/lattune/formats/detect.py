"""What a file is, told from its content and its name."""

import logging
import re
from collections.abc import Iterable, Iterator
from itertools import islice

from lattune.errors import InputError
from lattune.io.files import PathLike
from lattune.io.outputs import suffix_of

SNIFFED_CHARACTERS = 1 << 13
TIMING = re.compile(r"^[ \t]*[0-9:]+:[0-9]+(?:[.,][0-9]+)?[ \t]*-->.*$", re.MULTILINE)

_HTML = re.compile(r"\s*(?:<\?xml|<!doctype html|<(?:html|head|body)\b)", re.IGNORECASE)
_TAGS = re.compile(r"</(?:p|div|h[1-6]|li)>", re.IGNORECASE)
_MARKDOWN = re.compile(r"^(?:#{1,6} \S|```)", re.MULTILINE)


def markup_of(head: str, suffix: str) -> str | None:
    """markdown, html, vtt or srt, given a text's first characters and its file's suffix."""
    if suffix in (".md", ".markdown", ".mdx", ".rmd", ".qmd"):
        return "markdown"
    if _HTML.match(head) or suffix in (".html", ".htm", ".xhtml"):
        return "html"
    if head.lstrip().startswith("WEBVTT"):
        return "vtt"
    if TIMING.search(head) or (suffix in (".srt", ".vtt") and head.strip()):
        return "srt"
    if _MARKDOWN.search(head):
        return "markdown"
    return "html" if _TAGS.search(head) else None


log = logging.getLogger(__name__)

_SNIFFED_CHUNKS, _SNIFFED_BYTES = 200, 1 << 20  # so the first 100 files of a folder
_MARKUP = {"markdown": "Markdown", "html": "HTML", "vtt": "WebVTT captions", "srt": "SRT captions"}
_DIGIT, _LETTER = re.compile(r"\d"), re.compile(r"[^\W\d]")
_MANY_LINES = 20


def doubted(chunks: Iterable[bytes], name: object) -> Iterator[bytes]:
    """The same chunks of a text, with a warning if it seems to hold mark-up or utterance ids."""
    chunks, seen, doubt = iter(chunks), 0, None
    for chunk in islice(chunks, _SNIFFED_CHUNKS):
        if doubt := _doubt(chunk[: 4 * SNIFFED_CHARACTERS].decode(errors="ignore"), str(name)):
            log.warning("%s: %s", name, doubt)
        seen += len(chunk)
        yield chunk
        if doubt or seen > _SNIFFED_BYTES:
            break
    yield from chunks


def _doubt(head: str, name: str) -> str | None:
    if kind := markup_of(head[:SNIFFED_CHARACTERS], suffix_of(name)):
        return (
            f"seems to hold {_MARKUP[kind]}, whose mark-up and punctuation count as words; "
            "make plain sentences of it with `lattune normalize`"
        )
    firsts = [fields[0] for line in head.split("\n")[:-1] if (fields := line.split(None, 1))]
    if (
        len(firsts) > 1
        and len(set(firsts)) == len(firsts)
        and all(map(_DIGIT.search, firsts))
        and (len(firsts) >= _MANY_LINES or all(map(_LETTER.search, firsts)))
    ):
        return (
            f"its lines seem to start with ids, such as {firsts[0]}, which count as words; "
            "take them off with `cut -d ' ' -f 2-`"
        )
    return None


def refuse_symbol_table(head: bytes, name: PathLike) -> None:
    """Unlike counts, the numbers of a words.txt all differ, and mostly rise by 1 from `<eps> 0`."""
    rows = [
        fields for line in head[:SNIFFED_CHARACTERS].split(b"\n")[:-1] if (fields := line.split())
    ]
    if not rows or not all(len(row) == 2 and row[1].isdigit() and len(row[1]) < 19 for row in rows):
        return
    labels = [int(label) for _, label in rows]
    numbered = len(rows) >= _MANY_LINES and sorted(labels) == list(range(len(rows)))
    if numbered or ([b"<eps>", b"0"] in rows and len(set(labels)) == len(labels)):
        raise InputError(
            f"{name}: is a symbol table, whose numbers are labels and not counts; "
            "give text here, and give this file to --vocab if the model should have its words"
        )
