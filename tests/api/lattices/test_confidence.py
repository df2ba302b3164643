import json
import math
import os
import subprocess
import sys
from collections import defaultdict
from difflib import SequenceMatcher
from xml.etree import ElementTree

import numpy as np
import pytest

from lattune.api.lattices.confusions import confusions
from lattune.api.lattices.decode import decode
from lattune.formats.lattices.kaldi_tables import _kaldi_io

ODD = '<b>&"\\'
# The best path is `a c`, but `b` starts 60% of the weight and `c` ends 75%.
PATHS = [(0.4, 1, 3), (0.35, 2, 3), (0.25, 2, 4)]


@pytest.fixture
def toy(tmp_path):
    lines = ["講義"]
    for state, (p, first, _) in enumerate(PATHS, 1):
        lines.append(f"0 {state} {first} {-math.log(p)},0,1_1")
    lines += [f"{state} 4 {path[2]} 0,0,1_1_1" for state, path in enumerate(PATHS, 1)]
    (tmp_path / "lat").write_text("\n".join([*lines, "4 0,0,", "", "void", "", ""]))
    (tmp_path / "words").write_text(f"<eps> 0\na 1\nb 2\nc 3\n{ODD} 4\n")
    return tmp_path / "lat", "--words", tmp_path / "words"


def test_mbr_takes_the_likeliest_word_of_each_bin(cli, toy):
    assert cli("decode", *toy).out == "講義 a c\nvoid\n"
    finished = cli("decode", *toy, "--mbr")
    assert finished.out == "講義 b c\nvoid\n"
    assert "no complete path: void" in finished.err


def test_networks_as_data_and_text(cli, toy):
    network = confusions(toy[0], toy[2], mbr=True)["講義"]
    assert network.words == ["b", "c"]
    assert network.confidences == pytest.approx([0.6, 0.75])
    assert cli("lattice", "confusions", *toy).out == (
        f"講義  expected errors 0.85\n  a 0.400  b 0.600\n  c 0.750  {ODD} 0.250\n\nvoid\n\n"
    )


def test_kaldi_io_reads_the_tables_back(cli, toy, tmp_path):
    post, ark, scp = (str(tmp_path / name) for name in ("post.gz", "c.ark", "c.scp"))
    tables = "--posteriors", post, "--confidences", f"ark,scp:{ark},{scp}"
    assert cli("lattice", "confusions", *toy, *tables, "--json").json["words"] == 2
    (key, bins), void = _kaldi_io().read_post_ark(post)
    assert (key.encode("latin1").decode(), void) == ("講義", ("void", []))
    assert [[(label, round(p, 5)) for label, p in one] for one in bins] == [
        [(0, 1)], [(2, 0.6), (1, 0.4)], [(0, 1)], [(3, 0.75), (4, 0.25)], [(0, 1)],
    ]  # fmt: skip
    vectors = dict(_kaldi_io().read_vec_flt_scp(scp))
    assert vectors["講義"] == pytest.approx([0.4, 0.75])
    assert len(vectors["void"]) == 0


def test_text_tables(cli, toy):
    out = cli("lattice", "confusions", *toy, "--confidences", "ark,t:-").out
    assert out == "講義  [ 0.4 0.75 ]\nvoid  [ ]\n"
    out = cli("lattice", "confusions", *toy, "--posteriors", "ark,t:-").out
    assert out.startswith("講義 [ 0 1 ] [ 2 0.6 1 0.4 ] [ 0 1 ] [ 3 0.75 4 0.25 ] [ 0 1 ]\n")


def test_a_failed_output_leaves_the_others_as_they_were(cli, toy, tmp_path):
    (old := tmp_path / "post").write_text("old")
    for other in (toy[0] / "under-a-file", old):
        cli("lattice", "confusions", *toy, "--posteriors", old, "--confidences", other, status=2)
        assert old.read_text() == "old"
    assert sorted(os.listdir(tmp_path)) == ["lat", "post", "words"]


@pytest.mark.parametrize("root", [None, "no-such-kaldi"])
def test_kaldi_io_leaves_no_trace(tmp_path, root):
    script = """
import json, os, sys
from lattune.formats.lattices.kaldi_tables import write_table
before, early = dict(os.environ), "kaldi_io" in sys.modules
with write_table(sys.argv[1]) as table:
    table.vector("u", [1])
print(json.dumps([early, "kaldi_io" in sys.modules, before == dict(os.environ)]))
"""
    env = {name: value for name, value in os.environ.items() if name != "KALDI_ROOT"}
    env |= {"KALDI_ROOT": root} if root else {}
    command = [sys.executable, "-c", script, tmp_path / "ark"]
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert done.stderr == ""
    assert json.loads(done.stdout) == [False, True, True]


