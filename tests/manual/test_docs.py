"""The manual names only what exists."""

import inspect
import pkgutil
import re
import shutil
import tomllib

import pytest
from markdown_it import MarkdownIt
from places import ROOT
from typer.main import get_command

import lattune
from lattune.cli.app import program
from lattune.demo import demo_folder

DOCS = sorted(ROOT.glob("docs/*.md"))
PAGES = [ROOT / "README.md", *DOCS, *sorted(ROOT.glob("recipes/**/*.md"))]
PYTHON = (ROOT / "docs/python.md").read_text("utf-8")
PROGRAM = get_command(program())

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def tokens(page):
    for block in MarkdownIt("commonmark").enable("table").parse(page.read_text("utf-8")):
        yield block
        yield from block.children or ()


def code(page):
    kinds = "fence", "code_block", "code_inline"
    return [token.content for token in tokens(page) if token.type in kinds]


def anchors(page):
    """As GitHub makes them from headings."""
    found = list(tokens(page))
    titles = (found[i + 1].content for i, token in enumerate(found) if token.type == "heading_open")
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


def links(page):
    found = (token.attrs.get("href") or token.attrs.get("src") for token in tokens(page))
    return [link for link in found if link and ":" not in link]


def flags_of(command):
    """Its own and those of the commands below it."""
    own = {flag for p in command.params for flag in (*p.opts, *p.secondary_opts)}
    return own.union(["--help"], *map(flags_of, getattr(command, "commands", {}).values()))


def unknown_words(line):
    """Of a line that calls lattune, or starts with one of its commands or a flag."""
    called = re.search(r"(?:^|\$ |\| |bin/)lattune (.*)", line)
    words = re.split(r" (?:[|#]|&&) ", called[1] if called else line)[0].split() or [""]
    bare_flag = re.fullmatch(r"--[a-z-]+", words[0])  # Kaldi's are written --name=value
    if not (called or bare_flag or words[0] in PROGRAM.commands):
        return []
    command = PROGRAM
    while words and words[0] in getattr(command, "commands", {}):
        command = command.commands[words.pop(0)]
    if called and words and hasattr(command, "commands") and words[0].isalpha():
        return words[:1]
    known = flags_of(command)
    return [
        word for word in words if re.fullmatch(r"--?[a-z][a-z0-9-]*", word) and word not in known
    ]


@every_page
def test_links_resolve(page):
    for link in links(page):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


@every_page
def test_python_names_exist(page):
    text = "\n".join(code(page))
    names = re.findall(r"\blattune\.([A-Za-z]\w*)", text)
    for imported in re.findall(r"from lattune import (.*)", text):
        names += imported.split(", ")
    if page.name == "python.md":
        names.remove("formats")  # its example of what is not public
    assert set(names) <= set(lattune.__all__)


@every_page
def test_commands_and_flags_exist(page):
    lines = [line.strip() for text in code(page) for line in text.replace("\\\n", " ").splitlines()]
    if page not in DOCS or page.name == "results.md":  # these have scripts with their own flags
        lines = [line for line in lines if not line.startswith("--")]
    assert {line: words for line in lines if (words := unknown_words(line))} == {}


def test_a_wrong_command_or_flag_is_found():
    assert unknown_words("$ lattune adapt active x --budget 3 --width 4") == ["--width"]
    assert unknown_words("lattune lattice shrink x") == ["shrink"]
    assert unknown_words("wer --lmwt 3") == ["--lmwt"]
    assert unknown_words("--no-such-flag X") == ["--no-such-flag"]


def test_the_readme_links_every_page():
    assert {f"docs/{page.name}" for page in DOCS} <= set(links(ROOT / "README.md"))


def command_names(group=PROGRAM):
    for name, command in group.commands.items():
        below = command_names(command) if hasattr(command, "commands") else [""]
        yield from (f"{name} {rest}".strip() for rest in below)


