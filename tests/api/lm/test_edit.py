import math
import statistics
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from places import DEMO
from plain_models import distributions, tables, texts

import lattune
from lattune import InputError, LanguageModel, build
from lattune.api.lm.edit import boost, prune
from lattune.estimate.prune import losses_nats

TEXT = [list(s) for s in ("abcab", "bcd", "aabd", "dcba", "abd", "cc", "abcd")]


def small(sentences=TEXT, order=3):
    return build([sentences], order=order)


def lookup_in(lm):
    prob, backoff = tables(lm)

    def lookup(history, word):
        if (*history, word) in prob:
            return prob[*history, word]
        return backoff.get(history, 1) * lookup(history[1:], word)

    return lookup


def stationary(lm):
    """Over whole histories, by solving the chain's equations."""
    words, lookup = lm.vocabulary[2:], lookup_in(lm)
    states = [("<s>", *h) for n in range(lm.order - 1) for h in product(words, repeat=n)]
    states += product(words, repeat=lm.order - 1)
    number, moves = {s: i for i, s in enumerate(states)}, -np.eye(len(states))
    for state, i in number.items():
        moves[0, i] += lookup(state, "</s>")
        for word in words:
            moves[number[(*state, word)[1 - lm.order :]], i] += lookup(state, word)
    moves[0] = 1
    return dict(zip(states, np.linalg.solve(moves, np.eye(len(states))[0]), strict=True))


def brute_force_losses(lm):
    (prob, _), after, shares, losses = tables(lm), distributions(lm), stationary(lm), {}
    for gram in (g for g in prob if len(g) > 1):
        h = gram[:-1]
        old, lower = after[h], after[h[1:]]
        unlisted = [w for w in old if (*h, w) not in prob or w == gram[-1]]
        backoff = sum(old[w] for w in unlisted) / sum(lower[w] for w in unlisted)
        divergence = sum(old[w] * math.log(old[w] / (backoff * lower[w])) for w in unlisted)
        losses[gram] = divergence * sum(p for s, p in shares.items() if s[-len(h) :] == h)
    return losses


def assert_normalised(lm):
    for after in distributions(lm).values():
        assert sum(after.values()) == pytest.approx(1, abs=1e-9)


@given(texts("abcd"), st.integers(2, 4))
def test_losses_are_relative_entropies(sentences, order):
    lm = small(sentences, order)
    found = dict(zip(tables(lm)[0], losses_nats(lm._model), strict=True))
    for gram, loss in brute_force_losses(lm).items():
        assert found[gram] == pytest.approx(loss, rel=5e-3, abs=1e-6)


@pytest.mark.parametrize("threshold", [0, 1e-3, 4e-3, 1e-2, math.inf])
def test_threshold_is_a_relative_rise_in_perplexity(threshold):
    lm = small()
    worthy = [g for g, loss in brute_force_losses(lm).items() if math.expm1(loss) >= threshold]
    parts = {g[i:j] for g in worthy for i in range(len(g)) for j in range(i + 2, len(g) + 1)}
    assert {g for g in tables(prune(lm, threshold=threshold))[0] if len(g) > 1} == parts


@given(texts(), st.integers(1, 4), st.integers(0, 60))
def test_size_is_met_and_what_stays_is_unchanged(sentences, order, extra):
    lm = small(sentences, order)
    size = len(lm.vocabulary) + extra
    pruned = prune(lm, size=size)
    assert sum(pruned.ngram_counts) == min(size, sum(lm.ngram_counts))
    assert pruned.vocabulary == lm.vocabulary
    before, after = tables(lm)[0], tables(pruned)[0]
    assert after == pytest.approx({gram: before[gram] for gram in after})
    assert all(gram[1:] in after and gram[:-1] in after for gram in after)
    assert_normalised(pruned)


def test_size_and_threshold_choose_alike():
    by_threshold = prune(small(), threshold=4e-3)
    by_size = prune(small(), size=sum(by_threshold.ngram_counts))
    assert tables(by_size) == tables(by_threshold)


phrase_lists = st.dictionaries(
    st.lists(st.sampled_from("abcxy"), min_size=1, max_size=5).map(" ".join),
    st.sampled_from([1, 2.5, 10, 1000]),
    min_size=1,
    max_size=4,
)


