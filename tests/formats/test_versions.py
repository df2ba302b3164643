"""Each stored format of our own refuses a later version, and says what to do."""

import shutil
import struct
from pathlib import Path

import numpy as np
import pytest
from places import FIXTURES
from snapshots import contents

import lattune
from lattune.formats.lm import checkpoint

LATER = {
    "model-v1.ltm": (b"\x1a\n\1\0\0\0", b"\x1a\n" + struct.pack("<I", 2)),
    "model-v1.toml": (b"format_version = 1", b"format_version = 2"),
    "nbest-v1.txt": (b"lattune-nbest 1", b"lattune-nbest 2"),
    "labels-v1.tsv": (b"\ttopic\n", b"\ttopic\tweight\n"),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FIXTURES, tmp_path / "here"))
    shutil.copy(FIXTURES / "topics/labels-v1.tsv", ".")
    Path("lat.u").write_text("u1\n0 1 1 0,0,\n1 2 2 0,0,\n2\n\n")
    Path("words.txt").write_text("<eps> 0\na 1\nb 2\n")


def make_later(name):
    old, new = LATER.get(name, (b'"format_version": 1', b'"format_version": 2'))
    content = Path(name).read_bytes()
    assert old in content
    Path(name).write_bytes(content.replace(old, new, 1))


@pytest.mark.parametrize(
    ("name", "use"),
    [
        ("model-v1.ltm", lattune.LanguageModel.load),
        ("model-v1.toml", lambda path: lattune.build([["a"]], model=path)),
        ("parameters-v1.json", lambda path: lattune.build([["a"]], params=path)),
        ("nbest-v1.txt", lambda path: lattune.decode(path, "words.txt")),
        ("lists-v1.jsonl", lattune.decode),
        ("labels-v1.tsv", lattune.show_topics),
        ("run-v1/results.json", lambda _: lattune.export_transcript("run-v1", "out")),
    ],
)
def test_a_later_file_is_refused(name, use):
    make_later(name)
    with pytest.raises(lattune.InputError, match=f"{Path(name).name}.*upgrade lattune"):
        use(name)


@pytest.mark.parametrize("adapt", [lattune.adapt_unsupervised, lattune.adapt_active])
@pytest.mark.parametrize("record", ["results", "request", "offered", "lectures/u/outcome"])
def test_a_later_run_folder_is_left_as_it_is(record, adapt):
    make_later(f"run-v1/{record}.json")
    before = contents("run-v1")
    with pytest.raises(lattune.InputError, match=r"version 2.*upgrade lattune"):
        adapt("lat.u", "words.txt", lattune.build([["a b"]]), [["a b"]], out="run-v1")
    assert contents("run-v1") == before


def test_a_later_checkpoint_is_refused(monkeypatch):
    arrays = {"a": np.zeros(1)}
    with monkeypatch.context() as later:
        later.setattr(checkpoint, "VERSION", 2)
        checkpoint.write_checkpoint(Path("c"), {}, arrays)
    with pytest.raises(lattune.InputError, match="upgrade lattune"):
        checkpoint.read_checkpoint(Path("c"), {}, arrays)


def test_a_missing_version_is_not_called_a_later_one():
    Path("p.json").write_text('{"format": "lattune-parameters", "parameters": {}}')
    with pytest.raises(lattune.InputError, match="format_version must be a whole number"):
        lattune.build([["a"]], params="p.json")
