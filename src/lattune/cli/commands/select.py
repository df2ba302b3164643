from dataclasses import asdict
from typing import Annotated

import typer
from typer import Argument, Option

from lattune.cli.options import MODELS, Jobs, Json, Seed
from lattune.cli.output import print_json, print_table
from lattune.cli.shared_flags import SCHEDULER_FLAG, sharing

app = typer.Typer()


@app.command(rich_help_panel=MODELS)
@sharing(SCHEDULER_FLAG)
def select(
    pools: Annotated[list[str], Argument(metavar="POOL...", help="The text to select from.")],
    in_domain: Annotated[
        list[str],
        Option(metavar="SOURCE", help="Text, counts or a model of the domain; repeat to mix."),
    ],
    out: Annotated[str, Option("--out", "-o", metavar="TEXT", help="The text to write.")],
    keep: Annotated[
        float | None, Option(metavar="FRACTION", help="Keep this fraction of the words.")
    ] = None,
    threshold: Annotated[
        float | None, Option(metavar="BITS", help="Keep the lines that score this or less.")
    ] = None,
    dev: Annotated[
        str | None,
        Option(metavar="TEXT", help="Text to tune the mixture on, and the cut if none is given."),
    ] = None,
    method: Annotated[
        str, Option(metavar="NAME", help="moore-lewis, in-domain or random.")
    ] = "moore-lewis",
    general: Annotated[
        str | None,
        Option(metavar="TEXT", help="The text of the general model.", show_default="the pools"),
    ] = None,
    sample: Annotated[
        bool, Option(help="Estimate the general model on a sample, or on all of its text.")
    ] = True,
    order: Annotated[int, Option(help="Of the models that score.")] = 3,
    seed: Seed = 0,
    jobs: Jobs = None,
    as_json: Json = False,
) -> None:
    """Keep the lines of a large text that are most like a domain."""
    from lattune.api.text.select import select as select_lines

    kept = select_lines(
        pools,
        in_domain,
        out,
        keep=keep,
        threshold=threshold,
        dev=dev,
        method=method,
        general=general,
        sample=sample,
        order=order,
        seed=seed,
        jobs=jobs,
    )
    if out == "-":
        return
    if as_json:
        print_json(asdict(kept))
        return
    if kept.dev_perplexities:
        rows = ((f"{share:.2%}", f"{ppl:.3f}") for share, ppl in kept.dev_perplexities)
        print_table(("words kept", "dev perplexity"), rows)
    print(
        f"{out}: {kept.words:,} of {kept.pool_words:,} words ({kept.words / kept.pool_words:.2%}), "
        f"{kept.lines:,} of {kept.pool_lines:,} lines"
        + ("" if kept.threshold is None else f", threshold {kept.threshold:.4f}")
    )