def test_ctm_times(cli, toy, tmp_path):
    (segments := tmp_path / "segments").write_text("講義 talk 10 10.15\nvoid talk 0 1\n")
    command = "lattice", "ctm", *toy, "--frame-shift"
    assert cli(*command, 0.01).out == "講義 1 0.000 0.020 a 0.400\n講義 1 0.020 0.030 c 0.750\n"
    finished = cli(*command, 0.03, "--segments", segments, "--mbr")
    assert finished.out == "talk 1 10.000 0.060 b 0.600\ntalk 1 10.060 0.090 c 0.750\n"
    assert "imply" not in finished.err
    assert "imply a frame shift of 0.03 s" in cli(*command, 0.01, "--segments", segments).err


def test_ctm_refusals(cli, toy, tmp_path):
    (segments := tmp_path / "segments").write_text("void talk 0 1\n")
    command = "lattice", "ctm", *toy, "--frame-shift"
    assert "--frame-shift" in cli(*command[:-1], status=2).err
    for shift in (0, 10, "nan"):
        assert "in seconds" in cli(*command, shift, status=2).err
    assert "no line for 講義" in cli(*command, 0.01, "--segments", segments, status=2).err
    toy[0].write_text("u\n0 1 1 0,0,\n1 0,0,\n\n")
    assert "has no frames" in cli(*command, 0.01, status=2).err


def ctm_rows(text):
    rows = defaultdict(list)
    for key, _, begin, duration, word, confidence in map(str.split, text.splitlines()):
        rows[key].append((word, float(confidence), float(begin), float(duration)))
    return rows


@pytest.mark.parametrize("kind", ["mbr", "map"])
def test_ctm_agrees_with_kaldi(cli, data, kind):
    folder, mbr = data / "sicp-lattices", kind == "mbr"
    lattices, words = folder / "test/lat.lec8a.gz", folder / "words.txt"
    flags = ["--words", words, "--frame-shift", 0.02, *["--mbr"] * mbr]
    ours = ctm_rows(cli("lattice", "ctm", lattices, *flags).out)
    theirs = ctm_rows((folder / f"expected/lec8a.{kind}.ctm").read_text())
    gaps = []
    for key, hypothesis in decode(lattices, words, mbr=mbr).items():
        assert [row[0] for row in ours[key]] == hypothesis
        matcher = SequenceMatcher(None, hypothesis, [row[0] for row in theirs[key]], False)
        for i, j, size in matcher.get_matching_blocks():
            gaps += [np.subtract(ours[key][i + n][1:], theirs[key][j + n][1:]) for n in range(size)]
    total = max(sum(map(len, rows.values())) for rows in (ours, theirs))
    confidence, begin_s, duration_s = np.abs(gaps).mean(axis=0)
    assert len(gaps) >= 0.995 * total
    assert max(confidence, begin_s, duration_s) <= 0.02


def drawn(path, kind):
    texts = ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")
    return [text for text in texts if text.get("class") == kind]


def test_drawing_marks_escapes_and_prunes(cli, toy, tmp_path):
    command = "lattice", "draw", *toy, "--out"
    svg = tmp_path / "a.svg"
    assert "all 7 arcs" in cli(*command, svg).out
    assert [text.text for text in drawn(svg, "best")] == ["a", "c", "ε"]
    assert [text.text for text in drawn(svg, "other")] == ["b", "c", "b", ODD]
    cli(*command, svg, "--detours", 1)
    assert [text.text for text in drawn(svg, "other")] == ["b", "c"]
    assert "pruned to 5 of 7 arcs" in drawn(svg, "caption")[0].text
    cli(*command, dot := tmp_path / "a.dot")
    assert r'label="&lt;b&gt;&amp;&quot;\\\n0.25"' in dot.read_text()
    assert dot.read_text().count("penwidth=3") == 3
    assert "must end in .svg" in cli(*command, tmp_path / "a.png", status=2).err
    assert "no complete path" in cli(*command, svg, "--utterance", "void", status=2).err
    assert "one of 講義, void" in cli(*command, svg, "--utterance", "x", status=2).err


def test_no_two_words_of_a_real_drawing_share_a_place(cli, data, tmp_path):
    folder, svg = data / "sicp-lattices", tmp_path / "a.svg"
    flags = "--words", folder / "words.txt", "-o", svg, "--utterance", "lec8a-0002", "--json"
    result = cli("lattice", "draw", folder / "test/lat.lec8a.gz", *flags).json
    places = {(text.get("x"), text.get("y")) for text in drawn(svg, "share")}
    assert len(places) == result["arcs_drawn"] < result["arcs"]
