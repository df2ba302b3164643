import gzip
import math
import random
import re
import shlex
import struct
import subprocess
import sys

import numpy as np
import plain_models
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lattune import InputError, LanguageModel, build
from lattune.formats.detect import is_model_file
from lattune.formats.lm.any_format import read_model, read_source
from lattune.ngram.corpus import Corpus

ORDERS = range(1, 6)
LN_BASE = math.log(1.0001)
TABLE_BYTES = 4 << 16
DAMAGED = "is a truncated or damaged Sphinx model"


@pytest.fixture(scope="module")
def sphinx(module):
    return module("pocketsphinx")


@pytest.fixture(scope="module")
def en_us(sphinx):
    path = sphinx.get_model_path("en-us/en-us.lm.bin")
    return path, read_model(path)


def convert(sphinx, arpa):
    path = arpa.with_suffix(".bin")
    sphinx.NGramModel.readfile(str(arpa)).write(str(path), sphinx.NGramModel.str_to_type("bin"))
    return path


@pytest.fixture(scope="module")
def small(sphinx, tmp_path_factory):
    """A Sphinx model of each order, with its ARPA file beside it."""
    folder, rng = tmp_path_factory.mktemp("sphinx"), random.Random(0)
    text = [rng.choices(["a", "B", "c", "d", "é", "ff"], k=rng.randint(1, 7)) for _ in range(30)]
    for order in ORDERS:
        build([text], order=order).save(folder / f"{order}.arpa")
    unigrams = (folder / "1.arpa").read_text(encoding="utf-8")
    (folder / "1.arpa").write_text(re.sub(r"ngram 2=0\n|\\2-grams:\n", "", unigrams), "utf-8")
    return {order: convert(sphinx, folder / f"{order}.arpa") for order in ORDERS}


def assert_close(found, expected, tolerance):
    assert found.index.vocabulary.words == expected.index.vocabulary.words
    assert found.index.starts == expected.index.starts
    assert np.array_equal(found.index.word, expected.index.word)
    assert np.array_equal(found.index.history, expected.index.history)
    assert np.abs(found.ln_prob - expected.ln_prob).max() < tolerance
    assert np.abs(found.ln_backoff - expected.ln_backoff).max(initial=0) < tolerance


def test_en_us_equals_its_arpa_form(en_us, data):
    assert_close(en_us[1], read_model(data / "real/en-us.arpa.xz"), 2e-4)


def test_en_us_scores_as_pocketsphinx_does(sphinx, en_us):
    path, model = en_us
    theirs, rng = sphinx.NGramModel.readfile(path), random.Random(0)
    grams = [model.index.spell(rng.randrange(1, len(model.index))).split() for _ in range(600)]
    pairs = zip(grams[::2], grams[1::2], strict=True)
    sentences = [[w for w in a + b if w not in ("<s>", "</s>")] for a, b in pairs]
    for words, score in zip(
        sentences, LanguageModel(model).scores(sentences, by_word=True), strict=True
    ):
        said = ["<s>", *words, "</s>"]
        expected = [theirs.prob(said[at::-1][:3]) * LN_BASE for at in range(1, len(said))]
        found = [word.log10_prob * math.log(10) for word in score.words]
        assert found == pytest.approx(expected, abs=2 * LN_BASE)  # theirs are whole numbers


@pytest.mark.parametrize("order", ORDERS)
def test_small_models_equal_their_sources(small, order):
    assert small[order].read_bytes()[19] == order
    assert_close(read_model(small[order]), read_model(small[order].with_suffix(".arpa")), 2e-4)


def test_an_empty_top_order_is_dropped(sphinx, tmp_path):
    build([[["a", "b"]]], order=1).save(arpa := tmp_path / "lm.arpa")
    assert_close(read_model(convert(sphinx, arpa)), read_model(arpa), 2e-4)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_commands_take_it_like_arpa(cli, sphinx, tmp_path, pack):
    (text := tmp_path / "text").write_text("a b a\nb b\nb a\n")
    (words := tmp_path / "words.txt").write_text("<eps> 0\na 1\nb 2\n#0 3\n<s> 4\n</s> 5\n")
    (lattice := tmp_path / "lat.txt").write_text("u\n0 1 1 1,1,\n0 1 2 1,2,\n1\n\n")
    build([text], order=3).save(tmp_path / "source.arpa")
    lm, arpa, out = tmp_path / "lm", tmp_path / "lm.arpa", tmp_path / "out"
    lm.write_bytes(pack(convert(sphinx, tmp_path / "source.arpa").read_bytes()))
    assert is_model_file(lm)
    cli("convert", lm, "-o", arpa)
    assert_close(read_model(arpa), read_model(tmp_path / "source.arpa"), 2e-4)
    assert cli("ppl", lm, text).out == cli("ppl", arpa, text).out
    cli("build", lm, text, "-o", tmp_path / "mixed.arpa")
    cli("compile", lm, "--words", words, "-o", tmp_path / "G.fst")
    cli("rescore", lattice, "--words", words, "--old-lm", lm, "--lm", lm, "-o", out)
    assert out.read_text().split() == ["u", "a"]


