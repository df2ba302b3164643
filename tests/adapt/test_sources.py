import shutil
from pathlib import Path

import numpy as np
import pytest

import lattune
from lattune.adapt import setting
from lattune.api.lm.language_model import backoff_model
from lattune.estimate.keywords import keyword_bonus, word_frequencies
from lattune.estimate.prune import history_probs
from lattune.formats.lm import fst
from lattune.formats.text.corpus import read_corpus
from lattune.formats.transcripts.kaldi_data import read_transcripts
from lattune.ngram.corpus import count_ngrams

DEMO = "lattices", "words.txt", "first-pass.arpa.gz"


@pytest.fixture(autouse=True)
def folder(demo, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(demo, tmp_path / "demo"))
    Path("slides").mkdir()
    shutil.copy("textbook.txt", "slides/lecture1.txt")


def adapted(sources, method=lattune.adapt_unsupervised, **options):
    return method(*DEMO, sources, **{"segments": "segments", "ref": "text", **options})


def test_auto_keeps_the_old_lm_and_reads_it_once(monkeypatch):
    read, calls = fst.read_lm, []
    monkeypatch.setattr(fst, "read_lm", lambda *a, **k: calls.append(a) or read(*a, **k))
    kept = adapted("textbook.txt", auto=True)
    named = adapted(["textbook.txt", DEMO[2]], auto=True)
    assert (kept.hypotheses, len(calls)) == (named.hypotheses, 2)
    assert "old_lm.mix.bias" in kept.results["start"]
    alone = adapted("textbook.txt", auto=True, keep_old_lm=False).results
    assert not any(".mix." in name for name in alone["start"])


@pytest.mark.parametrize("name", ["book.md", "book.txt", "book"])
def test_auto_normalises_a_document(cli, name):
    prose = Path("raw/textbook.md").read_text("utf-8")
    path = Path(name, "one.md") if name == "book" else Path(name)
    path.parent.mkdir(exist_ok=True)
    path.write_text(prose.replace("#", "") if name == "book.txt" else prose, "utf-8")
    flags = "adapt", "unsupervised", DEMO[0], "--words", DEMO[1], "--old-lm", DEMO[2], "--auto"
    assert "normalised" in cli(*flags, "--source", name, "-o", "a").err
    lattune.normalize(path, "clean.txt", words="words.txt", documents="heading")
    Path("clean.meta.tsv").unlink()
    assert "normalised" not in cli(*flags, "--source", "clean.txt", "-o", "b").err
    assert Path("a/hyp.txt").read_text() == Path("b/hyp.txt").read_text()


def test_each_lecture_has_its_own_text_or_goes_on_without(caplog):
    own = adapted(["slides/{lecture}.txt", "talks.txt"], out="run")
    assert "no file for lecture2" in caplog.text
    for name, sources in (("lecture1", ["talks.txt", "textbook.txt"]), ("lecture2", ["talks.txt"])):
        plain = adapted(sources).hypotheses
        assert all(own.hypotheses[key] == words for key, words in plain.items() if name in key)
    shutil.copy("textbook.txt", "slides/lecture2.txt")
    with caplog.at_level("INFO"):
        adapted(["slides/{lecture}.txt", "talks.txt"], out="run")
    assert "already has 1 of 2" in caplog.text


def test_the_part_of_a_model_that_a_lecture_uses_does_as_well_as_the_whole():
    shutil.copy("textbook.txt", "slides/lecture2.txt")
    part = adapted("slides/{lecture}.txt", auto=True, out="run", write_lms=True)
    whole = adapted([DEMO[2], "textbook.txt"], auto=True)
    assert lattune.wer(whole.hypotheses, part.hypotheses).wer < 1
    assert part.hypotheses == adapted("slides/{lecture}.txt", auto=True, ref=None).hypotheses
    written, old = map(lattune.LanguageModel.load, ("run/lectures/lecture1/lm.arpa.gz", DEMO[2]))
    assert written.ngram_counts[1] > old.ngram_counts[1]


def test_values_tuned_on_lectures_with_their_own_texts_carry_over():
    sources = ["slides/{lecture}.txt", "talks.txt"]
    tuned = adapted(sources, lattune.adapt_discriminative)
    assert "slides.mix.bias" in tuned.results["parameters"]
    again = adapted(sources, params=tuned.results["parameters"], iterations=0)
    assert again.hypotheses == tuned.hypotheses


def test_an_active_run_with_own_texts_can_be_reopened():
    from lattune.transcribe.workbench import Workbench

    adapted(["slides/{lecture}.txt"], lattune.adapt_active, ref=None, out="run", auto=True)
    assert Workbench("run").lecture("lecture1")["error"] is None


