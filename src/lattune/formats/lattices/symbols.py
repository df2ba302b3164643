"""OpenFst symbol tables in text form: Kaldi's words.txt."""

import re
from itertools import chain

from lattune.errors import InputError
from lattune.formats.bounded import bounded_blocks, filled_lines
from lattune.formats.detect import FST_MAGIC
from lattune.formats.verbatim import TRAILING_MARKS, verbatim_chunks
from lattune.io.files import PathLike, split_fields, write_text
from lattune.ngram.symbols import MAX_LABEL, SymbolTable

_PLAIN_LINE = re.compile(r"^(\S+)[ \t]([0-9]{1,9})$", re.MULTILINE)
_MOST_REPEATS = 100_000  # more lines than words


def read_symbols(path: PathLike) -> SymbolTable:
    """Of a words.txt, or of a G.fst that holds its words."""
    blocks = bounded_blocks(path)
    head = next(blocks, b"")
    if head.startswith(FST_MAGIC):
        from lattune.wfst.openfst import embedded_symbols

        if own := embedded_symbols(b"".join([head, *blocks]), str(path)):
            return own
    label_of: dict[str, int] = {}
    word_of: dict[int, str] = {}
    repeats = 0
    for first_line, chunk in verbatim_chunks(chain([head], blocks), path, TRAILING_MARKS):
        if _added_at_once(chunk, label_of, word_of):
            continue
        for number, line in filled_lines(iter([(first_line, chunk)])):
            repeats += not _added(split_fields(line), label_of, word_of, f"{path}, line {number}")
            if repeats > len(label_of) + _MOST_REPEATS:
                raise InputError(
                    f"{path}, line {number}: most lines so far are repeats; remove them"
                )
    if not label_of:
        raise InputError(f"{path}: is empty; give the words.txt that the lattices were made with")
    return SymbolTable(label_of, word_of, str(path))


def _added_at_once(chunk: bytes, label_of: dict[str, int], word_of: dict[int, str]) -> bool:
    """Sound lines as Kaldi writes them are read several times faster than one by one."""
    labels = {word: int(label) for word, label in _PLAIN_LINE.findall(chunk.decode())}
    words = dict(zip(labels.values(), labels, strict=True))
    is_new = label_of.keys().isdisjoint(labels.keys()) and word_of.keys().isdisjoint(words.keys())
    if is_sound := is_new and len(words) == chunk.count(b"\n") and max(words) <= MAX_LABEL:
        label_of.update(labels)
        word_of.update(words)
    return is_sound


def _added(
    fields: list[str], label_of: dict[str, int], word_of: dict[int, str], place: str
) -> bool:
    """False for a line that was there before."""
    if len(fields) != 2 or not fields[1].isdecimal() or len(fields[1]) > 18:
        raise InputError(
            f"{place}: expected `word id`, as in Kaldi's words.txt, found `{' '.join(fields)[:80]}`"
        )
    word, label, size = fields[0], int(fields[1]), len(label_of)
    if label > MAX_LABEL:
        raise InputError(f"{place}: id {label} is over the limit, {MAX_LABEL}")
    if label_of.setdefault(word, label) != label:
        raise InputError(f"{place}: {word} already has id {label_of[word]}")
    if word_of.setdefault(label, word) != word:
        raise InputError(f"{place}: id {label} is already {word_of[label]}")
    return len(label_of) > size


def symbols_of(words: PathLike | SymbolTable) -> SymbolTable:
    """A `words` argument is a words.txt, or a table that was already read."""
    return words if isinstance(words, SymbolTable) else read_symbols(words)


def write_symbols(path: PathLike, symbols: SymbolTable) -> None:
    write_text(path, "".join(f"{w} {label}\n" for label, w in sorted(symbols.word_of.items())))
