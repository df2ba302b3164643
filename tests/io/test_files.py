"""Encodings, line ends, compression and atomic writes, and the keyed files read through them."""

import bz2
import gzip
import lzma
import os
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lattune.errors import InputError
from lattune.formats.lattices.symbols import read_symbols, write_symbols
from lattune.formats.transcripts import kaldi_data
from lattune.io import files
from lattune.ngram.symbols import SymbolTable

PACKERS = {"": bytes, ".gz": gzip.compress, ".bz2": bz2.compress, ".xz": lzma.compress}
UNPACKERS = {"": bytes, ".gz": gzip.decompress, ".bz2": bz2.decompress, ".xz": lzma.decompress}

# Python splits lines or words at several of these; Kaldi does not.
words = st.text("abé語😀\xa0\x85\u2028\u3000\x1c", min_size=1, max_size=4)
lines = st.lists(st.lists(words, max_size=4).map(" ".join), max_size=60)
line_ends = st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"])
marked = st.sampled_from(["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])


def numbered_lines(content, size):
    blocks = (content[at : at + size] for at in range(0, len(content), size))
    return [
        pair
        for first, chunk in files.text_chunks(blocks, "f")
        for pair in enumerate(chunk.decode().split("\n")[:-1], first)
    ]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "f").write_bytes(content)
        return tmp_path / "f"

    return save


@settings(max_examples=200)
@given(lines, line_ends, marked, st.booleans(), st.integers(1, 9) | st.just(600))
def test_any_encoding_line_end_and_block_size(text, end, encoding, last_end, size):
    text = ["x" * 600, *text, "last"]
    content = ("\ufeff" + end.join(text) + end * last_end).encode(encoding)
    assert numbered_lines(content, size) == list(enumerate(text, 1))


@given(st.text("a\r\n\x1a", max_size=30), st.integers(1, 5))
def test_block_boundaries_change_nothing(tail, size):
    content = ("x" * 512 + tail).encode()
    assert numbered_lines(content, size) == numbered_lines(content, 1000)


@given(lines, marked, st.sampled_from(list(PACKERS.values())))
def test_compression_is_found_by_content(saved, text, encoding, pack):
    content = ("\ufeffid\n" + "".join(f"{line}\n" for line in text)).encode(encoding)
    half = len(content) // 2
    path = saved(pack(content[:half]) + pack(content[half:]))
    assert list(files.read_lines(path)) == list(enumerate(["id", *text], 1))


@pytest.mark.parametrize(
    "content",
    [
        "u a\nv é\n".encode("utf-16-le"),
        "u a\nv é\n".encode("utf-16-be"),
        "\ufeffu a\n\ufeffv é\n".encode(),
        "u a\r\n\x1av é\r\n\x1a".encode(),
        "\n u\ta \n \t\nv  é".encode(),
    ],
)
def test_ordinary_variants(saved, content):
    assert kaldi_data.read_transcripts(saved(content)) == {"u": ["a"], "v": ["é"]}


@given(st.text("ab \t\f\v\x1c\x1f\x85\xa0\u3000語"))
def test_fields_split_at_ascii_space_alone(line):
    assert files.split_fields(line) == [field.decode() for field in line.encode().split()]


@pytest.mark.parametrize("size", [1, 7, 10_000])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"ok\r\n" * 200 + b"caf\xe9\n", "line 201: byte 0xE9 is not UTF-8.*iconv"),
        (b"ok\n" * 200 + b"a\0b\n", "line 201: holds a zero byte"),
        ("a b\n".encode("utf-16")[:-1], "starts as utf-16 text, but is not"),
    ],
)
def test_what_is_not_text(content, message, size):
    with pytest.raises(InputError, match=message):
        numbered_lines(content, size)


def test_an_endless_line(monkeypatch):
    monkeypatch.setattr(files, "MAX_LINE_BYTES", 1000)
    with pytest.raises(InputError, match="line 2: is over"):
        numbered_lines(b"a\n" + b"b" * 2000, 100)


