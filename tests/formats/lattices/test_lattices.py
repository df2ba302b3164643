import bz2
import gzip
import io
import lzma
import re
import struct
import sys
import threading
from contextlib import suppress
from math import inf, nan

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lattice_samples import all_paths, lattice_lists, pack, unpack

from lattune import read_lattices
from lattune.errors import InputError
from lattune.formats.lattices.batches import write_lattices
from lattune.formats.lattices.kaldi import read_kaldi
from lattune.lattice.batch import FINAL, Lattices
from lattune.lattice.best_path import best_paths
from lattune.ngram.symbols import SymbolTable
from lattune.parallel import read_ahead

TEXT = "a \n0\t1\t1\t1.5,2,3_4\n0\t1\t2\n1\t0,1,5\n\nb \n\n"
PARSED = [[[(1, 1, 1.5, 2, (3, 4)), (1, 2, 0, 0, ())], [(FINAL, 0, 0, 1, (5,))]], []]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(inputs, **options):
    return Lattices.concatenate(read_lattices(inputs, **options))


def save(content, name="in"):
    with open(name, "wb") as stream:
        stream.write(content.encode() if isinstance(content, str) else content)
    return name


def load(name):
    with open(name, "rb") as stream:
        return stream.read()


def write(batch, wspecifier, **options):
    with write_lattices(wspecifier, **options) as writer:
        writer.write(batch)


def binary(kind="compactlattice44", tables=0, start=0, states=2, arcs=1, word=7, cost=1.5, to=1):
    """An entry with one arc, laid out independently of the writer."""

    def string(text):
        return struct.pack("<i", len(text)) + text.encode()

    def weight(graph, acoustic, *ids):
        costs = struct.pack("<dd" if "8" in kind else "<ff", graph, acoustic)
        return costs + (struct.pack(f"<{len(ids) + 1}i", len(ids), *ids) if compact else b"")

    compact = kind.startswith("compact")
    table = struct.pack("<i", 2125658996) + string("w") + struct.pack("<qq", 8, 1)
    parts = [
        b"utt \xd6\xfd\xb2\x7e" + string("vector") + string(kind),
        struct.pack("<iIQqqq", 2, tables, 3, start, states, 0),
        (table + string("seven") + struct.pack("<q", 7)) * tables.bit_count(),
        weight(inf, inf) + struct.pack("<qii", arcs, word if compact else 9, word),
        weight(cost, 2, 9) + struct.pack("<i", to) + weight(0.5, 0) + struct.pack("<q", 0),
    ]
    return b"".join(parts)


@pytest.mark.parametrize("kind", ["lattice4", "lattice8", "compactlattice44", "compactlattice84"])
@pytest.mark.parametrize("tables", [0, 1, 3])
def test_arc_types_and_symbol_tables(kind, tables):
    expected = [[[(1, 7, 1.5, 2, (9,))], [(FINAL, 0, 0.5, 0, ())]]]
    assert unpack(read(save(binary(kind, tables)))) == expected


@given(lattice_lists, st.sampled_from(["ark", "ark,t"]), st.sampled_from(["compact", "lattice"]))
def test_round_trip(lattices, options, form):
    write(pack(lattices), f"{options},scp:out.ark,out.scp", form=form)
    for name in "out.ark", "scp:out.scp":
        again = unpack(read(name))
        assert list(map(all_paths, again)) == list(map(all_paths, lattices))
        assert again == lattices or form == "lattice"


@given(lattice_lists, st.randoms(use_true_random=False))
def test_states_in_any_order_and_with_gaps(lattices, random):
    states = lattices[0]
    number = random.sample(range(random.choice([len(states), 2**31 - 1])), len(states))
    lines = []
    for s, arcs in enumerate(states):
        for target, word, graph, acoustic, ids in arcs or [(FINAL, 0, "Infinity", "Infinity", ())]:
            to = "" if target == FINAL else f"{number[target]} {word}"
            lines.append(f"{number[s]} {to} {graph},{acoustic},{'_'.join(map(str, ids))}\n")
    lines[1:] = random.sample(lines[1:], len(lines[1:]))
    (again,) = unpack(read(save("u\n" + "".join(lines) + "\n")))
    assert all_paths(again) == all_paths(states)
    assert all(arc[0] == FINAL or arc[0] > s for s, arcs in enumerate(again) for arc in arcs)


