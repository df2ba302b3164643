"""The significance tests against sc_stats' files, SciPy and brute force."""

import csv
import itertools
import random
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from lattune.api.scoring.compare import compare, compare_many
from lattune.errors import InputError
from lattune.scoring.alignment import align_transcripts
from lattune.scoring.comparison import TESTS, compare_alignments
from lattune.scoring.counts import CORRECT, INSERTION
from lattune.scoring.significance import (
    binomial_test,
    bootstrap,
    holm,
    segment_differences,
    wilcoxon,
)

quick = settings(max_examples=60, derandomize=True, deadline=None)


@pytest.mark.parametrize("name", ["librispeech-test-clean", "earnings21-longform"])
def test_sc_stats_files(data, cli, name):
    folder = data / "public/scoring" / name
    lines = (folder / "expected/pairs.tsv").read_text().splitlines()
    assert len(lines) == 4
    for row in csv.DictReader(lines, delimiter="\t"):
        files = [folder / f"{stem}.txt" for stem in ("ref", row["a"], row["b"])]
        ours = cli("compare", *files, "--align", "sclite", "--json").json
        assert f"{ours['mapsswe']['z']:.3f}" == row["mapsswe_z"]
        assert f"{-abs(ours['wilcoxon']['z']):.2f}" == row["wilcoxon_z"]
        sign, mcnemar = ours["speaker_sign"], ours["mcnemar"]
        wins = [sign["b_better"], sign["a_better"]][:: 1 if ours["wilcoxon"]["z"] > 0 else -1]
        ties = ours["wilcoxon"]["speakers"] - sum(wins)
        assert [*wins, ties] == [int(row[f"sign_{kind}"]) for kind in ("plus", "minus", "ties")]
        for side in "ab":
            assert mcnemar[f"{side}_better"] == int(row[f"only_{side}_correct"])
        assert f"{sign['p']:.4g}" == row["exact_sign_p_ties_dropped"]
        assert f"{mcnemar['p']:.4g}" == row["exact_mcnemar_p"]
        saved = ours["a"]["errors"] - ours["b"]["errors"]
        assert ours["sign"]["b_better"] - ours["sign"]["a_better"] == saved


@quick
@given(st.integers(0, 3000), st.integers(1, 60))
def test_binomials_are_exact(wins, lead):
    expected = pytest.approx(stats.binomtest(wins, 2 * wins + lead).pvalue, rel=1e-9, abs=0)
    assert binomial_test(wins, wins + lead).p == binomial_test(wins + lead, wins).p == expected
    assert binomial_test(wins, wins).p == 1


@quick
@given(st.lists(st.integers(-4, 4), min_size=1, max_size=9))
def test_wilcoxon_against_every_choice_of_signs(differences):
    d = np.array(differences, float)
    signed = stats.rankdata(abs(d)) * np.sign(d)
    sums = np.array(list(itertools.product((-1, 1), repeat=len(d)))) @ signed
    assert wilcoxon(d).p == pytest.approx(np.mean(abs(sums) >= abs(signed.sum())))
    assert wilcoxon(-d).z == -wilcoxon(d).z


def test_wilcoxon_with_many_speakers():
    d = np.random.default_rng(0).integers(-9, 11, 900).astype(float)
    assert wilcoxon(d).p == pytest.approx(stats.wilcoxon(d, zero_method="pratt").pvalue)


@quick
@given(st.lists(st.floats(0, 1), min_size=1, max_size=6))
def test_holm_is_the_closure_of_bonferroni(p):
    sets = [s for n in range(len(p)) for s in itertools.combinations(range(len(p)), n + 1)]
    bonferroni = {s: min(1, len(s) * min(p[i] for i in s)) for s in sets}
    assert holm(p) == pytest.approx(
        [max(bonferroni[s] for s in sets if i in s) for i in range(len(p))]
    )


@pytest.mark.parametrize("more_words", [0, 1])
def test_bootstrap_against_scipy(more_words):
    rng = np.random.default_rng(0)
    words = rng.integers(1, 20, 200) + np.array([[0], [more_words]])
    errors = rng.binomial(words, 0.2)

    def gain(ea, eb, wa, wb, axis=-1):
        return 100 * (ea.sum(axis) / wa.sum(axis) - eb.sum(axis) / wb.sum(axis))

    peer = stats.bootstrap((*errors, *words), gain, paired=True, method="percentile", rng=rng)
    ours = bootstrap(errors, words, by="utterance", seed=0)
    assert ours.gain == pytest.approx(gain(*errors, *words))
    assert (ours.low, ours.high) == pytest.approx(peer.confidence_interval, abs=0.15)
    assert ours.b_better == pytest.approx(np.mean(peer.bootstrap_distribution > 0), abs=0.025)


def places(edits):
    """Errors in the gap before each word, in the word, and in the last gap."""
    errors = [0]
    for edit in edits.tolist():
        if edit == INSERTION:
            errors[-1] += 1
        else:
            errors += [int(edit != CORRECT), 0]
    return errors


words = st.lists(st.sampled_from("aaab"), max_size=7)


