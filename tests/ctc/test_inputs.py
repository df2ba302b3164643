"""Every form of the same CTC output gives the same words, and bad ones one message."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lattune
from lattune.formats.speech.emissions import read_matrices
from lattune.formats.speech.tokens import tokens_of

WORDS = {"u1": ["the", "cat", "sat"], "u2": ["hello", "zorba"]}
FLAGS = "--tokens", "tokens.txt", "--source", "text.txt", "--out", "first"


def heard(speech, tokens="tokens.txt", source="text.txt", **options):
    return lattune.recognize(speech, source, tokens=tokens, **options).hypotheses


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x + 7,
        np.exp,
        lambda x: x.T,
        lambda x: x[None].astype(np.float16),
        lambda x: np.where(x < -20, -np.inf, x).astype(float),
    ],
    ids=["logits", "probabilities", "transposed", "a batch of one", "zeros"],
)
def test_forms_of_a_matrix(here, change):
    assert heard({key: change(x) for key, x in here.items()}) == WORDS


@pytest.mark.parametrize("shift", [0, -1])
def test_a_blank_that_the_tokens_leave_out(spoken, here, shift):
    frames = np.roll(spoken("__A__|__CAT__"), shift, axis=1)
    assert heard({"u": frames}, spoken.tokens[1:]) == {"u": ["a", "cat"]}


def test_files_of_matrices(here):
    from lattune.formats.lattices.kaldi_tables import _kaldi_io

    Path("npy").mkdir()
    with open("e.ark", "wb") as ark, open("e.scp", "w") as scp, open("e.txt", "w") as text:
        for key, x in here.items():
            np.save(f"npy/{key}.npy", x)
            print(key, f"e.ark:{ark.tell() + len(key) + 1}", file=scp)
            _kaldi_io().write_mat(ark, x, key)
            print(key, " [\n", "\n".join(" ".join(map(str, row)) for row in x), "]", file=text)
    Path("e.npz.gz").write_bytes(gzip.compress(Path("e.npz").read_bytes()))
    Path("wide.txt").write_text(Path("e.txt").read_text(), "utf-16", newline="\r\n")
    for name in "e.npz", "e.npz.gz", "npy", "e.ark", "scp:e.scp", "ark,t:e.txt", "wide.txt":
        assert heard(name) == WORDS, name


def test_files_of_tokens(here, spoken):
    tokens = spoken.tokens
    ids = {token: at for at, token in reversed(list(enumerate(tokens)))}
    forms = [json.dumps(x) for x in (ids, tokens, {"labels": tokens}, {"eng": ids})]
    forms += ["\n".join(tokens), "".join(f"{token}\t-1.5\n" for token in tokens)]
    for form in forms:
        for encoding in "utf-8-sig", "utf-16":
            Path("t").write_text(form, encoding, newline="\r\n")
            assert tokens_of("t") == tokens


@given(st.binary(max_size=60), st.sampled_from([b"", b"u \0BFM ", b"u [", b"PK\3\4", b"\x93NUMPY"]))
def test_any_bytes_are_read_or_refused(tmp_path, rest, start):
    (path := tmp_path / "any").write_bytes(start + rest)
    for read in tokens_of, lambda path: list(read_matrices(path, allow_pipes=False)):
        try:
            assert isinstance(read(path), list)
        except lattune.InputError as error:
            assert str(path) in str(error)


def test_an_upper_case_lm_gives_upper_case(here):
    Path("upper.txt").write_text(Path("text.txt").read_text().upper())
    assert heard("e.npz", source="upper.txt")["u2"] == ["HELLO", "ZORBA"]
    with pytest.raises(lattune.InputError, match="upper.txt.*upper.*text.txt.*lower"):
        heard("e.npz", source=["upper.txt", "text.txt"])


def test_silence_and_no_frames_are_empty_hypotheses(here, spoken, cli):
    np.savez("e.npz", **here, quiet=spoken("____"), none=np.zeros((0, 0)))
    assert "quiet, none" in cli("recognize", "e.npz", *FLAGS).err
    assert lattune.decode("first") == WORDS | {"quiet": [], "none": []}


def spoil(kind, held, spoken):
    if kind == "nan":
        held["u2"][3, 4] = np.nan
    elif kind == "narrow":
        held = {key: x[:, :9] for key, x in held.items()}
    elif kind == "shuffled":
        held = {"u": np.roll(spoken("___A___" * 20), 5, axis=1)}
    elif kind == "objects":
        held = {"u": np.array([None])}
    np.savez("e.npz", **held)
    if kind in ("empty", "cut", "audio"):
        start = {"empty": b"", "cut": Path("e.npz").read_bytes()[:900], "audio": b"RIFF...."}
        Path("e.npz").write_bytes(start[kind])
    elif kind == "script":
        Path("text.txt").write_text("кот сидел на ковре\n")


@pytest.mark.parametrize(
    ("kind", "facts"),
    [
        ("nan", ["u2", "frame 3", "NaN"]),
        ("narrow", ["9 columns", "tokens.txt", "30 tokens"]),
        ("shuffled", ["tokens.txt", "order"]),
        ("objects", ["pickled"]),
        ("empty", ["e.npz", "empty"]),
        ("cut", ["e.npz"]),
        ("audio", ["--acoustic-model"]),
        ("script", ["script", "сидел"]),
    ],
)
def test_bad_input_gets_one_message_and_no_files(here, spoken, cli, kind, facts):
    spoil(kind, here, spoken)
    message = cli("recognize", "e.npz", *FLAGS, status=2).err.splitlines()[-1]
    assert all(fact in message for fact in facts), message
    assert not list(Path().glob("first/*"))


def test_a_long_recording_is_cut_in_its_pauses(here, spoken):
    sentence = spoken("THE|CAT|SAT|ON|THE|MAT|" * 3 + "_" * 40)
    found = heard({"talk": np.tile(sentence, (20, 1))}, out="first")
    assert len(found) > 10 and all(key.startswith("talk-") for key in found)
    said = [word for words in found.values() for word in words]
    assert said == ["the", "cat", "sat", "on", "the", "mat"] * 60
    starts = [word.begin_s for word in lattune.timed_words("first")][::18]
    assert starts == pytest.approx(np.arange(20) * len(sentence) * 0.02)


def test_segments_cut_the_matrix_of_a_recording(here, spoken):
    Path("segments").write_text("b talk 0.24 -1\na talk 0 0.24\n")
    found = heard({"talk": spoken("CAT|DOG|")}, segments="segments")
    assert found == {"a": ["cat"], "b": ["dog"]}
