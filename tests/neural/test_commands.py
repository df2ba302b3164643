import json
import shutil
import subprocess
import sys

import pytest
from places import DEMO, FIXTURES

import lattune
from lattune.adapt.run.folder import read_record
from lattune.formats.lm.parameters import write_parameters
from lattune.formats.transcripts.kaldi_data import read_transcripts
from lattune.neural import hub, search

SOURCE = "--source", DEMO / "textbook.txt", "--source", DEMO / "talks.txt", "--jobs", 1


@pytest.fixture
def searches(monkeypatch):
    """The context of each search."""
    contexts, run = [], search.Search.run

    def noting(self, tree, context, effort):
        contexts.append(tree.lm.tokenizer.decode(context))
        run(self, tree, context, effort)

    monkeypatch.setattr(search.Search, "run", noting)
    return contexts


def test_distilgpt2_lowers_the_errors_of_a_dev_reader(transformers, data, module, tmp_path):
    books = data / "real/books"
    adapted = lattune.adapt_unsupervised(
        sorted(books.glob("dev/lattices/1089*"))[:25],
        old_lm=module("pocketsphinx").Config()["lm"],
        sources=books / "text/1089.txt.gz",
        segments=books / "dev/segments",
        auto=True,
        neural_lm="distilbert/distilgpt2",
        ref=books / "dev/text",
        out=tmp_path,
        jobs=1,
    )
    *_, ngram, neural, _ = adapted.results["lectures"][0]["steps"]
    assert neural["name"] == "neural"
    assert neural["errors"] <= ngram["errors"] - 8
    assert "neural" in (tmp_path / "report.html").read_text()


def test_written_lattices_give_the_result(cli, tiny, few, tmp_path):
    flags = "--neural-lm", tiny("llama"), "--out-lattices", tmp_path / "lat"
    cli("rescore", *few[0], *flags, "--hyp", tmp_path / "hyp")
    hypotheses, words = read_transcripts(tmp_path / "hyp"), DEMO / "words.txt"
    assert lattune.decode(tmp_path / "lat", words) == hypotheses
    assert hypotheses != lattune.decode(few[0][:2], words)
    timed = lattune.timed_words(tmp_path / "lat", words, frame_shift_s=0.02)
    assert [one.word for one in timed] == [word for row in hypotheses.values() for word in row]


def test_lists_need_no_ngram_model(transformers):
    lists = {"u": [("Eye went too the store.", -1.0), ("I went to the store.", -1.01)]}
    rescored = lattune.rescore(lists, neural_lm="distilbert/distilgpt2", jobs=1)
    assert rescored.hypotheses == {"u": ["I", "went", "to", "the", "store."]}


def test_discriminative_tuning_resumes_and_its_weights_carry(cli, tiny, few, tmp_path, searches):
    flags = *few[0], *SOURCE, "--neural-lm", tiny("gpt2"), "--json"
    command = "adapt", "discriminative", *flags, "--ref", few[1], "--out", tmp_path / "run"
    write_parameters(tmp_path / "start.json", {"weight_neural": 3})
    command += "--params", tmp_path / "start.json"
    results, searched = cli(*command).json, len(searches)
    assert [step["name"] for step in results["steps"]] == ["perplexity", "neural", "risk"]
    assert results["parameters"]["weight_neural"] < 3  # the model is random
    assert cli(*command).json == results
    assert len(searches) == searched > 0

    params = "--params", tmp_path / "run/parameters.json", "--out", tmp_path / "next"
    settings = cli("adapt", "unsupervised", *flags, *params).json["settings"]
    assert settings["weight_neural"] == results["parameters"]["weight_neural"]
    assert "--neural-lm" in cli("adapt", "unsupervised", *few[0], *SOURCE, *params, status=2).err


def test_an_interrupted_run_keeps_what_it_scored(cli, tiny, few, tmp_path, searches, monkeypatch):
    command = "adapt", "unsupervised", *few[0], *SOURCE, "--neural-lm", tiny("gpt2"), "--out"
    cli(*command, tmp_path / "whole")
    total, run = len(searches), search.Search.run

    def stopping(*arguments):
        if len(searches) == 2 * total - 2:
            raise KeyboardInterrupt
        run(*arguments)

    monkeypatch.setattr(search.Search, "run", stopping)
    cli(*command, tmp_path / "cut", status=130)
    monkeypatch.setattr(search.Search, "run", run)
    cli(*command, tmp_path / "cut")
    assert len(searches) == 2 * total
    assert (tmp_path / "cut/hyp.txt").read_text() == (tmp_path / "whole/hyp.txt").read_text()


def test_a_correction_becomes_context(cli, tiny, few, tmp_path, searches):
    command = "adapt", "active", *few[0], *SOURCE, "--neural-lm", tiny("gpt2"), "--out", tmp_path
    cli(*command)
    first = next(iter(read_transcripts(few[1])))
    (tmp_path / "transcripts.txt").write_text(f"{first} my own words\n")
    searches.clear()
    cli(*command)
    assert searches[0].lower().startswith(" my own words.")
    assert read_record(tmp_path, "request")["options"]["neural_lm"] == str(tiny("gpt2"))


def test_fine_tuning_is_done_once_and_kept(cli, tiny, few, tmp_path):
    flags = *few[0], *SOURCE, "--neural-lm", tiny("gpt2"), "--fine-tune", 40, "--out", tmp_path
    cli("adapt", "unsupervised", *flags)
    (weights,) = tmp_path.glob("neural-lm-*/model.safetensors")
    made = weights.stat().st_mtime_ns
    cli("adapt", "unsupervised", *flags, "--iterations", 1)
    assert weights.stat().st_mtime_ns == made
    held_out = list(read_transcripts(few[1]).values())
    before, after = (
        sum(line.log10_prob for line in lattune.neural_scores(name, held_out))
        for name in (tiny("gpt2"), weights.parent)
    )
    assert after > before


def test_a_model_s_own_code_is_never_run(cli, tiny, few, tmp_path):
    folder = shutil.copytree(tiny("gpt2"), tmp_path / "model")
    (folder / "own.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    classes = {"AutoConfig": "own.Config", "AutoModelForCausalLM": "own.Model"}
    (folder / "config.json").write_text(json.dumps({"model_type": "own", "auto_map": classes}))
    assert str(folder) in cli("rescore", *few[0], "--neural-lm", folder, status=2).err
    assert not (tmp_path / "ran").exists()


def test_without_the_extra_the_flag_gives_the_install_command(cli, few, monkeypatch):
    monkeypatch.setattr(hub, "find_spec", lambda name: None)
    assert "pip install '.[neural]'" in cli("rescore", *few[0], "--neural-lm", "x", status=2).err


def test_nothing_else_imports_torch():
    code = "import lattune, sys; [getattr(lattune, n) for n in lattune.__all__]; "
    code += "sys.exit('torch' in sys.modules or 'transformers' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_stored_scores_of_version_1_open():
    stored = read_record(FIXTURES / "neural-v1", "neural")
    assert stored["utterances"]["u1"]["events"]["1   the front"] == 4.5
