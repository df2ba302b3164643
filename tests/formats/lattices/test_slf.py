import gzip
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lattune import read_lattices
from lattune.api.lattices.copies import lattice_words
from lattune.api.lattices.decode import decode
from lattune.errors import InputError
from lattune.formats.detect import is_slf
from lattune.formats.lattices.batches import write_lattices
from lattune.formats.lattices.slf import SlfReader
from lattune.formats.lattices.slf_text import escaped, parse_slf
from lattune.lattice.batch import FINAL, Lattices
from lattune.lattice.best_path import best_paths
from lattune.ngram.symbols import SymbolTable

WORDS = SymbolTable.from_words(["a", "'em", "café"])
PLAIN = """VERSION=1.0
UTTERANCE=u
N=4 L=4
I=0 t=0
I=1 t=0.2
I=2 t=0.3
I=3 t=0.5
J=0 S=0 E=1 W=a a=-1 l=-2
J=1 S=0 E=2 W='em a=-3 l=-4
J=2 S=1 E=3 W=café a=-5 l=-6
J=3 S=2 E=3 W=café a=-7
"""
PATHS = [([("'em", 30), ("café", 50)], 4, 10), ([("a", 20), ("café", 50)], 8, 6)]


def read(text):
    return Lattices.concatenate(SlfReader()(iter([text.encode()]), "x.slf", WORDS, True))


def paths(one, state=0, frame=0):
    """Every path's words with their end frames, its graph cost and its acoustic cost."""
    graph, found = one.topology, []
    for arc in range(*graph.first_arc[state : state + 2]) if graph.first_state[1] else ():
        end = frame + int(one.first_frame[arc + 1] - one.first_frame[arc])
        word = [(WORDS.word_of[graph.word[arc]], end)] if graph.word[arc] else []
        rest = [([], 0, 0)] if graph.target[arc] == FINAL else paths(one, graph.target[arc], end)
        costs = float(one.graph_cost[arc]), float(one.acoustic_cost[arc])
        found += [(word + w, g + costs[0], a + costs[1]) for w, g, a in rest]
    return sorted(found)


def best(lattices, symbols, **scales):
    found = {}
    for batch in read_lattices(lattices, words=symbols):
        for row, key in enumerate(batch.keys):
            one = batch.take([row])
            arcs = best_paths(one.topology, one.graph_cost, one.acoustic_cost, **scales).arcs
            words = [symbols.word_of[x] for x in one.topology.word[arcs] if x]
            cost = one.graph_cost[arcs].sum() + one.acoustic_cost[arcs].sum()
            found[key] = words, cost, np.diff(one.first_frame)[arcs].sum()
    return found


SHUFFLED_ON_NODES = r"""# Long names, words on nodes, and nodes in no order.
V=1.1 U="u" tscale=0.1 other="x y"
NODES=5 LINKS=5
I=4 time=5 WORD=</s>
I=3 time=5 WORD=caf\303\251 var=2 # a comment
I=2 time=3 WORD=\'em
I=1 time=2 WORD='a'
I=0 time=0 WORD=!SENT_START
J=4 START=3 END=4
J=3 START=2 END=3 acoustic=-7
J=2 START=1 END=3 acoustic=-5 language=-6 ngram=-99
J=1 START=0 END=2 acoustic=-3 language=-4
J=0 START=0 END=1 acoustic=-1 language=-2 div=:a,0.2:
.
"""


@pytest.mark.parametrize("text", [PLAIN, SHUFFLED_ON_NODES, PLAIN.replace(" l=", " n=")])
def test_spellings_of_one_lattice(text):
    assert is_slf(text.encode())
    assert read(text).keys == ("u",)
    assert paths(read(text)) == PATHS


@pytest.mark.parametrize(
    ("header", "scores", "graph", "acoustic"),
    [
        ("base=10", "a=-2 l=-1", math.log(10), math.log(100)),
        ("base=0", "a=0.25", 0, math.log(4)),
        ("lmscale=10 prscale=5 acscale=2", "a=-2 l=-1 r=-4", 3, 2),
    ],
)
def test_bases_and_scales(header, scores, graph, acoustic):
    ((_, *costs),) = paths(read(f"{header}\nN=2 L=1\nI=0\nI=1\nJ=0 S=0 E=1 {scores}"))
    assert costs == pytest.approx([graph, acoustic])


