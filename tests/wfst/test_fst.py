import gzip
import importlib.util
import random
import subprocess
import sys
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from peers import skip_outside_ci
from places import DEMO
from toy_models import LN_10, ToyModel

import lattune
from lattune import LanguageModel
from lattune.api.lm.compile import compile_lm
from lattune.errors import InputError
from lattune.formats.lattices.symbols import read_symbols, write_symbols
from lattune.formats.lm.fst import read_wfst
from lattune.ngram.symbols import SymbolTable
from lattune.wfst.backoff import END
from lattune.wfst.decompile import decompile
from lattune.wfst.openfst import decode_fst, encode_fst, from_pynini, to_pynini

WORDS = ["c", "a", "b"]
SYMBOLS = SymbolTable.from_words(["c", "#0", "a", "b", "<s>", "</s>"])
SENTENCES = [words for n in range(5) for words in product(WORDS, repeat=n)]


@pytest.fixture(scope="module")
def pynini():
    return pytest.importorskip("pynini")


@pytest.fixture
def toy(tmp_path):
    model = ToyModel(random.Random(0), 3, WORDS)
    return model, compile_lm(model.write(tmp_path / "lm.arpa"), SYMBOLS)


def arpa2fst(arpa, words, out, disambig="#0"):
    """In a process of its own, as kaldilm and pynini each bring their own OpenFst."""
    if not importlib.util.find_spec("kaldilm"):
        skip_outside_ci("kaldilm is not installed")
    options = f"disambig_symbol={disambig!r}, read_symbol_table={str(words)!r}"
    call = f"import kaldilm; kaldilm.arpa2fst({str(arpa)!r}, {str(out)!r}, {options})"
    subprocess.run([sys.executable, "-c", call], check=True, capture_output=True)
    return out


def exact_cost(wfst, labels):
    graph, state, total = wfst.graph, wfst.graph.start, 0.0
    for label in [*labels, END]:
        while True:
            begin, end = graph.first_arc[state : state + 2]
            arc = begin + graph.word[begin:end].searchsorted(np.int32(label))
            if arc < end and graph.word[arc] == label:
                break
            assert graph.backoff[state] >= 0
            total, state = total + float(wfst.backoff_cost[state]), graph.backoff[state]
        total, state = total + float(wfst.cost[arc]), graph.target[arc]
    return total


def cheapest_costs(pynini, fst, sentences):
    fst = fst.project("output").arcsort("ilabel")
    for labels in sentences:
        sentence = pynini.Fst()
        sentence.add_states(len(labels) + 1)
        sentence.set_start(0).set_final(len(labels))
        for at, label in enumerate(labels):
            sentence.add_arc(at, pynini.Arc(label, label, 0, at + 1))
        yield float(pynini.shortestdistance(sentence @ fst, reverse=True)[0])


def labels_of(words):
    return [SYMBOLS.label_of[word] for word in words]


def assert_scores_like(wfst, model):
    costs = [exact_cost(wfst, labels_of(words)) for words in SENTENCES]
    assert costs == pytest.approx([model.cost(words) for words in SENTENCES], abs=1e-4)


def assert_recovers(fst, model):
    lm = LanguageModel.load(fst, words=SYMBOLS)
    costs = [-LN_10 * line.log10_prob for line in lm.scores(SENTENCES[1:])]
    assert costs == pytest.approx([model.cost(words) for words in SENTENCES[1:]], abs=1e-4)


@given(st.integers(0, 9999), st.integers(1, 4))
def test_both_readings_survive_a_file(tmp_path, pynini, seed, order):
    model = ToyModel(random.Random(seed), order, [*WORDS, "unlisted"])
    compile_lm(model.write(tmp_path / "lm.arpa"), SYMBOLS, out=tmp_path / "G.fst")
    assert_scores_like(read_wfst(tmp_path / "G.fst", SYMBOLS), model)
    assert_recovers(tmp_path / "G.fst", model)
    fst = pynini.Fst.read(str(tmp_path / "G.fst"))
    assert fst.verify()  # which checks the claim that arcs are sorted
    costs = list(cheapest_costs(pynini, fst, map(labels_of, SENTENCES)))
    assert costs == pytest.approx([model.cost(w, cheapest=True) for w in SENTENCES], abs=2e-3)


