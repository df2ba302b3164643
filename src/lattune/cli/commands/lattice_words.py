from typing import Annotated

import typer

from lattune.cli import options
from lattune.cli.lattice_group import group
from lattune.cli.output import print_json
from lattune.errors import InputError

app = typer.Typer()


@group.command()
def words(
    lattices: Annotated[
        list[str], typer.Argument(metavar="LATTICES...", help="SLF files, globs or folders.")
    ],
    out: Annotated[
        str, typer.Option("--out", "-o", metavar="FILE", help="Where to write the words.txt.")
    ],
    json: options.Json = False,
) -> None:
    """Make a words.txt for HTK SLF lattices."""
    from lattune.api.lattices.words import lattice_words

    if not out or (json and out == "-"):
        raise InputError("give --out a file, or - for standard output without --json")
    count = len(lattice_words(lattices, out=out).word_of)
    if json:
        print_json({"symbols": count})
    elif out != "-":
        print(f"{out}: {count:,} symbols")
