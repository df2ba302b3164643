import gzip
import lzma
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lattune
from lattune import InputError
from lattune.formats.bounded import bounded_blocks, filled_lines
from lattune.formats.detect import FST_MAGIC, LTM_MAGIC, SPHINX_MAGIC
from lattune.formats.lattices.symbols import read_symbols
from lattune.formats.lm.fst import read_lm
from lattune.ngram.symbols import SymbolTable

BOMBS = {
    "words.txt": (b"<eps> 0\n", b"a", read_symbols),
    "G.fst": (FST_MAGIC, b"\0", lambda path: read_lm(path, SymbolTable.from_words("a"))),
    "ltm": (LTM_MAGIC, b"\0", lattune.LanguageModel.load),
    "sphinx": (SPHINX_MAGIC + b"\3", b"\0", lattune.build),
    "arpa": (b"\\data\\\n\\1-grams:\n", b"-1.0 a\n", lattune.build),
    "document": (b"", b"word ", lambda path: lattune.normalize(path, path.with_name("out"))),
}


@pytest.mark.parametrize("kind", BOMBS)
def test_a_gigabyte_of_repeats_is_refused_early(tmp_path, kind):
    head, unit, read = BOMBS[kind]
    packed = gzip.compress(unit * ((1 << 20) // len(unit)))
    (path := tmp_path / "x.gz").write_bytes(gzip.compress(head) + packed * 1024)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="unpack it first"):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 200 << 20
    finally:
        tracemalloc.stop()


def test_a_symbol_table_of_repeats_is_refused(tmp_path):
    (tmp_path / "x").write_text("a 1\n" * 110_000)
    with pytest.raises(InputError, match="repeats"):
        read_symbols(tmp_path / "x")


def test_only_packing_counts_against_a_file(tmp_path):
    path, size = tmp_path / "x", 20 << 20
    sound = gzip.compress(np.random.default_rng(0).bytes(1 << 20), 0) * 20
    for content in (bytes(size), sound):
        path.write_bytes(content)
        assert sum(map(len, bounded_blocks(path))) == size
    with pytest.raises(InputError, match="over 16 MB"):
        list(bounded_blocks(path, 16 << 20))
    path.write_bytes(lzma.compress(bytes(1 << 20), preset=0) * 100)
    with pytest.raises(InputError, match="unpack it first"):
        list(bounded_blocks(path))


@given(st.lists(st.text("a \t")))
def test_filled_lines_keep_their_numbers(lines):
    chunk = "".join(f"{line}\n" for line in lines).encode()
    assert list(filled_lines(iter([(3, chunk)]))) == [
        (number, line) for number, line in enumerate(lines, 3) if line.strip()
    ]
