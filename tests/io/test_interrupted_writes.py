"""A full disk or Ctrl-C leaves the earlier output whole, and no partial file."""

import builtins
import errno
import io
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from itertools import count, product
from pathlib import Path

import pytest
from snapshots import contents

from lattune import read_lattices, write_lattices
from lattune.demo import demo_folder
from lattune.io.atomic import together
from lattune.io.files import write_text

DEMO = demo_folder()
BOOK, TALKS, LM = DEMO / "textbook.txt", DEMO / "talks.txt", DEMO / "first-pass.arpa.gz"
WORDS = "--words", DEMO / "words.txt"
LATTICES = DEMO / "lattices/lat.lecture1.gz", *WORDS
RESCORE = "rescore", *LATTICES, "--old-lm", LM, "--lm", LM
ADAPT = *LATTICES, "--old-lm", LM, "--source", BOOK, "--write-lms", "--write-lattices", "--out", "."
FEW = "few.ark", *WORDS
COMMANDS = [
    *(("build", BOOK, "-o", name) for name in ("lm.arpa", "lm.gz", "lm.xz", "lm.ltm")),
    ("build", BOOK, TALKS, "-o", "lm", "--save-params", "parameters.json"),
    ("count", BOOK, "-o", "counts"),
    ("convert", LM, "-o", "lm.ltm"),
    ("prune", LM, "--size", 5000, "-o", "lm"),
    ("compile", LM, *WORDS, "-o", "G.fst"),
    ("decode", *LATTICES, "--hyp", "hyp"),
    (*RESCORE, "--hyp", "hyp", "--out-lattices", "ark,scp:lat.ark,lat.scp"),
    ("sweep", *LATTICES, "--ref", DEMO / "text", "--lmwt", 10, "--out", "scoring"),
    ("lattice", "copy", *LATTICES, "-o", "ark,scp:copy.ark,copy.scp"),
    ("lattice", "copy", *FEW, "-o", "slf:slf"),
    ("lattice", "nbest", *LATTICES, "-n", 2, "-o", "table", "--linear", "linear.ark"),
    ("lattice", "confusions", *LATTICES, "-o", "bins", "--confidences", "confidences.ark"),
    ("lattice", "ctm", *LATTICES, "--frame-shift", 0.01, "-o", "ctm"),
    ("lattice", "draw", *FEW, "-o", "lattice.svg"),
    ("select", TALKS, "--in-domain", BOOK, "--keep", 0.5, "-o", "kept"),
    ("normalize", DEMO / "raw/textbook.md", "-o", "book.txt"),
    ("topics", "label", BOOK, "--topics", 3, "--iterations", 10, "-o", "labels"),
    ("adapt", "unsupervised", "--iterations", 0, *ADAPT),
    ("adapt", "discriminative", "--ref", DEMO / "text", *FEW, *ADAPT[len(LATTICES) :]),
]


@contextmanager
def failing(monkeypatch, folder, number, fault):
    """The `number`th file that is opened for writing takes ten bytes, whenever it is flushed."""
    real_open, opened = open, count()

    class Failing(io.FileIO):
        def write(self, data):
            super().write(bytes(data)[:10])
            raise fault

    def failing_open(file, mode="r", *rest, **named):
        if set(mode) & set("wxa") and str(file).startswith(str(folder)) and next(opened) == number:
            return io.BufferedWriter(Failing(file, mode))
        return real_open(file, mode, *rest, **named)

    with monkeypatch.context() as patched:
        patched.setattr(builtins, "open", failing_open)
        yield


@pytest.mark.parametrize(
    "command", COMMANDS, ids=lambda c: f"{c[0]} {c[1 - 2 * (c[0] != 'adapt')]}"
)
def test_each_write_that_stops_half_way(cli, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    with write_lattices("few.ark") as few:
        few.write(next(read_lattices(LATTICES[0])).take(range(3)))
    cli(*command)
    outputs = contents(tmp_path).keys() - {Path("few.ark")}
    faults = (OSError(errno.ENOSPC, "No space left on device"), 2), (KeyboardInterrupt(), 130)
    for number, (fault, status) in product(range(len(outputs)), faults):
        for file in outputs:
            file.write_bytes(b"earlier")
        with failing(monkeypatch, tmp_path, number, fault):
            stopped = cli(*command, status=status)
        assert status != 2 or "cannot be written: No space left" in stopped.err
        after = contents(tmp_path)
        assert after.keys() == {*outputs, Path("few.ark")}
        replaced = {file for file in outputs if after[file] != b"earlier"}
        lecture = {file for file in outputs if file.parent.parent.name == "lectures"}
        assert replaced in (set(), lecture)  # a finished lecture stays, for resuming


def test_ctrl_c_between_two_renames_still_leaves_a_whole_group(tmp_path, monkeypatch):
    def interrupted(self, target):
        monkeypatch.undo()
        self.replace(target)
        raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt), together():
        write_text(tmp_path / "a", "new")
        write_text(tmp_path / "b", "new")
    assert contents(tmp_path) == {Path("a"): b"new", Path("b"): b"new"}


def test_what_a_killed_run_left_of_a_lecture_is_cleared(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = "adapt", "unsupervised", "--iterations", "0", *ADAPT
    dying = "import os, pathlib, lattune.cli.app; pathlib.Path.replace = lambda *_: os._exit(9)"
    program = sys.executable, "-c", f"{dying}; lattune.cli.app.main()"
    assert subprocess.run([*program, *command]).returncode == 9
    assert {file.suffix for file in contents(tmp_path)} == {".partial"}
    cli(*command)
    assert ".partial" not in {file.suffix for file in contents(tmp_path)}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_real_signal_while_lattices_are_being_written(tmp_path, number):
    (out := tmp_path / "out").mkdir()
    (out / "lat.gz").write_bytes(b"earlier")
    os.mkfifo(never := tmp_path / "never")
    flags = *RESCORE[:2], never, *RESCORE[2:], "--out-lattices", out / "lat.gz"
    with subprocess.Popen(
        [sys.executable, "-m", "lattune", *flags],
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as child:
        try:
            with open(never, "wb"):  # returns once the first archive has been read
                time.sleep(0.2)
                assert len(contents(out)) == 2
                child.send_signal(number)
                assert child.wait(60) == 128 + number
        finally:
            child.kill()
    assert contents(out) == {Path("lat.gz"): b"earlier"}


def test_the_next_run_clears_what_a_killed_one_left(tmp_path, cli):
    hanging = (
        "import sys; from lattune import write_lattices\n"
        "from lattune.io.files import write_binary\n"
        "with write_binary('lm.arpa'), write_lattices('slf:.', words=sys.argv[1]):\n"
        "    print(flush=True); input()"
    )
    build = "build", DEMO / "talks.txt", "-o", tmp_path / "lm.arpa"
    command, pipe = [sys.executable, "-c", hanging, DEMO / "words.txt"], subprocess.PIPE
    (tmp_path / ".mine.partial").touch()
    with subprocess.Popen(command, cwd=tmp_path, stdin=pipe, stdout=pipe) as writer:
        writer.stdout.readline()
        cli(*build)
        assert len(list(tmp_path.glob(".*.partial"))) == 3  # a live writer's stay
        writer.kill()
    cli(*build)
    assert sorted(file.name for file in tmp_path.iterdir()) == [".mine.partial", "lm.arpa"]