@pytest.mark.parametrize("suffix", [".gz", ".bz2", ".xz"])
def test_every_truncation_and_a_flipped_byte(saved, suffix):
    whole = PACKERS[suffix](b"".join(b"u%d a b\n" % n for n in range(30)))
    flipped = bytearray(whole)
    flipped[len(whole) // 2] ^= 0xFF
    for content in [flipped, *(whole[:size] for size in range(10, len(whole)))]:
        with pytest.raises(InputError, match="truncated or damaged"):
            list(files.read_lines(saved(content)))


def test_what_cannot_be_opened(tmp_path, saved):
    for path in (tmp_path / "absent", tmp_path):
        with pytest.raises(InputError, match="cannot be read"):
            list(files.read_lines(path))
    for path in (saved(b"") / "below a file", tmp_path):
        with pytest.raises(InputError, match="cannot be written"):
            files.write_text(path, "a")


@pytest.mark.parametrize("suffix", PACKERS)
def test_written_bytes_depend_on_the_content_alone(tmp_path, suffix):
    one, other = tmp_path / f"new/folder/a{suffix}", tmp_path / f"{'語' * 80}{suffix}"
    files.write_text(one, "é\n")
    files.write_text(other, "é\n", durable=True)
    assert one.read_bytes() == other.read_bytes()
    assert UNPACKERS[suffix](one.read_bytes()) == "é\n".encode()


@pytest.mark.parametrize("suffix", PACKERS)
def test_an_interrupted_write_leaves_the_old_file(tmp_path, suffix):
    path = tmp_path / f"out{suffix}"
    path.write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), files.write_binary(path) as stream:
        stream.write(b"new")
        stream.flush()
        assert path.read_bytes() == b"old"
        raise KeyboardInterrupt
    assert (os.listdir(tmp_path), path.read_bytes()) == ([path.name], b"old")


def test_replacing_keeps_links_and_permissions(tmp_path, saved):
    target, link = saved(b"old"), tmp_path / "link"
    target.chmod(0o640)
    link.symlink_to(target)
    files.write_text(link, "new")
    assert link.is_symlink()
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o640)


@pytest.mark.parametrize("name", ["-", "/dev/stdout"])
def test_standard_streams(saved, name):
    log = saved(b"earlier\n")
    script = f"from lattune.io.files import *; write_text({name!r}, next(read_lines('-'))[1])"
    with log.open("ab") as stdout:
        command = [sys.executable, "-c", script]
        subprocess.run(command, input=gzip.compress(b"piped\r\n"), stdout=stdout, check=True)
    assert log.read_bytes() == b"earlier\npiped"


@given(st.dictionaries(words, st.lists(words, max_size=4)))
def test_transcripts_round_trip(tmp_path, transcripts):
    kaldi_data.write_transcripts(tmp_path / "text.gz", transcripts)
    read = kaldi_data.read_transcripts(tmp_path / "text.gz")
    assert list(read.items()) == list(transcripts.items())


@given(st.lists(words))
def test_symbols_round_trip(tmp_path, vocabulary):
    table = SymbolTable.from_words(vocabulary)
    write_symbols(tmp_path / "words.txt", table)
    read = read_symbols(tmp_path / "words.txt")
    assert (read.label_of, read.word_of) == (table.label_of, table.word_of)


def test_segments_and_speakers(saved):
    segments = kaldi_data.read_segments(saved(b"u r 0 1.5\nv r 2 -1 A\n"))
    assert segments == {"u": ("r", 0, 1.5, ""), "v": ("r", 2, -1, "A")}
    assert kaldi_data.read_utt2spk(saved(b"u s\nv s\n")) == {"u": "s", "v": "s"}


@pytest.mark.parametrize(
    ("read", "content", "message"),
    [
        (kaldi_data.read_transcripts, b"u a\n\nu b\n", "line 3: the id u is already on line 1"),
        (kaldi_data.read_segments, b"u r 0\n", "line 1: expected `utterance recording"),
        (kaldi_data.read_segments, b"u r 0 1,5\n", "found `u r 0 1,5`"),
        (kaldi_data.read_segments, b"u r nan 1\n", "line 1: expected"),
        (kaldi_data.read_utt2spk, b"s u v\n", "found 3 fields"),
        (read_symbols, b"a 1\nb\n", "line 2: expected `word id`"),
        (read_symbols, b"a -1\n", "line 1: expected `word id`"),
        (read_symbols, b"a 1\na 2\n", "line 2: a already has id 1"),
        (read_symbols, b"a 1\nb 1\n", "line 2: id 1 is already a"),
        (read_symbols, b"a 99999999999\n", "over the limit"),
        (read_symbols, b"\n", "is empty"),
    ],
)
def test_bad_lines_are_named(saved, read, content, message):
    with pytest.raises(InputError, match=message):
        read(saved(content))
