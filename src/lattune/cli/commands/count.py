from typing import Annotated

import typer
from typer import Argument, Option

from lattune.cli.ngram_counts import print_ngram_counts
from lattune.cli.options import MODELS, Jobs, Json

app = typer.Typer()


@app.command("count", rich_help_panel=MODELS)
def count_command(
    texts: Annotated[list[str], Argument(metavar="TEXT...", help="Files or folders, pooled.")],
    out: Annotated[str, Option("--out", "-o", metavar="COUNTS", help="The count file to write.")],
    order: Annotated[int, Option(min=1, help="The longest n-gram.")] = 3,
    jobs: Jobs = None,
    as_json: Json = False,
) -> None:
    """Count the n-grams of texts, in the format of SRILM and MITLM."""
    from lattune.api.lm.count import count

    print_ngram_counts(out, count(texts, out, order=order, jobs=jobs), as_json)
