"""Sources that are documents, not yet in spoken form."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from lattune.errors import InputError
from lattune.formats.detect import DATA_LINE, SNIFFED_CHARACTERS, looks_like_counts, markup_of
from lattune.formats.text.corpus import folder_files
from lattune.formats.text.documents import read_passages, unpacked_name
from lattune.io.files import PathLike, read_blocks, wide_encoding
from lattune.io.outputs import suffix_of
from lattune.ngram.symbols import SymbolTable
from lattune.normalization.documents import gather, unique_name
from lattune.normalization.spelling import Speller
from lattune.normalization.spoken import language_of

_SNIFFED_BYTES, _SNIFFED_FILES = 1 << 16, 20
_LEAST_MENDED = 0.03  # of the words; prose has about 0.2
_MARKS = re.compile(r"</?DOC\b.*|<\S+>")
_PUNCTUATION = re.compile(r"^\W+|\W+$")


def spoken_source(source: PathLike, symbols: SymbolTable) -> PathLike | list[str]:
    """The lines that `normalize` would write for a file or folder, or itself if it needs none."""
    files = list(folder_files(source)) if os.path.isdir(source) else [Path(source)]
    if not any(file.is_file() and _is_document(file, symbols) for file in files[:_SNIFFED_FILES]):
        return source
    if not (lines := list(spoken_lines(files, symbols))):
        raise InputError(f"{source}: gave no words, only mark-up, code or images if anything")
    return lines


def spoken_lines(files: list[Path], symbols: SymbolTable) -> Iterator[str]:
    speller, taken = Speller(symbols.label_of), set[str]()
    for file in files:
        _, passages = read_passages(file, None, "en")
        name = unique_name(unpacked_name(file).stem, taken)
        language = language_of(" ".join(passage.text for passage in passages[:2000]))
        for document in gather(
            passages, name, taken, at_headings=True, speller=speller, language=language
        ):
            yield f"<DOC {document.name}>"
            yield from map(" ".join, document.sentences)


def _is_document(path: Path, symbols: SymbolTable) -> bool:
    """Prose is told by its words that the lattices have only without capitals and punctuation."""
    head = next(read_blocks(path, _SNIFFED_BYTES), b"")
    if head.lstrip().startswith(b"%PDF-"):
        return True
    text = head.decode(wide_encoding(head) or "utf-8", "ignore").replace("\r", "")
    if "\0" in text or DATA_LINE.search(text.lstrip("\ufeff").encode()):
        return False
    if markup_of(text[:SNIFFED_CHARACTERS], suffix_of(path)):
        return True
    words, known = _MARKS.sub("", text).split(), symbols.label_of
    bare = [_PUNCTUATION.sub("", word) for word in words if word not in known]
    mended = sum(word in known or word.lower() in known or word.upper() in known for word in bare)
    is_prose = mended > _LEAST_MENDED * (mended + len(words) - len(bare))
    return is_prose and not looks_like_counts(text.encode(), path)
