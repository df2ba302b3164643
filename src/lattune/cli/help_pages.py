"""The pages of `--help`: an example, the flags that most people need, and the rest in groups.

A command's docstring is a sentence, a blank line, and its example, which runs on the demo's files.
"""

import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from typer.core import TyperCommand, TyperGroup

WIDTH, _NAME_WIDTH = 80, 26
FIRST, OWN = "Start with", "More"
_USUAL = ("--words", "--old-lm", "--ref", "--segments", "--neural-lm", "--acoustic-model")
FLAG_GROUPS = {
    "Decoding": "--lmwt --penalty --beam --mbr --exact-removal",
    "Adaptation": "--utt2spk --keep-old-lm --write-lms --write-lattices",
    "Neural LM": "--neural-lm --neural-effort --fine-tune",
    "Smoothing": "--order --smoothing --tune-smoothing --cutoffs --sweeps --burn-in --checkpoint",
    "Vocabulary": "--vocab --vocab-size --unk",
    "Mixing and tuning": "--auto --mix --weights --mix-features --free-orders --weight-features "
    "--labels --params --prior --model",
    "What counts as an error": "--ignore-case --drop-punctuation --spoken-form --drop-tags "
    "--ignore-words --drop-hyphens --optional-words --fragments --unit --align --present "
    "--ref-format --hyp-format",
    "General": "--jobs --seed --json --scheduler --allow-pipes",
}
COMMAND_GROUPS = {
    FIRST: "demo adapt recognize compare export",
    "Transcripts": "transcribe wer",
    "Text": "normalize select count topics",
    "Language models": "build ppl next prune boost convert compile",
    "Lattices": "rescore decode sweep lattice",
}

Row = tuple[str, str]


def summary(command: Any) -> str:
    return " ".join(command.help.partition("\n\n")[0].split())


def examples(command: Any) -> list[str]:
    lines = re.split(r"\n(?=lattune )", command.help.partition("\n\n")[2])
    return [" ".join(line.split()) for line in lines]


def flag_row(param: Any) -> Row:
    """Only the first long name is shown. Any other is an older spelling."""
    if not param.opts[0].startswith("-"):
        return param.metavar, param.help
    long = [name for name in param.opts if name.startswith("--")][:1]
    name = ", ".join([*(name for name in param.opts if not name.startswith("--")), *long])
    if param.secondary_opts:
        name = name.replace("--", "--[no-]")
    elif not param.is_flag:
        choices = "|".join(getattr(param.type, "choices", ()))
        name += " " + (param.metavar or choices or ("N" if "int" in param.type.name else "X"))
    default = getattr(param.default, "value", param.default)
    if isinstance(param.show_default, str):
        default = param.show_default
    elif default is True:
        default = "on"
    is_shown = default is not None and default is not False and not param.required
    return name, param.help + f" Default: {default}." * is_shown


def grouped_flags(command: Any) -> dict[str, list[Any]]:
    """First come the arguments, and the flags that are required, usual or in the example."""
    shown = {*_USUAL, *" ".join(examples(command)[-1:]).split()}
    groups: dict[str, list[Any]] = {title: [] for title in (FIRST, OWN, *FLAG_GROUPS)}
    for param in command.params:
        name = param.opts[0]
        named = (title for title, names in FLAG_GROUPS.items() if name in names.split())
        is_first = param.required or name[0] != "-" or shown.intersection(param.opts)
        groups[FIRST if is_first else next(named, OWN)].append(param)
    for title in list(FLAG_GROUPS)[:-1]:
        if len(groups[title]) <= 2 and title != "Neural LM":  # too few for a heading
            groups[OWN] += groups.pop(title)
    return {title: params for title, params in groups.items() if params}


def _example_lines(example: str) -> Iterator[str]:
    line, *pieces = re.split(r" (?=-[-a-z])", f"  {example}")
    for piece in pieces:
        if len(line) + len(piece) + 3 > WIDTH:
            yield line + " \\"
            line = " " * 5
        line += " " + piece
    yield line


def _row_lines(rows: Iterable[Row], width: int) -> Iterator[str]:
    for name, text in rows:
        head = f"  {name}  ".ljust(width)
        if len(head) > width:
            yield head.rstrip()
            head = " " * width
        indents: Any = {"initial_indent": head, "subsequent_indent": " " * width}
        yield from textwrap.wrap(text, WIDTH, break_on_hyphens=False, **indents)


def _page(command: Any, usage: str, sections: Mapping[str, list[Row]]) -> str:
    lines = [*textwrap.wrap(summary(command), WIDTH), ""]
    is_anywhere = examples(command)[0].startswith("lattune demo")
    lines.append(
        "Example:" if is_anywhere else "Example, in the folder of `lattune demo --copy DIR`:"
    )
    lines += [line for example in examples(command) for line in _example_lines(example)]
    lines += ["", f"Usage: {usage}"]
    width = min(_NAME_WIDTH, 4 + max(len(name) for rows in sections.values() for name, _ in rows))
    for title, rows in sections.items():
        lines += ["", f"{title}:", *_row_lines(rows, width)]
    return "\n".join(lines) + "\n"


class Command(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        arguments = (flag_row(p)[0] for p in self.params if not p.opts[0].startswith("-"))
        sections = {title: [*map(flag_row, own)] for title, own in grouped_flags(self).items()}
        formatter.write(_page(self, " ".join([ctx.command_path, *arguments, "[FLAGS]"]), sections))


class Group(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        titles = {"Commands": " ".join(self.commands)} if ctx.parent else COMMAND_GROUPS
        sections = {
            title: [(name, summary(self.commands[name])) for name in names.split()]
            for title, names in titles.items()
        }
        if not ctx.parent:
            sections["General"] = [*map(flag_row, self.params)]
        formatter.write(_page(self, f"{ctx.command_path} COMMAND [--help]", sections))
