"""ARPA back-off models."""

import logging
import re
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import chain, groupby, islice
from typing import NamedTuple

import numpy as np

from lattune import _native
from lattune.errors import InputError
from lattune.formats.bounded import filled_lines
from lattune.formats.lm.listed import Listed, Placing
from lattune.formats.verbatim import LEADING_MARKS, check_writable, verbatim_chunks
from lattune.io.files import PathLike, split_fields, write_binary
from lattune.ngram.index import MAX_ORDER
from lattune.ngram.model import LN_10, LN_ZERO, BackoffModel
from lattune.ngram.vocabulary import (
    sorted_vocabulary,
)
from lattune.parallel import blocks, job_count, map_ordered
from lattune.progress import track

log = logging.getLogger(__name__)

_HEADING = re.compile(rb"\\(?:(data|end)\\|(\d{1,9})-grams:)[ \t]*\n")
_COUNT = re.compile(r"\s*ngram\s+(\d{1,9})\s*=\s*(\d{1,18})\s*")
_UNCOMMENTED = re.compile(rb"^[ \t]*[^#\s]", re.MULTILINE)
# After a word, ^Z is a letter; after \end\, it ends a DOS file.
_MARKS = LEADING_MARKS + rb"|(?<=^\\end\\)\x1a+$"
_PREAMBLE, _HEADER, _END = -2, 0, -1
_LINES_PER_BLOCK, _QUIET_BLOCKS = 1 << 15, 64
_MAX_LOG10_BACKOFF = 99


class _Piece(NamedTuple):
    section: int  # an order, or one of the three constants
    line: int
    text: bytes


def arpa_chunks(blocks: Iterator[bytes], name: PathLike) -> Iterator[tuple[int, bytes]]:
    return verbatim_chunks(blocks, name, _MARKS)


def _pieces(chunks: Iterator[tuple[int, bytes]], name: PathLike) -> Iterator[_Piece]:
    """The text between headings."""
    section = _PREAMBLE
    for line, chunk in chunks:
        begin = 0
        for heading in _HEADING.finditer(chunk) if b"\\" in chunk else ():
            line_start = chunk.rfind(b"\n", 0, heading.start()) + 1
            if chunk[line_start : heading.start()].strip():
                continue
            if section == _PREAMBLE and heading[1] != b"data":
                continue
            yield _Piece(section, line, chunk[begin:line_start])
            line += chunk.count(b"\n", begin, heading.end())
            begin = heading.end()
            following = int(heading[2]) if heading[2] else _END if heading[1] == b"end" else _HEADER
            in_order = following > section or following == _END
            if section == _END or not in_order or following > MAX_ORDER:
                raise InputError(
                    f"{name}, line {line - 1}: {heading[0].decode().strip()} is out of place; "
                    f"one model has \\data\\, rising orders up to {MAX_ORDER}, and \\end\\"
                )
            section = following
        yield _Piece(section, line, chunk[begin:])
    if section == _PREAMBLE:
        raise InputError(f"{name}: has no \\data\\ line, so it is not an ARPA model")
    if section != _END:
        raise InputError(f"{name}: ends before \\end\\, so it is truncated; write or copy it again")


def _declared_counts(piece: _Piece, name: PathLike) -> Iterator[tuple[int, int]]:
    for number, line in filled_lines(iter([(piece.line, piece.text)])):
        if not (count := _COUNT.fullmatch(line)):
            raise InputError(f"{name}, line {number}: expected `ngram 1=123`, found `{line[:60]}`")
        yield int(count[1]), int(count[2])


def _text_after_end(piece: _Piece, name: PathLike) -> str | None:
    if not (piece.text.strip() and (text := _UNCOMMENTED.search(piece.text))):
        return None
    line = piece.line + piece.text.count(b"\n", 0, text.start())
    return (
        f"{name}, line {line}: text follows the \\end\\ of an ARPA model, and is no part of it; to "
        "add text to a model, give both to `lattune build` as files of their own"
    )


def _parse(piece: _Piece, table: _native.WordTable, name: PathLike) -> Listed:
    order, text = piece.section, piece.text
    ids, prob, backoff, bad = _native.parse_arpa_lines(text, order, table)
    if bad < 0:
        prob *= LN_10
        backoff.clip(-99, _MAX_LOG10_BACKOFF, out=backoff)
        backoff *= LN_10
        return Listed(ids.reshape(-1, order), prob.clip(LN_ZERO, np.inf, out=prob), backoff)
    line = text[bad : text.index(b"\n", bad)].decode()
    words = split_fields(line)[1 : order + 1]
    unlisted = [word for word in words if table.find(f"{word}\n".encode())[0] < 0]
    cause = (
        f"{unlisted[0]} is not among the 1-grams"
        if unlisted and order > 1
        else f"expected a log probability, {order} word(s) and perhaps a back-off weight"
    )
    number = piece.line + text.count(b"\n", 0, bad)
    raise InputError(f"{name}, line {number}: {cause}, in `{line.strip()[:80]}`")


