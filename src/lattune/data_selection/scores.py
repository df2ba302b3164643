"""A pool of text in chunks, the score of each line, and the sample for the general model."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lattune.arrays import Floats, Ints, Longs, bin_sums
from lattune.formats.text.corpus import Text, text_bytes, tokenize
from lattune.ngram.binding import bind_tokens
from lattune.ngram.model import BackoffModel
from lattune.ngram.vocabulary import BOS_ID, EOS_ID, NO_WORD

_BLANK_LINE = re.compile(rb"^[ \t\r\f\v]*\n", re.MULTILINE)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2^64 / φ


class Chunk(NamedTuple):
    first: int  # the number of lines before these
    text: bytes  # each line ends in LF

    def ends(self) -> Longs:
        return np.flatnonzero(np.frombuffer(self.text, np.uint8) == ord("\n")) + 1

    def halves(self, lines: Longs) -> Longs:
        """0 or 1 for each of the given lines: a split of the pool that has no period."""
        numbers = (lines + self.first).astype(np.uint64)
        return (numbers * _GOLDEN >> np.uint64(63)).astype(np.int64)


def numbered_lines(texts: Iterable[Text]) -> Iterator[Chunk]:
    """Blank lines are left out, so that they change no random choice."""
    first = 0
    for text in texts:
        for chunk in text_bytes(text):
            ends = Chunk(first, chunk).ends()
            count = len(ends)
            if (np.frombuffer(chunk, np.uint8)[ends - 2 + (ends == 1)] <= ord(" ")).any():
                chunk, blank = _BLANK_LINE.subn(b"", chunk)
                count -= blank
            yield Chunk(first, chunk)
            first += count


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


def _tokenize_lines(chunk: bytes) -> tuple[Ints, bytes, Longs, Longs]:
    """The tokens and their spellings; then for each sentence, its first token and its line."""
    # A sentence of one word that no UTF-8 holds goes before each line, and so has the first id.
    marked = tokenize(b"\xff\n" + chunk.replace(b"\n", b"\n\xff\n"))
    starts = np.flatnonzero(marked.tokens == BOS_ID)
    is_mark = marked.tokens[starts + 1] == EOS_ID + 1
    marks_before = np.cumsum(is_mark)[~is_mark]
    tokens = np.delete(marked.tokens, (starts[is_mark, None] + np.arange(3)).ravel())
    return tokens, marked.words, starts[~is_mark] - 3 * marks_before, marks_before - 1


def _ln_prob(model: BackoffModel, tokens: Ints) -> Floats:
    return bind_tokens(model.index, tokens).ln_prob(model)


def score_chunk(chunk: Chunk, scorer: LineScorer | None) -> LineScores:
    """H_in(line) - H_general(line), in bits per word and sentence end.

    It is H_in(line) without a general model, and 0 without a scorer.
    """
    tokens, spellings, starts, line = _tokenize_lines(chunk.text)
    size, lengths = len(chunk.ends()), np.diff(starts, append=len(tokens))
    words = bin_sums(line, lengths - 2, size).astype(np.int64)
    if scorer is None or not len(tokens):
        return LineScores(np.zeros(size), words, 0)
    vocabulary = scorer.in_domain.index.vocabulary
    ids = vocabulary.table.find(spellings)
    tokens = np.where(ids == NO_WORD, vocabulary.unknown_id, ids).take(tokens)
    unknown = tokens == vocabulary.unknown_id
    nats = -_ln_prob(scorer.in_domain, tokens)
    if not scorer.general:
        nats[unknown] += math.log(UNKNOWN_WORDS)
    turn = chunk.halves(line) * (len(scorer.general) == 2)
    for half, model in enumerate(scorer.general):
        own = np.repeat(turn == half, lengths)
        nats[own] += _ln_prob(model, tokens[own])
    nats[starts] = 0
    predicted = np.maximum(bin_sums(line, lengths - 1, size), 1)
    bits = bin_sums(line, np.add.reduceat(nats, starts), size) / predicted / math.log(2)
    return LineScores(bits, words, int(np.count_nonzero(unknown)))


def sample_lines(chunks: Iterable[Chunk], words: int, rng: np.random.Generator) -> list[bytes]:
    """Lines drawn without replacement until they hold `words` words, by `Chunk.halves`.

    Each line gets a random key, and only those with the lowest keys so far are held.
    """
    held: list[tuple[int, bytes]] = []
    keys, sizes, bound = np.zeros(0), np.zeros(0, np.int64), 1.0
    for chunk in chunks:
        ends = chunk.ends()
        drawn = rng.random(len(ends))
        chosen = np.flatnonzero(drawn < bound)
        spans = map(slice, np.append(0, ends)[chosen].tolist(), ends[chosen].tolist())
        lines = [chunk.text[span] for span in spans]
        held += zip(chunk.halves(chosen).tolist(), lines, strict=True)
        keys = np.append(keys, drawn[chosen])
        sizes = np.append(sizes, score_chunk(Chunk(0, b"".join(lines)), None).words)
        order = np.argsort(keys, kind="stable")
        order = order[sizes[order] > 0]
        order = order[: np.searchsorted(np.cumsum(sizes[order]), words) + 1]
        held, keys, sizes = [held[i] for i in order.tolist()], keys[order], sizes[order]
        if sizes.sum() >= words:
            bound = keys[-1]
    return [b"".join(line for own, line in held if own == half) for half in (0, 1)]
