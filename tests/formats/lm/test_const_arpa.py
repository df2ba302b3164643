import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from places import DEMO
from plain_models import distributions, texts

import lattune
from lattune.formats.lm import const_arpa_writer
from lattune.ngram.symbols import SymbolTable

WORDS, OLD, LATTICES = "words.txt", DEMO / "first-pass.arpa.gz", DEMO / "lattices/lat.lecture1.gz"


@pytest.fixture
def here(tmp_path, monkeypatch):
    """Has words.txt with an <unk>, and lm.arpa, which lacks most of those words."""
    monkeypatch.chdir(tmp_path)
    lattune.build(DEMO / "textbook.txt", vocab_size=500, unk=True, out="lm.arpa")
    table = (DEMO / WORDS).read_text()
    Path(WORDS).write_text(f"{table}<unk> {len(table.splitlines())}\n")


@pytest.fixture
def kaldi(program):
    """Runs one of Kaldi's programs."""
    program("lattice-copy")
    return lambda *command: subprocess.run(command, check=True, capture_output=True)


@pytest.fixture
def own_file(here, kaldi):
    """What Kaldi makes of lm.arpa."""
    label = lattune.read_symbols(WORDS).label_of
    numbered = re.sub(
        r"(?m)^(-\S+\t)([^\t\n]+)",
        lambda line: line[1] + " ".join(str(label[word]) for word in line[2].split()),
        Path("lm.arpa").read_text(),
    )
    Path("lm.int").write_text(numbered)
    markers = {"bos": "<s>", "eos": "</s>", "unk": "<unk>"}
    flags = (f"--{name}-symbol={label[word]}" for name, word in markers.items())
    kaldi("arpa-to-const-arpa", *flags, "lm.int", "kaldi.carpa")
    return "kaldi.carpa"


@given(texts(), st.integers(1, 4), st.permutations("abcde"), st.sampled_from([2**30 - 1, 9]))
def test_what_is_written_is_read(tmp_path, monkeypatch, text, order, labelled, distance):
    monkeypatch.setattr(const_arpa_writer, "MAX_DISTANCE", distance)
    lm, words = (
        lattune.build([text], order=order),
        SymbolTable.from_words([*labelled, "</s>", "<s>"]),
    )
    lm.save(tmp_path / "G.carpa", words=words)
    read = distributions(lattune.LanguageModel.load(tmp_path / "G.carpa", words=words))
    for history, expected in distributions(lm).items():
        assert read[history] == pytest.approx(expected, rel=1e-5)


def test_it_serves_wherever_a_model_does(here, cli):
    cli("convert", "lm.arpa", "--words", WORDS, "-o", "lang/G.carpa")
    assert "--words" in cli("ppl", "lang/G.carpa", DEMO / "talks.txt", status=2).err
    expected = cli("ppl", "lm.arpa", DEMO / "talks.txt").out
    assert cli("ppl", "lang/G.carpa", DEMO / "talks.txt", "--words", WORDS).out == expected
    ours, plain = (lattune.rescore(LATTICES, WORDS, OLD, lm) for lm in ("lang/G.carpa", "lm.arpa"))
    assert ours.hypotheses == plain.hypotheses
    assert lattune.adapt_unsupervised(LATTICES, WORDS, OLD, "lang/G.carpa").hypotheses
    shutil.copy(WORDS, "lang")
    cli("build", "lang/G.carpa", "-o", "again.arpa")
    assert cli("ppl", "again.arpa", DEMO / "talks.txt").out == expected


def test_bad_files_and_wrong_words_are_named(here, cli):
    assert "--words" in cli("build", DEMO / "talks.txt", "-o", "G.carpa", status=2).err
    cli("convert", "lm.arpa", "--words", WORDS, "-o", "G.carpa")
    Path("other.txt").write_text("<eps> 0\na 1\n<s> 2\n</s> 3\n")
    assert "other.txt" in cli("convert", "G.carpa", "--words", "other.txt", "-o", "x", status=2).err
    Path("G.carpa").write_bytes(Path("G.carpa").read_bytes()[:-99])
    assert "truncated" in cli("convert", "G.carpa", "-o", "x", status=2).err


def test_ours_is_kaldi_s_but_for_rounding(own_file, cli):
    cli("convert", "lm.arpa", "--words", WORDS, "-o", "G.carpa")
    ours, theirs = (Path(name).read_bytes() for name in ("G.carpa", own_file))
    begin, end = ours.index(b"<LmStates>") + 20, ours.index(b"</LmStates>")
    assert (ours[:begin], ours[end:]) == (theirs[:begin], theirs[end:])
    a, b = (np.frombuffer(data[begin:end], "<i4").astype(int) for data in (ours, theirs))
    assert np.array_equal(a[a >= 0] >> 2, b[a >= 0] >> 2) and np.abs(a - b).max() <= 2
    ppl = (cli("ppl", lm, DEMO / "talks.txt").out for lm in (own_file, "lm.arpa"))
    assert next(ppl) == next(ppl)


@pytest.mark.parametrize("distance", [2**30 - 1, 50])
def test_kaldi_applies_ours_and_we_take_that_off(own_file, kaldi, monkeypatch, distance):
    monkeypatch.setattr(const_arpa_writer, "MAX_DISTANCE", distance)
    lattune.LanguageModel.load("lm.arpa").save("G.carpa", words=WORDS)
    lattune.prune_lattices(LATTICES, "few.ark", beam=3)
    for name in "G.carpa", own_file:
        kaldi("lattice-lmrescore-const-arpa", "ark:few.ark", name, f"ark:{name}.ark")
    assert lattune.decode("G.carpa.ark", WORDS) == lattune.decode(f"{own_file}.ark", WORDS)
    back = lattune.rescore("G.carpa.ark", WORDS, own_file, OLD)
    twice = lattune.rescore("few.ark", WORDS, OLD, OLD, exact_removal=True)
    lm = lattune.LanguageModel.load(OLD)
    same = [key for key, words in back.hypotheses.items() if words == twice.hypotheses[key]]
    assert len(same) > 20 and not back.not_rescored
    for key in same:
        added = -lm.perplexity([back.hypotheses[key]]).log10_prob * np.log(10)
        assert back.costs[key][0] == pytest.approx(twice.costs[key][0] + added, abs=0.01)
