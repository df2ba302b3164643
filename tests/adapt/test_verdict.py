"""A run says what speaks against its gain."""

import contextvars
import html
import json
import logging
import shutil
import threading

import pytest

import lattune
from lattune.adapt.run.heard import listening
from lattune.adapt.run.transcripts import TranscriptStore
from lattune.formats.transcripts.kaldi_data import read_transcripts
from lattune.report.verdict import headline


def report_of(folder):
    """What stands above the headline, the headline, and the rest."""
    body = (folder / "report.html").read_text().partition("<body>")[2]
    above, _, rest = body.partition("<h1>")
    return [html.unescape(part) for part in (above, *rest.split("</h1>"))]


def write_said(path, demo, lecture=""):
    said = read_transcripts(demo / "text")
    path.write_text("".join(" ".join(w) + "\n" for k, w in said.items() if k.startswith(lecture)))
    return path


def test_the_demo_is_quiet_and_says_that_it_is_synthetic(cli, tmp_path):
    out = cli("demo", "--out", tmp_path).out
    results = json.loads((tmp_path / "results.json").read_text())
    assert results["warnings"] == results["leaks"] == []
    _, verdict, rest = report_of(tmp_path)
    assert "unlikely to be chance" in verdict
    assert "synthetic" in rest
    assert "oracle" in results
    assert "oracle" not in (out + rest).lower()


def test_the_users_own_best_is_the_baseline(cli, data, tmp_path):
    folder = data / "public/lattices/indonesian-gmm"
    train = read_transcripts(folder / "train.text").values()
    (tmp_path / "train").write_text("".join(" ".join(words) + "\n" for words in train))
    flags = "--words", folder / "words.txt", "--old-lm", folder / "G.fst", "--ref", folder / "text"
    command = "adapt", "unsupervised", folder / "tri2", *flags, "--source", tmp_path / "train"
    done = cli(*command, "--out", tmp_path, "--json")
    assert done.json["first_pass"]["errors"] == 55  # as in best_wer
    assert (done.json["settings"]["lmwt"], done.json["baseline"]["lmwt"]) == (10, 19)
    assert "--lmwt 19" in done.err
    for fact in "rose from 2.38%", "worse than your own best", "G.fst", "train":
        assert fact in report_of(tmp_path)[1]
    auto = cli(*command, "--out", tmp_path, "--json", "--auto", "--iterations", 0).json
    assert auto["settings"]["lmwt"] == 19


def test_another_lm_weight_alone(demo, demo_inputs):
    lattices, words, old_lm, _ = demo_inputs
    sweep = lattune.sweep(
        lattices, words, demo / "text", lmwt=[k / 2 for k in range(5, 21)], penalty=0
    )
    results = lattune.adapt_unsupervised(
        lattices, words, old_lm, [old_lm], ref=demo / "text", lmwt=5, mbr=True, iterations=0
    ).results
    assert results["best_lmwt"]["errors"] == sweep.counts[sweep.best].errors
    results["errors"] = results["best_lmwt"]["errors"] - 1
    assert f"--lmwt {results['best_lmwt']['lmwt']:g}" in headline(results)
    results["errors"] = 0
    assert "--lmwt" not in headline(results)


@pytest.mark.parametrize("has_reference", [True, False])
def test_the_references_words_as_a_source(cli, demo, demo_flags, tmp_path, has_reference):
    flags = "--source", write_said(tmp_path / "said.txt", demo), "--iterations", 0
    flags += ("--ref", demo / "text") * has_reference
    done = cli("adapt", "unsupervised", *demo_flags, *flags, "--out", tmp_path)
    above, verdict, _ = report_of(tmp_path)
    assert all("said.txt" in text for text in (done.err, done.out, above, verdict))
    assert "unlikely to be chance" not in verdict
    assert "talks.txt" not in done.err + above


def test_a_dev_text_that_holds_one_lecture(demo, demo_inputs, tmp_path, monkeypatch):
    monkeypatch.setattr("lattune.adapt.error_training.ROUNDS", 1)
    monkeypatch.setattr("lattune.adapt.error_training.LIST_SIZE", 2)
    dev = write_said(tmp_path / "dev.txt", demo, "lecture2")
    results = lattune.adapt_discriminative(*demo_inputs, ref=demo / "text", dev=dev).results
    assert [(x["file"], x["lectures"]) for x in results["leaks"]] == [(str(dev), ["lecture2"])]


