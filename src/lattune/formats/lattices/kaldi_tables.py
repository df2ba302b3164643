"""Kaldi tables: matrices in, and float vectors and posteriors out."""

import importlib
import io
import os
import struct
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stderr
from functools import cache
from types import ModuleType
from typing import IO, Any

import numpy as np

from lattune.errors import InputError
from lattune.io.files import PathLike
from lattune.io.limits import MAX_WHOLE_BYTES, read_up_to
from lattune.io.specifiers import ArchiveWriter, Destination, write_archive

Posterior = Sequence[Sequence[tuple[int, float]]]  # per bin: (label, probability)

MAX_MATRIX_BYTES = 1 << 30
MAX_TEXT_ROWS, MAX_ROW_BYTES = 1 << 22, 1 << 24
# By token: the type of a value, and the layout of the header, which ends in rows and columns.
_MATRICES = {
    b"FM ": ("<f4", "<xixi"),
    b"DM ": ("<f8", "<xixi"),
    b"CM ": ("u1", "<ffii"),
    b"CM2": ("<u2", "<xffii"),
    b"CM3": ("u1", "<xffii"),
}


@cache
def _kaldi_io() -> ModuleType:
    """Importing kaldi-io prints a banner and edits the environment; neither gets out of here."""
    saved = {name: os.environ.get(name) for name in ("PATH", "KALDI_ROOT")}
    try:
        with redirect_stderr(io.StringIO()):
            return importlib.import_module("kaldi_io")
    finally:
        for name, value in saved.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def read_matrix(stream: io.BufferedReader) -> Any:
    """The next one, binary or text. Raises ValueError."""
    with np.errstate(all="ignore"):  # whoever uses the values refuses NaN and infinity
        return _binary_matrix(stream) if stream.peek(1)[:1] == b"\0" else _text_matrix(stream)


def matrix_bytes(stream: IO[bytes], size: int, max_bytes: int = MAX_MATRIX_BYTES) -> bytearray:
    """The `size` bytes that a header announces. Raises ValueError."""
    if not 0 <= size <= max_bytes:
        raise ValueError(f"its header claims {size:,} bytes, and the limit is {max_bytes:,}")
    data = bytearray()
    for piece in read_up_to(stream, size):
        data += piece
    if len(data) < size:
        raise ValueError("it is cut short")
    return data


def _binary_matrix(stream: IO[bytes]) -> Any:
    """kaldi-io's reader trusts the header's sizes, and lacks CM2 and CM3."""
    start = stream.read(5)
    if start[:2] != b"\0B" or (token := start[2:]) not in _MATRICES:
        raise ValueError("it is another kind of Kaldi object")
    kind, layout = _MATRICES[token]
    *scale, rows, columns = struct.unpack(layout, matrix_bytes(stream, struct.calcsize(layout)))
    if min(rows, columns) < 0 or 4 * rows * columns > MAX_MATRIX_BYTES:
        raise ValueError(f"{rows:,} by {columns:,} is no size from 0 to 1 GB")
    quantiles = matrix_bytes(stream, 8 * columns * (token == b"CM "))
    values = np.frombuffer(matrix_bytes(stream, rows * columns * np.dtype(kind).itemsize), kind)
    if not scale:
        return values.reshape(rows, columns)
    least, span = np.array(scale, np.float32)
    if token != b"CM ":
        return least + values.reshape(rows, columns) * (span / np.iinfo(kind).max)
    # Column by column, a code lies between those of the quantiles 0, 25, 75 and 100.
    knots = least + np.frombuffer(quantiles, "<u2").reshape(columns, 4) * (span / 65535)
    matrix = np.empty((rows, columns), np.float32)
    for at, codes in enumerate(values.reshape(columns, rows) if rows else ()):
        matrix[:, at] = np.interp(codes, (0, 64, 192, 255), knots[at])
    return matrix


def _text_matrix(stream: IO[bytes]) -> Any:
    """kaldi-io's reader refuses an empty matrix, and other spacing than Kaldi's."""
    lines: list[bytes] = []
    size = 0
    while not (lines and lines[-1].rstrip().endswith(b"]")):
        line = stream.readline(MAX_ROW_BYTES)
        size += len(line)
        if len(line) == MAX_ROW_BYTES or size > MAX_WHOLE_BYTES or len(lines) > MAX_TEXT_ROWS:
            raise ValueError(
                f"text is limited to {MAX_WHOLE_BYTES >> 20} MB, in {MAX_TEXT_ROWS:,} rows of "
                f"{MAX_ROW_BYTES >> 20} MB at most"
            )
        if not lines:
            before, bracket, line = line.partition(b"[")
            if before.strip() or not bracket:
                raise ValueError("no `[` follows the id")
        elif not line:
            raise ValueError("it ends without `]`")
        lines.append(line)
    fields = (line.rstrip().removesuffix(b"]").split() for line in lines)
    rows = [np.array(row, np.float32) for row in fields if row]
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise ValueError(f"row {number} has {len(row)} values, and row 1 has {len(rows[0])}")
    return np.array(rows, np.float32)


class _Buffer(io.BytesIO):
    mode = "wb"  # kaldi-io asserts it


class TableWriter:
    """An open table; see `write_table`. Keys are UTF-8, where kaldi-io's would be Latin-1."""

    def __init__(self, archive: ArchiveWriter) -> None:
        self._archive = archive

    def vector(self, key: str, values: Sequence[float]) -> None:
        if self._archive.binary:
            buffer = _Buffer()
            _kaldi_io().write_vec_flt(buffer, np.array(values, np.float32))
            self._archive.add(key, buffer.getvalue())
        else:
            self._archive.add(key, f" {_bracketed(f'{value:.7g}' for value in values)}\n".encode())

    def posterior(self, key: str, bins: Posterior) -> None:
        if self._archive.binary:
            # kaldi-io's writer refuses bins of unequal size. Each number follows its byte count.
            parts = [b"\0B", struct.pack("<bi", 4, len(bins))]
            for pairs in bins:
                parts.append(struct.pack("<bi", 4, len(pairs)))
                parts += [struct.pack("<bibf", 4, label, 4, p) for label, p in pairs]
            self._archive.add(key, b"".join(parts))
        else:
            rows = (_bracketed(f"{label} {p:.7g}" for label, p in pairs) for pairs in bins)
            self._archive.add(key, f"{' '.join(rows)}\n".encode())


def _bracketed(items: Iterable[str]) -> str:
    return " ".join(["[", *items, "]"])


@contextmanager
def write_table(wspecifier: PathLike) -> Iterator[TableWriter]:
    to = Destination.parse(wspecifier)
    if to.slf:
        raise InputError(f"{wspecifier}: SLF holds only lattices; give a file or `ark:FILE`")
    with write_archive(to) as archive:
        yield TableWriter(archive)
