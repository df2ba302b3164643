"""The search against enumeration."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from lattice_samples import all_paths, lattice_lists, pack

from lattune.lattice.batch import FINAL, Topology
from lattune.lattice.best_path import nbest_paths
from lattune.neural import search
from lattune.neural.choice import NeuralLm
from lattune.neural.spelling import Speller

WORD_OF = {1: "the", 2: "queueing", 3: "of"}


@pytest.fixture(scope="module")
def lm(tiny):
    return NeuralLm(tiny("llama"), 1).loaded()


@pytest.fixture(scope="module")
def costs(tiny, own_costs):
    return own_costs(tiny("llama"))


def searched(lm, topology, cost, context, effort):
    from lattune.neural.tree import TokenTree

    asked = np.where(topology.target == FINAL, 0, np.where(topology.word, topology.word, -1))
    given = search.Utterance(topology, asked.astype(np.int32), cost, np.zeros(len(cost)))
    one = search.Search(given, WORD_OF, Speller(lm.encode), 0.05)
    one.run(TokenTree(lm), context, effort)
    return given, one.result()


@settings(max_examples=20)
@given(lattices=lattice_lists)
def test_with_long_histories_every_path_has_its_own_score(lm, costs, lattices, monkeypatch):
    monkeypatch.setattr(search, "HISTORY_WORDS", 12)
    monkeypatch.setattr(search, "_PIECE_WORDS", 99)
    assume(paths := all_paths(lattices[0]))
    speller, expected = Speller(lm.encode), {}
    for labels, graph, _, _ in paths:
        tokens = [*speller.words([WORD_OF[label] for label in labels]), *speller.end]
        cost = graph / 20 + 0.05 * costs([0, 5, 6, *tokens])[2:].sum()
        expected[tuple(labels)] = min(cost, expected.get(tuple(labels), np.inf))
    batch = pack(lattices[:1])
    given, scored = searched(lm, batch.topology, batch.graph_cost / np.float64(20), [5, 6], 1e6)
    cost = given.cost[scored.source_arc] + 0.05 * scored.neural_cost
    found = nbest_paths(scored.topology, cost, 999).paths
    offsets, labels = found.labels(scored.topology)
    rows = (tuple(row.tolist()) for row in np.split(labels, offsets[1:-1]))
    assert dict(zip(rows, found.cost, strict=True)) == pytest.approx(expected, abs=1e-3)


def sausage(places):
    target = np.append(np.repeat(np.arange(1, places + 1), 3), FINAL)
    first_arc = np.append(np.arange(places + 1) * 3, 3 * places + 1)
    return Topology.of(
        np.array([0, places + 1]), first_arc, target, np.array([1, 2, 3] * places + [0])
    )


def test_an_utterance_longer_than_the_window_varies_throughout(lm):
    cost = np.random.default_rng(0).random(3 * 300 + 1)
    given, scored = searched(lm, sausage(300), cost, [], 1)
    assert len(scored.words) == 300
    assert np.isfinite(scored.neural_cost).all()
    words_at_place = np.bincount(np.unique(scored.source_arc) // 3)[:300]
    assert all(part.mean() > 1.2 for part in np.split(words_at_place, 5))

    again = search.Search(given, WORD_OF, Speller(lm.encode), 0.05)
    assert again.recall(scored.events)
    assert again.result().words == scored.words


def test_more_effort_keeps_more(lm):
    cost = np.random.default_rng(0).random(3 * 8 + 1)
    sizes = [len(searched(lm, sausage(8), cost, [], e)[1].events) for e in (0.1, 1, 4)]
    assert sizes[0] < sizes[1] < sizes[2]
