import json
import shutil

import pytest

import lattune
from lattune.adapt.discriminative import adapt_discriminative
from lattune.formats.transcripts.kaldi_data import read_transcripts


@pytest.fixture(scope="module")
def inputs(demo):
    lattices = demo / "lattices", demo / "words.txt", demo / "first-pass.arpa.gz"
    return *lattices, [demo / "textbook.txt", demo / "talks.txt"]


@pytest.mark.parametrize("objective", ["risk", "margin", "wer"])
def test_tuning_repairs_bad_scales_and_rescore_reproduces_it(
    cli, demo, demo_flags, tmp_path, objective
):
    flags = "--ref", demo / "text", "--objective", objective, "--lmwt", 4, "--penalty", 2
    cli("adapt", "discriminative", *demo_flags, *flags, "--out", tmp_path)
    results = json.loads((tmp_path / "results.json").read_text())
    before, after = results["steps"]
    steps, chosen = results["training"]["steps"], results["training"]["chosen"]
    assert (before["name"], after["name"]) == ("perplexity", objective)
    assert steps[chosen]["train_errors"] == after["errors"] < before["errors"]
    assert steps[chosen]["held_out_errors"] < steps[0]["held_out_errors"]
    assert steps[0]["train_errors"] == before["errors"]
    saved = "--lm", tmp_path / "lm.arpa.gz", "--params", tmp_path / "parameters.json"
    assert cli("rescore", *demo_flags[:5], *saved).out == (tmp_path / "hyp.txt").read_text()


def test_the_start_is_build_and_the_result_starts_other_methods(demo, inputs, tmp_path):
    options = {"vocab": demo / "words.txt", "mix": "cm"}
    dev = list(read_transcripts(demo / "text").values())[:40]
    tuned = adapt_discriminative(*inputs, ref=demo / "text", dev=dev, out=tmp_path, **options)
    start = lattune.rescore(*inputs[:3], lattune.build(inputs[3], dev=dev, **options))
    assert (
        tuned.results["steps"][0]["errors"] == lattune.wer(demo / "text", start.hypotheses).errors
    )
    params = tmp_path / "parameters.json"
    again = lattune.adapt_unsupervised(*inputs, params=params, iterations=0, **options)
    assert again.hypotheses == tuned.hypotheses


def test_jobs_change_no_byte(demo, inputs, tmp_path):
    for jobs in (1, 2):
        adapt_discriminative(*inputs, ref=demo / "text", jobs=jobs, out=tmp_path / str(jobs))
    for name in ("results.json", "parameters.json", "hyp.txt", "lm.arpa.gz"):
        assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "2" / name).read_bytes()


def test_a_broken_archive_and_missing_references_lose_nothing_else(demo, inputs, tmp_path):
    shutil.copy(demo / "lattices/lat.lecture1.gz", tmp_path)
    (tmp_path / "lat.lecture2.gz").write_bytes(
        (demo / "lattices/lat.lecture2.gz").read_bytes()[:99]
    )
    keys = list(lattune.decode(tmp_path / "lat.lecture1.gz", inputs[1]))
    reference = read_transcripts(demo / "text")
    tuned = adapt_discriminative(tmp_path, *inputs[1:], ref={k: reference[k] for k in keys[:20]})
    assert set(tuned.hypotheses) == set(keys)
    assert ["lecture2" in failure["name"] for failure in tuned.results["failed"]] == [True]


def test_too_little_to_hold_out_keeps_the_start(demo, inputs):
    one = dict(list(read_transcripts(demo / "text").items())[:1])
    results = adapt_discriminative(*inputs, ref=one).results
    assert results["training"]["chosen"] == 0
    assert (results["parameters"]["lmwt"], results["parameters"]["penalty"]) == (10, 0)


def test_bad_arguments_are_named(demo, inputs):
    with pytest.raises(lattune.InputError, match="none of the lattices' utterances"):
        adapt_discriminative(*inputs, ref={"other": "words"})
    with pytest.raises(lattune.InputError, match="risk, margin, wer"):
        adapt_discriminative(*inputs, ref=demo / "text", objective="mmi")
