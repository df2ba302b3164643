"""Each stream here is endless, so a reader that checked only afterwards would never return."""

import io
import itertools
import struct
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lattune import InputError
from lattune.formats.lattices import kaldi, kaldi_tables, nbest, recogniser_lists, slf_text
from lattune.formats.speech import emissions, tokens
from lattune.io import files, limits
from lattune.io.stored_json import read_json
from lattune.ngram.symbols import WordCollector

READERS = {
    "text": lambda blocks: list(files.text_chunks(blocks, "x")),
    "kaldi": lambda blocks: list(kaldi.read_kaldi(blocks, "x", None, True)),
    "slf": lambda blocks: list(slf_text.parse_slf(blocks, "x")),
    "table": lambda blocks: list(nbest.read_nbest(blocks, "x", WordCollector(), False)),
    "lists": lambda blocks: recogniser_lists.read_lists(blocks, "x"),
    "matrix": lambda blocks: emissions._one(emissions._stream(blocks), "x"),
}


@pytest.fixture
def low_limits(monkeypatch):
    for module, name in [
        *((one, "MAX_LATTICE_BYTES") for one in (kaldi, slf_text, nbest)),
        *((one, "MAX_WHOLE_BYTES") for one in (limits, kaldi_tables)),
        (files, "MAX_BLANK_BYTES"),
    ]:
        monkeypatch.setattr(module, name, 1 << 21)
    for module, name in [
        (limits, "MAX_WHOLE_VALUES"),
        (limits, "_IDLE_LINES"),
        (slf_text, "_FEW_LINES"),
        (nbest, "MAX_ROWS"),
        (nbest, "MAX_WORDS"),
        (kaldi_tables, "MAX_TEXT_ROWS"),
    ]:
        monkeypatch.setattr(module, name, 5000)


@pytest.mark.parametrize(
    ("reader", "head", "unit", "fact"),
    [
        ("text", "a\n", " \n", "blank"),
        ("kaldi", "u\n", "0 1 1 0,0,\n", "1 GB"),
        ("kaldi", "u\n0 1 1 0,0,", "1_", "1 GB"),
        ("slf", "N=2 L=1\n", "J=0 S=0 E=1\n", "L=1"),
        ("slf", "L=1\n", "I=0 time=0\n", "N="),
        ("slf", "N=99999999 L=1\n", "I=0\n", "20,000,000"),
        ("slf", "N=2 L=1\n", "L=1\n", "5,000"),
        ("slf", "N=2 L=1\n", "#\n", "5,000"),
        ("slf", "N=2 L=1\n", "\n", "5,000"),
        ("slf", "N=2 L=1\n", "a=1 ", "line 2.* 1 MB"),
        pytest.param("slf", "N=2 L=1\n", f"#{'x' * 9999}\n", "1 GB", id="slf-bytes"),
        ("table", "", "u\n", "5,000"),
        ("table", "", "# lattune-nbest 1\n", "5,000"),
        ("table", "", "u {} 0 0\n", "line 5001.*rows"),
        ("table", "", "u {} 0 0 a a\n", "line 2501.*words"),
        ("table", "u 1 0 0 ", "a ", "1 MB"),
        ("lists", '{"id": 1, "hypotheses": [\n', "[],\n", "5,000"),
        pytest.param("lists", "", f"{'a ' * 999}\t-1\n", "2 MB", id="lists-bytes"),
        ("matrix", " [\n", "0\n", "5,000 rows"),
        ("matrix", " [ ", "0 ", "16 MB"),
    ],
)
def test_an_endless_file_is_refused(low_limits, reader, head, unit, fact):
    def blocks():
        yield head.encode()
        numbers, count = itertools.count(), 20_000 // len(unit)
        for _ in range(1000):
            units = map(unit.format, itertools.islice(numbers, count)) if "{}" in unit else None
            yield ("".join(units) if units else unit * count).encode()
        pytest.fail("it read 20 MB")

    with pytest.raises(InputError, match=f"^x.*{fact}"):
        READERS[reader](blocks())


def test_a_text_lattice_is_measured_before_it_is_parsed():
    with pytest.raises(InputError, match="utterance u: .*20000000 arcs"):
        READERS["kaldi"](iter([b"u\n" + b"0\n" * 20_000_001 + b"\n"]))


@pytest.mark.parametrize("end", ["", "\n", "\nv\n0\n\n"])
def test_a_measured_lattice_is_read_whole(end):
    arcs = 100_000
    text = "".join(f"{s} {s + 1} 1 0,0,1_1\n" for s in range(arcs))
    data = f"u\n{text}{arcs}\n{end}".encode()
    batches = READERS["kaldi"](data[at : at + 1_200_000] for at in range(0, len(data), 1_200_000))
    assert sum(int(batch.first_frame[-1]) for batch in batches) == 2 * arcs
    assert sum(map(len, batches)) == 1 + ("v" in end)


@given(st.lists(st.integers(0, 30), min_size=1), st.integers(1, 50), st.integers(1, 20))
def test_the_line_limit_is_exact_for_any_blocks(lengths, size, most):
    data = b"".join(b"a" * length + b"\n" for length in [0] * 512 + lengths)
    chunks = files.text_chunks((data[i : i + size] for i in range(0, len(data), size)), "x", most)
    if long := [at for at, length in enumerate(lengths, 513) if length > most]:
        with pytest.raises(InputError, match=f"line {long[0]}:"):
            list(chunks)
    else:
        assert b"".join(chunk for _, chunk in chunks) == data


@pytest.mark.parametrize(
    "text", ["[" * 4000, "1" * 5000, "[" + "0," * 9999 + "0]", " " * (3 << 20)], ids=len
)
def test_json_that_is_too_deep_or_too_large(low_limits, tmp_path, text):
    (path := tmp_path / "x.json").write_text(f'{{"a": {text}}}')
    for read in tokens.tokens_of, lambda path: read_json(path, "results", 1):
        with pytest.raises(InputError, match="x.json"):
            read(path)


def test_lists_of_too_many_words(monkeypatch):
    monkeypatch.setattr(recogniser_lists, "MAX_WORDS", 3)
    with pytest.raises(InputError, match="3 words"):
        READERS["lists"](iter([b"a b c d\t-1\n"]))


def test_a_matrix_is_refused_by_its_header(tmp_path):
    header = io.BytesIO()
    shape = {"shape": (1 << 20, 1 << 10), "descr": "<f4", "fortran_order": False}
    np.lib.format.write_array_header_1_0(header, shape)
    with zipfile.ZipFile(tmp_path / "e.npz", "w", zipfile.ZIP_DEFLATED) as held:
        held.writestr("u.npy", header.getvalue())
    (tmp_path / "e.ark").write_bytes(b"u \0BFM " + struct.pack("<bibi", 4, 1 << 20, 4, 1 << 10))
    for name, fact in ("e.npz", "4,294,967,296 bytes"), ("e.ark", "1,048,576 by 1,024"):
        with pytest.raises(InputError, match=fact):
            list(emissions.read_matrices(tmp_path / name, allow_pipes=False))