@given(st.integers(1, 60))
def test_blocks_may_end_anywhere_in_mixed_archives(size):
    content = TEXT.encode() + binary()
    blocks = iter([content[:50], *(content[i : i + size] for i in range(50, len(content), size))])
    batch = Lattices.concatenate(read_kaldi(blocks, "x", None, True))
    assert unpack(batch) == PARSED + unpack(read(save(binary())))


@pytest.mark.parametrize(
    "content",
    [
        TEXT.rstrip(),
        "\ufeff\n" + TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("\t", "  "),
        TEXT.encode("utf-16"),
        *(packer.compress(TEXT.encode()) for packer in (gzip, bz2, lzma)),
    ],
    ids=lambda _: "variant",  # gzip holds the time, and ids must be equal in all test processes
)
def test_ordinary_variants_of_text(content):
    assert unpack(read(save(content))) == PARSED


def test_words_in_place_of_labels():
    save("a\n0 1 é 1,2,\n1 2 <eps>\n2 3 7\n3\n\nb\n0 1 7\n1\n\n")
    batch = read("in", words=SymbolTable.from_words(["7", "é"]))
    assert batch.topology.word.tolist() == [2, 0, 1, 0, 1, 0]
    with pytest.raises(InputError, match=r"utterance a\b.*words\.txt.*é"):
        read("in", words=SymbolTable.from_words(["7"]))
    assert read("in").topology.word.tolist() == batch.topology.word.tolist()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (binary(cost=nan), "utterance utt.*NaN"),
        (binary(cost=-inf), "utterance utt.*-Infinity"),
        (binary(to=0), "utterance utt.*cycle"),
        (binary(to=2), "utterance utt.*arc.*state"),
        (binary(word=-3), "utterance utt.*label.*range"),
        (binary(start=2), "utterance utt.*start state"),
        (binary(states=2**60), "utterance utt.*count.*range"),
        (binary(states=2**31 - 2), "truncated.*no whole utterance"),
        (binary("standard"), "arc type"),
        (binary()[4:], "single FST"),
        (b"utt \0BFM \4\1\0\0\0", "matrix or vector"),
        ("utt the words\n", "line 1, utterance utt: expected a lattice"),
        (TEXT + "c\n0 1 1 BadNumber,1,\n", "line 9, utterance c.*cost.*number.* b"),
        (TEXT + "c\n0 1 1 1,1,\n", "truncated.*last whole utterance is b"),
        ("c\n0 1 1 1,1,\n1 2 3 4 1,1\n2\n\n", "line 3, utterance c: it mixes"),
        ("c\n0 1 99999999999\n1\n\n", "label.*range"),
        ("", "holds no lattices"),
    ],
)
def test_bad_input_is_named(content, message):
    with pytest.raises(InputError, match=f"^in.*{message}"):
        read(save(content))


def test_every_cut_of_a_binary_entry_is_noticed():
    second = binary().replace(b"utt", b"two")
    for size in range(1, len(second)):
        with pytest.raises(InputError, match="truncated.*last whole utterance is utt"):
            read(save(binary() + second[:size]))


@given(st.randoms(use_true_random=False))
def test_damage_gives_an_input_error_or_a_sound_batch(random):
    for original in (binary(tables=1), binary("lattice8"), TEXT.encode()) * 10:
        content = bytearray(original)
        for _ in range(random.randint(1, 3)):
            content[random.randrange(len(content))] = random.choice(b"\0\1\x7f\xff 019,_\n")
        with suppress(InputError):
            batch = read(save(bytes(content)))
            costs = batch.graph_cost, batch.acoustic_cost
            assert not np.isnan(best_paths(batch.topology, *costs, lmwt=10, penalty=0).cost).any()


@pytest.mark.parametrize("jobs", [1, 3])
def test_folders_and_globs_are_in_natural_order(jobs):
    for n in 10, 2, 1:
        save(gzip.compress(f"u{n}\n0\n\n".encode()), f"lat.{n}.gz")
    for inputs in ".", "lat.*.gz", "ark,s,cs:lat.*.gz":
        batches = list(read_lattices(inputs, jobs=jobs))
        assert [batch.keys for batch in batches] == [("u1",), ("u2",), ("u10",)]
        assert batches[2].origin.endswith("lat.10.gz")
    with pytest.raises(InputError, match=r"^again\b.*\bu2\b.*\b1\b.*lat\.2\.gz"):
        read([".", save("u2\n\n", "again")], jobs=jobs)
    with pytest.raises(InputError, match="^bad"):
        read([".", save("x y\n", "bad")], jobs=jobs)


