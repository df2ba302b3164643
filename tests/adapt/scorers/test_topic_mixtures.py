import json
import math
from collections import Counter
from itertools import product

import numpy as np
import pytest

import lattune
from lattune.adapt.scorers.topics import chosen_topics
from lattune.api.lm.build import tunable_model
from lattune.api.lm.topic_perplexity import topic_perplexity
from lattune.estimate.spec import ModelSpec
from lattune.estimate.topics.weights import ANCHOR, RATE, SHARE
from lattune.ngram.binding import bind_rows
from lattune.ngram.vocabulary import NO_WORD

WORDS = ["a", "b", "c", "d", "e", "f"]
TOPICS = {"a": [-1], "b": [-1, -1, 2], "c": [2], "d": [2, 5, -1], "e": [5], "f": [5, 9]}
START = np.array([1 - SHARE, *[SHARE / 3] * 3])


def sentences(random, size, words=WORDS):
    return [random.choice(words, random.integers(1, 6)).tolist() for _ in range(size)]


class Toy:
    """A random labelled text, its model, and the equations in plain Python."""

    def __init__(self, folder, order):
        random = np.random.default_rng(order)
        text, rows = sentences(random, 40), ["document word state topic"]
        self.count, self.total = Counter(), Counter()
        for words in text:
            for i, word in enumerate(words):
                topic = random.choice(TOPICS[word])
                rows.append(f"d {word} {int(topic < 0)} {topic}")
                before = ("<s>", *words[:i])
                for history in {(), before[-1:], before[-2:]}:
                    self.count[topic, history, word] += 1
                    self.total[topic, history] += 1
        self.folder, self.source, self.labels = folder, folder / "t.txt", folder / "t.tsv"
        self.source.write_text("".join(" ".join(words) + "\n" for words in text))
        self.labels.write_text("\n".join(rows) + "\n")
        self.sources, self.order = [self.source, sentences(random, 30, [*WORDS, "g"])], order
        self.lm = lattune.build(self.sources, order=order, smoothing="wb")
        self.lm.save(folder / "old.arpa")

    def topic_prob(self, topic, before, word):
        frequencies = []
        for history in (), before[-1:], before[-2:]:
            seen = self.total[topic, history]
            frequencies.append(self.count[topic, history, word] / seen if seen else frequencies[-1])
        return sum(frequencies) / 3

    def probs(self, words):
        """Per word and sentence end: under the base model, then under each topic."""
        for i, word in enumerate([*words, "</s>"]):
            base = {w.word: 10**w.log10_prob for w in self.lm.next_words(words[:i], top=None)}
            yield np.array(
                [base[word], *(self.topic_prob(t, ("<s>", *words[:i]), word) for t in (2, 5, 9))]
            )

    def walk(self, words, weights, rate):
        ln_prob = 0
        for p in self.probs(words):
            ln_prob += math.log(weights @ p)
            target = (1 - ANCHOR) * weights * p / (weights @ p) + ANCHOR * START
            weights = (1 - rate) * weights + rate * target
        return ln_prob, weights

    def tuned(self, text):
        probs, weights = np.array([p for words in text for p in self.probs(words)]), START
        for _ in range(2000):
            weights = (START + (weights * probs / (probs @ weights)[:, None]).sum(0)) / (
                len(probs) + 1
            )
        return weights

    def adapt(self, lists, **options):
        """Each list becomes a lattice whose paths cost just what the model says."""
        labels, lines = {w: i for i, w in enumerate(["<eps>", *WORDS, "g"])}, []
        for u, hypotheses in enumerate(lists):
            lines.append(f"u{u:02}")
            state = 0
            for words in hypotheses:
                cost = -sum(math.log(p[0]) for p in self.probs(words))
                for i, word in enumerate(words):
                    lines.append(f"{state if i else 0} {state + 1} {labels[word]} 0,0,")
                    state += 1
                lines.append(f"{state} {cost},0,")
            lines.append("")
        (self.folder / "lat.x").write_text("\n".join(lines) + "\n")
        (self.folder / "words.txt").write_text("".join(f"{w} {i}\n" for w, i in labels.items()))
        inputs = (self.folder / name for name in ("lat.x", "words.txt", "old.arpa"))
        options = {"labels": [self.labels], "order": self.order, "smoothing": "wb", **options}
        return lattune.adapt_unsupervised(*inputs, self.sources, iterations=0, **options)


@pytest.fixture(params=[3, 4])
def toy(request, tmp_path):
    return Toy(tmp_path, request.param)


