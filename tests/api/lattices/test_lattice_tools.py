import subprocess

import pytest
from hypothesis import given
from lattice_samples import all_paths, lattice_lists, pack, unpack
from places import DEMO, FIXTURES

from lattune import read_lattices
from lattune.api.lattices.copies import copy_lattices, prune_lattices, write_nbest
from lattune.api.lattices.decode import decode
from lattune.api.lattices.stats import lattice_stats
from lattune.errors import InputError
from lattune.formats.lattices.batches import write_lattices
from lattune.ngram.symbols import SymbolTable

TABLE = FIXTURES / "nbest-v1.txt"
SYMBOLS = SymbolTable.from_words("xyz")


def paths_of(source):
    return {
        key: all_paths(states)
        for batch in read_lattices(source, words=SYMBOLS)
        for key, states in zip(batch.keys, unpack(batch), strict=True)
    }


@given(lattice_lists)
def test_nbest_out_and_in(tmp_path, lattices):
    source, table, linear, merged = (tmp_path / name for name in "stlm")
    with write_lattices(source) as archive:
        archive.write(pack(lattices))
    count = write_nbest(source, SYMBOLS, n=3, out=table, linear=linear, lmwt=1)
    listed = paths_of(table)
    for key, paths in paths_of(source).items():
        cheapest = {p[0]: p[1] + p[2] for p in sorted(paths, key=lambda p: -p[1] - p[2])}
        assert sorted(p[1] + p[2] for p in listed[key]) == sorted(cheapest.values())[:3]
        assert {p[:3] for p in listed[key]} <= {p[:3] for p in paths}
    if count:
        copy_lattices(linear, merged, merge_nbest=True)
        for key, paths in paths_of(merged).items():
            assert [p[:3] for p in paths] == [p[:3] for p in listed[key]]
            assert set(paths) <= set(paths_of(source)[key])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_version_1_table(tmp_path, encoding):
    (tmp_path / "t").write_bytes(TABLE.read_text().replace("\n", "\r\n\r\n").encode(encoding))
    rows = [((), 9.5, -1.25, ()), ((1, 2), 1, 20, ()), ((2,), 2, 0, ())]
    assert paths_of(tmp_path / "t") == paths_of(TABLE) == {"a": rows, "b": []}


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("2\n", "version `2`"),
        ("1\na 1 0\n", "line 2: after the utterance id"),
        ("1\na 1 nan 0 x\n", "finite costs"),
        ("1\na 1 0 0 w\n", "lacks the word w"),
        ("1\na 1 0 0\na 1 0 0\n", "rank 1 twice"),
        ("1\na 1 0 0\nb\na 2 0 0\n", "line 4: the rows of a ended on line 2"),
    ],
)
def test_bad_tables(tmp_path, rows, cause):
    (tmp_path / "t").write_text(f"# lattune-nbest {rows}")
    with pytest.raises(InputError, match=cause):
        paths_of(tmp_path / "t")


def test_commands(cli, tmp_path):
    (tmp_path / "words").write_text("<eps> 0\nx 1\ny 2\n")
    (tmp_path / "ref").write_text("a x y w\nb x\n")
    given, out = (TABLE, "--words", tmp_path / "words"), tmp_path / "out"
    assert cli("lattice", "nbest", *given).out == TABLE.read_text()
    assert (
        "Oracle %WER 50.00 [ 2 / 4 ]"
        in cli("lattice", "stats", *given, "--ref", out.with_name("ref")).out
    )
    cli("lattice", "prune", *given, "--beam", 1, "--out", out)
    assert [path[0] for path in paths_of(out)["a"]] == [(1, 2), (2,)]
    cli("lattice", "copy", *given, "--form", "lattice", "--out", f"ark,t:{out}")
    assert paths_of(out) == paths_of(TABLE)
    cli("lattice", "copy", *given, "--out", f"slf:{tmp_path}/slf")
    assert [p[:3] for p in paths_of(tmp_path / "slf")["a"]] == [p[:3] for p in paths_of(out)["a"]]
    for arguments, cause in (
        (["prune"], "give --beam"),
        (["prune", "--max-depth", 2], "has no frames"),
        (["copy", "--merge-nbest"], "does not end in a rank"),
    ):
        assert cause in cli("lattice", *arguments, *given, "--out", out, status=2).err


def test_pruning_and_lists_keep_the_best_paths_of_the_demo(tmp_path):
    lattices, words = DEMO / "lattices", DEMO / "words.txt"
    prune_lattices(lattices, tmp_path / "pruned", max_depth=2)
    assert lattice_stats(tmp_path / "pruned").depth <= 2 < lattice_stats(lattices).depth
    write_nbest(lattices, words, n=30, out=tmp_path / "table.gz")
    for name in "pruned", "table.gz":
        assert decode(tmp_path / name, words) == decode(lattices, words)


def test_sicp_oracle_depth_and_lists(data, tmp_path):
    dev, words = data / "sicp-lattices/dev", data / "sicp-lattices/words.txt"
    stats = lattice_stats(dev, words=words, ref=dev / "text")
    assert (round(stats.oracle_wer, 2), stats.reference_words) == (9.39, 12976)
    prune_lattices(dev, tmp_path / "pruned", max_depth=3)
    assert 2 < lattice_stats(tmp_path / "pruned").depth <= 3 < stats.depth
    write_nbest(dev, words, n=30, out=tmp_path / "table.gz")
    assert decode(tmp_path / "pruned", words) == decode(dev, words)
    assert decode(tmp_path / "table.gz", words) == decode(dev, words)


def test_kaldi_reads_merged_nbest(data, program, tmp_path):
    source = data / "public/lattices/cebuano-plain-ark/nbest.lats"
    copy_lattices(source, tmp_path / "merged", merge_nbest=True)
    expected = {}
    for key, paths in paths_of(source).items():
        expected.setdefault(key.rpartition("-")[0], []).extend(paths)
    command = program("lattice-copy"), f"ark:{tmp_path}/merged", f"ark:{tmp_path}/copied"
    subprocess.run(command, check=True, capture_output=True)
    assert paths_of(tmp_path / "copied") == {key: sorted(paths) for key, paths in expected.items()}
