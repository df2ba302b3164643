"""Opening files: compression and text encodings, for every format."""

import bz2
import codecs
import io
import lzma
import os
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any, cast

from isal import igzip, isal_zlib

from lattune import _native
from lattune.errors import InputError, some
from lattune.io.atomic import replacing
from lattune.progress import counting

PathLike = str | os.PathLike[str]

CHUNK_BYTES = 1 << 20
MAX_LINE_BYTES = 1 << 28
MAX_BLANK_BYTES = 1 << 24  # of blank lines in a row
# What a decompressor raises on a damaged or truncated stream.
DAMAGED: tuple[type[Exception], ...] = (
    EOFError,
    OSError,
    lzma.LZMAError,
    zlib.error,
    cast(type[Exception], isal_zlib.error),
)

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SNIFFED_BYTES = 512
_QUIET_BYTES = 1 << 25
_LINE_END = re.compile(rb"[\r\n]")
_FIELD = re.compile(r"[^ \t\n\r\f\v]+")
# The end-of-file mark of DOS ends a last line, and starts a line once files are joined.
_DOS_END = re.compile(rb"^\x1a+|(?<!\x1a)\x1a+$", re.MULTILINE)
_NOT_TEXT = {
    rb"\s*%PDF-\d": "a PDF, not text; make text of it with `lattune normalize`",
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "an office file or a zip archive, not text; save it as text",
    rb"\xd6\xfd\xb2\x7e": "an FST, not text; G.fst goes to --old-lm, and words.txt to --words",
    rb"\x89LTM\r\n|Trie Language Model[\x01-\x08]": (
        "a binary model, not text; check the order of the arguments"
    ),
    rb"[^\s\0]+ (\0B)?\xd6\xfd\xb2\x7e": (
        "a Kaldi archive of lattices, not text; `lattune decode` writes their words"
    ),
    rb"(?s)RIFF.{4}WAVE|OggS\0|fLaC\0": "audio, not text; give its transcript",
}
_OPEN_DESCRIPTOR = re.compile(r"/dev/std(out|err)|/(dev|proc/self)/fd/\d+")


