"""Scoring a text as it streams by: in all, or line by line."""

import logging
from collections.abc import Iterable, Iterator
from os import PathLike as OsPathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lattune.arrays import Ints, Mask
from lattune.errors import InputError
from lattune.formats.detect import doubted
from lattune.formats.text.corpus import Text, is_path, text_bytes, tokenize
from lattune.ngram.model import BackoffModel
from lattune.ngram.perplexity import (
    LineScore,
    Perplexity,
    TokenScores,
    line_totals,
    score_tokens,
    word_scores,
)
from lattune.ngram.vocabulary import EOS_ID, NO_WORD
from lattune.parallel import map_ordered

log = logging.getLogger(__name__)

# Tokens keep no line numbers, so a sentence of this one word, which no UTF-8 holds, ends each line.
_LINE_END = b"\xff"


class _Scored(NamedTuple):
    scores: TokenScores
    spelling: Ints  # per token, its place in `words`
    words: list[bytes]
    oov: Mask  # per token
    miscased: int  # how many unknown tokens the model has in another case


def _scored(
    model: BackoffModel, blocks: Iterable[bytes], name: object, unk: bool, jobs: int | None
) -> Iterator[_Scored]:
    vocabulary = model.index.vocabulary
    if unk and vocabulary.unknown_id == NO_WORD:
        raise InputError("the model has no <unk> to score unknown words as; build it with --unk")
    table = vocabulary.table
    model.index.prepare()

    def score(lines: bytes) -> _Scored:
        chunk = tokenize(lines)
        ids = table.find(chunk.words)
        tokens, words = ids.take(chunk.tokens), chunk.words.split(b"\n")
        oov, unknown = tokens == NO_WORD, np.flatnonzero(ids == NO_WORD)
        text = b"".join(words[w] + b"\n" for w in unknown.tolist()).decode(errors="replace")
        recased = [table.find(case.encode()) for case in (text.lower(), text.upper())]
        miscased = np.isin(chunk.tokens[oov], unknown[np.maximum(*recased) > EOS_ID])
        return _Scored(
            score_tokens(model, tokens, unk),
            chunk.tokens,
            words,
            oov,
            int(np.count_nonzero(miscased)),
        )

    words = oovs = miscased = 0
    for part in map_ordered(score, blocks, jobs):
        ends = int(np.count_nonzero(_line_ends(part)))
        words += int(np.count_nonzero(part.spelling > EOS_ID)) - ends
        oovs += int(np.count_nonzero(part.oov)) - ends
        miscased += part.miscased
        yield part
    if not words:
        raise InputError(f"{name}: holds no words")
    if 2 * oovs > words and 2 * miscased > oovs:
        log.warning(
            f"{name}: {oovs:,} of {words:,} words are unknown to the model, which has {miscased:,} "
            "of them in another letter case; give text in the case of the model"
        )


def _line_ends(part: _Scored) -> Mask:
    if _LINE_END not in part.words:
        return np.zeros(0, bool)
    ends: Mask = part.spelling == part.words.index(_LINE_END)
    return ends


def _name(text: Text) -> object:
    return text if is_path(text) else "the text"


def _lines(text: Text) -> Iterator[bytes]:
    return doubted(text_bytes(text), text) if is_path(text) else text_bytes(text)


def text_perplexity(model: BackoffModel, text: Text, unk: bool, jobs: int | None) -> Perplexity:
    parts = _scored(model, _lines(text), _name(text), unk, jobs)
    return sum((part.scores.total() for part in parts), Perplexity())


def line_scores(
    model: BackoffModel, text: Text, per_word: bool, unk: bool, jobs: int | None
) -> Iterator[LineScore]:
    name = _name(text)
    if not isinstance(text, str | OsPathLike):  # an item is one line, whatever it holds
        items = (item if isinstance(item, str) else " ".join(item) for item in text)
        text = (item.replace("\n", " </s> ") for item in items)
    elif Path(text).is_dir():
        raise InputError(f"{text}: is a folder, which has no line numbers; give one of its files")
    blocks = (block.replace(b"\n", b"\n" + _LINE_END + b"\n") for block in _lines(text))
    number = 0
    for part in _scored(model, blocks, name, unk, jobs):
        ends = np.flatnonzero(_line_ends(part))
        line = np.searchsorted(ends, np.arange(len(part.spelling)))
        line[np.concatenate((ends - 1, ends, ends + 1))] = len(ends)  # an extra line, never read
        totals = line_totals(part.scores, line, len(ends) + 1)
        words = [word.decode(errors="replace") for word in part.words] if per_word else []
        begin = 0
        for end, total in zip(ends.tolist(), totals, strict=False):
            number, own, begin = number + 1, slice(begin, end - 1), end + 2
            if not per_word:
                yield LineScore(number, total)
                continue
            spelled = [words[word] for word in part.spelling[own].tolist()]
            yield LineScore(number, total, word_scores(model, part.scores, spelled, part.oov, own))