def test_the_commands_page_has_exactly_the_commands():
    rows = re.findall(
        r"^### `([a-z ]*[a-z])[ `]", (ROOT / "docs/commands.md").read_text("utf-8"), re.M
    )
    assert sorted(rows) == sorted(command_names())


def test_the_formats_page_s_parameters_file_is_read(tmp_path):
    example = re.search(r"```json\n(.*?)```", (ROOT / "docs/formats.md").read_text("utf-8"), re.S)
    (tmp_path / "parameters.json").write_text(example[1])
    sources = [demo_folder() / "textbook.txt", demo_folder() / "talks.txt"]
    lm = lattune.build(sources, weight_features="entropy", params=tmp_path / "parameters.json")
    assert lm.parameters["talks.mix.bias"] == 0.46


@pytest.mark.parametrize("route", ["kaldi", "ctc", "sphinx", "whisper"])
def test_each_route_of_the_readme_runs_on_the_demo(cli, module, tmp_path, monkeypatch, route):
    if route == "ctc":
        module("transformers")
    monkeypatch.chdir(shutil.copytree(demo_folder(), tmp_path / "demo"))
    readme = (ROOT / "README.md").read_text("utf-8").replace("\\\n", " ")
    (line,) = re.findall(rf"^lattune (.* --out {route}-run)$", readme, re.M)
    cli(*line.split())
    ref = "recording/text" if route == "ctc" else "text"
    counts = lattune.wer(ref, f"{route}-run/hyp.txt", present=True, spoken_form=True)
    assert counts.words > 150 and counts.wer < 30


def test_the_readme_s_command_and_python_agree(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(demo_folder(), tmp_path / "demo"))
    readme = (ROOT / "README.md").read_text("utf-8").replace("\\\n", " ")
    cli(*re.search(r"^lattune (adapt .*)", readme, re.M)[1].split())
    inputs = "lattices", "words.txt", "first-pass.arpa.gz", "textbook.txt"
    adapted = lattune.adapt_unsupervised(*inputs, segments="segments", auto=True)
    counts = lattune.wer("kaldi-run/hyp.txt", adapted.hypotheses)
    assert (counts.utterances, counts.errors) == (170, 0)


def test_the_manual_stays_short():
    assert sum(len(page.read_text("utf-8").split()) for page in (PAGES[0], *DOCS)) <= 16_000


def test_the_python_page_has_exactly_the_public_names():
    rows = re.findall(r"^\| \[?`(\w+)(?:\((.*?)\))?`.*? \| (.*)", PYTHON, re.M)
    assert sorted(name for name, _, _ in rows) == sorted(lattune.__all__)
    for name, arguments, description in rows:
        value = getattr(lattune, name)
        if inspect.isclass(value):
            source = inspect.getsource(value)
            for member in re.findall(r"`(\w+)`", description):
                assert re.search(rf"(def |self\.|^    ){member}\b", source, re.M), (name, member)
        else:
            parameters = inspect.signature(value).parameters.values()
            required = [
                p.name for p in parameters if p.default is p.empty or p.kind != p.KEYWORD_ONLY
            ]
            assert arguments.replace("=", "").split(", ") == required


def test_the_python_page_s_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(demo_folder(), tmp_path / "demo"))
    exec(re.search(r"```python\n(.*?)```", PYTHON, re.S)[1], {})
    assert capsys.readouterr().out.startswith("B makes fewer errors")


def test_the_architecture_page_has_the_layers():
    (contract, *_) = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"][
        "importlinter"
    ]["contracts"]
    layers = [layer.split(" | ") for layer in contract["layers"]]
    text = (ROOT / "docs/architecture.md").read_text("utf-8")
    rows = re.findall(r"^\| `([\w`, ]+)` \|", text, re.M)
    assert [row.split("`, `") for row in rows] == layers
    modules = {module.name for module in pkgutil.iter_modules(lattune.__path__)}
    assert {name for name in modules if name[0] != "_"} == {name for row in layers for name in row}
