"""The search against every alignment of a few frames."""

import math
from itertools import groupby, pairwise, product

import numpy as np
import pytest
from plain_models import tables

import lattune
from lattune.ctc.new_words import spelling_costs, with_words
from lattune.ctc.search import Decoder
from lattune.ctc.tokens import Tokens
from lattune.lattice.costs import Scales

LM = lattune.build([["ab a b", "a a ba ab", "b abb a", "ba b b ab", "a ab"]], smoothing="wb")
PROB, BACKOFF = tables(LM)
SPELLING = spelling_costs(LM._model, 0.1).reshape(256, 256)
ALPHABETS = {
    "characters": ["A", "|", "<pad>", "B"],
    "subwords": ["<blk>", "▁a", "b", "▁ab", "a"],
    "a bare mark": ["▁", "a", "▁b", "b", "<blank>"],
}


def word_cost(history, word):
    if (*history, word) in PROB:
        return -math.log(PROB[*history, word])
    if not history:
        return sum(SPELLING[a, b] for a, b in pairwise(f"\0{word}\0".encode()))
    return -math.log(BACKOFF.get(history, 1)) + word_cost(history[1:], word)


def lm_cost(words):
    row = "<s>", *words, "</s>"
    return sum(word_cost(row[max(0, at - 2) : at], row[at]) for at in range(1, len(row)))


def brute_force(ln_prob, names, scales):
    """The total, graph and acoustic cost of each word sequence's best alignment."""
    acoustic = {}
    for path in product(range(len(names)), repeat=len(ln_prob)):
        text = "".join(names[column] for column, _ in groupby(path) if names[column][0] != "<")
        words = tuple(text.lower().replace("|", " ").replace("▁", " ").split())
        cost = -sum(row[column] for row, column in zip(ln_prob, path, strict=True))
        acoustic[words] = min(cost, acoustic.get(words, math.inf))
    return {
        words: (
            cost / scales.lmwt + lm_cost(words) + scales.penalty * len(words),
            lm_cost(words),
            cost,
        )
        for words, cost in acoustic.items()
    }


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("kind", ALPHABETS)
def test_the_best_path_and_its_costs_equal_brute_force(kind, seed):
    names, random = ALPHABETS[kind], np.random.default_rng(seed)
    logits = random.normal(0, 2 + 3 * (seed % 4), (1 + seed % 6, len(names)))
    ln_prob = (logits - np.log(np.exp(logits).sum(1, keepdims=True))).astype(np.float32)
    scales = Scales(random.uniform(0.1, 1.5), random.uniform(-3, 1))
    expected = brute_force(ln_prob.tolist(), names, scales)
    decoder = Decoder(LM._model, Tokens(names), scales, 1000, 0.1)
    lattice = decoder.labelled(decoder.search("u", ln_prob))
    symbols = decoder.symbols()
    old = lattune.LanguageModel(with_words(LM._model, decoder.new_words, decoder.spelling))
    options = {"lmwt": scales.lmwt, "penalty": scales.penalty}
    best = min(expected, key=expected.get)
    assert lattune.decode(lattice, symbols, **options) == {"u": list(best)}
    same = lattune.rescore(lattice, symbols, old, old, exact_removal=True, **options)
    assert same.costs["u"] == pytest.approx(expected[best][1:], abs=1e-3)
    if best:
        assert -old.perplexity([best]).log10_prob * math.log(10) == pytest.approx(lm_cost(best))
    assert lattune.lattice_stats(lattice).frames == len(ln_prob)


def test_words_need_no_mark_between_them(spoken):
    tokens = ["<blank>", *"我们今天好"]
    found = lattune.recognize(spoken("我们今天好", tokens), [["我们 今天 好"]], tokens=tokens)
    assert found.hypotheses == {"utt1": ["我们", "今天", "好"]}


@pytest.mark.parametrize(
    ("tokens", "heard", "words"),
    [
        (["[PAD]", "play", "##ing", "cat"], ["cat", "play", "##ing"], "cat playing"),
        (["<pad>", " ", *"acegilnpty"], "cat playing", "cat playing"),
        (["<blk>", "▁Cat", ",", "▁play", "."], ["▁Cat", ",", "▁play", "."], "cat play"),
        (["<blk>", "▁caf", "<0xC3>", "<0xA9>"], ["▁caf", "<0xC3>", "<0xA9>"], "café"),
        (["-", "|", *"INPARS"], "IN|PARIS", "in Paris"),
    ],
)
def test_kinds_of_token(spoken, tokens, heard, words):
    text = ["cat playing", "cat play café", "in Paris"]
    found = lattune.recognize({"u": spoken(heard, tokens)}, [text], tokens=tokens)
    assert found.hypotheses == {"u": words.split()} and not found.new_words


def test_the_lm_settles_what_is_in_doubt(spoken):
    unclear = np.logaddexp(spoken("THE|CAT|SAT") - 1, spoken("THE|CAT|SAD"))
    for last in "sat", "sad":
        found = lattune.recognize(unclear, [[f"the cat {last}", "sat sad"]], tokens=spoken.tokens)
        assert found.hypotheses["utt1"][-1] == last
