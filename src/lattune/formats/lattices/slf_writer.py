"""A folder of HTK SLF files, one per utterance.

The whole graph cost goes in l, and final weights become !NULL links to one end node. A node's time
is that of the longest path to it. In a file's name the id is percent-encoded.
"""

import hashlib
import logging
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import quote

import numpy as np

from lattune.errors import InputError, some
from lattune.formats.lattices.slf import NULL
from lattune.formats.lattices.slf_text import escaped
from lattune.io.atomic import discard, rename, staged, together
from lattune.io.files import split_fields, write_text
from lattune.io.specifiers import SlfOptions, slf_files
from lattune.lattice.batch import FINAL, Lattices, Scores
from lattune.lattice.words import check_labels
from lattune.ngram.symbols import EPSILON, SymbolTable

log = logging.getLogger(__name__)

_MAX_STEM = 180
_HIDDEN_OR_DEVICE = re.compile(r"[.-]|(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


class SlfWriter:
    """An open folder; see `write_slf`."""

    def __init__(self, folder: Path, options: SlfOptions, symbols: SymbolTable) -> None:
        self._folder, self._options, self._symbols = folder, options, symbols
        self._keys: set[str] = set()
        self._stems: set[str] = set()

    def write(self, batch: Lattices) -> None:
        check_labels(batch.topology, self._symbols, batch.keys, batch.origin)
        for row, key in enumerate(batch.keys):
            if split_fields(key) != [key] or key in self._keys:
                raise InputError(
                    f"{key!r} cannot be an utterance id: it is empty, has spaces or is repeated"
                )
            self._keys.add(key)
            text = _print(batch.take([row]), self._symbols, self._options.frame_seconds)
            with together(apart=True):
                write_text(
                    self._folder / f"{self._stem(key)}.slf{'.gz' * self._options.packed}", text
                )

    def _stem(self, key: str) -> str:
        """Plain on every file system, and distinct even on those that ignore case."""
        stem = quote(key, safe="")
        if _HIDDEN_OR_DEVICE.match(stem):
            stem = f"%{ord(stem[0]):02X}{stem[1:]}"
        if len(stem) > _MAX_STEM or stem.lower() in self._stems:
            stem = f"{stem[:_MAX_STEM]}+{hashlib.sha256(key.encode()).hexdigest()[:16]}"
        self._stems.add(stem.lower())
        return stem


@contextmanager
def write_slf(folder: str, options: SlfOptions, symbols: SymbolTable | None) -> Iterator[SlfWriter]:
    """The files appear only when the block ends without an error."""
    if symbols is None:
        raise InputError(f"slf:{folder}: SLF spells out words, so writing it needs a words.txt")
    with ExitStack() as stack:
        with _writing(folder):
            staging = stack.enter_context(staged(Path(folder, "lattices")))
            staging.mkdir()
        stack.callback(discard, staging)
        yield SlfWriter(staging, options, symbols)
        with _writing(folder), together(apart=True):  # before the staging folder goes
            names = set(os.listdir(staging))
            for name in names:
                rename(staging / name, Path(folder, name))
    if others := sorted(set(map(os.path.basename, slf_files(folder))) - names):
        log.warning("%s also holds lattices from before, which stay: %s", folder, some(others))


@contextmanager
def _writing(folder: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{folder}: cannot be written as a folder: {error.strerror}") from None


def _print(one: Lattices, symbols: SymbolTable, frame_seconds: float) -> str:
    """Words on links. Final weights become links to an added end node, if they need one."""
    graph = one.topology
    end = int(graph.first_state[1])
    head = f"VERSION=1.0\nUTTERANCE={escaped(one.keys[0])}\n"
    if not end:
        return f"{head}N=0 L=0\n"
    if not (np.minimum(one.graph_cost, one.acoustic_cost) > -np.inf).all():
        raise InputError(f"utterance {one.keys[0]} cannot be written: a cost is NaN or -infinity")
    source = np.repeat(np.arange(end), np.diff(graph.first_arc)).tolist()
    target = np.where(graph.target == FINAL, end, graph.target).tolist()
    lengths = np.diff(one.first_frame).tolist()
    is_bare_end = target.count(end) == 1 and (source[-1], target[-1]) == (end - 1, end)
    if is_bare_end and not (lengths[-1] or one.graph_cost[-1] or one.acoustic_cost[-1]):
        end, source = end - 1, source[:-1]
    frame = [0] * (end + 1)
    for begin, to, length in zip(source, target, lengths, strict=False):
        frame[to] = max(frame[to], frame[begin] + length)
    labels = graph.word.tolist()
    word = {x: NULL if x == EPSILON else escaped(symbols.word_of[x]) for x in set(labels)}
    # The shortest digits that give the same single-precision number back.
    acoustic, language = ((0 - x).astype(str).tolist() for x in (one.acoustic_cost, one.graph_cost))
    lines = [f"{head}start=0 end={end}\nN={end + 1} L={len(source)}\n"]
    lines += [f"I={node} t={at * frame_seconds:.10g}\n" for node, at in enumerate(frame)]
    language = [f" l={score}" * (one.scores is not Scores.ACOUSTIC) for score in language]
    lines += [
        f"J={j} S={begin} E={target[j]} W={word[labels[j]]} a={acoustic[j]}{language[j]}\n"
        for j, begin in enumerate(source)
    ]
    return "".join(lines)
