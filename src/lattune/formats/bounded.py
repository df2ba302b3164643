"""Reading what is held in memory whole, so that a small packed file cannot fill it."""

import re
from collections.abc import Iterator

from lattune.errors import InputError
from lattune.io.files import (
    CHUNK_BYTES,
    DAMAGED,
    PathLike,
    open_binary,
    packed_bytes_read,
    stream_blocks,
    text_chunks,
)

MAX_EXPANSION = 50  # models, word lists and documents pack to between a half and a tenth
MAX_DOCUMENT_BYTES = 1 << 30
_FREE_BYTES = 1 << 23
_FILLED_LINE = re.compile(r"\S.*")


def bounded_blocks(path: PathLike, max_bytes: int | None = None) -> Iterator[bytes]:
    """`read_blocks`, which stops once the file outgrows its packed bytes or `max_bytes`."""
    size = 0
    with open_binary(path) as stream:
        try:
            for block in stream_blocks(stream, path, CHUNK_BYTES):
                size += len(block)
                if size - _FREE_BYTES > MAX_EXPANSION * (packed_bytes_read(stream) or size):
                    raise InputError(
                        f"{path}: unpacks to over {MAX_EXPANSION} times its size, so it is mostly "
                        "repeats; if it is sound, unpack it first"
                    )
                if max_bytes and size > max_bytes:
                    raise InputError(f"{path}: is over {max_bytes >> 20:,} MB long; break it up")
                yield block
        except DAMAGED as error:
            raise InputError(f"{path}: is truncated or damaged ({error}); copy it again") from None


def bounded_chunks(path: PathLike) -> Iterator[tuple[int, bytes]]:
    return text_chunks(bounded_blocks(path), path)


def filled_lines(chunks: Iterator[tuple[int, bytes]]) -> Iterator[tuple[int, str]]:
    """The number and text of each line that is not blank."""
    for number, chunk in chunks:
        text, at = chunk.decode(), 0
        for line in _FILLED_LINE.finditer(text):
            number += text.count("\n", at, line.start())
            at = line.start()
            yield number, text[text.rfind("\n", 0, at) + 1 : line.end()]