def test_start_node_keeps_its_word_and_time():
    text = "N=2 L=1\nI=0 t=1 W=a\nI=1 t=2 W='em\nJ=0 S=0 E=1"
    assert paths(read(text)) == [([("a", 100), ("'em", 200)], 0, 0)]


def test_dead_links_and_backward_times_are_reported(caplog):
    assert paths(read(PLAIN.replace("a=-7", "a=-inf"))) == PATHS[1:]
    assert paths(read("start=1 end=2\n" + PLAIN)) == []
    assert "no complete path" in caplog.text
    assert paths(read(PLAIN.replace("t=0.5", "t=0.25")))[0][0] == [("'em", 30), ("café", 30)]
    assert "end before they start" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("N=4", "N=99999999999999", "says N=9+, but there are 4 node"),
        ("L=4", "L=3", "says L=3, but there are 4 link"),
        ("N=4", "", "lacks the node count"),
        ("a=-5", "a=nan", "line 10: a=nan is not a log likelihood"),
        ("l=-6", "l=inf", "line 10: l=inf"),
        ("t=0.2", "t=0,2", "line 5: t=0,2"),
        ("S=2 E=3", "S=3 E=1", "any of|cycle"),
        ("S=0 E=1", "S=3 E=1", "cycle through node [13]"),
        ("E=1", "E=7", "line 8: E=7 is not a node"),
        (" E=1", "", "line 8: lacks E="),
        ("I=2", "I=1", "node 1 is already on line 5"),
        ("S=2 E=3", "S=0 E=3", "nodes 2, 3 could be the end"),
        ("I=1", "I=1 L=digits", "sub-lattice `digits`"),
        ("VERSION=1.0", "SUBLAT=digits", "sub-lattice `digits`"),
        ("VERSION=1.0", "base=1", "no base"),
        ("VERSION=1.0", "base=0", "not a probability"),
        ("I=1", "I=1 W=b", "its end node has b"),
        ("W=a", "W=a b", "`b` is not a `name=value`"),
        ("W=a", r"W=\351", "not UTF-8"),
        ("W=a", "W=b", r"lacks \(b\).*lattune lattice words"),
    ],
)
def test_refusals(old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(PLAIN.replace(old, new))


@given(st.lists(st.tuples(st.integers(0, len(PLAIN)), st.text("0129 \n=-.'\\#IJLSE", max_size=3))))
def test_damage_is_refused_or_gives_a_sound_lattice(edits):
    text = PLAIN
    for at, new in edits[:2]:
        text = text[:at] + new + text[at + 1 :]
    try:
        one = read(text)
    except InputError:
        return
    assert all(math.isfinite(graph + acoustic) for _, graph, acoustic in paths(one))


@given(st.text(st.characters(codec="utf-8", exclude_characters="\ufeff"), min_size=1))
def test_any_value_survives_escaping(value):
    (text,) = parse_slf(iter([f"UTTERANCE={escaped(value)} N=0 L=0".encode()]), "x")
    assert text.header["UTTERANCE"] == value


def test_kaldi_keys_with_an_equals_sign_are_not_slf():
    assert not is_slf(b"N=1 \n0 1 2 0,0,\n1\n\n")


def test_files_globs_and_folders(tmp_path, cli):
    (tmp_path / "one.lat.gz").write_bytes(gzip.compress(PLAIN.replace("UTTERANCE=u", "").encode()))
    (tmp_path / "two.slf").write_text(PLAIN.replace("=u", "=/mfcc/two.plp"), "utf-16")
    both = PLAIN.replace("=u", '="x y"') + "lmscale=4 wdpenalty=-2\n" + PLAIN
    (tmp_path / "z.slf").write_bytes(both.replace("\n", "\r\n").encode("utf-8-sig"))
    words = tmp_path / "words.txt"
    cli("lattice", "words", tmp_path, "-o", words)
    assert words.read_text("utf-8").split()[:8:2] == ["<eps>", "'em", "a", "café"]
    for given_as in (tmp_path, f"slf:{tmp_path}", tmp_path / "*.[ls]*"):
        assert cli("decode", given_as, "--words", words).out.splitlines() == [
            f"{key} 'em café" for key in ("one", "two", "x_y", "u")
        ]


def test_header_scales_are_named_once(tmp_path, caplog):
    for key in "xy":
        text = "lmscale=8 acscale=2 wdpenalty=-4\n" + PLAIN.replace("=u", f"={key}")
        (tmp_path / f"{key}.slf").write_text(text, "utf-8")
    assert len(decode(tmp_path, WORDS)) == 2
    assert caplog.text.count("--lmwt 4 --penalty 0.5") == 1


COST = st.floats(-1024, 1024, width=32)
ARC = st.tuples(st.integers(0, 4), st.integers(1, 3), st.integers(0, 3), COST, COST)


@given(st.lists(ARC, min_size=1, max_size=9), st.dictionaries(st.integers(0, 7), COST))
def test_round_trip_keeps_paths_costs_and_times(tmp_path, arcs, finals):
    lines = [
        f"{at} {at + step} {word} {graph!r},{acoustic!r},{'_'.join('7' * step)}\n"
        for at, step, word, graph, acoustic in sorted(arcs)
    ]
    lines += [f"{state} {cost!r},1,\n" for state, cost in finals.items()]
    (tmp_path / "ark").write_text(f"u \n{''.join(lines)}\n")
    (before,) = read_lattices(tmp_path / "ark")
    batch = before
    for _ in range(2):
        with write_lattices(f"slf,gz:{tmp_path}/out", words=WORDS) as writer:
            writer.write(batch)
        (batch,) = read_lattices(tmp_path / "out", words=WORDS)
        assert paths(batch) == paths(before)


def test_ids_do_not_become_paths(tmp_path):
    keys = ["../up", "a/b", "..", ".hidden", "A", "a", "NUL", "'q'", "c:\\d", "é" * 200, "%41"]
    batch = Lattices.concatenate(read(PLAIN.replace("=u", f"={escaped(key)}")) for key in keys)
    with write_lattices(f"slf,frame-shift=0.03:{tmp_path}/out", words=WORDS) as writer:
        writer.write(batch)
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert len({path.name.lower() for path in (tmp_path / "out").iterdir()}) == len(keys)
    back = Lattices.concatenate(read_lattices(tmp_path / "out", words=WORDS))
    assert sorted(back.keys) == sorted(keys)
    assert paths(back.take([0]))[0][0] == [("'em", 90), ("café", 150)]


def test_a_failed_write_leaves_no_files(tmp_path):
    with (
        pytest.raises(InputError, match="repeated"),
        write_lattices(f"slf:{tmp_path}", words=WORDS) as writer,
    ):
        writer.write(read(PLAIN + PLAIN))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("wspecifier", ["slf:", "slf:-", "slf,t:x", "slf,frame-shift=0:x"])
def test_bad_wspecifiers(wspecifier):
    with pytest.raises(InputError, match=wspecifier), write_lattices(wspecifier, words=WORDS):
        pass


def test_ami_equals_its_kaldi_form(data):
    folder = data / "public/slf/ami-from-kaldi"
    symbols = lattice_words(folder)
    # Its converter added the two costs up, and counted frames of 30 ms.
    kaldi = best(data / "public/lattices/ami-english-text/1.lat", symbols, lmwt=1, penalty=0)
    assert len(kaldi) == 10
    assert best(folder, symbols, lmwt=1, penalty=0) == {
        key: (words, pytest.approx(cost, abs=1e-3), 3 * frames)
        for key, (words, cost, frames) in kaldi.items()
    }


@pytest.mark.parametrize(("name", "count"), [("ami-htk-rt05", 4), ("theanolm/lattice.slf", 1)])
def test_public_lattices_survive_both_formats(data, tmp_path, name, count):
    source = data / "public/slf" / name
    symbols = lattice_words(source)
    expected = best(source, symbols, lmwt=14, penalty=0)
    assert len(expected) == count
    for wspecifier in (f"slf:{tmp_path}/out", f"ark:{tmp_path}/ark"):
        with write_lattices(wspecifier, words=symbols) as writer:
            for batch in read_lattices(source, words=symbols):
                writer.write(batch)
        assert best(wspecifier, symbols, lmwt=14, penalty=0) == expected
