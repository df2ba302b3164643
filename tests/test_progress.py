import gzip
import os
import shutil
from contextlib import contextmanager

import pytest
from places import DEMO

from lattune import progress
from lattune.io import files


@pytest.fixture
def bars(monkeypatch):
    """The count and the total that each bar ends with."""
    ended = {}

    @contextmanager
    def counting(label, total):
        steps = []
        yield lambda items=1: steps.append(items)
        ended[label] = sum(steps), total

    for module in progress, files:
        monkeypatch.setattr(module, "counting", counting)
    return ended


@pytest.mark.parametrize(
    ("command", "total"),
    [
        ("decode lattices --words words.txt", 2),
        ("rescore pocketsphinx --lm first-pass.arpa.gz", 14),
        ("adapt unsupervised pocketsphinx --source talks.txt --segments one -o run", 1),
    ],
)
def test_a_lattice_command_knows_its_total(bars, cli, tmp_path, monkeypatch, command, total):
    monkeypatch.chdir(demo := shutil.copytree(DEMO, tmp_path / "demo"))
    (demo / "one").write_text((demo / "segments").read_text().replace(" lecture2 ", " lecture1 "))
    cli(*command.split())
    assert [*bars.values()][-1] == (total, total)


def test_a_long_read_counts_the_packed_megabytes(bars, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_QUIET_BYTES", 1 << 20)
    (tmp_path / "a.gz").write_bytes(gzip.compress(os.urandom(3 << 20) + bytes(4 << 20), 1))
    assert sum(map(len, files.read_blocks(tmp_path / "a.gz"))) == 7 << 20
    assert bars == {"a.gz, MB": (3, 3)}
