"""Lattices with the old LM's cost set apart, bound to the n-gram index of a new one.

Binding depends on the index and not on the probabilities, so each new set of them costs a gather.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lattune import _native
from lattune.arrays import Floats, Indices, Ints, Mask, Singles
from lattune.lattice.batch import Lattices, Scores, Topology
from lattune.lattice.compose import NO_EVENT, Composition, Engine, NativeEngine, Queries
from lattune.lattice.costs import GRAPH, MISSING, NGRAM, OLD_LM, Column, Columns
from lattune.lattice.coverage import Coverage, survey
from lattune.lattice.lookup import NewLm, StaticLm, asked_labels
from lattune.ngram.binding import bind_tokens
from lattune.ngram.index import ROOT
from lattune.ngram.vocabulary import BOS, EOS
from lattune.wfst.backoff import END, NO_ARC, BackoffWfst

MAX_ARCS = 4_000_000  # per utterance, after expansion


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
    columns: Columns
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
        per_arc = {
            n: getattr(self, n)[arcs] for n in ("source_arc", "asked", "acoustic_cost", "event")
        }
        columns = {name: cost[arcs] for name, cost in self.columns.items()}
        return replace(self, topology=topology, columns=columns, **per_arc)

    def adding(self, columns: Columns) -> "BoundLattices":
        """A column replaces one of the same name."""
        return replace(self, columns={**self.columns, **columns})

    def pruned(self, cost: Floats, beam: float) -> "BoundLattices":
        """The paths within `beam` of the best under the per-arc `cost`, and only their events."""
        slack = _native.arc_slack(self.topology.arrays, cost)
        kept = self.rebuilt(*self.topology.keeping(np.isfinite(slack) & (slack <= beam)))
        used, event = np.unique(np.append(kept.event, NO_EVENT), return_inverse=True)
        context, gram = self.context[used[1:]], self.gram[used[1:]]
        return replace(kept, event=(event[:-1] - 1).astype(np.int32), context=context, gram=gram)

    def with_ngram(self, event_cost: Floats) -> "BoundLattices":
        return self.adding({NGRAM: np.append(event_cost, 0).astype(np.float32).take(self.event)})

    def scored_by(self, lm: StaticLm) -> "BoundLattices":
        """`lm` is the finished model that these were bound to."""
        arc, model = np.where(self.gram == ROOT, NO_ARC, self.gram), lm.model
        # The sum is linear, so negating it once saves negating the whole model.
        negated = BackoffWfst(lm.lookup.graph, model.ln_prob, model.ln_backoff)
        return self.with_ngram(-negated.exact_costs(self.context, arc))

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
    """Find each word sequence's cheapest path through `old_lm`, and bind to `new_lm`.

    Nothing is logged: see `Coverage`. The utterances in `too_large` are not tried.
    """
    engine = engine or NativeEngine()
    coverage, skipped = survey(lattices, old_lm, new_lm)
    coverage.too_large += too_large
    skipped |= np.array([key in too_large for key in lattices.keys], bool)
    asked = asked_labels(lattices, new_lm.symbols)
    while True:
        queries = Queries(lattices.topology, asked, skipped, max_arcs)
        old, old_cost = split_by_old_lm(engine, queries, old_lm, exact_removal)
        words = new_lm.queries(asked.take(old.source_arc))
        queries = Queries(old.topology, words, skipped | old.too_large, max_arcs)
        new, context, arc = engine.exact(queries, new_lm.graph)
        grown = old.too_large | new.too_large
        coverage.too_large += [lattices.keys[u] for u in np.flatnonzero(grown)]
        if not new.too_large.any():
            break
        skipped = skipped | grown  # again, to leave the old LM on those
    source_arc = old.source_arc.take(new.source_arc)
    asked = asked.take(source_arc)
    columns: dict[str, Column] = {GRAPH: lattices.graph_cost.take(source_arc)}
    if old_lm is not None:
        columns[OLD_LM] = old_cost.take(new.source_arc)
    if coverage.missing_from_new:
        is_missing = new_lm.is_missing.take(asked) & (new.event >= 0)
        columns[MISSING] = np.float32(new_lm.missing_cost) * is_missing
    return BoundLattices(
        lattices,
        new.topology,
        source_arc,
        asked,
        columns,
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
    text, used = bind_tokens(lm.index, tokens), np.zeros(len(lm.index), bool)
    used[np.concatenate((bound.context, bound.gram, text.context, text.gram))] = True
    return used


def split_by_old_lm(
    engine: Engine, queries: Queries, lm: BackoffWfst | None, exact: bool
) -> tuple[Composition, Floats]:
    """The lattices split by the old LM's states, and its cost on each arc."""
    if lm is None:
        arcs = np.arange(len(queries.word), dtype=np.int32)
        no_events, none_large = np.full_like(arcs, NO_EVENT), np.zeros_like(queries.skipped)
        return Composition(queries.topology, arcs, no_events, none_large), np.zeros(len(arcs))
    if lm.stand_in is not None:
        is_missing = (queries.word > END) & ~np.isin(queries.word, lm.graph.words)
        queries = replace(queries, word=np.where(is_missing, lm.stand_in, queries.word))
    if exact or lm.is_exact:
        old, state, arc = engine.exact(queries, lm.graph)
        cost = lm.exact_costs(state, arc)
    else:
        old, cost = engine.cheapest(queries, lm)
    return old, np.append(cost, 0).take(old.event)
