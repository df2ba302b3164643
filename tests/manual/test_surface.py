"""The public surface may only grow, and defaults stay. Run this file to store what is new."""

import inspect
import io
import json
import pkgutil
import re
import shutil
from collections.abc import Mapping
from contextlib import chdir, redirect_stdout
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from typer.main import get_command

import lattune
from lattune.cli.app import program, run
from lattune.demo import demo_folder
from lattune.transcribe.server import api_routes
from lattune.transcribe.workbench import Workbench

ROOT = Path(__file__).parents[2]
STORED = Path(__file__).with_name("public-surface.json")
METHODS = {
    "LanguageModel": ("load", "save", "perplexity", "scores", "next_words"),
    "Lattices": ("take", "concatenate"),
}
# These also hold what docs/python.md declares internal.
PUBLIC_MEMBERS = {
    "Lattices": ("keys", "origin", "take", "concatenate"),
    "BackoffWfst": ("state_count", "arc_count"),
    "SymbolTable": ("label_of", "word_of"),
}
# JSON objects whose keys are the user's own names.
KEYED_BY_DATA = {
    *("parameters", "start", "hypotheses", "missing_words", "new_words", "oov_counts"),
    *("by_speaker", "by_lecture", "alignments", "systems"),
}
LATTICES = "lattices/lat.lecture1.gz --words words.txt"
ADAPT = f"{LATTICES} --old-lm first-pass.arpa.gz --source textbook.txt --source talks.txt"
COMMANDS = {  # in order: some read what others wrote
    "normalize": "raw/textbook.md -o out.txt --words words.txt",
    "count": "textbook.txt -o out.counts",
    "select": "talks.txt --in-domain textbook.txt --dev textbook.txt -o out.txt",
    "build": "textbook.txt talks.txt --dev textbook.txt -o lm.ltm",
    "convert": "lm.ltm -o out.ltm",
    "prune": "lm.ltm --threshold 1e-5 -o out.ltm",
    "boost": "lm.ltm phrases -o out.ltm",
    "compile": "lm.ltm --words words.txt -o G.fst",
    "ppl": "lm.ltm phrases --by-word",
    "next": "lm.ltm",
    "topics label": "textbook.txt --topics 3 --states 3 --iterations 60 -o labels.tsv",
    "topics show": "labels.tsv",
    "recognize": "recording/emissions.npz --tokens recording/vocab.json --source lm.ltm -o first",
    "decode": LATTICES,
    "rescore": f"{LATTICES} --old-lm first-pass.arpa.gz --lm lm.ltm",
    "sweep": f"{LATTICES} --ref text --lmwt 10",
    "lattice stats": f"{LATTICES} --ref text",
    "lattice confusions": f"{LATTICES} -o out.txt",
    "lattice ctm": f"{LATTICES} --frame-shift 0.01 -o out.txt",
    "lattice draw": f"{LATTICES} -o out.svg",
    "lattice prune": f"{LATTICES} --beam 2 -o out.ark",
    "lattice copy": f"{LATTICES} -o out.ark",
    "lattice nbest": f"{LATTICES} -n 2 -o out.txt",
    "lattice words": "slf -o out.txt",
    "adapt unsupervised": f"{ADAPT} --ref text --segments segments --vocab words.txt -o run "
    "--iterations 1 --labels labels.tsv --topic-mixture static",
    "adapt active": f"{ADAPT} -o active",
    "adapt discriminative": f"{ADAPT} --ref text -o tuned",
    "export": "run -o out.txt",
    "wer": "text run/hyp.txt --by-speaker --by-lecture --confusions 1 --alignments",
    "compare": "text run/hyp.txt text",
    "compare text": "run/hyp.txt text text",  # three systems
}


def arguments(function):
    """`0:lm` is given by position, and `!` marks what is required."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    return [
        f"{place}:" * (p.kind != p.KEYWORD_ONLY) + p.name + "!" * (p.default is p.empty)
        for place, p in enumerate(parameters)
    ]


def setting(name, value):
    """`lmwt=10`. An int and the equal float are one default, as are an enum and its value."""
    value = getattr(value, "value", value)
    value = float(value) if type(value) is int else value
    return f"{name}={value!r}".replace(", ", ",").removesuffix(".0")


def argument_defaults(function):
    """A default from a factory stands as the factory's marker, `<factory>`."""
    parameters = inspect.signature(function).parameters.values()
    return [setting(p.name, p.default) for p in parameters if p.default is not p.empty]


