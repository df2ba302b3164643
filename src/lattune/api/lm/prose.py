"""Sources that are documents, not yet in spoken form."""

import os
from collections.abc import Container, Iterator
from pathlib import Path

from lattune.errors import InputError
from lattune.formats.detect import is_document
from lattune.formats.text.corpus import folder_files
from lattune.formats.text.documents import read_passages, unpacked_name
from lattune.io.files import PathLike
from lattune.ngram.symbols import SymbolTable
from lattune.normalization.documents import gather, unique_name
from lattune.normalization.spelling import Speller
from lattune.normalization.spoken import language_of

_SNIFFED_FILES = 20


def _files(source: PathLike) -> list[Path]:
    return list(folder_files(source)) if os.path.isdir(source) else [Path(source)]


def is_prose(source: PathLike, known: Container[str]) -> bool:
    files = _files(source)[:_SNIFFED_FILES]
    return any(file.is_file() and is_document(file, known) for file in files)


def spoken_source(
    source: PathLike, symbols: SymbolTable, known: Container[str] | None = None
) -> PathLike | list[str]:
    """The lines that `normalize` would write for a file or folder, or itself if it needs none."""
    if not is_prose(source, known or symbols.label_of):
        return source
    if not (lines := list(spoken_lines(_files(source), symbols))):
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
