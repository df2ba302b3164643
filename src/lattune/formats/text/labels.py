"""HMM-LDA labels: a header, then one row for each word of a text, in order.

The header is the format's version: a later one will differ in it.

The columns are `document`, `word` (`escaped_word` if any cell is escaped), `state`, which is 0 for
a topic word, and `topic`, which is -1 in any other state.
"""

from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from lattune import _native
from lattune.arrays import Ints, Mask
from lattune.errors import InputError
from lattune.formats.bounded import bounded_chunks
from lattune.formats.text.cells import escaped, unescaped
from lattune.io.files import PathLike, read_fields, write_binary
from lattune.ngram.corpus import Corpus
from lattune.ngram.vocabulary import EOS_ID

COLUMNS = ("document", "word", "state", "topic")
_ESCAPED_COLUMNS = ("document", "escaped_word", "state", "topic")  # if any cell needed it
SYNTAX = -1  # the topic of a word that a syntactic state emitted
MOST_LABELS = 10_000  # of states, and of topics
MARKS = ("<s>", "</s>", "<DOC", "<DOC>", "</DOC>")  # no row can start with one
_ROWS_PER_BLOCK = 1 << 16
_IF_NEWER = "; if a later version wrote it, upgrade lattune"


@dataclass(frozen=True, eq=False)
class Labels:
    """One value per word. Sentence ends have no row: they are in the text."""

    spellings: tuple[str, ...]  # of the ids in `document` and `word`
    document: Ints
    word: Ints
    state: Ints
    topic: Ints

    def fit(self, corpus: Corpus) -> bool:
        """Whether these are the words of `corpus`."""
        words = corpus.tokens[corpus.tokens > EOS_ID]
        return np.array_equal(corpus.vocabulary.ids(self.spellings)[self.word], words)

    def topic_of_tokens(self, corpus: Corpus) -> Ints:
        topic = np.full(len(corpus.tokens), SYNTAX, np.int32)
        topic[corpus.tokens > EOS_ID] = self.topic
        return topic


def write_labels(path: PathLike, labels: Labels) -> None:
    cells = tuple(map(escaped, labels.spellings))
    spelled, header = (
        np.array(cells, object),
        COLUMNS if cells == labels.spellings else _ESCAPED_COLUMNS,
    )
    with write_binary(path) as stream:
        stream.write(("\t".join(header) + "\n").encode())
        for at in range(0, len(labels.word), _ROWS_PER_BLOCK):
            block = slice(at, at + _ROWS_PER_BLOCK)
            texts = spelled[labels.document[block]], spelled[labels.word[block]]
            columns = (
                column.tolist() for column in (*texts, labels.state[block], labels.topic[block])
            )
            stream.write("".join(map("{}\t{}\t{}\t{}\n".format, *columns)).encode())


def read_labels(path: PathLike) -> Labels:
    table, parts = _native.WordTable(), [np.empty((0, len(COLUMNS)), np.int32)]
    for first_line, chunk in bounded_chunks(path):
        tokens, words, _ = _native.tokenize(chunk)  # each row comes as <s>, its fields, </s>
        if (np.diff(np.flatnonzero(tokens == EOS_ID), prepend=-1) != len(COLUMNS) + 2).any():
            rows = enumerate(chunk.split(b"\n"), first_line)
            line = next(
                (n for n, row in rows if len(row.split()) not in (0, len(COLUMNS))), first_line
            )
            raise InputError(
                f"{path}, line {line}: expected the columns {', '.join(COLUMNS)}, between tabs, "
                "as `lattune topics label` writes them" + _IF_NEWER * (line == 1)
            )
        parts.append(table.add(words)[tokens.reshape(-1, len(COLUMNS) + 2)[:, 1:-1]])
    spellings, cells = tuple(table.lines().decode().split("\n")[:-1]), np.concatenate(parts)
    header = tuple(spellings[cell].lower() for cell in cells[:1].ravel())
    if header == _ESCAPED_COLUMNS:
        spellings = tuple(map(unescaped, spellings))
    if len(cells) < 2 or header not in (COLUMNS, _ESCAPED_COLUMNS):
        raise InputError(
            f"{path}: is not a file of `lattune topics label`, which has the header "
            f"`{' '.join(COLUMNS)}` and a row per word{_IF_NEWER}"
        )
    document, word, state, topic = np.ascontiguousarray(cells[1:].T)
    number = np.zeros(len(spellings), np.int32)
    for cell in np.flatnonzero(np.bincount(cells[1:, 2:].ravel())):
        text = spellings[cell]
        if not (text == str(SYNTAX) or (text.isdecimal() and len(text) < 5)):
            raise InputError(
                f"{_place(path, (state == cell) | (topic == cell))}: has `{text[:40]}` as a state "
                f"or topic; expected {SYNTAX} to {MOST_LABELS - 1}"
            )
        number[cell] = int(text)
    state, topic = number[state], number[topic]
    if (wrong := (state < 0) | ((state == 0) == (topic == SYNTAX))).any():
        raise InputError(
            f"{_place(path, wrong)}: expected state 0 with a topic, or a higher state with "
            f"topic {SYNTAX}"
        )
    return Labels(spellings, document, word, state, topic)


def _place(path: PathLike, wrong: Mask) -> str:
    """The first wrong row: by its line, if the file can be read again."""
    row = int(wrong.argmax()) + 1
    if Path(path).is_file():
        for line, _ in islice(read_fields(path), row, None):
            return f"{path}, line {line}"
    return f"{path}, word {row}"
