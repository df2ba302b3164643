"""Whole recordings against utterances, and channels from segments to scores."""

from pathlib import Path

import pytest

import lattune
from lattune.adapt.run.folder import write_record
from lattune.api.scoring.reference import read_reference
from lattune.formats.transcripts.channels import matched

LATTICE = "{}\n0 1 {} 1,10,1_1\n0 1 3 1.5,0,1_1\n1\n\n"
L = "lat", "--words", "words.txt"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(
        lat=LATTICE.format("u1", 1) + LATTICE.format("u2", 2),
        hyp="u1 a\nu2 b\n",
        segments="u1 r 1.0 1.02\nu2 r 0.0 0.02\n",
    )
    Path("words.txt").write_text("<eps> 0\na 1\nb 2\ncc 3\n")


def write(**texts):
    for name, text in texts.items():
        Path(name).write_text(text)


def test_a_recording_is_scored_in_one_piece():
    result = lattune.analyse_errors({"r": "b a"}, "hyp", segments="segments", utt2spk={"u1": "s"})
    assert (result.counts.errors, result.counts.utterances, *result.by_lecture) == (0, 1, "r")
    assert lattune.wer("hyp", {"r": "b a"}, segments="segments").errors == 0
    cut = {"r-1-0000200-0000300": "a", "r-1-0000000-0000200": "b", "q": "c"}
    result = lattune.analyse_errors({"r-1": "b a", "q": "c"}, cut)
    assert (result.counts.errors, result.counts.extra) == (0, ())
    assert lattune.compare(cut, cut, {"r-1": "b x", "q": "c"}).b.errors == 1


@pytest.mark.parametrize(
    "options",
    [{}, {"unit": "char", "drop_tags": True}, {"spoken_form": True}, {"present": True}],
)
@pytest.mark.parametrize(
    "ref",
    ["u1 A.\nu2 <x> b\nu3 a\n", "r b a\n", '{"text": "B, a"}', "{ a / cc b } (u1)\nb (u2)\n"],
)
def test_sweep_counts_as_wer_does(ref, options):
    write(ref=ref, segments="u1 r 1 2.0\nu2 r 0 1\nu3 r 2 3\n")
    options = {"segments": "segments", **options}
    swept = lattune.sweep("lat", "words.txt", "ref", lmwt=[10, 30], penalty=0, **options)
    for (lmwt, _), counts in swept.counts.items():
        assert counts == lattune.wer(
            "ref", lattune.decode("lat", "words.txt", lmwt=lmwt), **options
        )


def test_sweep_has_the_scoring_flags(cli):
    write(ref="u1 <x> c c\nu2 cc\nu3 b\n")
    flags = "--unit", "char", "--drop-tags", "--present", "--json"
    best = cli("sweep", *L, "--ref", "ref", *flags).json["best_on_this_set"]
    assert (best["errors"], best["words"]) == (0, 4)


def test_a_reference_for_lattices():
    write(stm="r A s 0.0 0.02 b\nr A s 1.0 1.02 a\n", srt="1\n00:00:00,0 --> 00:00:02,0\nb a\n")
    assert read_reference("stm", segments="segments") == {"u1": ["a"], "u2": ["b"]}
    assert read_reference("stm") == read_reference("srt", segments="segments") == {"r": ["b", "a"]}
    write(lines="b\na\n")
    assert read_reference("lines", form="lines", segments="segments") == {"u1": ["a"], "u2": ["b"]}


@pytest.mark.parametrize(
    ("files", "channels"),
    [
        ({"segments": "u1 f 0 0.02 A\nu2 f 0 0.02 B\n"}, "AB"),
        ({"segments": "u1 f 0 0.02 0\nu2 f 0 0.02 1\n"}, "01"),
        (
            {"segments": "u1 x 0 0.02\nu2 y 0 0.02\n", "reco2file_and_channel": "x f A\ny f B\n"},
            "AB",
        ),
    ],
)
def test_channels_are_kept(cli, files, channels):
    write(stm="f A s 0.0 0.02 a\nf B t 0.0 0.02 b\n", **files)
    flags = "--segments", "segments"
    cli("lattice", "ctm", *L, "--lmwt", 30, "--frame-shift", 0.01, *flags, "-o", "ctm")
    Path("run").mkdir()
    Path("run/hyp.txt").write_text("u1 a\nu2 b\n")
    write_record(Path("run"), "results", {"inputs": {}})
    cli("export", "run", *flags, "-o", "run.ctm")
    for ctm in "ctm", "run.ctm":
        rows = [line.split()[:2] for line in Path(ctm).read_text().splitlines()]
        assert rows == [["f", channel] for channel in channels]
    for pair in ("stm", "ctm"), ("hyp", "ctm", *flags), ("stm", "hyp", *flags):
        scored = cli("wer", *pair, "--json")
        assert (scored.json["errors"], scored.json["words"], scored.err) == (0, 2, "")


@pytest.mark.parametrize(
    ("ours", "theirs", "pairs"),
    [("A", "1", "1A"), ("A", "B", ""), ("AB", "2", "2B"), ("12", "01", "01 12"), ("ab", "B", "Bb")],
)
def test_names_of_channels(ours, theirs, pairs):
    found = matched([("f", c) for c in ours], [("F", c) for c in theirs])
    assert [other[1] + own[1] for other, own in found.items()] == pairs.split()


def test_a_frame_shift_that_contradicts_the_folder(cli):
    write(frame_subsampling_factor="3\n")
    found = cli("lattice", "ctm", *L)
    assert " 0.060 " in found.out
    assert found.err == cli("lattice", "ctm", *L, "--frame-shift", 0.03).err == ""
    assert "0.03" in cli("lattice", "ctm", *L, "--frame-shift", 0.01).err


@pytest.mark.parametrize("name", ["new/lat.1.gz", "ark:out", "new.ark", "u1.slf.gz"])
def test_hypotheses_do_not_take_the_name_of_lattices(cli, name):
    assert "--out-lattices" in cli("rescore", *L, "--lm", "lm", "-o", name, status=2).err
    cli("decode", *L, "-o", name, status=2)
    assert not Path(name).exists()
