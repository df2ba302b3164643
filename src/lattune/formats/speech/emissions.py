"""Matrices by id: .npz, .npy files, and Kaldi's tables. No pickle is ever loaded."""

import io
import math
import os
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from lattune.errors import InputError
from lattune.formats.lattices.kaldi_tables import (
    MAX_MATRIX_BYTES,
    MAX_ROW_BYTES,
    matrix_bytes,
    read_matrix,
)
from lattune.io.files import PathLike, text_chunks
from lattune.io.limits import limited
from lattune.io.specifiers import Archive, list_archives, read_scp

_ZIP, _NPY = b"PK", b"\x93NUMPY"
_AUDIO = b"RIFF", b"OggS", b"fLaC", b"ID3", b"FORM", b"NIST_1A", b"\xff\xfb"
_DAMAGED = ValueError, EOFError, OSError, zipfile.BadZipFile, zlib.error, RuntimeError
_PACKED = zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED  # zipfile unpacks the others without a bound
_LONGEST_HEADER = 1 << 14
_LONGEST_KEY = 1000


class Matrix(NamedTuple):
    key: str
    values: Any
    place: str  # for messages


def read_matrices(given: PathLike, *, allow_pipes: bool) -> Iterator[Matrix]:
    if os.path.isdir(given):
        if not (files := sorted(Path(given).glob("[!.]*.np[yz]"))):
            raise InputError(f"{given}: holds no .npy or .npz files; audio needs --acoustic-model")
        for file in files:
            yield from read_matrices(file, allow_pipes=False)
        return
    for archive in list_archives(given):
        if archive.is_scp:
            for place, key, one in read_scp(archive, allow_pipes=allow_pipes):
                with closing(one.blocks()) as blocks:
                    yield Matrix(key, _one(_stream(blocks), place), place)
        else:
            yield from _archived(archive)


def _archived(archive: Archive) -> Iterator[Matrix]:
    name = archive.name
    with closing(archive.blocks()) as blocks:
        head = (stream := _stream(blocks)).peek(_LONGEST_KEY)
        if not head:
            raise InputError(f"{name}: is empty; check that the acoustic model finished")
        if head.startswith(_AUDIO):
            raise InputError(f"{name}: is audio; give a CTC model for it as --acoustic-model")
        if head.startswith(_ZIP) and head[2:3] < b" ":
            source: str | IO[bytes] = name
            if not _is_plain(archive, _ZIP):
                source, pieces = io.BytesIO(), iter(partial(stream.read, 1 << 20), b"")
                source.writelines(
                    limited(pieces, MAX_MATRIX_BYTES, name, "give it as a plain file")
                )
            yield from _zipped(source, name)
        elif head.startswith(_NPY):
            with _blaming(name):
                values = _npy(stream, mapped=name if _is_plain(archive, _NPY) else None)
            yield Matrix(Path(name).name.rpartition(".npy")[0] or Path(name).stem, values, name)
        elif head.startswith(b"\x80"):
            raise InputError(f"{name}: is a pickle, which is never loaded; use numpy.savez")
        else:
            if b" \0B" not in head[:_LONGEST_KEY]:
                chunks = text_chunks(iter(partial(stream.read, 1 << 20), b""), name, MAX_ROW_BYTES)
                stream = _stream(chunk for _, chunk in chunks)
            yield from _table(stream, name)


def _is_plain(archive: Archive, magic: bytes) -> bool:
    if not archive.can_be_reread or archive.offset:
        return False
    with open(archive.name, "rb") as file:
        return file.read(len(magic)) == magic


def _zipped(source: str | IO[bytes], name: str) -> Iterator[Matrix]:
    with _blaming(name), zipfile.ZipFile(source) as held:
        members = [one for one in held.infolist() if not one.filename.endswith("/")]
        if not all(
            one.filename.endswith(".npy") and one.compress_type in _PACKED for one in members
        ):
            raise InputError(f"{name}: is not of numpy.savez; save the matrices with that")
        for member in members:
            key = member.filename.removesuffix(".npy")
            is_stored = member.compress_type == zipfile.ZIP_STORED  # so the file's size bounds it
            with held.open(member) as stream, _blaming(place := f"{name}, {key}"):
                values = _npy(stream, member.file_size if is_stored else MAX_MATRIX_BYTES)
            is_nameless = len(members) == 1 and key == "arr_0"
            yield Matrix(Path(name).stem if is_nameless else key, values, place)


def _table(stream: io.BufferedReader, name: str) -> Iterator[Matrix]:
    while True:
        key = bytearray()
        while (byte := stream.read(1)) and not (key and byte.isspace()) and len(key) < _LONGEST_KEY:
            key += byte.strip()
        if not key:
            return
        place = f"{name}, {key.decode(errors='replace')[:80]}"
        values = _one(stream, place)
        with _blaming(place):
            text = key.decode()
        yield Matrix(text, values, place)


def _one(stream: io.BufferedReader, place: str) -> Any:
    with _blaming(place):
        if stream.peek(len(_NPY)).startswith(_NPY):
            return _npy(stream)
        return read_matrix(stream)


def _npy(stream: IO[bytes], max_bytes: int = MAX_MATRIX_BYTES, mapped: str | None = None) -> Any:
    """NumPy's reader would allocate whatever the header claims. A plain file is `mapped`."""
    is_short = np.lib.format.read_magic(stream) == (1, 0)
    length = matrix_bytes(stream, 2 if is_short else 4)
    header = length + matrix_bytes(stream, int.from_bytes(length, "little"), _LONGEST_HEADER)
    parse = np.lib.format.read_array_header_1_0 if is_short else np.lib.format.read_array_header_2_0
    try:
        with warnings.catch_warnings(action="ignore"):
            shape, by_columns, kind = parse(io.BytesIO(header))
    except Exception:  # it is Python source, whose parser raises many kinds
        raise ValueError("its header is damaged") from None
    if kind.hasobject:
        raise ValueError("it holds pickled objects")
    if not kind.itemsize or not all(type(size) is int and 0 <= size < 2**31 for size in shape):
        raise ValueError("its header is damaged")
    size = math.prod(shape) * kind.itemsize
    data: Any
    if mapped and size:
        if size > os.path.getsize(mapped):
            raise ValueError("it is cut short")
        data = np.memmap(mapped, np.uint8, "r", len(_NPY) + 2 + len(header), size)
    else:
        data = matrix_bytes(stream, size, max_bytes)
    return np.frombuffer(data, kind).reshape(shape, order="F" if by_columns else "C")


@contextmanager
def _blaming(place: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (*_DAMAGED, MemoryError) as error:
        raise InputError(
            f"{place}: cannot be read as a matrix ({str(error)[:200]}); "
            "give .npz, .npy or a Kaldi table"
        ) from None


def _stream(blocks: Iterator[bytes]) -> io.BufferedReader:
    class Raw(io.RawIOBase):
        rest = memoryview(b"")

        def readable(self) -> bool:
            return True

        def readinto(self, buffer: Any) -> int:
            self.rest = self.rest or memoryview(next(blocks, b""))
            size = min(len(buffer), len(self.rest))
            buffer[:size], self.rest = self.rest[:size], self.rest[size:]
            return size

    return io.BufferedReader(Raw())


class MatrixWriter:
    """An .npz, written a matrix at a time. Equal content gives equal bytes."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._zip = zipfile.ZipFile(stream, "w")

    def add(self, key: str, values: Any) -> None:
        with self._zip.open(zipfile.ZipInfo(f"{key}.npy"), "w", force_zip64=True) as member:
            np.lib.format.write_array(member, values)

    def close(self) -> None:
        self._zip.close()
