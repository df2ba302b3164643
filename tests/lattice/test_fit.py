"""Inputs that do not belong together are named, and those that do pass in silence."""

import re

import pytest

import lattune
from lattune.demo import demo_folder

DEMO = demo_folder()
WORDS, OLD = DEMO / "words.txt", DEMO / "first-pass.arpa.gz"


@pytest.fixture(scope="module")
def lm():
    return lattune.build([DEMO / "textbook.txt", DEMO / "talks.txt"], vocab=WORDS)


def respelled(path, spell):
    rows = [line.split() for line in WORDS.read_text().splitlines()]
    words = [word for word, _ in rows if word[0] not in "<#"]
    new = dict(zip(words, spell(words), strict=True))
    path.write_text("".join(f"{new.get(word, word)} {label}\n" for word, label in rows))
    return path


def doubts_of_the_old_lm(caplog):
    return [message for message in caplog.messages if re.search(r"old LM.*\d%.*G\.fst", message)]


def test_the_true_inputs_draw_no_warning(lm, caplog):
    lattune.rescore(DEMO / "lattices", WORDS, OLD, lm)
    assert not caplog.records


def test_another_lm_of_the_same_words(lm, caplog):
    lattune.rescore(DEMO / "lattices", WORDS, lm, lm)
    assert len(doubts_of_the_old_lm(caplog)) == 1


def test_adaptation_says_so_too(lm, tmp_path, caplog):
    lm.save(tmp_path / "other.arpa")
    for _ in range(2):  # also when resumed
        caplog.clear()
        lattune.adapt_unsupervised(
            DEMO / "lattices", WORDS, tmp_path / "other.arpa", [DEMO / "talks.txt"], out=tmp_path
        )
        assert len(doubts_of_the_old_lm(caplog)) == 1


@pytest.mark.parametrize(
    ("old_lm", "message"), [("arpa", "old LM.*G.fst"), ("fst", "random.*words.txt")]
)
def test_a_table_that_is_shifted_by_one_word(lm, tmp_path, caplog, old_lm, message):
    shifted = respelled(tmp_path / "words.txt", lambda words: words[1:] + words[:1])
    lattune.compile_lm(OLD, WORDS, out=tmp_path / "G.fst")
    lattune.rescore(DEMO / "lattices", shifted, OLD if old_lm == "arpa" else tmp_path / "G.fst", lm)
    assert re.search(message, caplog.text)


def test_an_upper_case_table_against_lower_case_text(lm, tmp_path):
    upper = respelled(tmp_path / "words.txt", lambda words: [word.upper() for word in words])
    lattune.compile_lm(OLD, WORDS, out=tmp_path / "G.fst")
    with pytest.raises(lattune.InputError, match="case"):
        lattune.rescore(DEMO / "lattices", upper, tmp_path / "G.fst", lm)
    with pytest.raises(lattune.InputError, match="letter case"):
        lattune.build([DEMO / "talks.txt"], vocab=upper)


@pytest.mark.parametrize(("ours", "theirs"), [("<unk>", "<UNK>"), ("<UNK>", "<unk>")])
def test_both_spellings_of_the_unknown_word_are_one_word(tmp_path, ours, theirs):
    (tmp_path / "words.txt").write_text(f"<eps> 0\na 1\n{theirs} 2\n#0 3\n")
    (tmp_path / "lat").write_text("u\n0 1 1 1,0,\n0 1 2 1,0,\n1\n\n")
    old, new = lattune.build([["a", theirs]]), lattune.build([["a", ours, ours, ours]])
    result = lattune.rescore(tmp_path / "lat", tmp_path / "words.txt", old, new)
    assert (result.hypotheses, result.missing_words) == ({"u": [theirs]}, {})
    compiled = lattune.compile_lm(new, tmp_path / "words.txt")
    assert 2 in compiled.graph.words
    for built in (
        lattune.build([[f"a {ours}"], [f"a {theirs}"]]),
        lattune.build([[f"a {ours}"], lattune.build([[f"a {theirs}"]])]),
        lattune.build([[f"a {ours}"]], vocab=tmp_path / "words.txt"),
    ):
        assert len(built.vocabulary) == 4
        assert built.ngram_counts[1] == 3


@pytest.mark.parametrize(
    ("folder", "lattices", "old_lm"),
    [
        ("sicp-lattices", "dev", "G.fst"),
        ("public/lattices/indonesian-gmm", "tri2", "lm.arpa"),
        ("public/lattices/tagalog-weather-gmm", "mono", "G.fst"),
        ("public/lattices/mandarin-aishell-gmm", "tri", "G.fst"),
        ("public/lattices/nsc-english-chain/decode-hotword", ".", "G.fst"),
    ],
)
def test_real_decodes_fit_their_own_lm(data, caplog, folder, lattices, old_lm):
    folder = data / folder
    words = folder / "words.txt"
    lm = lattune.build([list(lattune.decode(folder / lattices, words).values())], vocab=words)
    lattune.rescore(folder / lattices, words, folder / old_lm, lm)
    assert not doubts_of_the_old_lm(caplog)
    assert "words.txt" not in caplog.text


def test_a_flat_lm_is_no_sign_of_a_wrong_words_txt(cli, tmp_path):
    lattice = "0 1 1 1.79,10,1\n0 1 2 1.79,11,1\n1 2 3 1.79,5,1\n2 0.69,0,\n\n"
    (tmp_path / "lat").write_text("".join(f"u{i}\n{lattice}" for i in range(120)))
    (tmp_path / "words").write_text("<eps> 0\na 1\nb 2\nc 3\n#0 4\n<s> 5\n</s> 6\n")
    grams = "-99 <s>\n-0.30103 </s>\n" + "".join(f"-0.778151 {word}\n" for word in "abc")
    (lm := tmp_path / "lm").write_text(f"\\data\\\nngram 1=5\n\n\\1-grams:\n{grams}\n\\end\\\n")
    flags = "--words", tmp_path / "words", "--old-lm", lm, "--lm", lm
    assert not cli("rescore", tmp_path / "lat", *flags).err