def parse_arpa(
    chunks: Iterator[tuple[int, bytes]],
    name: PathLike,
    jobs: int | None = None,
    *,
    is_source: bool = False,
) -> BackoffModel:
    """The model in `arpa_chunks`. Missing prefixes and suffixes get their backed-off values.

    Text after the model gets a warning; in a source, it was meant to count, and is an error.
    """
    table = _native.WordTable()
    declared: dict[int, int] = {}
    unigrams: list[Listed] = []

    def longer_ngrams() -> Iterator[_Piece]:
        trailing = None
        for piece in _pieces(chunks, name):
            if piece.section == _PREAMBLE and re.search(rb"(?m)^[ \t]*[iq]ARPA\b", piece.text):
                raise InputError(
                    f"{name}: is in IRSTLM's iARPA or qARPA format, which is not a back-off "
                    "model; convert it with `compile-lm --text=yes`"
                )
            if piece.section == _HEADER:
                declared.update(_declared_counts(piece, name))
            elif piece.section == 1:  # these fill the table, so they are read in this thread
                unigrams.append(_parse(piece, table, name))
            elif piece.section > 1:
                yield piece
            elif piece.section == _END and not trailing:
                trailing = _text_after_end(piece, name)
        if trailing and is_source:
            raise InputError(trailing)
        if trailing:
            log.warning(trailing)

    def renumbered(listed: Listed) -> Listed:
        new_id.take(listed.rows, out=listed.rows, mode="clip")
        return listed

    pieces = longer_ngrams()
    first = list(islice(pieces, 1))  # by then, the unigrams are read
    vocabulary, new_id = sorted_vocabulary(table)
    placing = Placing(vocabulary, list(map(renumbered, unigrams)), declared, job_count(jobs))
    sizes = Counter({1: sum(len(part.rows) for part in unigrams)})
    for order, section in groupby(chain(first, pieces), lambda piece: piece.section):
        for part, history in map_ordered(
            lambda piece: placing.located(renumbered(_parse(piece, table, name))), section, jobs
        ):
            sizes[order] += len(part.rows)
            placing.add(part, history)
        placing.close_order()
    if not sizes.get(1):
        raise InputError(f"{name}: lists no 1-grams")
    for order in sorted(declared.keys() | sizes.keys()):
        if declared.get(order, 0) != sizes.get(order, 0):
            log.warning(
                f"{name}: declares {declared.get(order, 0):,} {order}-grams but lists "
                f"{sizes.get(order, 0):,}; using those listed"
            )
    return placing.model(name)


def write_arpa(path: PathLike, model: BackoffModel, jobs: int | None = None) -> None:
    """Writes the form that Kaldi, KenLM, MITLM and SRILM all read."""
    index = model.index
    table, first_child = index.vocabulary.table, index.first_child
    check_writable(table.lines(), path)

    def lines(order: int, block: slice) -> memoryview:
        log10_backoff = model.ln_backoff[block] / LN_10
        if len(log10_backoff):
            childless = first_child[block] == first_child[1:][block]
            log10_backoff[childless & (np.abs(log10_backoff) < 5e-8)] = np.nan
        log10_prob = np.minimum(model.ln_prob[block] / LN_10, 0)
        return _native.print_arpa_lines(
            table, index.word, index.history, order, block.start, log10_prob, log10_backoff
        ).data

    # KenLM refuses unigram models, but takes an empty section of bigrams.
    starts = (*index.starts, len(index)) if index.order == 1 else index.starts
    spans = {order: starts[order : order + 2] for order in range(1, len(starts) - 1)}
    with write_binary(path) as stream:
        counts = "".join(f"ngram {order}={end - begin}\n" for order, (begin, end) in spans.items())
        stream.write(f"\\data\\\n{counts}".encode())
        for order, (begin, end) in spans.items():
            stream.write(f"\n\\{order}-grams:\n".encode())
            pieces = blocks(slice(begin, end), _LINES_PER_BLOCK)
            text = map_ordered(partial(lines, order), pieces, jobs)
            is_long = len(pieces) > _QUIET_BLOCKS
            stream.writelines(
                track(text, f"Writing {order}-grams", len(pieces)) if is_long else text
            )
        stream.write(b"\n\\end\\\n")
