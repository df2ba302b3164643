"""Lattices with the old LM taken off, bound to the n-gram index of a new one.

Binding depends on the index and not on the probabilities, so each new set of them costs a gather.
"""

import logging
import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from lattune import _native
from lattune.arrays import Floats, Indices, Ints, Mask, Singles, offsets_of
from lattune.errors import InputError, some
from lattune.lattice.batch import FINAL, Lattices, Scores, Topology
from lattune.lattice.compose import NO_EVENT, NO_QUERY, Composition, Engine, NativeEngine, Queries
from lattune.lattice.words import check_labels
from lattune.ngram.binding import bind_tokens
from lattune.ngram.index import ROOT, NgramIndex
from lattune.ngram.model import LN_ZERO, BackoffModel
from lattune.ngram.symbols import SymbolTable
from lattune.ngram.vocabulary import BOS, EOS, EOS_ID, NO_WORD, UNKNOWN_SPELLINGS, Vocabulary
from lattune.wfst.backoff import END, NO_ARC, BackoffGraph, BackoffWfst
from lattune.wfst.compile import case_hint, index_graph, marker_labels, model_graph

log = logging.getLogger(__name__)

MAX_ARCS = 4_000_000  # per utterance, after expansion
WIDER_SOURCES = (
    "The new LM replaces the old one, so it must cover ordinary speech too: add transcripts of "
    "other talks, or the old LM itself, as a source"
)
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
    def from_model(cls, model: BackoffModel, symbols: SymbolTable) -> "NewLm":
        return cls._of(model.index, symbols, model_graph(model), rarest_word_cost(model))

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
    def of(cls, model: BackoffModel, symbols: SymbolTable) -> "StaticLm":
        return cls(NewLm.from_model(model, symbols), model)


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


@dataclass
class Coverage:
    """What could not be rescored in full. Add up the batches' with `+=`, then call `report`."""

    utterances: int = 0
    word_arcs: int = 0
    missing_from_new: Counter[str] = field(default_factory=Counter)  # arcs per word
    missing_from_old: Counter[str] = field(default_factory=Counter)
    unmatched: list[str] = field(default_factory=list)  # utterances with a word of the latter
    too_large: list[str] = field(default_factory=list)
    misfits: dict[str, str] = field(default_factory=dict)  # from `fit.misfits`

    def __iadd__(self, other: "Coverage") -> "Coverage":
        self.utterances += other.utterances
        self.word_arcs += other.word_arcs
        self.missing_from_new += other.missing_from_new
        self.missing_from_old += other.missing_from_old
        self.unmatched += other.unmatched
        self.too_large += other.too_large
        self.misfits = other.misfits | self.misfits
        return self

    @property
    def not_rescored(self) -> list[str]:
        return self.unmatched + self.too_large

    def report(
        self, old_lm: BackoffWfst | None, vocabulary: Vocabulary, name: str = "the new LM"
    ) -> None:
        """Warn once per kind of gap, or raise `InputError` if the inputs do not belong together."""
        if self.unmatched and old_lm:
            found = (
                f"{len(self.unmatched):,} of {self.utterances:,} lattices ({some(self.unmatched)}) "
                f"hold words that {old_lm.name} lacks ({some(_by_count(self.missing_from_old))})"
            )
            remedy = "Give the LM and the words.txt that the lattices were decoded with"
            if len(self.unmatched) > self.utterances / 2:
                raise InputError(f"{found}. {remedy}")
            log.warning("%s and keep their first-pass costs. %s", found, remedy)
        if self.too_large:
            log.warning(
                "%s lattices (%s) grow past the limit on arcs and keep their first-pass costs. "
                "Give a --beam, or use an LM of lower order",
                f"{len(self.too_large):,} of {self.utterances:,}",
                some(self.too_large),
            )
        if self.missing_from_new:
            self._report_missing(vocabulary, name)
        for warning in self.misfits.values():
            log.warning("%s", warning)

    def _report_missing(self, vocabulary: Vocabulary, name: str) -> None:
        words = _by_count(self.missing_from_new)
        share = self.missing_from_new.total() / self.word_arcs
        found = (
            f"{name} lacks {len(words):,} lattice words ({some(words)}), "
            f"on {share:.2%} of the word arcs"
        )
        hint = case_hint(words[:100], vocabulary.id_of)
        spelling = "Check words.txt, and that the LM's text is spelled like it"
        remedy = hint or (spelling if share > 0.9 else WIDER_SOURCES)
        if share > (0.5 if hint else 0.9):
            raise InputError(f"{found}. {remedy}")
        unknown = vocabulary.unknown_id
        donor = "its rarest word" if unknown == NO_WORD else vocabulary.words[unknown]
        is_said = not hint and "new LM" in self.misfits
        advice = f". That many can raise the WER. {remedy}" if share > 0.1 and not is_said else ""
        log.warning("%s; they share the probability of %s%s", found, donor, advice)


