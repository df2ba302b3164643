import gzip
import io
import math
import pickle
import random
import sys
import tracemalloc
from collections import Counter
from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain_models import Interpolated

import lattune
from lattune.api.text import select as task
from lattune.api.text.select import select
from lattune.data_selection.ranking import Ranking
from lattune.data_selection.scores import (
    Chunk,
    LineScorer,
    LineScores,
    numbered_lines,
    sample_lines,
    score_chunk,
)
from lattune.io import files


def drawn(words, lines, seed):
    rng = random.Random(seed)
    return [" ".join(rng.choices(words, k=rng.randint(1, 8))) for _ in range(lines)]


DOMAIN = [*drawn("aaaabbcde", 80, 1), "a once", "b single"]
POOL = drawn("abcddeeexy", 200, 2)


def saved(path, lines):
    path.write_text("".join(f"{line}\n" for line in lines))
    return path


@pytest.fixture
def paths(tmp_path):
    return saved(tmp_path / "pool", POOL), saved(tmp_path / "domain", DOMAIN), tmp_path / "out"


def plain_scores(method, general=POOL):
    counts = Counter(" ".join(DOMAIN).split())

    def mapped(line):
        return [word if counts[word] > 1 else "<unk>" for word in line.split()]

    def entropy(model, line):
        words = ["<s>", *mapped(line), "</s>"]
        probs = [model.prob(tuple(words[:i][-2:]), words[i]) for i in range(1, len(words))]
        return -sum(map(math.log2, probs)) / len(probs)

    inside, outside = (Interpolated(list(map(mapped, text)), 3) for text in (DOMAIN, general))
    if method == "moore-lewis":
        return [entropy(inside, line) - entropy(outside, line) for line in POOL]
    unknown = [mapped(line).count("<unk>") / (len(line.split()) + 1) for line in POOL]
    return [entropy(inside, s) + u * math.log2(1e6) for s, u in zip(POOL, unknown, strict=True)]


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("in-domain", {}),
        ("moore-lewis", {"sample": False}),
        ("moore-lewis", {"sample": False, "general": drawn("abcdez", 50, 3)}),
    ],
)
def test_scores_and_threshold_match_plain_python(tmp_path, method, options):
    expected = plain_scores(method, options.get("general", POOL))
    ranking, _ = task.rank([POOL], [DOMAIN], tmp_path, method=method, **options)
    assert next(ranking._blocks())["bits"] == pytest.approx(expected, abs=1e-9)
    limit, out = sorted(expected)[60] + 1e-7, tmp_path / "out"
    select([POOL], [DOMAIN], out, threshold=limit, method=method, **options)
    below = [line for line, bits in zip(POOL, expected, strict=True) if bits <= limit]
    assert out.read_text().splitlines() == below


@given(
    st.lists(
        st.tuples(st.sampled_from([-1.5, -0.0, 0.0, 2.0]) | st.floats(-9, 9), st.integers(1, 5)),
        min_size=1,
    ),
    st.integers(1, 100),
)
def test_a_fraction_is_the_head_of_a_stable_sort(tmp_path, rows, percent):
    lines = [f"{i}" + " w" * (size - 1) for i, (_, size) in enumerate(rows)]
    bits, words = map(np.array, zip(*rows, strict=True))
    pool = saved(tmp_path / "pool", lines)
    ranking = Ranking.spilled([pool], [LineScores(bits, words, 0)], tmp_path / "scores")
    best = []
    for i in sorted(range(len(rows)), key=lambda i: rows[i][0]):
        if 100 * words[best].sum() < percent * words.sum():
            best.append(i)
    (kept,) = ranking.kept(ranking.cut_at(percent / 100))
    assert kept.text.decode().splitlines() == [lines[i] for i in sorted(best)]


def test_the_sample_is_uniform_and_of_the_size_asked_for():
    chunks = list(numbered_lines([f"{c}{i} w\n" for i in range(10)] for c in range(4)))
    halves = (sample_lines(chunks, 20, np.random.default_rng(seed)) for seed in range(300))
    samples = [b"".join(pair).splitlines() for pair in halves]
    assert {len(set(sample)) for sample in samples} == {10}
    seen = Counter(line for sample in samples for line in sample)
    assert len(seen) == 40
    assert all(45 < count < 105 for count in seen.values())  # 75 ± 4 standard deviations


