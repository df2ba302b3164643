"""A pool of text in chunks, the score of each line, and the sample for the general model."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from lattune import _native
from lattune.arrays import Floats, Ints, Longs, bin_sums
from lattune.formats.text.corpus import Text, text_bytes
from lattune.ngram.binding import token_ln_probs
from lattune.ngram.model import BackoffModel
from lattune.ngram.vocabulary import BOS_ID, UNKNOWN_SPELLINGS, Vocabulary

_BLANK_LINE = re.compile(rb"^[ \t\r\f\v]*\n", re.MULTILINE)
_NO_WORDS = Vocabulary(UNKNOWN_SPELLINGS[:1])
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2^64 / φ
_Drawn = tuple[float, int, int, bytes]  # a line's key, number of words, half and text


@dataclass(frozen=True)
class Chunk:
    first: int  # the number of lines before these
    text: bytes  # each line ends in LF

    @cached_property
    def offsets(self) -> Longs:
        """Of each line, and of the end."""
        return _native.line_offsets(self.text)

    @property
    def size(self) -> int:
        return len(self.offsets) - 1

    def lines(self, chosen: Longs) -> list[bytes]:
        spans = map(slice, self.offsets[chosen].tolist(), self.offsets[chosen + 1].tolist())
        return [self.text[span] for span in spans]

    def tokens(self, lines: Longs, vocabulary: Vocabulary) -> tuple[Ints, Longs]:
        """Those of some lines, and where each line's start. `vocabulary` has `<unk>`."""
        table, unknown = vocabulary.table, vocabulary.unknown_id
        return _native.tokenize_lines(self.text, self.offsets[lines], table, unknown)

    def halves(self, lines: Longs) -> Longs:
        """0 or 1 for each of the given lines: a split of the pool that has no period."""
        numbers = (lines + self.first).astype(np.uint64)
        return (numbers * _GOLDEN >> np.uint64(63)).astype(np.int64)


def numbered_lines(texts: Iterable[Text]) -> Iterator[Chunk]:
    """Blank lines are left out, so that they change no random choice."""
    first = 0
    for text in texts:
        for lines in text_bytes(text):
            ends = (chunk := Chunk(first, lines)).offsets[1:]
            if (np.frombuffer(lines, np.uint8)[ends - 2 + (ends == 1)] <= ord(" ")).any():
                chunk = Chunk(first, _BLANK_LINE.sub(b"", lines))
            yield chunk
            first += chunk.size


# <unk> stands for this many equally likely words. Otherwise it would be a common word, and a line
# of nothing but unknown words would look typical. The share cancels in a difference of two models.
UNKNOWN_WORDS = 1_000_000


class LineScores(NamedTuple):
    bits: Floats  # per line; lower is better; 0 for a line without words
    words: Longs  # per line
    unknown_words: int


@dataclass(frozen=True, eq=False)
class LineScorer:
    """Models on one vocabulary that has `<unk>`. It can be sent to another process."""

    in_domain: BackoffModel
    general: tuple[BackoffModel, ...] = ()  # none; one; or one for each of `Chunk.halves`

    def __post_init__(self) -> None:
        for model in self.in_domain, *self.general:
            model.index.prepare_for_long_text()


def _sentences(tokens: Ints, first: Longs) -> tuple[Longs, Longs, Longs]:
    """Each sentence's first token and its line, and the words of each line."""
    starts = np.flatnonzero(tokens == BOS_ID)
    line = np.searchsorted(first, starts, "right") - 1
    return starts, line, np.diff(first) - 2 * np.bincount(line, minlength=len(first) - 1)


def score_chunk(chunk: Chunk, scorer: LineScorer | None) -> LineScores:
    """H_in(line) - H_general(line), in bits per word and sentence end.

    It is H_in(line) without a general model, and 0 without a scorer.
    """
    vocabulary = scorer.in_domain.index.vocabulary if scorer else _NO_WORDS
    general = scorer.general if scorer else ()
    turn = chunk.halves(np.arange(chunk.size)) * (len(general) == 2)
    bits, words, unknown_words = np.zeros(chunk.size), np.zeros(chunk.size, np.int64), 0
    for half, model in enumerate(general or [None]):
        own = np.flatnonzero(turn == half)
        tokens, first = chunk.tokens(own, vocabulary)
        starts, line, words[own] = _sentences(tokens, first)
        if scorer is None or not len(tokens):
            continue
        unknown = tokens == vocabulary.unknown_id
        unknown_words += int(np.count_nonzero(unknown))
        nats = math.log(UNKNOWN_WORDS) * unknown if model is None else _ln_prob(model, tokens)
        nats -= _ln_prob(scorer.in_domain, tokens)
        nats[starts] = 0
        predicted = np.maximum((np.diff(first) + words[own]) // 2, 1)
        total = bin_sums(line, np.add.reduceat(nats, starts), len(own))
        bits[own] = total / predicted / math.log(2)
    return LineScores(bits, words, unknown_words)


def _ln_prob(model: BackoffModel, tokens: Ints) -> Floats:
    return token_ln_probs(model, tokens)[1]


def sample_lines(chunks: Iterable[Chunk], words: int, rng: np.random.Generator) -> list[bytes]:
    """Lines drawn without replacement until they hold `words` words, by `Chunk.halves`.

    Each line gets a random key, and only those with the lowest keys so far are held.
    """
    held: list[_Drawn] = []
    size, bound = 0, 1.0
    for chunk in chunks:
        drawn = rng.random(chunk.size)
        chosen = np.flatnonzero(drawn < bound)
        sizes = _sentences(*chunk.tokens(chosen, _NO_WORDS))[2]
        chosen, sizes = chosen[sizes > 0], sizes[sizes > 0]
        columns = (one.tolist() for one in (drawn[chosen], sizes, chunk.halves(chosen)))
        held += zip(*columns, chunk.lines(chosen), strict=True)
        if (size := size + int(sizes.sum())) >= 2 * words:
            held = _lowest(held, words)
            size, bound = sum(line[1] for line in held), held[-1][0]
    held = _lowest(held, words)
    return [b"".join(text for *_, own, text in held if own == half) for half in (0, 1)]


def _lowest(lines: list[_Drawn], words: int) -> list[_Drawn]:
    lines.sort(key=itemgetter(0))
    return lines[: np.searchsorted(np.cumsum([line[1] for line in lines]), words) + 1]
