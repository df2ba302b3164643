import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain_models import assert_gradient, count, texts

import lattune
from lattune.adapt.lecture import Lecture
from lattune.adapt.setting import Request, Setting
from lattune.estimate.own_words import NEAR_UTTERANCES, OwnCounts, mix_in
from lattune.formats.text.corpus import read_corpus
from lattune.formats.transcripts.kaldi_data import read_transcripts
from lattune.ngram.binding import bind_rows, bind_tokens
from lattune.ngram.corpus import count_ngrams


def counted(text):
    """Sentence u is utterance u, and has the posterior 1 / (u + 1)."""
    corpus = read_corpus(text)
    index, scored = count_ngrams(corpus, 3).index, np.flatnonzero(corpus.tokens)
    utterance = (np.cumsum(corpus.tokens == 0) - 1)[scored]
    events = bind_tokens(index, corpus.tokens).take(scored)
    return OwnCounts(events, utterance, 1 / (utterance + 1), len(text))


@given(
    texts("abc"), st.lists(st.sampled_from(["a", "b", "c", "x"]), min_size=3, max_size=3), st.data()
)
def test_counts_leave_out_the_utterance_and_fade_with_distance(text, gram, data):
    counts, here = counted(text), data.draw(st.integers(0, len(text) - 1))
    events = bind_rows(counts.index, counts.index.vocabulary.ids(gram)[None])
    expected = []
    for n in (1, 2, 3):
        for rate in (0, 1 / NEAR_UTTERANCES):
            near = [
                (other, c * math.exp(-rate * abs(u - here)) / (u + 1))
                for u, sentence in enumerate(text)
                for other, c in count([sentence], 3).items()
                if u != here and other[:-1] == tuple(gram[3 - n : -1])
            ]
            expected.append([sum(c for g, c in near if g[-1] == gram[-1]), sum(c for _, c in near)])
    found = np.hstack(counts.support(events, np.array([here])))
    assert found == pytest.approx(np.array(expected), abs=1e-9)


@given(texts("abc"), st.lists(st.floats(-2, 2), min_size=15, max_size=15))
def test_the_mixture_sums_to_one(text, values):
    counts = counted(text)
    words = range(1, len(counts.index.vocabulary))
    rows = np.array([[0, 2, word] for word in words], np.int32)
    support = counts.support(bind_rows(counts.index, rows), np.zeros(len(rows), int))
    uniform = np.full(len(rows), -math.log(len(rows)))
    ln_prob, _ = mix_in(uniform, np.full(len(rows), -1.0), support, np.array(values))
    assert np.exp(ln_prob).sum() == pytest.approx(1)


def test_gradient_on_hypotheses_and_transcripts(demo_inputs, demo):
    request = Request.of(*demo_inputs, {"mix": "cm", "weight_features": "entropy"})
    setting = Setting(request, own_words=True)
    said = dict(list(read_transcripts(demo / "text").items())[:9])
    lecture = Lecture(setting, setting.lecture_input(*next(setting.lectures())), said)
    start = lecture.decode(lecture.prior.centre)
    lecture.recount(said)
    assert_gradient(lecture.likelihood(start, said, 0.3), lecture.values, lecture.prior.free)


def test_written_models_and_lattices_give_the_result(cli, demo, demo_flags, tmp_path):
    flags = "--own-words", "--write-lms", "--write-lattices", "--out", tmp_path
    cli("adapt", "unsupervised", *demo_flags, *flags)
    hypotheses, words = read_transcripts(tmp_path / "hyp.txt"), demo / "words.txt"
    assert lattune.decode(sorted(tmp_path.glob("lectures/*/lat.gz")), words) == hypotheses

    folder = tmp_path / "lectures/lecture1"
    lm = lattune.LanguageModel.load(folder / "lm.arpa.gz")
    for context in ("", "the", "the front", "of the"):
        assert sum(
            10**score.log10_prob for score in lm.next_words(context, top=None)
        ) == pytest.approx(1, abs=1e-5)
    sources = [demo / "textbook.txt", demo / "talks.txt"]
    background = lattune.build(sources, vocab=words, params=folder / "parameters.json")
    heard = [line for key, line in hypotheses.items() if key.startswith("lecture1")]
    assert lm.perplexity(heard).perplexity < 0.9 * background.perplexity(heard).perplexity
    assert (folder / "G.fst").stat().st_size > 0


def test_auto_on_the_sicp_dev_lectures(cli, sicp_flags, tmp_path):
    flags = "--auto", "--out", tmp_path, "--json"
    results = cli("adapt", "unsupervised", *sicp_flags("dev"), *flags).json
    assert results["wer"] <= 20.32
    assert results["mapsswe"]["p"] < 0.001


def test_auto_against_the_hypotheses_of_mitlm_and_kaldi(cli, data, sicp_flags, tmp_path):
    """Theirs exist only for the test lectures."""
    cli("adapt", "unsupervised", *sicp_flags("test"), "--auto", "--out", tmp_path)
    sicp = data / "sicp-lattices"
    peer = sicp / "expected/mitlm-unsupervised.hyp"
    test = lattune.compare(sicp / "test/text", peer, tmp_path / "hyp.txt").mapsswe
    assert test.z > 0
    assert test.p < 0.001
