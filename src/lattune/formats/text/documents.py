"""Reading a document in whichever format it has."""

import re
from pathlib import Path

from lattune.errors import InputError
from lattune.formats.bounded import MAX_DOCUMENT_BYTES, bounded_blocks
from lattune.formats.detect import (
    JSON_START,
    SNIFFED_CHARACTERS,
    is_pdf,
    markup_of,
    refuse_non_text,
    refuse_office,
)
from lattune.io.files import PathLike
from lattune.normalization.captions import read_captions
from lattune.normalization.decoding import decode
from lattune.normalization.html import read_html, read_markdown
from lattune.normalization.passages import TIMING, Passage
from lattune.normalization.pdf import read_pdf
from lattune.normalization.plain import read_plain

_READERS = {
    "markdown": read_markdown,
    "html": read_html,
    "vtt": read_captions,
    "srt": read_captions,
}
# Between groups of digits, a no-break space is part of the number.
_FIXED_SPACE = re.compile(r"[\xa0\u2007\u202f](?!(?<=[0-9].)[0-9]{3}\b)")
_TERMINAL_COLOUR = re.compile(r"\x1b\[[0-9;]*m")


def unpacked_name(path: PathLike) -> Path:
    return Path(re.sub(r"(?<=.)\.(gz|bz2|xz)$", "", Path(path).name))


def read_passages(path: PathLike, encoding: str | None, language: str) -> tuple[str, list[Passage]]:
    """The name of a file's format, and its passages."""
    if Path(path).is_dir():
        raise InputError(f"{path}: is a folder; name its files, as in {Path(path, '*')}")
    data = b"".join(bounded_blocks(path, MAX_DOCUMENT_BYTES))
    suffix = unpacked_name(path).suffix.lower()
    if is_pdf(data, suffix):
        return "pdf", list(read_pdf(data, path))
    refuse_office(data, path)
    text = _TERMINAL_COLOUR.sub("", decode(data, path, encoding, language))
    text = _FIXED_SPACE.sub(" ", text)
    head = text[:SNIFFED_CHARACTERS]
    kind = markup_of(head, suffix)
    if not kind or JSON_START.match(head):  # its strings may hold mark-up
        refuse_non_text(head, path)
    if kind == "srt" and not TIMING.search(head):
        raise InputError(f"{path}: has no cue times (`-->`); if it is plain text, name it .txt")
    if kind:
        return kind, list(_READERS[kind](text))
    return "text", list(read_plain(text))
