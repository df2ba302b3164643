"""Limits that hold while a file is read, since a small packed file can expand without end."""

from collections.abc import Iterable, Iterator
from typing import IO

from lattune.errors import InputError

MAX_RECORD_BYTES = 1 << 20  # of a line that is one node, link, hypothesis or file name
MAX_WHOLE_BYTES = 1 << 28  # of a text that is parsed at once
MAX_WHOLE_VALUES = 1 << 24
_IDLE_LINES, _IDLE_LINES_PER_RECORD = 200_000, 3


def limited(blocks: Iterable[bytes], max_bytes: int, name: object, remedy: str) -> Iterator[bytes]:
    """The same blocks, until they pass `max_bytes`."""
    size = 0
    for block in blocks:
        if (size := size + len(block)) > max_bytes:
            raise InputError(f"{name}: is over {max_bytes >> 20:,} MB when unpacked; {remedy}")
        yield block


def whole_text(
    chunks: Iterable[tuple[int, bytes]], name: object, remedy: str, max_bytes: int | None = None
) -> str:
    """`text_chunks` joined. Lines and JSON's values are counted, as each becomes an object."""
    parts, values = [], 0
    for chunk in limited((c for _, c in chunks), max_bytes or MAX_WHOLE_BYTES, name, remedy):
        values += len(chunk) - len(chunk.translate(None, b"\n,[{"))
        if values > MAX_WHOLE_VALUES:
            raise InputError(f"{name}: has over {MAX_WHOLE_VALUES:,} lines and values; {remedy}")
        parts.append(chunk.decode())
    return "".join(parts)


def check_idle_lines(lines: int, records: int, name: object) -> None:
    """Lines that add nothing count toward no other limit, but they take time."""
    if lines - records > _IDLE_LINES + _IDLE_LINES_PER_RECORD * records:
        raise InputError(
            f"{name}: over {_IDLE_LINES:,} of its lines are blank, comments or headers; "
            "it is damaged, so write it again"
        )


def read_up_to(stream: IO[bytes], size: int) -> Iterator[bytes]:
    """In pieces, since `read(size)` would allocate for bytes that a header only claims."""
    while size > 0 and (piece := stream.read(min(size, 1 << 22))):
        size -= len(piece)
        yield piece
