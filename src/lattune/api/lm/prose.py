"""Sources that are documents, not yet in spoken form."""

import os
from collections.abc import Iterator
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


def spoken_source(source: PathLike, symbols: SymbolTable) -> PathLike | list[str]:
    """The lines that `normalize` would write for a file or folder, or itself if it needs none."""
    files = list(folder_files(source)) if os.path.isdir(source) else [Path(source)]
    if not any(
        file.is_file() and is_document(file, symbols.label_of) for file in files[:_SNIFFED_FILES]
    ):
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
