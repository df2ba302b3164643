"""`lattune adapt ...`."""

import logging
from collections.abc import Mapping
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import lattune
from lattune.cli import flags
from lattune.cli.output import print_adaptation, print_json

log = logging.getLogger(__name__)

app = typer.Typer()


_HELP = """Lower the WER of lattices with your own texts.

lattune adapt unsupervised lattices --words words.txt --old-lm first-pass.arpa.gz
    --segments segments --source textbook.txt --auto -o run
"""
methods = typer.Typer(no_args_is_help=True, help=_HELP)
app.add_typer(methods, name="adapt")

Iterations = Annotated[
    int, Option(min=0, help="Rounds of tuning on hypotheses, unless they settle.")
]
OwnWords = Annotated[
    bool | None, Option(help="Learn the lecture's own n-grams too.", show_default="with --auto")
]
AutoMbr = Annotated[
    bool | None, Option(help="End with minimum-risk decoding.", show_default="with --auto")
]


def _reference_flags(ref_format: flags.RefFormat = None) -> None: ...


with_adaptation_flags = flags.sharing(
    flags.lattice_flags,
    flags.adaptation_flags,
    _reference_flags,
    flags.error_flags,
    flags.neural_flags,
    flags.fine_tuning_flags,
    flags.cluster_flags,
    flags.model_flags,
)


def print_results(results: Mapping[str, Any], as_json: bool) -> None:
    """The exit status is 1 if the run finished, but some lecture or archive failed."""
    (print_json if as_json else print_adaptation)(results)
    if results["failed"]:
        raise typer.Exit(1)


@methods.command()
@with_adaptation_flags
def unsupervised(
    ref: Annotated[
        str | None, Option(metavar="FILE", help="What was said, for the report's WER alone.")
    ] = None,
    iterations: Iterations = 5,
    own_words: OwnWords = None,
    mbr: AutoMbr = None,
    topic_mixture: Annotated[
        str | None,
        Option(metavar="static|dynamic", help="Mix in the topics of --labels."),
    ] = None,
    topic_source: Annotated[
        str | None,
        Option(metavar="NAME", help="The source whose topics to mix in.", show_default="all"),
    ] = None,
    as_json: flags.Json = False,
    **options: Any,
) -> None:
    """Adapt to each lecture with no transcripts, and rescore it.

    lattune adapt unsupervised lattices --words words.txt --old-lm first-pass.arpa.gz
        --segments segments --source textbook.txt --auto -o run
    """
    adapted = lattune.adapt_unsupervised(
        ref=ref,
        iterations=iterations,
        own_words=own_words,
        mbr=mbr,
        topic_mixture=topic_mixture,
        topic_source=topic_source,
        **options,
    )
    print_results(adapted.results, as_json)


@methods.command()
@with_adaptation_flags
def active(
    ref: Annotated[
        str | None, Option(metavar="FILE", help="Simulate the transcriber with these transcripts.")
    ] = None,
    budget: Annotated[
        int, Option(min=0, metavar="WORDS", help="Words to transcribe per lecture and round.")
    ] = 300,
    strategy: Annotated[
        str, Option(metavar="NAME", help="confidence (least first), random or chronological.")
    ] = "confidence",
    hyp_weight: Annotated[
        float, Option(min=0, help="Weight of hypotheses in tuning, against 1 for transcripts.")
    ] = 0.3,
    own_words: Annotated[bool, Option(help="Learn the lecture's own n-grams too.")] = True,
    mbr: AutoMbr = None,
    as_json: flags.Json = False,
    **options: Any,
) -> None:
    """Adapt, and pick the least certain utterances for you to correct.

    lattune adapt active lattices --words words.txt --old-lm first-pass.arpa.gz --segments segments
        --source textbook.txt --auto --budget 100 -o active
    """
    results = lattune.adapt_active(
        ref=ref,
        budget=budget,
        strategy=strategy,
        hyp_weight=hyp_weight,
        own_words=own_words,
        mbr=mbr,
        **options,
    ).results
    if waiting := results["to_transcribe"]:
        todo = Path(options["out"], "todo.txt")
        lines = "the utterance" if waiting == 1 else f"the {waiting:,} utterances"
        log.info(f"to improve hyp.txt, correct {lines} in {todo}, then run this command again")
    print_results(results, as_json)


class Objective(StrEnum):
    RISK = "risk"
    MARGIN = "margin"
    WER = "wer"


@methods.command()
@with_adaptation_flags
def discriminative(
    ref: Annotated[str, Option(metavar="FILE", help="The reference transcripts to tune on.")],
    objective: Annotated[
        Objective, Option(help="Expected word errors, a large margin, or the errors themselves.")
    ] = Objective.RISK,
    dev: Annotated[
        str | None,
        Option(
            metavar="TEXT",
            help="Start from the lowest perplexity on this text.",
            show_default="the references",
        ),
    ] = None,
    as_json: flags.Json = False,
    **options: Any,
) -> None:
    """Tune the model and its weight on transcribed lectures' word errors.

    lattune adapt discriminative lattices --words words.txt --old-lm first-pass.arpa.gz
        --source textbook.txt --source talks.txt --vocab words.txt --ref text
        --lmwt 20 -o tuned
    """
    results = lattune.adapt_discriminative(
        ref=ref, objective=objective.value, dev=dev, **options
    ).results
    if not as_json:
        tuned, steps = results["parameters"], results["training"]["steps"]
        chosen = steps[results["training"]["chosen"]]
        print(
            f"Step {chosen['step']} of {len(steps) - 1}: LMWT {tuned['lmwt']:.2f}, "
            f"penalty {tuned['penalty']:.2f}"
        )
        if chosen["step"]:
            print(
                f"Held-out errors fell from {steps[0]['held_out_errors']:,} to "
                f"{chosen['held_out_errors']:,}. The table is of the utterances that were tuned on"
            )
    print_results(results, as_json)
