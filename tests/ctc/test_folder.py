"""The folder of `recognize` is a whole first pass."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from places import DEMO, FIXTURES
from snapshots import contents

import lattune
from lattune.formats.lattices.recognised_folder import RecognisedFolder
from lattune.formats.transcripts.kaldi_data import read_transcripts

FLAGS = "--tokens", "tokens.txt", "--source", "text.txt"
RECORDING = DEMO / "recording"


@pytest.fixture
def first(here, cli):
    Path("segments").write_text("u1 talk 10 10.84\nu2 talk 20 20.66\n")
    printed = cli("recognize", "e.npz", *FLAGS, "--segments", "segments", "-o", "first", "--json")
    assert printed.json["new_words"] == {"zorba": 1}
    return read_transcripts("first/hyp.txt")


def test_words_have_the_times_of_their_tokens(first):
    times = [(w.word, w.begin_s, w.end_s) for w in lattune.timed_words("first")][:3]
    assert times == [
        (word, pytest.approx(10 + begin * 0.02), pytest.approx(10 + end * 0.02))
        for word, begin, end in [("the", 2, 10), ("cat", 14, 22), ("sat", 30, 38)]
    ]


def test_an_export_keeps_those_times_around_a_correction(first, cli):
    cli("adapt", "active", "first", "-o", "run")
    Path("run/transcripts.txt").write_text("u1 the cat just sat\n")
    rows = [
        line.split()[2:]
        for line in cli("export", "run", "--format", "ctm", "-o", "-").out.splitlines()
    ]
    assert rows[1] == ["10.280", "0.160", "cat"] and rows[3] == ["10.600", "0.160", "sat"]
    assert 10.44 <= float(rows[2][0]) < 10.6


@pytest.mark.parametrize("method", ["unsupervised", "unsupervised --auto", "active"])
def test_adapt_needs_no_flags(first, cli, method):
    done = cli("adapt", *method.split(), "first", "-o", "run", "--json")
    assert [lecture["name"] for lecture in done.json["lectures"]] == ["talk"]
    assert read_transcripts("run/hyp.txt") == first and "warning" not in done.err


def test_loose_utterances_are_one_lecture_and_still_have_times(here, cli):
    cli("recognize", "e.npz", *FLAGS, "-o", "first")
    assert len(cli("adapt", "unsupervised", "first", "-o", "run", "--json").json["lectures"]) == 1
    assert cli("export", "run", "--format", "ctm", "-o", "-").out.startswith("u1 1 0.040 0.160 the")


def test_the_tools_take_the_folder_s_scales(tmp_path, cli):
    out, given = tmp_path / "first", {"tokens": RECORDING / "vocab.json", "lmwt": 2, "penalty": 1}
    found = lattune.recognize(RECORDING / "emissions.npz", DEMO / "talks.txt", out=out, **given)
    assert lattune.decode(out) == found.hypotheses != lattune.decode(out, lmwt=10)
    assert cli("decode", out).out == (out / "hyp.txt").read_text()
    assert lattune.rescore(out, lm=out / "lm.ltm").hypotheses == found.hypotheses
    swept = lattune.sweep(out, ref=found.hypotheses)
    assert swept.counts[2, 1].errors == 0 and len(swept.counts) > 20
    cli("lattice", "prune", out, "--beam", 0, "-o", tmp_path / "best.ark")
    assert lattune.decode(tmp_path / "best.ark", out / "words.txt") == found.hypotheses


def test_a_folder_can_be_searched_again_with_hot_words(here, spoken):
    doubt = np.logaddexp(spoken("HELLO|CAT"), spoken("HELLO|KAT") + 1)
    lattune.recognize({"u": doubt}, "text.txt", tokens="tokens.txt", out="first")
    assert lattune.decode("first") == {"u": ["hello", "cat"]}
    Path("hot").write_text("hello kat\t1000\n")
    again = lattune.recognize("first", lattune.boost("first/lm.ltm", "hot"))
    assert again.hypotheses == {"u": ["hello", "kat"]}


def test_threads_change_no_byte(tmp_path):
    for jobs in 1, 3:
        given = {"tokens": RECORDING / "vocab.json", "out": tmp_path / str(jobs), "jobs": jobs}
        lattune.recognize(RECORDING / "emissions.npz", RECORDING / "textbook.pdf", **given)
    assert contents(tmp_path / "1") == contents(tmp_path / "3")


def test_another_folder_is_not_written_over(first, cli):
    assert "segments" in cli("recognize", "e.npz", *FLAGS, "-o", ".", status=2).err
    assert "input" in cli("recognize", "first", *FLAGS[2:], "-o", "first", status=2).err
    shutil.copytree("first", "second")
    assert "alone" in cli("decode", "first", "second", status=2).err


def test_version_1_opens(tmp_path):
    folder = FIXTURES / "first-pass-v1"
    words = read_transcripts(folder / "hyp.txt")
    assert lattune.decode(folder) == words
    assert lattune.adapt_unsupervised(folder, auto=True).hypotheses == words
    assert lattune.recognize(folder, folder / "lm.ltm").hypotheses == words
    record = shutil.copytree(folder, tmp_path / "new") / "first-pass.json"
    record.write_text(record.read_text().replace('"format_version": 1', '"format_version": 2'))
    with pytest.raises(lattune.InputError, match="upgrade"):
        lattune.decode(record.parent)


def test_kaldi_reads_the_lattices(first, program):
    command = [program("lattice-copy"), "ark:gunzip -c first/lat.1.gz|", "ark,t:copy.txt"]
    subprocess.run(command, check=True)
    assert lattune.decode("copy.txt", "first/words.txt", lmwt=1.5) == first


def test_the_dev_call_beats_flashlight(data):
    calls = data / "real/calls"
    sources = [data / "real/en-us.arpa.xz", calls / "calls-2016.txt.xz"]
    found = lattune.recognize(calls / "dev/wav2vec2.npz", sources, tokens=calls / "vocab.json")
    said, heard = (
        {"call": [word for words in each.values() for word in words]}
        for each in (read_transcripts(calls / "dev/text"), found.hypotheses)
    )
    assert lattune.wer(said, heard).wer <= 20.28


def test_its_own_lm_gives_the_same_words_again(tmp_path):
    first, again = tmp_path / "first", tmp_path / "again"
    sources, tokens = [RECORDING / "textbook.pdf", DEMO / "talks.txt"], RECORDING / "vocab.json"
    found = lattune.recognize(RECORDING / "emissions.npz", sources, tokens=tokens, out=first)
    assert found.new_words
    assert lattune.recognize(first, first / "lm.ltm", out=again).hypotheses == found.hypotheses
    assert RecognisedFolder.at(again).lmwt == RecognisedFolder.at(first).lmwt


def test_the_folder_itself_exports(first, cli):
    cli("adapt", "unsupervised", "first", "-o", "run")
    for flags in ["--format", "srt"], ["--format", "ctm"], ["--lecture", "talk"]:
        own, adapted = (cli("export", name, *flags, "-o", "-").out for name in ("first", "run"))
        assert own == adapted and "zorba" in own
    assert "talk" in cli("export", "first", "--lecture", "other", "-o", "-", status=2).err
    before = contents(Path("first"))
    cli("export", "first", "-o", "first/words.txt", status=2)
    assert contents(Path("first")) == before


def test_a_sweep_says_how_many_settings_tie(first, cli):
    command = "sweep", "first", "--ref", "first/hyp.txt", "--penalty", "0", "--lmwt"
    assert "2 of the other settings" in cli(*command, "1,1.01,1.02").out
    assert "other settings" not in cli(*command, "1").out
