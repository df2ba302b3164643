import math
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from toy_models import LN_10, ToyModel

from lattune.errors import InputError
from lattune.formats.lm.any_format import read_model
from lattune.formats.lm.fst import read_wfst
from lattune.lattice.batch import FINAL, Lattices, Topology
from lattune.lattice.bound import bind_lattices
from lattune.lattice.compose import NativeEngine
from lattune.lattice.costs import Scales
from lattune.lattice.lookup import NewLm, StaticLm
from lattune.lattice.pynini_engine import PyniniEngine
from lattune.ngram.index import ROOT
from lattune.ngram.symbols import SymbolTable

WORDS = ["c", "a", "d", "b"]
SYMBOLS = SymbolTable.from_words([*WORDS, "#0", "<s>", "</s>"])


@pytest.fixture(params=["native", "pynini"])
def engine(request):
    if request.param == "native":
        return NativeEngine()
    pytest.importorskip("pynini")
    return PyniniEngine()


def random_lattices(rng, sizes, labels=range(5)):
    first_state, first_arc, arcs = [0], [0], []
    for size in sizes:
        end = first_state[-1] + size
        for state in range(first_state[-1], end):
            for _ in range(rng.randint(1, 3) if state < end - 1 else 0):
                arcs.append((rng.randint(state + 1, min(state + 2, end - 1)), rng.choice(labels)))
            if state == end - 1 or rng.random() < 0.2:
                arcs.append((FINAL, 0))
            first_arc.append(len(arcs))
        first_state.append(end)
    columns = (first_state, first_arc, [a[0] for a in arcs], [a[1] for a in arcs])
    topology = Topology(*(np.array(column, np.int32) for column in columns))
    costs = (np.array([rng.uniform(0, 9) for _ in arcs], np.float32) for _ in range(2))
    keys = tuple(f"u{u}" for u in range(len(sizes)))
    frames = np.arange(len(arcs) + 1)
    return Lattices(keys, topology, *costs, frames, frames[1:].astype(np.int32))


def paths(topology, utterance):
    def onward(state):
        if state == FINAL:
            return [[]]
        arcs = range(topology.first_arc[state], topology.first_arc[state + 1])
        return [[arc, *rest] for arc in arcs for rest in onward(topology.target[arc])]

    begin, end = topology.first_state[utterance : utterance + 2]
    return onward(begin) if begin < end else []


def bind(folder, lattices, old, new, **options):
    model = read_model(new.write(folder / "new.arpa"))
    old_lm = read_wfst(old.write(folder / "old.arpa"), SYMBOLS)
    new_lm = NewLm.from_model(model, SYMBOLS)
    bound = bind_lattices(lattices, old_lm, new_lm, **options)
    bound.coverage.report(old_lm, new_lm.index.vocabulary)
    return bound, graph_cost(bound.scored_by(StaticLm(new_lm, model))), model


def graph_cost(bound):
    return Scales(1, 0).graph_cost(bound.columns)


def assert_changes(lattices, bound, graph_cost, utterance, change):
    """Each path is there once, and its graph cost has changed by change(words)."""
    found = paths(bound.topology, utterance)
    sources = [bound.source_arc[path].tolist() for path in found]
    assert sorted(sources) == paths(lattices.topology, utterance)
    for path, source in zip(found, sources, strict=True):
        words = [SYMBOLS.word_of[label] for label in bound.topology.word[path] if label]
        expected = lattices.graph_cost[source].sum() + change(words)
        assert graph_cost[path].sum() == pytest.approx(expected, abs=3e-3)
        assert (bound.acoustic_cost[path] == lattices.acoustic_cost[source]).all()


@given(st.integers(0, 9999), st.integers(1, 4), st.integers(1, 4), st.booleans())
def test_every_path_swaps_its_lm_cost(tmp_path, engine, seed, old_order, new_order, exact):
    rng = random.Random(seed)
    old, new = ToyModel(rng, old_order, WORDS), ToyModel(rng, new_order, [*WORDS, "e"])
    lattices = random_lattices(rng, [7, 0, 1, 5])
    bound, cost, _ = bind(tmp_path, lattices, old, new, exact_removal=exact, engine=engine)
    for u in range(4):
        assert_changes(
            lattices, bound, cost, u, lambda w: new.cost(w) - old.cost(w, cheapest=not exact)
        )
    rescored = bound.rescored(cost)
    assert (rescored.transition_ids == bound.source_arc + 1).all()