def flag_defaults(command, name):
    optional = (p for p in command.params if not p.required)
    yield (
        f"{name} defaults",
        [
            setting(flag, p.default)
            for p in optional
            for flag in p.opts
            if flag == p.opts[0] or flag[1] == "-"
        ],
    )
    for word, below in getattr(command, "commands", {}).items():
        yield from flag_defaults(below, f"{name} {word}")


def commands(command, name):
    yield (
        name,
        [
            (flag if flag.startswith("-") else f"argument {place}") + "!" * p.required
            for place, p in enumerate(sorted(command.params, key=lambda p: p.opts[0][0] == "-"))
            for flag in (*p.opts, *p.secondary_opts)
        ],
    )
    for word, below in getattr(command, "commands", {}).items():
        yield from commands(below, f"{name} {word}")


def keys(value, by_data=False):
    """`a.b` is the key b of the object a, or of the objects in the list a."""
    if isinstance(value, dict):
        own = {("*" if by_data else name, name) for name in value}
        return {
            path
            for shown, name in own
            for path in (
                shown,
                *(f"{shown}.{k}" for k in keys(value[name], shown in KEYED_BY_DATA)),
            )
            if path != "*"
        }
    return set().union(*map(keys, value)) if isinstance(value, list) else set()


def attributes(value, nested=False):
    """As `keys`, for lattune's objects. A public class is listed only where it is the result."""
    kind = type(value)
    if nested and kind.__name__ in lattune.__all__:
        return set()
    if not kind.__module__.startswith("lattune"):
        items = [*value.values()] if isinstance(value, Mapping) else value
        first = items[:3] if isinstance(items, list | tuple) else ()
        return {path for item in first for path in attributes(item, nested)}
    listed = getattr(value, "_fields", None) or [name for name in dir(value) if name[0] != "_"]
    found = set()
    for name in PUBLIC_MEMBERS.get(kind.__name__, listed):
        member = getattr(value, name)
        inner = () if inspect.ismethod(member) else attributes(member, nested=True)
        found |= {name, *(f"{name}.{path}" for path in inner)}
    return found


def printed(command):
    with redirect_stdout(io.StringIO()) as out:
        assert run([*command.split(), "--json"]) == 0, command
    return json.loads(out.getvalue())


def returned():
    given, lm = ("lattices/lat.lecture1.gz", "words.txt"), lattune.LanguageModel.load("lm.ltm")
    old_lm, hyp = "first-pass.arpa.gz", "run/hyp.txt"
    with lattune.write_lattices("out.ark") as writer:
        yield "write_lattices", writer
    yield from {
        "normalize": lattune.normalize("raw/textbook.md", "out.txt"),
        "select": lattune.select("talks.txt", "textbook.txt", "out.txt", keep=0.5),
        "build": lm,
        "LanguageModel.perplexity": lm.perplexity("phrases"),
        "LanguageModel.scores": [*lm.scores("phrases", by_word=True)],
        "LanguageModel.next_words": lm.next_words(),
        "sample_pitman_yor": lattune.sample_pitman_yor("phrases", sweeps=2),
        "label_topics": lattune.label_topics("phrases", "out.txt", iterations=1),
        "show_topics": lattune.show_topics("labels.tsv"),
        "adapt_unsupervised": lattune.adapt_unsupervised(*given, old_lm, lm),
        "recognize": lattune.recognize("first", lm),
        "rescore": lattune.rescore(*given, old_lm, lm),
        "sweep": lattune.sweep(*given, "text", lmwt=10),
        "confusions": lattune.confusions(*given),
        "timed_words": lattune.timed_words(*given, frame_shift_s=0.01),
        "lattice_stats": lattune.lattice_stats(given[0]),
        "draw_lattice": lattune.draw_lattice(*given, "out.svg"),
        "read_lattices": [*lattune.read_lattices(given[0])],
        "read_symbols": lattune.read_symbols("words.txt"),
        "compile_lm": lattune.compile_lm(lm, "words.txt"),
        "wer": lattune.wer("text", hyp),
        "analyse_errors": lattune.analyse_errors("text", hyp),
        "compare": lattune.compare("text", hyp, "text"),
        "compare_many": lattune.compare_many("text", {"A": hyp, "B": "text"}),
    }.items()


