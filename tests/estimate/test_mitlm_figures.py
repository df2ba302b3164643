"""Perplexities that MITLM 0.4.2 gives on the same text."""

import numpy as np
import pytest

import lattune


@pytest.mark.parametrize(
    ("sources", "options", "dev", "test"),
    [
        ([0], {}, 251.700, 284.001),
        ([1], {}, 122.061, 144.519),
        ([0, 1], {}, 101.497, 113.312),
        ([0, 1], {"mix": "cm"}, 99.215, 113.379),
    ],
)
def test_untuned(sicp_text, sources, options, dev, test):
    lm = lattune.build([sicp_text.sources[i] for i in sources], **options)
    assert lm.perplexity(sicp_text.dev).perplexity == pytest.approx(dev, rel=1e-4)
    assert lm.perplexity(sicp_text.test).perplexity == pytest.approx(test, rel=1e-4)


@pytest.mark.parametrize(("mix", "dev", "test"), [("li", 97.816, 110.308), ("cm", 94.825, 106.456)])
def test_tuned(cli, sicp_text, tmp_path, mix, dev, test):
    lm = tmp_path / "lm.arpa.gz"
    built = cli(
        "build", *sicp_text.sources, "--mix", mix, "--dev", sicp_text.dev, "-o", lm, "--json"
    )
    assert built.json["dev_perplexity"] == pytest.approx(dev, rel=1e-3)
    result = cli("ppl", lm, sicp_text.test, "--json").json
    assert result["perplexity"] == pytest.approx(test, rel=1e-3)
    assert (result["words"], result["sentences"], result["oovs"]) == (82639, 5670, 430)

    model = lattune.LanguageModel.load(lm)._model
    index, prob = model.index, np.exp(model.ln_prob)
    listed = np.bincount(index.history[1:], prob[1:], index.context_count)
    lower = np.bincount(index.history[1:], prob[index.backoff[1:]], index.context_count)
    sums = listed[1:] + np.exp(model.ln_backoff[1:]) * (1 - lower[1:])
    assert np.abs(np.append(sums, listed[0]) - 1).max() < 1e-5


@pytest.mark.parametrize(("name", "dev", "test"), [("kn", 86.232, 80.953), ("mkn", 84.352, 79.362)])
def test_ami(data, name, dev, test):
    lm = lattune.build(data / "text/ami-train.txt.gz", smoothing=name)
    assert lm.perplexity(data / "text/ami-dev.txt.gz").perplexity == pytest.approx(dev, rel=1e-4)
    assert lm.perplexity(data / "text/ami-test.txt.gz").perplexity == pytest.approx(test, rel=1e-4)


LARGE = {
    "mix_features": "log1p-effective,frequency",
    "weight_features": "log1p-count,entropy",
    "per_source": {"lectures": {"weight_features": "log1p-count,entropy:course"}},
}


@pytest.mark.parametrize(
    ("options", "parameters", "dev"),
    [
        ({"mix": "gli"}, 3, 94.601),
        ({"weight_features": "entropy"}, 7, 95.515),
        ({"mix": "cm", "weight_features": "entropy"}, 7, 93.681),
        (LARGE, 17, 91.875),
    ],
)
def test_gli_and_weighting(sicp_text, options, parameters, dev):
    lm = lattune.build(sicp_text.sources, dev=sicp_text.dev, **options)
    assert len(lm.parameters) == parameters
    assert lm.dev_perplexity == pytest.approx(dev, rel=2e-3)


@pytest.mark.parametrize(
    ("smoothing", "tuned", "dev", "test"),
    [("mkn", True, 83.152, 78.258), ("pld", False, 84.02, 79.69), ("pld", True, 82.03, 77.45)],
)
def test_ami_tuned_and_power_law(data, smoothing, tuned, dev, test):
    """The power-law figures are from an independent implementation, not from MITLM."""
    train, dev_text, test_text = (data / f"text/ami-{n}.txt.gz" for n in ("train", "dev", "test"))
    lm = lattune.build(train, smoothing=smoothing, tune_smoothing=tuned, dev=dev_text)
    assert lm.dev_perplexity == pytest.approx(dev, rel=2e-3)
    assert lm.perplexity(test_text).perplexity == pytest.approx(test, rel=5e-3)


def test_auto_on_the_dev_lectures(data, sicp_text):
    """MITLM's largest model above has a perplexity of 91.875."""
    lm = lattune.build(sicp_text.sources, auto=True, dev=sicp_text.dev)
    assert lm.perplexity(sicp_text.dev).perplexity <= 90.4
    sicp = data / "sicp-lattices"
    rescored = lattune.rescore(sicp / "dev", sicp / "words.txt", sicp / "G.fst", lm)
    assert lattune.wer(sicp / "dev/text", rescored.hypotheses).wer <= 20.99


@pytest.mark.parametrize(("words", "bound"), [(100, 101.497), (300, 97.816)])
def test_auto_on_little_dev_text_beats_linear_interpolation(sicp_text, words, bound):
    """With 100 words, that of equal weights; with 300, that tuned on all 88,942."""
    lines = sicp_text.dev.read_text().splitlines()
    enough = np.searchsorted(np.cumsum([len(line.split()) for line in lines]), words) + 1
    lm = lattune.build(sicp_text.sources, auto=True, dev=lines[:enough])
    assert lm.perplexity(sicp_text.dev).perplexity < bound
