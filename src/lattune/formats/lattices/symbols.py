"""OpenFst symbol tables in text form: Kaldi's words.txt."""

import re

from lattune.errors import InputError
from lattune.io.files import PathLike, read_chunks, split_fields, write_text
from lattune.ngram.symbols import MAX_LABEL, SymbolTable

_PLAIN_LINE = re.compile(r"^(\S+)[ \t]([0-9]{1,9})$", re.MULTILINE)


def read_symbols(path: PathLike) -> SymbolTable:
    text = b"".join(chunk for _, chunk in read_chunks(path)).decode()
    return _plain_table(text, path) or _any_table(text, path)


def _plain_table(text: str, path: PathLike) -> SymbolTable | None:
    """A sound table as Kaldi writes it, read several times faster than line by line."""
    rows = _PLAIN_LINE.findall(text)
    label_of = {word: int(label) for word, label in rows}
    word_of = dict(zip(label_of.values(), label_of, strict=True))
    if 0 < len(word_of) == text.count("\n") and max(word_of) <= MAX_LABEL:
        return SymbolTable(label_of, word_of, str(path))
    return None


def _any_table(text: str, path: PathLike) -> SymbolTable:
    label_of: dict[str, int] = {}
    word_of: dict[int, str] = {}
    for number, fields in enumerate(map(split_fields, text.split("\n")), 1):
        if not fields:
            continue
        if len(fields) != 2 or not fields[1].isdecimal() or len(fields[1]) > 18:
            raise InputError(
                f"{path}, line {number}: expected `word id`, as in Kaldi's words.txt, "
                f"found `{' '.join(fields)[:80]}`"
            )
        word, label = fields[0], int(fields[1])
        if label > MAX_LABEL:
            raise InputError(f"{path}, line {number}: id {label} is over the limit, {MAX_LABEL}")
        if label_of.setdefault(word, label) != label:
            raise InputError(f"{path}, line {number}: {word} already has id {label_of[word]}")
        if word_of.setdefault(label, word) != word:
            raise InputError(f"{path}, line {number}: id {label} is already {word_of[label]}")
    if not label_of:
        raise InputError(f"{path}: is empty; give the words.txt that the lattices were made with")
    return SymbolTable(label_of, word_of, str(path))


def symbols_of(words: PathLike | SymbolTable) -> SymbolTable:
    """A `words` argument is a words.txt, or a table that was already read."""
    return words if isinstance(words, SymbolTable) else read_symbols(words)


def write_symbols(path: PathLike, symbols: SymbolTable) -> None:
    write_text(path, "".join(f"{w} {label}\n" for label, w in sorted(symbols.word_of.items())))