def test_reading_ahead_is_bounded_and_stops_when_abandoned():
    made, before = [], threading.active_count()
    items = read_ahead([(made.append(i) or i for i in range(999)) for _ in range(5)], 2, 3)
    assert next(items) == 0
    items.close()
    assert len(made) <= 2 * 6
    assert threading.active_count() == before


def test_pipes_and_standard_input(monkeypatch):
    write(pack(PARSED), "ark:| gzip -c > out.gz")
    assert unpack(read("ark:gunzip -c out.gz |")) == PARSED
    monkeypatch.setattr(
        sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(load("out.gz"))))
    )
    assert unpack(read("ark:-")) == PARSED
    with pytest.raises(InputError, match="status 3; the last whole utterance is u1"):
        read("ark:gunzip -c out.gz; exit 3 |")
    with pytest.raises(InputError, match="status 4"):
        write(pack(PARSED), "ark:| cat > copy; exit 4")


def test_commands_in_scp_files_need_permission(tmp_path):
    save(binary()[4:], "one")
    save("k touch ran; cat one |\nl one\n", "in.scp")
    with pytest.raises(InputError, match="line 1.*--allow-pipes"):
        read("in.scp")
    assert not (tmp_path / "ran").exists()
    assert read("scp:in.scp", allow_pipes=True).keys == ("k", "l")
    with pytest.raises(InputError, match="line 1.*status 1"):
        read(save("k cat one; false |\n", "in.scp"), allow_pipes=True)


def test_a_failed_write_leaves_the_old_files(tmp_path):
    save("old", "out.ark")
    with pytest.raises(InputError, match="transition_ids"):
        write(read(save(TEXT), transition_ids=False), "ark,scp:out.ark,out.scp")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in", "out.ark"]
    assert load("out.ark") == b"old"


@pytest.mark.parametrize(
    "wspecifier", ["scp:a", "scp,ark:a,b", "ark,scp:a", "ark,scp:a.gz,b", "ark,scp:a,a", "ark,x:a"]
)
def test_bad_wspecifiers(wspecifier):
    with pytest.raises(InputError, match=re.escape(wspecifier)):
        write(pack(PARSED), wspecifier)


@pytest.mark.parametrize("name", ["compact.scp", "compact.txt", "plain.ark", "plain.txt"])
def test_all_of_kaldis_forms_read_alike(data, name):
    def path_sums(states):
        """The number of paths, and their summed labels, costs and transition ids."""
        sums = {FINAL: np.array([1.0, 0, 0, 0, 0])}
        for s in reversed(range(len(states))):
            after = (
                sums[to] + sums[to][0] * np.array([0, word, graph, acoustic, sum(ids)])
                for to, word, graph, acoustic, ids in states[s]
            )
            sums[s] = sum(after, np.zeros(5))
        return sums.get(0, np.zeros(5))

    one, other = (read(data / "sicp-lattices/formats" / n) for n in ("compact.ark", name))
    assert one.keys == other.keys
    sums = [np.array([path_sums(states) for states in unpack(batch)]) for batch in (one, other)]
    np.testing.assert_allclose(*sums, rtol=1e-5)
    np.testing.assert_array_equal(sums[0][:, [0, 1, 4]], sums[1][:, [0, 1, 4]])


def test_kaldis_archive_is_written_back(data):
    def without_properties(content):
        return re.sub(rb"(?s)(lattice44?.{8}).{8}", rb"\1", content)

    folder = data / "sicp-lattices/formats"
    write(read(folder / "compact.ark"), "ark,scp:compact.ark,compact.scp")
    assert load("compact.scp") == load(folder / "compact.scp")
    theirs = without_properties(load(folder / "compact.ark"))
    assert without_properties(load("compact.ark")) == theirs
    write(read(folder / "compact.txt"), "ark,t:compact.txt")
    assert load("compact.txt") == load(folder / "compact.txt")


def test_a_truncated_archive_names_its_last_whole_utterance(data):
    path = data / "public/lattices/nsc-english-chain/decode-master/lat.2.gz"
    unpacked = gzip.zlib.decompressobj(31).decompress(path.read_bytes())
    last_whole = re.findall(rb"(nsc-\S+) \xd6\xfd\xb2\x7e", unpacked)[-2].decode()
    with pytest.raises(InputError, match=f"lat.2.gz: is truncated.*utterance is {last_whole}"):
        read(path.parent, jobs=2)
