"""Reading a model, or a source of one, in whichever format it has."""

import logging
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path

from lattune.errors import InputError
from lattune.formats.bounded import bounded_blocks
from lattune.formats.detect import (
    DATA_LINE,
    binary_kind,
    checked_text,
    doubted,
    is_regular_file,
    looks_like_counts,
    refuse_foreign,
    refuse_non_text,
    refuse_symbol_table,
)
from lattune.formats.lm.arpa import arpa_chunks, parse_arpa
from lattune.formats.lm.binary_model import BinaryModel, open_binary_model
from lattune.formats.lm.const_arpa import parse_const_arpa
from lattune.formats.lm.counts import count_chunks, parse_counts
from lattune.formats.lm.sphinx_model import parse_sphinx_model
from lattune.formats.text.corpus import parse_corpus, text_bytes
from lattune.io.files import PathLike, read_blocks, text_chunks
from lattune.ngram.corpus import Corpus, NgramCounts
from lattune.ngram.model import BackoffModel
from lattune.ngram.symbols import SymbolTable
from lattune.parallel import job_count
from lattune.wfst.decompile import decompile
from lattune.wfst.openfst import decode_fst, embedded_symbols

log = logging.getLogger(__name__)


def open_model(
    path: PathLike,
    blocks: Iterator[bytes] | None = None,
    *,
    jobs: int | None = None,
    symbols: SymbolTable | None = None,
) -> BackoffModel | BinaryModel:
    """`blocks` are the file's `bounded_blocks`, if it is open already: a pipe opens only once."""
    blocks = bounded_blocks(path) if blocks is None else blocks
    head = next(blocks, b"")
    refuse_foreign(head, path)
    blocks = chain([head], blocks)
    match binary_kind(head):
        case "ltm":
            return open_binary_model(path, blocks)
        case "sphinx":
            return parse_sphinx_model(blocks, path, jobs)
        case "carpa":
            return parse_const_arpa(blocks, path, symbols, jobs)
        case "fst":
            return model_of_fst(b"".join(blocks), path)
    return parse_arpa(arpa_chunks(blocks, path), path, jobs)


def model_of_fst(data: bytes, path: PathLike) -> BackoffModel:
    """By the symbol table inside it."""
    if (symbols := embedded_symbols(data, str(path))) is None:
        raise InputError(
            f"{path}: is an FST, which numbers its words; give its --words, or make a model of it "
            "with `lattune convert --words words.txt`"
        )
    return decompile(decode_fst(data, symbols, str(path)), symbols)


def read_model(
    path: PathLike,
    blocks: Iterator[bytes] | None = None,
    *,
    jobs: int | None = None,
    symbols: SymbolTable | None = None,
) -> BackoffModel:
    """As `open_model`, checked and ready for use."""
    model = open_model(path, blocks, jobs=jobs, symbols=symbols)
    return model.checked(jobs) if isinstance(model, BinaryModel) else model


ParseText = Callable[[Iterable[bytes], object, int | None], Corpus | NgramCounts]


def read_source(
    path: PathLike, jobs: int | None, parse_text: ParseText = parse_corpus
) -> Corpus | NgramCounts | BackoffModel:
    if Path(path).is_dir():
        return parse_text(doubted(text_bytes(path), path), path, jobs)
    blocks = read_blocks(path)
    head = next(blocks, b"")
    refuse_foreign(head, path)
    blocks = chain([head], blocks)

    def from_start() -> Iterator[bytes]:
        """Unlike a text, a model or count file has a bound; but a pipe opens only once."""
        return bounded_blocks(path) if is_regular_file(path) else blocks

    if binary_kind(head):
        return read_model(path, from_start(), jobs=jobs)
    first, blocks = _first_lines(blocks, path)
    if data_line := DATA_LINE.search(first, 0, 1 << 16):
        if comment := first[: data_line.start()].split():
            log.info(
                f"{path}: is a model, so the {len(comment):,} words before \\data\\ are left out"
            )
        return parse_arpa(arpa_chunks(from_start(), path), path, jobs, is_source=True)
    refuse_symbol_table(first, path)
    refuse_non_text(first[: 1 << 15].decode(errors="ignore"), path)
    if looks_like_counts(first, path):
        return parse_counts(count_chunks(from_start(), path), path, job_count(jobs))
    return parse_text(doubted(checked_text(text_chunks(blocks, path), path), path), path, jobs)


def _first_lines(blocks: Iterator[bytes], path: PathLike) -> tuple[bytes, Iterator[bytes]]:
    """The first of the `text_chunks`, and all the blocks again."""
    taken: list[bytes] = []

    def noted() -> Iterator[bytes]:
        for block in blocks:
            taken.append(block)
            yield block

    _, first = next(text_chunks(noted(), path), (1, b""))
    return first, chain(taken, blocks)
