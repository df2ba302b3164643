"""Whatever lattune writes, it reads."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain_models import tables

import lattune
from lattune import InputError, LanguageModel
from lattune.formats.lattices.symbols import read_symbols, write_symbols
from lattune.formats.verbatim import TRAILING_MARKS, verbatim_chunks
from lattune.ngram.symbols import SymbolTable

ODD = ["\ufeff", "\x1a", "\x1b", "1", "#", "\\end\\", "\\data\\", "\x85", "\u2028", "\xa0", "a"]


def assert_read_back(text, folder):
    lm = lattune.build([text], smoothing="wb")
    for name in ("lm.arpa", "lm.ltm"):
        lm.save(folder / name)
        again = LanguageModel.load(folder / name)
        assert again.vocabulary == lm.vocabulary
        assert tables(again)[0] == pytest.approx(tables(lm)[0], rel=1e-5)
    lattune.count([text], folder / "counts")
    assert tables(lattune.build(folder / "counts", smoothing="wb")) == tables(lm)
    symbols = SymbolTable.from_words(lm.vocabulary)
    write_symbols(folder / "words.txt", symbols)
    assert read_symbols(folder / "words.txt").label_of == symbols.label_of


def test_every_byte_value_in_every_place_of_a_word(tmp_path):
    """These letters have every byte that UTF-8 uses, but zero."""
    letters = [*map(chr, range(1, 0x100)), *map(chr, range(0x100, 0x800, 0x40)), "\ufeff"]
    letters += [chr(code) for code in range(0x800, 0x110000, 0x1000) if code != 0xD800]
    lines = [f"a {c} {c}b b{c} b{c}b a" for c in letters]
    assert_read_back(lines, tmp_path)
    (tmp_path / "text").write_bytes("\n".join(lines[:255]).encode())
    assert_read_back(tmp_path / "text", tmp_path)


@given(st.lists(st.lists(st.sampled_from([*ODD, " "]) | st.integers(1, 255).map(chr)).map("".join)))
def test_any_words(tmp_path, lines):
    assert_read_back(["a b", *lines], tmp_path)


@pytest.mark.parametrize(
    "options",
    [
        {"sources": [["a \0 b"]]},
        {"sources": [["a \udcff"]]},
        {"sources": [["a"]], "vocab": ["a", "b c"]},
    ],
)
def test_what_could_not_be_read_is_not_written(tmp_path, options):
    with pytest.raises(InputError):
        lattune.build(**options, out=tmp_path / "lm.arpa")
    assert not list(tmp_path.iterdir())


@given(st.integers(1, 7))
def test_a_mark_may_straddle_blocks(size):
    text = ("x" * 600 + "\n\ufeffa \x1b1\x1a \ufeff\n").encode()
    data = b"\xef\xbb\xbf" + text + b"\x1a"
    blocks = (data[at : at + size] for at in range(0, len(data), size))
    assert b"".join(c for _, c in verbatim_chunks(blocks, "x", TRAILING_MARKS)) == text + b"\n"