@pytest.mark.parametrize("disambig", ["#0", ""])
@pytest.mark.parametrize("order", [1, 2, 4])
def test_reads_what_arpa2fst_writes(tmp_path, order, disambig):
    model = ToyModel(random.Random(order), order, WORDS)
    write_symbols(tmp_path / "words.txt", SYMBOLS)
    arpa = model.write(tmp_path / "lm.arpa")
    fst = arpa2fst(arpa, tmp_path / "words.txt", tmp_path / "G.fst", disambig)
    assert_scores_like(read_wfst(fst, SYMBOLS), model)
    assert_recovers(fst, model)


def test_states_that_are_not_histories_give_no_model(toy):
    _, wfst = toy
    graph = wfst.graph
    first, second = graph.first_arc[graph.root] + np.array([1, 2])
    graph.target[second] = graph.target[first]  # as when minimising merges two states
    with pytest.raises(InputError, match="not n-gram histories"):
        decompile(wfst, SYMBOLS)


@pytest.mark.parametrize("corpus", ["demo", "sicp"])
def test_a_fst_converts_to_the_model_that_it_came_from(request, cli, tmp_path, corpus):
    if corpus == "demo":
        folder, text, fst = DEMO, DEMO / "talks.txt", tmp_path / "G.fst"
        lattune.compile_lm(DEMO / "first-pass.arpa.gz", DEMO / "words.txt", out=fst)
    else:
        data = request.getfixturevalue("data")
        folder, text = data / "sicp-lattices", data / "text/sicp-lectures/lec1a.txt"
        fst = folder / "G.fst"
    cli("convert", fst, "--words", folder / "words.txt", "-o", tmp_path / "lm.arpa")
    ours, theirs = map(LanguageModel.load, (tmp_path / "lm.arpa", folder / "first-pass.arpa.gz"))
    assert ours.ngram_counts == theirs.ngram_counts
    assert ours.perplexity(text).log10_prob == pytest.approx(theirs.perplexity(text).log10_prob)


@pytest.mark.parametrize("side", [None, "input", "output"])
def test_pynini_round_trip_with_symbol_tables(toy, pynini, side):
    model, wfst = toy
    table = pynini.SymbolTable()
    for word, label in SYMBOLS.label_of.items():
        table.add_symbol(word, label)
    fst = to_pynini(wfst, symbols=SYMBOLS).set_input_symbols(table).set_output_symbols(table)
    assert_scores_like(from_pynini(fst.project(side) if side else fst, SYMBOLS), model)


@pytest.mark.parametrize("align", ["true", "false"])
def test_reads_gzipped_const(tmp_path, toy, program, align):
    model, wfst = toy
    (tmp_path / "G.fst").write_bytes(encode_fst(wfst, 2))
    command = [program("fstconvert"), "--fst_type=const", f"--fst_align={align}", "G.fst", "C.fst"]
    subprocess.run(command, cwd=tmp_path, check=True)
    (tmp_path / "C.gz").write_bytes(gzip.compress((tmp_path / "C.fst").read_bytes()))
    assert_scores_like(read_wfst(tmp_path / "C.gz", SYMBOLS), model)


@pytest.mark.parametrize(
    ("arcs", "message"),
    [
        ([(0, 1, 3, 0)], "labels differ"),
        ([(0, 1, 1, 0), (0, 1, 1, 0)], "two arcs for one word"),
        ([(0, 1, 1, 1), (1, 3, 3, 0)], "2 states have no back-off arc"),
        ([(0, 1, 1, 1), (1, 2, 0, 0), (1, 0, 0, 0)], "several back-off"),
        ([(0, 1, 1, 1), (1, 2, 0, 1)], "cycle"),
        ([(0, 1, 1, 1), (1, 2, 0, 0), (1, 3, 3, 0)], "no unigram"),
        ([(0, 1, 1, 1), (1, 3, 0, 0)], "backs off by label 3, which in words.txt is a"),
        ([(0, 77, 77, 0)], "has label 77"),
    ],
)
def test_other_fsts_are_refused(pynini, arcs, message):
    fst = pynini.Fst()
    fst.add_states(1 + max(arc[0] for arc in arcs))
    fst.set_start(0).set_final(0)
    for source, ilabel, olabel, target in arcs:
        fst.add_arc(source, pynini.Arc(ilabel, olabel, 1, target))
    with pytest.raises(InputError, match=message):
        from_pynini(fst, SYMBOLS)


