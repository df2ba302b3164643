from dataclasses import asdict
from typing import Annotated

import typer
from typer import Argument, Option

from lattune.cli.options import MODELS, Json, Seed
from lattune.cli.output import print_json

group = typer.Typer(no_args_is_help=True, help="Tell topic words from syntax with HMM-LDA.")
app = typer.Typer()
app.add_typer(group, name="topics", rich_help_panel=MODELS)


@group.command()
def label(
    text: Annotated[str, Argument(metavar="TEXT", help="A file with <DOC> lines, or a folder.")],
    out: Annotated[str, Option("--out", "-o", metavar="FILE", help="The labels to write.")],
    topics: Annotated[int, Option(help="Number of topics.")] = 50,
    states: Annotated[int, Option(help="Number of HMM states, the topic state included.")] = 20,
    order: Annotated[int, Option(help="Of the HMM: 1, 2 or 3.")] = 1,
    iterations: Annotated[int, Option(help="Gibbs sweeps over the text.")] = 500,
    by: Annotated[
        str | None, Option(metavar="COLUMN", help="Group documents by this metadata column.")
    ] = None,
    seed: Seed = 0,
    checkpoint: Annotated[
        str | None, Option(metavar="FILE", help="Save the sampler here, and resume from it.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Give each word of a text a syntactic state or a topic."""
    from lattune.api.text.label_topics import label_topics

    found = label_topics(
        text,
        out,
        topics=topics,
        states=states,
        order=order,
        iterations=iterations,
        by=by,
        seed=seed,
        checkpoint=checkpoint,
    )
    if out == "-":
        return
    if as_json:
        print_json(asdict(found))
        return
    print(
        f"{out}: {found.words:,} words, {found.topic_words / found.words:.1%} of them topic words; "
        f"the most likely sample was at iteration {found.best_iteration:,} of {iterations:,}"
    )


@group.command()
def show(
    labels: Annotated[str, Argument(metavar="LABELS", help="From `lattune topics label`.")],
    out: Annotated[
        str | None,
        Option("--out", "-o", metavar="FILE", help="Write an HTML page, with the text in colour."),
    ] = None,
    top: Annotated[int, Option(min=1, help="Words to list for each.")] = 10,
    as_json: Json = False,
) -> None:
    """List the commonest words of each topic and state."""
    from lattune.report.topics import show_topics

    found = show_topics(labels, out=out, top=top)
    if out == "-":
        return
    if as_json:
        print_json(asdict(found))
        return
    for kind, rows in (("topic", found.topics), ("state", found.states)):
        for row in rows:
            share, listed = row.count / found.words, " ".join(row.top_words)
            print(f"{kind} {row.number:<3} {share:6.1%}  {listed}")
