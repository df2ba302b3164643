from enum import StrEnum
from typing import Annotated

import typer
from typer import Option

from lattune.cli import options
from lattune.cli.output import print_json
from lattune.cli.shared_flags import SCHEDULER_FLAG, sharing
from lattune.errors import InputError

app = typer.Typer()


class Engine(StrEnum):
    NATIVE = "native"
    PYNINI = "pynini"


@app.command(rich_help_panel=options.LATTICES)
@sharing(SCHEDULER_FLAG)
def rescore(
    lattices: options.LatticeInputs,
    *,
    words: options.Words = None,
    old_lm: options.OldLm = None,
    beam: options.Beam = None,
    lm: Annotated[str, Option(metavar="FILE", help="The new LM: ARPA or .ltm.")],
    lmwt: options.LmwtOrParams = None,
    penalty: options.PenaltyOrParams = None,
    params: Annotated[
        str | None, Option(metavar="FILE", help="Take LMWT and the penalty from saved parameters.")
    ] = None,
    hyp: Annotated[
        str | None,
        Option(
            "--hyp",
            "-o",
            metavar="FILE",
            help="Where to write `utterance-id words`.",
            show_default="stdout, without --out-lattices",
        ),
    ] = None,
    out_lattices: Annotated[
        str | None, Option(metavar="WSPECIFIER", help="Where to write the rescored lattices.")
    ] = None,
    engine: Annotated[Engine, Option(help="What composes lattices and LMs.")] = Engine.NATIVE,
    exact_removal: options.ExactRemoval = False,
    max_arcs: Annotated[
        int, Option(min=1, help="An utterance that grows past this keeps its first-pass result.")
    ] = 4_000_000,
    jobs: options.Jobs = None,
    allow_pipes: options.AllowPipes = False,
    json: options.Json = False,
) -> None:
    """Replace the language model of lattices, and write their best paths."""
    from lattune.api.lattices.rescore import rescore
    from lattune.formats.transcripts.kaldi_data import write_transcripts
    from lattune.io.atomic import together
    from lattune.io.outputs import Files, check_outputs, table_files
    from lattune.io.specifiers import Destination

    if hyp == "":
        raise InputError("--hyp is empty; give a file, or - for standard output")
    if hyp is None and out_lattices is None:
        hyp = "-"
    destination = None if out_lattices is None else Destination.parse(out_lattices)
    streamed = destination and (destination.is_command or "-" in (destination.ark, destination.scp))
    if destination and destination.ark == "-" and (json or hyp == "-"):
        raise InputError("the lattices go to standard output; drop --json and give --hyp a file")
    check_outputs({"--hyp": hyp, "--out-lattices": Files(table_files(out_lattices))}, {})
    inputs = {"--words": words, "--old-lm": old_lm, "--lm": lm, "--params": params}
    check_outputs({"--hyp": hyp}, inputs, lattices)
    with together():
        result = rescore(
            lattices,
            words,
            old_lm,
            lm,
            beam=beam,
            lmwt=lmwt,
            penalty=penalty,
            params=params,
            out_lattices=out_lattices,
            engine=engine.value,
            exact_removal=exact_removal,
            max_arcs=max_arcs,
            jobs=jobs,
            allow_pipes=allow_pipes,
        )
        hypotheses = result.hypotheses
        if hyp and not (json and hyp == "-"):
            write_transcripts(hyp, hypotheses)
    if json:
        summary = {
            "utterances": len(hypotheses),
            "words": sum(map(len, hypotheses.values())),
            "empty": [key for key, hypothesis in hypotheses.items() if not hypothesis],
            "not_rescored": result.not_rescored,
            "missing_words": result.missing_words,
        }
        print_json({**summary, "hypotheses": hypotheses} if hyp == "-" else summary)
    elif hyp != "-" and not streamed:
        done = len(hypotheses) - len(result.not_rescored)
        print(f"{hyp or out_lattices}: rescored {done:,} of {len(hypotheses):,} utterances")
