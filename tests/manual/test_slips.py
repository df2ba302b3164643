"""A new user's slips lose nothing, and get a message with the remedy."""

import gzip
import inspect
import os
import pkgutil
import shutil
from importlib import import_module
from pathlib import Path

import pytest
from snapshots import contents
from typer.models import ArgumentInfo

import lattune
from lattune.cli import commands
from lattune.demo import demo_folder

L = "lattices --words words.txt"
A = f"{L} --old-lm first-pass.arpa.gz --segments segments"
SOURCES = "--source textbook.txt --source talks.txt"
ONE = "lattices/lat.lecture1.gz"


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slips") / "demo"
    shutil.copytree(demo_folder(), folder, ignore=shutil.ignore_patterns("clips"))
    words, old_lm = folder / "words.txt", folder / "first-pass.arpa.gz"
    sources = [folder / "textbook.txt", folder / "talks.txt"]
    lattune.build(sources, out=folder / "lm.ltm", save_params=folder / "p.json")
    lattune.compile_lm(old_lm, words, out=folder / "G.fst")
    lattune.adapt_unsupervised(
        folder / "lattices", words, old_lm, sources, iterations=0, write_lms=True, out=folder / "r"
    )
    (folder / "wide.txt").write_text("the chain\nthe wheel\n", "utf-16")
    (folder / "empty").touch()
    (folder / "book.pdf").write_text("%PDF-1.4\n1 0 obj\n")
    return folder


@pytest.fixture(autouse=True)
def folder(prepared, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(prepared, tmp_path / "demo"))


@pytest.fixture
def refused(cli):
    """The message of a command that must fail and change no file."""

    def call(command):
        before = contents()
        message = cli(*command.split(), status=2).err
        assert contents() == before
        return message

    return call


@pytest.mark.parametrize(
    "command",
    [
        "build textbook.txt -o textbook.txt",
        "build textbook.txt -o link",
        "build link -o textbook.txt",
        "build textbook.txt -o hard",
        "build raw -o raw/textbook.md",
        "build textbook.txt --vocab words.txt -o words.txt",
        "build textbook.txt --params p.json -o p.json",
        "build textbook.txt --dev talks.txt --save-params talks.txt -o x",
        "boost lm.ltm talks.txt -o talks.txt",
        "compile lm.ltm --words words.txt -o words.txt",
        "compile model --words words.txt -o model",
        "count link -o textbook.txt",
        "normalize link -o textbook.txt",
        "select talks.txt --in-domain link --keep 0.5 -o textbook.txt",
        "topics label link -o textbook.txt",
        f"decode {L} --hyp words.txt",
        f"decode {L} --hyp {ONE}",
        "decode x.scp --words words.txt --hyp x.ark",
        f"rescore {L} --old-lm G.fst --lm lm.ltm --hyp G.fst",
        f"rescore {L} --old-lm G.fst --lm lm.ltm --out-lattices ark:lm.ltm",
        f"sweep {L} --ref best.hyp -o .",
        f"lattice ctm {L} --frame-shift 0.01 --segments segments -o segments",
        f"lattice confusions {L} --posteriors ark,t:words.txt",
        f"lattice copy lattices -o {ONE}",
        f"lattice prune {L} --beam 1 -o ark,scp:y.ark,words.txt",
        f"lattice nbest {ONE} --words words.txt --linear {ONE}",
        f"lattice draw {L} -o words.svg",
        f"lattice words {ONE} -o {ONE}",
        f"adapt unsupervised {A} {SOURCES} --ref r/hyp.txt --out r",
        f"adapt unsupervised {A} --source r/lectures/lecture1/lm.arpa.gz --out r",
    ],
)
def test_an_input_is_never_written_over(refused, command):
    for name, target in ("link", "textbook.txt"), ("model", "lm.ltm"), ("words.svg", "words.txt"):
        os.symlink(target, name)
    os.link("textbook.txt", "hard")
    shutil.copy("text", "best.hyp")
    lattune.copy_lattices(ONE, "ark,scp:x.ark,x.scp")
    assert "would be lost" in refused(command)


