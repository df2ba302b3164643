"""An argument of one name takes the same kinds of value in every public function."""

import inspect
import shutil
from pathlib import Path

import pytest

import lattune
from lattune.demo import demo_folder

REF = {"u1": "a b", "u2": ["b"], "u3": "a b"}
ADAPT = [lattune.adapt_unsupervised, lattune.adapt_active, lattune.adapt_discriminative]
FUNCTIONS = [n for n in lattune.__all__ if inspect.isfunction(getattr(lattune, n))]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lattice = "\n0 1 1 0,0,\n0 1 2 0,1,\n1 2 2 0,0,\n2\n\n"
    Path("lat.u").write_text("".join(key + lattice for key in REF))
    Path("words.txt").write_text("<eps> 0\na 1\nb 2\n#0 3\n")
    Path("utt2spk").write_text("u1 x\nu2 x\nu3 y\n")
    Path("text").write_text("a b\nb b\na b c\n")
    lattune.build("text", vocab="words.txt").save("old.arpa")


@pytest.mark.parametrize("adapt", ADAPT)
def test_adaptation_takes_objects_as_it_takes_files(adapt):
    sources = ["text", ["b a"]]
    files = adapt(
        "lat.u", "words.txt", "old.arpa", sources, ref=REF, utt2spk="utt2spk", vocab="words.txt"
    )
    words, lm = lattune.read_symbols("words.txt"), lattune.LanguageModel.load("old.arpa")
    speakers = {"u1": "x", "u2": "x", "u3": "y"}
    for old_lm in (lm, lattune.compile_lm(lm, words)):
        lattices = Path().glob("lat.*")
        held = adapt(
            lattices, words, old_lm, sources, ref=REF, utt2spk=speakers, vocab=words, out="run"
        )
        assert held.hypotheses == files.hypotheses
        assert held.results["lectures"] == files.results["lectures"]


def test_a_run_from_objects_says_why_it_cannot_be_reopened(cli):
    lattune.adapt_active("lat.u", lattune.read_symbols("words.txt"), "old.arpa", "text", out="run")
    assert "from memory: words" in cli("transcribe", "run", "--port", 0, status=2).err


def test_normalize_takes_a_table():
    found = lattune.normalize("text", "out.txt", words=lattune.read_symbols("words.txt"))
    assert found.oov_counts == {"c": 1}


def test_one_model_is_a_source():
    assert lattune.build(lattune.LanguageModel.load("old.arpa")).order == 3


def test_a_pynini_fst_can_be_written(module):
    module("pynini")
    fst = lattune.to_pynini(
        lattune.compile_lm("old.arpa", "words.txt", out="G.fst"), words="words.txt"
    )
    lattune.compile_lm(lattune.from_pynini(fst, "words.txt"), "words.txt", out="again.fst")
    assert Path("again.fst").read_bytes() == Path("G.fst").read_bytes()


def test_a_wrong_kind_is_named():
    with pytest.raises(TypeError, match=r"Lattices.*n-best.*\bint\b"):
        lattune.decode([3], "words.txt")
    with pytest.raises(TypeError, match="a LanguageModel, not BackoffWfst"):
        lattune.prune(lattune.compile_lm("old.arpa", "words.txt"), size=9)
    with pytest.raises(TypeError, match="not strings"):
        lattune.sweep("lat.u", "words.txt", REF, lmwt="12")
    with pytest.raises(TypeError, match="compile_lm returns, not str"):
        lattune.to_pynini("old.arpa")


@pytest.mark.parametrize("name", FUNCTIONS)
def test_options_are_keywords_and_a_wrong_one_names_the_function(name):
    function = getattr(lattune, name)
    for p in inspect.signature(function).parameters.values():
        # `words` and `old_lm` may be left out, and so, in form, may what follows them.
        is_input = p.default is p.empty or p.name in (
            "words",
            "old_lm",
            "sources",
            "lm",
            "ref",
            "out",
        )
        assert p.kind == p.KEYWORD_ONLY or (p.kind == p.POSITIONAL_OR_KEYWORD and is_input)
    with pytest.raises(TypeError, match=rf"^{name}\(\) got an unexpected keyword argument 'spec'"):
        function(spec=None)


def test_a_misspelled_keyword_gets_a_suggestion():
    with pytest.raises(TypeError, match="Did you mean 'ignore_case'"):
        lattune.wer(REF, REF, ignorecase=True)


def test_an_input_is_not_written_over():
    shutil.copy(demo_folder() / "talks.txt", "pool")
    for call in (
        lambda: lattune.count("text", "./text"),
        lambda: lattune.select("pool", "pool", "text", dev="text"),
        lambda: lattune.select("pool", "pool", "text", general="text", keep=0.5),
    ):
        with pytest.raises(lattune.InputError, match="would be lost"):
            call()


def test_a_discriminative_run_stores_its_lectures_like_any_other():
    inputs = "lat.u", "words.txt", "old.arpa", ["text", ["b a"]]
    lattune.adapt_discriminative(*inputs, ref=REF, out="run", write_lms=True)
    lattune.adapt_discriminative(*inputs, ref=REF, out="run")
    assert not Path("run/lectures/u/G.fst").exists()  # it was the earlier run's
    lattune.export_transcript("run", "out.txt", lecture="u")
    assert Path("out.txt").read_text() == Path("run/hyp.txt").read_text()


def test_a_broken_archive_does_not_hide_a_later_error():
    Path("lat.a").write_text("u0\n0 1 x y z w v\n\n")
    Path("run").mkdir()
    Path("run/lectures").touch()
    with pytest.raises((lattune.InputError, OSError), match="run/lectures"):
        lattune.adapt_unsupervised(["lat.a", "lat.u"], "words.txt", "old.arpa", "text", out="run")


def test_sweep_takes_a_number_or_several():
    assert [*lattune.sweep("lat.u", "words.txt", REF, lmwt=9, penalty=[0, 1]).counts] == [
        (9, 0),
        (9, 1),
    ]
