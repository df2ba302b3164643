from typing import Annotated, Any

import typer
from typer import Argument, Option

import lattune
from lattune.cli.model_options import MODEL_FLAGS
from lattune.cli.ngram_counts import print_ngram_counts
from lattune.cli.options import MODELS, Jobs, Json, Seed
from lattune.cli.output import print_json, print_table
from lattune.cli.shared_flags import SCHEDULER_FLAG, sharing

app = typer.Typer()


@app.command(rich_help_panel=MODELS)
@sharing(SCHEDULER_FLAG, MODEL_FLAGS)
def build(
    sources: Annotated[
        list[str], Argument(metavar="SOURCE...", help="Text, counts or a model; several are mixed.")
    ],
    out: Annotated[
        str,
        Option(
            "--out", "-o", metavar="LM", help="The model to write: ARPA, or binary if named .ltm."
        ),
    ],
    dev: Annotated[
        str | None, Option(metavar="TEXT", help="Text to tune the parameters on.")
    ] = None,
    optimiser: Annotated[str, Option(metavar="NAME", help="lbfgs or powell.")] = "lbfgs",
    save_params: Annotated[
        str | None, Option(metavar="FILE", help="Write the tuned values as JSON.")
    ] = None,
    seed: Seed = 0,
    memory: Annotated[
        str | None, Option(metavar="SIZE", help="Count in shards on disk, to stay within e.g. 4G.")
    ] = None,
    jobs: Jobs = None,
    as_json: Json = False,
    **model_options: Any,
) -> None:
    """Estimate an n-gram model from one source or a mixture of several."""
    lm = lattune.build(
        sources,
        out=out,
        dev=dev,
        optimiser=optimiser,
        save_params=save_params,
        seed=seed,
        memory=memory,
        jobs=jobs,
        **model_options,
    )
    if out == "-":
        return
    if as_json:
        print_json(
            {
                "ngrams": lm.ngram_counts,
                "parameters": lm.parameters,
                "dev_perplexity": lm.dev_perplexity,
            }
        )
        return
    print_ngram_counts(out, lm.ngram_counts, as_json=False)
    if lm.dev_perplexity is not None:
        print(f"dev perplexity {lm.dev_perplexity:.3f}")
        if lm.parameters:
            print_table(("parameter", "value"), ((n, f"{v:.4f}") for n, v in lm.parameters.items()))
