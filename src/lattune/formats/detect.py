"""What a file is, told from its content and its name."""

import codecs
import logging
import os
import re
from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import closing
from itertools import islice
from typing import TYPE_CHECKING, Literal, TypeGuard

from lattune.errors import InputError
from lattune.io.files import PathLike, read_blocks, suffix_of, text_chunks, wide_encoding
from lattune.normalization.passages import TIMING

if TYPE_CHECKING:
    from lattune.io.specifiers import Archive

log = logging.getLogger(__name__)

# Texts

SNIFFED_CHARACTERS = 1 << 13

_HTML = re.compile(r"\s*(?:<\?xml|<!doctype html|<(?:html|head|body)\b)", re.IGNORECASE)
_TAGS = re.compile(r"</(?:p|div|h[1-6]|li)>", re.IGNORECASE)
_MARKDOWN = re.compile(r"^(?:#{1,6} \S|```)", re.MULTILINE)


def markup_of(head: str, suffix: str) -> str | None:
    """markdown, html, vtt or srt, given a text's first characters and its file's suffix."""
    if suffix in (".md", ".markdown", ".mdx", ".rmd", ".qmd"):
        return "markdown"
    if _HTML.match(head) or suffix in (".html", ".htm", ".xhtml"):
        return "html"
    if head.lstrip().startswith("WEBVTT"):
        return "vtt"
    if TIMING.search(head) or (suffix in (".srt", ".vtt") and head.strip()):
        return "srt"
    if _MARKDOWN.search(head):
        return "markdown"
    return "html" if _TAGS.search(head) else None


_SNIFFED_CHUNKS, _SNIFFED_BYTES = 200, 1 << 20  # so the first 100 files of a folder
_MARKUP = {"markdown": "Markdown", "html": "HTML", "vtt": "WebVTT captions", "srt": "SRT captions"}
_DIGIT, _LETTER = re.compile(r"\d"), re.compile(r"[^\W\d]")
_MANY_LINES = 20


_ARPA_HEADER = re.compile(rb"\\data\\[ \t]*\n\s*ngram\s+1\s*=\s*\d")
_JSON = re.compile(r'\s*(?:(?:\[\s*)*\{\s*"[^"\n]*"\s*:|\[\s*(?:\[\s*)?"[^"\n]*"\s*,)')
_COST = r"[-+]?(?:[0-9.]+(?:e[-+]?[0-9]+)?|Infinity)"
_FST_LINE = re.compile(rf"[0-9]+(?: [0-9]+ \S+(?: \S+)?)?(?: {_COST})?")
_LATTICE_ARC = re.compile(rf"[0-9]+ [0-9]+ \S+(?: \S+)? {_COST},{_COST}(?:,[0-9_]*)?")
_A_MODEL = "an ARPA model, not text; check the order of the arguments, and join no text to a model"
_TABLES = {".csv", ".tsv", ".stm", ".ctm", ".trn", ".mlf", ".textgrid", ".eaf"}


def refuse_non_text(head: str, name: object) -> None:
    """Names the formats that are written in text, but hold no sentences."""
    lines = head[:SNIFFED_CHARACTERS].split("\n")
    rows = [fields for line in lines[: -1 if len(lines) > 1 else 1] if (fields := line.split())]
    if _JSON.match(head):
        kind = "JSON, not text; take its sentences out first, as with `jq -r .text`"
    elif _ARPA_HEADER.search(head.encode()):
        kind = _A_MODEL
    elif is_slf(head.encode()) or 3 * sum(
        bool(_LATTICE_ARC.fullmatch(" ".join(row))) for row in rows
    ) > len(rows):
        kind = "a file of lattices, not text; `lattune decode` writes their words"
    elif _is_printed_fst(rows):
        kind = "an FST in text form, not sentences; make a G.fst of it with `fstcompile`"
    else:
        return
    raise InputError(f"{name}: is {kind}")


def _is_printed_fst(rows: list[list[str]]) -> bool:
    """Sentences of word numbers have no weights, no spelled labels, and no label twice."""
    arcs = [row for row in rows if len(row) > 2]
    if not arcs or len(rows) < 2 or not all(_FST_LINE.fullmatch(" ".join(row)) for row in rows):
        return False
    if all(field.isdecimal() for row in rows for field in row) and not all(
        len(arc) > 3 and arc[3] in (arc[2], "0") for arc in arcs
    ):
        return False
    reached = {rows[0][0], *(arc[1] for arc in arcs)}
    return 4 * sum(row[0] in reached for row in rows) > 3 * len(rows)


