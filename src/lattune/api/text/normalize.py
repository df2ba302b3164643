"""Training text from a user's own documents and captions."""

import csv
import io
import logging
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike as OsPathLike
from pathlib import Path
from typing import Literal

from lattune.errors import InputError, some
from lattune.formats.text.cells import as_text
from lattune.formats.text.documents import read_passages, unpacked_name
from lattune.formats.text.metadata import metadata_path
from lattune.formats.text.word_lists import read_word_list
from lattune.io.atomic import together
from lattune.io.files import PathLike, write_binary
from lattune.io.outputs import Files, check_outputs
from lattune.ngram.symbols import SymbolTable
from lattune.normalization.documents import Document, gather, unique_name
from lattune.normalization.numbers import knows
from lattune.normalization.spelling import Speller

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class NormalizedFile:
    path: str
    format: str
    documents: int
    sentences: int
    words: int


@dataclass(frozen=True)
class Normalized:
    """What `normalize` wrote."""

    text: str
    metadata: str
    files: tuple[NormalizedFile, ...]
    oov_counts: dict[str, int] | None  # the words that `words` lacks, commonest first


def normalize(
    files: PathLike | Iterable[PathLike],
    out: PathLike,
    *,
    words: PathLike | SymbolTable | None = None,
    documents: Literal["file", "heading"] = "file",
    encoding: str | None = None,
    language: str = "en",
) -> Normalized:
    """Writes text, Markdown, HTML, SRT, VTT and PDF files as spoken-form sentences.

    `out` gets a `<DOC>` for each file or heading, and NAME.meta.tsv beside it a row for each.
    `words` is the recogniser's words.txt, whose spelling the text then follows.

    In the folder of `lattune demo --copy DIR`:

    >>> lattune.normalize("recording/textbook.pdf", "book.txt").files[0].format
    'pdf'
    """
    paths = [files] if isinstance(files, str | OsPathLike) else list(files)
    if not paths:
        raise InputError("give at least one file to normalize")
    if documents not in ("file", "heading"):
        raise InputError(f"documents must be file or heading, not {documents}")
    table = _checked_table(out, {"document": Files(paths), "words": words})
    spelled = _number_language(language)
    vocabulary = read_word_list(words).words if words else ()
    speller = Speller(vocabulary)
    taken: set[str] = set()
    found: list[tuple[str, Document]] = []
    summaries = []
    for path in paths:
        kind, passages = read_passages(path, encoding, language)
        name = unique_name(unpacked_name(path).stem, taken)
        split = documents == "heading"
        own = list(
            gather(passages, name, taken, at_headings=split, speller=speller, language=spelled)
        )
        found += [(str(path), document) for document in own]
        sizes = sum(len(d.sentences) for d in own), sum(d.words for d in own)
        summaries.append(NormalizedFile(str(path), kind, len(own), *sizes))
    if empty := [summary.path for summary in summaries if not summary.words]:
        problem = f"{some(empty)}: gave no words, only mark-up, code, notes or images if anything"
        if not found:
            raise InputError(f"{problem}; nothing was written")
        log.warning("%s", problem)
    if documents == "heading" and (whole := [s.path for s in summaries if s.documents == 1]):
        log.warning("%s: no headings or PDF bookmarks to split at; one document each", some(whole))
    _write(out, table, found)
    oov_counts = None
    if words:
        counts = Counter(word for _, d in found for sentence in d.sentences for word in sentence)
        lacking = sorted(counts.keys() - vocabulary, key=lambda word: (-counts[word], word))
        oov_counts = {word: counts[word] for word in lacking}
    return Normalized(str(out), str(table), tuple(summaries), oov_counts)


def _checked_table(out: PathLike, inputs: dict[str, object]) -> Path:
    if out == "-" or (Path(out).exists() and not Path(out).is_file()):
        raise InputError(f"{out}: the output must be a file, as its metadata goes beside it")
    table = Path(out).with_name(metadata_path(out).name)
    check_outputs({"the text": out, "its metadata": table}, inputs)
    return table


def _number_language(language: str) -> str | None:
    code = re.fullmatch(r"([a-z]{2,3})(?:[-_]([a-z]{2}))?", language.lower())
    if not code:
        raise InputError(f"language must be a code such as en, de or pt-BR, not {language}")
    name = f"{code[1]}_{code[2].upper()}" if code[2] else code[1]
    if knows(name):
        return name
    log.warning("numbers cannot be spelled out in language %s; they stay digits", language)
    return None


def _write(out: PathLike, table: Path, found: list[tuple[str, Document]]) -> None:
    rows = io.StringIO()
    writer = csv.writer(rows, delimiter="\t", lineterminator="\n")
    writer.writerow(["doc", "file", "chapter", "section", "title", "words"])
    for path, d in found:
        file, title = " ".join(path.split()), " ".join(d.title.split())
        writer.writerow([*map(as_text, (d.name, file, d.chapter, d.section, title)), d.words])
    with together(), write_binary(out) as text, write_binary(table) as metadata:
        for _, d in found:
            lines = [f"<DOC {d.name}>", *map(" ".join, d.sentences), "</DOC>\n"]
            text.write("\n".join(lines).encode())
        metadata.write(rows.getvalue().encode(errors="replace"))
