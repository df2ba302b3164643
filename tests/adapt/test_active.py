import pytest

import lattune
from lattune.adapt.run.transcripts import TranscriptStore
from lattune.formats.transcripts.kaldi_data import read_transcripts, write_transcripts


@pytest.mark.parametrize("strategy", ["confidence", "random", "chronological"])
def test_a_simulated_transcriber_keeps_to_the_budget(demo, demo_inputs, strategy):
    options = {"ref": demo / "text", "vocab": demo / "words.txt", "strategy": strategy}
    adapted = lattune.adapt_active(*demo_inputs, budget=100, own_words=True, **options)
    assert adapted.results["errors"] == lattune.wer(demo / "text", adapted.hypotheses).errors
    for lecture in adapted.results["lectures"]:
        assert 75 < lecture["steps"][-1]["transcribed_words"] <= 100
        assert lecture["steps"][-1]["errors"] < lecture["steps"][0]["errors"]
    if strategy == "chronological":
        first = list(read_transcripts(demo / "text").items())[:4]
        assert all(adapted.hypotheses[key] == words for key, words in first)


def test_rounds_through_the_to_do_file(cli, demo, demo_flags, tmp_path):
    reference, todo = read_transcripts(demo / "text"), tmp_path / "todo.txt"

    def run(status=0):
        flags = "--budget", 60, "--own-words", "--out", tmp_path
        return cli("adapt", "active", *demo_flags, *flags, status=status)

    run()
    offered, errors = read_transcripts(todo), [lattune.wer(reference, tmp_path / "hyp.txt").errors]
    assert 60 < sum(map(len, offered.values())) <= 120
    assert "is unchanged" in run().err
    assert read_transcripts(todo) == offered
    assert not (tmp_path / "transcripts.txt").exists()

    done = {}
    for _ in range(2):
        skipped, *checked = read_transcripts(todo)
        done |= {key: reference[key] for key in checked}
        lines = "".join(f"{key}\t{' '.join(reference[key])}\r\n" for key in checked)
        todo.write_bytes(lines.encode("utf-16"))
        run()
        assert read_transcripts(tmp_path / "transcripts.txt") == done
        assert done.items() <= read_transcripts(tmp_path / "hyp.txt").items()
        assert not done.keys() & read_transcripts(todo).keys()
        assert skipped not in done
        errors.append(lattune.wer(reference, tmp_path / "hyp.txt").errors)
    assert errors[0] > errors[1] > errors[2]

    todo.write_text(edited := todo.read_text() + "wrapped onto a new line\n")
    assert "`wrapped`, which is not an utterance" in run(status=2).err
    cli("adapt", "active", *demo_flags, "--ref", demo / "text", "--out", tmp_path, status=2)
    assert todo.read_text() == edited
    assert read_transcripts(tmp_path / "transcripts.txt") == done


def test_edits_made_during_a_run_or_elsewhere_survive(tmp_path):
    store = TranscriptStore(tmp_path)
    store.collect()
    store.offer({"u1": ["a"], "u2": ["b"]})
    store.collect()
    write_transcripts(store.todo, {"u1": ["a"], "u2": ["c"]})
    store.offer({"u3": ["d"]})
    store.add({"u1": ["x"]})
    store.collect()
    assert store.read() == {"u1": ["x"], "u2": ["c"]}


def test_least_confident_wins_on_the_sicp_lectures(cli, sicp_flags, tmp_path):
    flags = "adapt", "active", *sicp_flags("dev"), "--mix", "cm", "--weight-features", "entropy"
    confidence, *others = (
        cli(*flags, "--strategy", strategy, "--out", tmp_path, "--json").json["wer"]
        for strategy in ("confidence", "random", "chronological")
    )
    assert confidence <= 18.72
    assert confidence < min(others)
