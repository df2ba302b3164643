"""The n-best lists of end-to-end recognisers."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from places import FIXTURES

from lattune import read_lattices
from lattune.errors import InputError
from lattune.formats.detect import holds_lists
from lattune.formats.lattices.recogniser_lists import (
    checked_lists,
    read_list_folder,
    read_lists,
)
from lattune.io.files import read_blocks
from lattune.io.specifiers import is_list_folder

JSONL = (FIXTURES / "lists-v1.jsonl").read_text("utf-8")
BEAMS = "a café\t-1.5\n\t-2.5\nb\t-0.5\nb c\t-7e0\n"
RANKED = json.dumps(
    {"u": {"ref": "x", **{f"hyp_{n}": {"score": -n, "text": f"w{n}"} for n in range(1, 12)}}},
    indent=2,
    sort_keys=True,
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(content, name="lists"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_lists(read_blocks(name, 50), name)


def manifest(name, *files):
    Path(name).write_text("".join(json.dumps({"audio_filepath": file}) + "\n" for file in files))


def beams(*scores):
    return "".join(f"w{i}\t{score}\n" for i, score in enumerate(scores))


def rank(folder, text, score):
    Path(folder).mkdir(parents=True, exist_ok=True)
    Path(folder, "text").write_text(text)
    Path(folder, "score").write_text(score)


def test_version_1_keeps_the_recognisers_order():
    assert read(JSONL) == {
        "talk-1": [
            (" The café opens at 9.", -2.5),
            (" The cafe opens at nine.", -3.25),
            (" The café.", -2.0),
        ],
        "talk-2": [("", -0.5), (" Hm.", -4.0)],
        "3": [],
    }


def test_ranks_are_ordered_as_numbers():
    assert read(RANKED) == {"u": [(f"w{n}", -n) for n in range(1, 12)]}


@pytest.mark.parametrize("text", [JSONL, BEAMS, RANKED], ids=["jsonl", "nemo", "ranked"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\n \n"])
def test_the_way_of_saving_changes_nothing(text, encoding, end):
    saved = (end + text.replace("\n", end)).encode(encoding)
    assert holds_lists(saved)
    assert read(saved) == read(gzip.compress(saved)) == read(text)


def test_heads_that_are_cut_or_unusual():
    assert holds_lists((BEAMS * 2000).encode()[:-4])
    assert holds_lists(JSONL.encode()[:70])
    assert holds_lists(json.dumps({"id": 1, "notes": "x" * 50_000, "hypotheses": []}).encode())
    assert holds_lists(b"word " * 12 + b"\t31.5\n")  # a word bonus can outweigh the rest
    assert holds_lists(b"{noise} a\t-1.5\n")


@pytest.mark.parametrize(
    "head",
    [
        b"",
        b"u1\n0\t1\t5\t1.5,-2.5,3_4\n1\t-1.5\n\n",
        b"u1 \0B\xd6\xfd\xb2\x7e\x06\0\0\0vector",
        b"VERSION=1.0\nN=2\tL=1\nJ=0\tS=0\tE=1\ta=-1.5\n",
        (FIXTURES / "nbest-v1.txt").read_bytes(),
        (FIXTURES / "run-v1/lectures/u/outcome.json").read_bytes(),
        b"it fell to -1.5\nand rose again\n",
        b"<eps>\t0\na\t1\n",
        b"a\t3\na b\t0.5\nb c\t1e-05\n",
        b"A preamble\n\\data\\\nngram 1=9\n\\1-grams:\n" + b"-1.5 a\t-0.5\n" * 9,
        b"u1\tlat.ark:12\nu2\tlat.ark:99\n",
        b"u1\thello there\nu2\t-5\n",
        b'{"audio_filepath": "a.wav", "text": "\\"hypotheses\\": ["}\n',
        b"\\data\\\nngram 1=2\n\n\\1-grams:\n-1.5\ta\t-0.5\n-1.5\t7\n\n\\end\\\n",
    ],
)
def test_other_files_are_not_lists(head):
    assert not holds_lists(head)


def entry(content):
    return '{"id": "u", "hypotheses": [' + content + "]}"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (entry("") + "\n\n" + entry(""), "line 3: repeats the id u"),
        ('{"id": 1, "hypotheses": []}\n{"id": "1", "hypotheses": []}', "repeats the id 1"),
        ('{"id": "u", "id": "v", "hypotheses": []}', "line 1: .*repeats the key 'id'"),
        *[
            (f'{{"id": {key}, "hypotheses": []}}', "line 1: the id is")
            for key in ('""', '"a b"', "true", "null", "1.5", '"\\ud800"')
        ],
        ('{"hypotheses": []}', 'has no "id"'),
        ('{"id": "u", "hypotheses": "a"}', "give a list"),
        ('{"format_version": 2}', "upgrade lattune"),
        (f"[{entry('')}]", "on each line"),
        (entry('"ab"'), "hypothesis 1: is 'ab'"),
        (entry('{"text": "a"}'), 'utterance u, hypothesis 1: has no "score"'),
        *[
            (entry(f'{{"text": "a", "score": {score}}}'), "the score is")
            for score in ("NaN", "-Infinity", "true", "null", '"-1"', "-1e39", "9" * 400)
        ],
        (entry('{"text": 5, "score": 0}'), "the text is"),
        (entry('{"text": "\\udc00", "score": 0}'), "lone surrogate"),
        pytest.param(entry("[" * 200_000), "nested too deeply", id="deep"),
        pytest.param(entry("9" * 5000), "too many digits", id="digits"),
        (JSONL[:-9], "line 3: .*cut off"),
        (RANKED[:-9], "cut off"),
        (RANKED.replace("hyp_2", "hyp_20"), "utterance u: lacks hyp_2;"),
        (RANKED.replace("hyp_2", "hyp_1"), "repeats the key 'hyp_1'"),
        (RANKED[:-1] + ', "v": []}', "utterance v: is of type list"),
        (BEAMS + "cut o", "line 5: .*one tab"),
        (BEAMS + "a\tnan", "line 5: the score is 'nan'"),
        (BEAMS + "a\t-1,5", "line 5: the score is"),
        ("\n", "is empty"),
    ],
)
def test_bad_lists_are_refused(text, message):
    with pytest.raises(InputError, match=f"^lists.*{message}"):
        read(text)


@pytest.mark.parametrize(
    "name",
    [
        "preds_out_width2_alpha1.0_beta0.5.tsv",
        "preds_out_size2_alpha1.0_beta0.5.tsv",
        "preds_out_maes_bw2_ma2_mg2.3.tsv",
        "beams_width2.tsv.gz",
    ],
)
def test_the_width_in_nemos_file_names(name, caplog):
    lists = read(beams(-1, -2, -3, -4), name)
    assert lists == {"1": [("w0", -1), ("w1", -2)], "2": [("w2", -3), ("w3", -4)]}
    assert "numbered 1 to 2" in caplog.text
    assert read(beams(-2, -1), name) == {"1": [("w0", -2), ("w1", -1)]}
    assert "rise within list 1" in caplog.text
    with pytest.raises(InputError, match="3 lines, which do not make lists of 2"):
        read(beams(-1, -2, -3), name)


def test_the_width_from_the_scores():
    assert len(read(beams(-1, -2, -3, -1, -2, -3, -4, -5, -6))) == 3
    assert len(read(beams(-1, -2, -3, -4) * 11)) == 11
    for unclear in beams(-1, -2, -3), beams(-1, -2, -3, -1, -2), beams(-1, -2, -3, -4) * 2:
        with pytest.raises(InputError, match="Rename it"):
            read(unclear)
    manifest("manifest.json", "a.wav", "b.wav")
    assert list(read(beams(-1, -2, -3, -4) * 2)) == ["a", "b"]


def test_ids_come_from_a_manifest_that_fits(caplog):
    manifest("manifest.jsonl", "x/a.wav", "C:\\x\\b.1.flac")
    assert list(read(BEAMS, "dev.tsv.gz")) == ["a", "b.1"]
    manifest("dev.json", "c.wav", "d.wav")
    assert list(read(BEAMS, "dev.tsv.gz")) == ["c", "d"]
    assert not caplog.text
    manifest("dev.json", "x/c.wav", "y/c.wav")
    manifest("manifest.jsonl", "a.wav")
    assert list(read(BEAMS, "dev.tsv")) == ["1", "2"]
    assert "repeats the id c" in caplog.text
    assert "manifest.jsonl: has 1 lines" in caplog.text


def test_impossible_beams_are_left_out_with_a_note(caplog):
    assert read(beams(-1, "-inf", -1, -2))["1"] == [("w0", -1)]
    assert "score -inf, in 1" in caplog.text


@pytest.mark.parametrize("job", ["d", "d/output.1", "d/logdir/output.1"])
def test_espnet(job):
    rank(f"{job}/1best_recog", "u A B\nv  \n", "v 0.0\nu tensor(-1., device='cuda:0')\n")
    for n in range(2, 12):
        rank(f"{job}/{n}best_recog", f"u W{n}\n", f"u tensor(-{n}.5)\n")
    score = Path(job, "2best_recog/score")
    score.with_suffix(".gz").write_bytes(gzip.compress(score.read_text().encode("utf-16")))
    score.unlink()
    assert is_list_folder("d")
    assert read_list_folder("d") == {
        "u": [("A B", -1), *((f"W{n}", -n - 0.5) for n in range(2, 12))],
        "v": [("", 0)],
    }


def test_espnet_jobs_are_joined(caplog):
    rank("d/1best_recog", "u a\nv b\n", "u -1\nv -1\n")
    rank("d/output.10/1best_recog", "v b\n", "v -1\n")
    rank("d/output.2/1best_recog", "u a\n", "u -1\n")
    rank("d/output.2/2best_recog", "u c\n", "u -2\n")
    assert list(read_list_folder("d").items()) == [
        ("u", [("a", -1), ("c", -2)]),
        ("v", [("b", -1)]),
    ]
    assert "lacks output.1, output.9" in caplog.text


@pytest.mark.parametrize(
    ("where", "text", "score", "message"),
    [
        ("1/2", "u b\n", "", "only one of text and score has u"),
        ("1/2", "u b\n", "u tensor(-1.", "score, line 1: the score is"),
        ("1/2", "u b\nu c\n", "u -2\n", "text, line 2: repeats the id u"),
        ("1/2", "v b\n", "v -2\n", "v is not in 1best_recog"),
        ("1/3", "u b\n", "u -2\n", "2best_recog.text: is missing"),
        ("2/1", "u b\n", "u -2\n", "output.2.*repeats the id u"),
    ],
)
def test_bad_espnet_folders_are_refused(where, text, score, message):
    rank("d/output.1/1best_recog", "u a\n", "u -1\n")
    rank(f"d/output.{where}best_recog", text, score)
    with pytest.raises(InputError, match=message):
        read_list_folder("d")


def test_other_folders_are_not_lists():
    Path("d/output.1").mkdir(parents=True)
    assert not any(map(is_list_folder, ["d", "absent", __file__]))
    with pytest.raises(InputError, match="has no 1best_recog"):
        read_list_folder("d")


def test_lists_from_python():
    lists = checked_lists({np.int64(1): (("a", np.float32(-1)), {"text": "b", "score": -2})})
    assert lists == {"1": [("a", -1), ("b", -2)]}
    assert type(lists["1"][0].ln_score) is float
    for bad in [], {"u": ["ab"]}, {"u": [(-1, "a")]}, {"u": [("a", np.True_)]}, {1: [], "1": []}:
        with pytest.raises(InputError, match="^the n-best lists"):
            checked_lists(bad)


LETTERS = st.characters(codec="utf-8", exclude_characters="\0\ufeff")
IDS = st.text(LETTERS, min_size=1).filter(lambda key: key.split() == [key])
PAIRS = st.tuples(st.text(LETTERS), st.floats(-1e30, 1e30))


@given(st.dictionaries(IDS, st.lists(PAIRS, min_size=1, max_size=12), min_size=1), st.booleans())
def test_round_trip(lists, escaped):
    records = {key: [{"text": t, "score": s} for t, s in pairs] for key, pairs in lists.items()}
    lines = [{"id": key, "hypotheses": entries} for key, entries in records.items()]
    ranked = {k: {f"hyp_{n}": e for n, e in enumerate(v, 1)} for k, v in records.items()}
    assert checked_lists(lists) == checked_lists(records) == lists
    for values in lines, [ranked]:
        text = "\n".join(json.dumps(value, ensure_ascii=escaped) for value in values)
        assert holds_lists(text.encode())
        assert list(read(text).items()) == list(lists.items())


@pytest.mark.parametrize("text", ["the cafe\u0301 \u095b", "the\xa0café \u095b"])
def test_loose_accents_and_no_break_spaces_make_no_new_words(text):
    (batch,) = read_lattices({"u": [(text, -1.0)]})
    words = ["the", "café", "\u095b"]
    assert batch.written == {"u": {tuple(words): words}}
