"""The SICP recipe, on the demo data laid out as the recipe expects."""

import gzip
import shutil

import pytest
from places import DEMO

import lattune
from recipes.cache import cached
from recipes.sicp import tables
from recipes.sicp.experiment import Experiment, Result
from recipes.sicp.run import main, run


@pytest.fixture
def layout(tmp_path):
    text, lattices = tmp_path / "data/text", tmp_path / "data/sicp-lattices"
    (text / "sicp-lectures").mkdir(parents=True)
    for name, demo in (("textbook", "textbook"), ("lectures", "talks"), ("switchboard", "talks")):
        (text / f"{name}.txt.gz").write_bytes(gzip.compress((DEMO / f"{demo}.txt").read_bytes()))
    talks = (DEMO / "talks.txt").read_text().count("<DOC")
    rows = "".join(f"c{n % 3}\ts{n % 4}\n" for n in range(talks))
    (text / "lectures.meta.tsv").write_text("course\tspeaker\n" + rows)
    for split, lecture, first in (("dev", "lecture1", 1), ("test", "lecture2", 6)):
        (lattices / split).mkdir(parents=True)
        shutil.copy(DEMO / f"lattices/lat.{lecture}.gz", lattices / split)
        lines = [x for x in (DEMO / "text").read_text().splitlines(True) if x.startswith(lecture)]
        (lattices / split / "text").write_text("".join(lines))
        for n in range(10):
            file = text / f"sicp-lectures/lec{first + n // 2}{'ab'[n % 2]}.txt"
            file.write_text("".join(line.partition(" ")[2] for line in lines[n::10]))
    shutil.copy(DEMO / "words.txt", lattices)
    lattune.compile_lm(DEMO / "first-pass.arpa.gz", DEMO / "words.txt", out=lattices / "G.fst")
    return tmp_path / "data"


def test_a_row_holds_what_the_api_gives(layout, tmp_path):
    report = run(layout, tmp_path / "out", tables=["4.2"]).read_text()
    row = next(x for x in report.splitlines() if x.startswith("| CM")).strip("| ").split(" | ")

    said = [line.split() for line in (DEMO / "text").read_text().splitlines()]
    dev, test = ([s[1:] for s in said if s[0].startswith(f"lecture{n}")] for n in (1, 2))
    sources, folder = [DEMO / "textbook.txt", DEMO / "talks.txt"], layout / "sicp-lattices/test"
    li, cm = (lattune.build(sources, dev=dev, mix=mix, prior=0) for mix in ("li", "cm"))
    first_pass = DEMO / "words.txt", DEMO / "first-pass.arpa.gz"
    heard = (lattune.rescore(folder, *first_pass, lm).hypotheses for lm in (li, cm))
    compared = lattune.compare(folder / "text", *heard)
    assert row[1] == "1"
    assert row[3].startswith(f"{cm.perplexity(test).perplexity:.1f} (")
    assert row[5].strip("*") == f"{compared.b.wer:.2f}"
    assert row[6:] == ["LI", f"{compared.mapsswe.p:.3f}"]
    assert report.count("## ") == 1


def test_a_second_run_builds_nothing(layout, tmp_path, monkeypatch, module):
    module("matplotlib")
    monkeypatch.setattr("recipes.sicp.curve.DEV_WORDS", (100,))
    options = {"tables": ["5.3", "5-1"], "draws": 1}
    report = run(layout, tmp_path / "out", **options).read_text()
    assert report.count("\n## ") == 2
    assert (tmp_path / "out/dev-size.png").read_bytes().startswith(b"\x89PNG")
    monkeypatch.delattr(Experiment, "_build")
    assert run(layout, tmp_path / "out", **options).read_text() == report


def test_changed_input_is_measured_again(layout, tmp_path):
    before = Experiment(layout, tmp_path).result(tables.LI).perplexity
    (layout / "text/sicp-lectures/lec6a.txt").write_text("the the the\n")
    after = Experiment(layout, tmp_path).result(tables.LI).perplexity
    assert after["dev"] == before["dev"]
    assert after["test"] != before["test"]


def test_the_cache_is_by_version(tmp_path, monkeypatch):
    assert [cached(tmp_path, "key", lambda n=n: n) for n in (1, 2)] == [1, 1]
    monkeypatch.setattr(lattune, "__version__", "other")
    assert cached(tmp_path, "key", lambda: 3) == 3


@pytest.mark.parametrize("number", tables.TABLES)
def test_every_baseline_is_a_row_of_its_block(number):
    scores = {"dev": 50, "test": 50}
    for _, rows in tables.TABLES[number][1](lambda _: Result({}, scores, scores, {})):
        labels = {row.label for row in rows}
        assert len(labels) == len(rows)
        assert {row.against for row in rows} - {""} <= labels


def test_features_are_picked_on_dev():
    def measure(model):
        features = model.keywords.get("mix_features") or model.keywords["weight_features"]
        gain = 2 * ("entropy" in features) + ("log-count" in features)
        scores = {"dev": 50 - gain, "test": 50 + gain}
        return Result({}, scores, scores, {})

    assert tables.pick_mix_features(measure)[0] == ["log-effective", "entropy", "log-count"]
    assert tables.pick_weight_features(measure)[0][:2] == ["entropy", "log-count"]


@pytest.mark.parametrize(
    ("flags", "message"), [([], "textbook.txt.gz is missing"), (["--tables", "9"], "no table 9")]
)
def test_mistakes_are_explained(tmp_path, flags, message):
    with pytest.raises(SystemExit, match=message):
        main([str(tmp_path), "--out", str(tmp_path), *flags])
