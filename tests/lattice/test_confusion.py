from collections import Counter
from itertools import pairwise
from math import exp, log

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lattice_samples import all_paths, lattice_lists, pack
from places import DEMO
from plain_edits import edit_distance

from lattune import read_lattices
from lattune.lattice import confusion
from lattune.lattice.batch import FINAL, Lattices
from lattune.lattice.best_path import best_paths
from lattune.lattice.confusion import confusion_networks
from lattune.lattice.costs import scaled_costs

END = [(FINAL, 0, 0, 0, ())]


def networks_of(batch, lmwt=1, **options):
    weights = batch.topology, batch.graph_cost, batch.acoustic_cost
    paths = best_paths(*weights, lmwt=lmwt, penalty=0)
    return confusion_networks(batch.topology, scaled_costs(*weights, lmwt, 0), paths, **options)


def hypotheses(networks):
    offsets, labels = networks.words()
    return [tuple(labels[a:b].tolist()) for a, b in pairwise(offsets)]


def sentence_posteriors(states):
    weights = Counter()
    for words, graph, acoustic, _ in all_paths(states):
        weights[words] += exp(-graph - acoustic)
    return {words: weight / weights.total() for words, weight in weights.items()}


def risk(states, hypothesis):
    return sum(p * edit_distance(w, hypothesis) for w, p in sentence_posteriors(states).items())


def separate_paths(sentences):
    """A lattice of (words, cost) whose paths share only the start, so the recursion is exact."""
    states = [[]]
    for words, cost in sentences:
        states[0].append((len(states), 0, cost, 0, ()))
        for word in words:
            states.append([(len(states) + 1, word, 0, 0, ())])
        states.append(END)
    return states


@settings(max_examples=200)
@given(lattice_lists, st.booleans())
def test_any_lattice_gives_distributions_and_a_bound_on_the_risk(lattices, minimise_risk):
    batch = pack(lattices)
    found = networks_of(batch, minimise_risk=minimise_risk)
    assert found.begin_frame is found.end_frame is None
    assert np.all(found.expected_errors <= networks_of(batch).expected_errors + 1e-4)
    for b, (begin, end) in enumerate(pairwise(found.first_alternative)):
        rivals = dict(zip(found.label[begin:end], found.posterior[begin:end], strict=True))
        assert sum(rivals.values()) == pytest.approx(1)
        assert list(rivals.values()) == sorted(rivals.values(), reverse=True)
        assert found.chosen_posterior[b] == rivals.get(found.chosen[b], 0)
        if minimise_risk:
            assert found.chosen_posterior[b] == pytest.approx(found.posterior[begin])
    confidences = np.split(found.chosen_posterior[found.is_word], found.words()[0][1:])
    for u, (states, words) in enumerate(zip(lattices, hypotheses(found), strict=True)):
        assert found.expected_errors[u] >= risk(states, words) - 1e-6
        expected = confidences[u].mean() if words else sentence_posteriors(states).get((), 0)
        assert found.utterance_confidences()[u] == pytest.approx(expected, abs=1e-5)


sentence = st.tuples(st.lists(st.integers(1, 4), max_size=8), st.integers(0, 3))


@given(st.lists(sentence, min_size=1, max_size=6), st.booleans())
def test_the_risk_is_exact_when_paths_do_not_merge(sentences, minimise_risk):
    states = separate_paths(sentences)
    found = networks_of(pack([states]), minimise_risk=minimise_risk)
    assert found.expected_errors[0] == pytest.approx(risk(states, hypotheses(found)[0]), abs=1e-8)


@given(st.lists(st.lists(st.integers(0, 5), min_size=1, max_size=3), min_size=1, max_size=5))
def test_confidence_is_the_word_posterior_when_no_word_recurs(slots):
    states = [
        [(s + 1, 10 * s + i + 1, cost, 0, ()) for i, cost in enumerate(costs)]
        for s, costs in enumerate(slots)
    ] + [END]
    found, sentences = networks_of(pack([states])), sentence_posteriors(states)
    expected = [sum(p for w, p in sentences.items() if word in w) for word in found.words()[1]]
    assert found.chosen_posterior[found.is_word] == pytest.approx(expected)