def test_perplexity_follows_the_equations_in_each_document(toy):
    documents = [sentences(np.random.default_rng(i), 25, ["a", "e", "f", "g"]) for i in (0, 1)]
    text = [line for words in documents for line in ("<DOC>", *words, "</DOC>")]
    static = dynamic = 0
    for document in documents:
        tuned, weights = toy.tuned(document), START
        for words in document:
            ln_prob, weights = toy.walk(words, weights, RATE)
            static, dynamic = static + toy.walk(words, tuned, 0)[0], dynamic + ln_prob
    for mixture, ln_prob in {"static": static, "dynamic": dynamic}.items():
        found = topic_perplexity(toy.lm, text, toy.source, toy.labels, mixture=mixture)
        assert found.log10_prob == pytest.approx(ln_prob / math.log(10), rel=1e-5)
        assert found.perplexity < toy.lm.perplexity(text).perplexity


def test_every_topic_sums_to_one_after_every_history(toy):
    spec = ModelSpec(order=toy.order, labels=(str(toy.labels),))
    model, _ = tunable_model(toy.sources, spec, 1)
    topics, ids = chosen_topics(model, None), range(len(model.index.vocabulary))
    rows = np.array(list(product([NO_WORD, *ids], ids, ids)), np.int32)
    prob = topics.prob(bind_rows(model.index, rows)).toarray()
    assert prob.reshape(-1, len(ids), 3).sum(axis=1) == pytest.approx(1)


def random_lists():
    random = np.random.default_rng(0)
    return [[random.choice(WORDS[2:], 4).tolist() for _ in range(8)] for _ in range(30)]


@pytest.mark.parametrize("mixture", ["static", "dynamic"])
def test_rescoring_follows_the_equations(toy, mixture):
    lists = random_lists()
    lists[3] = []  # a lattice with no path
    plain = [words for words in toy.adapt(lists).hypotheses.values() if words]
    weights, rate = (toy.tuned(plain), 0) if mixture == "static" else (START, RATE)
    expected, shares = [], []
    for hypotheses in lists:
        shares.append(1 - weights[0])
        expected.append(max(hypotheses, key=lambda h: toy.walk(h, weights, rate)[0], default=[]))
        weights = toy.walk(expected[-1], weights, rate)[1] if hypotheses else weights
    adapted = toy.adapt(lists, topic_mixture=mixture)
    assert list(adapted.hypotheses.values()) == expected
    assert adapted.results["steps"][-1]["name"] == "topics"
    assert adapted.results["steps"][-1]["changed"] > 0
    course = adapted.results["lectures"][0]["topics"]
    assert course["share"] == pytest.approx(shares if rate else shares[:1], abs=1e-3)
    assert {t["name"]: set(t["top_words"]) for t in course["leading"]} == {
        "t 2": set("bcd"),
        "t 5": set("def"),
        "t 9": {"f"},
    }


def test_the_written_model_and_lattices_hold_the_static_mixture(toy):
    lists, run = random_lists(), toy.folder / "run"
    weights = toy.tuned(toy.adapt(lists).hypotheses.values())
    adapted = toy.adapt(lists, topic_mixture="static", out=run, write_lms=True, write_lattices=True)
    folder = run / adapted.results["lectures"][0]["folder"]
    assert lattune.decode(folder / "lat.gz", toy.folder / "words.txt") == adapted.hypotheses
    seen = toy.source.read_text().splitlines()[0].split()
    found = lattune.LanguageModel.load(folder / "lm.arpa.gz").perplexity([seen]).log10_prob
    assert found == pytest.approx(toy.walk(seen, weights, 0)[0] / math.log(10), abs=1e-3)


def test_with_own_words_and_mbr_a_run_is_stored_and_plotted(toy):
    run = toy.folder / "run"
    options = {"own_words": True, "mbr": True, "write_lms": True, "ref": {"u00": "c d"}}
    first, resumed = (
        toy.adapt(random_lists(), topic_mixture="dynamic", out=run, **options) for _ in range(2)
    )
    assert first == resumed
    assert [step["name"] for step in first.results["steps"]] == ["iter 0", "topics", "mbr"]
    assert json.loads((run / "results.json").read_text())["lectures"][0]["topics"]["words"][-1] > 99
    assert "t 9: f" in (run / "report.html").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"topic_mixture": "both"}, "static or dynamic"),
        ({"topic_mixture": "static", "labels": []}, "needs --labels"),
        ({"topic_mixture": "static", "topic_source": "x"}, "labelled sources are t"),
        ({"topic_source": "t"}, "needs --topic-mixture"),
    ],
)
def test_mistakes_are_named(tmp_path, options, message):
    with pytest.raises(lattune.InputError, match=message):
        Toy(tmp_path, 3).adapt([[["a"]]], **options)