@pytest.mark.parametrize("unknown", [None, "<unk>", "<UNK>"])
def test_missing_words_share_a_probability(tmp_path, engine, caplog, unknown):
    rng = random.Random(1)
    old, new = ToyModel(rng, 2, WORDS), ToyModel(rng, 3, ["a", "b", unknown or "e"])
    lattices = random_lattices(rng, [8])
    bound, cost, model = bind(tmp_path, lattices, old, new, exact_removal=True, engine=engine)
    rarest = max(-p * LN_10 for g, (p, _) in new.grams.items() if len(g) == 1 and p > -99)

    def change(words):
        extra = sum(w in "cd" for w in words) * (math.log(2) + (0 if unknown else rarest))
        return new.cost([unknown if w in "cd" else w for w in words]) + extra - old.cost(words)

    assert_changes(lattices, bound, cost, 0, change)
    assert caplog.text.count("the new LM lacks 2 lattice words") == 1

    index, by_formula = model.index, []
    for context, gram in zip(bound.context, bound.gram, strict=True):
        ln_prob = 0 if gram == ROOT else model.ln_prob[gram]
        while context != index.history[gram]:
            ln_prob, context = ln_prob + model.ln_backoff[context], index.backoff[context]
        by_formula.append(-ln_prob)
    assert graph_cost(bound.with_ngram(np.array(by_formula))) == pytest.approx(cost, abs=1e-5)


@pytest.mark.parametrize(("old_order", "new_order"), [(1, 4), (4, 1)])
def test_a_lattice_past_the_cap_keeps_its_costs(tmp_path, engine, caplog, old_order, new_order):
    rng = random.Random(2)
    old, new = ToyModel(rng, old_order, WORDS), ToyModel(rng, new_order, WORDS)
    lattices = random_lattices(rng, [2, 10, 2])
    options = {"max_arcs": len(lattices.graph_cost), "exact_removal": True, "engine": engine}
    bound, cost, _ = bind(tmp_path, lattices, old, new, **options)
    assert bound.coverage.not_rescored == ["u1"]
    assert "1 of 3 lattices (u1) grow past" in caplog.text
    assert_changes(lattices, bound, cost, 1, lambda words: 0)
    assert_changes(lattices, bound, cost, 2, lambda words: new.cost(words) - old.cost(words))


def test_a_word_outside_the_old_lm_keeps_the_first_pass(tmp_path, engine, caplog):
    rng = random.Random(3)
    old, new = ToyModel(rng, 2, ["a", "b", "c"]), ToyModel(rng, 2, WORDS)
    lattices = random_lattices(rng, [4, 4, 4], labels=[1, 2])
    lattices.topology.word[0] = SYMBOLS.label_of["d"]
    bound, cost, _ = bind(tmp_path, lattices, old, new, engine=engine)
    assert bound.coverage.not_rescored == ["u0"]
    assert "old.arpa lacks (d)" in caplog.text
    assert_changes(lattices, bound, cost, 0, lambda words: 0)


@pytest.mark.parametrize(
    ("old_words", "new_words", "labels", "message"),
    [
        (["a"], WORDS, range(5), "2 of 2 lattices .* hold words that"),
        (WORDS, ["A", "B", "C", "D"], range(5), "upper and lower case"),
        (["A", "B", "C", "D"], WORDS, range(5), "upper and lower case"),
        (WORDS, ["x"], range(5), "100.00% of the word arcs"),
        (WORDS, WORDS, [99], "utterance u0: label 99 is not in"),
    ],
)
def test_inputs_that_do_not_belong_together(tmp_path, old_words, new_words, labels, message):
    rng = random.Random(4)
    lms = ToyModel(rng, 2, old_words), ToyModel(rng, 2, new_words)
    with pytest.raises(InputError, match=message):
        bind(tmp_path, random_lattices(rng, [6, 6], labels), *lms)
