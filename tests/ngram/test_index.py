import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from plain_models import count, texts

from lattune.formats.text.corpus import read_corpus
from lattune.ngram.construct import index_rows, unite
from lattune.ngram.corpus import count_ngrams
from lattune.ngram.vocabulary import Vocabulary


def spelled(index):
    """The n-grams of an index, after checking its links and its order."""
    grams = [tuple(index.spell(entry).split()) for entry in range(len(index))]
    for entry, gram in enumerate(grams):
        assert grams[index.history[entry]] == gram[:-1]
        assert grams[index.backoff[entry]] == gram[1:]
        assert index.starts[len(gram)] <= entry < index.starts[len(gram) + 1]
    pairs = list(zip(index.history.tolist(), index.word.tolist(), strict=True))
    assert pairs == sorted(set(pairs))
    return grams


def as_dict(counts):
    return {g: c for g, c in zip(spelled(counts.index), counts.count.tolist(), strict=True) if c}


@given(texts(), st.integers(1, 9))
def test_counts_match_a_counter(text, order):
    assert as_dict(count_ngrams(read_corpus(text), order)) == count(text, order)


def test_counts_of_a_text_long_enough_for_radix_sorts_and_several_tasks():
    random = np.random.default_rng(0)
    text = [[f"word-number-{w}" for w in row] for row in random.zipf(1.7, (16000, 10)) % 3000]
    serial, parallel = (count_ngrams(read_corpus(text, jobs), 3, jobs) for jobs in (1, 3))
    assert as_dict(serial) == count(text, 3)
    assert np.array_equal(serial.count, parallel.count)
    assert np.array_equal(serial.index.backoff, parallel.index.backoff)


@given(st.lists(st.tuples(texts("abc") | texts("cdé"), st.integers(1, 4)), min_size=2, max_size=3))
def test_a_union_holds_every_part(parts):
    indexes = [count_ngrams(read_corpus(text), order).index for text, order in parts]
    union, places = unite(indexes)
    grams = spelled(union)
    assert set(grams) == {gram for index in indexes for gram in spelled(index)}
    for index, place in zip(indexes, places, strict=True):
        assert [grams[entry] for entry in place] == spelled(index)


@given(st.lists(st.lists(st.integers(2, 5), min_size=4, max_size=4), min_size=1, max_size=8))
def test_missing_prefixes_and_suffixes_are_added(rows):
    vocabulary = Vocabulary("abcd")
    listed = [np.empty((0, n), np.int32) for n in (1, 2, 3)] + [np.array(rows, np.int32)]
    index, entries = index_rows(vocabulary, listed)
    grams, wanted = spelled(index), [tuple(vocabulary.words[w] for w in row) for row in rows]
    assert [grams[entry] for entry in entries[3]] == wanted
    parts = {gram[i:j] for gram in wanted for i in range(3) for j in range(i + 2, 5)}
    assert {gram for gram in grams if len(gram) > 1} == parts


def test_markers_blank_lines_and_documents():
    lines = [
        "a",
        "<DOC one>",
        "<s> a b </s>",
        "",
        " \t",
        "b </s> <s> c",
        "</DOC>",
        '<DOC id="2">',
        "c",
    ]
    corpus = read_corpus(lines)
    words = " ".join(corpus.vocabulary.words[token] for token in corpus.tokens)
    assert words == "<s> a </s> <s> a b </s> <s> b </s> <s> c </s> <s> c </s>"
    assert corpus.document_names == ("", "one", "2")
    assert corpus.document_starts.tolist() == [0, 3, 13]
