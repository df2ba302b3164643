"""What other tools write is read, or named and refused."""

import json
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lattune import InputError, analyse_errors, wer
from lattune.formats.detect_transcripts import FORMATS
from lattune.formats.transcripts.subtitles import Span, parse_subtitles, srt_text, vtt_text

CUE = "00:00:00,000 --> 00:00:02,000"
RECORDINGS = [
    ("json", '{"text": " the cat sat WORD", "segments": [{"text": " the cat sat WORD"}]}'),
    ("json", '{\n "segments": [\n  {"text": " the cat"},\n  {"text": " sat WORD"}\n ]\n}'),
    ("json", '{"model": {}, "transcription": [{"text": " the cat sat WORD"}]}'),
    ("srt", f"1\n{CUE}\n<i>the cat</i>\n\n2\n{CUE}\n{{\\an8}}sat\nWORD\n"),
    ("srt", f"1\n{CUE}\nthe cat\n2\n{CUE}\nsat WORD\n"),
    ("vtt", "WEBVTT\nKind: x\n\nNOTE a\nb\n\nc\n00:01.000 --> 00:02.000\n<v A>the cat sat WORD\n"),
    ("vtt", f"WEBVTT\n\n{CUE}\n \nthe<00:00:01.000><c> cat</c>\n\n{CUE}\nthe cat\nsat WORD\n"),
]


@pytest.fixture
def score(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def errors_and_words(ref, hyp, suffixes="txt txt", **options):
        names = [f"{side}.{s}" for side, s in zip(("ref", "hyp"), suffixes.split(), strict=True)]
        for name, text in zip(names, (ref, hyp), strict=True):
            Path(name).write_text(text, "utf-8")
        counts = wer(*names, **options)
        return counts.errors, counts.words

    return errors_and_words


@pytest.mark.parametrize(("suffix", "text"), RECORDINGS)
def test_a_file_of_one_recording(score, suffix, text):
    ref, hyp = text.replace("WORD", "down"), text.replace("WORD", "town")
    assert score(ref, hyp, f"{suffix} {suffix}") == score(ref, hyp) == (1, 4)
    for other in (
        "talk1 the cat sat down\n",
        "the cat\nsat down\n",
        "t-1 the cat\nt-2 sat down\n",
        "t-0000200-0000300 sat down\nt-0000000-0000200 the cat\n",
        "t A s 0.0 1.0 the cat\nt A s 1.0 2.0 sat down\n",
    ):
        assert score(other, hyp) == (1, 4)
    assert score(ref, "talk1 the cat sat town\n") == (1, 4)


def test_a_recording_among_several_is_found_by_its_name(score):
    hyp = '{"text": "a b"}'
    assert score("hyp a b\nu1 c\nu2 d\n", hyp, present=True) == (0, 2)
    assert score("hyp a b\nintro c\nend d\n", hyp) == (2, 4)
    with pytest.raises(InputError, match="u1, u2.*--segments"):
        score("u1 a\nu2 b\n", hyp)
    with pytest.raises(InputError, match="--ref-format"):
        score("lecture a b\n", hyp)


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("id,text\nu1,the cat\n", "CSV"),
        ("u1,the cat\nu2,sat\n", "CSV"),
        ("LJ001-0001|the cat|the cat\n", "CSV"),
        ("start\tend\ttext\n0\t2000\tthe cat\n", "TSV"),
        ("client_id\tpath\tsentence\tup_votes\nx\ta.mp3\tthe cat\t2\n", "TSV"),
        ("u1\t3.5\tthe cat\n", "TSV"),
        ('#!MLF!#\n"*/u1.lab"\nthe\n.\n', "MLF"),
        ('File type = "ooTextFile"\nObject class = "TextGrid"\n', "TextGrid"),
        ('<?xml version="1.0"?>\n<tt/>\n', "XML"),
        ("[00:00.000 --> 00:02.000]  the cat\n", "Whisper"),
        ("SPEAKER f 1 0.0 1.0 <NA> <NA> s <NA> <NA>\n", "RTTM"),
        ("\\data\\\nngram 1=1\n", "ARPA"),
        ("u1 rec 0.0 2.5 A\n", "segments"),
        ('{"text": "a\\u0000"}', "x00"),
        ("u1 /audio/u1.wav\n", "wav.scp"),
        ('{"results": {"transcripts": []}}', "JSON.*results"),
        ('{"id": "u1", "text": "a"}\n{"id": "u2", "text": "b"}\n', "JSON.*id"),
        ('{"text": "the cat', "line 1.*JSON"),
        (f"1\n{CUE}\na\n\n2\n00:00:02,000 -> 00:00:03,000\nb\n", "line 6"),
        ("u1:\tref=['a', 'b\n", "line 1"),
    ],
)
def test_the_rest_is_named_and_refused(score, text, kind):
    with pytest.raises(InputError, match=f"ref.txt.*{kind}"):
        score(text, text)


def test_lines_with_no_ids(score, caplog):
    ref, hyp = "the cat sat down\n", "the cat sat town\n"
    score(ref, hyp)
    assert "--ref-format lines" in caplog.text
    assert score(ref, hyp, ref_format="lines") == score(ref, hyp, hyp_format="lines") == (1, 4)
    assert score("a b\nc\nd\n\n", "a b\n\nd\n", ref_format="lines") == (1, 4)
    assert score("a b\nc\n", "u1 a b\nu2 x\n", ref_format="lines") == (1, 3)
    with pytest.raises(InputError, match="has 3.*has 2"):
        score("a\nb\nc\n", "a\nc\n", ref_format="lines")
    with pytest.raises(InputError, match="--ref-format lines"):
        score("the cat\nthe dog\n", hyp)


