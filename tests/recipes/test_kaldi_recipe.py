import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from places import ROOT

import lattune
from lattune.demo import demo_folder

SCRIPT = ROOT / "recipes/kaldi/adapt_lm.sh"
DEMO = demo_folder()

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="a Kaldi egs folder needs bash")


@pytest.fixture
def egs(tmp_path, cli):
    for folder in ("lang", "my data", "local"):
        (tmp_path / folder).mkdir()
    shutil.copytree(DEMO / "lattices", tmp_path / "decode")
    shutil.copy(DEMO / "words.txt", tmp_path / "lang")
    for name in ("segments", "text"):
        shutil.copy(DEMO / name, tmp_path / "my data")
    arpa, words = DEMO / "first-pass.arpa.gz", DEMO / "words.txt"
    cli("compile", arpa, "--words", words, "--out", tmp_path / "lang/G.fst")
    (tmp_path / "local/score.sh").write_text('#!/bin/sh\nprintf "%s\\n" "$@" >scored\n')
    (tmp_path / "local/score.sh").chmod(0o755)
    return tmp_path


def adapt(egs, new="new"):
    sources = DEMO / "textbook.txt", DEMO / "talks.txt"
    command = [SCRIPT, "lang", "my data", "decode", new, *sources, "--mix", "cm"]
    path = os.pathsep.join([os.environ["PATH"], str(Path(sys.executable).parent)])
    environment = os.environ | {"PATH": path, "decode_cmd": "queue.pl -q a"}
    return subprocess.run(command, cwd=egs, env=environment, capture_output=True, text=True)


def check_folder(new, jobs):
    assert (new / "num_jobs").read_text() == f"{jobs}\n"
    assert len(list(new.glob("lat.*.gz"))) == jobs
    best = lattune.decode(new, DEMO / "words.txt")
    assert lattune.wer(new / "adapt/hyp.txt", best).errors == 0
    results = json.loads((new / "adapt/results.json").read_text())
    assert lattune.wer(DEMO / "text", best).errors < results["first_pass"]["errors"]


def test_recordings_and_then_speakers_give_a_decode_folder(egs):
    assert (done := adapt(egs)).returncode == 0, done.stderr
    check_folder(egs / "new", 2)
    arguments = (egs / "scored").read_text().splitlines()
    assert arguments == ["--cmd", "queue.pl -q a", "my data", "lang", "new"]

    keys = [line.split()[0] for line in (DEMO / "segments").read_text().splitlines()]
    (egs / "my data/utt2spk").write_text("".join(f"{key} speaker\n" for key in keys))
    (egs / "my data/segments").unlink()
    (egs / "local/score.sh").unlink()
    assert (done := adapt(egs)).returncode == 0, done.stderr
    check_folder(egs / "new", 1)
    assert "not scored" in done.stderr


@pytest.mark.parametrize("new", ["./decode/", "other"])
def test_lattices_of_another_origin_are_kept(egs, new):
    (egs / "other").mkdir()
    (egs / "other/lat.1.gz").write_text("kept")
    before = {file: file.read_bytes() for file in (egs / new).iterdir()}
    done = adapt(egs, new)
    assert done.returncode == 1
    assert "name a new" in done.stderr
    assert {file: file.read_bytes() for file in (egs / new).iterdir()} == before
