import json
import shutil
import struct
import subprocess
import wave

import numpy as np
import pytest

from lattune import InputError
from lattune.formats.lattices.recognised_folder import RecognisedFolder
from lattune.formats.speech.audio import Recording, Sounds
from lattune.formats.speech.emissions import read_matrices
from lattune.formats.speech.tokens import tokens_of


def matrix(path):
    (one,) = read_matrices(path, allow_pipes=False)
    return one.values


@pytest.mark.parametrize("method", [2, 3, 5], ids=["CM", "CM2", "CM3"])
def test_compressed_matrices_equal_kaldis(tmp_path, method):
    rows = "\n".join(
        " ".join(map(str, row)) for row in np.random.default_rng(0).normal(size=(20, 3))
    )
    (tmp_path / "plain").write_text(f"u [\n{rows} ]\n")
    copy = shutil.which("copy-feats") or pytest.skip("copy-feats is not on PATH")
    packing = "--compress", f"--compression-method={method}", "ark:plain", "ark:packed"
    for arguments in packing, ("ark:packed", "ark,t:again"):
        subprocess.run([copy, *arguments], cwd=tmp_path, check=True)
    assert matrix(tmp_path / "packed") == pytest.approx(matrix(tmp_path / "again"), abs=1e-5)


def test_the_codes_of_a_compressed_column(tmp_path):
    column = struct.pack("<ffii4H5B", -9, 65535, 5, 1, 0, 2, 4, 8, 0, 64, 128, 192, 255)
    (tmp_path / "e").write_bytes(b"u \0BCM " + column)
    assert matrix(tmp_path / "e").tolist() == [[-9], [-7], [-6], [-5], [-1]]


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("save", [np.save, np.savez, np.savez_compressed])
def test_numpy_files(tmp_path, save, order):
    values = np.arange(6).reshape(2, 3).astype(">f8", order)
    with open(tmp_path / "e", "wb") as file:
        save(file, values)
    assert np.array_equal(matrix(tmp_path / "e"), values)


@pytest.mark.parametrize(
    ("content", "fact"),
    [
        (b"u [\n1 2\n3 ]\n", "row 2"),
        (b"u \0BFM \4\xff\xff\xff\xff\4\1\0\0\0" + bytes(8), "-1 by 1"),
        (b"\xe9 \0BFM \4\0\0\0\0\4\0\0\0\0", "utf-8"),
        (b"\x93NUMPY\1\0\2\0{(", "header"),
    ],
)
def test_damaged_matrices(tmp_path, content, fact):
    (tmp_path / "e").write_bytes(content)
    with pytest.raises(InputError, match=fact):
        matrix(tmp_path / "e")


def test_a_zip_member_without_a_name(tmp_path):
    np.savez(path := tmp_path / "e.npz", u=np.zeros((1, 1)))
    path.write_bytes(path.read_bytes().replace(b"u.npy", b"\0.npy"))
    with pytest.raises(InputError, match="savez"):
        matrix(path)


def test_a_token_may_be_a_wide_space(tmp_path):
    names = ["<blk>", "\u3000", "\xa0", "a"]
    (tmp_path / "t").write_text("\n".join(names), "utf-8")
    assert tokens_of(tmp_path / "t") == names


def test_a_sample_rate_that_cannot_be_resampled(tmp_path):
    with wave.open(path := str(tmp_path / "u.wav"), "wb") as file:
        file.setparams((1, 2, 999_999_937, 0, "NONE", ""))
        file.writeframes(bytes(16))
    opened = Sounds(allow_pipes=False).open(Recording(path, "u"))
    with pytest.raises(InputError, match="999,999,937"), opened as sound:
        sound.samples(0, 1, 16000, None)


@pytest.mark.parametrize(
    "wrong", [{"lmwt": True}, {"lmwt": 10**400}, {"frame_shift_s": 0}, {"has_lectures": "false"}]
)
def test_wrong_values_in_first_pass_json(tmp_path, wrong):
    sound = {"format": "lattune-first-pass", "format_version": 1}
    sound |= {"lmwt": 1, "penalty": 0, "frame_shift_s": 0.02}
    (tmp_path / "first-pass.json").write_text(json.dumps(sound | wrong))
    with pytest.raises(InputError, match=next(iter(wrong))):
        RecognisedFolder.at(tmp_path)