def test_python_callers_are_guarded_too(prepared):
    with pytest.raises(lattune.InputError, match="would be lost"):
        lattune.build("textbook.txt").save("textbook.txt")
    with pytest.raises(lattune.InputError, match="would be lost"):
        lattune.export_transcript("r", prepared / "words.txt")
    with pytest.raises(lattune.InputError, match="would be lost"):
        lattune.copy_lattices(Path("lattices").iterdir(), ONE)


@pytest.mark.parametrize(
    "command",
    [
        "prune lm.ltm --threshold 1e-4 -o lm.ltm",
        "build first-pass.arpa.gz textbook.txt -o first-pass.arpa.gz",
        "build textbook.txt talks.txt --dev talks.txt --params p.json --save-params p.json -o x",
        f"lattice prune {ONE} --beam 1 -o {ONE}",
    ],
)
def test_a_thing_may_replace_one_of_its_kind(cli, command):
    before = contents()
    cli(*command.split())
    assert sum(before[file] != file.read_bytes() for file in before) == 1


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("build textbook.txt --save-params x -o ./x", "give them different files"),
        (f"rescore {L} --old-lm G.fst --lm lm.ltm --hyp x --out-lattices ark:x", "different files"),
        ("export r -o r/lectures/lecture1/G.fst", "the run's own files"),
        ("build words.txt -o x", "is a symbol table"),
        (f"adapt unsupervised {A} --source words.txt -o x", "--vocab"),
        ("build book.pdf -o x", "lattune normalize"),
        (f"adapt unsupervised {A} {SOURCES} --ref segments -o x", "is a segments file"),
        (f"sweep {L} --ref segments", "is a segments file"),
        ("wer segments text", "is a segments file"),
        (f"adapt unsupervised {A} --source textbook.txt talks.txt -o x", "repeat the flag"),
        (f"adapt active {A} --source textbook.txt first-pass.arpa.gz -o x", "repeat the flag"),
        (f"adapt active {A} --source textbook.txt wide.txt -o x", "repeat the flag"),
        (f"adapt active {A} --source textbook.txt lm.ltm -o x", "repeat the flag"),
        (f"adapt active {A} --source textbook.txt raw -o x", "repeat the flag"),
        (f"adapt unsupervised {A} {SOURCES} --out text", "since text is a file"),
        ("build lattices -o x", "is a Kaldi archive of lattices"),
        ("decode lattices --words G.fst", "is an FST"),
        ("decode lattices --words .", "such as G.fst, text, words.txt"),
        ("normalize raw -o x", "as in raw/*"),
        ("wer text r", "such as r/hyp.txt"),
        (f"rescore {L} --old-lm words.txt --lm lm.ltm", "give a G.fst or an ARPA"),
        ("wer text empty", "empty: holds no utterances"),
        ("build textbook.txt -o x.fst", "lattune compile"),
        ("convert lm.ltm -o x.FST.gz", "lattune compile"),
        ("compile lm.ltm --words words.txt -o x.arpa", "lattune convert"),
        ("export r -o x.docx", "name it .txt"),
        ("export r -o - --json", "send the result to a file"),
        ("lattice copy lattices -o ark:- --json", "send the result to a file"),
        (f"lattice nbest {L} --json", "send the result to a file"),
    ],
)
def test_a_refusal_names_the_remedy(refused, command, message):
    assert message in refused(command)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("build raw/textbook.md -o x", "lattune normalize"),
        ("build raw -o x", "lattune normalize"),
        ("build page -o x", "HTML"),
        ("count captions -o x", "SRT"),
        ("select page --in-domain textbook.txt --keep 1 -o x", "HTML"),
        ("build text -o x", "start with ids"),
        ("build text --memory 1G -o x", "start with ids"),
        ("build textbook.txt --dev text -o x", "start with ids"),
        ("ppl lm.ltm text", "start with ids"),
        ("ppl lm.ltm text --by-line", "start with ids"),
        ("build x.counts -o x", "no-break spaces"),
        (f"decode {L} --lmwt 0.1", "give --lmwt 10"),
        (f"sweep {L} --ref text --lmwt 0.05,0.1", "give --lmwt 10"),
        (f"adapt unsupervised {A} {SOURCES} --lmwt 0.1 -o x", "give --lmwt 10"),
        (f"adapt unsupervised {A} {SOURCES} --ref part -o x", "part: lattices that it has no line"),
        (f"adapt unsupervised {A} --source textbook.txt -o x", "the old LM itself"),
        (f"adapt unsupervised {A} --source textbook.txt --vocab words.txt -o x", "perplexity"),
    ],
)
def test_a_doubt_gets_one_warning(cli, command, message):
    Path("page").write_text("<p>the chain turns the wheel</p>\n")
    Path("captions").write_text("1\n00:00:01,000 --> 00:00:02,000\nthe chain\n")
    Path("x.counts").write_text("a\xa0b\t3\nc\t2\n</s>\t2\n", "utf-8")
    Path("part").write_text(Path("text").read_text().splitlines()[0])
    warnings = cli(*command.split()).err
    assert warnings.count(message) == 1
    assert "Check words.txt" not in warnings


