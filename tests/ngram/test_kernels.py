"""The kernels with short cuts, against plain Python and NumPy."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

from lattune import _native
from lattune.estimate.incidence import Incidence
from lattune.formats.text.corpus import read_corpus
from lattune.ngram.corpus import count_ngrams

# Around the lengths at which words are compared in another way, with bytes that are not spaces.
words = st.builds(
    lambda head, size, tail: (head + "x" * size + tail).encode(),
    st.sampled_from(["a", "é", "\x01", "!"]),
    st.integers(0, 20),
    st.sampled_from(["", "x", "y", "\x1f", "\xa0"]),
)
spaces = st.sampled_from([b" ", b"\t", b"  ", b" \t\f"])
decimals = st.from_regex(r"\A-?[0-9]{1,2}(\.[0-9]{0,10})?(e-0[0-9])?\Z")


@given(st.lists(st.lists(st.tuples(spaces, words), min_size=1, max_size=6), max_size=6))
def test_words_are_split_and_told_apart(lines):
    text = b"".join(b"".join(map(b"".join, line)) + b"\n" for line in lines)
    tokens, spellings, _ = _native.tokenize(text)
    spelled = spellings.split(b"\n")[:-1]
    expected = [
        word for line in text.split(b"\n")[:-1] for word in (b"<s>", *line.split(), b"</s>")
    ]
    assert [spelled[token] for token in tokens] == expected
    assert len(set(spelled)) == len(spelled)
    table = _native.WordTable()
    table.add(spellings)
    assert table.sorted_lines().split(b"\n")[:-1] == sorted(spelled)


@given(st.lists(st.tuples(decimals, st.none() | decimals), max_size=70))
def test_arpa_numbers_equal_pythons_to_the_bit(lines):
    text = "".join(f"{p}\tword{i}\t{b or ''}\n" for i, (p, b) in enumerate(lines))
    ids, prob, backoff, bad = _native.parse_arpa_lines(text.encode(), 1, _native.WordTable())
    assert (bad, ids.tolist()) == (-1, list(range(len(lines))))
    assert prob.tolist() == [float(p) for p, _ in lines]
    has_any = any(b for _, b in lines)
    assert backoff.tolist() == [float(b or 0) for _, b in lines if has_any]


@pytest.mark.parametrize("number", ["-1.2:45678", "-1.23/5", "-:.2345", "-1.2.3", "--1.5"])
def test_near_numbers_are_refused(number):
    text = f"{number} a-word-long-enough-for-the-short-cut\n".encode()
    assert _native.parse_arpa_lines(text, 1, _native.WordTable())[3] == 0


@pytest.mark.parametrize("size", [0, 1, 50, 3000, 200_000])
@pytest.mark.parametrize("most", [1, 300, 2**31 - 1])
def test_pairs_sort_as_in_numpy(size, most):
    random = np.random.default_rng(size)
    pairs = (random.random((2, size)) ** 4 * most).astype(np.int32)
    expected, rank = np.unique(pairs[0].astype(np.int64) << 32 | pairs[1], return_inverse=True)
    for jobs in (1, 3):
        history, word = pairs.copy()
        kept, found = _native.sort_pairs(history, word, 7, jobs)
        assert np.array_equal(history[:kept].astype(np.int64) << 32 | word[:kept], expected)
        assert np.array_equal(found, rank + 7)


def test_children_are_found_as_in_a_dictionary():
    random = np.random.default_rng(0)
    text = [[f"w{w}" for w in row] for row in random.zipf(1.3, (3000, 10)) % 2000]
    index = count_ngrams(read_corpus(text), 3).index
    pairs = list(zip(index.history.tolist(), index.word.tolist(), strict=True))[1:]
    entry_of = {pair: entry for entry, pair in enumerate(pairs, 1)}
    asked = pairs + [(h + dh, w + dw) for h, w in pairs for dh, dw in ((-1, 0), (1, 0), (0, -1))]
    contexts, wanted = np.array(asked, np.int32).T.copy()
    assert index.find(contexts, wanted, 2).tolist() == [entry_of.get(pair, -1) for pair in asked]


@given(st.lists(st.lists(st.integers(-1, 8), max_size=9), max_size=5))
def test_parts_are_tallied(parts):
    numbers = np.array([n for part in parts for n in part], np.int32)
    found = _native.tally_parts(numbers, np.cumsum([0, *map(len, parts)]), 2, 5)
    expected = Counter((n, p) for p, part in enumerate(parts) for n in part if 2 <= n < 7)
    assert list(zip(*found, strict=True)) == [(*key, count) for key, count in expected.items()]


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 2)), max_size=20))
def test_an_incidence_multiplies_as_scipy_does(pairs):
    rows, columns = np.array(pairs, np.int64).reshape(-1, 2).T
    ours = Incidence.of_pairs(rows, columns, (5, 3))
    dense = csr_array((np.ones(len(rows)), (rows, columns)), (5, 3)).toarray()
    x, y, zeroed = np.array([1.0, 32, 1024]), 32.0 ** np.arange(5), np.array([False, True, False])
    assert np.array_equal(ours.row_sums(x), dense @ x)
    assert np.array_equal(ours.row_sums(x, slice(1, 3)), dense[1:3] @ x)
    assert np.array_equal(ours.column_sums(y), y @ dense)
    assert np.array_equal(ours.rows(np.array([4, 0])).row_sums(x), dense[[4, 0]] @ x)
    assert np.array_equal(ours.zeroed(zeroed).row_sums(x), dense @ (x * ~zeroed))