@given(texts("abc"), st.integers(1, 4), phrase_lists)
def test_boosting_follows_the_documented_rule(sentences, order, phrases):
    lm = small(sentences, order)
    boosted, order = boost(lm, phrases), max(lm.order, 2)
    new = {w for phrase in phrases for w in phrase.split()} - set(lm.vocabulary)
    assert set(boosted.vocabulary) == new | set(lm.vocabulary)
    (prob, backoff), old, lookup = tables(lm), lookup_in(lm), lookup_in(boosted)
    median = statistics.median(prob[w,] for w in lm.vocabulary[1:])

    def base(h, w):
        if w not in new:
            return old(h, w)
        return median * math.prod(backoff.get(h[i:], 1) for i in range(len(h)))

    steps = []
    for phrase, factor in phrases.items():
        words = tuple(phrase.split())
        first = 0 if len(words) == 1 or words[0] in new else 1
        grams = [words[: i + 1][-order:] for i in range(first, len(words))]
        plain = [g for g in grams if not new & set(g[:-1])]
        steps += [(g, factor ** (1 / len(plain))) for g in plain]
        steps += [(g, 1 / base(g[:-1], g[-1])) for g in grams if g not in plain]
    words = boosted.vocabulary[1:]
    for h in (h for n in range(order) for h in product(("<s>", *words[1:]), repeat=n)):
        weights = [
            base(h, w) * max([1, *(f for g, f in steps if (*h, w)[-len(g) :] == g)]) for w in words
        ]
        assert [lookup(h, w) for w in words] == pytest.approx(np.divide(weights, sum(weights)))


def test_a_known_word_has_its_odds_multiplied_in_every_context():
    before, after = distributions(small()), distributions(boost(small(), ["c"], factor=7))
    for history, old in before.items():
        p, q = old["c"], after[history]["c"]
        assert q / (1 - q) == pytest.approx(7 * p / (1 - p))


@pytest.mark.parametrize("phrase", ["d a", "c a d b b", "a a a b"])
def test_a_phrase_gets_likelier_as_a_whole(phrase):
    lm = small()
    before, after = (m.perplexity([phrase]).log10_prob for m in (lm, boost(lm, [phrase])))
    assert 0.2 < after - before <= 1


def test_commands_write_what_kenlm_scores_alike(cli, module, tmp_path):
    model, out, phrases = DEMO / "first-pass.arpa.gz", tmp_path / "out.arpa", tmp_path / "phrases"
    phrases.write_text("the\t2\nzyx\nzyx wvu of the end\t50\nof of of the\n")
    lines = [s for s in (DEMO / "talks.txt").read_text().splitlines() if "DOC" not in s]
    lines.append("zyx wvu of the end")
    words = len(LanguageModel.load(model).vocabulary)
    for command, *arguments in (
        ("prune", "--threshold", 1e-4),
        ("prune", "--size", words + 500),
        ("prune", "--size", words),
        ("boost", phrases, "--factor", 3),
    ):
        printed = cli(command, model, *arguments, "-o", out, "--json").json
        lm, peer = LanguageModel.load(out), module("kenlm").Model(str(out))
        assert printed == {"ngrams": list(lm.ngram_counts)}
        total = sum(p for line in lines for p, _, oov in peer.full_scores(line) if not oov)
        assert lm.perplexity(lines).log10_prob == pytest.approx(total, rel=1e-6)


def test_a_phrase_file_means_the_same_as_a_mapping(tmp_path):
    path = tmp_path / "phrases"
    path.write_text("a  b\t4\r\n\r\n x \t\r\na b\t2\r\n", encoding="utf-16", newline="")
    assert tables(boost(small(), path, factor=3)) == tables(boost(small(), {"a b": 4, "x": 3}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a\nb\tc\n", "line 2: what follows a tab"),
        ("a\t0.5\n", "from 1 to"),
        ("a\tnan\n", "from 1 to"),
        ("<s> a\n", "cannot be boosted"),
        ("\n", "holds no words"),
    ],
)
def test_bad_phrase_lists_are_refused(tmp_path, text, message):
    (tmp_path / "phrases").write_text(text)
    with pytest.raises(InputError, match=message):
        boost(small(), tmp_path / "phrases")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either"),
        ({"size": 9, "threshold": 0.1}, "either"),
        ({"size": 3}, "6 unigrams"),
        ({"threshold": math.nan}, "0 or more"),
    ],
)
def test_bad_pruning_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        prune(small(), **options)


@pytest.mark.parametrize(
    "text", ["cafe\u0301 it's\t20\n", '"café it\'s"\t"20"\t\n', "café\xa0it’s\t20\n"]
)
def test_phrases_as_other_programs_save_them(tmp_path, text):
    (tmp_path / "phrases").write_text(text)
    lm = lattune.build([["café it's a", "a"]])
    assert tables(boost(lm, tmp_path / "phrases")) == tables(boost(lm, {"café it's": 20}))


def test_phrases_follow_a_model_in_nfd():
    lm = lattune.build([["cafe\u0301 a"]])
    assert boost(lm, ["café"]).vocabulary == lm.vocabulary


@pytest.mark.parametrize("line", ["a, 20", "a,2.5", '"a b";"20"', "a:3"])
def test_a_factor_needs_its_tab(tmp_path, line):
    (tmp_path / "phrases").write_text(f"10,000\n3:30\nb, 2\t5\n{line}\n")
    with pytest.raises(InputError, match=r"line 4.*tab"):
        boost(small(), tmp_path / "phrases")


def test_a_factor_after_a_space_gets_a_warning(caplog):
    boost(small(), ["a 20"])
    assert "`a 20`" in caplog.text and "tab" in caplog.text
