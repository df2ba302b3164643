import contextlib
import filecmp
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain_models import tables

from lattune import InputError, LanguageModel, build

ARPA = """\\data\\
ngram 1=4
ngram 2=2

\\1-grams:
-99\t<s>\t-0.2
-0.5\t</s>
-0.4\ta\t-0.1
-0.6\tb

\\2-grams:
-0.3\t<s> a
-0.25\ta b

\\end\\
"""


@pytest.fixture
def load(tmp_path):
    def call(text):
        (tmp_path / "lm.arpa").write_bytes(text.encode())
        return LanguageModel.load(tmp_path / "lm.arpa")

    return call


def test_values_are_read_and_written_back(load, tmp_path):
    lm = load(ARPA)
    assert lm.perplexity(["a b", "b"]).log10_prob == pytest.approx(-1.05 - 1.3)
    lm.save(tmp_path / "again.arpa")
    assert (tmp_path / "again.arpa").read_text() == ARPA


def test_the_order_of_lines_and_the_number_of_threads_change_nothing(tmp_path):
    random = np.random.default_rng(0)
    text = [[f"word-{w}" for w in row] for row in random.zipf(1.1, (20000, 10)) % 9000]
    build([text], order=4).save(tmp_path / "sorted.arpa")
    sections = [
        section.split("\n") for section in (tmp_path / "sorted.arpa").read_text().split("\n\n")
    ]
    shuffled = ([head, *random.permutation(lines)] for head, *lines in sections)
    (tmp_path / "shuffled.arpa").write_text("\n\n".join(map("\n".join, shuffled)))
    for jobs in (1, 3):
        LanguageModel.load(tmp_path / "shuffled.arpa", jobs=jobs).save(tmp_path / "again.arpa")
        assert filecmp.cmp(tmp_path / "again.arpa", tmp_path / "sorted.arpa", shallow=False)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("a b\n", "a c\n", "line 13: c is not among the 1-grams"),
        ("-0.4\ta", "x\ta", "line 8: expected a log probability"),
        ("-0.4\ta", "nan\ta", "line 8: expected a log probability"),
        ("a b\n", "a\n", "line 13"),
        ("-0.4\ta", "0.4\ta", "`a` has a log probability above 0"),
        ("<s> a\n", "a b\n", "lists `a b` more than once"),
        ("\\end\\", "", "truncated"),
        ("\\data\\", "", "not an ARPA model"),
        ("ngram 2=2", "2 grams", "line 3: expected `ngram 1=123`"),
        ("\\2-grams:", "\\1-grams:", "line 11: .* is out of place"),
    ],
)
def test_faults_are_named(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(ARPA.replace(old, new))


@given(st.integers(0, len(ARPA)), st.integers(0, 6), st.text("\\-.019e \t\nab:=", max_size=5))
def test_any_damage_gives_a_model_or_a_message(load, at, cut, put):
    with contextlib.suppress(InputError):
        prob, backoff = tables(load(ARPA[:at] + put + ARPA[at + cut :]))
        assert all(0 <= p <= 1 for p in prob.values())
        assert all(map(math.isfinite, backoff.values()))


def test_scores_agree_with_kenlm_on_a_pruned_model(data, sicp_text, module):
    path = data / "sicp-lattices/first-pass.arpa.gz"
    peer, lines = module("kenlm").Model(str(path)), sicp_text.test.read_text().splitlines()
    total = sum(p for line in lines for p, _, oov in peer.full_scores(line) if not oov)
    assert LanguageModel.load(path).perplexity(lines).log10_prob == pytest.approx(total, rel=1e-6)


def test_a_byte_order_mark_in_a_word_is_a_letter(load):
    marked = ARPA.replace("\tb\n", "\t\ufeffa\n").replace("a b\n", "a \ufeffa\n")
    lm = load("\ufeff" + marked.replace("\\2", "\ufeff\\2").rstrip() + "\x1a")
    assert lm.vocabulary == ("<s>", "</s>", "a", "\ufeffa")
    assert lm.perplexity(["a \ufeffa"]).log10_prob == pytest.approx(-1.05)


@pytest.mark.parametrize(
    ("line", "lines"),
    [
        ("-0.5\t</s>\n", "0\t</s>\t-0.2\n-0.5\t</s>\n"),
        ("-0.5\t</s>\n", "-0.5\t</s>\n-99\t</s>\t-0.2\n"),
        ("-0.25\ta b\n", "-0.25\ta b\n" * 2),
    ],
)
def test_harmless_repeats_get_a_warning(load, caplog, line, lines):
    assert tables(load(ARPA.replace(line, lines))) == tables(load(ARPA))
    assert "more than once" in caplog.text


@given(st.data())
def test_sorting_in_place_reads_what_the_general_way_does(load, tmp_path, data):
    """With lines shuffled, and some left out or repeated. Without counts, nothing is in place."""
    build([["a b c a b", "b c a a", "c c b a b c"]], order=4).save(tmp_path / "whole.arpa")
    _, *sections, end = (tmp_path / "whole.arpa").read_text().split("\n\n")
    body, counts = [], []
    for order, section in enumerate(sections, 1):
        head, *lines = section.split("\n")
        lines = data.draw(st.permutations(lines))
        if order > 1:
            lines = [*lines, lines[0]][data.draw(st.sampled_from([1, 1, 1, 0, 2, 5])) :]
        body.append("\n".join([head, *lines]))
        counts.append(f"ngram {order}={len(lines)}\n")
    with_counts, without = (
        load("\n\n".join([f"\\data\\\n{''.join(header)}", *body, end])) for header in (counts, [])
    )
    assert tables(with_counts) == tables(without)


@pytest.mark.parametrize("count", [1, 2**30, 10**17])
def test_a_false_count_changes_nothing(load, caplog, count):
    assert tables(load(ARPA.replace("ngram 2=2", f"ngram 2={count}"))) == tables(load(ARPA))
    assert "but lists 2" in caplog.text
