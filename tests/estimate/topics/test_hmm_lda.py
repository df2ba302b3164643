"""The sampler against enumeration, a known model and a real text."""

import math
from collections import Counter
from itertools import product

import numpy as np
import pytest

from lattune import _native
from lattune.api.text.label_topics import label_topics
from lattune.estimate.topics.sampler import HELD_SWEEPS, ROUND, DirichletRows, Sampler
from lattune.formats.text.corpus import read_corpus
from lattune.formats.text.labels import read_labels

PRIORS = np.array([0.6, 0.3, 0.5, 0.2])
TINY = [(0, "a a b"), (1, "a")]  # document and sentence


def urn_probability(labels, order, topics=2, states=3, words=2):
    """p(words, labels) of TINY, one draw after another from Pólya urns."""
    seen, p, labels = Counter(), 1.0, iter(labels)

    def draw(urn, value, prior, size):
        chance = (seen[urn, value] + prior) / (seen[urn] + prior * size)
        seen.update([urn, (urn, value)])
        return chance

    alpha, beta, delta, gamma = PRIORS
    for document, sentence in TINY:
        history = ("end",) * order
        for word in sentence.split():
            label = next(labels)
            state = max(label - topics + 1, 0)
            p *= draw(history, state, gamma, states + 1)
            p *= draw(f"label {label}", word, delta if state else beta, words)
            p *= 1 if state else draw(f"document {document}", label, alpha, topics)
            history = (*history[1:], state)
        p *= draw(history, "end", gamma, states + 1)
    return p


def tiny_sampler(order):
    corpus = read_corpus([sentence for _, sentence in TINY])
    document = np.repeat(np.int32([0, 1]), [5, 3])
    return Sampler(corpus=corpus, document=document, topics=2, states=3, order=order, seed=0)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_samples_follow_the_enumerated_posterior(order):
    sampler, draws = tiny_sampler(order), 60_000
    tokens, label, found = sampler.corpus.tokens, np.zeros(8, np.int32), []
    for seed in np.random.default_rng(0).integers(1 << 63, size=draws).tolist():
        given = tokens, sampler.document, label, 4, 2, 2, 3, order, PRIORS, 3, False, seed
        found.append(label := _native.hmm_lda_sweeps(*given)[0])
    counts = np.bincount(np.array(found)[:, tokens > 1] @ [64, 16, 4, 1], minlength=256)
    exact = np.array([urn_probability(labels, order) for labels in product(range(4), repeat=4)])
    expected = draws * exact / exact.sum()
    assert ((counts - expected) ** 2 / expected).sum() < 370  # χ² with 255 degrees of freedom


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_probability_of_a_sample_is_that_of_the_urns(order):
    sampler, rng = tiny_sampler(order), np.random.default_rng(0)
    for label in rng.integers(0, 4, (20, 8), np.int32):
        _, tables = sampler.sweep(label, PRIORS, 0, False, rng)
        found = sum(map(DirichletRows.log_probability, tables, PRIORS))
        exact = urn_probability(label[sampler.corpus.tokens > 1].tolist(), order)
        assert found == pytest.approx(math.log(exact))


def test_metropolis_steps_follow_the_priors_posterior():
    rows, rng = DirichletRows(np.int32([[3, 0, 1], [0, 5, 0]])), np.random.default_rng(0)
    grid = np.linspace(0.001, 15, 3000)
    density = np.exp([rows.log_probability(value) - value for value in grid])
    prior = 1.0
    samples = [prior := rows.resample(prior, rng) for _ in range(1000)]
    assert np.mean(samples) == pytest.approx(grid @ density / density.sum(), rel=0.12)


def test_the_most_likely_free_sample_is_kept():
    sampler, free = tiny_sampler(1), {}
    chain = sampler.start()
    for _ in range(20):
        chain = sampler.advance(chain, ROUND)
        _, tables = sampler.sweep(chain.label, chain.priors, 0, False, np.random.default_rng(0))
        if chain.sweeps > HELD_SWEEPS:
            score = sum(map(DirichletRows.log_probability, tables, chain.priors))
            free[score] = chain.sweeps, chain.label.tolist()
    assert (chain.best_sweep, chain.best_label.tolist()) == free[max(free)]


