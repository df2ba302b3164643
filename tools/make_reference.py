"""Writes docs/commands.md from the commands' own help."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from typer.main import get_command

from lattune.cli.app import program
from lattune.cli.help_pages import COMMAND_GROUPS, FLAG_GROUPS, Row, flag_row, summary

PAGE = Path(__file__).resolve().parents[1] / "docs/commands.md"
HEAD = """# Commands

Written by `tools/make_reference.py`. Each command's `--help` adds an example, and says which
[shared flags](#shared-flags) it takes.
"""


def commands() -> Iterator[tuple[str, Any]]:
    top = get_command(program()).commands
    for name in " ".join(COMMAND_GROUPS.values()).split():
        below = getattr(top[name], "commands", {"": top[name]})
        yield from ((f"{name} {word}".strip(), command) for word, command in below.items())


def listed(rows: list[Row]) -> str:
    return "".join(f"- `{name}` {text.replace('<', '&lt;')}\n" for name, text in rows)


def long_name(row: Row) -> str:
    return row[0].replace("[no-]", "").removeprefix("-o, ").split()[0]


def page() -> str:
    flags = {
        name: [flag_row(p) for p in command.params if p.opts[0][0] == "-"]
        for name, command in commands()
    }
    uses = Counter(row for rows in flags.values() for row in rows)
    shared: dict[str, Row] = {}  # by flag, its commonest meaning
    for row, count in uses.most_common():
        if count > 1:
            shared.setdefault(long_name(row), row)
    parts = [HEAD]
    for name, command in commands():
        arguments = [p.metavar for p in command.params if p.opts[0][0] != "-"]
        own = [row for row in flags[name] if uses[row] == 1 or long_name(row) == "--out"]
        parts += [f"### `{' '.join([name, *arguments])}`\n", summary(command) + "\n", listed(own)]
    parts.append("## Shared flags\n")
    for title, names in {"Inputs": "--source --words --old-lm --segments", **FLAG_GROUPS}.items():
        parts += [f"### {title}\n", listed([shared[n] for n in names.split() if n in shared])]
    return "\n".join(filter(None, parts))


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
