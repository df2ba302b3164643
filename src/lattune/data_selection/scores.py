"""The score of each line of a chunk, and the sample that the general model is made from."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lattune.arrays import Floats, Ints, Longs, bin_sums
from lattune.data_selection.pool import Chunk
from lattune.formats.text.corpus import tokenize
from lattune.ngram.binding import bind_tokens
from lattune.ngram.model import BackoffModel
from lattune.ngram.vocabulary import BOS_ID, EOS_ID, NO_WORD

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
