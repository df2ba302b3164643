import json
import shutil

import numpy as np
import pytest
from places import FIXTURES
from plain_models import assert_normalised, assert_same, distributions, tables

import lattune
from lattune.demo import demo_folder
from lattune.estimate.pitman_yor import sample as sampling
from lattune.estimate.pitman_yor.chain import Chain
from lattune.estimate.spec import ModelSpec
from lattune.formats.text.corpus import read_corpus
from lattune.ngram.corpus import count_ngrams

TALKS, BOOK = demo_folder() / "talks.txt", demo_folder() / "textbook.txt"
SMALL = ["a a a b a", "a b a a", "a a a a b"]
OTHER = ["c a c b", "c c a", "b c"]
FIXTURE = FIXTURES / "pitman-yor/checkpoint-v1.npz"  # SMALL, after 3 sweeps


@pytest.fixture
def built(cli, tmp_path):
    def arpa(*flags, source=TALKS):
        cli("build", source, "--smoothing", "hpy", "-o", tmp_path / "lm.arpa", *flags)
        return (tmp_path / "lm.arpa").read_bytes()

    return arpa


def test_bytes_depend_on_the_seed_and_not_on_jobs(built):
    one = built("--sweeps", 6, "--jobs", 1)
    assert one == built("--sweeps", 6, "--jobs", 3)
    assert one != built("--sweeps", 6, "--seed", 1)


def test_counts_are_enough(built, cli, tmp_path):
    cli("count", TALKS, "-o", tmp_path / "talks.counts")
    assert built("--sweeps", 4) == built("--sweeps", 4, source=tmp_path / "talks.counts")


@pytest.mark.parametrize("stop", [2, 6])
def test_an_interrupted_run_resumes_to_the_same_bytes(built, tmp_path, monkeypatch, stop):
    whole, sweep, done = built("--sweeps", 8), Chain.sweep, []

    def counted_sweep(chain, *arguments):
        done.append(len(chain.trace))
        if len(done) == stop + 1:
            raise KeyboardInterrupt
        sweep(chain, *arguments)

    monkeypatch.setattr(Chain, "sweep", counted_sweep)
    monkeypatch.setattr(sampling, "_CHECKPOINT_INTERVAL_S", 0)
    with pytest.raises(KeyboardInterrupt):
        lattune.build(TALKS, smoothing="hpy", sweeps=8, checkpoint=tmp_path)
    for _ in range(2):
        assert built("--sweeps", 8, "--checkpoint", tmp_path) == whole
        assert done[stop + 1 :] == list(range(stop, 8))


@pytest.fixture
def resume(tmp_path):
    shutil.copy(FIXTURE, tmp_path / "source1.npz")
    usual = {"sweeps": 6, "burn_in": 1, "checkpoint": tmp_path}
    return lambda text=SMALL, **options: lattune.sample_pitman_yor(text, **usual | options)


def test_a_version_1_checkpoint_goes_on_as_a_fresh_run(resume):
    assert tables(resume().lm)[0] == pytest.approx(tables(resume(checkpoint=None).lm)[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"text": [*SMALL, "a"]}, "another text"),
        ({"order": 2}, "another text"),
        ({"seed": 1}, "seed 0, not 1"),
        ({"burn_in": 2}, "burn_in 1, not 2"),
        ({"smoothing": "hd"}, "with smoothing"),
        ({"sweeps": 2}, "already at sweep 3"),
    ],
)
def test_a_checkpoint_of_other_inputs_is_refused_and_kept(resume, tmp_path, options, message):
    with pytest.raises(lattune.InputError, match=message):
        resume(**options)
    assert (tmp_path / "source1.npz").read_bytes() == FIXTURE.read_bytes()


def test_damaged_and_newer_checkpoints_are_refused(resume, tmp_path):
    path, whole = tmp_path / "source1.npz", FIXTURE.read_bytes()
    for content in (b"", b"a b c\n", whole[:-40], whole.replace(b'"seed": 0', b'"seed": 1')):
        path.write_bytes(content)
        with pytest.raises(lattune.InputError, match="is damaged"):
            resume()
    header = json.dumps({"format": "lattune-checkpoint", "format_version": 2})
    np.savez(path, header=np.frombuffer(header.encode(), np.uint8))
    with pytest.raises(lattune.InputError, match="version 2"):
        resume()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"smoothing": "mkn,hpy"}, "replace mkn"),
        ({"smoothing": "hyp"}, "hpy, hd"),
        ({"sweeps": 0}, "at least 1"),
        ({"sweeps": 5, "burn_in": 5}, "burn_in must be"),
        ({"weight_features": "log1p-count"}, "take no weight features"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(lattune.InputError, match=message):
        lattune.build([SMALL], **{"smoothing": "hpy"} | options)


@pytest.mark.parametrize("cutoffs", [None, "0,1,1"])
def test_a_sampled_source_mixes_as_its_finished_model_does(cutoffs):
    own = {"smoothing": "hpy", "cutoffs": cutoffs}
    alone = lattune.build([SMALL], sweeps=9, **own)
    mixed = lattune.build({"x": SMALL, "y": OTHER}, sweeps=9, per_source={"x": own})
    assert_normalised(alone)
    expected = distributions(lattune.build([alone, OTHER]))
    assert distributions(mixed).keys() == expected.keys()
    assert_same(mixed, lambda history, word: expected[history][word])


def test_count_merging_uses_the_counts_of_sampled_sources():
    options = {"smoothing": "hpy", "sweeps": 4}
    x, y = (tables(lattune.build([text], **options))[0] for text in (SMALL, OTHER))
    mixed = lattune.build([SMALL, OTHER], mix="cm", **options)
    assert_normalised(mixed)
    gram = ("<s>", "a", "a")  # only SMALL has its history
    assert tables(mixed)[0][gram] == pytest.approx(x[gram]) and gram not in y


def test_auto_tunes_the_mixing_of_sampled_sources():
    lm = lattune.build([SMALL, OTHER], auto=True, smoothing="hpy", sweeps=4, dev=["c c a b"])
    assert lm.parameters and all(".mix." in name for name in lm.parameters)


def test_adapt_samples_with_its_seed(tmp_path):
    demo = demo_folder()
    inputs = demo / "lattices", demo / "words.txt", demo / "first-pass.arpa.gz", [BOOK, TALKS]
    options = {"smoothing": "hpy", "sweeps": 2, "checkpoint": tmp_path / "state"}
    lattune.adapt_unsupervised(*inputs, iterations=1, seed=5, out=tmp_path / "run", **options)
    lattune.build(TALKS, seed=5, **options)
    with pytest.raises(lattune.InputError, match="seed 5, not 0"):
        lattune.build(TALKS, **options)


def test_ami_perplexities(data, tmp_path):
    train, test = data / "text/ami-train.txt.gz", data / "text/ami-test.txt.gz"
    lattune.build(train, smoothing="hpy", sweeps=30).save(tmp_path / "hpy.arpa")
    parallel = lattune.LanguageModel.load(tmp_path / "hpy.arpa").perplexity(test).perplexity
    assert parallel <= 77.5

    counts, spec = count_ngrams(read_corpus(train), 3), ModelSpec(smoothing=("hpy",), sweeps=30)
    serial = lattune.LanguageModel(sampling.sample("ami", counts, spec, 0, 1, groups=1).model)
    assert parallel == pytest.approx(serial.perplexity(test).perplexity, rel=0.003)

    dirichlet = lattune.build(train, smoothing="hd", sweeps=30).perplexity(test).perplexity
    assert dirichlet > lattune.build(train, smoothing="kn").perplexity(test).perplexity
