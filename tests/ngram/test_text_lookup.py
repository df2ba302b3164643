import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lattune import build
from lattune.api.lm.language_model import backoff_model
from lattune.ngram.binding import bind_tokens, token_ln_probs
from lattune.ngram.vocabulary import BOS, EOS

texts = st.lists(st.lists(st.sampled_from("abcdef"), min_size=1, max_size=9), min_size=1)


@given(texts, texts, st.integers(1, 5))
def test_hashing_and_the_direct_sum_score_as_the_events_do(training, text, order):
    model = backoff_model(build([training], order=order, smoothing="wb"))
    tokens = model.index.vocabulary.ids(word for words in text for word in (BOS, *words, EOS))
    events = bind_tokens(model.index, tokens)
    for _ in range(2):
        gram, ln_prob = token_ln_probs(model, tokens)
        assert np.array_equal(gram, events.gram)
        assert np.array_equal(ln_prob, events.ln_prob(model))
        model.index.prepare_for_long_text()


def test_the_hash_table_finds_every_entry_of_a_larger_index():
    text = np.random.default_rng(0).zipf(1.2, (5000, 12)) % 3000
    index = backoff_model(build([text.astype(str).tolist()], order=4)).index
    index.prepare_for_long_text()
    assert np.array_equal(index.find(index.history, index.word)[1:], np.arange(1, len(index)))
