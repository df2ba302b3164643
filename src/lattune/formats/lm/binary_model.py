"""Our own binary model: the arrays of a `BackoffModel` as they are in memory.

Version 1, little-endian: the bytes 89 4C 54 4D 0D 0A 1A 0A; three uint32 (the version, the header's
length and its CRC-32); and a JSON header with `starts`, `vocabulary_bytes`, `crc32` by section,
`parameters` and `dev_perplexity`. The `_sections` follow, each padded with zeros to a multiple of
64 bytes, and the file ends with the last. They are those of `NgramIndex` and `BackoffModel`; the
vocabulary is its words in UTF-8, each followed by LF.
"""

import json
import mmap
import re
import struct
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from isal.isal_zlib import crc32
from numpy.typing import NDArray

from lattune.errors import InputError
from lattune.formats.detect import LTM_MAGIC
from lattune.io.files import PathLike, write_binary
from lattune.ngram.index import MAX_ORDER, NgramIndex
from lattune.ngram.model import BackoffModel
from lattune.ngram.vocabulary import Vocabulary, sorted_vocabulary
from lattune.parallel import blocks, map_ordered

VERSION = 1
BINARY_NAME = re.compile(r"\.ltm(\.(gz|bz2|xz))?$")
_PREFIX = struct.Struct("<8sIII")  # magic, version, the header's length and its CRC-32
_ALIGNMENT = 64
_WRITTEN_BYTES = 1 << 24
_CHECKED_BYTES = 1 << 22


def _sections(starts: tuple[int, ...], vocabulary_bytes: int) -> dict[str, tuple[str, int]]:
    """The type and length of each array, in the order of the file."""
    entries, contexts = starts[-1], starts[-2]
    return {
        "vocabulary": ("u1", vocabulary_bytes),
        "word": ("<i4", entries),
        "history": ("<i4", entries),
        "backoff": ("<i4", entries),
        "first_child": ("<i4", contexts + 1),
        "ln_prob": ("<f8", entries),
        "ln_backoff": ("<f8", contexts),
    }