def test_damage_gives_an_input_error_or_a_model(toy):
    data, rng = encode_fst(toy[1], 2), random.Random(0)
    for size in range(len(data)):
        with pytest.raises(InputError):
            decode_fst(data[:size], SYMBOLS, "G.fst")
        damaged = data[:size] + bytes([rng.choice([0, 1, 127, 255])]) + data[size + 1 :]
        try:
            wfst = decode_fst(damaged, SYMBOLS, "G.fst")
        except InputError as error:
            assert str(error).startswith("G.fst: ")
        else:
            assert END in wfst.graph.words


def test_only_the_bridge_needs_pynini(tmp_path, toy, monkeypatch):
    monkeypatch.setitem(sys.modules, "pynini", None)
    compile_lm(tmp_path / "lm.arpa", SYMBOLS, out=tmp_path / "G.fst")
    with pytest.raises(InputError, match="pip install pynini"):
        to_pynini(read_wfst(tmp_path / "G.fst", SYMBOLS))


def test_compile_sums_up_unlisted_words(tmp_path, cli):
    arpa = ToyModel(random.Random(0), 2, [*WORDS, "x", "y"]).write(tmp_path / "lm.arpa")
    write_symbols(tmp_path / "words.txt", SYMBOLS)
    done = cli("compile", arpa, "--words", tmp_path / "words.txt", "-o", tmp_path / "G.fst")
    (warning,) = done.err.splitlines()
    assert "lacks 2 of the 5 words" in warning and warning.endswith("x, y")


def test_real_model_scores_like_arpa2fsts(tmp_path, data, cli, program, pynini):
    folder = data / "sicp-lattices"
    words, out = folder / "words.txt", tmp_path / "G.fst"
    sizes = cli("compile", folder / "first-pass.arpa.gz", "--words", words, "-o", out, "--json")
    info = subprocess.run([program("fstinfo"), out], check=True, capture_output=True, text=True)
    rows = dict(line.rsplit(None, 1) for line in info.stdout.splitlines())
    assert sizes.json == {"states": int(rows["# of states"]), "arcs": int(rows["# of arcs"])}

    arpa = tmp_path / "lm.arpa"
    arpa.write_bytes(gzip.decompress((folder / "first-pass.arpa.gz").read_bytes()))
    theirs, symbols = arpa2fst(arpa, words, tmp_path / "kaldi.fst"), read_symbols(words)
    lines = (folder / "test" / "text").read_text().splitlines()
    sentences = [[symbols.label_of.get(w, 1) for w in line.split()[1:]] for line in lines]
    cheapest, exact = [], []
    for path in (out, theirs):
        cheapest.append(list(cheapest_costs(pynini, pynini.Fst.read(str(path)), sentences)))
        wfst = read_wfst(path, symbols)
        exact.append([exact_cost(wfst, labels) for labels in sentences])
    assert cheapest[0] == pytest.approx(cheapest[1], abs=2e-3)
    assert exact[0] == pytest.approx(exact[1], abs=1e-3)


ORPHANS = """\\data\\
ngram 1=5
ngram 2=2
ngram 3=2
ngram 4=2
\\1-grams:
-99 <s> -0.1
-0.6 </s>
-0.6 a -0.2
-0.7 b -0.3
-0.8 c -0.1
\\2-grams:
-0.5 b c -0.2
-0.4 c a -0.1
\\3-grams:
-0.05 a b c -0.4
-0.3 c a b -0.3
\\4-grams:
-0.01 a b c a
-0.02 c a b c
\\end\\
"""


