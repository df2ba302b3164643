from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from lattune.cli.ngram_counts import print_ngram_counts
from lattune.cli.options import MODELS, Jobs, Json

if TYPE_CHECKING:
    from lattune.api.lm.language_model import LanguageModel

app = typer.Typer()

Model = Annotated[str, Argument(metavar="LM", help="The model to start from.")]
Out = Annotated[str, Option("--out", "-o", metavar="LM", help="The model to write.")]


def _save(lm: "LanguageModel", out: str, jobs: int | None, as_json: bool) -> None:
    lm.save(out, jobs=jobs)
    print_ngram_counts(out, lm.ngram_counts, as_json)


@app.command("prune", rich_help_panel=MODELS)
def prune_command(
    lm: Model,
    out: Out,
    threshold: Annotated[
        float | None,
        Option(metavar="X", help="Drop n-grams worth less than this fraction of perplexity."),
    ] = None,
    size: Annotated[
        int | None, Option(metavar="N", help="Keep this many n-grams, of all orders together.")
    ] = None,
    jobs: Jobs = None,
    as_json: Json = False,
) -> None:
    """Shrink a language model by entropy pruning."""
    from lattune.api.lm.edit import prune
    from lattune.api.lm.language_model import check_model_output

    check_model_output(out, {})
    _save(prune(lm, threshold=threshold, size=size, jobs=jobs), out, jobs, as_json)


@app.command("boost", rich_help_panel=MODELS)
def boost_command(
    lm: Model,
    phrases: Annotated[
        str,
        Argument(
            metavar="PHRASES", help="One word or phrase per line, and perhaps a tab and a factor."
        ),
    ],
    out: Out,
    factor: Annotated[
        float, Option(metavar="X", help="How many times likelier, for lines without a factor.")
    ] = 10.0,
    jobs: Jobs = None,
    as_json: Json = False,
) -> None:
    """Add words and phrases to a language model, or make them likelier."""
    from lattune.api.lm.edit import boost
    from lattune.api.lm.language_model import check_model_output

    check_model_output(out, {"phrases": phrases})
    _save(boost(lm, phrases, factor=factor, jobs=jobs), out, jobs, as_json)
