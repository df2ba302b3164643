"""Lines of models, counts and symbol tables, in which U+FEFF and ^Z can be letters of a word.

Other toolkits split text at white space alone, so their models have such words. In any other file
these two are marks, which `text_chunks` drops.
"""

import codecs
import re
from collections.abc import Iterator

from lattune.errors import InputError
from lattune.io.files import PathLike, text_chunks, utf8_blocks

# Where the two are marks after all: `cat` leaves them at the start of a line.
LEADING_MARKS = rb"^(?:\xef\xbb\xbf|\x1a)+"
TRAILING_MARKS = rb"(?<!\x1a)\x1a+$"
_HIDDEN = ((b"\x1b", b"\x1b0"), (codecs.BOM_UTF8, b"\x1b1"), (b"\x1a", b"\x1b2"))


def verbatim_chunks(
    blocks: Iterator[bytes], name: PathLike, marks: bytes
) -> Iterator[tuple[int, bytes]]:
    """`text_chunks` that drops only a first byte-order mark, and what matches `marks`."""
    for line, chunk in text_chunks(_hidden(utf8_blocks(blocks, name)), name):
        if b"\x1b" in chunk:
            for plain, hidden in reversed(_HIDDEN):
                chunk = chunk.replace(hidden, plain)
            chunk = chunk.removeprefix(codecs.BOM_UTF8) if line == 1 else chunk
            chunk = re.sub(marks, b"", chunk, flags=re.MULTILINE)
        yield line, chunk


def _hidden(blocks: Iterator[bytes]) -> Iterator[bytes]:
    rest = b""  # perhaps the start of a byte-order mark
    for block in blocks:
        block = rest + block
        rest = next((part for part in (b"\xef", b"\xef\xbb") if block.endswith(part)), b"")
        block = block.removesuffix(rest)
        for plain, hidden in _HIDDEN:
            if plain[:1] in block:
                block = block.replace(plain, hidden)
        yield block
    yield rest


def check_writable(words: bytes, path: PathLike) -> None:
    """`words`, one per line. Only those given in Python can fail."""
    places = [at for mark in (*b"\0\t\v\f\r ", b"\n\n") if (at := words.find(mark)) >= 0]
    if places:
        word = words[words.rfind(b"\n", 0, places[0] + 1) + 1 :].partition(b"\n")[0]
        raise InputError(
            f"{path}: cannot hold the word {word.decode()!r}, which is empty or has a space or "
            "a zero byte; take it out of the text or the vocabulary"
        )
