import math

import numpy as np
import pytest
from hypothesis import given
from plain_models import (
    Interpolated,
    assert_normalised,
    assert_same,
    static_mixture,
    tables,
    texts,
)

import lattune
from lattune.api.lm.sources import load_sources
from lattune.estimate.features import Feature
from lattune.estimate.spec import ModelSpec

# The example corpus of Hsu's thesis, sections 4.3.3 and 5.3.2.
DOCUMENTS = {
    "d1": ["A B A", "B A A C", "A C B"],
    "d2": ["A C C A", "C B A", "A A C"],
    "d3": ["B A B", "A B A", "A B B A"],
}
MARKED = "".join(
    f"<DOC {name}>\n" + "\n".join(lines) + "\n</DOC>\n" for name, lines in DOCUMENTS.items()
)


@pytest.fixture(params=["marked", "folder"])
def corpus(request, tmp_path):
    (tmp_path / "abc.meta.tsv").write_text("doc\tcourse\nd3\ty\nd1\tx\nd2\tx\n")
    if request.param == "marked":
        (tmp_path / "abc.txt").write_text(MARKED)
        return tmp_path / "abc.txt"
    (tmp_path / "abc").mkdir()
    for name, lines in DOCUMENTS.items():
        (tmp_path / "abc" / f"{name}.txt").write_text("\n".join(lines))
    return tmp_path / "abc"


def values(corpus, name, of="of_ngrams"):
    (material,) = load_sources([corpus], ModelSpec(), 1)
    return {
        material.index.spell(e): v for e, v in enumerate(getattr(Feature.named(name), of)(material))
    }


def test_the_worked_examples_of_the_thesis(corpus):
    assert values(corpus, "frequency")["A"] == 1
    assert values(corpus, "frequency")["C"] == pytest.approx(2 / 3)
    assert values(corpus, "entropy")["C"] == pytest.approx(0.58, abs=0.005)
    assert values(corpus, "entropy", "of_histories")[""] == 0


def test_a_metadata_column_partitions_the_documents(corpus):
    assert values(corpus, "frequency:course")["C"] == 0.5
    entropy = values(corpus, "entropy:course")
    assert entropy["C"] == 0
    assert entropy["B"] == pytest.approx(-(4 / 9 * math.log2(4 / 9) + 5 / 9 * math.log2(5 / 9)))


def test_count_features_of_histories(corpus):
    def of(name, history):
        return values(corpus, name, "of_histories")[history]

    assert of("log-count", "C") == pytest.approx(math.log(6))
    assert of("log1p-right", "C") == pytest.approx(math.log(5))  # A, B, C, </s>
    assert of("log1p2-left", "C") == pytest.approx(math.log(4) ** 2)  # A, C, <s>
    assert of("effective", "C") == 5  # AC</s>, ACB, <s>CB, ACC, CCA


@given(texts("abc"), texts("bcd"))
def test_gli_follows_its_equation(a, b):
    parts = [Interpolated(a, 3), Interpolated(b, 3)]
    params = {
        "a.mix.log1p-effective": 0.6,
        "a.mix.right": 0.2,
        "b.mix.right": -0.3,
        "b.mix.bias": 0.5,
    }

    def after(history):
        size = [p.history_count(history) + 1 for p in parts]
        right = [len(p.shares.get(history, ())) for p in parts]
        return size[0] ** 0.6 * math.exp(0.2 * right[0]), size[1] * math.exp(0.5 - 0.3 * right[1])

    lm = lattune.build({"a": a, "b": b}, mix_features="log1p-effective,right", params=params)
    assert_same(lm, static_mixture(parts, after))


@given(texts("abc"), texts("bcd"))
def test_li_and_cm_are_special_cases_of_gli(a, b):
    def probabilities(**options):
        return tables(lattune.build({"a": a, "b": b}, weights=[1, 3], **options))[0]

    assert probabilities(mix="gli") == pytest.approx(probabilities(mix="cm"))
    off = {"a.mix.log-effective": 0, "b.mix.log-effective": 0}
    assert probabilities(mix="gli", params=off) == pytest.approx(probabilities(mix="li"))


@given(texts("abc"), texts("bcd"))
def test_pooling_is_joining_the_texts(a, b):
    assert_same(lattune.build([a, b], mix="pool"), Interpolated(a + b, 3).prob)


def test_own_feature_values(tmp_path):
    text = [line.split() for lines in DOCUMENTS.values() for line in lines]
    (tmp_path / "mine").write_text("A B\t-1.5\nC\t0.25\nZ Z\t9\n")
    params = {f"t.{n}.weight.file:mine": 2 for n in (1, 2)}
    lm = lattune.build({"t": text}, weight_features=[f"file:{tmp_path}/mine"], params=params)
    own = {("A", "B"): -1.5, ("C",): 0.25}
    assert_same(lm, Interpolated(text, 3, weight=lambda g: math.exp(2 * own.get(g, 0))).prob)


def test_order_one_with_every_feature(corpus):
    kinds = ["count", "effective", "left", "right", "random"]
    kinds += ["frequency", "entropy", "entropy:course"]
    names = [function + kind for function in ("", "log-", "log1p-", "log1p2-") for kind in kinds]
    lm = lattune.build(
        [corpus, ["A D"]], order=1, mix_features=names, weight_features=names, dev=["A B D"]
    )
    assert_normalised(lm)
    assert np.isfinite(list(lm.parameters.values())).all()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("doc\tspeaker\nd1\tx\nd2\tx\nd3\ty\n", "no source can give the feature entropy:course"),
        ("doc\tcourse\nd1\tx\n", "has no row whose `doc` is d2, d3"),
        ("course\nx\ny\n", "has 2 rows for 3 documents"),
        ("doc,course\nd1,x\n", "line 1: has no tabs"),
        ("doc\tcourse\nd1\tx\ty\n", "line 2: has 3 columns"),
    ],
)
def test_faults_in_metadata_are_named(corpus, table, message):
    (corpus.parent / "abc.meta.tsv").write_text(table)
    with pytest.raises(lattune.InputError, match=message):
        lattune.build([corpus], weight_features="entropy:course")
