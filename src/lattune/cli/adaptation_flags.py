"""What the `adapt` commands share."""

import inspect
from collections.abc import Mapping
from typing import Annotated, Any

import typer
from typer import Option

from lattune.cli import options
from lattune.cli.adaptation_table import print_adaptation
from lattune.cli.model_options import MODEL_FLAGS
from lattune.cli.output import print_json
from lattune.cli.shared_flags import SCHEDULER_FLAG, sharing


def _flags(
    lattices: options.LatticeInputs,
    *,
    words: options.Words = None,
    old_lm: options.OldLm = None,
    sources: Annotated[
        list[str] | None,
        Option(
            "--source",
            metavar="SOURCE",
            help="Text, counts or an LM; repeat to mix. {lecture} stands for a lecture's name.",
        ),
    ] = None,
    out: Annotated[str, Option("--out", "-o", metavar="DIR", help="The run folder.")],
    segments: Annotated[
        str | None, Option(metavar="FILE", help="Kaldi segments: each recording is a lecture.")
    ] = None,
    utt2spk: Annotated[
        str | None, Option(metavar="FILE", help="Without --segments: each speaker is a lecture.")
    ] = None,
    lmwt: options.LmwtOrParams = None,
    penalty: options.PenaltyOrParams = None,
    beam: options.Beam = None,
    keep_old_lm: Annotated[
        bool | None, Option(help="Mix the old LM in as a source.", show_default="with --auto")
    ] = None,
    exact_removal: options.ExactRemoval = False,
    write_lms: Annotated[
        bool, Option("--write-lms", help="Write each lecture's ARPA model and G.fst.")
    ] = False,
    write_lattices: Annotated[
        bool, Option("--write-lattices", help="Write each lecture's rescored lattices.")
    ] = False,
    seed: options.Seed = 0,
    jobs: options.Jobs = None,
    allow_pipes: options.AllowPipes = False,
) -> None: ...


with_adaptation_flags = sharing(
    list(inspect.signature(_flags).parameters.values()), SCHEDULER_FLAG, MODEL_FLAGS
)


def print_results(results: Mapping[str, Any], as_json: bool) -> None:
    """The exit status is 1 if the run finished, but some lecture or archive failed."""
    (print_json if as_json else print_adaptation)(results)
    if results["failed"]:
        raise typer.Exit(1)
