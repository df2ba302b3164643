"""Count files of SRILM and MITLM: on each line the words of an n-gram, a tab and a number.

Repeats add up, so `cat` merges files of one order. Without a </s> unigram, the count of <s> stands
for it, as in MITLM. A line that starts with # is a comment, unless a tab and a number end it.
"""

import logging
import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from lattune import _native
from lattune.arrays import Floats, Ints, bin_sums
from lattune.errors import InputError
from lattune.formats.bounded import bounded_blocks
from lattune.formats.verbatim import LEADING_MARKS, TRAILING_MARKS, check_writable, verbatim_chunks
from lattune.io.files import PathLike, write_binary
from lattune.ngram.construct import index_rows
from lattune.ngram.corpus import NgramCounts
from lattune.ngram.index import MAX_ORDER
from lattune.ngram.vocabulary import BOS_ID, EOS_ID, Vocabulary, sorted_vocabulary
from lattune.parallel import blocks, map_ordered

log = logging.getLogger(__name__)

_MAX_COUNT = 2**53  # a float holds every whole number up to here


def count_chunks(blocks: Iterator[bytes], name: PathLike) -> Iterator[tuple[int, bytes]]:
    return verbatim_chunks(blocks, name, LEADING_MARKS + b"|" + TRAILING_MARKS)


def read_ngram_values(path: PathLike) -> tuple[Vocabulary, list[Ints], list[Floats]]:
    """The words of a file, and for each order from 1 its rows of word ids and their values.

    Rows are as listed, repeats included, and an order may have none. Without a `</s>` unigram,
    that of `<s>` stands for it, as in MITLM.
    """
    return _parse_values(count_chunks(bounded_blocks(path), path), path)


def _parse_values(
    chunks: Iterator[tuple[int, bytes]], name: PathLike
) -> tuple[Vocabulary, list[Ints], list[Floats]]:
    table = _native.WordTable()
    parts: list[list[tuple[Ints, Floats]]] = []
    for first_line, chunk in chunks:
        ids, lengths, numbers, bad = _native.parse_value_lines(chunk, table)
        if bad >= 0:
            line = first_line + chunk.count(b"\n", 0, bad)
            found = chunk[bad : chunk.index(b"\n", bad)].decode().strip()[:80]
            raise InputError(f"{name}, line {line}: expected words, a tab and a number: `{found}`")
        top = int(lengths.max(initial=0))
        if top > MAX_ORDER:
            raise InputError(f"{name}: has an n-gram of {top} words; the most is {MAX_ORDER}")
        parts += [[] for _ in range(len(parts), top)]
        length_of_id = np.repeat(lengths, lengths)
        for order in range(1, top + 1):
            of_order = ids[length_of_id == order].reshape(-1, order)
            parts[order - 1].append((of_order, numbers[lengths == order]))
    if not parts:
        raise InputError(f"{name}: lists no n-grams; each line needs words, a tab and a number")
    vocabulary, new_id = sorted_vocabulary(table)
    rows = [np.concatenate([new_id.take(ids) for ids, _ in part]) for part in parts]
    values = [np.concatenate([numbers for _, numbers in part]) for part in parts]
    if not (rows[0] == EOS_ID).any():
        rows[0][rows[0] == BOS_ID] = EOS_ID
    return vocabulary, rows, values


def parse_counts(chunks: Iterator[tuple[int, bytes]], name: PathLike, jobs: int = 1) -> NgramCounts:
    """The counts in `count_chunks`. Repeats add up; unlisted prefixes and suffixes are summed."""
    vocabulary, rows, values = _parse_values(chunks, name)
    crossing = 0
    for n, (grams, counts) in enumerate(zip(rows, values, strict=True)):
        if len(bad := np.flatnonzero((counts < 0) | (counts > _MAX_COUNT) | (counts % 1 != 0))):
            gram = " ".join(vocabulary.words[word] for word in grams[bad[0]])
            raise InputError(
                f"{name}: `{gram}` has the count {counts[bad[0]]}, but counts must be whole "
                "numbers from 0 to 2^53; scale and round them"
            )
        crosses = (grams[:, 1:] == BOS_ID).any(axis=1) | (grams[:, :-1] == EOS_ID).any(axis=1)
        crossing += int(np.count_nonzero(crosses))
        if not (kept := ~crosses & (counts > 0)).all():
            rows[n], values[n] = grams[kept], counts[kept]
    if crossing:
        log.warning(f"{name}: {crossing:,} n-grams cross a sentence boundary and are left out")
    while rows and not len(rows[-1]):
        del rows[-1], values[-1]
    if not rows:
        raise InputError(f"{name}: has no n-gram with a count above 0")
    index, entries = index_rows(vocabulary, rows, jobs)
    count = bin_sums(np.concatenate(entries), np.concatenate(values), len(index))
    count[1 + BOS_ID] = 1  # never predicted, so never missed
    summed = 0
    for order in range(index.order - 1, 0, -1):
        span, above = index.span(order), index.span(order + 1)
        if (unlisted := count[span] == 0).any():
            links = index.history[above], index.backoff[above]
            after, before = (bin_sums(link, count[above], span.stop)[span] for link in links)
            count[span][unlisted] = np.maximum(after, before)[unlisted]
            summed += int(np.count_nonzero(count[span][unlisted]))
    count[1 + BOS_ID] = 0
    if summed:
        log.warning(f"{name}: lacks {summed:,} shorter n-grams; they get the sums of longer ones")
    if not count[1 + EOS_ID]:
        log.warning(f"{name}: has no </s>, so the end of a sentence is counted once")
        count[1 + EOS_ID] = 1
    return NgramCounts(index, count.astype(np.int64))


def write_counts(path: PathLike, counts: NgramCounts, jobs: int | None = None) -> None:
    """Order by order. As in SRILM, the unigrams `<s>` and `</s>` both count the sentences."""
    index, table = counts.index, counts.index.vocabulary.table
    check_writable(table.lines(), path)
    marks = re.compile(LEADING_MARKS, re.MULTILINE)  # behind a space, they are letters
    has_marks = bool(marks.search(table.lines()))

    def lines(order: int, block: slice) -> bytes | memoryview:
        entries = np.arange(block.start, block.stop)
        count = counts.count[np.where(entries == 1 + BOS_ID, 1 + EOS_ID, entries)].astype(np.int64)
        rows = index.rows(entries, order)
        text = _native.print_count_lines(table, rows.ravel(), order, count).data
        return marks.sub(rb" \g<0>", bytes(text)) if has_marks else text

    with write_binary(path) as stream:
        for order in range(1, index.order + 1):
            stream.writelines(map_ordered(partial(lines, order), blocks(index.span(order)), jobs))
