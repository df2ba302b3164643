"""Reading a source of a model, whose kind is told from its content."""

from collections.abc import Callable, Iterable
from itertools import chain
from os import PathLike as OsPathLike
from pathlib import Path

from lattune.formats.lm.arpa import DATA_LINE, parse_arpa
from lattune.formats.lm.counts import looks_like_counts, parse_counts
from lattune.formats.lm.models import is_binary_model, read_model, refuse_foreign
from lattune.formats.look_alikes import refuse_symbol_table
from lattune.formats.text.corpus import parse_corpus, text_bytes
from lattune.io.files import PathLike, read_blocks, text_chunks
from lattune.ngram.corpus import Corpus, NgramCounts
from lattune.ngram.model import BackoffModel
from lattune.parallel import job_count

ParseText = Callable[[Iterable[bytes], object, int | None], Corpus | NgramCounts]


def is_model_file(path: object) -> bool:
    """Whether it is a regular file that holds an ARPA or binary model."""
    if not (isinstance(path, str | OsPathLike) and Path(path).is_file()):
        return False
    if is_binary_model(next(read_blocks(path, 64), b"")):
        return True
    _, lines = next(text_chunks(read_blocks(path, 1 << 16), path), (1, b""))
    return bool(DATA_LINE.search(lines))


def read_source(
    path: PathLike, jobs: int | None, parse_text: ParseText = parse_corpus
) -> Corpus | NgramCounts | BackoffModel:
    if Path(path).is_dir():
        return parse_text(text_bytes(path), path, jobs)
    blocks = read_blocks(path)
    head = next(blocks, b"")
    refuse_foreign(head, path)
    if is_binary_model(head):
        return read_model(path, chain([head], blocks), jobs=jobs)
    chunks = text_chunks(chain([head], blocks), path)
    first = next(chunks, (1, b""))
    chunks = chain([first], chunks)
    if DATA_LINE.search(first[1], 0, 1 << 16):
        return parse_arpa(chunks, path, jobs)
    refuse_symbol_table(first[1], path)
    if looks_like_counts(first[1], path):
        return parse_counts(chunks, path, job_count(jobs))
    return parse_text((chunk for _, chunk in chunks), path, jobs)
