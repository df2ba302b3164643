"""The search, and the word-aligned lattice of what it found."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lattune import _native
from lattune.arrays import Singles, offsets_of
from lattune.ctc.new_words import spelling_costs
from lattune.ctc.tokens import Tokens
from lattune.lattice.batch import FINAL, Lattices, Topology
from lattune.lattice.costs import Scales
from lattune.ngram.model import BackoffModel
from lattune.ngram.symbols import EPSILON, SymbolTable
from lattune.ngram.vocabulary import BOS, EOS, EOS_ID
from lattune.wfst.compile import BACKOFF_SYMBOL, model_graph

# Chosen on the dev sets.
BEAM = 12.0
_TOKEN_SHARE, _LATTICE_SHARE = 0.75, 2 / 3  # of the beam
_ACTIVE_PER_SQUARED_BEAM, _TOKENS_PER_BEAM = 3, 2
_SILENCE, _NEW_WORD = -1, -2


def usual_lmwt(new_share: float) -> float:
    """1.5 for an LM with nearly all the words, and half that if it lacks one in nine."""
    return round(max(0.5, 1.6 / (1 + 10 * new_share)), 1)


class Found(NamedTuple):
    """`lattice` labels the new words from `Decoder.first_new_label` on."""

    lattice: Lattices
    new_words: list[str]


class Decoder:
    """Threads may search with one at the same time."""

    def __init__(
        self,
        model: BackoffModel,
        tokens: Tokens,
        scales: Scales,
        beam: float,
        new_share: float,
        spelled: Collection[str] = (),
    ) -> None:
        self.model, self.tokens = model, tokens
        self.spelling = spelling_costs(model, new_share, spelled)
        self._graph, vocabulary = model_graph(model), model.index.vocabulary
        self._native = _native.CtcDecoder(
            self._graph.arrays,
            model.ln_prob,
            model.ln_backoff,
            vocabulary.table.lines(),
            self.spelling,
            1 + int((~tokens.is_blank).sum()),
            [tuple(piece) for piece in tokens.pieces(model)],  # type: ignore[misc]
        )
        beam = min(beam, 1e4)
        active, most_tokens = _ACTIVE_PER_SQUARED_BEAM * beam**2, _TOKENS_PER_BEAM * beam
        beams = beam, _TOKEN_SHARE * beam, _LATTICE_SHARE * beam
        self._limits = scales.lmwt, scales.penalty, *beams, 1 + int(active), 1 + int(most_tokens)
        self.first_new_label = len(vocabulary) - EOS_ID
        self.new_words: dict[str, int] = {}  # with their labels

    def search(self, key: str, ln_prob: Singles) -> Found:
        arrays, lines = self._native.search(self.tokens.merged(ln_prob).ravel(), self._limits)
        frame, source, target, word, *rest = arrays
        spelled, numbers = np.unique(lines.split(b"\n")[:-1], return_inverse=True)
        label = np.where(word == _SILENCE, EPSILON, word - EOS_ID)
        label[word == _NEW_WORD] = self.first_new_label + numbers
        new_words = [text.decode(errors="replace") for text in spelled.tolist()]
        return Found(_lattice(key, frame, source, target, label, *rest), new_words)

    def labelled(self, found: Found) -> Lattices:
        """With the labels of `symbols`. One thread calls this, in a fixed order."""
        first, known = self.first_new_label, self.model.index.vocabulary.id_of
        labels = [
            known[word] - EOS_ID
            if known.get(word, 0) > EOS_ID
            else self.new_words.setdefault(word, first + len(self.new_words))
            for word in found.new_words
        ]
        word = found.lattice.topology.word.copy()
        word[word >= first] = np.array(labels, np.int32)[word[word >= first] - first]
        return replace(found.lattice, topology=replace(found.lattice.topology, word=word))

    def symbols(self) -> SymbolTable:
        words = self.model.index.vocabulary.words[EOS_ID + 1 :]
        return SymbolTable.from_words([*words, *self.new_words, BACKOFF_SYMBOL, BOS, EOS])


def _lattice(key: str, frame: Any, source: Any, target: Any, label: Any, *rest: Any) -> Lattices:
    """The frames before and after a word's tokens get epsilon arcs, which words share."""
    begin, end, graph_cost, acoustic_cost = rest
    count = len(frame)

    def state(at: Any, boundary: Any, side: int) -> Any:
        """Numbers that rise along every path, and hold the frame."""
        is_apart = at != frame[boundary]
        return (at.astype(np.int64) * count + boundary) * 3 + side * is_apart

    outer = state(frame[source], source, 0), state(frame[target], target, 0)
    inner = state(begin, source, 1), state(end, target, 2)
    gaps = np.concatenate((np.stack((outer[0], inner[0])), np.stack((inner[1], outer[1]))), axis=1)
    gaps = np.unique(gaps[:, gaps[0] != gaps[1]], axis=1)
    last = outer[1].max(keepdims=True)
    starts, ends = np.concatenate((inner, gaps, [last, last]), axis=1)
    states, number = np.unique(starts, return_inverse=True)
    order, padding = np.argsort(number, kind="stable"), (0, len(starts) - len(label))
    targets = np.append(np.searchsorted(states, ends[:-1]), FINAL)
    first_frame = offsets_of((ends // (3 * count) - starts // (3 * count))[order])
    word, graph_cost, acoustic_cost = (
        np.pad(column, padding)[order] for column in (label, graph_cost, acoustic_cost)
    )
    first_state = np.array([0, len(states)])
    topology = Topology.of(first_state, offsets_of(np.bincount(number)), targets[order], word)
    ids = np.ones(first_frame[-1], np.int32)
    return Lattices((key,), topology, graph_cost, acoustic_cost, first_frame, ids)
