"""Reading a model in whichever format it has."""

from collections.abc import Iterator
from itertools import chain

from lattune.errors import InputError
from lattune.formats.lm.arpa import parse_arpa
from lattune.formats.lm.binary_model import MAGIC, BinaryModel, open_binary_model
from lattune.formats.lm.sphinx_model import SPHINX_START, parse_sphinx_model
from lattune.io.files import PathLike, read_blocks, text_chunks
from lattune.ngram.model import BackoffModel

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
