import math
import random

import plain_models
import pytest
from hypothesis import given
from hypothesis import strategies as st
from places import DEMO, FIXTURES
from toy_models import ToyModel

from lattune import InputError, LanguageModel, Perplexity, build


def test_word_scores_are_kenlms(tmp_path, module):
    lm = build([DEMO / "textbook.txt"], order=4, unk=True)
    lm.save(tmp_path / "lm.arpa")
    peer = module("kenlm").Model(str(tmp_path / "lm.arpa"))
    lines = (DEMO / "talks.txt").read_text().splitlines()
    oovs = 0
    for line, score in zip(
        lines, lm.scores(DEMO / "talks.txt", by_word=True, unk=True), strict=True
    ):
        if score.words:
            theirs = list(peer.full_scores(line))
            assert [w.word for w in score.words] == [*line.split(), "</s>"]
            assert [w[2:] for w in score.words] == [w[1:] for w in theirs]
            assert [w[1] for w in score.words] == pytest.approx([w[0] for w in theirs], abs=1e-5)
            oovs += sum(w.oov for w in score.words)
    assert oovs


@given(st.integers(0, 99), st.integers(1, 4), st.lists(st.text("abc", max_size=6), max_size=8))
def test_each_line_gets_its_own_score(tmp_path, seed, order, lines):
    toy, lines = ToyModel(random.Random(seed), order, "abc"), [*lines, "a", ""]
    lm = LanguageModel.load(toy.write(tmp_path / "lm"))
    (tmp_path / "text").write_text("".join(" ".join(line) + "\n" for line in lines))
    scores = list(lm.scores(tmp_path / "text"))
    expected = [-toy.cost(line) / math.log(10) if line else None for line in lines]
    assert [s.log10_prob for s in scores] == pytest.approx(expected)
    with open(tmp_path / "text") as file:
        assert list(lm.scores(file)) == scores
    total = sum((s.total for s in scores), Perplexity())
    assert vars(total) == pytest.approx(vars(lm.perplexity(tmp_path / "text")))


def test_lines_keep_their_numbers_across_blocks():
    scores = list(build([["a b"]]).scores(["a", "", "b x a"] * 12000))
    assert [(s.line, s.total.words, s.total.oovs) for s in scores[-2:]] == [
        (35999, 0, 0),
        (36000, 3, 1),
    ]


@given(plain_models.texts(), st.integers(1, 4))
def test_next_words_are_the_distribution(text, order):
    lm = build([text], order=order)
    for history, expected in plain_models.distributions(lm).items():
        found = lm.next_words(history, top=None, mid_sentence=True)
        assert {w.word: 10**w.log10_prob for w in found} == pytest.approx(expected)
        assert [w.log10_prob for w in found] == sorted((w.log10_prob for w in found), reverse=True)
    [score] = lm.scores([[*text[0], "x", text[0][0]]], by_word=True)
    for at, word in enumerate(score.words):
        context = [w.word for w in score.words[:at]]
        after = {w.word: w[1:3] for w in lm.next_words(context, top=None)}
        assert after.get(word.word, (None, 0)) == pytest.approx(word[1:3])


def test_letter_case_is_named(caplog):
    lm = build([["a b c"]])
    lm.perplexity(["x y z", "A b"])
    assert "letter case" not in caplog.text
    lm.perplexity(["A B c"])
    assert "2 of 3 words" in caplog.text
    with pytest.raises(InputError, match="no words"):
        lm.perplexity([""])


def test_commands(tmp_path, cli):
    lm, text = FIXTURES / "model-v1.ltm", tmp_path / "text"
    text.write_text("<DOC 1>\n\na x\n")
    assert cli("ppl", lm, text, "--by-line").out.splitlines()[2:] == [
        "2\tundefined\tundefined\t0\t0",
        "3\t-0.700000\t2.239\t2\t1",
    ]
    assert cli("ppl", lm, text, "--by-word").out.splitlines()[2] == "3\tx\tundefined\t0\t1"
    result = cli("ppl", lm, text, "--by-word", "--json").json
    assert [len(line["word_scores"]) for line in result.pop("lines")] == [0, 0, 3]
    assert result == pytest.approx(cli("ppl", lm, text, "--json").json)
    [best] = cli("next", lm, "a", "--top", 1, "--json").json["word_scores"]
    assert (best["word"], best["ngram_length"]) == ("é", 3)
    assert cli("next", lm).out.splitlines()[1].split() == ["a", "0.631", "-0.2000", "2"]


def test_the_constructor_points_to_load():
    with pytest.raises(TypeError, match=r"LanguageModel\.load"):
        LanguageModel("lm.arpa")
