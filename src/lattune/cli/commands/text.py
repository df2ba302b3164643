"""Preparing text: normalize, select and topics."""

from dataclasses import asdict, astuple
from enum import StrEnum
from typing import Annotated

import typer
from typer import Argument, Option

import lattune
from lattune.cli import flags
from lattune.cli.output import print_json, print_table

app = typer.Typer()


_SHOWN_WORDS = 20


class Documents(StrEnum):
    file = "file"
    heading = "heading"


@app.command("normalize")
def normalize_command(
    files: Annotated[
        list[str], Argument(metavar="FILE...", help="Text, Markdown, HTML, SRT, VTT or PDF.")
    ],
    out: Annotated[str, flags.out_flag("TEXT", "The text; NAME.meta.tsv goes beside it.")],
    words: Annotated[
        str | None,
        Option(metavar="FILE", help="A words.txt: follow its spelling, and list what it lacks."),
    ] = None,
    documents: Annotated[Documents, Option(help="Where a document starts.")] = Documents.file,
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="The files' encoding.", show_default="detected")
    ] = None,
    language: Annotated[
        str, Option(metavar="CODE", help="The language to spell numbers out in.")
    ] = "en",
    as_json: flags.Json = False,
) -> None:
    """Turn documents and captions into spoken-form training text.

    lattune normalize recording/textbook.pdf --words words.txt -o book.txt
    """
    result = lattune.normalize(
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


@app.command()
@flags.sharing(flags.cluster_flags)
def select(
    pools: Annotated[list[str], Argument(metavar="POOL...", help="The text to select from.")],
    in_domain: Annotated[
        list[str],
        Option(metavar="SOURCE", help="Text, counts or a model of the domain; repeat to mix."),
    ],
    out: Annotated[str, flags.out_flag("TEXT", "The text to write.")],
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
    order: Annotated[int, Option(help="The n-gram order of the models that score.")] = 3,
    seed: flags.Seed = 0,
    jobs: flags.Jobs = None,
    as_json: flags.Json = False,
) -> None:
    """Keep the lines of a large text that are most like a domain.

    lattune select talks.txt --in-domain textbook.txt --keep 0.2 -o selected.txt
    """
    kept = lattune.select(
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


_HELP = """Find the topics of a text.

lattune topics label textbook.txt --topics 5 --sweeps 100 -o labels.tsv
"""
group = typer.Typer(no_args_is_help=True, help=_HELP)
app.add_typer(group, name="topics")


@group.command()
def label(
    text: Annotated[str, Argument(metavar="TEXT", help="A file with <DOC> lines, or a folder.")],
    out: Annotated[str, flags.out_flag("FILE", "The labels to write.")],
    topics: Annotated[int, Option(help="Number of topics.")] = 50,
    states: Annotated[int, Option(help="Number of HMM states, the topic state included.")] = 20,
    order: Annotated[int, Option(help="How many earlier states a state depends on: 1 to 3.")] = 1,
    sweeps: Annotated[
        int, Option("--sweeps", "--iterations", help="Gibbs sweeps over the text.")
    ] = 500,
    by: Annotated[
        str | None, Option(metavar="COLUMN", help="Group documents by this metadata column.")
    ] = None,
    seed: flags.Seed = 0,
    checkpoint: Annotated[str | None, Option(metavar="PATH", help=flags.CHECKPOINT)] = None,
    as_json: flags.Json = False,
) -> None:
    """Give each word of a text a syntactic state or a topic.

    lattune topics label textbook.txt --topics 5 --sweeps 100 -o labels.tsv
    """
    found = lattune.label_topics(
        text,
        out,
        topics=topics,
        states=states,
        order=order,
        sweeps=sweeps,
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
        f"the most likely sample was at sweep {found.best_iteration:,} of {sweeps:,}"
    )


@group.command()
def show(
    labels: Annotated[str, Argument(metavar="LABELS", help="From `lattune topics label`.")],
    out: Annotated[
        str | None, flags.out_flag("FILE", "Write an HTML page, with the text in colour.")
    ] = None,
    top: Annotated[int, Option(min=1, help="Words to list for each.")] = 10,
    as_json: flags.Json = False,
) -> None:
    """List the commonest words of each topic and state.

    lattune topics label textbook.txt --topics 5 --sweeps 100 -o labels.tsv
    lattune topics show labels.tsv -o topics.html
    """
    found = lattune.show_topics(labels, out=out, top=top)
    if out == "-":
        return
    if as_json:
        print_json(asdict(found))
        return
    for kind, rows in (("topic", found.topics), ("state", found.states)):
        for row in rows:
            share, listed = row.count / found.words, " ".join(row.top_words)
            print(f"{kind} {row.number:<3} {share:6.1%}  {listed}")