def _by_count(words: Counter[str]) -> list[str]:
    return sorted(words, key=lambda word: (-words[word], word))


@dataclass(frozen=True, eq=False)
class BoundLattices:
    """Lattices expanded until each arc has one history in the new LM.

    An event costs -(ln_prob[gram] + the ln_backoff of each context from `context` down to, but not
    including, history[gram]). For a word that the index lacks, `gram` is ROOT and ln_prob counts
    as 0. An utterance that cannot be rescored has its first-pass costs and no events.
    """

    source: Lattices
    topology: Topology
    source_arc: Ints  # per arc: the arc of `source` that it is a copy of
    asked: Ints  # per arc, from `asked_labels`
    fixed_cost: Singles  # per arc: graph cost less the old LM, plus any cost of a missing word
    acoustic_cost: Singles
    event: Ints  # per arc; -1 where the new LM adds nothing
    context: Ints  # per event: the history that the word was looked up from
    gram: Ints  # per event: the entry that matched
    coverage: Coverage

    @property
    def keys(self) -> tuple[str, ...]:
        return self.source.keys

    def rebuilt(self, topology: Topology, arcs: Indices) -> "BoundLattices":
        """Another graph, whose arcs are copies of these arcs of ours."""
        per_arc = "source_arc", "asked", "fixed_cost", "acoustic_cost", "event"
        return replace(self, topology=topology, **{n: getattr(self, n)[arcs] for n in per_arc})

    def pruned(self, cost: Floats, beam: float) -> "BoundLattices":
        """The paths within `beam` of the best under the per-arc `cost`, and only their events."""
        slack = _native.arc_slack(*self.topology.arrays, cost)
        kept = self.rebuilt(*self.topology.keeping(np.isfinite(slack) & (slack <= beam)))
        used, event = np.unique(np.append(kept.event, NO_EVENT), return_inverse=True)
        context, gram = self.context[used[1:]], self.gram[used[1:]]
        return replace(kept, event=(event[:-1] - 1).astype(np.int32), context=context, gram=gram)

    def graph_cost(self, event_cost: Floats) -> Singles:
        return self.fixed_cost + np.append(event_cost, 0).astype(np.float32).take(self.event)

    def event_cost(self, model: BackoffModel, graph: BackoffGraph) -> Floats:
        """Each event's cost in a static model; `graph` is that of the `NewLm` made from it."""
        arc = np.where(self.gram == ROOT, NO_ARC, self.gram)
        # The sum is linear, so negating it once saves negating the whole model.
        return -BackoffWfst(graph, model.ln_prob, model.ln_backoff).exact_costs(self.context, arc)

    def rescored(self, graph_cost: Singles) -> Lattices:
        """These lattices with the transition ids of their source."""
        copied = self.source.rebuilt(self.topology, self.source_arc)
        scores = Scores.WITH_LM if copied.scores is Scores.ACOUSTIC else copied.scores
        return replace(copied, graph_cost=graph_cost, scores=scores)


