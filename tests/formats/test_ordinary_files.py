"""Every text reader gives the clean result for a file as people save it, or names the cause."""

import bz2
import gzip
import lzma

import pytest
from plain_models import assert_normalised, distributions, tables

import lattune
from lattune.formats.lattices.symbols import read_symbols
from lattune.formats.lm.counts import read_ngram_values
from lattune.formats.lm.model_toml import read_model_options
from lattune.formats.lm.parameters import read_parameters
from lattune.formats.text.corpus import read_corpus
from lattune.formats.text.metadata import read_metadata
from lattune.formats.text.word_lists import read_word_list
from lattune.formats.transcripts.kaldi_data import read_segments, read_transcripts, read_utt2spk

ARPA = """\\data\\
ngram 1=4
ngram 2=2
ngram 3=1

\\1-grams:
-99 <s> -0.2
-0.5 </s>
-0.4 a -0.1
-0.6 é

\\2-grams:
-0.3 <s> a -0.05
-0.25 a é

\\3-grams:
-0.125 <s> a é

\\end\\
"""
PARAMETERS = (
    '{"format": "lattune-parameters",\n"format_version": 1, "parameters": {"é.mix.bias": 1}}\n'
)


def model(path):
    return tables(lattune.LanguageModel.load(path))


READERS = {
    "text": ("<DOC 1>\na é\né a a\n</DOC>\n", lambda p: read_corpus(p).tokens.tolist()),
    "source": ("a é\né a a\n", lambda p: tables(lattune.build([p]))),
    "arpa": (ARPA, model),
    "arpa source": (ARPA, lambda p: tables(lattune.build([p]))),
    "counts": ("a\t2\né\t1\na é\t1\n", lambda p: [v.tolist() for v in read_ngram_values(p)[2]]),
    "words.txt": ("<eps> 0\né 1\n", lambda p: read_symbols(p).label_of),
    "vocabulary": ("a\né\n", lambda p: read_word_list(p).words),
    "transcripts": ("u1 a é\nu2\n", read_transcripts),
    "segments": ("u1 é 0 1.5\nu2 é 2 3\n", read_segments),
    "utt2spk": ("u1 é\nu2 b\n", read_utt2spk),
    "metadata": ("doc\tcourse\nx\té\ny\tb\n", lambda p: read_metadata(p, ["y", "x"])),
    "model.toml": ("order = 2\n[per_source.'é']\norder = 1\n", read_model_options),
    "parameters": (PARAMETERS, read_parameters),
    "phrases": ("é\nb\n", lambda p: tables(lattune.boost(lattune.build([["a é"]]), p))),
}
VARIANTS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian, no mark": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: (text if "\t" in text else text.replace(" ", "\t")).encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "trailing spaces": lambda text: text.replace("\n", "  \n").encode(),
    "no last newline": lambda text: text.rstrip("\n").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bz2": lambda text: bz2.compress(text.encode()),
    "xz of utf-16": lambda text: lzma.compress(text.encode("utf-16")),
}


@pytest.mark.parametrize("name", READERS)
def test_ordinary_variants(tmp_path, name):
    (text, read), path = READERS[name], tmp_path / "file"
    path.write_bytes(text.encode())
    clean = read(path)
    for variant, saved in VARIANTS.items():
        path.write_bytes(saved(text))
        assert read(path) == clean, variant
    path.write_bytes(text.encode("cp1252"))
    with pytest.raises(lattune.InputError, match=r"line \d+: byte 0xE9 is not UTF-8.*iconv"):
        read(path)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\\data\\", "Made by a toolkit.\nngram 1=nr\n\\1-grams:\n\n\\data\\"),
        ("ngram 1=4", "ngram  1=       4"),
        ("ngram 3=1", "ngram 3=1\nngram 4=0"),
        ("\\end\\", "\\4-grams:\n\n\\end\\"),
        ("-0.5 </s>", "-0.5 </s> -1.5"),
        ("-99 <s>", "0 <s>"),
        ("-0.125", "-1.25E-01"),
    ],
)
def test_arpa_as_other_toolkits_write_it(tmp_path, old, new):
    (tmp_path / "clean").write_text(ARPA)
    (tmp_path / "other").write_text(ARPA.replace(old, new))
    assert model(tmp_path / "other") == model(tmp_path / "clean")


def test_a_trigram_without_its_suffix_changes_no_probability(tmp_path):
    (tmp_path / "lm").write_text(ARPA.replace("-0.25 a é\n", "").replace("2=2", "2=1"))
    after = distributions(lattune.LanguageModel.load(tmp_path / "lm"))
    assert after["<s>", "a"]["é"] == pytest.approx(10**-0.125)
    assert after["a",]["é"] == pytest.approx(10 ** (-0.1 - 0.6))


def test_a_huge_declared_count_allocates_nothing(tmp_path, caplog):
    (tmp_path / "lm").write_text(ARPA.replace("2=2", f"2={10**17}"))
    assert lattune.LanguageModel.load(tmp_path / "lm").ngram_counts == (4, 2, 1)
    assert "but lists 2" in caplog.text


def test_a_kenlm_binary_is_named(tmp_path):
    (tmp_path / "lm").write_bytes(b"mmap lm http://kheafield.com/code format version 5\n\0\0\0")
    for read in (lattune.LanguageModel.load, lattune.build):
        with pytest.raises(lattune.InputError, match="is a KenLM binary"):
            read(tmp_path / "lm")


def test_every_public_arpa_file_is_read_or_refused_truly(data):
    files = sorted((data / "public/arpa").glob("*/*"))
    assert len(files) == 13
    for file in files:
        if file.name.endswith(".ilm.gz"):
            with pytest.raises(lattune.InputError, match="iARPA"):
                lattune.LanguageModel.load(file)
            continue
        opened = {".gz": gzip.open, ".bz2": bz2.open}.get(file.suffix, open)
        with opened(file, "rt") as stream:
            lines = stream.read().rpartition("\\data\\\n")[2].splitlines()
        prob, order = model(file)[0], 0
        for fields in map(str.split, lines):
            if len(fields) == 1 and fields[0].endswith("-grams:"):
                order = int(fields[0][1])
            elif order and len(fields) > order and fields[1 : order + 1] != ["<s>"]:
                expected = pytest.approx(10 ** float(fields[0]), rel=1e-9, abs=1e-90)
                assert prob[tuple(fields[1 : order + 1])] == expected, (file, fields)


def test_a_corpus_that_already_has_markers():
    marked = lattune.build([["<s> a <unk> b </s>", "<s> b </s> <s> a </s>"]], unk=True)
    assert tables(marked) == tables(lattune.build([["a <unk> b", "b", "a"]]))
    assert_normalised(marked)


def test_a_history_with_no_mass_left():
    """After `a`, every word of the vocabulary has been seen."""
    text = ["a a", "a b", "a"]
    for options in ({}, {"smoothing": "ml"}, {"mix": "cm"}, {"cutoffs": "0,0,1"}):
        lm = lattune.build([text, text[:2]], dev=text, **options)
        assert_normalised(lm)
        assert_normalised(lattune.prune(lm, threshold=0.01))
