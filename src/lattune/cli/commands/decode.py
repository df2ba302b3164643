from typing import Annotated

import typer

from lattune.cli import options
from lattune.cli.output import print_json
from lattune.errors import InputError

app = typer.Typer()

Mbr = Annotated[
    bool,
    typer.Option("--mbr", help="Take the words with the fewest expected errors (minimum risk)."),
]


@app.command(rich_help_panel=options.LATTICES)
def decode(
    lattices: options.LatticeInputs,
    *,
    words: options.Words = None,
    old_lm: options.OldLm = None,
    beam: options.Beam = None,
    lmwt: options.Lmwt = 10,
    penalty: options.Penalty = 0,
    mbr: Mbr = False,
    hyp: Annotated[
        str,
        typer.Option(
            "--hyp",
            "-o",
            metavar="FILE",
            help="Where to write `utterance-id words`.",
            show_default="stdout",
        ),
    ] = "-",
    jobs: options.Jobs = None,
    allow_pipes: options.AllowPipes = False,
    json: options.Json = False,
) -> None:
    """Write the best word sequence of each lattice."""
    from lattune.api.lattices.decode import decode
    from lattune.formats.transcripts.kaldi_data import write_transcripts
    from lattune.io.outputs import check_outputs

    if not hyp:
        raise InputError("--hyp is empty; give a file, or - for standard output")
    check_outputs({"--hyp": hyp}, {"--words": words, "--old-lm": old_lm}, lattices)
    hypotheses = decode(
        lattices,
        words,
        old_lm=old_lm,
        beam=beam,
        lmwt=lmwt,
        penalty=penalty,
        mbr=mbr,
        jobs=jobs,
        allow_pipes=allow_pipes,
    )
    count = sum(map(len, hypotheses.values()))
    to_file = hyp != "-"
    if to_file or not json:
        write_transcripts(hyp, hypotheses)
    if json:
        empty = [key for key, hypothesis in hypotheses.items() if not hypothesis]
        summary = {"utterances": len(hypotheses), "words": count, "empty": empty}
        print_json(summary if to_file else {**summary, "hypotheses": hypotheses})
    elif to_file:
        print(f"{hyp}: {len(hypotheses):,} utterances, {count:,} words")
