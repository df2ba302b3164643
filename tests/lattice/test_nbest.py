from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lattice_samples import all_paths, lattice_lists, pack

from lattune import InputError
from lattune.lattice.batch import FINAL
from lattune.lattice.best_path import nbest_paths


@given(lattice_lists, st.integers(1, 30))
def test_lists_hold_the_cheapest_distinct_word_sequences(lattices, n):
    batch = pack(lattices)
    cost = (batch.graph_cost + batch.acoustic_cost).astype(float)
    first_path, paths = nbest_paths(batch.topology, cost, n)
    offsets, labels = paths.labels(batch.topology)
    for states, (begin, end) in zip(lattices, pairwise(first_path), strict=True):
        cheapest = {}
        for words, graph, acoustic, _ in all_paths(states):
            cheapest[words] = min(cheapest.get(words, np.inf), graph + acoustic)
        assert paths.cost[begin:end].tolist() == sorted(cheapest.values())[:n]
        for p in range(begin, end):
            arcs = paths.arcs[paths.offsets[p] : paths.offsets[p + 1]]
            words = tuple(labels[offsets[p] : offsets[p + 1]])
            assert cheapest.pop(words) == cost[arcs].sum() == paths.cost[p]


@pytest.mark.parametrize(("words", "found"), [((1, 2), 5), ((1, 1), 1)])
def test_exponentially_many_ties_are_no_trouble(words, found):
    states = [[(s + 1, word, 0, 0, ()) for word in words] for s in range(200)]
    batch = pack([[*states, [(FINAL, 0, 0, 0, ())]]])
    assert nbest_paths(batch.topology, np.zeros(401), 5).first_path.tolist() == [0, found]
    assert nbest_paths(batch.topology, np.full(401, np.inf), 5).first_path.tolist() == [0, 0]
    with pytest.raises(InputError, match="at least 1"):
        nbest_paths(batch.topology, np.zeros(401), 0)