@quick
@given(st.lists(st.tuples(words, words, words, st.none() | words), min_size=1, max_size=5))
def test_segments_and_words_against_a_plain_walk(utterances):
    # The fourth text stands for another branch of an alternation, taken by B.
    rows = [(ref, a, ref if other is None else other, b) for ref, a, b, other in utterances]
    texts = [{f"u{u}": row[i] for u, row in enumerate(rows)} for i in range(4)]
    a, b = align_transcripts(*texts[:2]), align_transcripts(*texts[2:])
    segments, trials = [], []
    for u, row in enumerate(rows):
        x, y = (places(s.edits[s.offsets[u] : s.offsets[u + 1]]) for s in (a, b))
        if row[0] != row[2]:
            segments.append([sum(x), sum(y)])
            trials.append(np.sign(sum(x) - sum(y)))
            continue
        for i, (ex, ey) in enumerate(zip(x, y, strict=True)):
            if i == 0 or (i % 2 == 0 and not any(x[i - 1 : i + 2] + y[i - 1 : i + 2])):
                segments.append([0, 0])
            segments[-1] = [segments[-1][0] + ex, segments[-1][1] + ey]
            trials += [np.sign(ex - ey)] * abs(ex - ey)
    assert segment_differences(a, b).tolist() == [x - y for x, y in segments if x or y]
    sign = compare_alignments(a, b).sign
    assert (sign.a_better, sign.b_better) == (trials.count(-1), trials.count(1))
    same = compare_alignments(a, a)
    assert [getattr(same, test).p for test in TESTS] == [1] * len(TESTS)
    assert (same.wilcoxon.z, same.bootstrap.gain, same.bootstrap.high or 0) == (0, 0, 0)


@pytest.fixture
def files(tmp_path):
    rng = random.Random(0)
    for name, rate in {"ref": 0, "bad": 0.3, "good": 0.1, "near": 0.11}.items():
        rows = [
            [f"s{u % 8}-{u}", *("x" if rng.random() < rate else w for w in "abcdefghij"[: u % 11])]
            for u in range(120)
        ]
        (tmp_path / name).write_text("".join(" ".join(row) + "\n" for row in rows))
    (tmp_path / "utt2spk").write_text("".join(f"s{u % 8}-{u} s{u % 8}\n" for u in range(120)))
    return [tmp_path / name for name in ("ref", "bad", "good", "near")]


def test_the_seed_moves_only_the_bootstrap(cli, files):
    first, second = compare(*files[:3]), compare(*files[:3], seed=1)
    assert cli("compare", *files[:3], "--seed", "1", "--json").json == second.as_dict()
    assert first.bootstrap.low != second.bootstrap.low
    assert replace(first, bootstrap=second.bootstrap) == second


def test_by_speaker(cli, files, tmp_path):
    flags = ["--utt2spk", tmp_path / "utt2spk", "--resample", "speaker"]
    result = cli("compare", *files[:3], *flags, "--json").json
    assert (result["bootstrap"]["by"], result["bootstrap"]["units"]) == ("speaker", 8)
    assert result["speaker_sign"] == {"a_better": 0, "b_better": 8, "p": pytest.approx(2 / 2**8)}
    assert "Wilcoxon, 8 speakers" in cli("compare", *files[:3], *flags).out


def test_the_verdict_speaks_of_the_better_system(files):
    ref, bad, good, near = files
    for better, result in (("B", compare(ref, bad, good)), ("A", compare(ref, good, bad))):
        assert re.match(rf"{better}\b.*fewer", result.verdict)
        assert f"gain of {abs(result.a.wer - result.b.wer):.2f} points" in result.verdict
        assert "-" not in result.verdict
    assert "not significant" in compare(ref, good, near).verdict


def test_one_utterance_has_no_interval():
    result = compare({"u": "a b"}, {"u": "a"}, {"u": "a b"})
    assert (result.bootstrap.gain, result.bootstrap.low) == (50, None)
    assert re.match(r"B\b.*fewer.*\b1\b.*not significant.*5%", result.verdict)


def test_several_systems(cli, files):
    ref, bad, good, _ = files
    result = cli("compare", *files, "--json").json
    assert [pair["a"] + pair["b"] for pair in result["pairs"]] == ["AB", "AC", "BC"]
    assert result["pairs"][0]["bootstrap"] == compare(ref, bad, good).as_dict()["bootstrap"]
    for test in TESTS:
        raw = [pair[test]["p"] for pair in result["pairs"]]
        assert [pair["holm"][test] for pair in result["pairs"]] == holm(raw)
    out = cli("compare", ref, bad, good, good).out
    assert "~ 1.000" in out
    assert re.search(r"\bB\b.*fewest.*tied.*\bC\b.*(?<!not )significantly.*\bA\b", out)
    assert re.search(r"(?<!not )significantly.*\bA\b.*not significantly", result["verdict"])
    assert "All systems make the same" in cli("compare", ref, bad, bad, bad).out


def test_bad_requests(cli, files):
    assert "utterance or speaker" in cli("compare", *files, "--resample", "word", status=2).err
    with pytest.raises(InputError, match="two systems or more"):
        compare_many(files[0], {"only": files[1]})
    with pytest.raises(InputError, match="0 or more"):
        compare(*files[:3], seed=-1)
    with pytest.raises(InputError, match="no test `t`"):
        compare_many(files[0], {"x": files[1], "y": files[2]}).holm("t")
