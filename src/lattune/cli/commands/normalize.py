from enum import StrEnum
from typing import Annotated

import typer
from typer import Argument, Option

from lattune.cli.options import MODELS, Json
from lattune.cli.output import print_json, print_table

app = typer.Typer()

_SHOWN_WORDS = 20


class Documents(StrEnum):
    file = "file"
    heading = "heading"


@app.command("normalize", rich_help_panel=MODELS)
def normalize_command(
    files: Annotated[
        list[str], Argument(metavar="FILE...", help="Text, Markdown, HTML, SRT, VTT or PDF.")
    ],
    out: Annotated[
        str, Option("--out", "-o", metavar="TEXT", help="The text; NAME.meta.tsv goes beside it.")
    ],
    words: Annotated[
        str | None,
        Option(metavar="FILE", help="A words.txt: follow its spelling, and list what it lacks."),
    ] = None,
    documents: Annotated[Documents, Option(help="Where a document starts.")] = Documents.file,
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="Of the files.", show_default="detected")
    ] = None,
    language: Annotated[str, Option(metavar="CODE", help="To spell numbers out in.")] = "en",
    as_json: Json = False,
) -> None:
    """Turn documents and captions into spoken-form training text."""
    from dataclasses import asdict, astuple

    from lattune.api.text.normalize import normalize

    result = normalize(
        files,
        out,
        words=words,
        documents="heading" if documents is Documents.heading else "file",
        encoding=encoding,
        language=language,
    )
    if as_json:
        print_json(asdict(result))
        return
    print_table(["file", "format", "documents", "sentences", "words"], map(astuple, result.files))
    print(f"Wrote {result.text} and {result.metadata}")
    if result.oov_counts:
        lacking, total = sum(result.oov_counts.values()), sum(f.words for f in result.files)
        print(
            f"\n{words} lacks {lacking:,} of the {total:,} words ({lacking / total:.1%}). "
            "Rescoring cannot bring those back. The commonest:"
        )
        print_table(["word", "count"], list(result.oov_counts.items())[:_SHOWN_WORDS])
    elif words:
        print(f"{words} has every word.")