def test_an_ngram_without_its_prefix_is_left_out_as_by_arpa2fst(tmp_path, pynini, caplog):
    (arpa := tmp_path / "lm.arpa").write_text(ORPHANS)
    write_symbols(tmp_path / "words.txt", SYMBOLS)
    theirs = pynini.Fst.read(str(arpa2fst(arpa, tmp_path / "words.txt", tmp_path / "G.fst")))
    ours = to_pynini(compile_lm(arpa, SYMBOLS))
    costs = [list(cheapest_costs(pynini, f, map(labels_of, SENTENCES))) for f in (ours, theirs)]
    assert costs[0] == pytest.approx(costs[1], abs=2e-3)
    assert "2 n-gram(s)" in caplog.text and "`a b c`" in caplog.text


@pytest.mark.parametrize(("flags", "left"), [((), 0.7 - 0.05), (("--exact-removal",), 0)])
def test_rescoring_takes_off_what_the_decoder_put_on(tmp_path, cli, flags, left):
    (arpa := tmp_path / "lm.arpa").write_text(
        ORPHANS.replace("c -0.4", "c").replace("-0.5 b", "-0.7 b")
    )
    write_symbols(words := tmp_path / "words.txt", SYMBOLS)
    (lattice := tmp_path / "lat.txt").write_text("u\n0 1 3 0,0,\n1 2 4 0,0,\n2 3 1 0,0,\n3\n\n")
    out = tmp_path / "new.ark"
    cli(
        "rescore",
        lattice,
        "--words",
        words,
        "--old-lm",
        arpa,
        "--lm",
        arpa,
        "--out-lattices",
        out,
        *flags,
    )
    (batch,) = lattune.read_lattices(out)
    assert batch.graph_cost.sum() == pytest.approx(-LN_10 * left, abs=1e-2)


def with_table(pynini, wfst, path):
    table = pynini.SymbolTable()
    for word, label in SYMBOLS.label_of.items():
        table.add_symbol(word, label)
    to_pynini(wfst, symbols=SYMBOLS).set_input_symbols(table).set_output_symbols(table).write(
        str(path)
    )
    return path


def test_a_table_inside_must_agree_with_the_words(tmp_path, toy, pynini):
    fst = with_table(pynini, toy[1], tmp_path / "G.fst")
    with pytest.raises(InputError, match=r"has a for label 3, but words.txt has b"):
        read_wfst(fst, SymbolTable.from_words(["c", "#0", "b", "a", "<s>", "</s>"]))
    assert_scores_like(read_wfst(fst, SymbolTable.from_words(["c", "#0", "a", "b", "d"])), toy[0])


def test_a_table_inside_stands_in_for_the_words(tmp_path, toy, pynini, cli):
    fst = with_table(pynini, toy[1], tmp_path / "G.fst")
    cli("convert", fst, "-o", tmp_path / "back.arpa")
    assert_recovers(tmp_path / "back.arpa", toy[0])
    assert read_symbols(fst).label_of == SYMBOLS.label_of
    fst.write_bytes(encode_fst(toy[1], 2))
    assert "--words" in cli("convert", fst, "-o", tmp_path / "back.arpa", status=2).err


@pytest.mark.parametrize("order", [1, 2, 3])
def test_reads_the_g_of_recipes_that_remove_epsilons(tmp_path, pynini, order):
    model = ToyModel(random.Random(order), order, WORDS)
    fst = to_pynini(compile_lm(model.write(tmp_path / "lm.arpa"), SYMBOLS), symbols=SYMBOLS)
    start = fst.add_state()  # with the arc of <s>, which s2eps.pl made an epsilon
    fst.add_arc(start, pynini.Arc(0, 0, 0, fst.start())).set_start(start)
    fst.rmepsilon().write(str(tmp_path / "G.fst"))
    assert_scores_like(read_wfst(tmp_path / "G.fst", SYMBOLS), model)
    assert_recovers(tmp_path / "G.fst", model)


def test_an_error_is_the_last_line_of_the_program(tmp_path, toy):
    write_symbols(tmp_path / "words.txt", SYMBOLS)
    (tmp_path / "lat.txt").write_text("u\n0 1 3 0,0,\n1\n\n")
    given = "rescore lat.txt --words words.txt --old-lm missing.arpa --lm lm.arpa"
    command = [sys.executable, "-c", "from lattune.cli.app import main; main()", *given.split()]
    (line,) = subprocess.run(
        command, cwd=tmp_path, capture_output=True, text=True
    ).stderr.splitlines()
    assert "missing.arpa" in line
