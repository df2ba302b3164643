import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st
from places import FIXTURES
from snapshots import contents

import lattune
from lattune.adapt import unsupervised
from lattune.adapt.lecture import Lecture
from lattune.adapt.run.folder import folder_name, read_record
from lattune.adapt.run.outcome import Outcome
from lattune.adapt.run.transcripts import TranscriptStore


def test_a_run_killed_half_way_resumes_to_the_same_bytes(cli, demo, demo_flags, tmp_path):
    """The second archive is a pipe that stays empty, so the run is killed between lectures."""
    first, second = demo / "lattices/lat.lecture1.gz", tmp_path / "lat.lecture2.gz"
    os.mkfifo(second)
    flags = "adapt", "unsupervised", first, second, *demo_flags[1:], "--own-words", "--jobs", "1"
    flags += "--segments", demo / "segments", "--ref", demo / "text"
    child = subprocess.Popen([sys.executable, "-m", "lattune", *flags, "--out", tmp_path / "a"])
    try:
        for _ in range(1200):
            if (tmp_path / "a/lectures/lecture1/outcome.json").exists() or child.poll() is not None:
                break
            time.sleep(0.05)
    finally:
        child.kill()
    assert child.wait() == -signal.SIGKILL
    assert not (tmp_path / "a/hyp.txt").exists()
    second.unlink()
    shutil.copy(demo / "lattices/lat.lecture2.gz", second)
    assert "already has 1 of 2 lectures" in cli(*flags, "--out", tmp_path / "a").err
    cli(*flags, "--out", tmp_path / "b")
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


def test_changed_inputs_and_settings_are_noticed(cli, demo_flags, tmp_path):
    (tmp_path / "more.txt").write_text("the wheel turns\n")
    flags = (
        "adapt",
        "unsupervised",
        *demo_flags,
        "--source",
        tmp_path / "more.txt",
        "--out",
        tmp_path / "run",
    )
    before = cli(*flags, "--json").json
    assert "already has 2 of 2" in cli(*flags).err
    (tmp_path / "more.txt").write_text("the chain turns\n")
    after = cli(*flags, "--json")
    assert "these changed: source more\n" in after.err
    assert (
        after.json["inputs"]["source more"]["sha256"] != before["inputs"]["source more"]["sha256"]
    )
    assert "these changed: seed, settings\n" in cli(*flags, "--lmwt", 11, "--seed", 1).err
    (tmp_path / "run/lectures/lecture1/outcome.json").write_text("{")
    assert "already has 1 of 2" in cli(*flags, "--lmwt", 11, "--seed", 1).err


def test_a_truncated_archive_loses_no_other(cli, demo, demo_flags, tmp_path):
    shutil.copytree(demo / "lattices", tmp_path / "decode")
    broken = tmp_path / "decode/lat.lecture1.gz"
    broken.write_bytes(broken.read_bytes()[:20])
    flags = tmp_path / "decode", *demo_flags[1:], "--out", tmp_path / "run", "--json"
    finished = cli("adapt", "unsupervised", *flags, status=1)
    assert [failure["name"] for failure in finished.json["failed"]] == [str(broken)]
    assert [lecture["name"] for lecture in finished.json["lectures"]] == ["lecture2"]
    (tmp_path / "decode/lat.lecture2.gz").unlink()
    assert str(broken) in cli("adapt", "unsupervised", *flags, status=2).err


def test_a_lecture_that_fails_keeps_its_first_pass(demo_inputs, monkeypatch):
    def failing(setting, heard, said):
        if heard.name == "lecture1":
            raise MemoryError
        return Lecture(setting, heard, said)

    monkeypatch.setattr(unsupervised, "Lecture", failing)
    adapted, first = lattune.adapt_unsupervised(*demo_inputs), lattune.decode(*demo_inputs[:2])
    assert adapted.results["failed"] == [{"name": "lecture1", "error": "MemoryError"}]
    assert {key[:8] for key in first if first[key] != adapted.hypotheses[key]} == {"lecture2"}


def test_saved_scales_start_a_run(demo_inputs):
    params = {"lmwt": 13, "penalty": 0.5, "talks.mix.bias": 1}
    results = lattune.adapt_unsupervised(
        *demo_inputs, params=params, penalty=0, iterations=0
    ).results
    assert (results["settings"]["lmwt"], results["settings"]["penalty"]) == (13, 0)
    assert results["start"] == {"talks.mix.bias": 1}


@given(st.text(min_size=1) | st.sampled_from(["..", "../x", "a/b", "x" * 300]))
def test_lecture_names_are_single_path_components(name):
    folder = folder_name(name)
    assert Path(folder).name == folder != ".."
    assert len(folder) < 120
    assert folder.lower() != folder_name(name.swapcase()).lower() or name.swapcase() == name


def test_version_1_of_a_run_folder(tmp_path):
    run = shutil.copytree(FIXTURES / "run-v1", tmp_path / "run")
    stored = read_record(run / "lectures/u", "outcome")
    assert Outcome.from_json(stored["outcome"]).steps[-1].hypotheses == {"u1": ["a", "b"]}
    store = TranscriptStore(run)
    store.collect()
    lattune.export_transcript(run, tmp_path / "text", lecture="u")
    assert (tmp_path / "text").read_text("utf-8") == "u1 a é\n"
    store.todo.write_text("u1 a c\n")
    store.collect()
    assert store.read() == {"u1": ["a", "c"]}


def test_results_keep_the_keys_of_version_1(tmp_path):
    (tmp_path / "lat.u").write_text("u1\n0 1 1 0,0,\n1 2 2 0,0,\n2\n\n")
    (tmp_path / "words.txt").write_text("<eps> 0\na 1\nb 2\n")
    lattune.build([["a b"]]).save(tmp_path / "old.arpa")
    inputs = (tmp_path / name for name in ("lat.u", "words.txt", "old.arpa"))
    lattune.adapt_unsupervised(*inputs, [["a b"], ["b"]], ref={"u1": "a c"}, out=tmp_path)

    def keys(value):
        if isinstance(value, dict):
            return {(name, *rest) for name, inner in value.items() for rest in {(), *keys(inner)}}
        return keys(value[0]) if isinstance(value, list) and value else set()

    new, old = (
        json.loads((f / "results.json").read_text()) for f in (tmp_path, FIXTURES / "run-v1")
    )
    assert keys(old) <= keys(new)
