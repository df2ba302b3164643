from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

import lattune
from lattune.adapt.leaks import LeakFinder
from lattune.adapt.overlap import Sentences
from lattune.api.lm.language_model import backoff_model
from lattune.formats.lattices.symbols import symbols_of
from lattune.formats.lm.fst import read_lm
from lattune.formats.text.corpus import read_corpus
from lattune.formats.transcripts.kaldi_data import read_transcripts
from lattune.ngram.corpus import count_ngrams
from lattune.wfst.compile import compile_wfst

WORDS = [f"w{i}" for i in range(200)]


@given(st.integers(0, 150), st.integers(0, 50), st.integers(1, 9), st.integers(9, 30))
def test_a_passage_is_found_however_either_side_is_cut(start, size, line, sentence):
    text = [word.upper() + "," for word in WORDS[start : start + size]] + ["other"] * 50
    corpus = read_corpus([text[i : i + line] for i in range(0, len(text), line)])
    words = WORDS + WORDS[:1] * (-len(WORDS) % sentence)
    held = Sentences([words[i : i + sentence] for i in range(0, 200, sentence)]).in_text(corpus)
    assert held.nonzero()[0].tolist() == (list(range(start, start + size)) if size >= 8 else [])


@pytest.mark.parametrize("form", ["text", "counts", "model", "graph"])
@pytest.mark.parametrize(("step", "least"), [(0, None), (1, 0.5), (4, 0.1)])
def test_whole_and_partial_leaks_in_each_form(demo, form, step, least):
    said, symbols = read_transcripts(demo / "text"), symbols_of(demo / "words.txt")
    lines = (demo / "talks.txt").read_text().splitlines()
    lines += [" ".join(words) for words in said.values()][::step] if step else []
    content = read_corpus(lines)
    if form == "counts":
        content = count_ngrams(content, 3)
    elif form != "text":
        content = backoff_model(lattune.build([lines], vocab=demo / "words.txt"))
        content = compile_wfst(content, symbols) if form == "graph" else content
    leaks = LeakFinder({"all": said}, {}, symbols).leaks([("source", "f", content)])
    assert [leak["share"] > least for leak in leaks] == ([True] if step else [])


def test_digits_repeat_without_leaking():
    random = Random(0)
    train, test = ([random.choices("0123456789", k=6) for _ in range(n)] for n in (5000, 200))
    finder = LeakFinder({"all": dict(enumerate(test))}, {}, None)
    contents = read_corpus(train), backoff_model(lattune.build([train], smoothing="wb"))
    assert finder.leaks(("source", "f", one) for one in contents) == []


@pytest.mark.parametrize(
    ("folder", "decoding", "leaks"),
    [
        ("public/lattices/indonesian-gmm", "tri2", 1),
        ("public/lattices/tagalog-weather-gmm", "tri3a", 1),
        ("sicp-lattices", None, 0),
    ],
)
def test_real_old_lms(data, folder, decoding, leaks):
    folder = data / folder
    symbols = symbols_of(folder / "words.txt")
    if decoding:
        words = lattune.decode(folder / decoding, symbols)
    else:
        words = read_transcripts(folder / "expected/first-pass.hyp")
    old = "old LM", "G.fst", read_lm(folder / "G.fst", symbols)
    assert len(LeakFinder({}, {"all": words}, symbols).leaks([old])) == leaks
