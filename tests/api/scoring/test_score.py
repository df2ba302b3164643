import re
import subprocess
import sys

import pytest
from scipy import stats

from lattune import compare, wer
from lattune.errors import InputError
from lattune.scoring.alignment import align_transcripts
from lattune.scoring.significance import mapsswe, segment_differences


@pytest.fixture
def files(tmp_path):
    texts = {"ref": "u1 a b c\nu2 d e\nu3\n", "a": "u1 a x c\nu3 y\nu9 z\n"}
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    return tmp_path / "ref", tmp_path / "a"


def test_unpaired_ids_are_counted_and_reported(cli, files):
    finished = cli("wer", *files, "--json")
    assert finished.json == {
        "wer": 80.0,
        "errors": 4,
        "words": 5,
        "sub": 1,
        "del": 2,
        "ins": 1,
        "utterances": 3,
        "wrong_utterances": 3,
        "missing": ["u2"],
        "extra": ["u9"],
    }
    assert "counted as deleted: 1 (u2)" in finished.err
    assert "not scored: 1 (u9)" in finished.err
    assert cli("wer", *files).out.startswith("%WER 80.00 [ 4 / 5, 1 ins, 2 del, 1 sub ]\n")


def test_paths_lists_and_strings_agree(files):
    hypothesis = {"u9": "z", "u3": ["y"], "u1": " a\tx  c\n"}
    assert wer({"u1": "a b c", "u2": ("d", "e"), "u3": ""}, hypothesis) == wer(*files)
    assert wer({"u": "a\xa0b"}, {"u": ["a\xa0b"]}).errors == 0


def test_groups_add_up_to_the_whole():
    alignment = align_transcripts({"1": "a b", "2": "c", "3": "d e"}, {"1": "a", "3": "x e f"})
    groups = alignment.counts_by({"1": "odd", "2": "even", "3": "odd"})
    assert (groups["odd"].wer, groups["even"].missing) == (75, ("2",))
    assert sum(groups.values()) == alignment.counts()
    assert alignment.substitutions() == [("d", "x")]


@pytest.mark.parametrize(("text", "rate"), [("u\n", 0), ("u a b\n", 200)])
def test_a_reference_of_no_words(cli, tmp_path, text, rate):
    ref, hyp = tmp_path / "ref", tmp_path / "hyp"
    ref.write_text("u\n")
    hyp.write_text(text)
    result = cli("compare", ref, ref, hyp, "--json").json
    assert (result["a"]["wer"], result["b"]["wer"], result["mapsswe"]["p"]) == (0, rate, 1)


def test_no_ids_in_common():
    with pytest.raises(InputError, match=r"\bid\b.*reference.*\bu\b.*\bv\b"):
        wer({"u": "a"}, {"v": "a"})
    with pytest.raises(InputError, match="hypothesis.*no utterances"):
        wer({"u": "a"}, {})


def test_an_unknown_rule(cli, files):
    assert "kaldi or sclite" in cli("wer", *files, "--align", "htk", status=2).err


@pytest.mark.parametrize(
    ("said", "heard", "warning"),
    [
        ("THE CAT", "the cat", "only in case, such as THE and the"),
        ("caf\xe9", "cafe\u0301", "only in Unicode normal form"),
        ("a b", "a\xa0b", "no-break spaces"),
    ],
)
def test_errors_of_spelling_convention_are_named(caplog, said, heard, warning):
    assert wer({"u": said}, {"u": heard}).wer == 100
    assert len(caplog.records) == 1
    assert warning in caplog.text


def test_identical_systems(cli, files):
    ref, a = files
    assert cli("compare", ref, a, a, "--json").json["mapsswe"] == {"z": 0, "p": 1, "segments": 3}
    assert cli("compare", ref, ref, ref, "--json").json["mapsswe"]["p"] == 1
    assert "same number of errors" in cli("compare", ref, a, a).out
    assert re.search(r"\bB\b.*fewer.*\b4\b.*(?<!not )significant", cli("compare", ref, a, ref).out)


def test_segments_and_statistic():
    ref = {"1": "a b c d e f g h", "2": "a b c", "3": "a"}
    a = align_transcripts(ref, {"1": "x b x d e f g h y", "2": "x b c", "3": "a"})
    b = align_transcripts(ref, {"1": "a b c d e x g h", "2": "x b y c", "3": "a"})
    differences = [2, -1, 1, -1]
    assert segment_differences(a, b).tolist() == differences
    z = stats.ttest_1samp(differences, 0).statistic
    assert (mapsswe(a, b).z, mapsswe(a, b).p) == pytest.approx((z, 2 * stats.norm.sf(z)))
    assert mapsswe(b, a).z == -mapsswe(a, b).z
    with pytest.raises(ValueError, match="same reference"):
        mapsswe(a, align_transcripts({"1": "a"}, {"1": "a"}))


def test_equal_differences_get_the_sign_test():
    ref = dict.fromkeys("12345678", "a")
    test = compare(ref, dict.fromkeys(ref, "x"), ref).mapsswe
    assert (test.z, test.p) == (0, pytest.approx(stats.binomtest(8, 8).pvalue))


def test_scoring_loads_no_slow_library(files):
    command = [sys.executable, "-X", "importtime", "-m", "lattune", "wer", *files]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "lattune.scoring.alignment" in imports
    assert "scipy" not in imports
    assert "pynini" not in imports