def test_a_text_may_start_with_the_same_words(tmp_path):
    for text in ("Trie Language Model\nis a title\n", "Trie Language Models are small\n"):
        (path := tmp_path / "text").write_text(text)
        assert not is_model_file(path)
        assert isinstance(read_source(path, 1), Corpus)


@pytest.mark.parametrize(
    "rest",
    [b"", b"\x00", b"\x03\x01\0\0\0", b"\x01\xff\xff\xff\xff", b"\x02" + b"\xff" * 300_000],
    ids=len,
)
def test_counts_beyond_the_file_are_refused(cli, tmp_path, rest):
    (tmp_path / "lm.bin").write_bytes(b"Trie Language Model" + rest)
    (tmp_path / "text").write_text("a\n")
    error = cli("ppl", tmp_path / "lm.bin", tmp_path / "text", status=2).err
    assert DAMAGED in " ".join(error.split())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"\0ff\0", b"\0f \0", "holds a space"),
        (b"\0ff\0", b"\0f\0\0", "do not match"),
        (b"\0ff\0", b"\0f\xe9\0", "not in UTF-8"),
        (b"\0c\0d\0", b"\0c\0c\0", f"{DAMAGED} .it repeats"),
        (b"\0ff\0", b"\0fff\0", "goes on after"),
    ],
)
def test_bad_words_are_refused(small, tmp_path, old, new, message):
    (tmp_path / "bad").write_bytes(new.join(small[3].read_bytes().rsplit(old, 1)))
    with pytest.raises(InputError, match=message):
        read_model(tmp_path / "bad")


@settings(max_examples=400)
@given(st.sampled_from(ORDERS), st.randoms(use_true_random=True), st.booleans())
def test_damage_gives_a_model_or_an_input_error(small, tmp_path, order, rng, truncate):
    content = bytearray(small[order].read_bytes())
    header = 24 + 4 * order
    trie = header + TABLE_BYTES * max(2 * order - 3, 0)
    parts = [(20, header), (header, len(content)), (trie, trie + 100), (trie, len(content))]
    if truncate:
        del content[rng.randrange(*rng.choice(parts)) :]
    else:
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(*rng.choice(parts))
            content[at] = rng.choice([0, 0x7F, 0xFF, content[at] ^ 1 << rng.randrange(8)])
    (tmp_path / "bad").write_bytes(content)
    try:
        model = read_model(tmp_path / "bad")
    except InputError as error:
        assert "damaged Sphinx model" in str(error)
    else:
        assert not truncate
        assert np.isfinite(model.ln_backoff).all()
        assert (model.ln_prob <= 0).all()


def dump(endian):
    """An old-style model that lists `<s> a`, `a </s>` and `<s> a </s>`."""
    parts = [
        ("i17si2s", 17, b"Darpa Trigram LM", 2, b"x"),
        ("3i", 3, 2, 1),
        ("iffi" * 4, 0, -0.5, 0, 0, 1, -99, -0.1, 0, 2, -0.4, -0.2, 1, 3, 0, 0, 2),
        ("12H", 2, 0, 0, 0, 0, 1, 1, 1, 0, 0, 0, 1),
        ("2H", 0, 0),
        ("i2fi2fif", 2, -0.3, -0.2, 2, -0.6, 0, 1, -0.1),
        ("2i", 1, 0),
        ("i11s", 11, b"</s>\0<s>\0a"),
    ]
    return b"".join(struct.pack(endian + kinds, *values) for kinds, *values in parts)


@pytest.mark.parametrize("endian", "<>")
def test_the_remedy_for_a_dump_works(sphinx, tmp_path, endian):
    (path := tmp_path / "old.dmp").write_bytes(dump(endian))
    for read in (read_model, lambda path: read_source(path, 1)):
        with pytest.raises(InputError, match=r"old Sphinx \.dmp model") as refusal:
            read(path)
    command = shlex.split(str(refusal.value).split("`")[1].replace("FILE", path.name))
    subprocess.run([sys.executable, *command[1:]], cwd=tmp_path, check=True)
    prob, _ = plain_models.tables(read_model(tmp_path / "lm.bin"))
    assert prob["<s>", "a", "</s>"] == pytest.approx(10**-0.1, rel=1e-3)
    assert prob["a", "</s>"] == pytest.approx(10**-0.2, rel=1e-3)
