import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lattune.api.scoring.score import analyse_errors, wer
from lattune.errors import InputError

REF = {
    "text": "r a b c d\n",
    "trn": ";; note\na b c d (r)\n",
    "stm": "r 1 bo 2.0 4.0 <o,f0> c d\nr 1 al 0.0 2.0 <o,f0> a b\n",
    "ctm": "r 1 3.0 0.5 d\nr 1 0.0 0.5 a\nr 1 1.0 0.5 b\nr 1 2.0 0.5 c 0.9\n",
}


@pytest.fixture
def saved(tmp_path):
    def save(*texts):
        for n, text in enumerate(texts):
            (tmp_path / str(n)).write_text(text)
        return [tmp_path / str(n) for n in range(len(texts))]

    return save


@pytest.mark.parametrize(("ref", "hyp"), list(itertools.product(REF, REF)))
def test_any_two_formats(saved, ref, hyp):
    counts = wer(*saved(REF[ref], REF[hyp].replace(" c", " x")))
    assert (counts.words, counts.errors, counts.substitutions) == (4, 1, 1)


def test_every_view(saved, cli):
    files = saved(REF["stm"] + "q 1 al 0.0 1.0 e\n", REF["ctm"].replace(" c", " x") + "z 1 0 1 a\n")
    flags = "--by-speaker", "--by-lecture", "--confusions", 1, "--alignments"
    result = cli("wer", *files, *flags, "--json").json
    assert (result["missing"], result["extra"]) == (["q-1-al-0.0-1.0"], ["z-1"])
    assert {k: c["words"] for k, c in result["by_speaker"].items()} == {"al": 3, "bo": 2}
    assert {k: c["wer"] for k, c in result["by_lecture"].items()} == {"q": 100, "r": 25}
    assert result["confusions"] == [{"kind": "D", "reference": "e", "hypothesis": "", "count": 1}]
    assert result["alignments"]["r-1-bo-2.0-4.0"] == [["S", "c", "x"], ["C", "d", "d"]]
    assert "REF c d\nHYP x d\n    S\n" in cli("wer", *files, *flags).out


def test_segments_cut_a_ctm_of_recordings(saved):
    ref, hyp, segments, utt2spk = saved(
        "u a b\nv c d\n", REF["ctm"], "v r 2 -1\nu r 0 2\n", "u al\nv bo\n"
    )
    result = analyse_errors(ref, hyp, segments=segments, utt2spk=utt2spk)
    assert (result.counts.errors, *result.by_lecture, *result.by_speaker) == (0, "r", "al", "bo")
    with pytest.raises(InputError, match="lacks v"):
        wer(ref, ref, utt2spk={"u": "al"})


@pytest.mark.parametrize(
    ("text", "words"),
    [("<unk> a", 2), ("<O> a", 1), ("<o,f0> <unk> a", 2), ("<x> a\nr 1 s 3.0 4.0 b", 3)],
)
def test_stm_text_that_starts_with_a_bracket(saved, text, words):
    assert wer(*saved(f"r 1 s 0.0 2.0 {text}\n", REF["ctm"])).words == words


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a (r)\nb (r)\n", "line 2: the id r is already on line 1"),
        ("a { b (r)\n", "never closed"),
        (REF["ctm"] + "r 1 4,5 0.1 e\n", "line 5: expected ctm"),
        ("u1 yes (laughs)\n", "could be trn or text; say which with --ref-format"),
        ("r 1 7 0.5 1.5\n", "could be stm or ctm"),
    ],
)
def test_refusals(saved, text, message):
    with pytest.raises(InputError, match=message):
        wer(*saved(text, REF["text"]))


def test_conventions(saved):
    assert wer(*saved("u1 yes (laughs)\n"), {"u1": "yes"}, ref_format="text").deletions == 1
    ref, hyp = {"U": "<unk> École [noise]"}, {"u": "école ++um++"}
    assert wer(ref, hyp, drop_tags=True, ignore_case=True).errors == 0
    assert wer({"u": "ab cd"}, {"u": "abc"}, unit="char").wer == 25


@given(
    st.lists(st.lists(st.text("abc", max_size=2), min_size=1, max_size=3), max_size=4),
    st.text("abc", max_size=6),
)
def test_alternatives_give_the_fewest_errors_of_any_reading(saved, choices, heard):
    text = " ".join("{ " + " / ".join(" ".join(b) or "@" for b in c) + " }" for c in choices)
    hyp = {"u": list(heard)}
    fewest = min(wer({"u": list("".join(r))}, hyp).errors for r in itertools.product(*choices))
    assert wer(*saved(f"{text} (u)\n"), hyp).errors == fewest
