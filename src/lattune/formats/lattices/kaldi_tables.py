"""Kaldi tables of float vectors and of posteriors, to a path or a wspecifier."""

import importlib
import io
import os
import struct
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stderr
from functools import cache
from types import ModuleType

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
