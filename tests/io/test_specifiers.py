import os
from pathlib import Path

import pytest

from lattune import InputError, read_lattices
from lattune.formats.speech.audio import Sounds, read_wav_scp
from lattune.io.specifiers import Destination

NAME = ";touch RAN |"


@pytest.fixture(autouse=True)
def link(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("lats").mkdir()
    os.symlink("gone", f"lats/{NAME}")
    yield
    assert not Path("RAN").exists()


@pytest.mark.parametrize(
    "given", [f"lats/{NAME}", f"ark:lats/{NAME}", f"scp:lats/{NAME}", "lats/*"]
)
def test_a_dangling_link_is_no_command(cli, given):
    assert "gone" in cli("decode", given, status=2).err


def test_nor_is_it_in_an_scp_file():
    Path("lats/x.scp").write_text(f"u {NAME}\n")
    with pytest.raises(InputError, match="line 1"):
        list(read_lattices("lats/x.scp", allow_pipes=True))
    recording = read_wav_scp("lats/x.scp")["u"]
    with pytest.raises(InputError, match="link"), Sounds(allow_pipes=True).open(recording):
        pass


def test_nor_as_an_output():
    assert Destination.parse("|touch RAN").is_command
    os.symlink("gone", "|touch RAN")
    for given in "|touch RAN", "ark:|touch RAN":
        assert Destination.parse(given) == Destination("|touch RAN")


def test_a_dangling_link_among_slf_files_is_reported():
    Path("lats/a.slf").write_text("N=1 L=0\nI=0\n")
    os.symlink("gone", "lats/b.slf")
    with pytest.raises(InputError, match="b.slf"):
        list(read_lattices("lats"))
