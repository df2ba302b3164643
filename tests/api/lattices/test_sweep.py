import re

import pytest

from lattune.api.lattices.sweep import sweep


@pytest.mark.parametrize(
    "name", [*(f"indonesian-gmm/{m}" for m in ("mono", "tri1", "tri2")), "mandarin-aishell-gmm/tri"]
)
def test_every_published_file(data, tmp_path, name):
    folder = data / "public/lattices" / name
    published = list(folder.glob("wer_*"))
    lmwts = sorted({int(path.name.split("_")[1]) for path in published})
    reference = folder / "scoring_kaldi/test_filt.txt"
    sweep(folder, folder / "../words.txt", reference, lmwt=lmwts, out=tmp_path)
    assert len(published) >= 33
    for path in published:
        assert (tmp_path / path.name).read_text().splitlines() == path.read_text().splitlines()[-3:]
    ours, theirs = (tmp_path / "best_wer", folder / "scoring_kaldi/best_wer")
    assert re.sub(r"\S+/", "", ours.read_text()) == re.sub(r"\S+/", "", theirs.read_text())


def test_published_chain_lines(data, tmp_path):
    folder = data / "public/lattices/nsc-english-chain/decode-hotword"
    sweep(folder, folder / "words.txt", folder / "scoring_kaldi/test_filt.txt", out=tmp_path)
    ours = [
        f"{p.name}\t{line}" for p in tmp_path.glob("wer_*") for line in p.read_text().splitlines()
    ]
    assert sorted(ours) == sorted((folder / "wer_lines.tsv").read_text().splitlines())


@pytest.mark.parametrize("model", ["mono", "tri3a"])
def test_published_tagalog_lines(data, model):
    folder = data / "public/lattices/tagalog-weather-gmm" / model
    result = sweep(folder, folder / "../words.txt", folder / "scoring/test_filt.txt")
    for lmwt in range(7, 18):
        assert str(result.counts[lmwt, 0]) in (folder / f"wer_{lmwt}").read_text()


@pytest.fixture
def command(tmp_path):
    (tmp_path / "lat").write_text("a\n0 1 1 1,20,\n0 1 2 2,0,\n1\n\nb\n\nextra\n0\n\n")
    (tmp_path / "words").write_text("<eps> 0\nx 1\ny 2\n")
    (tmp_path / "ref").write_text("a x\nb x y\nc y\n")
    return "sweep", tmp_path / "lat", "--words", tmp_path / "words", "--ref", tmp_path / "ref"


def test_command(cli, command, tmp_path):
    printed = cli(*command, "--lmwt", "10:30:20,40", "--penalty", "0", "--out", tmp_path / "o")
    assert "%WER 100.00 [ 4 / 4, 0 ins, 3 del, 1 sub ] [PARTIAL] wer_10_0.0" in printed.out
    assert "Best: --lmwt 30 --penalty 0" in printed.out
    assert "chosen on the set being scored" in printed.out
    assert "counted as deleted: 2 (b, c)" in printed.err
    assert (tmp_path / "o/best.hyp").read_text() == "a x\nextra\n"
    result = cli(*command, "--lmwt", 30, "--penalty", "0:0.3:0.1", "--present", "--json").json
    assert [row["penalty"] for row in result["settings"]] == [0, 0.1, 0.2, 0.3]
    best = result["best_on_this_set"]
    assert (best["errors"], best["words"], best["missing"]) == (0, 1, ["b", "c"])


@pytest.mark.parametrize("lmwt", ["", "7-17", "9:7", "1:2:0", "1:2:3:4", "nan", "1:1e9", "0"])
def test_bad_ranges(cli, command, lmwt):
    assert "lmwt" in cli(*command, "--lmwt", lmwt, status=2).err