@cache
def results_surface():
    """The attributes, JSON keys and HTTP routes that a user meets, from running on the demo."""
    with TemporaryDirectory() as folder, chdir(shutil.copytree(demo_folder(), f"{folder}/demo")):
        Path("phrases").write_text("the chain\n")
        lattune.copy_lattices("lattices/lat.lecture1.gz", "slf:slf", words="words.txt")
        found = {
            f"lattune {name} --json": keys(printed(f"{name} {rest}"))
            for name, rest in COMMANDS.items()
        }
        found["lattune compare --json"] |= found.pop("lattune compare text --json")
        found |= {f"{name}()": attributes(value) for name, value in returned()}
        bench = Workbench("active")
        found["transcribe routes"] = {
            f"{method} {route.path}" for route in api_routes(bench) for method in route.methods
        }
        found["transcribe /api/run"] = keys(bench.overview())
        found["transcribe /api/lecture"] = keys(bench.lecture("lecture1"))
    return {name: sorted(paths) for name, paths in found.items()}


def surface():
    found = dict(commands(get_command(program()), "lattune"))
    defaults = dict(flag_defaults(get_command(program()), "lattune"))
    for name in lattune.__all__:
        value = getattr(lattune, name)
        found[name] = [] if inspect.isclass(value) else arguments(value)
        defaults[f"{name} defaults"] = [] if inspect.isclass(value) else argument_defaults(value)
        for method in METHODS.get(name, ()):
            found[f"{name}.{method}"] = arguments(getattr(value, method))
            defaults[f"{name}.{method} defaults"] = argument_defaults(getattr(value, method))
    return found | {name: own for name, own in defaults.items() if own} | results_surface()


def breaks(old, new):
    """What a caller of `old` would trip over in `new`."""
    found = [f"{name} is gone" for name in old.keys() - new.keys()]
    for name in old.keys() & new.keys():
        kept = {one.rstrip("!") for one in new[name]}
        found += [f"{name}: {one} is gone" for one in old[name] if one.rstrip("!") not in kept]
        found += [f"{name}: {one} is new" for one in {*new[name]} - {*old[name]} if one[-1] == "!"]
    return sorted(found)


def stored():
    return {
        name: line.split(", ") if line else []
        for name, line in json.loads(STORED.read_text()).items()
    }


def test_nothing_public_is_lost():
    assert breaks(stored(), surface()) == []


def test_every_attribute_of_a_result_is_in_the_manual():
    named = set(re.findall(r"`(\w+)(?:\(\w*\))?`", (ROOT / "docs/python.md").read_text("utf-8")))
    results = (paths for name, paths in results_surface().items() if name.endswith("()"))
    assert {path.split(".")[-1] for paths in results for path in paths} - named == set()


def test_recipes_use_only_public_names():
    text = "\n".join(file.read_text("utf-8") for file in ROOT.glob("recipes/**/*.py"))
    used = {*re.findall(r"\blattune\.(\w+)", text)}
    for names in re.findall(r"from lattune import \(?([\w, ]+)", text):
        used |= {*names.split(", ")}
    assert used <= {*lattune.__all__, "__version__"}


@pytest.mark.parametrize(
    ("new", "count"),
    [
        ({"f": ["0:a", "b", "c"], "g": ["0:x!"]}, 0),
        ({}, 1),
        ({"f": ["0:a!"]}, 1),
        ({"f": ["0:a!", "b!"]}, 1),
        ({"f": ["0:z", "1:a", "b"]}, 1),
    ],
)
def test_what_counts_as_a_break(new, count):
    assert len(breaks({"f": ["0:a!", "b"]}, new)) == count


def test_a_changed_default_is_a_break():
    def defaults(function):
        return {"f defaults": argument_defaults(function)}

    old = defaults(lambda a, *, b=10, c=(0, 1): None)
    assert breaks(old, defaults(lambda a, *, b=10.0, c=(0, 1), d=None: None)) == []
    assert breaks(old, defaults(lambda a, *, b=11, c=(0, 1): None)) == ["f defaults: b=10 is gone"]
    assert "--lmwt=10" in stored()["lattune decode defaults"]


def test_every_command_with_a_result_has_json():
    listed = dict(commands(get_command(program()), "lattune"))
    groups = {name.rpartition(" ")[0] for name in listed}
    assert {n for n in listed.keys() - groups if "--json" not in listed[n]} == {
        "lattune transcribe"
    }


def test_no_submodule_shadows_a_public_name():
    assert not {module.name for module in pkgutil.iter_modules(lattune.__path__)} & {
        *lattune.__all__
    }


def test_every_out_flag_has_its_short_form():
    for name, flags in commands(get_command(program()), "lattune"):
        plain = {flag.rstrip("!") for flag in flags}
        assert "--out" not in plain or "-o" in plain, name


if __name__ == "__main__":
    if broken := breaks(stored(), surface()):
        raise SystemExit("\n".join(broken))
    lines = {name: ", ".join(found) for name, found in sorted(surface().items())}
    STORED.write_text(json.dumps(lines, indent=1) + "\n")
