"""Our scores are transformers' own."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lattune
from lattune.neural.choice import NeuralLm

SENTENCES = ["the front of the queue", "The front, of the stack!", "naïve 東京 don't"]


@pytest.mark.parametrize("kind", ["gpt2", "llama", "mistral", "bloom", "openai-community/gpt2"])
def test_whole_sentences(kind, tiny, transformers, own_costs):
    name = kind if "/" in kind else tiny(kind)
    tokenizer, costs = transformers.AutoTokenizer.from_pretrained(name), own_costs(name)
    for sentence, line in zip(
        SENTENCES, lattune.neural_scores(name, SENTENCES, jobs=1), strict=True
    ):
        tokens = [tokenizer.bos_token_id, *tokenizer.encode(sentence), tokenizer.eos_token_id]
        assert -line.log10_prob * math.log(10) == pytest.approx(costs(tokens).sum(), abs=2e-3)
        assert [score.word for score in line.words] == [*sentence.split(), "</s>"]


@pytest.fixture(scope="module", params=["gpt2", "llama", "mistral", "bloom"])
def pair(request, tiny, own_costs):
    lm = NeuralLm(tiny(request.param), 1).loaded()
    assert lm.takes_trees == (request.param != "bloom")
    return lm, own_costs(tiny(request.param))


texts = st.lists(st.integers(1, 3), max_size=5)


@settings(max_examples=10)
@given(utterances=st.lists(st.lists(texts, min_size=1, max_size=4), min_size=1, max_size=3))
def test_a_tree_that_grows_and_restarts(pair, utterances):
    from lattune.neural.tree import TokenTree

    lm, costs = pair
    tree, context = TokenTree(lm), []
    for branches in utterances:
        root = tree.restart(context)
        for group in (branches[:2], branches[1:]):  # the second asks again of a computed node
            for tokens in group:
                tree.ask(tree.after(root, tokens), np.array([7]))
            expected = [costs([0, *context, *tokens, 7])[-1] for tokens in group]
            assert tree.answers() == pytest.approx(expected, abs=1e-3)
        context += [*branches[-1], 9]


def test_a_text_longer_than_the_window(tiny, own_costs):
    lm, costs = NeuralLm(tiny("gpt2"), 1).loaded(), own_costs(tiny("gpt2"))
    tokens = np.random.default_rng(0).integers(1, 600, 300).tolist()
    found = lm.long_text_costs(tokens)
    assert len(found) == 300
    assert found[:127] == pytest.approx(costs([0, *tokens[:127]]), abs=1e-3)
    assert found[256:] == pytest.approx(costs([0, *tokens[192:]])[64:], abs=1e-3)


def test_int8_is_close_on_text_that_it_was_not_set_by(transformers, own_costs):
    lm = NeuralLm("distilbert/distilgpt2", 1).loaded()
    tokens = lm.encode(" a stack gives back its items in the reverse of the order they came in.")
    exact = own_costs(lm.name)([lm.first_token, *tokens])
    assert np.abs(lm.token_costs([tokens])[0] - exact).mean() < 0.12


def test_ppl_mixes_with_an_ngram_model(cli, tiny, tmp_path):
    (text := tmp_path / "text").write_bytes(b"\xef\xbb\xbfthe front\r\n\r\nof zzz\r\n")
    lattune.build([["the front of"]], smoothing="wb", out=(lm := tmp_path / "lm.arpa"))

    def probs(*arguments):
        lines = cli("ppl", *arguments, "--by-word", "--json").json["lines"]
        scores = [word["log10_prob"] for line in lines for word in line["word_scores"]]
        return np.array([0 if score is None else 10**score for score in scores])

    neural = "--neural-lm", tiny("gpt2")
    assert probs(lm, text, *neural) == pytest.approx((probs(lm, text) + probs(text, *neural)) / 2)
    assert cli("ppl", text, *neural, "--json").json["words"] == 4