def test_no_line_is_scored_by_a_model_that_saw_it(tmp_path, monkeypatch):
    words = task.domain_words
    monkeypatch.setattr(task, "domain_words", lambda *a: (words(*a)[0], 10**6))  # sample it all
    half = [int(n * (5**0.5 - 1)) % 2 for n in range(len(POOL))]
    texts = ([line for line, h in zip(POOL, half, strict=True) if h != own] for own in (0, 1))
    scores = [plain_scores("moore-lewis", text) for text in texts]
    ranking, _ = task.rank([POOL], [DOMAIN], tmp_path)
    expected = [scores[h][n] for n, h in enumerate(half)]
    assert next(ranking._blocks())["bits"] == pytest.approx(expected, abs=1e-9)
    assert select([["a b"]], [DOMAIN], tmp_path / "out", keep=0.1).lines == 1


def test_a_used_scorer_can_be_pickled():
    own, other = (lattune.build([t], vocab=list("abcde"), unk=True)._model for t in (DOMAIN, POOL))
    scorer, chunk = (
        LineScorer(own, (other,)),
        Chunk(0, b"a b x\n\n<DOC d>\n<s> c </s> <s> d e </s>\n"),
    )
    scores = score_chunk(chunk, scorer)
    function, copy = pickle.loads(pickle.dumps((score_chunk, scorer)))
    assert scores.words.tolist() == [3, 0, 0, 3]
    assert function(chunk, copy).bits.tolist() == scores.bits.tolist()


def small_chunks(monkeypatch, size):
    monkeypatch.setattr(files.read_blocks, "__defaults__", (size,))


@pytest.mark.parametrize("method", task.METHODS)
def test_jobs_chunks_and_pipes_change_nothing(paths, cli, monkeypatch, method):
    pool, domain, out = paths
    flags = "--in-domain", domain, "--keep", 0.3, "--method", method
    result = cli("select", pool, *flags, "-o", out, "--jobs", 1, "--json").json
    assert result["words"] == len(out.read_text().split())
    assert 0 <= result["words"] - 0.3 * len(pool.read_text().split()) < 8
    reseeded = cli("select", pool, *flags, "-o", "-", "--seed", 1).out
    assert (reseeded == out.read_text()) == (method == "in-domain")
    small_chunks(monkeypatch, 100)
    assert cli("select", pool, *flags, "-o", "-", "--jobs", 3).out == out.read_text()
    packed = gzip.compress(pool.read_text().replace("\n", "\r\n \r\n").encode("utf-16"))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(packed))))
    assert cli("select", "-", *flags, "-o", "-").out == out.read_text()


def test_documents_are_kept(tmp_path):
    first = ["<DOC one>", "a a", "x y", "</DOC>", "", '<DOC id="two"> x x', "</DOC>", "<DOC 3> a b"]
    pools, out = {"first": first, "plain": ["y y", "b a"]}, tmp_path / "out"
    kept = select(pools, [DOMAIN], out, threshold=9, method="in-domain")
    assert (kept.lines, kept.words, kept.pool_lines, kept.pool_words) == (3, 6, 6, 12)
    assert out.read_text().splitlines() == [
        *("<DOC one>", "a a", "</DOC>", '<DOC id="two">', "</DOC>", "<DOC 3> a b"),
        *("<DOC plain>", "b a"),
    ]
    assert lattune.build([out], weight_features=["entropy"]).perplexity(["a b"]).perplexity < 9


