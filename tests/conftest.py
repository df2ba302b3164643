import importlib.util
import json
import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings
from peers import skip_outside_ci
from places import ROOT

from lattune.cli.app import run

pytest.register_assert_rewrite("plain_models")


settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real corpora and lattices."""
    folder = Path(os.environ.get("LATTUNE_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        skip_outside_ci(f"no data in {folder}; set LATTUNE_DATA")
    return folder.resolve()


@pytest.fixture(scope="session")
def program():
    """program("fstinfo") is the path of a peer. CI may lack MITLM and Kaldi."""

    def find(name):
        skip = pytest.skip if name in ("estimate-ngram", "lattice-copy") else skip_outside_ci
        return shutil.which(name) or skip(f"{name} is not on PATH")

    return find


@dataclass
class Finished:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capfd):
    """cli("wer", ref, hyp) runs a command in process and checks its exit status."""

    def call(*arguments, status=0):
        capfd.readouterr()
        finished = Finished(run([str(a) for a in arguments]), *capfd.readouterr())
        assert finished.status == status, finished.err
        return finished

    return call


@pytest.fixture(scope="session")
def module():
    """module("kenlm") imports a peer that .ci/run installs."""
    return lambda name: (
        importlib.import_module(name)
        if importlib.util.find_spec(name)
        else skip_outside_ci(f"{name} is not installed")
    )


@pytest.fixture(scope="session")
def sicp_text(data, tmp_path_factory):
    """The two sources, and the dev (1a to 5b) and test (6a to 10b) lectures as one file each."""
    folder = tmp_path_factory.mktemp("sicp")
    for name, numbers in (("dev", range(1, 6)), ("test", range(6, 11))):
        files = (data / f"text/sicp-lectures/lec{n}{half}.txt" for n in numbers for half in "ab")
        (folder / name).write_text("".join(file.read_text() for file in files))
    sources = [data / "text/textbook.txt.gz", data / "text/lectures.txt.gz"]
    return SimpleNamespace(sources=sources, dev=folder / "dev", test=folder / "test")
