import json
import os
import struct
import threading
import zlib

import numpy as np
import plain_models
import pytest
from hypothesis import given
from hypothesis import strategies as st
from places import DEMO, FIXTURES

from lattune import InputError, LanguageModel, build

FIXTURE = FIXTURES / "model-v1.ltm"


def test_version_1_keeps_its_values():
    lm = LanguageModel.load(FIXTURE)
    assert (lm.vocabulary, lm.ngram_counts) == (("<s>", "</s>", "a", "é"), (4, 2, 1))
    assert (lm.parameters, lm.dev_perplexity) == ({"weight": 0.25}, 3.5)
    [score] = lm.scores(["a é a"], by_word=True)
    assert [w.log10_prob for w in score.words] == pytest.approx([-0.2, -0.1, -0.85, -0.8])


@given(plain_models.texts("abé"), st.integers(1, 4), st.sampled_from(["", ".gz", ".bz2", ".xz"]))
def test_nothing_is_lost(tmp_path, text, order, packed):
    lm = build([text], order=order)
    lm.save(tmp_path / f"lm.ltm{packed}")
    loaded = LanguageModel.load(tmp_path / f"lm.ltm{packed}")
    assert plain_models.tables(loaded) == plain_models.tables(lm)
    assert (loaded.parameters, loaded.ngram_counts) == (lm.parameters, lm.ngram_counts)
    for array in ("backoff", "first_child"):
        assert np.array_equal(getattr(loaded._model.index, array), getattr(lm._model.index, array))


def test_every_damage_is_refused_or_in_padding(tmp_path):
    whole, path = FIXTURE.read_bytes(), tmp_path / "bad"
    expected = plain_models.tables(LanguageModel.load(FIXTURE))
    for at in range(len(whole)):
        path.write_bytes(whole[:at])
        with pytest.raises(InputError):
            LanguageModel.load(path)
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x41]) + whole[at + 1 :])
        try:
            found = plain_models.tables(LanguageModel.load(path))
        except InputError:
            continue
        assert (whole[at], found) == (0, expected)


@pytest.mark.parametrize("starts", [[], [0, 1], [0, 1, 9, 5], [0, 1, 2**30], None, [0, 1, "x"]])
def test_sizes_in_the_header_are_checked(tmp_path, starts):
    whole = FIXTURE.read_bytes()
    end = 20 + struct.unpack_from("<I", whole, 12)[0]
    text = json.dumps(json.loads(whole[20:end]) | {"starts": starts}).encode()
    sizes = struct.pack("<II", len(text), zlib.crc32(text))
    (tmp_path / "bad").write_bytes(whole[:12] + sizes + text + whole[end:])
    with pytest.raises(InputError, match="damaged"):
        LanguageModel.load(tmp_path / "bad")


def test_a_pipe_is_read(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[FIXTURE.read_bytes()], daemon=True).start()
    assert LanguageModel.load(pipe).next_words() == LanguageModel.load(FIXTURE).next_words()


def test_commands_take_it_as_they_take_arpa(tmp_path, cli):
    arpa, binary, out = DEMO / "first-pass.arpa.gz", tmp_path / "lm.ltm", tmp_path / "out"
    cli("convert", arpa, "-o", binary)

    def results(lm):
        yield cli("ppl", lm, DEMO / "talks.txt", "--json").json
        words = "--words", DEMO / "words.txt"
        for command in (["convert"], ["compile", *words], ["build"]):
            cli(*command, lm, "-o", out)
            yield out.read_bytes()
        cli("rescore", DEMO / "lattices", *words, "--old-lm", lm, "--lm", lm, "--hyp", out)
        yield out.read_bytes()

    assert list(results(binary)) == list(results(arpa))
