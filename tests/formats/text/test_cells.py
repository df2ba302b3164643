import csv

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import lattune
from lattune.formats.text.cells import escaped, unescaped
from lattune.formats.text.labels import Labels, read_labels, write_labels
from lattune.formats.text.metadata import read_metadata

WORDS = ("=1+1", '"half', "-ing", "@a", "'em", "'=a", "-5")
SHOWN = ["'=1+1", '"half', "'-ing", "'@a", "'em", "''=a", "-5"]


def column(text, number):
    return [row[number] for row in csv.reader(text.splitlines()[1:], delimiter="\t")]


@given(st.text("=+-@'\"a1.", min_size=1))
def test_escaping_is_undone(word):
    assert unescaped(escaped(word)) == word
    assert column(f"\n{escaped(word)}\tx", 1) == ["x"]


def test_scores_by_word(tmp_path, cli):
    (text := tmp_path / "text").write_text(" ".join(WORDS))
    lattune.build(text, out=tmp_path / "lm.arpa")
    assert column(cli("ppl", tmp_path / "lm.arpa", text, "--by-word").out, 1) == [*SHOWN, "</s>"]


def test_labels(tmp_path):
    zeros = np.zeros(len(WORDS), np.int32)
    write_labels(
        path := tmp_path / "x", Labels(WORDS, zeros, np.arange(len(WORDS)), zeros + 1, zeros - 1)
    )
    assert column(path.read_text(), 1) == SHOWN
    labels = read_labels(path)
    assert tuple(labels.spellings[word] for word in labels.word) == WORDS


def test_labels_with_the_first_header_are_read_as_they_stand(tmp_path):
    words = ["'=a", '"a"', '"half', "=1"]
    rows = "".join(f"d\t{word}\t1\t-1\n" for word in words)
    (tmp_path / "x").write_text(f"document\tword\tstate\ttopic\n{rows}")
    labels = read_labels(tmp_path / "x")
    assert [labels.spellings[word] for word in labels.word] == words


def test_metadata(tmp_path):
    (tmp_path / "@a.md").write_text("# =1+1\n\nSome words.\n")
    (tmp_path / "b.md").write_text('# "half\n\nMore words.\n')
    lattune.normalize([tmp_path / "@a.md", tmp_path / "b.md"], tmp_path / "out.txt")
    table = tmp_path / "out.meta.tsv"
    assert column(table.read_text(), 0) == ["'@a", "b"]
    assert read_metadata(table, ["b", "@a"])["title"] == ['"half', "'=1+1"]
    table.write_text('doc\ttitle\tcourse\n@a\t"half\tx\nb\t=1\ty\n')
    read = read_metadata(table, ["b", "@a"])
    assert (read["title"], read["course"]) == (["=1", '"half'], ["y", "x"])