@pytest.mark.parametrize(
    ("tokens", "document", "label"),
    [([0, 9, 1], 0, 0), ([2, 2, 1], 0, 0), ([0, 2, 2], 0, 0), ([0, 2, 1], 1, 0), ([0, 2, 1], 0, 4)],
)
def test_the_kernel_checks_what_it_reads(tokens, document, label):
    arrays = np.int32([tokens, [document] * 3, [label] * 3])
    with pytest.raises(ValueError, match=r"range|place|open"):
        _native.hmm_lda_sweeps(*arrays, 3, 1, 2, 3, 2, PRIORS, 1, False, 0)


def known_text(seed, concentration, topics=5, states=6, words=400):
    """Lines, and each word's topic or -1. Topics and states share one vocabulary."""
    rng = np.random.default_rng(seed)
    emission = rng.dirichlet([concentration] * words, topics + states - 1).cumsum(axis=1)
    passage = rng.dirichlet([0.3] * (states - 1), states + 1)
    topical = rng.uniform(0.1, 0.8, (states + 1, 1))
    passage = np.hstack([topical, (1 - topical) * passage]).cumsum(axis=1)
    lines, truth = [], []
    for _ in range(60):
        lines.append("<DOC>")
        weights = rng.dirichlet([0.2] * topics).cumsum()
        for _ in range(30):
            state, sentence = states, []
            for first, second, third in rng.random((rng.geometric(0.1), 3)):
                state = passage[state].searchsorted(first)
                label = topics + state - 1 if state else weights.searchsorted(second)
                sentence.append(f"w{emission[label].searchsorted(third)}")
                truth.append(-1 if state else label)
            lines.append(" ".join(sentence))
    return lines, np.array(truth)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_known_model_is_recovered(order, tmp_path):
    lines, truth = known_text(seed=order, concentration=0.02)
    label_topics(lines, tmp_path / "l.tsv", topics=5, states=6, order=order, iterations=200)
    topic = read_labels(tmp_path / "l.tsv").topic
    assert np.mean((topic < 0) == (truth < 0)) >= 0.9
    both = (topic >= 0) & (truth >= 0)
    table = np.bincount(topic[both] * 5 + truth[both], minlength=25).reshape(5, 5)
    assert table.max(axis=1).sum() / both.sum() > 0.75  # chance is 0.2


def test_an_ambiguous_model_is_recovered_as_well_as_from_the_truth():
    """So many words are on both sides here that any sample has about a tenth of them wrong."""
    lines, truth = known_text(seed=2, concentration=0.05)
    corpus = read_corpus(lines)
    lengths = np.diff(corpus.document_starts, append=len(corpus.tokens))
    document = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)
    sampler = Sampler(corpus=corpus, document=document, topics=5, states=6, order=1, seed=0)
    told = np.random.default_rng(0).integers(5, 10, len(document), np.int32)
    told[np.flatnonzero(corpus.tokens > 1)[truth >= 0]] = truth[truth >= 0]
    right = []
    for chain in (sampler.start(), sampler.start()._replace(label=told)):
        while chain.sweeps < 200:
            chain = sampler.advance(chain, ROUND)
        right.append(np.mean((sampler.states_and_topics(chain.best_label)[1] < 0) == (truth < 0)))
    assert right[0] > max(right[1] - 0.02, 0.85)


def test_the_textbook_splits_into_syntax_and_topics(data, tmp_path):
    label_topics(data / "text/textbook.txt.gz", tmp_path / "l.tsv", iterations=100)
    labels = read_labels(tmp_path / "l.tsv")

    def share(word):
        return np.mean(labels.state[labels.word == labels.spellings.index(word)] == 0)

    assert max(map(share, ["the", "of", "is"])) < 0.05
    assert min(map(share, ["stream", "register", "queue"])) > 0.8
