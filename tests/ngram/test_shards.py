import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain_models import count, texts

import lattune
from lattune.demo import demo_folder
from lattune.formats.text.corpus import read_corpus
from lattune.ngram.corpus import count_ngrams
from lattune.ngram.shards import SAMPLE_RATE, Shard, hash_sample, merged

BOOK = demo_folder() / "textbook.txt"


@given(
    st.lists(texts("abc") | texts("cde"), min_size=1, max_size=4),
    st.integers(1, 6),
    st.integers(1, 99),
)
def test_merged_shards_are_the_counts_of_the_whole(tmp_path, parts, order, at_once):
    counted = (count_ngrams(read_corpus(part), order) for part in parts)
    total = merged([Shard(one, tmp_path / str(i)) for i, one in enumerate(counted)], at_once)
    whole = [sentence for part in parts for sentence in part]
    found = {tuple(total.index.spell(e).split()): c for e, c in enumerate(total.count) if c}
    assert found == count(whole, order)
    assert np.array_equal(
        total.index.backoff, count_ngrams(read_corpus(whole), order).index.backoff
    )


def test_samples_of_shards_estimate_their_union():
    rows = np.random.default_rng(0).zipf(1.3, (30000, 8)).astype(str).tolist()
    samples = [hash_sample(count_ngrams(read_corpus(rows[i::3]), 3)) for i in range(3)]
    size = len(count_ngrams(read_corpus(rows), 3).index)
    assert len(np.unique(np.concatenate(samples))) * SAMPLE_RATE == pytest.approx(size, rel=0.1)


@pytest.mark.parametrize(
    "flags", [(), ("--vocab-size", 300, "--unk"), ("--smoothing", "pld", "--order", 4)]
)
def test_a_memory_limit_changes_no_byte(cli, tmp_path, flags):
    cli("build", BOOK, *flags, "-o", tmp_path / "a")
    cli("build", BOOK, *flags, "-o", tmp_path / "b", "--memory", "151M", "--jobs", 4)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def test_a_model_that_cannot_fit_is_refused_before_the_text_ends():
    def endless():
        random = np.random.default_rng(0)
        while True:
            yield random.integers(0, 5000, 9).astype(str).tolist()

    with pytest.raises(lattune.InputError, match="cannot fit in 152 MB"):
        lattune.build([endless()], memory="152M")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"memory": "lots"}, "expected a size"),
        ({"memory": 9}, "must be over"),
        ({"memory": "1G", "auto": True}, "--auto needs"),
    ],
)
def test_bad_limits(options, message):
    with pytest.raises(lattune.InputError, match=message):
        lattune.build([BOOK], **options)