def test_ordinary_inputs_raise_no_doubt(cli):
    Path("ones.counts").write_text("".join(f"w{n} {n}\n" for n in range(1, 50)) + "</s> 50\n")
    Path("numbers").write_text("".join(f"u{n} {n} {n + 1} {n + 2}\n" for n in range(30)))
    Path("years").write_text("1999 was wet\n2000 was dry\n")
    assert cli("wer", "numbers", "numbers", "--json").json["errors"] == 0
    assert cli("ppl", "lm.ltm", "years").err == ""
    assert lattune.build("ones.counts").order == 1
    lattune.copy_lattices(ONE, "ark,t:as-text")
    command = f"adapt unsupervised {A} {SOURCES} --vocab words.txt --lmwt 1 -o x".split()
    assert cli(*["as-text" if word == "lattices" else word for word in command]).err == ""


def test_the_lattice_writers_and_export_print_json(cli):
    for command in "copy lattices -o x", "prune lattices --beam 1 -o x":
        assert cli("lattice", *command.split(), "--json").json == {"utterances": 170}
    assert cli(*f"lattice nbest {L} -n 1 -o x --json".split()).json == {"paths": 170}
    command = "export r --segments segments --lecture lecture1 -o x.srt.gz --json"
    printed = cli(*command.split())
    assert printed.json == {"files": ["x.srt.gz"]}
    assert b" --> " in gzip.decompress(Path("x.srt.gz").read_bytes())


def test_every_argument_has_help_text():
    declared = [
        note
        for module in pkgutil.iter_modules(commands.__path__)
        for function in vars(import_module(f"{commands.__name__}.{module.name}")).values()
        if inspect.isfunction(function)
        for parameter in inspect.signature(function).parameters.values()
        for note in getattr(parameter.annotation, "__metadata__", ())
        if isinstance(note, ArgumentInfo)
    ]
    assert len(declared) > 30
    assert all(note.help for note in declared)


def test_a_folder_serves_one_method(cli, refused):
    given = f"{A} {SOURCES} --out"
    assert "`adapt unsupervised`" in refused(f"adapt discriminative {given} r --ref text")
    assert "`adapt unsupervised`" in refused(f"adapt active {given} r")
    assert "not the demo's" in refused("demo --out r")
    cli(*f"adapt active {given} a --no-own-words".split())
    Path("a/transcripts.txt").write_text("lecture1-001 typed\n")
    assert "what was typed" in refused(f"adapt active {given} a --ref text")
    assert "what was typed" in refused(f"adapt unsupervised {given} a")
    Path("a/results.json").unlink()
    assert "what was typed" in refused(f"adapt unsupervised {given} a")
    Path("a/offered.json").unlink()
    assert "holds a transcripts.txt" in refused(f"adapt unsupervised {given} a")


def test_the_results_of_lectures_that_left_the_run_go(cli):
    shutil.copytree("r/lectures/lecture2", "r/lectures/lecture3")
    Path("r/lectures/lecture3/notes.txt").write_text("mine")
    Path("r/lectures/list.txt").write_text("mine")
    command = f"adapt unsupervised {ONE} --words words.txt --old-lm G.fst {SOURCES} -o r"
    assert "earlier results of lecture2, lecture3" in cli(*command.split()).err
    assert sorted(os.listdir("r/lectures")) == ["lecture1", "lecture3", "list.txt"]
    assert os.listdir("r/lectures/lecture3") == ["notes.txt"]
