"""Which words of some sentences a text or a model seems to have seen, in passages."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lattune import _native
from lattune.arrays import Floats, Indices, Ints, Mask, bin_sums, offsets_of, take_rows
from lattune.ngram.corpus import Corpus, NgramCounts, count_ngrams
from lattune.ngram.index import ABSENT, NgramIndex
from lattune.ngram.model import BackoffModel
from lattune.ngram.symbols import SymbolTable
from lattune.ngram.vocabulary import BOS_ID, EOS_ID, NO_WORD, Vocabulary
from lattune.parallel import blocks
from lattune.wfst.backoff import BackoffWfst

PASSAGE_WORDS, SENTENCE_WORDS = 8, 5  # the least that count, in a row or as a whole sentence
_TEXT_NATS = 9.0  # -ln of how often the text's words, shuffled, would make the passage
_MODEL_NATS = 8.0  # -ln of the model's own chance that it lists every n-gram of the passage
_MOST_NATS_A_WORD, _MOST_ORDER = 1.5, 4
_EDGES = re.compile(r"^\W+|\W+$")


def _bare(word: str) -> str:
    return word if word.isalpha() else _EDGES.sub("", word.replace("\u2019", "'")) or word


class _Tree(NamedTuple):
    """The n-grams of a model or of counts: states, with arcs that are sorted by word."""

    id_of: Mapping[str, int]
    root: int
    first_arc: Ints
    word: Ints
    target: Ints | None  # None if each arc is a state too
    of: BackoffWfst | BackoffModel | NgramCounts

    def listed_mass(self, states: Indices) -> Floats:
        """The chance that the next word of new text has an arc of its own."""
        offsets, arcs = take_rows(self.first_arc, states)
        sizes, of = np.diff(offsets), self.of
        owner = np.repeat(np.arange(len(states)), sizes)
        if isinstance(of, NgramCounts):  # by absolute discounting
            counts = of.count[arcs].astype(float)
            once, twice = (np.count_nonzero(counts == k) for k in (1, 2))
            discount, total = once / (once + 2 * twice + 1), bin_sums(owner, counts, len(states))
            return np.where(total > 0, 1 - discount * sizes / np.maximum(total, 1), 1)
        if isinstance(of, BackoffModel):
            ln_prob, ln_backoff = of.ln_prob[arcs], of.ln_backoff[states]
        else:
            ln_prob, ln_backoff = (
                -of.cost[arcs].astype(float),
                -of.backoff_cost[states].astype(float),
            )
        mass = bin_sums(owner, np.exp(np.minimum(ln_prob, 0)), len(states))
        # The bound holds even where the arcs' costs were scaled.
        return np.maximum(mass, -np.expm1(np.minimum(ln_backoff, 0)))


class Sentences:
    """Each method gives a flag for each word. Case and punctuation do not count."""

    def __init__(self, sentences: Sequence[Sequence[str]]) -> None:
        self._words = [word for words in sentences for word in words]
        self._starts = offsets_of(np.array([len(words) for words in sentences], np.int64))

    @cached_property
    def _folded(self) -> tuple[NgramIndex, list[Ints], Ints]:
        """Our n-grams, across the sentences' ends; by order, the one ending at each word."""
        folded = {word: _bare(word).casefold() for word in set(self._words)}
        vocabulary = Vocabulary(folded.values())
        ids = vocabulary.ids(folded[word] for word in self._words)
        ids[ids <= EOS_ID] = NO_WORD
        tokens = np.concatenate(([BOS_ID], ids, [EOS_ID])).astype(np.int32)
        corpus = Corpus(vocabulary, tokens, np.zeros(0, np.int64), ())
        index = count_ngrams(corpus, PASSAGE_WORDS).index
        return index, [entries[1:-1] for entries in index.entries_ending_at(tokens)], ids

    def in_text(self, text: Corpus) -> Mask:
        """However the text is cut into lines."""
        index, ending_at, ids = self._folded
        our_id = index.vocabulary.ids(_bare(word).casefold() for word in text.vocabulary.words)
        our_id[: EOS_ID + 1] = NO_WORD
        seen, counts = np.zeros(len(index) + 1, bool), np.ones(len(index.vocabulary) + 1)
        for block in blocks(slice(0, len(text.tokens)), 1 << 19):
            tokens = text.tokens[max(block.start - 3 * PASSAGE_WORDS, 0) : block.stop]
            tokens = np.append(our_id[tokens[tokens > EOS_ID]], np.int32(NO_WORD))
            counts += np.bincount(tokens + 1, minlength=len(counts))
            at = np.flatnonzero(tokens != NO_WORD)
            entries = tokens[at] + 1
            for _ in range(1, index.order):
                entries = index.find(entries, tokens[at + 1])
                at, entries = at[entries != ABSENT] + 1, entries[entries != ABSENT]
                seen[entries] = True
        nats = np.append(0, np.cumsum(-np.log(counts / counts.sum())[ids + 1]))
        spans = []
        for n, entries in enumerate(ending_at[SENTENCE_WORDS - 1 :], SENTENCE_WORDS):
            stops = np.flatnonzero(seen[entries]) + 1
            if n < PASSAGE_WORDS:
                stops = np.intersect1d(stops, self._starts[1:][np.diff(self._starts) == n])
            stops = stops[nats[stops] - nats[stops - n] > _TEXT_NATS + np.log(counts.sum())]
            spans.append((stops - n, stops))
        return self._covered(spans)

    def in_model(self, model: BackoffModel | NgramCounts) -> Mask:
        index = model.index
        tree = _Tree(index.vocabulary.id_of, 0, index.first_child, index.word, None, model)
        return self._covered(self._listed_runs(tree))

    def in_graph(self, wfst: BackoffWfst, symbols: SymbolTable) -> Mask:
        graph = wfst.graph
        tree = _Tree(symbols.label_of, graph.root, graph.first_arc, graph.word, graph.target, wfst)
        return self._covered(self._listed_runs(tree))

    def _listed_runs(self, tree: _Tree) -> Iterator[tuple[Indices, Indices]]:
        """Smoothing says how often new text needs to back off. Text that was counted never does."""
        id_of = {}
        for word in set(self._words):
            forms = word, (bare := _bare(word)), bare.lower(), bare.upper()
            id_of[word] = next((tree.id_of[x] for x in forms if x in tree.id_of), NO_WORD)
        ids = np.array([id_of[word] for word in self._words], np.int32)
        sampled, state = tree.word[::16].copy(), np.full(len(ids), tree.root, np.int32)
        for order in range(1, _MOST_ORDER + 1):
            arc = _native.find_children(tree.first_arc, tree.word, sampled, state, ids, 1)
            is_listed = arc != ABSENT
            if order > 1 and is_listed.any():
                states, which = np.unique(state[is_listed], return_inverse=True)
                nats = np.zeros(len(ids))
                mass = tree.listed_mass(states).clip(np.exp(-_MOST_NATS_A_WORD), 1)
                nats[is_listed] = -np.log(mass)[which]
                total = np.append(0, np.cumsum(nats))
                edges = np.flatnonzero(np.diff(is_listed, prepend=False, append=False))
                starts, stops = edges[::2], edges[1::2]
                is_odd = total[stops] - total[starts] > _MODEL_NATS
                yield starts[is_odd] - (order - 1), stops[is_odd]
            reached = arc if tree.target is None else np.where(is_listed, tree.target[arc], ABSENT)
            state = np.roll(reached, 1).astype(np.int32)
            state[(state >= len(tree.first_arc) - 1) | (state == tree.root)] = ABSENT
            state[self._starts[self._starts < len(ids)]] = ABSENT

    def _covered(self, spans: Iterable[tuple[Indices, Indices]]) -> Mask:
        change = np.zeros(len(self._words) + 1, np.int64)
        for starts, stops in spans:
            change[starts] += 1
            change[stops] -= 1
        return np.cumsum(change[:-1]) > 0