def test_dev_chooses_the_cut_and_the_weights(tmp_path, monkeypatch):
    pool = drawn("aaaabbcde", 500, 4) + drawn("cdeeexyz", 3500, 5)
    dev, out = drawn("aaaabbcde", 100, 6), tmp_path / "out"
    kept = select([pool], [DOMAIN], out, dev=dev)
    share, perplexity = min(kept.dev_perplexities, key=lambda trial: trial[1])
    assert kept.words / kept.pool_words == pytest.approx(share, abs=0.001)
    assert 1 / 16 <= share <= 1 / 4
    lm = lattune.build([out], vocab=list("abcde"), unk=True)
    assert lm.perplexity(dev).perplexity == pytest.approx(perplexity)

    sources = [DOMAIN, drawn("xyz", 80, 7)]
    for tuning, is_clean in ((dev, True), (None, False)):
        select([pool], sources, out, keep=0.1, dev=tuning)
        assert (out.read_text().count("x") < 10) == is_clean
    monkeypatch.setattr(task, "MAX_TRIAL_WORDS", 500)
    assert select([pool], [DOMAIN], out, dev=dev).words < 508


def test_counts_and_models_stand_for_their_text(paths, tmp_path, cli):
    pool, domain, out = paths
    cli("count", domain, "-o", counts := tmp_path / "domain.counts")
    lm = lattune.build([domain], vocab=list("abcde"), unk=True)
    lm.save(model := tmp_path / "domain.ltm")
    texts = set()
    for source in (domain, counts, lm, model):
        select(pool, [source], out, keep=0.2, sample=False)
        texts.add(out.read_text())
    assert len(texts) == 1
    with pytest.raises(lattune.InputError, match="build it with --unk"):
        select(pool, [lattune.build([domain])], out, keep=0.2)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "say where to cut"),
        ("--keep 5", "at most 1"),
        ("--keep 0.1 --threshold 0", "not both"),
        ("--threshold nan", "finite"),
        ("--threshold -50", "no line scores"),
        ("--threshold 0 --method random", "no scores"),
        ("--keep 0.1 --method best", "unknown method"),
        ("--keep 0.1 --method random --no-sample", "no general model"),
        ("--keep 0.1 --order 0", "order must be"),
        ("--keep 0.1 absent.txt", "absent.txt: cannot be read"),
    ],
)
def test_bad_input_is_refused_and_writes_nothing(paths, flags, message, cli):
    pool, domain, out = paths
    failed = cli("select", pool, "--in-domain", domain, "-o", out, *flags.split(), status=2)
    assert message in failed.err
    assert not out.exists()


def test_an_input_is_never_overwritten(paths):
    pool, domain, _ = paths
    with pytest.raises(lattune.InputError, match="would be lost"):
        select(pool, domain, pool, keep=0.5)


def test_memory_does_not_grow_with_the_pool(paths, monkeypatch):
    pool, domain, out = paths
    small_chunks(monkeypatch, 1 << 15)
    monkeypatch.setattr("lattune.data_selection.ranking._BLOCK_LINES", 1 << 12)
    peaks = []
    for copies in (100, 1000):
        saved(pool, POOL * copies)
        tracemalloc.start()
        select(pool, domain, out, keep=0.5, jobs=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


@pytest.fixture(scope="module")
def books(data):
    """Every eighth sentence of the book corpus."""
    with gzip.open(data / "text/general.txt.gz", "rt") as lines:
        return [line.strip() for line in islice(lines, 0, None, 8)]


def test_planted_lecture_sentences_are_recovered(books, sicp_text, tmp_path):
    planted = sicp_text.test.read_text().splitlines()[::8]
    pool = books + planted
    random.Random(0).shuffle(pool)
    select([pool], sicp_text.sources, tmp_path / "out", keep=0.05, dev=sicp_text.dev)
    found = Counter(planted) & Counter((tmp_path / "out").read_text().splitlines())
    recall = len(" ".join(found.elements()).split()) / len(" ".join(planted).split())
    assert recall >= 0.8


def test_selection_beats_a_random_choice(books, sicp_text, tmp_path):
    perplexity = {}
    for method in ("moore-lewis", "random"):
        ranking, vocabulary = task.rank([books], [sicp_text.dev], tmp_path, method=method)
        for share in (0.05, 0.1, 0.25):
            kept = [part.text.decode() for part in ranking.kept(ranking.cut_at(share))]
            lm = lattune.build([kept], vocab=vocabulary.words, unk=True)
            perplexity[method, share] = lm.perplexity(sicp_text.test).perplexity
    for share in (0.05, 0.1, 0.25):
        assert perplexity["moore-lewis", share] < 0.95 * perplexity["random", share]
