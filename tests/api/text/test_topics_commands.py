import gzip
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from places import FIXTURES

from lattune.api.text.label_topics import label_topics
from lattune.errors import InputError
from lattune.formats.text.corpus import read_corpus
from lattune.formats.text.labels import read_labels, write_labels
from lattune.report import topics as page

V1 = FIXTURES / "topics/labels-v1.tsv"
TEXT = (
    "a cat sat\n<DOC 1>\nthe cat ran\nthe dog\n<DOC empty>\n<DOC z>\na bank fell\n<DOC>\nthe bank\n"
)
SMALL = "--topics", 3, "--states", 3


@pytest.fixture
def text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("t.txt").write_text(TEXT)
    Path("t.meta.tsv").write_text("Course\tgap\nx  y\ta\nb\t\nc\ta\nx y\ta\nb\ta\n")
    return "t.txt"


def rows(path):
    labels = read_labels(path)
    spelled = np.array(labels.spellings)
    columns = spelled[labels.document], spelled[labels.word], labels.state, labels.topic
    return list(zip(*(column.tolist() for column in columns), strict=True))


def test_version_1_is_read_and_written(tmp_path):
    assert rows(V1)[1] == ("d1", "queue", 0, 3)
    assert rows(V1)[5:] == [("2", "café", 0, 0), ("2", "<b>&", 0, 3), ("2", "3", 12, -1)]
    write_labels(tmp_path / "l.tsv", read_labels(V1))
    assert (tmp_path / "l.tsv").read_bytes() == V1.read_bytes()


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n\t\t\r\n").encode("utf-8-sig"),
        lambda text: text.strip().encode("utf-16"),
        lambda text: gzip.compress(text.encode()),
    ],
)
def test_ordinary_files_read_the_same(save, tmp_path):
    (tmp_path / "l").write_bytes(save(V1.read_text("utf-8")))
    assert rows(tmp_path / "l") == rows(V1)


@pytest.mark.parametrize(
    "row", ["d w 0", "d w x 1", "d w 0 -1", "d w 2 2", "d w -1 -1", "d w 0 1e9"]
)
def test_a_bad_row_is_named(row, tmp_path):
    (tmp_path / "l").write_text(f"document word state topic\n\nd w 0 0\n{row}\n")
    with pytest.raises(InputError, match="line 4"):
        read_labels(tmp_path / "l")


@given(
    st.lists(st.text("ab1-é<\u00a0 ", min_size=1).filter(str.strip), min_size=1, max_size=6),
    st.integers(1, 3),
)
def test_labels_fit_their_text(tmp_path, lines, order):
    label_topics(lines, tmp_path / "l.tsv", topics=2, states=4, order=order, iterations=1)
    assert read_labels(tmp_path / "l.tsv").fit(read_corpus(lines))


def test_documents_are_named_numbered_or_grouped(text, cli):
    found = cli("topics", "label", text, *SMALL, "--iterations", 50, "-o", "l", "--json").json
    assert [row[0] for row in rows("l")] == ["_1"] * 3 + ["1"] * 5 + ["z"] * 3 + ["5"] * 2
    assert (found["words"], found["documents"]) == (13, 4)
    assert found["topic_words"] == sum(row[2] == 0 for row in rows("l"))
    cli("topics", "label", text, *SMALL, "--iterations", 50, "-o", "l", "--by", "course")
    assert [row[0] for row in rows("l")] == ["x_y"] * 3 + ["b"] * 5 + ["x_y"] * 3 + ["b"] * 2


def test_a_resumed_run_gives_the_same_bytes(text, cli):
    def label(iterations, *flags):
        return cli("topics", "label", text, *SMALL, "--iterations", iterations, "-o", "-", *flags)

    whole = label(120).out
    for iterations in (25, 65, 120, 120):
        resumed = label(iterations, "--checkpoint", "c")
    assert resumed.out == whole != label(120, "--seed", 1).out
    assert "from iteration 120" in resumed.err


def test_a_version_1_checkpoint_is_resumed(text, cli):
    shutil.copy(FIXTURES / "topics/checkpoint-v1.npz", "c")
    flags = "topics", "label", text, *SMALL, "--checkpoint", "c", "-o", "l", "--iterations"
    cli(*flags, 60)
    with np.load("c") as stored:
        label = stored["best_label"][read_corpus(text).tokens > 1]
    assert [topic if state == 0 else state + 2 for *_, state, topic in rows("l")] == label.tolist()
    assert "from iteration 60" in cli(*flags, 70).err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--order 4", "from 1 to 3"),
        ("--states 1", "states is 1"),
        ("--states 500 --order 3", "too many transitions"),
        ("--iterations 0", "at least 1"),
        ("--by speaker", "it has course, gap"),
        ("--by gap", "is empty for 1"),
        ("-o t.txt", "would be lost"),
        ("-o .", "is a folder"),
        ("--checkpoint t.meta.tsv", "would be lost"),
        ("--checkpoint notes", "not a checkpoint"),
        ("--checkpoint c --seed 1", "seed 0, not 1"),
        ("--checkpoint c --by course", "grouping none, not course"),
        ("--checkpoint c --iterations 50", "already at iteration 60"),
    ],
)
def test_bad_requests_are_explained(flags, message, text, cli):
    shutil.copy(FIXTURES / "topics/checkpoint-v1.npz", "c")
    Path("notes").write_text("mine")
    failed = cli("topics", "label", text, *SMALL, "-o", "l", *flags.split(), status=2)
    assert message in failed.err
    assert Path(text).read_text() == TEXT


def test_show_lists_the_commonest_words(cli):
    found = cli("topics", "show", V1, "--json").json
    assert found["topics"] == [
        {"number": 0, "count": 1, "top_words": ["café"]},
        {"number": 3, "count": 3, "top_words": ["queue", "<b>&"]},
    ]
    assert [row["number"] for row in found["states"]] == [0, 1, 2, 12]
    assert "topic 3    37.5%  queue\n" in cli("topics", "show", V1, "--top", 1).out


def test_the_page_is_escaped_and_says_what_it_leaves_out(cli, monkeypatch):
    html = cli("topics", "show", V1, "-o", "-").out
    assert '<i class="t3" title="topic 3">&lt;b&gt;&amp;</i>' in html
    assert not any(part in html for part in ("<b>", "src=", "http", "the first"))
    monkeypatch.setattr(page, "MOST_WORDS", 2)
    monkeypatch.setattr(page, "MOST_DOCUMENTS", 1)
    html = cli("topics", "show", V1, "-o", "-").out
    assert "the first 2 of 4 words" in html
    assert "Documents not shown: 1." in html
