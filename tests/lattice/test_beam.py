import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lattice_samples import all_paths, lattice_lists, pack

import lattune
from lattune.api.lm.language_model import backoff_model
from lattune.demo import demo_folder
from lattune.lattice import beam
from lattune.lattice.costs import Scales
from lattune.lattice.lookup import StaticLm
from lattune.ngram.symbols import SymbolTable

WORDS = SymbolTable.from_words("abc")
TEXTS = ["a b c", "a a b", "c b"], ["b b a c", "c", "c a"]
LMS = [lattune.build([text], smoothing="wb") for text in TEXTS]


def lm_cost(lms, labels):
    line = [[WORDS.word_of[label] for label in labels] or ["<s>", "</s>"]]
    if not labels:
        ends = (lm.next_words(top=None) for lm in lms)
        return -np.log(np.mean([10**s.log10_prob for own in ends for s in own if s.word == "</s>"]))
    scores = [[w.log10_prob for w in next(lm.scores(line, by_word=True)).words] for lm in lms]
    return -np.log(np.mean(10.0 ** np.array(scores), axis=0)).sum()


def marked(lattices):
    """Each arc's one transition id is its own number, so that a path names its arcs."""
    numbers = iter(range(1, 1000))
    return [[[(*arc[:4], (next(numbers),)) for arc in arcs] for arcs in one] for one in lattices]


@given(lattice_lists, st.sampled_from([0, 1.1, 3.3]), st.integers(1, 2))
def test_the_arcs_kept_are_those_of_the_paths_within_the_beam(monkeypatch, lattices, width, count):
    monkeypatch.setattr(beam, "DENSE_ARCS", 0)
    monkeypatch.setattr(beam, "MARGIN", 100)
    lattices, lms = marked(lattices), LMS[:count]
    guides = [StaticLm.of(backoff_model(lm), WORDS) for lm in lms]
    kept = beam.thinned(pack(lattices), None, lambda: guides, Scales(2, 0.5), width)
    for u, states in enumerate(lattices):
        costs = [
            (graph + acoustic / 2 + 0.5 * len(labels) + lm_cost(lms, labels), ids)
            for labels, graph, acoustic, ids in all_paths(states)
        ]
        least = min((cost for cost, _ in costs), default=0)
        sure, allowed = (
            {arc for cost, ids in costs if cost <= least + width + slack for arc in ids}
            for slack in (-1e-4, 1e-4)
        )
        found = set(kept.take([u]).transition_ids.tolist())
        assert sure <= found <= allowed
        assert bool(found) == bool(costs)


def test_a_beam_keeps_the_best_paths_of_exact_rescoring(monkeypatch, tmp_path):
    monkeypatch.setattr(beam, "DENSE_ARCS", 0)
    demo = demo_folder()
    inputs = demo / "lattices", demo / "words.txt", demo / "first-pass.arpa.gz"
    lm = lattune.build([demo / "textbook.txt", demo / "talks.txt"], vocab=inputs[1])
    exact = lattune.rescore(*inputs, lm, out_lattices=tmp_path / "exact")
    pruned = lattune.rescore(*inputs, lm, beam=2, out_lattices=tmp_path / "pruned")
    assert pruned.hypotheses == exact.hypotheses
    lattune.prune_lattices(tmp_path / "exact", tmp_path / "expected", beam=2)
    arcs = {
        name: lattune.lattice_stats(tmp_path / name).arcs
        for name in ("exact", "pruned", "expected")
    }
    assert arcs["pruned"] == pytest.approx(arcs["expected"], rel=0.01)
    assert arcs["pruned"] < arcs["exact"] / 2
