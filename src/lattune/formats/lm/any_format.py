"""Reading a model, or a source of one, in whichever format it has."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path

from lattune.formats.detect import (
    DATA_LINE,
    binary_kind,
    doubted,
    looks_like_counts,
    refuse_foreign,
    refuse_symbol_table,
)
from lattune.formats.lm.arpa import parse_arpa
from lattune.formats.lm.binary_model import BinaryModel, open_binary_model
from lattune.formats.lm.counts import parse_counts
from lattune.formats.lm.sphinx_model import parse_sphinx_model
from lattune.formats.text.corpus import parse_corpus, text_bytes
from lattune.io.files import PathLike, read_blocks, text_chunks
from lattune.ngram.corpus import Corpus, NgramCounts
from lattune.ngram.model import BackoffModel
from lattune.parallel import job_count


def open_model(
    path: PathLike, blocks: Iterator[bytes] | None = None, *, jobs: int | None = None
) -> BackoffModel | BinaryModel:
    """`blocks` are the file's `read_blocks`, if it is open already: a pipe opens only once."""
    blocks = read_blocks(path) if blocks is None else blocks
    head = next(blocks, b"")
    refuse_foreign(head, path)
    blocks = chain([head], blocks)
    match binary_kind(head):
        case "ltm":
            return open_binary_model(path, blocks)
        case "sphinx":
            return parse_sphinx_model(blocks, path, jobs)
    return parse_arpa(text_chunks(blocks, path), path, jobs)


def read_model(
    path: PathLike, blocks: Iterator[bytes] | None = None, *, jobs: int | None = None
) -> BackoffModel:
    """As `open_model`, checked and ready for use."""
    model = open_model(path, blocks, jobs=jobs)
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
    if binary_kind(head):
        return read_model(path, chain([head], blocks), jobs=jobs)
    chunks = text_chunks(chain([head], blocks), path)
    first = next(chunks, (1, b""))
    chunks = chain([first], chunks)
    if DATA_LINE.search(first[1], 0, 1 << 16):
        return parse_arpa(chunks, path, jobs)
    refuse_symbol_table(first[1], path)
    if looks_like_counts(first[1], path):
        return parse_counts(chunks, path, job_count(jobs))
    return parse_text(doubted((chunk for _, chunk in chunks), path), path, jobs)