def test_the_least_risky_words_need_not_be_a_path():
    shares = {(1, 2, 9): 0.4, (1, 8, 3): 0.3, (7, 2, 3): 0.3}
    batch = pack([separate_paths((words, -log(p)) for words, p in shares.items())])
    best, safest = networks_of(batch), networks_of(batch, minimise_risk=True)
    assert hypotheses(best) + hypotheses(safest) == [(1, 2, 9), (1, 2, 3)]
    assert best.chosen_posterior[best.is_word] == pytest.approx([0.7, 0.7, 0.4])
    assert safest.chosen_posterior[safest.is_word] == pytest.approx([0.7, 0.7, 0.6])


def test_a_detour_may_skip_more_words_than_the_margin():
    words = list(range(1, 101))
    states = separate_paths([(words, 0), (words[:20] + words[80:], 1)])
    assert networks_of(pack([states])).expected_errors[0] == pytest.approx(60 / (1 + exp(1)))


def test_refuses_the_paths_of_other_lattices():
    one, other = pack([[END]]), pack([[[(1, 7, 0, 0, ())], END]])
    paths = best_paths(other.topology, other.graph_cost, other.acoustic_cost, lmwt=1, penalty=0)
    with pytest.raises(ValueError, match="does not belong"):
        confusion_networks(one.topology, np.zeros(1), paths)


@pytest.mark.parametrize("kind", ["map", "mbr"])
def test_agrees_with_lattice_to_ctm_conf(data, kind):
    folder = data / "sicp-lattices"
    batch = Lattices.concatenate(read_lattices(folder / "test/lat.lec8a.gz"))
    found = networks_of(batch, 10, minimise_risk=kind == "mbr", frames=np.diff(batch.first_frame))
    label_of = dict(line.split() for line in (folder / "words.txt").read_text().splitlines())
    ctm = [
        line.split() for line in (folder / f"expected/lec8a.{kind}.ctm").read_text().splitlines()
    ]
    begin_s, end_s = found.begin_frame * 0.02, found.end_frame * 0.02
    figures = np.column_stack([begin_s, end_s - begin_s, found.chosen_posterior])[found.is_word]
    ours = zip(
        batch.keys, hypotheses(found), np.split(figures, found.words()[0][1:-1]), strict=True
    )
    gaps, other_words = [], 0
    for key, words, figures in ours:
        rows = [row for row in ctm if row[0] == key]
        if words == tuple(int(label_of[row[4]]) for row in rows):
            theirs = np.array([[row[2], row[3], row[5]] for row in rows], float).reshape(-1, 3)
            gaps.extend(np.abs(figures - theirs))
        else:
            other_words += 1
    # The file has two decimals, and Kaldi leaves the choice between equal edits to rounding.
    assert other_words <= (3 if kind == "mbr" else 0)
    assert np.all(np.mean(np.array(gaps) < 0.0051, axis=0) > 0.99)
    assert np.max(gaps, axis=0)[2] < 0.13


@pytest.mark.parametrize("corpus", ["demo", "sicp"])
def test_the_shortcuts_do_not_change_the_result(request, monkeypatch, corpus):
    lattices = DEMO / "lattices"
    if corpus == "sicp":
        lattices = request.getfixturevalue("data") / "sicp-lattices/test/lat.lec8a.gz"
    batch = Lattices.concatenate(read_lattices(lattices))
    quick = networks_of(batch, 10)
    monkeypatch.setattr(confusion, "NEGLIGIBLE_POSTERIOR", 0)
    monkeypatch.setattr(confusion, "MARGIN_WORDS", 10_000)
    full = networks_of(batch, 10)
    assert quick.chosen_posterior == pytest.approx(full.chosen_posterior, abs=1e-4)
    assert quick.expected_errors == pytest.approx(full.expected_errors, abs=1e-4)