@pytest.mark.parametrize("form", ["keyed", "files"])
def test_a_reference_may_be_one_transcript_per_recording(form):
    lines, whole = read_transcripts("text"), {}
    for name in ("lecture1", "lecture2"):
        whole[name] = [word for key in sorted(lines) if name in key for word in lines[key]]
        Path(f"{name}.ref").write_text(
            " ".join(whole[name]).capitalize().replace(" the ", ", the ")
        )
    ref = whole if form == "keyed" else "{lecture}.ref"
    run = adapted("textbook.txt", ref=ref, out="run")
    joined = {
        n: [w for key, words in run.hypotheses.items() if n in key for w in words] for n in whole
    }
    assert run.results["errors"] == lattune.wer(whole, joined).errors
    by_line, by_recording = (
        adapted("textbook.txt", lattune.adapt_active, ref=r) for r in ("text", ref)
    )
    assert by_recording.results["wer"] == pytest.approx(by_line.results["wer"], abs=0.5)


def test_exact_removal_of_the_lm_that_was_added_changes_nothing():
    lm = lattune.build(["textbook.txt", "talks.txt"], vocab="words.txt")
    once = lattune.rescore(*DEMO, lm, out_lattices="lat.new")
    twice = lattune.adapt_unsupervised("lat.new", DEMO[1], lm, lm, exact_removal=True)
    assert twice.hypotheses == once.hypotheses


def test_word_frequencies_are_the_stationary_ones_of_the_bigrams():
    text, lm = read_corpus("talks.txt"), lattune.build("talks.txt", order=2)
    stationary = history_probs(backoff_model(lm))[3:]
    share = word_frequencies(backoff_model(lm))[2:]
    assert share == pytest.approx(stationary / stationary.sum(), rel=0.02)
    count = np.bincount(text.tokens)[2:]
    bonus = keyword_bonus(["the", "nonesuch"], [count_ngrams(text, 1)], np.array([1e-9, 0.01]))
    the = count[text.vocabulary.id_of["the"] - 2]
    assert bonus == pytest.approx(np.log([the + 1, 1 / (1 + count.sum() / 100)]), abs=1e-3)


def test_a_textbook_alone_does_no_harm_under_auto(data):
    sicp = data / "sicp-lattices"
    inputs = sicp / "dev", sicp / "words.txt", sicp / "G.fst", data / "text/textbook.txt.gz"
    options = {"segments": sicp / "dev/segments", "ref": sicp / "dev/text", "auto": True}
    results = lattune.adapt_unsupervised(*inputs, **options).results
    assert results["errors"] < results["first_pass"]["errors"]


def test_pocketsphinxs_dev_readings(cli, data, module):
    books, lm = data / "real/books", module("pocketsphinx").Config()["lm"]
    flags = "--segments", books / "dev/segments", "--ref", books / "dev/text", "--auto", "--json"
    flags += "--old-lm", lm, "--source", books / "raw/{lecture}.txt.gz", "-o", "run"
    results = cli("adapt", "unsupervised", books / "dev/lattices", *flags).json
    own = lattune.wer(books / "dev/text", books / "dev/pocketsphinx.hyp").wer
    assert results["first_pass"]["wer"] == pytest.approx(own, abs=0.3)
    assert results["wer"] <= 22.2


def test_whispers_dev_lists_are_not_harmed(data):
    calls = data / "real/calls"
    options = {"segments": calls / "dev/segments", "ref": calls / "dev/text", "auto": True}
    results = lattune.adapt_unsupervised(
        calls / "dev/whisper-base.jsonl", sources=calls / "calls-2016.txt.xz", order=3, **options
    ).results
    assert results["errors"] <= results["first_pass"]["errors"]


@pytest.mark.parametrize("options", [{"auto": True}, {"mix": "cm"}])
def test_a_large_model_is_used_in_part_with_the_result_of_the_whole(monkeypatch, options):
    sources = ["textbook.txt", DEMO[2]]
    whole = adapted(sources, **options)
    sizes, assemble = [], setting.model_of

    def noting(prepared, *arguments, **keywords):
        sizes.append(len(prepared[1].index))
        return assemble(prepared, *arguments, **keywords)

    monkeypatch.setattr(setting, "LARGE_NGRAMS", 1000)
    monkeypatch.setattr(setting, "model_of", noting)
    part = adapted(sources, **options)
    assert max(sizes) < sum(lattune.LanguageModel.load(DEMO[2]).ngram_counts)
    assert lattune.wer(whole.hypotheses, part.hypotheses).wer < 0.5


def test_auto_takes_a_folder_of_slf_files_as_one_lecture():
    run = lattune.adapt_unsupervised("pocketsphinx", None, DEMO[2], "textbook.txt", auto=True)
    assert [(one["name"], one["utterances"]) for one in run.results["lectures"]] == [
        ("pocketsphinx", 14)
    ]
