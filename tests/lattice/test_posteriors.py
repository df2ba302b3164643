from collections import Counter
from itertools import pairwise
from math import inf, nan

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lattice_samples import lattice_lists, pack

from lattune.lattice.batch import FINAL
from lattune.lattice.costs import scaled_costs
from lattune.lattice.posteriors import forward_backward, sample_paths

END = [(FINAL, 0, 0, 0, ())]


def routes(topology, state):
    """The arcs of every path from a state."""
    if state == FINAL:
        return [()]
    arcs = range(*topology.first_arc[state : state + 2])
    return [(a, *rest) for a in arcs for rest in routes(topology, topology.target[a])]


def weights(topology, cost):
    """Per utterance, the weight of each path that has any."""
    return [
        {
            route: weight
            for route in (routes(topology, start) if start < end else [])
            if (weight := np.exp(-cost[list(route)].sum()))
        }
        for start, end in pairwise(topology.first_state)
    ]


@st.composite
def costed(draw):
    batch = pack(draw(lattice_lists))
    cost = scaled_costs(batch.topology, batch.graph_cost, batch.acoustic_cost, 8, 0.5)
    cost[[a for a in draw(st.sets(st.integers(0, 40), max_size=3)) if a < len(cost)]] = inf
    return batch.topology, cost


def test_only_words_pay_the_penalty():
    batch = pack([[[(1, 7, 1, 20, ()), (1, 0, 2, 10, ())], END]])
    cost = scaled_costs(batch.topology, batch.graph_cost, batch.acoustic_cost, 10, 0.5)
    assert cost.tolist() == [3.5, 3, 0]


@given(costed())
def test_posteriors_agree_with_enumeration(case):
    topology, cost = case
    found = forward_backward(topology, cost)
    expected = np.zeros(len(cost))
    for u, paths in enumerate(weights(topology, cost)):
        total = sum(paths.values())
        assert found.total_cost[u] == pytest.approx(-np.log(total) if paths else inf)
        for route, weight in paths.items():
            expected[list(route)] += weight / total
            assert found.onward[list(route)].prod() == pytest.approx(weight / total)
    assert found.arc == pytest.approx(expected)


@given(costed(), st.integers(0, 9))
def test_samples_follow_the_posteriors(case, seed):
    topology, cost = case
    draws, posteriors = 2000, forward_backward(topology, cost)
    sample = sample_paths(topology, posteriors, draws, seed)
    drawn = [tuple(sample.arcs[a:b].tolist()) for a, b in pairwise(sample.offsets)]
    possible = [paths for paths in weights(topology, cost) if paths]
    assert len(drawn) == draws * len(possible)
    for i, paths in enumerate(possible):
        counts = Counter(drawn[i * draws : (i + 1) * draws])
        assert counts.keys() <= paths.keys()
        for route, weight in paths.items():
            mean = draws * weight / sum(paths.values())
            assert abs(counts[route] - mean) < 5 * mean**0.5 + 3
    assert np.array_equal(sample.arcs, sample_paths(topology, posteriors, draws, seed).arcs)


@pytest.mark.parametrize("shift", [-1e6, 1e6])
def test_large_costs_do_not_overflow(shift):
    topology = pack([[[(1, 7, 0, 0, ()), (1, 8, 0, 0, ())], END]]).topology
    found = forward_backward(topology, np.array([0, np.log(3), 0]) + shift)
    assert found.arc == pytest.approx([0.75, 0.25, 1])


@pytest.mark.parametrize("cost", [nan, -inf])
def test_refuses_meaningless_costs(cost):
    with pytest.raises(ValueError, match="NaN or -inf"):
        forward_backward(pack([[END]]).topology, np.array([cost]))
