import subprocess

import plain_models
import pytest
from hypothesis import given
from hypothesis import strategies as st
from places import ROOT

from lattune import InputError
from lattune.api.lm.count import count
from lattune.formats.lm.any_format import read_source
from lattune.formats.lm.counts import read_ngram_values
from lattune.ngram.corpus import Corpus

TEXT = ROOT / "data/demo/textbook.txt"


def table(path):
    counts = read_source(path, 1)
    return {tuple(counts.index.spell(e).split()): c for e, c in enumerate(counts.count) if c}


def saved(folder, text):
    (folder / "file").write_text(text)
    return folder / "file"


@given(st.lists(plain_models.texts("ab#1é"), min_size=1, max_size=3), st.integers(1, 4))
def test_pooled_counts_survive_the_file(tmp_path, texts, order):
    count(texts, tmp_path / "out.gz", order=order)
    pooled = [sentence for text in texts for sentence in text]
    assert table(tmp_path / "out.gz") == plain_models.count(pooled, order)


def test_counts_are_mitlms(tmp_path, program):
    command = [program("estimate-ngram"), "-text", TEXT, "-write-counts", tmp_path / "theirs"]
    subprocess.run(command, check=True, capture_output=True)
    count(TEXT, tmp_path / "ours")
    assert table(tmp_path / "theirs") == table(tmp_path / "ours")
    theirs, ours = (set((tmp_path / n).read_text().splitlines()) for n in ("theirs", "ours"))
    assert theirs < ours
    assert [line.split()[0] for line in ours - theirs] == ["</s>"]


def test_values_are_as_listed(tmp_path):
    path = saved(tmp_path, "# note 1\n\t9\n<s>\t2\n\nb a c\t-1.5e1\nb a c\t.25\n")
    vocabulary, rows, values = read_ngram_values(path)
    assert vocabulary.words == ("<s>", "</s>", "a", "b", "c")
    assert [r.tolist() for r in rows] == [[[1]], [], [[3, 2, 4], [3, 2, 4]]]
    assert [v.tolist() for v in values] == [[2], [], [-15, 0.25]]


def test_repeats_add_up_and_lower_orders_are_summed(tmp_path, caplog):
    path = saved(tmp_path, "<s> a b\t1\na b </s>\t2\n<s> a b\t1.0\n</s> <s> a\t1\n")
    assert table(path) == plain_models.count(["ab", "ab"], 3)
    assert "1 n-grams cross" in caplog.text
    assert "lacks 6 shorter" in caplog.text


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("b\t1.5", "`b` has the count 1.5"),
        ("b\t-1", "whole"),
        ("b\tnan", "line 4"),
        ("b", "line 4"),
    ],
)
def test_bad_counts_are_refused(tmp_path, line, message):
    with pytest.raises(InputError, match=message):
        read_source(saved(tmp_path, f"<s>\t1\na\t1\n<s> a\t1\n{line}\n"), 1)


@pytest.mark.parametrize(
    "text",
    [
        "a fine film\t1\nnot my kind of thing\t0\ndull\t0\n",
        "see page 1\nsee page 1 2\nsee 3\n",
        "one\ttwo\nthree\tfour\n",
        "1\t2\t3\n4\t5\t6\n",
        "1\n2\n",
        "<s> room 101 </s>\n",
    ],
)
def test_text_is_not_taken_for_counts(tmp_path, text):
    assert isinstance(read_source(saved(tmp_path, text), 1), Corpus)


@pytest.mark.parametrize("order", [1, 3, 4])
def test_the_model_of_the_counts_is_that_of_the_text(tmp_path, cli, order):
    cli("count", TEXT, "-o", tmp_path / "counts", "--order", order)
    cli("build", TEXT, "-o", tmp_path / "a", "--order", order)
    cli("build", tmp_path / "counts", "-o", tmp_path / "b")
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
