"""How well a model predicts a text, and its single lines and words."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lattune.arrays import Floats, Indices, Ints, Mask, bin_sums
from lattune.ngram.binding import token_ln_probs
from lattune.ngram.index import ABSENT, ROOT
from lattune.ngram.model import LN_10, LN_ZERO, BackoffModel
from lattune.ngram.vocabulary import BOS_ID, EOS_ID, NO_WORD


@dataclass(frozen=True)
class Perplexity:
    """Counts that add up. Unknown and zero-probability words add nothing to `log10_prob`."""

    log10_prob: float = 0.0
    words: int = 0
    sentences: int = 0
    oovs: int = 0
    zeroprobs: int = 0

    def __add__(self, other: "Perplexity") -> "Perplexity":
        return Perplexity(
            self.log10_prob + other.log10_prob,
            self.words + other.words,
            self.sentences + other.sentences,
            self.oovs + other.oovs,
            self.zeroprobs + other.zeroprobs,
        )

    def _per(self, tokens: int) -> float | None:
        exponent = -self.log10_prob / tokens if tokens > 0 else None
        return None if exponent is None or exponent > 300 else 10**exponent

    @property
    def perplexity(self) -> float | None:
        """Per scored word and sentence end; None if there is none."""
        return self._per(self.words - self.oovs - self.zeroprobs + self.sentences)

    @property
    def ppl1(self) -> float | None:
        """As SRILM's: per scored word alone."""
        return self._per(self.words - self.oovs - self.zeroprobs)


@dataclass(frozen=True, eq=False)
class TokenScores:
    """Per token of whole sentences."""

    tokens: Ints
    gram: Ints  # the entry matched
    ln_prob: Floats  # NaN for <s> and unknown words; at most LN_ZERO for probability 0

    def total(self) -> Perplexity:
        sentences = int(np.count_nonzero(self.tokens == BOS_ID))
        return Perplexity(
            float(self.ln_prob[self.ln_prob > LN_ZERO].sum()) / LN_10,
            len(self.tokens) - 2 * sentences,
            sentences,
            int(np.count_nonzero(np.isnan(self.ln_prob))) - sentences,
            int(np.count_nonzero(self.ln_prob <= LN_ZERO)),
        )


def score_tokens(model: BackoffModel, tokens: Ints, unk: bool = False) -> TokenScores:
    """An unknown word is `<unk>` in the history, if the model has that; it is scored with `unk`."""
    unknown = model.index.vocabulary.unknown_id
    if unknown != NO_WORD and tokens.min(initial=0) == NO_WORD:
        tokens = np.where(tokens == NO_WORD, unknown, tokens)
    gram, ln_prob = token_ln_probs(model, tokens)
    ln_prob[(tokens == BOS_ID) | (tokens == (NO_WORD if unk else unknown))] = np.nan
    return TokenScores(tokens, gram, ln_prob)


class WordScore(NamedTuple):
    word: str
    log10_prob: float | None  # None for an unknown word that is left out; -99 for probability 0
    ngram_length: int  # of the longest listed n-gram that ends in the word; 0 if it is left out
    oov: bool


@dataclass(frozen=True)
class LineScore:
    line: int  # from 1
    total: Perplexity
    words: tuple[WordScore, ...] = ()  # with </s>; empty unless asked for

    @property
    def log10_prob(self) -> float | None:
        """Of the scored words and the sentence's end; None for a line without words."""
        return self.total.log10_prob if self.total.sentences else None


def line_totals(scores: TokenScores, line: Indices, lines: int) -> Iterator[Perplexity]:
    """`TokenScores.total` of each of `lines` lines, given the line of each token."""
    ln_prob, is_word = scores.ln_prob, scores.tokens.view(np.uint32) > EOS_ID
    log10_prob = bin_sums(line, np.where(ln_prob > LN_ZERO, ln_prob, 0), lines) / LN_10
    kinds = is_word, scores.tokens == BOS_ID, is_word & np.isnan(ln_prob), ln_prob <= LN_ZERO
    counts = (np.bincount(line[kind], minlength=lines).tolist() for kind in kinds)
    return map(Perplexity, log10_prob.tolist(), *counts)


def word_scores(
    model: BackoffModel, scores: TokenScores, spellings: Sequence[str], oov: Mask, chosen: slice
) -> tuple[WordScore, ...]:
    """The scores of the chosen tokens, except `<s>`. `spellings` has those tokens alone."""
    lengths = np.searchsorted(model.index.starts, scores.gram[chosen], "right") - 1
    log10_prob = np.maximum(scores.ln_prob[chosen] / LN_10, -99)
    columns = (c.tolist() for c in (scores.tokens[chosen], log10_prob, lengths, oov[chosen]))
    return tuple(
        WordScore(word, value, length, outside)
        if value == value  # not NaN
        else WordScore(word, None, 0, outside)
        for word, token, value, length, outside in zip(spellings, *columns, strict=True)
        if token != BOS_ID
    )


def likeliest_words(model: BackoffModel, context: Ints, top: int | None) -> list[WordScore]:
    """The words with a probability above 0 after `context`, best first; ties by word id."""
    index = model.index
    ln_prob, length = np.zeros(len(index.vocabulary)), np.zeros(len(index.vocabulary), int)
    for size in range(min(len(context), index.order - 1) + 1):
        entry = int(index.locate(context[None, -size:])[0]) if size else ROOT
        if entry == ABSENT:
            break
        children = slice(*index.first_child[entry : entry + 2])
        ln_prob += model.ln_backoff[entry]
        ln_prob[index.word[children]] = model.ln_prob[children]
        length[index.word[children]] = size + 1
    ln_prob[BOS_ID] = LN_ZERO
    best = np.argsort(-ln_prob, kind="stable")[: np.count_nonzero(ln_prob > LN_ZERO)][:top]
    words = index.vocabulary.words
    return [WordScore(words[w], float(ln_prob[w]) / LN_10, int(length[w]), False) for w in best]
