"""An n-gram model as the labels of some lattices see it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lattune.arrays import Ints, Mask, offsets_of
from lattune.lattice.batch import FINAL, Lattices, Scores
from lattune.lattice.compose import NO_QUERY
from lattune.ngram.index import NgramIndex
from lattune.ngram.model import LN_ZERO, BackoffModel
from lattune.ngram.symbols import SymbolTable
from lattune.ngram.vocabulary import EOS_ID, NO_WORD, UNKNOWN_SPELLINGS
from lattune.wfst.backoff import END, BackoffGraph
from lattune.wfst.compile import index_graph, marker_labels, model_graph

RAREST_COST = 20.0  # dearer than a word seen once in 400 million


@dataclass(frozen=True, eq=False)
class NewLm:
    """An index as seen from the labels of a words.txt.

    The words that it lacks share equally the probability of its unknown word. If it has none, they
    share that of its rarest word, after backing off to the empty history.
    """

    index: NgramIndex
    symbols: SymbolTable
    graph: BackoffGraph  # states and arcs are entries of the index
    word: Ints  # per label: the id to look up, NO_QUERY for markers
    is_missing: Mask  # per label
    missing_cost: float  # what a missing word pays beyond its event

    @classmethod
    def from_index(
        cls,
        index: NgramIndex,
        symbols: SymbolTable,
        *,
        rarest_cost: float = RAREST_COST,
        weighted: Mask | None = None,
    ) -> "NewLm":
        """For probabilities that come later. See `index_graph` for `weighted`."""
        return cls._of(index, symbols, index_graph(index, weighted=weighted), rarest_cost)

    @classmethod
    def from_model(cls, model: BackoffModel, symbols: SymbolTable, jobs: int | None = 1) -> "NewLm":
        return cls._of(model.index, symbols, model_graph(model, jobs), rarest_word_cost(model))

    @classmethod
    def _of(
        cls, index: NgramIndex, symbols: SymbolTable, graph: BackoffGraph, rarest_cost: float
    ) -> "NewLm":
        vocabulary, unknown = index.vocabulary, index.vocabulary.unknown_id
        labels = np.fromiter(symbols.word_of, np.int64)
        word = np.full(labels.max() + 1, NO_QUERY, np.int32)
        word[labels] = vocabulary.ids(symbols.word_of.values())
        for spelling in UNKNOWN_SPELLINGS:
            if spelling in symbols.label_of and spelling not in vocabulary.id_of:
                word[symbols.label_of[spelling]] = unknown
        is_missing = np.zeros(len(word), np.bool_)
        is_missing[labels] = word[labels] == NO_WORD
        markers = marker_labels(symbols)
        word[markers], is_missing[markers] = NO_QUERY, False
        word[is_missing] = len(vocabulary) if unknown == NO_WORD else unknown
        share_cost = math.log(max(1, int(is_missing.sum())))
        cost = share_cost + (rarest_cost if unknown == NO_WORD else 0)
        return cls(index, symbols, graph, word, is_missing, cost)

    def queries(self, asked: Ints) -> Ints:
        """The id to look up for each of `asked_labels`."""
        ids = np.append(self.word, np.int32(NO_QUERY))
        ids[END] = EOS_ID
        return ids.take(asked)


class StaticLm(NamedTuple):
    """A finished model, ready for lattices."""

    lookup: NewLm
    model: BackoffModel

    @classmethod
    def of(cls, model: BackoffModel, symbols: SymbolTable, jobs: int | None = 1) -> "StaticLm":
        return cls(NewLm.from_model(model, symbols, jobs), model)


def asked_labels(lattices: Lattices, symbols: SymbolTable) -> Ints:
    """Per arc, the label that an LM must score there: `END` for a sentence's end, or `NO_QUERY`.

    Where all the arcs of each state have one word, as in PocketSphinx's lattices, it is asked on
    the way into the state. The paths cost the same, and far fewer histories meet in a state.
    """
    topology = lattices.topology
    asked = np.where(np.isin(topology.word, marker_labels(symbols)), NO_QUERY, topology.word)
    asked[topology.target == FINAL] = END
    if lattices.scores is not Scores.ACOUSTIC or not len(asked):
        return asked
    of_state = np.append(asked, np.int32(NO_QUERY)).take(topology.first_arc)
    of_state[topology.first_state[:-1]] = of_state[FINAL] = NO_QUERY  # nothing leads into these
    is_unlike = asked != np.repeat(of_state[:-1], np.diff(topology.first_arc))
    unlike = np.diff(offsets_of(is_unlike)[topology.first_arc[topology.first_state]])
    return np.where(np.repeat(unlike, topology.arc_counts), asked, of_state.take(topology.target))


def rarest_word_cost(model: BackoffModel) -> float:
    """The cost of the dearest unigram whose probability is not zero."""
    ln_prob = model.ln_prob[model.index.span(1)]
    return -float(ln_prob[ln_prob > LN_ZERO + 1].min(initial=0))
