import inspect
from dataclasses import fields

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lattune import compare, wer
from lattune.cli.flags import error_flags
from lattune.scoring.conventions import Conventions


@pytest.mark.parametrize(
    ("written", "options", "units"),
    [
        ("!SIL a uh", {"ignore_words": "!SIL,uh"}, "a"),
        ("Um, a", {"ignore_words": ["um"], "spoken_form": True}, "a"),
        ("!SIL a", {"ignore_words": ["!SIL"], "drop_punctuation": True}, "a"),
        ("“It’s 3.5,” — x-ray…no. <unk>,", {"drop_punctuation": True}, "It's 3.5 x-ray no <unk>"),
        ("今天，好。", {"drop_punctuation": True, "unit": "char"}, "今 天 好"),
        ("は\u3000晴\xa0ab", {"unit": "mixed"}, "は 晴 ab"),
        ("a [door slams] b [c", {"drop_tags": True}, "a b [c"),
        (
            "Dr. No’s $5, in 1999.",
            {"spoken_form": True},
            "doctor no's five dollars in nineteen ninety nine",
        ),
        ("MR X <UNK> ONE HUNDRED AND TWO", {"spoken_form": True}, "mister x <unk> one hundred two"),
    ],
)
def test_units(written, options, units):
    assert Conventions(**options).apply({"u": written})["u"] == units.split()


@given(st.text("aB1.,'’-/ é“", max_size=12))
def test_punctuation_is_dropped_in_one_pass(text):
    drop = Conventions(drop_punctuation=True).apply
    assert drop(drop({"u": text})) == drop({"u": text})


def test_notation_survives_the_spoken_form():
    options = {"spoken_form": True, "optional_words": True, "fragments": True}
    assert wer({"u": "(uh) th- 21st"}, {"u": "the twenty-first"}, **options).errors == 0


@pytest.mark.parametrize(
    ("said", "heard", "flag"),
    [
        ("it’s here", "it's here", "--drop-punctuation"),
        ("well, yes.", "well yes", "--drop-punctuation"),
        ("well , yes", "well yes", "--drop-punctuation"),
        ("Yes", "yes", "--ignore-case"),
        ("take 5", "take five", "--spoken-form"),
        ("a b", "!SIL a b", "--ignore-words !SIL"),
        ("今日は\u3000晴れ", "今日は 晴れ", "--unit char"),
        ("今天天气很好", "今天 天气 很 好", "--unit char"),
    ],
)
def test_a_warning_names_the_flag_that_mends_it(cli, tmp_path, said, heard, flag):
    files = tmp_path / "ref", tmp_path / "hyp"
    for file, words in zip(files, (said, heard), strict=True):
        file.write_text(f"u1 {words}\n", "utf-8")
    assert flag in cli("wer", *files).err.replace("'", "")
    mended = cli("wer", *files, *flag.split(), "--json")
    assert (mended.json["errors"], mended.err) == (0, "")


def test_only_unsegmented_text_gets_the_hint_of_characters(caplog):
    wer({"u": "今天 天气 很 好"}, {"u": "今天 天汽 很 好"})
    assert not caplog.text
    wer({"u": "今天天气很好"}, {"u": "今天天汽很好"})
    assert "--unit char" in caplog.text


def test_present_compares_what_all_systems_have(caplog):
    ref = {"u1": "a c", "u2": "b", "u3": "d"}
    counts = wer(ref, {"u1": "a c"}, present=True)
    assert (counts.errors, counts.words, counts.missing) == (0, 2, ("u2", "u3"))
    assert "left out" in caplog.text
    result = compare(ref, {"u1": "a", "u2": "x"}, {"u1": "a c", "u3": "x"}, present=True)
    assert (result.a.errors, result.b.errors, result.a.words, result.b.words) == (1, 0, 2, 2)


def test_the_flags_are_the_conventions():
    assert {*inspect.signature(error_flags).parameters} == {f.name for f in fields(Conventions)}
