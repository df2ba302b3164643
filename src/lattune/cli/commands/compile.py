from typing import Annotated

import typer

from lattune.cli import options
from lattune.cli.output import print_json

app = typer.Typer()


@app.command("compile", rich_help_panel=options.MODELS)
def compile_command(
    lm: Annotated[str, typer.Argument(metavar="LM", help="The model: ARPA or .ltm.")],
    words: Annotated[str, typer.Option(metavar="FILE", help="The words.txt to take labels from.")],
    out: Annotated[str, typer.Option("--out", "-o", metavar="FILE", help="The G.fst to write.")],
    jobs: options.Jobs = None,
    as_json: options.Json = False,
) -> None:
    """Compile a language model to a G.fst for Kaldi and OpenFst."""
    from lattune.api.lm.compile import compile_lm

    wfst = compile_lm(lm, words, out=out, jobs=jobs)
    if out == "-":
        return
    if as_json:
        print_json({"states": wfst.state_count, "arcs": wfst.arc_count})
    else:
        print(f"{out}: {wfst.state_count:,} states, {wfst.arc_count:,} arcs")