def checked_text(chunks: Iterable[tuple[int, bytes]], name: object) -> Iterator[bytes]:
    """The lines of one file's `text_chunks`, unless it is no text or a model was joined to it."""
    for line, chunk in chunks:
        if line == 1:
            refuse_non_text(chunk[: 4 * SNIFFED_CHARACTERS].decode(errors="ignore"), name)
        if b"\\" in chunk and (model := _ARPA_HEADER.search(chunk)):
            line += chunk.count(b"\n", 0, model.start())
            raise InputError(f"{name}, line {line}: starts {_A_MODEL}")
        yield chunk


def doubted(chunks: Iterable[bytes], name: object) -> Iterator[bytes]:
    """The same chunks of a text, with a warning if it seems to hold mark-up or utterance ids."""
    chunks, seen, doubt = iter(chunks), 0, None
    for chunk in islice(chunks, _SNIFFED_CHUNKS):
        if doubt := _doubt(chunk, str(name)):
            log.warning("%s: %s", name, doubt)
        seen += len(chunk)
        yield chunk
        if doubt or seen > _SNIFFED_BYTES:
            break
    yield from chunks


def is_doubted(chunk: bytes, name: object) -> bool:
    """Whether `doubted` warns of a text that starts so."""
    return bool(_doubt(chunk, str(name)))


def _doubt(chunk: bytes, name: str) -> str | None:
    head = chunk[: 4 * SNIFFED_CHARACTERS].decode(errors="ignore")
    if kind := markup_of(head[:SNIFFED_CHARACTERS], suffix_of(name)):
        return (
            f"seems to hold {_MARKUP[kind]}, whose mark-up and punctuation count as words; "
            "make plain sentences of it with `lattune normalize`"
        )
    if (suffix := suffix_of(name)) in _TABLES:
        return (
            f"is named as a {suffix} file, but all its fields count as words; "
            "give the sentences alone, in a .txt file"
        )
    firsts = [fields[0] for line in head.split("\n")[:-1] if (fields := line.split(None, 1))]
    if (
        len(firsts) > 1
        and len(set(firsts)) == len(firsts)
        and all(map(_DIGIT.search, firsts))
        and (len(firsts) >= _MANY_LINES or all(map(_LETTER.search, firsts)))
    ):
        return (
            f"its lines seem to start with ids, such as {firsts[0]}, which count as words; "
            "take them off with `cut -d ' ' -f 2-`"
        )
    return None


def refuse_symbol_table(head: bytes, name: PathLike) -> None:
    """Unlike counts, the numbers of a words.txt all differ, and mostly rise by 1 from `<eps> 0`."""
    rows = [
        fields for line in head[:SNIFFED_CHARACTERS].split(b"\n")[:-1] if (fields := line.split())
    ]
    if not rows or not all(len(row) == 2 and row[1].isdigit() and len(row[1]) < 19 for row in rows):
        return
    labels = [int(label) for _, label in rows]
    numbered = len(rows) >= _MANY_LINES and sorted(labels) == list(range(len(rows)))
    if numbered or ([b"<eps>", b"0"] in rows and len(set(labels)) == len(labels)):
        raise InputError(
            f"{name}: is a symbol table, whose numbers are labels and not counts; "
            "give text here, and give this file to --vocab if the model should have its words"
        )


_OFFICE = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"{\\rtf")
_LEAST_MENDED = 0.03  # of the words; prose has about 0.2
_MARKS = re.compile(r"</?DOC\b.*|<\S+>")
_PUNCTUATION = re.compile(r"^\W+|\W+$")


def is_pdf(head: bytes, suffix: str = "") -> bool:
    return head.lstrip().startswith(b"%PDF-") or (suffix == ".pdf" and b"%PDF-" in head[:1024])


def refuse_office(head: bytes, name: PathLike) -> None:
    if head.startswith(_OFFICE):
        raise InputError(f"{name}: is an office file or an archive; save it as PDF, HTML or text")


def is_document(path: PathLike, known: Container[str]) -> bool:
    """Prose is told by its words that the lattices have only without capitals and punctuation."""
    head = next(read_blocks(path, 1 << 16), b"")
    if is_pdf(head):
        return True
    text = head.decode(wide_encoding(head) or "utf-8", "ignore").replace("\r", "")
    if "\0" in text or DATA_LINE.search(text.lstrip("\ufeff").encode()):
        return False
    if markup_of(text[:SNIFFED_CHARACTERS], suffix_of(path)):
        return True
    words = _MARKS.sub("", text).split()
    bare = [_PUNCTUATION.sub("", word) for word in words if word not in known]
    mended = sum(word in known or word.lower() in known or word.upper() in known for word in bare)
    is_prose = mended > _LEAST_MENDED * (mended + len(words) - len(bare))
    return is_prose and not looks_like_counts(text.encode(), path)


_PUNCTUATED = re.compile(r"[^\W\d]{2}[\"'”’)]*[.,;:?!…，。？！][\"'”’)]*$")


