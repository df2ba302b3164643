"""From an n-gram index or model to a back-off automaton."""

import logging

import numpy as np

from lattune.arrays import Ints, Mask, Singles, offsets_of
from lattune.errors import InputError, some
from lattune.ngram.index import ROOT, NgramIndex
from lattune.ngram.model import BackoffModel
from lattune.ngram.symbols import EPSILON, NO_LABEL, SymbolTable
from lattune.ngram.vocabulary import (
    BOS,
    BOS_ID,
    EOS,
    EOS_ID,
    NO_WORD,
    UNKNOWN_SPELLINGS,
    Vocabulary,
)
from lattune.parallel import blocks, run_all
from lattune.wfst.backoff import END, NO_STATE, BackoffGraph, BackoffWfst

log = logging.getLogger(__name__)

BACKOFF_SYMBOL = "#0"


def marker_labels(symbols: SymbolTable) -> list[int]:
    """The labels that are no word to an LM."""
    found = (symbols.label_of.get(marker) for marker in (BOS, EOS, BACKOFF_SYMBOL))
    return [EPSILON, *(label for label in found if label)]


def index_graph(
    index: NgramIndex, *, weighted: Mask | None = None, jobs: int | None = 1
) -> BackoffGraph:
    """The automaton of an index: state s is context s, arc a is entry a, words are the index's ids.

    No arc leads to a childless context, whose back-off weight is 1 in a normalised model, unless
    `weighted` marks it.
    """
    first_child, target = index.first_child, np.zeros(len(index), np.int32)
    backoff = np.empty(index.context_count, np.int32)

    def link(block: slice) -> None:
        target[block] = target.take(index.backoff[block])
        if block.start < index.context_count:
            backoff[block] = target[block]
            stops = first_child[1:][block] > first_child[block]
            if weighted is not None:
                stops |= weighted[block]
            np.copyto(target[block], np.arange(block.start, block.stop), where=stops)

    for order in range(1, index.order + 1):
        run_all(link, blocks(index.span(order)), jobs)
    backoff[ROOT] = NO_STATE
    return BackoffGraph(int(target[1 + BOS_ID]), first_child, index.word, target, backoff)


def model_graph(model: BackoffModel, jobs: int | None = 1) -> BackoffGraph:
    """`index_graph` for a model that need not be normalised."""
    return index_graph(model.index, weighted=model.ln_backoff != 0, jobs=jobs)


def compile_wfst(
    model: BackoffModel, symbols: SymbolTable, *, name: str = "the model"
) -> BackoffWfst:
    """The model over the labels of `symbols`.

    As in arpa2fst, n-grams with a word that has no label, or whose prefix the model's file did
    not list, are left out, and the rest keep their probabilities.
    """
    index, full = model.index, model_graph(model)
    label = word_labels(index.vocabulary, symbols, name)[index.word]
    is_arc = label != NO_LABEL
    is_arc[ROOT] = False
    is_state = np.zeros(len(index), np.bool_)
    is_state[ROOT] = True
    for order in range(1, index.order + 1):
        span = index.span(order)
        is_arc[span] &= is_state[index.history[span]]
        if order < index.order:
            is_state[span] = is_arc[span] & (label[span] != END)
            is_state[full.start] = True
    contexts = np.flatnonzero(is_state)
    contexts = contexts[full.target[contexts] == contexts]
    state_of = np.full(index.context_count + 1, NO_STATE, np.int32)  # the last is for NO_STATE
    state_of[contexts] = np.arange(len(contexts))

    grams = np.flatnonzero(is_arc)
    source = state_of[index.history[grams]]
    key = source.astype(np.int64) << 32 | label[grams]
    if (key[1:] < key[:-1]).any():
        grams = grams[np.argsort(key, kind="stable")]
    graph = BackoffGraph(
        int(state_of[full.start]),
        offsets_of(np.bincount(source, minlength=len(contexts))).astype(np.int32),
        label[grams],
        np.maximum(state_of[full.target[grams]], 0),
        state_of[full.backoff[contexts]],
    )

    def costs(of: BackoffModel) -> tuple[Singles, Singles]:
        cost, backoff_cost = 0 - of.ln_prob[grams], 0 - of.ln_backoff[contexts]
        return cost.astype(np.float32), backoff_cost.astype(np.float32)

    compiled = _without_orphans(model, name)
    arpa_costs = None if compiled is model else costs(model)
    return BackoffWfst(graph, *costs(compiled), name, arpa_costs=arpa_costs)


def _without_orphans(model: BackoffModel, name: str) -> BackoffModel:
    """On the same index: an n-gram that lacks a prefix costs what backing off does."""
    if model.listed is None:
        return model
    index, kept = model.index, model.listed.copy()
    kept[: index.starts[2]] = True
    for order in range(3, index.order + 1):
        kept[index.span(order)] &= kept[index.history[index.span(order)]]
    if not len(orphans := np.flatnonzero(model.listed & ~kept)):
        return model
    log.warning(
        f"{name}: {len(orphans):,} n-gram(s) lack their prefix, such as "
        f"`{index.spell(int(orphans[0]))}`; a G.fst leaves them out, as arpa2fst does. "
        "To keep them in a new one, add the prefixes first with `lattune convert`"
    )
    ln_backoff = np.where(kept[: index.context_count], model.ln_backoff, 0)
    return BackoffModel.completed(index, model.ln_prob.copy(), ln_backoff, kept)


def word_labels(vocabulary: Vocabulary, symbols: SymbolTable, name: str) -> Ints:
    find = symbols.label_of.get
    labels = np.array([find(word, NO_LABEL) for word in vocabulary.words], np.int32)
    unknown = vocabulary.unknown_id
    if unknown != NO_WORD and labels[unknown] == NO_LABEL:  # perhaps in the other letter case
        spelled = (
            find(name, NO_LABEL) for name in UNKNOWN_SPELLINGS if name not in vocabulary.id_of
        )
        labels[unknown] = next(spelled, NO_LABEL)
    labels[np.isin(labels, marker_labels(symbols))] = NO_LABEL
    labels[[BOS_ID, EOS_ID]] = NO_LABEL, END
    missing = [vocabulary.words[w] for w in np.flatnonzero(labels == NO_LABEL) if w != BOS_ID]
    total = len(vocabulary) - 2
    if missing and not symbols.is_derived:
        found = f"{symbols.name} lacks {len(missing):,} of the {total:,} words of {name}"
        hint = case_hint(missing, symbols.label_of)
        if len(missing) == total or (hint and len(missing) > total / 2):
            raise InputError(f"{found}: {some(missing)}. {hint or 'Give the matching words.txt'}")
        log.warning("%s; their n-grams are left out: %s", found, some(missing))
    return labels


def case_hint(missing: list[str], known: dict[str, int]) -> str:
    """A remedy if most of the missing words are known in another case, else nothing."""
    recased = sum(word.lower() in known or word.upper() in known for word in missing)
    if recased <= len(missing) / 4:
        return ""
    return "They differ in upper and lower case: build the LM from text in the case of words.txt"
