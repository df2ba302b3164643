"""The examples of --help and of docstrings run on a copy of the demo's files."""

import doctest
import importlib.util
import shlex
import shutil

import pytest
import uvicorn
from places import DEMO, ROOT
from typer.main import get_command

import lattune
from lattune.cli.app import program
from lattune.cli.help_pages import COMMAND_GROUPS, FLAG_GROUPS

PROGRAM = get_command(program())
MAIN_NAMES = [
    *("adapt_unsupervised", "adapt_active", "adapt_discriminative", "recognize", "build"),
    *("rescore", "decode", "wer", "compare", "normalize", "select", "export_transcript"),
    "LanguageModel",
]


def commands(command=PROGRAM, path=()):
    yield path, command
    for name, below in getattr(command, "commands", {}).items():
        yield from commands(below, (*path, name))


COMMANDS = dict(commands())


@pytest.fixture
def in_demo(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(DEMO, tmp_path / "demo"))


@pytest.mark.parametrize("path", COMMANDS, ids=" ".join)
def test_help_starts_with_an_example_that_runs(cli, in_demo, monkeypatch, path):
    monkeypatch.setattr(uvicorn.Server, "run", lambda *_: None)
    page = cli(*path, "--help").out
    _, example, _, first, *_ = page.split("\n\n")
    heading, *lines = example.replace("\\\n", "").splitlines()
    assert heading.startswith("Example") and shlex.split(lines[-1])[: len(path) + 1] == [
        "lattune",
        *path,
    ]
    for line in lines:
        assert "warning" not in cli(*shlex.split(line)[1:]).err
    assert max(map(len, page.splitlines())) <= 80
    assert sum(line[2] != " " for line in first.splitlines()[1:]) <= 10
    words = page.replace("[no-]", "").replace(",", " ").split()
    assert [
        p.opts[0] for p in COMMANDS[path].params if p.opts[0][0] == "-" and p.opts[0] not in words
    ] == []


def test_the_groups_name_what_exists():
    assert sorted(" ".join(COMMAND_GROUPS.values()).split()) == sorted(PROGRAM.commands)
    flags = {flag for command in COMMANDS.values() for p in command.params for flag in p.opts}
    assert set(" ".join(FLAG_GROUPS.values()).split()) <= flags


@pytest.mark.parametrize("name", MAIN_NAMES)
def test_a_docstring_s_example_gives_what_it_shows(in_demo, name):
    text = getattr(lattune, name).__doc__
    example = doctest.DocTestParser().get_doctest(text, {"lattune": lattune}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


def test_older_spellings_work_and_are_not_shown(cli, in_demo):
    label = "topics", "label", "textbook.txt", "--topics", 2, "-o", "-"
    assert cli(*label, "--iterations", 50).out == cli(*label, "--sweeps", 50).out
    assert "--iterations" not in cli("topics", "label", "--help").out
    decode = "decode", "lattices", "--words", "words.txt"
    assert cli(*decode, "--out", "-").out == cli(*decode, "--hyp", "-").out


def test_one_folder_holds_the_checkpoints_of_both_samplers(cli, in_demo):
    flags = "textbook.txt", "--sweeps", 50, "--checkpoint", "saved/", "-o"
    cli("build", *flags, "lm.arpa", "--smoothing", "hpy")
    cli("topics", "label", *flags, "labels.tsv", "--topics", 2)
    assert "going on" in cli("topics", "label", *flags, "labels.tsv", "--topics", 2).err


def test_a_g_fst_is_a_source_of_build(in_demo):
    lattune.compile_lm("first-pass.arpa.gz", "words.txt", out="G.fst")
    of_fst, of_arpa = (
        lattune.build([old, "textbook.txt"], words="words.txt").perplexity("dev.txt").perplexity
        for old in ("G.fst", "first-pass.arpa.gz")
    )
    assert of_fst == pytest.approx(of_arpa, rel=1e-4)


def test_the_reference_is_what_the_code_gives():
    spec = importlib.util.spec_from_file_location("reference", ROOT / "tools/make_reference.py")
    spec.loader.exec_module(reference := importlib.util.module_from_spec(spec))
    assert reference.PAGE.read_text("utf-8") == reference.page(), "run tools/make_reference.py"