class BinaryModel:
    """An opened file. Its header and size are checked now, and its arrays by `checked`."""

    def __init__(self, data: bytearray | mmap.mmap, name: PathLike) -> None:
        self._data, self._name = data, name
        if len(data) < _PREFIX.size:
            raise self._damaged("it ends within its header")
        _, version, length, checksum = _PREFIX.unpack_from(data)
        if version != VERSION:
            raise InputError(
                f"{name}: is a binary model of version {version}, but this lattune reads version "
                f"{VERSION}; upgrade lattune, or convert it to ARPA where it was written"
            )
        at = _PREFIX.size + length
        text = bytes(data[_PREFIX.size : at])
        if len(text) < length or crc32(text) != checksum:
            raise self._damaged("its header fails its checksum")
        try:
            sections = self._read_header(json.loads(text))
        except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
            raise self._damaged("its header is malformed") from None
        self._offsets: dict[str, int] = {}
        for section, (kind, size) in sections.items():
            self._offsets[section] = at + -at % _ALIGNMENT
            at = self._offsets[section] + size * np.dtype(kind).itemsize
        if at != len(data):
            raise self._damaged(f"it has {len(data):,} bytes where its header calls for {at:,}")
        self._arrays: dict[str, NDArray[Any]] = {
            section: np.frombuffer(data, kind, size, self._offsets[section])
            for section, (kind, size) in sections.items()
        }

    def _read_header(self, header: dict[str, Any]) -> dict[str, tuple[str, int]]:
        self.starts = starts = tuple(map(int, header["starts"]))
        self.parameters = {name: float(value) for name, value in header["parameters"].items()}
        dev = header["dev_perplexity"]
        self.dev_perplexity = None if dev is None else float(dev)
        sections = _sections(starts, size := int(header["vocabulary_bytes"])) if starts[2:] else {}
        self._checksums = {section: header["crc32"][section] for section in sections}
        rising = starts[:2] == (0, 1) and all(a <= b < 2**31 for a, b in pairwise(starts))
        if not sections or not rising or size < 0 or len(starts) > MAX_ORDER + 2:
            raise ValueError
        return sections

    def _damaged(self, cause: str) -> InputError:
        return InputError(f"{self._name}: is truncated or damaged: {cause}; write or copy it again")

    def _checksum(self, section: str) -> int:
        """A mapped file's pages are given back on the way, so only those used later are held."""
        data, begin, checksum = self._data, self._offsets[section], 0
        for part in blocks(slice(begin, begin + self._arrays[section].nbytes), _CHECKED_BYTES):
            checksum = crc32(memoryview(data)[part], checksum)
            if isinstance(data, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
                page = part.start - part.start % _CHECKED_BYTES  # a fault maps its neighbours too
                with suppress(OSError):  # locked pages stay
                    data.madvise(mmap.MADV_DONTNEED, page, part.stop - page)
        return checksum

    def checked(self, jobs: int | None = None) -> BackoffModel:
        """The model, on the file's own memory, after one pass over it for the checksums."""
        arrays = self._arrays
        checksums = map_ordered(self._checksum, arrays, jobs)
        for section, checksum in zip(arrays, checksums, strict=True):
            if checksum != self._checksums[section]:
                raise self._damaged(f"its section `{section}` fails its checksum")
        vocabulary = Vocabulary.of_lines(lines := arrays["vocabulary"].tobytes())
        is_sound = lines.endswith(b"\n") and len(vocabulary) == self.starts[2] - 1
        is_sound = is_sound and lines.decode(errors="replace").encode() == lines
        if not is_sound or sorted_vocabulary(vocabulary.table)[0].lines != lines:
            raise self._damaged("its vocabulary does not match its unigrams")
        index = NgramIndex(
            vocabulary, self.starts, arrays["word"], arrays["history"], arrays["backoff"]
        )
        vars(index)["first_child"] = arrays["first_child"]  # fills the cached property
        return BackoffModel(index, arrays["ln_prob"], arrays["ln_backoff"])


def open_binary_model(path: PathLike, unpacked: Iterable[bytes]) -> BinaryModel:
    """Maps a plain file. A packed or piped one is copied from its `unpacked` bytes."""
    if path != "-" and Path(path).is_file():
        with open(path, "rb") as file:
            if file.read(len(LTM_MAGIC)) == LTM_MAGIC:
                return BinaryModel(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), path)
    data = bytearray()
    for block in unpacked:
        data += block
    return BinaryModel(data, path)


def write_binary_model(
    path: PathLike,
    model: BackoffModel,
    parameters: Mapping[str, float],
    dev_perplexity: float | None,
) -> None:
    index = model.index
    words = np.frombuffer(index.vocabulary.lines, np.uint8)
    held = (words, index.word, index.history, index.backoff, index.first_child)
    arrays = {
        section: np.ascontiguousarray(array, kind).view(np.uint8).data
        for (section, (kind, _)), array in zip(
            _sections(index.starts, len(words)).items(),
            (*held, model.ln_prob, model.ln_backoff),
            strict=True,
        )
    }
    header = {
        "starts": [int(start) for start in index.starts],
        "vocabulary_bytes": len(words),
        "crc32": {section: crc32(array) for section, array in arrays.items()},
        "parameters": {name: float(value) for name, value in parameters.items()},
        "dev_perplexity": dev_perplexity,
    }
    text = json.dumps(header).encode()

    def pieces() -> Iterator[bytes | memoryview]:
        yield _PREFIX.pack(LTM_MAGIC, VERSION, len(text), crc32(text)) + text
        at = _PREFIX.size + len(text)
        for array in arrays.values():
            yield bytes(padding := -at % _ALIGNMENT)
            yield from (array[i : i + _WRITTEN_BYTES] for i in range(0, len(array), _WRITTEN_BYTES))
            at += padding + len(array)

    with write_binary(path) as stream:
        stream.writelines(pieces())
