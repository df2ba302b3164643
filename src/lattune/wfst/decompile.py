"""From a back-off automaton to the n-gram model that it was compiled from."""

import numpy as np

from lattune.arrays import Indices, Ints, take_rows
from lattune.errors import InputError
from lattune.ngram.construct import index_rows
from lattune.ngram.index import MAX_ORDER
from lattune.ngram.model import LN_ZERO, BackoffModel
from lattune.ngram.symbols import SymbolTable
from lattune.ngram.vocabulary import BOS_ID, EOS_ID, NO_WORD, Vocabulary
from lattune.wfst.backoff import END, BackoffGraph, BackoffWfst


def decompile(wfst: BackoffWfst, symbols: SymbolTable) -> BackoffModel:
    """A state's history is the shortest way to it from the root, or from the start after `<s>`."""
    graph = wfst.graph
    labels = graph.words[graph.words != END]
    spelled = [symbols.word_of[label] for label in labels.tolist()]
    vocabulary = Vocabulary(spelled)
    id_of = np.full(labels.max(initial=END) + 1, EOS_ID, np.int32)
    id_of[labels] = vocabulary.ids(spelled)
    word = id_of[graph.word]

    has_arcs = np.diff(graph.first_arc) > 0
    start, matters = graph.start, has_arcs | (wfst.backoff_cost != 0)
    if not matters[start]:  # it stands before an arc of <s>
        start = graph.backoff[start]
    unnamed = matters.copy()
    unnamed[[graph.root, start]] = False
    # Per length of history: its states, their histories, and their arcs as n-grams.
    states: list[Indices] = [np.array([graph.root])]
    histories = [np.empty((1, 0), np.int32)]
    arcs: list[Indices] = []
    rows: list[Ints] = []
    while has_arcs[states[-1]].any():
        if len(rows) == MAX_ORDER:
            raise _no_histories(wfst)
        offsets, own = take_rows(graph.first_arc, states[-1])
        grams = np.column_stack((histories[-1].repeat(np.diff(offsets), 0), word[own]))
        opening = np.flatnonzero((graph.word[own] != END) & unnamed[graph.target[own]])
        reached, first = np.unique(graph.target[own[opening]], return_index=True)
        unnamed[reached] = False
        history = grams[opening[first]]
        if not rows and start != graph.root:
            reached, history = np.append(reached, start), np.vstack((history, np.int32(BOS_ID)))
        arcs.append(own)
        rows.append(grams)
        states.append(reached)
        histories.append(history)
    if not _consistent(graph, states, histories, arcs, rows):
        raise _no_histories(wfst)

    if len(last := histories[-1]):  # weighted histories stay contexts only below the top order
        rows.append(np.column_stack((last, np.full(len(last), EOS_ID, np.int32))))
    index, entries = index_rows(vocabulary, rows)
    ln_prob, ln_backoff = np.zeros(len(index)), np.zeros(index.context_count)
    listed = np.zeros(len(index), bool)
    places = np.concatenate(entries[: len(arcs)])
    ln_prob[places], listed[places] = (-wfst.cost[np.concatenate(arcs)]).clip(LN_ZERO, 0), True
    for of_length, history in zip(states[1:], histories[1:], strict=True):
        ln_backoff[index.locate(history)] = -wfst.backoff_cost[of_length]
    return BackoffModel.completed(index, ln_prob, ln_backoff, listed)


def _consistent(
    graph: BackoffGraph,
    states: list[Indices],
    histories: list[Ints],
    arcs: list[Indices],
    rows: list[Ints],
) -> bool:
    """Whether every arc leads to a state whose history ends what has been read."""
    newest_first = np.full((len(graph.backoff), len(histories)), NO_WORD, np.int32)
    for own, history in zip(states, histories, strict=True):
        newest_first[own, : history.shape[1]] = history[:, ::-1]
    newest_first[np.diff(graph.first_arc) == 0] = NO_WORD

    def ends(read: Ints, targets: Indices) -> bool:
        history, size = newest_first[targets], read.shape[1]
        alike = (history[:, :size] == read[:, ::-1]) | (history[:, :size] == NO_WORD)
        return bool(alike.all() and (history[:, size:] == NO_WORD).all())

    going_on = [graph.word[own] != END for own in arcs]
    return all(
        ends(grams[on], graph.target[own[on]])
        for own, grams, on in zip(arcs, rows, going_on, strict=True)
    ) and all(
        ends(history[:, 1:], graph.backoff[own])
        for own, history in zip(states[1:], histories[1:], strict=True)
    )


def _no_histories(wfst: BackoffWfst) -> InputError:
    return InputError(
        f"{wfst.name}: its states are not n-gram histories, as after minimising, so its model "
        "cannot be recovered; give the ARPA file that it was made from"
    )
