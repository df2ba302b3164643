from decimal import Decimal
from typing import Annotated

import typer

from lattune.cli import options
from lattune.cli.output import print_json
from lattune.errors import InputError

app = typer.Typer()


@app.command(rich_help_panel=options.LATTICES)
def sweep(
    lattices: options.LatticeInputs,
    *,
    words: options.Words = None,
    old_lm: options.OldLm = None,
    beam: options.Beam = None,
    ref: Annotated[str, typer.Option(metavar="FILE", help="What was said, as Kaldi text.")],
    lmwt: Annotated[
        str,
        typer.Option(metavar="LIST", help="LM weights: numbers or FIRST:LAST[:STEP], by commas."),
    ] = "7:17",
    penalty: Annotated[
        str, typer.Option(metavar="LIST", help="Word penalties, given likewise.")
    ] = "0,0.5,1",
    present: Annotated[
        bool, typer.Option("--present", help="Leave out references with no lattice, as Kaldi does.")
    ] = False,
    out: Annotated[
        str | None,
        typer.Option(
            "--out", "-o", metavar="DIR", help="Where to write wer_*, best_wer and best.hyp."
        ),
    ] = None,
    jobs: options.Jobs = None,
    allow_pipes: options.AllowPipes = False,
    json: options.Json = False,
) -> None:
    """Score lattices under each LM weight and word penalty."""
    from lattune.api.lattices.sweep import MAX_SETTINGS, sweep, wer_lines

    result = sweep(
        lattices,
        words,
        ref,
        old_lm=old_lm,
        beam=beam,
        lmwt=_numbers("--lmwt", lmwt, MAX_SETTINGS),
        penalty=_numbers("--penalty", penalty, MAX_SETTINGS),
        present=present,
        out=out,
        jobs=jobs,
        allow_pipes=allow_pipes,
    )
    if json:
        print_json(result.as_dict())
        return
    lines = wer_lines(result)
    print(*lines.values(), sep="\n")
    print(f"\nBest: --lmwt {result.best[0]:g} --penalty {result.best[1]:g}\n{lines[result.best]}")
    print("This pair is chosen on the set being scored, so its WER is optimistic.")
    print("For a figure to report, choose on dev data and decode the test data with that pair.")


def _numbers(flag: str, text: str, most: int) -> list[float]:
    """`7:9,12` is 7, 8, 9 and 12. Decimals keep steps of 0.1 exact."""
    numbers: list[float] = []
    try:
        for item in text.split(","):
            parts = [Decimal(part) for part in item.split(":")]
            first, last, step = [*parts, *(parts[0], Decimal(1))[len(parts) - 1 :]]
            if not (step > 0 and 0 <= (last - first) / step < most):
                raise ValueError
            numbers += [float(first + i * step) for i in range(int((last - first) / step) + 1)]
    except (ArithmeticError, ValueError):
        raise InputError(
            f"{flag} {text}: expected numbers or rising ranges of up to {most:,} values, "
            "such as 10, 7:17 or 0:1:0.25,2"
        ) from None
    return numbers
