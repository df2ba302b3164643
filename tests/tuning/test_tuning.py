import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from places import FIXTURES
from plain_models import assert_gradient, tables, texts

import lattune
from lattune.api.lm.build import tunable_model
from lattune.demo import demo_folder
from lattune.estimate.spec import ModelSpec
from lattune.formats.text.corpus import read_corpus
from lattune.formats.transcripts.kaldi_data import read_transcripts
from lattune.tuning.likelihood import Likelihood, scored_events

SOURCES = [demo_folder() / "textbook.txt", demo_folder() / "talks.txt"]
DEV = list(read_transcripts(demo_folder() / "text").values())
RICH = {"tune_smoothing": True, "weight_features": "entropy,log1p-count", "order": 3}
MODELS = [
    *({**RICH, "smoothing": name, "mix": "cm"} for name in ("wb", "abs:2", "mkn", "pld", "pld:3")),
    {**RICH, "smoothing": "ml,pld,kn,pld", "order": 4, "cutoffs": "0,0,1"},
    {**RICH, "smoothing": "pld", "mix": "pool"},
    {**RICH, "smoothing": "pld", "per_source": {"talks": {"order": 2}}},
    {"mix_features": "log1p-effective,frequency,log1p2-right", "free_orders": True},
    {"mix": "gli", "unk": True, "vocab_size": 300},
]


def inside_bounds(parameters, seed):
    noise = np.random.default_rng(seed).normal(size=len(parameters))
    return np.array(
        [
            np.clip(p.default + 0.3 * p.prior_sd * z, p.low + 0.02, p.high - 0.02)
            for p, z in zip(parameters.all, noise, strict=True)
        ]
    )


def check(sources, dev, options, seed=0):
    model, _ = tunable_model(sources, ModelSpec.from_options(options), 1)
    events = scored_events(model.index, read_corpus(dev))
    values, likelihood = inside_bounds(model.parameters, seed), Likelihood.of_events(model, events)
    assert_gradient(likelihood, values, model.parameters.tuned)
    if "cutoffs" not in options:  # computing only what the text touches changes nothing
        assert likelihood(values)[0] == pytest.approx(-events.ln_prob(model.evaluate(values)).sum())


@pytest.mark.parametrize("options", MODELS)
def test_gradients_match_finite_differences(options):
    check(SOURCES, DEV, options)


@given(texts("abc"), texts("bcd"), texts("abcd"), st.integers(1, 4), st.integers(0, 9))
def test_gradients_on_tiny_texts_where_histories_have_no_mass_left(a, b, dev, order, seed):
    options = {"smoothing": "pld", "tune_smoothing": True, "weight_features": "log1p-count"}
    check([a, b], dev, {**options, "order": order, "mix_features": "log1p-count"}, seed)


def test_powell_finds_the_same_optimum():
    options = {"dev": DEV, "mix": "cm", "weight_features": "entropy"}
    powell = lattune.build(SOURCES, optimiser="powell", **options)
    assert powell.dev_perplexity == pytest.approx(
        lattune.build(SOURCES, **options).dev_perplexity, rel=1e-3
    )


def test_saved_parameters_rebuild_the_model(cli, tmp_path):
    (tmp_path / "dev").write_text("\n".join(map(" ".join, DEV)))
    flags = "build", *SOURCES, "--auto", "-o"
    tuned = cli(*flags, tmp_path / "a", "--dev", tmp_path / "dev", "--save-params", tmp_path / "p")
    assert "auto: chose " in tuned.err
    cli(*flags, tmp_path / "b", "--params", tmp_path / "p")
    cli(*flags, tmp_path / "c", "--dev", tmp_path / "dev", "--jobs", 1)
    assert len({(tmp_path / name).read_bytes() for name in "abc"}) == 1
    other = cli("build", *SOURCES, "-o", tmp_path / "d", "--params", tmp_path / "p", status=2)
    assert "this model has no parameter" in other.err


def test_version_1_of_model_and_parameter_files(tmp_path):
    for name in ("model-v1.toml", "parameters-v1.json"):
        shutil.copy(FIXTURES / name, tmp_path)
    stored = lattune.build(SOURCES, model=tmp_path / "model-v1.toml", order=2)
    assert stored.parameters["talks.mix.bias"] == -0.75
    direct = lattune.build(
        SOURCES,
        order=2,
        mix="cm",
        per_source={"textbook": {"smoothing": "wb,pld", "weight_features": "entropy"}},
        params={"talks.mix.bias": -0.75, "textbook.2.weight.entropy": 0.5},
    )
    assert tables(stored) == tables(direct)


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ("order = ", "is not TOML"),
        ("oder = 3", "model.toml: unknown model option `oder`"),
        ('order = "3"', "order cannot be '3'"),
        ('order = "2"', "drop the quotes"),
        ('unk = "true"', "drop the quotes"),
        ("format_version = 2", "has format version 2"),
        (
            "[per_source.book]\norder = 2",
            "per_source names book, but the sources are textbook, talks",
        ),
        ("[per_source.talks]\nmix = 'cm'", "unknown option for talks"),
    ],
)
def test_faults_in_a_model_file_are_named(tmp_path, toml, message):
    (tmp_path / "model.toml").write_text(toml)
    with pytest.raises(lattune.InputError, match=message):
        lattune.build(SOURCES, model=tmp_path / "model.toml")


@pytest.mark.parametrize("options", [*MODELS, {"order": 1}, {"smoothing": "ml"}, {"auto": True}])
def test_kenlm_loads_every_kind_of_model_and_agrees(module, tmp_path, options):
    lm = lattune.build(SOURCES, dev=DEV[:40], **options)
    lm.save(tmp_path / "lm.arpa")
    peer = module("kenlm").Model(str(tmp_path / "lm.arpa"))
    scores = [p for words in DEV for p, _, oov in peer.full_scores(" ".join(words)) if not oov]
    possible = [p for p in scores if p > -98]
    assert lm.perplexity(DEV).perplexity == pytest.approx(10 ** -np.mean(possible), rel=1e-5)
