import html
import shutil
from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

import lattune
from lattune.adapt.run.export import export_transcript, exported_text
from lattune.adapt.run.transcripts import TranscriptStore
from lattune.errors import InputError
from lattune.formats.transcripts.kaldi_data import read_segments, read_transcripts
from lattune.formats.transcripts.subtitles import Span, cues


@pytest.fixture(scope="module")
def made(demo, demo_inputs, tmp_path_factory):
    out = tmp_path_factory.mktemp("export")
    lattune.adapt_active(*demo_inputs, segments=demo / "segments", own_words=False, out=out)
    return out


@pytest.fixture
def run(made, tmp_path):
    return shutil.copytree(made, tmp_path / "run")


def test_corrections_replace_hypotheses_in_text_and_ctm(cli, demo, run, tmp_path):
    reference, before = read_transcripts(demo / "text"), read_transcripts(run / "hyp.txt")
    corrected = {key: reference[key] for key in read_transcripts(run / "todo.txt")}
    TranscriptStore(run).add({**corrected, "stray": ["word"]})
    assert "stray" in cli("export", run, "-o", tmp_path / "all.txt").err
    assert read_transcripts(tmp_path / "all.txt") == before | corrected
    errors = lattune.wer(reference, before | corrected).errors
    assert errors < lattune.wer(reference, before).errors

    cli("export", run, "-o", tmp_path / "all.ctm")
    (tmp_path / "ref.stm").write_text(
        "".join(
            f"{name} 1 {name} {begin} {end} {' '.join(reference[key])}\n"
            for key, (name, begin, end, _) in read_segments(demo / "segments").items()
        )
    )
    assert cli("wer", tmp_path / "ref.stm", tmp_path / "all.ctm", "--json").json["errors"] == errors
    one = cli("export", run, "-o", "-", "--lecture", "lecture2").out.splitlines()
    assert [line.split()[0] for line in one] == [k for k in before if k.startswith("lecture2")]


def test_other_parsers_read_the_subtitles(cli, demo, run, tmp_path, module):
    words, segments = read_transcripts(run / "hyp.txt"), read_segments(demo / "segments")
    for format in "srt", "vtt":
        cli("export", run, "-o", tmp_path / "subs", "--format", format)
    for name in "lecture1", "lecture2":
        keys = [key for key in segments if segments[key].recording == name]
        text = (tmp_path / f"subs/{name}.srt").read_text()
        assert text == exported_text(run, format="srt", lecture=name)
        srt = list(module("srt").parse(text))
        assert " ".join(cue.content for cue in srt).split() == [w for k in keys for w in words[k]]
        assert {segments[k].begin_s for k in keys} <= {cue.start.total_seconds() for cue in srt}
        assert srt[-1].end.total_seconds() == segments[keys[-1]].end_s
        vtt = module("webvtt").read(tmp_path / f"subs/{name}.vtt")
        assert [
            (c.text, timedelta(0, c.end_in_seconds, 0, c.end_time.milliseconds)) for c in vtt
        ] == [(c.content, c.end) for c in srt]


def test_markup_and_paths_stay_text(run, tmp_path, module):
    odd = ["<script>", "a&amp;b", "-->", "{\\an8}", "naïve"]
    (run / "hyp.txt").write_text(f"a {' '.join(odd)}\nb yes\nc\n")
    (tmp_path / "times").write_text("a ../x 3599.5 3601.25\nb /y 2 -1\nc /y 0 1\n")
    options = {"segments": tmp_path / "times"}
    first, last = sorted(export_transcript(run, tmp_path / "subs", format="vtt", **options))
    assert first.parent == last.parent == tmp_path / "subs"
    (cue,) = module("webvtt").read(first)
    assert (cue.start, cue.end) == ("00:59:59.500", "01:00:01.250")
    assert html.unescape(cue.text).split() == odd
    (cue,) = module("srt").parse(exported_text(run, format="srt", lecture="../x", **options))
    assert cue.content == "‹script› a&amp;b --› ｛\\an8｝ naïve"
    assert exported_text(run, format="ctm", lecture="/y", **options) == "/y 1 2.000 0.267 yes\n"


def test_an_edited_to_do_file_is_reported_until_it_is_taken_in(cli, run):
    assert not cli("export", run, "-o", "-").err
    key = next(iter(read_transcripts(run / "todo.txt")))
    (run / "todo.txt").write_text(f"{key} my own words\n")
    finished = cli("export", run, "-o", "-")
    assert "todo.txt" in finished.err and "my own words" not in finished.out
    TranscriptStore(run).collect()
    finished = cli("export", run, "-o", "-")
    assert not finished.err and f"{key} my own words\n" in finished.out


def test_a_simulation_ignores_the_users_files(cli, demo, demo_flags, tmp_path):
    run = tmp_path / "simulated"
    cli("adapt", "active", *demo_flags, "--no-own-words", "--ref", demo / "text", "--out", run)
    TranscriptStore(run).add({next(iter(read_transcripts(run / "hyp.txt"))): ["mine"]})
    assert exported_text(run) == (run / "hyp.txt").read_text()
    with pytest.raises(InputError, match="without a segments file"):
        exported_text(run, format="ctm")


def test_a_relative_segments_file_is_found_from_elsewhere(
    cli, demo, demo_flags, tmp_path, monkeypatch
):
    shutil.copy(demo / "segments", tmp_path)
    monkeypatch.chdir(tmp_path)
    flags = "--iterations", "1", "--segments", "segments", "--out", "exp/run"
    cli("adapt", "unsupervised", *demo_flags, *flags)
    expected = exported_text("exp/run", format="ctm")
    monkeypatch.chdir(tmp_path / "exp")
    (tmp_path / "exp/segments").write_text("other data 0 1\n")
    assert exported_text("run", format="ctm") == expected
    (tmp_path / "segments").unlink()
    with pytest.raises(InputError, match="give --segments"):
        exported_text("run", format="ctm")


@pytest.mark.parametrize(
    ("out", "options", "message"),
    [
        ("all.srt", {}, "a file for each recording"),
        ("x", {"format": "doc"}, "unknown format"),
        ("x.vtt", {"lecture": "lecture3"}, "choose from lecture1"),
        ("run/transcripts.txt", {}, "own files"),
    ],
)
def test_refusals_write_nothing(run, tmp_path, out, options, message):
    with pytest.raises(InputError, match=message):
        export_transcript(run, tmp_path / out, **options)
    assert not (tmp_path / out).exists()


@given(st.lists(st.tuples(st.integers(1, 50), st.integers(1, 9000) | st.integers(100, 400))))
def test_cues_keep_every_word_and_stay_readable(shapes):
    words, at = [], 0
    for number, (length, duration_ms) in enumerate(shapes):
        words.append(Span(at, at := at + duration_ms, "abcde"[number % 5] * length))
    made = cues(words)
    assert " ".join(cue.text for cue in made).split() == [word.text for word in words]
    last_end_ms = 0
    for begin_ms, end_ms, text in made:
        assert last_end_ms <= begin_ms < end_ms <= begin_ms + 7000 and text.count("\n") < 2
        assert all(len(line) <= 42 or " " not in line for line in text.split("\n"))
        last_end_ms = end_ms


def test_a_long_utterance_leaves_no_lone_word():
    words = [Span(300 * n, 300 * n + 300, "word") for n in range(17)]
    assert [len(cue.text.split()) for cue in cues(words)] == [9, 8]
