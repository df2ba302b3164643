import json

import pytest

import lattune
from lattune.formats.transcripts.kaldi_data import read_transcripts


def test_the_demo_gains_and_prints_what_it_measures(cli, demo, tmp_path):
    printed = cli("demo", "--out", tmp_path).out
    results = json.loads((tmp_path / "results.json").read_text())
    measured = lattune.wer(demo / "text", tmp_path / "hyp.txt")
    assert results["errors"] == measured.errors < results["first_pass"]["errors"]
    assert results["mapsswe"]["p"] < 0.01
    assert f"{measured.wer:.2f}" in printed
    assert "synthetic" in printed


def test_each_iteration_is_build_on_the_last_hypotheses_then_rescore(demo):
    inputs = demo / "lattices/lat.lecture1.gz", demo / "words.txt", demo / "first-pass.arpa.gz"
    sources = [demo / "textbook.txt", demo / "talks.txt"]
    options = {"mix": "cm", "vocab": demo / "words.txt"}
    hypotheses = None
    for iterations in (0, 1):
        lm = lattune.build(sources, dev=hypotheses and list(hypotheses.values()), **options)
        hypotheses = lattune.rescore(*inputs, lm).hypotheses
        adapted = lattune.adapt_unsupervised(*inputs, sources, iterations=iterations, **options)
        assert adapted.hypotheses == hypotheses
        assert adapted.results["lectures"][0]["parameters"] == pytest.approx(
            lm.parameters, abs=1e-2
        )


def test_neither_the_reference_nor_jobs_change_a_byte(cli, demo, demo_flags, tmp_path):
    for name, flags in {
        "a": ["--jobs", 1],
        "b": ["--jobs", 3],
        "c": ["--ref", demo / "text"],
    }.items():
        cli("adapt", "unsupervised", *demo_flags, "--out", tmp_path / name, *flags)
    assert len({(tmp_path / name / "hyp.txt").read_bytes() for name in "abc"}) == 1
    assert len({(tmp_path / name / "results.json").read_bytes() for name in "ab"}) == 1


def test_lectures_may_span_archives_and_gaps_are_reported(cli, demo, demo_flags, tmp_path):
    keys = list(read_transcripts(demo / "text"))
    (tmp_path / "utt2spk").write_text("".join(f"{k} ../s{i % 3}\n" for i, k in enumerate(keys[1:])))
    (tmp_path / "text").write_text((demo / "text").read_text() + "lost one two\n")
    finished = cli(
        *("adapt", "unsupervised", *demo_flags, "--utt2spk", tmp_path / "utt2spk"),
        *("--ref", tmp_path / "text", "--out", tmp_path / "run", "--json"),
    )
    lectures = {lecture["name"]: lecture["utterances"] for lecture in finished.json["lectures"]}
    assert lectures == {"lecture1": 1, "../s0": 57, "../s1": 56, "../s2": 56}
    assert finished.json["missing"] == ["lost"]
    assert f"lacks {keys[0]}" in finished.err
    assert "counted as deleted" in finished.err
    assert "--present" in finished.err


def test_segments_of_other_data_are_refused(cli, demo_flags, tmp_path):
    (tmp_path / "segments").write_text("u r 0 1\n")
    flags = "--segments", tmp_path / "segments", "--out", tmp_path / "run"
    assert "lists none" in cli("adapt", "unsupervised", *demo_flags, *flags, status=2).err
    assert not (tmp_path / "run/hyp.txt").exists()


THESIS = "--mix", "cm", "--weight-features", "entropy"


@pytest.mark.parametrize(
    ("flags", "bound"), [(("--mix", "cm"), 21.00), ((*THESIS, "--iterations", 4), 20.97)]
)
def test_gains_on_the_sicp_dev_lectures(cli, sicp_flags, tmp_path, flags, bound):
    flags = *flags, "--out", tmp_path, "--json"
    results = cli("adapt", "unsupervised", *sicp_flags("dev"), *flags).json
    assert results["wer"] <= bound < results["first_pass"]["wer"]
    assert results["mapsswe"]["z"] > 1


def test_the_start_and_the_oracle_are_those_of_mitlm_and_kaldi(cli, sicp_flags, tmp_path):
    """Their figures exist only for the test lectures."""
    flags = "adapt", "unsupervised", *sicp_flags("test"), "--iterations", 0, "--json", "--out"
    merged = cli(*flags, tmp_path / "cm", "--mix", "cm").json
    assert merged["first_pass"]["errors"] == 11566
    assert merged["steps"][0]["errors"] == pytest.approx(11458, abs=3)
    weighted = cli(*flags, tmp_path / "entropy", *THESIS).json
    assert weighted["oracle"]["wer"] == pytest.approx(24.28, abs=0.05)
