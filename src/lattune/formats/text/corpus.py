"""Text with one sentence per line, from a file, a folder or Python."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from os import PathLike as OsPathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lattune import _native
from lattune.arrays import Ints
from lattune.errors import InputError
from lattune.formats.detect import checked_text, doubted
from lattune.io.files import PathLike, read_chunks
from lattune.ngram.corpus import Corpus
from lattune.ngram.vocabulary import sorted_vocabulary
from lattune.parallel import map_ordered

Sentences = Iterable[str | Sequence[str]]
Text = PathLike | Sentences

_DOCUMENT = re.compile(rb"<DOC[ \t]*(?:id=)?[\"']?([^\s>\"']*)")
_SUFFIXES = re.compile(r"(\.(txt|text|arpa|lm|counts?|bin|ltm))?(\.(gz|bz2|xz))?$")


class Tokenized(NamedTuple):
    """Whole sentences, in ids of the chunk's own words."""

    tokens: Ints
    words: bytes  # one per line
    documents: list[tuple[int, str]]  # token offset and name


def short_name(path: PathLike) -> str:
    """A file's name without its folder and the usual suffixes."""
    name = Path(path).absolute().name
    return _SUFFIXES.sub("", name, count=1) or name


def is_path(text: object) -> bool:
    return isinstance(text, str | OsPathLike)


def folder_files(folder: PathLike) -> Iterator[Path]:
    for file in sorted(Path(folder).rglob("*")):
        hidden = any(part.startswith(".") for part in file.relative_to(folder).parts)
        if file.is_file() and not hidden and not file.name.endswith(".meta.tsv"):
            yield file


def text_bytes(text: Text) -> Iterator[bytes]:
    """Whole lines of UTF-8. Each file of a folder is a document."""
    if not isinstance(text, str | OsPathLike):
        lines = (line if isinstance(line, str) else " ".join(line) for line in text)
        while batch := list(islice(lines, 1 << 15)):
            try:
                yield "\n".join([*batch, ""]).encode()
            except UnicodeEncodeError as error:
                raise InputError(
                    f"the text holds {error.object[error.start]!a}, which is no character; "
                    "decode it with its own encoding"
                ) from None
    elif Path(text).is_dir():
        for file in folder_files(text):
            name = "_".join(file.relative_to(text).with_name(short_name(file)).as_posix().split())
            yield f"<DOC {name}>\n".encode()
            yield from checked_text(read_chunks(file), file)
    else:
        yield from checked_text(read_chunks(text), text)


def tokenize(data: bytes) -> Tokenized:
    tokens, words, marks = _native.tokenize(data)
    tags = ((token, _DOCUMENT.match(data, at)) for token, at in marks.reshape(-1, 2).tolist())
    return Tokenized(tokens, words, [(token, tag[1].decode()) for token, tag in tags if tag])


def parse_corpus(lines: Iterable[bytes], name: object, jobs: int | None = None) -> Corpus:
    table = _native.WordTable()
    chunks: list[tuple[Ints, Ints]] = []
    documents: list[tuple[int, str]] = []
    size = 0
    for chunk in map_ordered(tokenize, lines, jobs):
        chunks.append((chunk.tokens, table.add(chunk.words)))
        documents += [(size + token, label) for token, label in chunk.documents]
        size += len(chunk.tokens)
    if not size:
        raise InputError(f"{name}: holds no words")
    vocabulary, new_id = sorted_vocabulary(table)
    tokens = np.empty(size, np.int32)
    while chunks:
        own, ids = chunks.pop()
        new_id[ids].take(own, out=tokens[size - len(own) : size], mode="clip")
        size -= len(own)
    if documents and documents[0][0] > 0:
        documents.insert(0, (0, ""))  # text before the first <DOC> line
    starts = np.array([token for token, _ in documents], np.int64)
    return Corpus(vocabulary, tokens, starts, tuple(label for _, label in documents))


def read_corpus(text: Text, jobs: int | None = None) -> Corpus:
    if is_path(text):
        return parse_corpus(doubted(text_bytes(text), text), text, jobs)
    return parse_corpus(text_bytes(text), "the text", jobs)
