"""A file of the wrong kind is named; a text that only resembles one is read."""

import pytest
from places import DEMO

import lattune
from lattune import InputError

ARPA = "\\data\\\nngram 1=3\n\n\\1-grams:\n-99\t<s>\n-0.30103\t</s>\n-0.30103\ta\n\n\\end\\\n"
NOT_TEXT = [
    ("JSON", '{"audio_filepath": "a.wav", "text": "the cat"}\n{"text": "a dog"}\n'),
    ("JSON", '[\n  {\n    "text": "<p>the cat</p>"\n  }\n]'),
    ("JSON", '["the cat", "a dog"]'),
    ("FST", "0 1 1 1 1.38\n0 1.38\n1 1 2 2 1.38\n1 1.38\n"),
    ("FST", "0\t1\tthe\tthe\n1\t0\t#0\t<eps>\n1\n"),
    ("FST", "0 1 5 5\n1 2 7 7\n2\n"),
    ("lattices", "u1\n0 1 1 1,10,1\n0 1 2 1.2,10,1_2\n1\n\n"),
    ("lattices", "VERSION=1.0\nN=2 L=1\nI=0 t=0\nI=1 t=1\nJ=0 S=0 E=1 W=a\n"),
]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lm.arpa").write_text(ARPA)
    (tmp_path / "texts").mkdir()
    return tmp_path


@pytest.mark.parametrize(("kind", "content"), [*NOT_TEXT, ("ARPA", ARPA)])
def test_every_reader_of_text_names_what_is_none(folder, kind, content):
    (path := folder / "texts/x").write_text(content, encoding="utf-16")
    lm = lattune.LanguageModel.load("lm.arpa")
    readers = [lm.perplexity, lambda p: lattune.normalize(p, "out.txt")]
    readers += [lambda p: lattune.build([p.parent]), lambda p: lattune.build([["a"]], dev=p)]
    for read in readers + [lattune.build] * (kind != "ARPA"):
        with pytest.raises(InputError, match=f"x: is .*{kind}"):
            read(path)


@pytest.mark.parametrize(
    "text",
    ["12 5 7 9\n5 12 3\n7\n", "1 2 buckle shoe\n3 4 shut door\n", "[noise] a\n", "{ a / b } c\n"],
)
def test_look_alikes_are_text(folder, text):
    (folder / "x").write_text(text)
    assert set(lattune.build("x").vocabulary) == {"<s>", "</s>", *text.split()}


def test_text_joined_to_a_model_is_never_dropped_silently(folder, cli):
    (folder / "after").write_text(ARPA + "\na zebra\n")
    assert "line 11" in cli("build", "after", "-o", "o.arpa", status=2).err
    assert "line 11" in cli("convert", "after", "-o", "o.arpa").err
    (folder / "before").write_text("a zebra\n" + ARPA)
    assert "2 words before" in cli("build", "before", "-o", "o.arpa").err
    (folder / "long").write_text("a zebra\n" * 10_000 + ARPA)
    assert "line 10001" in cli("build", "long", "-o", "o.arpa", status=2).err


def test_a_manual_may_show_a_model(folder):
    (folder / "x.md").write_text(f"An example follows.\n\n```\n{ARPA}```\n")
    assert lattune.normalize("x.md", "out.txt").files[0].words == 3


@pytest.mark.parametrize(
    ("name", "content", "remedy"),
    [("x", "a 5\nb 2\na b 1\n", ".counts"), ("x.csv", "path,sentence\na.wav,the cat\n", ".txt")],
)
def test_a_doubt_is_spoken(folder, caplog, name, content, remedy):
    (folder / name).write_text(content)
    lattune.build(name)
    assert remedy in caplog.text


@pytest.mark.parametrize("flags", [(), ("--memory", "1G")])
@pytest.mark.parametrize(
    ("text", "is_prose"),
    [
        ("The cat sat, and slept.\nIt was late.\n", True),
        ("The cat sat on the mat\n", True),
        ("THE CAT SAT\n", False),
        ("i met Ann in the u.s. at m. i. t.\nit's <unk> [noise]\n", False),
    ],
)
def test_prose_as_a_source_gets_the_remedy(folder, cli, text, is_prose, flags):
    (folder / "x").write_text(text)
    assert ("lattune normalize" in cli("build", "x", "-o", "o.arpa", *flags).err) == is_prose


def test_adapt_warns_of_prose_too(folder, cli):
    (folder / "words.txt").write_text("<eps> 0\na 1\n")
    (folder / "lat.txt").write_text("u1\n0 1 1 1,10,1\n1\n\n")
    (folder / "x").write_text("A cat sat, and slept.\nIt was a dog.\n")
    given = "lat.txt --words words.txt --old-lm lm.arpa --source x --out run"
    assert "lattune normalize" in cli("adapt", "unsupervised", *given.split()).err


def test_the_demo_raises_no_doubt(caplog):
    lattune.build([DEMO / "talks.txt"], order=1)
    assert not caplog.text


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (b"Trie Language Model\3\1\0\0\0", "truncated.*Sphinx"),
        (b"\x11\0\0\0Darpa Trigram LM\0", r"Sphinx \.dmp"),
    ],
)
def test_sphinx_binaries_are_named(folder, content, named):
    (folder / "lm.bin").write_bytes(content)
    with pytest.raises(InputError, match=named):
        lattune.LanguageModel.load("lm.bin")
