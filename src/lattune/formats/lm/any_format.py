"""Reading a model, or a source of one, in whichever format it has."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from os import PathLike as OsPathLike
from pathlib import Path

from lattune.errors import InputError
from lattune.formats.detect import refuse_symbol_table
from lattune.formats.lm.arpa import DATA_LINE, parse_arpa
from lattune.formats.lm.binary_model import MAGIC, BinaryModel, open_binary_model
from lattune.formats.lm.counts import looks_like_counts, parse_counts
from lattune.formats.lm.sphinx_model import SPHINX_START, parse_sphinx_model
from lattune.formats.text.corpus import parse_corpus, text_bytes
from lattune.io.files import PathLike, read_blocks, text_chunks
from lattune.ngram.corpus import Corpus, NgramCounts
from lattune.ngram.model import BackoffModel
from lattune.parallel import job_count

_SPHINX_DUMP = (
    'an old Sphinx .dmp model; convert it with `python -c "from pocketsphinx import NGramModel '
    "as M; M.readfile('FILE').write('lm.bin', M.str_to_type('bin'))\"`"
)
_FOREIGN = {
    b"mmap lm http://kheafield.com": "a KenLM binary; give the ARPA file that it was built from",
    b"SRILM_BINARY_NGRAM": "an SRILM binary; convert it with `ngram -lm FILE -write-lm ARPA`",
    b"blmt": "an IRSTLM binary; convert it with `compile-lm --text=yes`",
    b"\0B<ConstArpaLm>": "Kaldi's const-ARPA; give the ARPA file that it was built from",
    b"\xd6\xfd\xb2\x7e": "an FST; make a model of it with `lattune convert --words words.txt`",
    b"\x11\0\0\0Darpa Trigram LM": _SPHINX_DUMP,
    b"\0\0\0\x11Darpa Trigram LM": _SPHINX_DUMP,
}


def is_binary_model(head: bytes) -> bool:
    """Whether a file's first bytes, 20 or more, are those of an .ltm or a Sphinx trie model."""
    return head.startswith(MAGIC) or bool(SPHINX_START.match(head))


def refuse_foreign(head: bytes, name: PathLike) -> None:
    """Names the binary formats of other toolkits, given a file's first bytes."""
    for magic, remedy in _FOREIGN.items():
        if head.startswith(magic):
            raise InputError(f"{name}: is {remedy}")


def open_model(
    path: PathLike, blocks: Iterator[bytes] | None = None, *, jobs: int | None = None
) -> BackoffModel | BinaryModel:
    """`blocks` are the file's `read_blocks`, if it is open already: a pipe opens only once."""
    blocks = read_blocks(path) if blocks is None else blocks
    head = next(blocks, b"")
    refuse_foreign(head, path)
    blocks = chain([head], blocks)
    if not is_binary_model(head):
        return parse_arpa(text_chunks(blocks, path), path, jobs)
    if head.startswith(MAGIC):
        return open_binary_model(path, blocks)
    return parse_sphinx_model(blocks, path, jobs)


def read_model(
    path: PathLike, blocks: Iterator[bytes] | None = None, *, jobs: int | None = None
) -> BackoffModel:
    """As `open_model`, checked and ready for use."""
    model = open_model(path, blocks, jobs=jobs)
    return model.checked(jobs) if isinstance(model, BinaryModel) else model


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