def written_words(words: Sequence[str], also_in_lower_case: Sequence[bool]) -> list[str]:
    """Those of a text's running words that show it to be prose; none if they are few."""
    found = [
        word
        for word, has_twin in zip(words, also_in_lower_case, strict=True)
        if _PUNCTUATED.search(word[-8:]) or (has_twin and word.istitle() and len(word) > 1)
    ]
    return list(dict.fromkeys(found)) if len(found) > _LEAST_MENDED * len(words) else []


# Models

FST_MAGIC = b"\xd6\xfd\xb2\x7e"
LTM_MAGIC = b"\x89LTM\r\n\x1a\n"
SPHINX_MAGIC = b"Trie Language Model"
# The order follows as a control character, which tells a model from a text with these words.
_SPHINX_START = re.compile(SPHINX_MAGIC + rb"(?:[^\t\n\r -\xff]|\Z)")
_CONST_ARPA_START = re.compile(rb"\0B(<ConstArpaLm>|(\x04....){3}\x04)", re.DOTALL)
DATA_LINE = re.compile(rb"^[ \t]*\\data\\[ \t]*$", re.MULTILINE)
_SPHINX_DUMP = (
    'an old Sphinx .dmp model; convert it with `python -c "from pocketsphinx import NGramModel '
    "as M; M.readfile('FILE').write('lm.bin', M.str_to_type('bin'))\"`"
)
_FOREIGN = {
    b"mmap lm http://kheafield.com": "a KenLM binary; give the ARPA file that it was built from",
    b"SRILM_BINARY_NGRAM": "an SRILM binary; convert it with `ngram -lm FILE -write-lm ARPA`",
    b"blmt": "an IRSTLM binary; convert it with `compile-lm --text=yes`",
    b"\x11\0\0\0Darpa Trigram LM": _SPHINX_DUMP,
    b"\0\0\0\x11Darpa Trigram LM": _SPHINX_DUMP,
}
_COUNT = re.compile(rb"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?")
_MARKERS = {b"<s>", b"</s>"}
_COUNT_NAME = re.compile(r"\.((eff)?counts?|cnt)(\.(gz|bz2|xz))?$")
_COUNT_BYTES = 1 << 16


def binary_kind(head: bytes) -> Literal["fst", "carpa", "ltm", "sphinx"] | None:
    """Given a file's first bytes, 20 or more."""
    if head.startswith(FST_MAGIC):
        return "fst"
    if head.startswith(LTM_MAGIC):
        return "ltm"
    if _CONST_ARPA_START.match(head):
        return "carpa"
    return "sphinx" if _SPHINX_START.match(head) else None


def is_regular_file(path: object) -> TypeGuard[PathLike]:
    """Unlike a pipe, it can be sniffed first and read afterwards."""
    return isinstance(path, str | os.PathLike) and path != "-" and os.path.isfile(path)


def is_fst_file(path: object) -> TypeGuard[PathLike]:
    return is_regular_file(path) and next(read_blocks(path, len(FST_MAGIC)), b"") == FST_MAGIC


def numbers_its_words(path: object) -> TypeGuard[PathLike]:
    """Whether it is a G.fst or a G.carpa."""
    head = next(read_blocks(path, 64), b"") if is_regular_file(path) else b""
    return binary_kind(head) in ("fst", "carpa")


def is_model_file(path: object) -> bool:
    """Whether it is a regular file that holds a model, but for a G.fst."""
    if not is_regular_file(path):
        return False
    if binary_kind(next(read_blocks(path, 64), b"")) in ("ltm", "sphinx", "carpa"):
        return True
    _, lines = next(text_chunks(read_blocks(path, 1 << 16), path), (1, b""))
    return bool(DATA_LINE.search(lines))


def refuse_foreign(head: bytes, name: PathLike) -> None:
    """Names the binary formats of other toolkits, given a file's first bytes."""
    for magic, remedy in _FOREIGN.items():
        if head.startswith(magic):
            raise InputError(f"{name}: is {remedy}")


def looks_like_counts(head: bytes, name: PathLike) -> bool:
    """Whether a file's first lines are n-grams with counts, and not sentences with numbers."""
    lines = head[: head.find(b"\n", _COUNT_BYTES) + 1 or None].split(b"\n")
    lines = [line for line in lines if line.strip() and not line.startswith(b"#")]
    grams, tabbed = [], 0
    for line in lines:
        *words, last = line.split()
        if words and _COUNT.fullmatch(last):
            grams.append(tuple(words))
            tabbed += line.strip().count(b"\t") == 1 and b"\t" in line[line.rindex(words[-1]) :]
    listed = set(grams)
    # A few bad lines still leave a count file, so that the parser can name them.
    if 2 * len(grams) <= len(lines):
        return False
    if _COUNT_NAME.search(str(name)) or any((marker,) in listed for marker in _MARKERS):
        return True
    longer = [gram for gram in listed if len(gram) > 1]
    nested = 2 * sum(gram[:-1] in listed for gram in longer) >= len(longer)
    if tabbed < 0.9 * len(lines):
        if nested and len(listed) == len(lines) > 2:
            log.warning(
                f"{name}: its lines end in a number with no tab before it, so it is read as text. "
                "If it holds counts, give it a name that ends in .counts"
            )
        return False
    one_order = len(set(map(len, grams))) == 1
    if nested or (one_order and any(len(_MARKERS.intersection(gram)) == 1 for gram in grams)):
        return True
    log.warning(
        f"{name}: its lines end in a tab and a number, but do not look like n-grams, so it is "
        "read as text. If it holds counts, give it a name that ends in .counts"
    )
    return False