def test_warnings_of_threads_stay_when_resumed_and_when_silenced(
    demo, demo_inputs, tmp_path, caplog
):
    write_said(tmp_path / "lecture1.txt", demo, "lecture1")
    inputs = *demo_inputs[:3], [demo / "talks.txt", tmp_path / "{lecture}.txt"]

    def warnings():
        caplog.clear()
        run = tmp_path / "run"
        found = lattune.adapt_unsupervised(*inputs, iterations=0, jobs=2, out=run).results
        assert json.loads((run / "results.json").read_text())["warnings"] == found["warnings"]
        assert all(warning in report_of(run)[0] for warning in found["warnings"])
        return found["warnings"]

    first = warnings()
    assert sorted(first) == sorted(caplog.messages)
    assert "lecture1.txt" in first[0]
    assert any("no file for lecture2" in warning for warning in first)
    assert warnings() == first
    assert sorted(first) == sorted(caplog.messages)
    logging.getLogger("lattune").setLevel(logging.ERROR)
    try:
        assert (warnings(), caplog.messages) == (first, [])
    finally:
        logging.getLogger("lattune").setLevel(logging.NOTSET)


def test_python_still_prints_warnings_with_no_handler(monkeypatch, capsys):
    monkeypatch.setattr(logging.root, "handlers", [])
    with listening() as messages:
        logging.getLogger("lattune.x").warning("mind")
    assert (messages, capsys.readouterr().err) == ({"mind"}, "mind\n")
    assert not logging.getLogger("lattune").handlers


def test_runs_on_two_threads_keep_their_own_warnings():
    def other():
        with listening():
            logging.getLogger("lattune.x").warning("theirs")

    with listening() as messages:
        (thread := threading.Thread(target=other)).start()
        thread.join()
    assert not messages


def test_job_shards_are_not_passed_off_as_lectures(demo, demo_inputs, tmp_path):
    for job in 1, 2:
        shutil.copy(demo / f"lattices/lat.lecture{job}.gz", tmp_path / f"lat.{job}.gz")

    def said(**options):
        adapted = lattune.adapt_unsupervised(tmp_path, *demo_inputs[1:], iterations=0, **options)
        return " ".join(adapted.results["warnings"])

    assert "--segments or --utt2spk" in said()
    assert "--segments" not in said(segments=demo / "segments")


@pytest.mark.parametrize(
    "content", [b"\xd6\xfd\xb2\x7e\6\0\0\0vector", b"0\t1\ta\ta\t0.5\n1\n", b"%PDF-1.4\n\0"]
)
def test_a_second_source_without_its_flag_is_refused(cli, demo_flags, tmp_path, content):
    (tmp_path / "G.fst").write_bytes(content)
    flags = *demo_flags, tmp_path / "G.fst", "--out", tmp_path / "run"
    assert "--source A --source B" in cli("adapt", "unsupervised", *flags, status=2).err
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("saved", "is_taken"),
    [
        (b"u1 a\r\nu2 b c\r\n", False),
        (b"\xef\xbb\xbfu1\ta \nu2 b  c", False),
        ("u1 a\r\nu2 b c\r\n".encode("utf-16"), False),
        (b"u1 a\r\nu2 b c\r\n\r\n", True),
        (b"u1 a\r\nu2 b d\r\n", True),
    ],
)
def test_saving_the_to_do_file_again_transcribes_nothing(tmp_path, saved, is_taken):
    store = TranscriptStore(tmp_path)
    store.offer({"u1": ["a"], "u2": ["b", "c"]})
    store.todo.write_bytes(saved)
    store.collect()
    assert len(store.read()) == 2 * is_taken
    store.offer({"u3": ["e"]})
    assert store.todo.read_text() == "u3 e\n"


def test_an_active_run_does_not_advise_what_it_refuses(cli, demo_flags, tmp_path):
    (tmp_path / "transcripts.txt").write_text("stray a\n")
    out = cli("adapt", "active", *demo_flags, "--hyp-weight", 0, "--out", tmp_path).out
    above, _, rest = report_of(tmp_path)
    assert "--ref" not in out + rest
    assert "lattune wer" in out
    assert "stray" in above  # which is found only after the results are summed up


def test_a_bug_is_no_failed_lecture(demo_inputs, monkeypatch):
    monkeypatch.setattr("lattune.adapt.unsupervised.iterate", lambda *_: int("bug"))
    with pytest.raises(ValueError, match="bug") as raised:
        lattune.adapt_unsupervised(*demo_inputs)
    assert not isinstance(raised.value, lattune.InputError)


def test_a_thread_that_a_run_left_behind_does_not_hold_the_logger():
    logger, left_behind = logging.getLogger("lattune"), listening(withholds=True)
    context = contextvars.Context()
    with listening():
        context.run(left_behind.__enter__)
    assert logger.propagate and not logger.handlers
    context.run(left_behind.__exit__, None, None, None)
    assert logger.propagate and not logger.handlers