def bind_lattices(
    lattices: Lattices,
    old_lm: BackoffWfst | None,
    new_lm: NewLm,
    *,
    exact_removal: bool = False,
    max_arcs: int = MAX_ARCS,
    engine: Engine | None = None,
    too_large: Collection[str] = (),
) -> BoundLattices:
    """Subtract each word sequence's cheapest path through `old_lm`, and bind to `new_lm`.

    Nothing is logged: see `Coverage`. The utterances in `too_large` are not tried.
    """
    engine = engine or NativeEngine()
    coverage, skipped = survey(lattices, old_lm, new_lm)
    coverage.too_large += too_large
    skipped |= np.array([key in too_large for key in lattices.keys], bool)
    asked = asked_labels(lattices, new_lm.symbols)
    while True:
        queries = Queries(lattices.topology, asked, skipped, max_arcs)
        old, bare_cost = without_old_lm(engine, queries, lattices.graph_cost, old_lm, exact_removal)
        words = new_lm.queries(asked.take(old.source_arc))
        queries = Queries(old.topology, words, skipped | old.too_large, max_arcs)
        new, context, arc = engine.exact(queries, new_lm.graph)
        grown = old.too_large | new.too_large
        coverage.too_large += [lattices.keys[u] for u in np.flatnonzero(grown)]
        if not new.too_large.any():
            break
        skipped = skipped | grown  # again, to leave the old LM on those
    source_arc = old.source_arc.take(new.source_arc)
    asked, fixed_cost = asked.take(source_arc), bare_cost.take(new.source_arc)
    if coverage.missing_from_new:
        fixed_cost[new_lm.is_missing.take(asked) & (new.event >= 0)] += new_lm.missing_cost
    return BoundLattices(
        lattices,
        new.topology,
        source_arc,
        asked,
        fixed_cost,
        lattices.acoustic_cost.take(source_arc),
        new.event,
        context,
        np.maximum(arc, ROOT),
        coverage,
    )


def used_entries(lattices: Lattices, lm: NewLm, sentences: Iterable[Sequence[str]]) -> Mask:
    """The entries of an index that some lattices and sentences are scored by."""
    bound = bind_lattices(lattices, None, lm)
    tokens = lm.index.vocabulary.ids(word for words in sentences for word in (BOS, *words, EOS))
    said, used = bind_tokens(lm.index, tokens), np.zeros(len(lm.index), bool)
    used[np.concatenate((bound.context, bound.gram, said.context, said.gram))] = True
    return used


def without_old_lm(
    engine: Engine, queries: Queries, graph_cost: Singles, lm: BackoffWfst | None, exact: bool
) -> tuple[Composition, Singles]:
    """The lattices split by the old LM's states, and their graph costs less its own."""
    if lm is None:
        arcs = np.arange(len(graph_cost), dtype=np.int32)
        none_large = np.zeros_like(queries.skipped)
        return Composition(
            queries.topology, arcs, np.full_like(arcs, NO_EVENT), none_large
        ), graph_cost
    if exact:
        old, state, arc = engine.exact(queries, lm.graph)
        cost = lm.exact_costs(state, arc)
    else:
        old, cost = engine.cheapest(queries, lm)
    bare_cost = graph_cost.take(old.source_arc) - np.append(cost, 0).take(old.event)
    return old, bare_cost.astype(np.float32)


def survey(lattices: Lattices, old_lm: BackoffWfst | None, new_lm: NewLm) -> tuple[Coverage, Mask]:
    """The words that either LM lacks, and which utterances have one that the old LM lacks."""
    topology, symbols = lattices.topology, new_lm.symbols
    check_labels(topology, symbols, lattices.keys, lattices.origin)
    arc_counts = np.bincount(topology.word)
    labels = np.setdiff1d(np.flatnonzero(arc_counts), marker_labels(symbols), assume_unique=True)
    counts = arc_counts[labels]

    def tally(chosen: Mask) -> Counter[str]:
        pairs = zip(labels[chosen].tolist(), counts[chosen].tolist(), strict=True)
        return Counter({symbols.word_of[label]: count for label, count in pairs})

    not_in_old = ~np.isin(labels, labels if old_lm is None else old_lm.graph.words)
    skipped = np.zeros(len(lattices), np.bool_)
    if not_in_old.any():
        arcs = np.flatnonzero(np.isin(topology.word, labels[not_in_old]))
        skipped[np.searchsorted(topology.first_arc[topology.first_state], arcs, "right") - 1] = True
    unmatched = [lattices.keys[u] for u in np.flatnonzero(skipped)]
    missing = tally(new_lm.is_missing[labels]), tally(not_in_old)
    return Coverage(len(lattices), int(counts.sum()), *missing, unmatched), skipped
