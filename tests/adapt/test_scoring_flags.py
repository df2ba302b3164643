"""A run counts errors as `wer` does."""

import json

import pytest

import lattune
from lattune.formats.transcripts.kaldi_data import read_transcripts
from lattune.transcribe.workbench import Workbench

MENDING = {"ignore_case": True, "drop_punctuation": True, "ignore_words": "!SIL"}
METHODS = {
    "unsupervised": {"iterations": 1},
    "active": {"budget": 40, "own_words": False},
    "discriminative": {},
}


@pytest.fixture
def said(demo):
    return dict(list(read_transcripts(demo / "text").items())[:30])


def written(said):
    return {
        key.upper(): ["!SIL", *(w.title().replace("'", "\u2019") + "," for w in words)]
        for key, words in said.items()
    }


@pytest.mark.parametrize("method", METHODS)
def test_flags_undo_a_written_reference(demo_inputs, said, method, monkeypatch):
    monkeypatch.setattr("lattune.adapt.error_training.ROUNDS", 1)
    monkeypatch.setattr("lattune.adapt.error_training.LIST_SIZE", 5)
    adapt = getattr(lattune, f"adapt_{method}")
    plain = adapt(*demo_inputs, ref=said, **METHODS[method])
    mended = adapt(*demo_inputs, ref=written(said), **METHODS[method], **MENDING)
    assert mended.hypotheses == plain.hypotheses
    for key in "errors", "first_pass", "mapsswe", "steps", "oracle", "training", "lectures":
        assert mended.results.get(key) == plain.results.get(key)
    assert mended.results["settings"].keys() - plain.results["settings"].keys() == MENDING.keys()


def test_punctuation_gets_a_warning_whose_flag_works(cli, demo_flags, said, tmp_path):
    lines = (f"{' '.join(words)}. ({key})\n" for key, words in said.items())
    (ref := tmp_path / "ref.trn").write_text("".join(lines))
    run = "adapt", "unsupervised", *demo_flags, "--iterations", 0, "--ref", ref, "--json"
    assert "--drop-punctuation" in str(cli(*run, "--out", tmp_path).json["warnings"])
    results = cli(*run, "--out", tmp_path, "--drop-punctuation", "--unit", "char").json
    assert "--drop-punctuation" not in str(results["warnings"])
    counts = lattune.wer(said, tmp_path / "hyp.txt", unit="char")
    assert (results["errors"], results["words"]) == (counts.errors, counts.words)
    assert "CER" in (tmp_path / "report.html").read_text()


def test_a_whole_lectures_reference_and_present(demo, demo_inputs):
    lines = read_transcripts(demo / "text")
    whole = [
        w.upper() + "," for k, words in lines.items() if k.startswith("lecture1") for w in words
    ]
    options = {"segments": demo / "segments", "iterations": 0, "present": True, **MENDING}
    adapted = lattune.adapt_unsupervised(
        *demo_inputs, ref={"lecture1": whole, "x": ["y"]}, **options
    )
    assert (adapted.results["words"], adapted.results["missing"]) == (len(whole), ["x"])
    assert adapted.results["oracle"]["wer"] < 30


def test_flags_come_back_with_a_reopened_run(demo_inputs, tmp_path):
    lattune.adapt_active(*demo_inputs, out=tmp_path, hyp_weight=0, own_words=False, **MENDING)
    options = json.loads((tmp_path / "request.json").read_text())["options"]
    assert options["ignore_words"] == ["!SIL"]
    assert "unit" not in options
    before = (tmp_path / "results.json").read_text()
    Workbench(tmp_path)
    assert (tmp_path / "results.json").read_text() == before
