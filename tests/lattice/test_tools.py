"""Sweeping, pruning, joining and the oracle, against the enumeration of paths."""

from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from lattice_samples import all_paths, lattice_lists, pack, unpack
from plain_edits import edit_distance

from lattune.lattice.batch import FINAL
from lattune.lattice.best_path import NO_PATH, best_paths, oracle_errors, sweep_paths
from lattune.lattice.costs import scaled_costs
from lattune.lattice.reshape import pruned, united


def assert_sweep_decodes(batch, settings, columns):
    first_label, labels, winners = sweep_paths(batch, settings)
    rows = [labels[a:b].tolist() for a, b in pairwise(first_label)]
    for column in columns:
        lmwt, penalty = settings[column]
        costs = batch.graph_cost, batch.acoustic_cost
        paths = best_paths(batch.topology, *costs, lmwt=lmwt, penalty=penalty)
        offsets, expected = paths.labels(batch.topology)
        assert ((winners[:, column] != NO_PATH) == paths.found).all()
        for u in np.flatnonzero(paths.found):
            assert rows[winners[u, column]] == expected[offsets[u] : offsets[u + 1]].tolist()
    for own in winners[winners[:, 0] != NO_PATH]:
        assert len({tuple(rows[row]) for row in set(own)}) == len(set(own))


@given(lattice_lists)
def test_sweep_is_decoding_under_each_setting(lattices):
    settings = [(lmwt, penalty) for lmwt in (0.5, 1, 7) for penalty in (-1, 0, 0.5)]
    assert_sweep_decodes(pack(lattices), settings, range(9))


def test_sweep_of_a_lattice_too_large_for_one_pass():
    costs = np.random.default_rng(0).random((3000, 2, 2)).tolist()
    states = [[(s + 1, w, *two[w], ()) for w in (0, 1)] for s, two in enumerate(costs)]
    batch = pack([[*states, [(FINAL, 0, 0, 0, ())]]])
    assert_sweep_decodes(batch, [(1, k / 1500) for k in range(1500)], range(0, 1500, 107))


@given(lattice_lists, st.lists(st.sampled_from([-1, 1, 2, 3]), max_size=4))
def test_oracle(lattices, said):
    expected = [
        min((edit_distance(path[0], said) for path in all_paths(states)), default=len(said))
        for states in lattices
    ]
    assert oracle_errors(pack(lattices), [said] * len(lattices)).tolist() == expected


def tagged(lattices):
    """Each arc has one transition id, which names it."""
    return [
        [
            [(*arc[:4], (10 * s + a + 1,)) for a, arc in enumerate(arcs)]
            for s, arcs in enumerate(one)
        ]
        for one in lattices
    ]


def within(states, beam):
    costs = [(g + a / 2 + len(words), ids) for words, g, a, ids in all_paths(states)]
    return {i for cost, ids in costs if cost <= min(costs)[0] + beam for i in ids}


def prune(lattices, **limits):
    batch = pack(lattices)
    cost = scaled_costs(batch.topology, batch.graph_cost, batch.acoustic_cost, 2, 1)
    return unpack(pruned(batch, cost, **limits))


@given(lattice_lists.map(tagged), st.sampled_from([0, 1, 3.5, 100]))
def test_beam(lattices, beam):
    for old, new in zip(lattices, prune(lattices, beam=beam), strict=True):
        kept = within(old, beam)
        assert {arc[4][0] for state in new for arc in state} == kept
        assert all_paths(new) == [path for path in all_paths(old) if kept >= set(path[3])]


@given(lattice_lists.map(tagged), st.integers(0, 6))
def test_arc_limit_takes_the_widest_beam_that_fits(lattices, most):
    for old, new in zip(lattices, prune(lattices, max_arcs=most), strict=True):
        finals = {arc[4][0] for state in old for arc in state if arc[0] == FINAL}
        choices = [within(old, eighths / 8) for eighths in range(700)]
        fitting = [choices[0], *(kept for kept in choices if len(kept - finals) <= most)]
        assert {arc[4][0] for state in new for arc in state} == fitting[-1]


@given(lattice_lists, st.lists(st.integers(0, 4), max_size=3))
def test_union(lattices, cuts):
    first = [0, *sorted(min(cut, len(lattices)) for cut in cuts), len(lattices)]
    joined = unpack(united(pack(lattices), np.array(first), ["k"] * (len(first) - 1)))
    for states, (begin, end) in zip(joined, pairwise(first), strict=True):
        assert all_paths(states) == sorted(p for one in lattices[begin:end] for p in all_paths(one))
