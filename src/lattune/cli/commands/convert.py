from typing import Annotated

import typer
from typer import Argument, Option

import lattune
from lattune.cli.ngram_counts import print_ngram_counts
from lattune.cli.options import MODELS, Jobs, Json

app = typer.Typer()


@app.command(rich_help_panel=MODELS)
def convert(
    lm: Annotated[str, Argument(metavar="LM", help="An ARPA or binary model, or a G.fst.")],
    out: Annotated[
        str, Option("--out", "-o", metavar="LM", help="Binary if it ends in .ltm, else ARPA.")
    ],
    words: Annotated[str | None, Option(metavar="FILE", help="The words.txt of a G.fst.")] = None,
    jobs: Jobs = None,
    as_json: Json = False,
) -> None:
    """Convert a model between ARPA and the binary format, which opens at once."""
    from lattune.api.lm.language_model import check_model_output

    check_model_output(out, {"words": words})
    model = lattune.LanguageModel.load(lm, words=words, jobs=jobs)
    model.save(out, jobs=jobs)
    print_ngram_counts(out, model.ngram_counts, as_json)