# Lattices

_NBEST_MARK = re.compile(rb"[\xef\xbb\xbf\xfe\xff\s]*#\s+lattune-nbest\s")
_SLF_SIGN = re.compile(r"^[ \t]*(VERSION=|(I|J|N|L|NODES|LINKS)=[0-9]+[ \t]+\w+=)", re.MULTILINE)
_NUMBER = r"[-+]?(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|inf|nan)"
PRINTED_SCORE = re.compile(rf"({_NUMBER})|tensor\(\[?({_NUMBER})\]?(?:,[^()]*)?\)")
JSON_START = re.compile(r'\s*(?:\[\s*)?\{\s*"')
_LIST_KEY = re.compile(r'"hypotheses"\s*:\s*\[\s*[\[\]{]|"hyp_[0-9]+"\s*:\s*\{')
_LIST_BYTES = 1 << 14
_LONGEST_NGRAM = 9


def lattice_kind(head: bytes) -> Literal["slf", "nbest", "lists", "kaldi"]:
    """Given an archive's first block. Kaldi's has no header, so it is whatever is left."""
    if is_slf(head):
        return "slf"
    if _NBEST_MARK.match(head[:1024].replace(b"\0", b"")):  # the zeros of UTF-16 and UTF-32
        return "nbest"
    return "lists" if holds_lists(head) else "kaldi"


def is_slf(head: bytes) -> bool:
    """Whether a file's first bytes are SLF."""
    text = head[: 1 << 16].decode(wide_encoding(head) or "utf-8", "replace").replace("\ufeff", "")
    text = text.replace("\r", "\n")
    first = re.search(r"^[ \t]*([^#\s]\S*)", text, re.MULTILINE)
    return bool(first and "=" in first[1] and _SLF_SIGN.search(text))


def holds_lists(head: bytes) -> bool:
    """Whether an unpacked file starts as JSON lists or as NeMo's beams."""
    encoding = wide_encoding(head) or "utf-8"
    text = head[:_LIST_BYTES].decode(encoding, "replace").replace("\ufeff", "")
    if JSON_START.match(text):  # other keys, of any length, may come first
        return bool(_LIST_KEY.search(text) or _LIST_KEY.search(head.decode(encoding, "replace")))
    if "\\data\\" in text:  # some ARPA files have a tab before the back-off weight alone
        return False
    lines = re.split(r"[\r\n]", text)
    if len(head) > _LIST_BYTES:
        lines.pop()
    rows = [line.rstrip().split("\t") for line in lines if line.strip()]
    beams = [row for row in rows if len(row) == 2 and PRINTED_SCORE.fullmatch(row[1].strip())]
    # Counts and words.txt have these columns too, but no negative numbers and no long texts.
    return 2 * len(beams) > len(rows) and any(
        "-" in score.lower().replace("e-", "")
        or ("." in score and len(words.split()) > _LONGEST_NGRAM)
        for words, score in beams
    )


def is_lm_source(archive: "Archive") -> bool:
    """Whether what was given as lattices is plainly a text or a model."""
    from lattune.io.specifiers import SLF_SUFFIX  # which `wer` would wait for

    name = os.path.basename(archive.name)
    suffix = SLF_SUFFIX.search(name)
    if archive.is_scp or name.startswith("lat.") or ".ark" in name or (suffix and suffix[1]):
        return False
    if not is_regular_file(archive.name):
        return False
    try:
        with closing(archive.blocks(1 << 16)) as blocks:
            head = next(blocks, b"")
    except InputError:
        return False
    if binary_kind(head):
        return True
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        head = head.decode("utf-16", "ignore").encode()
    if b"\0" in head or lattice_kind(head) != "kaldi":
        return False
    # In Kaldi's text form, an id stands alone on its line, and most other lines start with a state.
    rows = [fields for line in head.split(b"\n")[:200] if (fields := line.split())]
    is_prose = 2 * sum(not row[0].isdigit() and len(row) > 1 for row in rows) > len(rows)
    return is_prose or bool(DATA_LINE.search(head))
