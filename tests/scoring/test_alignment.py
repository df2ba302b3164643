import itertools
import random

import jiwer
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lattune import _native
from lattune.scoring.alignment import align_transcripts
from lattune.scoring.counts import RULES

both_rules = pytest.mark.parametrize("align", RULES)
sentences = st.lists(st.sampled_from("abc"), max_size=40)


def full_table_edits(ref, hyp, align):
    """The textbook recurrence over every cell, with each peer's order of preference."""
    gap, substitution, order = {"kaldi": (1, 1, "IDS"), "sclite": (3, 4, "SID")}[align]
    best = {(0, 0): (0, "")}
    for i, j in itertools.product(range(len(ref) + 1), range(len(hyp) + 1)):
        moves = {}
        if i and j:
            cost, path = best[i - 1, j - 1]
            same = ref[i - 1] == hyp[j - 1]
            moves["S"] = (cost, path + "C") if same else (cost + substitution, path + "S")
        if i:
            moves["D"] = (best[i - 1, j][0] + gap, best[i - 1, j][1] + "D")
        if j:
            moves["I"] = (best[i, j - 1][0] + gap, best[i, j - 1][1] + "I")
        if moves:
            best[i, j] = min((moves[m] for m in order if m in moves), key=lambda move: move[0])
    return best[len(ref), len(hyp)][1]


def native_edits(pairs, align):
    ref, hyp = ({str(u): list(pair[side]) for u, pair in enumerate(pairs)} for side in (0, 1))
    alignment = align_transcripts(ref, hyp, align=align)
    letters = "".join("CSDI"[edit] for edit in alignment.edits)
    return [letters[begin:end] for begin, end in itertools.pairwise(alignment.offsets)]


def garbled(words, rng, rate, vocabulary):
    out = []
    for word in words:
        other = rng.choice(vocabulary)
        out += rng.choice([[], [other], [word, other]]) if rng.random() < rate else [word]
    return out


@both_rules
def test_every_short_pair(align):
    texts = [text for n in range(6) for text in itertools.product("ab", repeat=n)]
    pairs = list(itertools.product(texts, texts))
    assert native_edits(pairs, align) == [full_table_edits(*pair, align) for pair in pairs]


@both_rules
@given(st.lists(st.tuples(sentences, sentences), min_size=1, max_size=4))
def test_random_batches(align, pairs):
    assert native_edits(pairs, align) == [full_table_edits(*pair, align) for pair in pairs]


@both_rules
def test_the_band_changes_no_tie(align):
    """Shifted copies put the best path at, just inside and just outside the first band's edge."""
    rng = random.Random(0)
    pairs = []
    for shift, size, rate in itertools.product(range(6, 14), (2, 4, 50), (0, 0.1, 0.6)):
        vocabulary = [str(w) for w in range(size)]
        words = rng.choices(vocabulary, k=rng.randrange(10, 70))
        pair = ["x"] * shift + words, garbled(words, rng, rate, vocabulary) + ["y"] * shift
        pairs += [pair, pair[::-1]]
    pairs += [(rng.choices("abc", k=n), rng.choices("abc", k=m)) for n, m in [(3, 700), (400, 290)]]
    assert native_edits(pairs, align) == [full_table_edits(*pair, align) for pair in pairs]


def test_the_rules_differ():
    assert native_edits([("ab", "bc"), ("abcde", "dexyz")], "kaldi") == ["DCI", "SSSSS"]
    assert native_edits([("abcde", "dexyz")], "sclite") == ["DDDCCIII"]


@pytest.mark.parametrize("rate", [0.2, 1])
def test_a_long_pair_has_jiwers_distance(rate):
    rng = random.Random(1)
    vocabulary = [f"w{w}" for w in range(300)]
    ref = rng.choices(vocabulary, k=30_000)
    hyp = garbled(ref, rng, rate, vocabulary)
    counts = align_transcripts({"u": ref}, {"u": hyp}).counts()
    peer = jiwer.process_words(" ".join(ref), " ".join(hyp))
    assert counts.errors == peer.substitutions + peer.deletions + peer.insertions
    assert counts.words - counts.deletions + counts.insertions == len(hyp)


@pytest.mark.parametrize(
    ("offsets", "rule"),
    [
        ([0, 3], RULES["kaldi"]),
        ([0, 5, 2], RULES["kaldi"]),
        ([], RULES["kaldi"]),
        ([0, 2], (0, 1, (1, 2, 3))),
        ([0, 2], (1, 1, (1, 1, 3))),
    ],
)
def test_the_kernel_checks_its_arguments(offsets, rule):
    rows = np.zeros(2, np.int32), np.array(offsets, np.int64)
    with pytest.raises(ValueError, match="offsets|costs|ranks"):
        _native.align_words(*rows, *rows, *rule)