def test_a_nemo_manifest_holds_both_sides(score):
    rows = [
        {"audio_filepath": "/a/u1.wav", "text": "a b", "pred_text": "a x"},
        {"audio_filepath": "/a/t.wav", "offset": 2, "duration": 1, "text": "d", "pred_text": "d"},
        {"audio_filepath": "/a/t.wav", "offset": 0, "duration": 2, "text": "c", "pred_text": "c"},
    ]
    manifest = "".join(json.dumps(row) + "\n" for row in rows)
    assert score(manifest, manifest) == score("u1 a b\nt c d\n", manifest) == (1, 4)
    with pytest.raises(InputError, match="line 1.*pred_text"):
        score(manifest, manifest.replace("pred_text", "other", 1))


@pytest.mark.parametrize("key", ["u1:\t", ""])
def test_icefalls_recogs_hold_both_sides(score, key):
    recogs = f"""{key}ref=['A', "IT'S"]\n{key}hyp=['A', 'ITS']\n{key}timestamp_hyp=[0.1, 0.2]\n"""
    assert score(recogs, recogs) == (1, 2)
    assert analyse_errors("ref.txt", "hyp.txt").confusions[0][0] == ("S", "IT'S", "ITS")


def test_sphinx_hypotheses(score):
    ref = "go forward ten (an1 -11)\nturn left (an2 -12)\n"
    assert score(ref, "go forward ten (an1 -77)\nturn left (an2 -51)\n") == (0, 5)
    ref = "<s> go forward ten </s> (an1)\n"
    assert score(ref, "go forward(2) ten (an1 -7716)\n", drop_tags=True) == (0, 3)


def test_a_name_or_a_partner_tells_whole_seconds_from_words(score):
    stm, ctm = "f 1 spk 0 5 a b c\n", "f 1 0.0 1.0 a\nf 1 1.0 1.0 b\nf 1 2.0 1.0 c\n"
    assert score(stm, ctm) == score(stm, "f a b c\n", "stm txt") == (0, 3)
    with pytest.raises(InputError, match="stm or text.*--ref-format"):
        score(stm, stm)


def test_a_partners_ids_tell_trn_from_text(score):
    assert score("u1 yes (laughs)\n", "u1 yes\n") == (1, 2)
    assert score("b52 yes (u1)\n", "u1 yes\n") == (1, 2)


@pytest.mark.parametrize(
    ("ref", "hyp", "expected"),
    [
        ("bonjour M^{ME} x", "bonjour MME x", (1, 3)),
        ("{bn mbAd} qAl", "bn mbAd qAl", (2, 3)),
        ("mbAd} {bn", "mbAd} {bn", (0, 2)),
        ("{ M^{ME} / madame } {a/b}", "M^{ME} b", (0, 2)),
        ("{ {bn / x } { y }", "{bn y", (0, 2)),
    ],
)
def test_braces_inside_words_are_letters(score, ref, hyp, expected):
    assert score(f"{ref} (s-1)\n", f"{hyp} (s-1)\n") == expected
    ctm = "".join(f"f 1 {n}.0 1.0 {word}\n" for n, word in enumerate(hyp.split()))
    assert score(f"f 1 s 0.0 5.0 {ref}\n", ctm) == expected


def test_timed_files_as_sclite_reads_them(score, caplog):
    stm = "f A s 0 2 a b\nf A s 2 4 c d\n"
    ctm = "f A 0.1 0.4 a\nf A 0.1 0.2 b\nf A 2.1 0.2 c\nf A 2.5 0.2 d\n"
    assert score(stm, ctm) == score(stm, ctm.replace(" a\n", " a -inf\n")) == (0, 4)
    assert not caplog.text
    assert score(stm.replace("a b", "a\nf A s 0 2 b"), ctm) == (2, 4)
    assert "line 2" in caplog.text


def test_an_empty_ctm_deletes_everything(score, caplog):
    stm = "f 1 s 0.0 5.0 a b c\n"
    assert score(stm, "") == score("f1 a b c\n", "", hyp_format="ctm") == (3, 3)
    assert "hyp.txt" in caplog.text


@given(st.lists(st.sampled_from(["a", "1999", "<unk>", "&", "é", "<i>", "NOTE"]), max_size=5))
def test_written_subtitles_are_read_back(words):
    for write in srt_text, vtt_text:
        text = write(Span(n, n + 1, word) for n, word in enumerate(words))
        assert parse_subtitles(text.split("\n"), "x") == words


PARTS = [CUE, "WEBVTT", '"text":', '"audio_filepath":', '"a"', "ref=", "hyp=", "u1:", "0.5"]


@given(
    st.lists(st.sampled_from([*PARTS, *"{}[]()/,'1a\\\n\n   "]), max_size=14).map("".join),
    st.sampled_from([None, *FORMATS]),
)
def test_any_text_is_scored_or_refused(score, text, form):
    with suppress(InputError):
        assert score(text, text, ref_format=form, hyp_format=form)[0] >= 0
