"""ARPA back-off models."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from lattune import _native
from lattune.arrays import Floats, Ints, offsets_of
from lattune.errors import InputError
from lattune.formats.bounded import filled_lines
from lattune.formats.verbatim import LEADING_MARKS, check_writable, verbatim_chunks
from lattune.io.files import PathLike, split_fields, write_binary
from lattune.ngram.construct import index_pieces
from lattune.ngram.index import MAX_ORDER, NgramIndex
from lattune.ngram.model import LN_10, LN_ZERO, BackoffModel
from lattune.ngram.vocabulary import (
    BOS,
    EOS,
    EOS_ID,
    UNKNOWN_SPELLINGS,
    Vocabulary,
    sorted_vocabulary,
)
from lattune.parallel import blocks, job_count, map_ordered, run_all

log = logging.getLogger(__name__)

_HEADING = re.compile(rb"\\(?:(data|end)\\|(\d{1,9})-grams:)[ \t]*\n")
_COUNT = re.compile(r"\s*ngram\s+(\d{1,9})\s*=\s*(\d{1,18})\s*")
_UNCOMMENTED = re.compile(rb"^[ \t]*[^#\s]", re.MULTILINE)
# After a word, ^Z is a letter; after \end\, it ends a DOS file.
_MARKS = LEADING_MARKS + rb"|(?<=^\\end\\)\x1a+$"
_PREAMBLE, _HEADER, _END = -2, 0, -1
_LINES_PER_BLOCK = 1 << 15
_MAX_LOG10_BACKOFF = 99


class _Piece(NamedTuple):
    section: int  # an order, or one of the three constants
    line: int
    text: bytes


class Listed(NamedTuple):
    """Some n-grams of one order."""

    rows: Ints
    ln_prob: Floats
    ln_backoff: Floats  # empty if no line has one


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
    sections: dict[int, list[Listed]] = defaultdict(list)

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
                sections[1].append(_parse(piece, table, name))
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
    sections[1] = list(map(renumbered, sections[1]))
    for listed in map_ordered(
        lambda piece: renumbered(_parse(piece, table, name)), chain(first, pieces), jobs
    ):
        sections[listed.rows.shape[1]].append(listed)
    sizes = {order: sum(len(part.rows) for part in parts) for order, parts in sections.items()}
    if not sizes.get(1):
        raise InputError(f"{name}: lists no 1-grams")
    for order in sorted(declared.keys() | sizes.keys()):
        if declared.get(order, 0) != sizes.get(order, 0):
            log.warning(
                f"{name}: declares {declared.get(order, 0):,} {order}-grams but lists "
                f"{sizes.get(order, 0):,}; using those listed"
            )
    top = max(order for order, size in sizes.items() if size)
    orders = [sections.pop(order, []) for order in range(1, top + 1)]
    return assemble(orders, vocabulary, name, job_count(jobs))


def assemble(
    sections: list[list[Listed]], vocabulary: Vocabulary, name: PathLike, jobs: int
) -> BackoffModel:
    """The model of each order's n-grams, which may be unsorted. Empties `sections`."""
    index, entries = index_pieces(vocabulary, [[p.rows for p in parts] for parts in sections], jobs)
    work = []
    for places in entries:
        parts = sections.pop(0)  # which frees their rows
        split = np.split(places, offsets_of(np.array([len(p.rows) for p in parts]))[1:])
        work += [(own, p.ln_prob, p.ln_backoff) for own, p in zip(split, parts, strict=False)]
    del parts
    ln_prob, ln_backoff = np.empty(len(index)), np.zeros(index.context_count)
    run_all(lambda block: ln_prob[block].fill(np.nan), blocks(slice(0, len(index)), 1 << 20), jobs)

    def put(values: tuple[Ints, Floats, Floats]) -> None:
        places = values[0].astype(np.intp)
        ln_prob[places] = values[1]
        if len(values[2]) and places[0] < index.context_count:
            ln_backoff[places] = values[2]

    run_all(put, work, jobs)
    listed = ln_prob == ln_prob  # not NaN
    for order, places in enumerate(entries, 1):
        if np.count_nonzero(listed[index.span(order)]) < len(places):
            begin, end = index.starts[order : order + 2]
            own = [part for part in work if len(part[0]) and begin <= part[0][0] < end]
            put(_settled(own, index, name))
    above = np.flatnonzero(ln_prob > 0)  # some toolkits round a probability of 1 to just above it
    if ln_prob[above].max(initial=0) > 1e-3:
        worst = index.spell(int(np.nanargmax(ln_prob)))
        raise InputError(f"{name}: `{worst}` has a log probability above 0; ARPA holds log10 p")
    ln_prob[above] = 0
    if not listed[1 + EOS_ID]:
        log.warning(f"{name}: has no </s>, so every sentence has probability 0")
    ln_backoff[index.word[: index.context_count] == EOS_ID] = 0
    model = BackoffModel.completed(index, ln_prob, ln_backoff, listed)
    is_complete = listed[index.starts[2] : index.context_count].all()
    return model if is_complete else replace(model, listed=listed)


def _settled(
    parts: list[tuple[Ints, Floats, Floats]], index: NgramIndex, name: PathLike
) -> tuple[Ints, Floats, Floats]:
    """One line for each n-gram of an order that is listed several times.

    Repeats must agree, unless they are of a marker's unigram. People add those by hand, as a copy
    of the line of `<s>`, so the first with a real probability counts.
    """
    filled = [(at, p, b if len(b) else np.zeros(len(p))) for at, p, b in parts]
    places, ln_prob, ln_backoff = map(np.concatenate, zip(*filled, strict=True))
    lines = np.flatnonzero(np.bincount(places)[places] > 1)
    is_stand_in = (ln_prob[lines] >= 0) | (ln_prob[lines] <= LN_ZERO)
    lines = lines[np.argsort(is_stand_in, kind="stable")]
    entries, first, group = np.unique(places[lines], return_index=True, return_inverse=True)
    kept = lines[first]
    agrees = (ln_prob[lines] == ln_prob[kept][group]) & (
        ln_backoff[lines] == ln_backoff[kept][group]
    )
    markers = index.vocabulary.ids([BOS, EOS, *UNKNOWN_SPELLINGS]) + 1
    if len(clashes := np.setdiff1d(places[lines[~agrees]], markers)):
        twice = index.spell(int(clashes[0]))
        raise InputError(f"{name}: lists `{twice}` more than once; remove the repeats")
    log.warning(
        f"{name}: lists {len(entries):,} n-gram(s) more than once, such as "
        f"`{index.spell(int(entries[0]))}`, which gets log10 p = {ln_prob[kept[0]] / LN_10:.7g}"
    )
    return entries, ln_prob[kept], ln_backoff[kept]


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
            stream.writelines(map_ordered(partial(lines, order), pieces, jobs))
        stream.write(b"\n\\end\\\n")
