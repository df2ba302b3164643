import random
from types import SimpleNamespace

import pytest
from places import DEMO
from toy_models import ToyModel

from lattune import build, read_lattices
from lattune.api.lattices.decode import decode
from lattune.api.lattices.rescore import rescore
from lattune.api.lm.language_model import LanguageModel
from lattune.formats.lattices.batches import write_lattices
from lattune.formats.lm.any_format import read_model
from lattune.formats.transcripts.kaldi_data import read_transcripts
from lattune.lattice.batch import Lattices
from lattune.lattice.best_path import best_paths


@pytest.fixture(scope="module")
def sicp(data):
    return data / "sicp-lattices"


@pytest.fixture(scope="module")
def model(sicp):
    return read_model(sicp / "expected" / "mitlm-cm.arpa.gz")


@pytest.mark.parametrize("old_lm", ["G.fst", "first-pass.arpa.gz"])
def test_best_paths_and_costs_are_kaldis(sicp, model, old_lm):
    result = rescore(sicp / "test", sicp / "words.txt", sicp / old_lm, model)
    expected = read_transcripts(sicp / "expected" / "mitlm-cm.hyp")
    assert result.hypotheses.keys() == expected.keys()
    assert sum(result.hypotheses[key] != list(expected[key]) for key in expected) <= 3
    for row in (sicp / "expected" / "mitlm-cm.costs.tsv").read_text().splitlines()[1:]:
        key, graph, acoustic, _ = row.split()
        assert result.costs[key] == (
            pytest.approx(float(graph), abs=0.01),
            pytest.approx(10 * float(acoustic), abs=0.1),
        )


@pytest.fixture(scope="module", params=["demo", "sicp"])
def case(request, tmp_path_factory):
    """Ten lattices, a whole lecture, and what rescores them. The demo needs no outside data."""
    if request.param == "sicp":
        folder, new_lm = map(request.getfixturevalue, ("sicp", "model"))
        few, lecture = folder / "formats/compact.ark", folder / "dev/lat.lec3b.gz"
        old_lm = folder / "G.fst"
    else:
        folder, old_lm = DEMO, DEMO / "first-pass.arpa.gz"
        new_lm = build([DEMO / "textbook.txt", DEMO / "talks.txt"], vocab=DEMO / "words.txt")
        few, lecture = tmp_path_factory.mktemp("demo") / "lat", DEMO / "lattices/lat.lecture1.gz"
        with write_lattices(few) as writer:
            writer.write(Lattices.concatenate(read_lattices(lecture)).take(range(10)))
    return SimpleNamespace(
        few=few,
        lecture=lecture,
        words=folder / "words.txt",
        arpa=folder / "first-pass.arpa.gz",
        old_lm=old_lm,
        new_lm=new_lm,
    )


def test_engines_agree(case):
    pytest.importorskip("pynini")
    inputs = case.few, case.words, case.old_lm, case.new_lm
    native, other = rescore(*inputs), rescore(*inputs, engine="pynini")
    assert native.hypotheses == other.hypotheses
    assert len(native.costs) == 10
    for key, costs in native.costs.items():
        assert other.costs[key] == pytest.approx(costs, abs=0.005)


def alignments(path):
    batch = Lattices.concatenate(list(read_lattices(path)))
    paths = best_paths(batch.topology, batch.graph_cost, batch.acoustic_cost, lmwt=10, penalty=0)
    frames = batch.first_frame
    return [i for arc in paths.arcs for i in batch.transition_ids[frames[arc] : frames[arc + 1]]]


def test_swapping_an_lm_for_itself_changes_nothing(tmp_path, case):
    source, words = case.few, case.words
    lm = LanguageModel.load(case.arpa)
    result = rescore(source, words, lm, lm, exact_removal=True, out_lattices=tmp_path / "lat")
    assert result.hypotheses == decode(source, words) == decode(tmp_path / "lat", words)
    assert alignments(tmp_path / "lat") == alignments(source)


def test_jobs_do_not_change_the_lattices(tmp_path, case):
    inputs = case.lecture, case.words, case.old_lm, case.new_lm
    for jobs in (1, 3):
        result = rescore(*inputs, jobs=jobs, out_lattices=tmp_path / str(jobs))
    assert (tmp_path / "1").read_bytes() == (tmp_path / "3").read_bytes()
    assert decode(tmp_path / "3", case.words) == result.hypotheses


@pytest.fixture
def command(tmp_path, monkeypatch):
    """The first pass prefers `a`, and the new LM `b`."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "words.txt").write_text("<eps> 0\na 1\nb 2\n#0 3\n")
    (tmp_path / "lat").write_text("u \n0 1 1 1,5,7_8\n0 1 2 2,5,9_9\n1 0,0,\n\nnone \n\n")
    for name, words, first in (("old", "ab", -0.1), ("new", "ab", -9), ("upper", "AB", -1)):
        lm = ToyModel(random.Random(0), 1, words)
        lm.grams[words[0],] = first, 0
        lm.write(tmp_path / name)
    return "rescore", "lat", "--words", "words.txt", "--old-lm", "old", "--lm"


def test_command(tmp_path, cli, command):
    done = cli(*command, "new")
    assert done.out.split() == ["u", "b", "none"]
    assert "no complete path" in done.err
    done = cli(*command, "new", "--hyp", "hyp", "--out-lattices", "ark,t:out", "--json")
    assert (done.json["utterances"], done.json["empty"]) == (2, ["none"])
    assert (tmp_path / "hyp").read_text().startswith("u b\n")
    assert ",5,7_8\n" in (tmp_path / "out").read_text()
    done = cli(*command, "new", "--max-arcs", 2, "--json")
    assert (done.json["not_rescored"], done.json["hypotheses"]["u"]) == (["u"], ["a"])


def test_a_mismatched_lm_leaves_no_output(tmp_path, cli, command):
    done = cli(*command, "upper", "--hyp", "hyp", "--out-lattices", "out", status=2)
    assert "upper and lower case" in done.err
    assert not (tmp_path / "hyp").exists() and not (tmp_path / "out").exists()
