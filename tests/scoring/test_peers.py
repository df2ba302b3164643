"""The figures of compute-wer, sclite, sc_stats and jiwer."""

import csv
import random
import re
import subprocess

import jiwer
import pytest

from lattune import compare, wer
from lattune.formats.lattices.symbols import read_symbols
from lattune.formats.transcripts.kaldi_data import read_transcripts

public_sets = pytest.mark.parametrize("name", ["librispeech-test-clean", "earnings21-longform"])


def table_rows(path):
    rows = list(csv.DictReader(path.read_text().splitlines(), delimiter="\t"))
    assert len(rows) >= 3
    return rows


@public_sets
def test_sclites_counts_and_jiwers_totals(data, name):
    folder = data / "public/scoring" / name
    ref = read_transcripts(folder / "ref.txt")
    for row in table_rows(folder / "expected/counts.tsv"):
        hyp = read_transcripts(folder / f"{row['system']}.txt")
        c = wer(ref, hyp, align="sclite")
        assert [c.words, c.substitutions, c.deletions, c.insertions, c.wrong_utterances] == [
            int(row[column]) for column in ("ref_words", "sub", "del", "ins", "sentence_errors")
        ]
        peer = jiwer.wer(*([" ".join(side[key]) for key in ref] for side in (ref, hyp)))
        assert wer(ref, hyp).wer == pytest.approx(100 * peer)


@public_sets
def test_sc_stats_on_public_sets(data, cli, name):
    folder = data / "public/scoring" / name
    for row in table_rows(folder / "expected/pairs.tsv"):
        files = [folder / f"{stem}.txt" for stem in ("ref", row["a"], row["b"])]
        test = cli("compare", *files, "--align", "sclite", "--json").json["mapsswe"]
        assert test["segments"] == int(row["mapsswe_segments"])
        assert f"{test['z']:.3f}" == row["mapsswe_z"]


@pytest.mark.parametrize(
    ("a", "b", "segments", "z"),
    [("first-pass", "mitlm-cm", 5284, 4.798), ("mitlm-cm", "mitlm-unsupervised", 5219, 0.539)],
)
def test_sc_stats_on_lectures(data, a, b, segments, z):
    folder = data / "sicp-lattices"
    systems = [folder / f"expected/{name}.hyp" for name in (a, b)]
    test = compare(folder / "test/text", *systems, align="sclite").mapsswe
    assert (test.segments, round(test.z, 3)) == (segments, z)


def test_sctk_itself_on_text_full_of_ties(program, tmp_path):
    def sctk(*arguments, text=None):
        command = [program("sctk"), *arguments]
        subprocess.run(command, cwd=tmp_path, input=text, capture_output=True, check=True)

    rng = random.Random(0)
    texts = {}
    for name in ("ref", "a", "b"):
        texts[name] = {f"s-{u:03}": rng.choices("aaaaabc", k=rng.randrange(12)) for u in range(500)}
        lines = [f"{' '.join(words)} ({key})\n" for key, words in texts[name].items()]
        (tmp_path / name).write_text("".join(lines))
    for name in "ab":
        sctk(*f"sclite -r ref trn -h {name} trn {name} -i spu_id -o sgml -n {name}".split())
    sgml = [(tmp_path / f"{name}.sgml").read_bytes() for name in "ab"]
    sctk("sc_stats", "-p", "-t", "mapsswe", "-v", "-n", "ab", text=b"".join(sgml))
    report = (tmp_path / "ab.stats.mapsswe").read_text(errors="replace")

    ours = compare(*texts.values(), align="sclite")
    assert f"(# segs: {ours.mapsswe.segments})" in report
    assert f"(Z Stat: {ours.mapsswe.z:.3f})" in report
    counts = [len(re.findall(rb"[\n:]%b," % edit, sgml[0])) for edit in (b"S", b"D", b"I")]
    assert [ours.a.substitutions, ours.a.deletions, ours.a.insertions] == counts


def published_lines(decode, name):
    if (decode / name).exists():
        return (decode / name).read_text().splitlines()
    lines = (decode / "wer_lines.tsv").read_text().splitlines()
    return [line.split("\t")[1] for line in lines if line.startswith(name + "\t")]


def test_kaldis_lines_for_published_hypotheses(data, cli):
    files = sorted(data.glob("public/lattices/*/*/scoring_kaldi/penalty_*/*.txt"))
    # This one setting was published without its result.
    files = [f for f in files if not f.match("decode-master/*/penalty_1.0/10.txt")]
    assert len(files) == 26
    for hyp in files:
        setting = f"wer_{hyp.stem}_{hyp.parent.name.removeprefix('penalty_')}"
        ours = cli("wer", hyp.parents[1] / "test_filt.txt", hyp).out.splitlines()
        assert set(ours[:2]) <= set(published_lines(hyp.parents[2], setting)), hyp


def test_kaldis_lines_for_published_word_ids(data):
    folder = data / "public/lattices/tagalog-weather-gmm"
    word_of = read_symbols(folder / "words.txt").word_of
    files = sorted(folder.glob("*/scoring/*.tra"))
    assert len(files) == 22
    for path in files:
        hyp = {key: [word_of[int(i)] for i in ids] for key, ids in read_transcripts(path).items()}
        ours = wer(path.parent / "test_filt.txt", hyp)
        assert str(ours) in published_lines(path.parents[1], f"wer_{path.stem}"), path