def decompressed(stream: io.BufferedReader) -> IO[bytes]:
    """`stream`, unpacked if it starts like gzip, bzip2 or xz."""
    head = stream.peek(10)
    if head.startswith(b"\x1f\x8b"):
        return cast(IO[bytes], igzip.IGzipFile(fileobj=stream, mode="rb"))
    if re.match(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", head):
        return bz2.BZ2File(stream)
    if head.startswith(b"\xfd7zXZ\x00"):
        return lzma.LZMAFile(stream)
    return stream


@contextmanager
def open_binary(path: PathLike) -> Iterator[IO[bytes]]:
    """The unpacked bytes of a file, or of standard input for `-`. Reading may raise `DAMAGED`."""
    with ExitStack() as stack:
        if path == "-":
            stream = cast(io.BufferedReader, sys.stdin.buffer)
        else:
            try:
                stream = stack.enter_context(open(path, "rb"))
            except IsADirectoryError:
                raise InputError(
                    f"{path}: cannot be read, as it is a folder{_files_in(path)}"
                ) from None
            except OSError as error:
                raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        yield decompressed(stream)


def _files_in(folder: PathLike) -> str:
    """The end of a message, with the names that are most often meant first."""
    files: list[Path] = []
    with suppress(OSError):
        files = [file for file in Path(folder).iterdir() if file.name[0] != "." and file.is_file()]
    files.sort(key=lambda file: (file.name not in ("words.txt", "hyp.txt", "text", "G.fst"), file))
    return f"; name the file, such as {some(map(str, files), 3)}" if files else "; name the file"


def packed_bytes_read(stream: IO[bytes]) -> int:
    """0 for a pipe, which does not tell."""
    try:
        return os.lseek(stream.fileno(), 0, os.SEEK_CUR)
    except OSError:
        return 0


def stream_blocks(stream: IO[bytes], name: PathLike, size: int) -> Iterator[bytes]:
    """A long read gets a bar. Readers wait for the work on their blocks, so it shows that too."""
    with ExitStack() as stack:
        advance, unpacked, shown_mb = None, 0, 0
        while block := stream.read(size):
            yield block
            unpacked += len(block)
            if unpacked > _QUIET_BYTES and (read_mb := packed_bytes_read(stream) >> 20):
                if advance is None:
                    total_mb = os.fstat(stream.fileno()).st_size >> 20
                    advance = stack.enter_context(counting(f"{Path(name).name}, MB", total_mb))
                advance(read_mb - shown_mb)
                shown_mb = read_mb


def read_blocks(path: PathLike, size: int = CHUNK_BYTES) -> Iterator[bytes]:
    """The unpacked bytes of a file, `size` at a time."""
    with open_binary(path) as stream:
        try:
            yield from stream_blocks(stream, path, size)
        except DAMAGED as error:
            raise InputError(f"{path}: is truncated or damaged ({error}); copy it again") from None


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, if a file's first bytes show it by a mark or by their zeros."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    head = head[:_SNIFFED_BYTES]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 8 + 8 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def utf8_blocks(blocks: Iterator[bytes], name: PathLike) -> Iterator[bytes]:
    """`blocks` recoded to UTF-8 if they are UTF-16 or UTF-32. Known binary formats are refused."""
    first = b""
    for block in blocks:
        first += block
        if len(first) >= _SNIFFED_BYTES:
            break
    for magic, kind in _NOT_TEXT.items():
        if re.match(magic, first[:_SNIFFED_BYTES]):
            raise InputError(f"{name}: is {kind}")
    encoding = wide_encoding(first)
    if encoding is None:
        yield first
        yield from blocks
        return
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        yield decoder.decode(first).encode()
        for block in blocks:
            yield decoder.decode(block).encode()
        decoder.decode(b"", final=True)
    except UnicodeError as error:
        raise InputError(f"{name}: starts as {encoding} text, but is not: {error}") from None


def text_chunks(
    blocks: Iterator[bytes], name: PathLike, max_line_bytes: int | None = None
) -> Iterator[tuple[int, bytes]]:
    """Whole lines of checked UTF-8, each ending in LF, with the number of the first."""
    most = max_line_bytes or MAX_LINE_BYTES
    line, blank_bytes, rest = 1, 0, bytearray()
    for whole in utf8_blocks(blocks, name):
        # No block is longer than the limit, so a line that is must start in `rest`.
        for block in (whole[at : at + most] for at in range(0, len(whole), most)):
            # CRs at the very end may belong to an LF in the next block.
            cut = block.rfind(b"\n") + 1 or block.rstrip(b"\r").rfind(b"\r") + 1
            if len(rest) + len(block) > most:
                end = _LINE_END.search(block, 0, cut)
                if len(rest) + (end.start() if end else len(block)) > most:
                    raise InputError(
                        f"{name}, line {line}: is over {most >> 20} MB long; break it up"
                    )
            if not cut:
                rest += block
                continue
            chunk = _clean(b"".join((rest, memoryview(block)[:cut])), name, line)
            rest = bytearray(memoryview(block)[cut:])
            blank_bytes = blank_bytes + len(chunk) if chunk.isspace() else 0
            if blank_bytes > MAX_BLANK_BYTES:
                raise InputError(
                    f"{name}, line {line}: is within over {MAX_BLANK_BYTES >> 20} MB of blank "
                    "lines; remove them"
                )
            yield line, chunk
            line += _native.count_lines(chunk)
    if rest:
        yield line, _clean(b"".join((rest, b"\n")), name, line)


def _clean(chunk: bytes, name: PathLike, first_line: int) -> bytes:
    if b"\r" in chunk:
        # CR CR LF is a CRLF that was converted twice.
        chunk = chunk.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\x1a" in chunk:
        chunk = _DOS_END.sub(b"", chunk)
    if (at := chunk.find(b"\0")) >= 0:
        line = first_line + chunk.count(b"\n", 0, at)
        raise InputError(
            f"{name}, line {line}: holds a zero byte, so it is not a text file; "
            "give plain text in UTF-8, packed with gzip, bzip2 or xz if at all"
        )
    if chunk.isascii():
        return chunk
    try:
        text = chunk.decode()
    except UnicodeDecodeError as error:
        line = first_line + chunk.count(b"\n", 0, error.start)
        raise InputError(
            f"{name}, line {line}: byte 0x{chunk[error.start]:02X} is not UTF-8. If the file is in "
            "a legacy code page, convert it, for example with `iconv -f windows-1252 -t utf-8`"
        ) from None
    # Joining files with `cat` leaves byte-order marks in the middle, too.
    return chunk.replace(codecs.BOM_UTF8, b"") if "\ufeff" in text else chunk


def read_chunks(path: PathLike, max_line_bytes: int | None = None) -> Iterator[tuple[int, bytes]]:
    """`text_chunks` of a file."""
    return text_chunks(read_blocks(path), path, max_line_bytes)


def read_lines(path: PathLike, max_line_bytes: int | None = None) -> Iterator[tuple[int, str]]:
    """The number and text of each line of a file, blank ones included."""
    for first_line, chunk in read_chunks(path, max_line_bytes):
        yield from enumerate(chunk.decode().split("\n")[:-1], first_line)


def split_fields(line: str) -> list[str]:
    """Split at ASCII white space alone, as Kaldi and the ARPA readers do."""
    # str.split is faster, but also splits at other separators; none of those is printable.
    return line.split() if line.replace("\t", " ").isprintable() else _FIELD.findall(line)


def read_fields(path: PathLike) -> Iterator[tuple[int, list[str]]]:
    """The number and fields of each line that is not blank."""
    for number, line in read_lines(path):
        if fields := split_fields(line):
            yield number, fields


@contextmanager
def write_binary(path: PathLike, *, durable: bool = False) -> Iterator[IO[bytes]]:
    """A file that appears whole or not at all, packed if named .gz, .bz2 or .xz; `-` is stdout.

    `durable` also waits for the disk, for what cannot be computed again.
    """
    if path == "-":
        sys.stdout.flush()
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    try:
        with (
            _opened(Path(path), durable) as stream,
            _packed(stream, Path(path).suffix) as packed,
        ):
            yield packed
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None


def write_text(path: PathLike, text: str, *, durable: bool = False) -> None:
    with write_binary(path, durable=durable) as stream:
        stream.write(text.encode())


def _opened(path: Path, durable: bool) -> AbstractContextManager[IO[bytes]]:
    # A device, a named pipe, or what the shell has opened: /dev/stdout may lead to a log file.
    if _OPEN_DESCRIPTOR.fullmatch(str(path)) or (path.exists() and not path.is_file()):
        return open(path, "ab")
    return replacing(path, durable=durable)


@contextmanager
def _packed(stream: IO[bytes], suffix: str) -> Iterator[IO[bytes]]:
    packer: Any
    if suffix == ".gz":  # no name and no time, so that equal content gives equal bytes
        packer = igzip.IGzipFile("", "wb", 2, stream, mtime=0)
    elif suffix == ".bz2":
        packer = bz2.BZ2File(stream, "wb")
    elif suffix == ".xz":
        packer = lzma.LZMAFile(stream, "wb", preset=1)  # noqa: SIM115
    else:
        yield stream
        return
    with packer:
        yield packer


def suffix_of(path: PathLike) -> str:
    """In lower case, and before any .gz, .bz2 or .xz."""
    name = Path(Path(path).name.lower())
    return (Path(name.stem) if name.suffix in (".gz", ".bz2", ".xz") else name).suffix
