"""Kaldi tables: matrices in, and float vectors and posteriors out."""

import importlib
import io
import os
import struct
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stderr
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np

from lattune.errors import InputError
from lattune.io.files import PathLike
from lattune.io.specifiers import ArchiveWriter, Destination, write_archive

Posterior = Sequence[Sequence[tuple[int, float]]]  # per bin: (label, probability)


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
    if stream.peek(1)[:1] == b"\0":
        try:
            return _kaldi_io().read_mat(stream)
        except InputError:
            raise
        except Exception as error:  # it asserts, and has exceptions of its own
            raise ValueError(str(error) or "it is cut short") from None
    # kaldi-io's reader refuses an empty matrix, and other spacing than Kaldi's.
    before, bracket, line = stream.readline().partition(b"[")
    if before.strip() or not bracket:
        raise ValueError("no `[` follows the id")
    lines = [line]
    while not lines[-1].rstrip().endswith(b"]"):
        lines.append(stream.readline())
        if not lines[-1]:
            raise ValueError("it ends without `]`")
    rows = (line.rstrip().removesuffix(b"]").split() for line in lines)
    return np.array([np.array(row, np.float32) for row in rows if row], np.float32)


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
