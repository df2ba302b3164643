"""From lattices to hypotheses: decode, rescore and sweep."""

import os
import re
from decimal import Decimal
from enum import StrEnum
from typing import Annotated, Any

import typer
from typer import Option

import lattune
from lattune.cli import flags
from lattune.cli.output import is_streamed, print_json, streams
from lattune.errors import InputError

app = typer.Typer()
_LMWTS, _PENALTIES = "7:17", "0,0.5,1"
_WSPECIFIER = re.compile(r"(ark|scp|slf)(,\w+)*:")
_LATTICE_NAME = re.compile(
    r"^lat\.(\d+|JOB)$|^lat\.(?!.*(txt|hyp|text)).*gz$|\.(ark|lats?|slf)(\.(gz|bz2|xz))?$"
)


@app.command()
@flags.sharing(flags.lattice_flags, flags.scale_flags, flags.decoding_flags)
def decode(
    *,
    hyp: Annotated[
        str,
        Option(
            "--hyp",
            "--out",
            "-o",
            metavar="FILE",
            help="Where to write `utterance-id words`.",
            show_default="stdout",
        ),
    ] = "-",
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Write the best word sequence of each lattice.

    lattune decode lattices --words words.txt -o hyp.txt
    """
    _refuse_lattice_name(hyp, "`lattune lattice copy` writes lattices")
    to_file = hyp != "-"
    hypotheses = lattune.decode(hyp=hyp if to_file or not json else None, **options)
    count = sum(map(len, hypotheses.values()))
    if json:
        empty = [key for key, hypothesis in hypotheses.items() if not hypothesis]
        summary = {"utterances": len(hypotheses), "words": count, "empty": empty}
        print_json(summary if to_file else {**summary, "hypotheses": hypotheses})
    elif to_file:
        print(f"{hyp}: {len(hypotheses):,} utterances, {count:,} words")


def _refuse_lattice_name(hyp: str | None, remedy: str) -> None:
    if hyp and (_WSPECIFIER.match(hyp) or _LATTICE_NAME.search(os.path.basename(hyp))):
        loss = ", and what it holds would be lost" * os.path.isfile(hyp)
        raise InputError(
            f"{hyp}: is a name for lattices, but -o and --hyp write the best words{loss}; {remedy}"
        )


class Engine(StrEnum):
    NATIVE = "native"
    PYNINI = "pynini"


@app.command()
@flags.sharing(flags.lattice_flags, flags.neural_flags, flags.cluster_flags)
def rescore(
    *,
    lm: Annotated[str | None, Option(metavar="FILE", help="The new LM, in any format.")] = None,
    lmwt: flags.LmwtOrParams = None,
    penalty: flags.PenaltyOrParams = None,
    params: Annotated[
        str | None,
        Option(metavar="FILE", help="Take the weights that `adapt discriminative` saved."),
    ] = None,
    hyp: Annotated[
        str | None,
        Option(
            "--hyp",
            "--out",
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
    exact_removal: flags.ExactRemoval = False,
    max_arcs: Annotated[
        int, Option(min=1, help="An utterance that grows past this keeps its first-pass result.")
    ] = 4_000_000,
    jobs: flags.Jobs = None,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Replace the language model of lattices, and write their best paths.

    lattune build textbook.txt talks.txt --vocab words.txt -o lm.arpa
    lattune rescore lattices --words words.txt --old-lm first-pass.arpa.gz --lm lm.arpa -o hyp.txt
    """
    if lm is None and "neural_lm" not in options:
        raise InputError("give the new model as --lm, or --neural-lm, or both")
    _refuse_lattice_name(hyp, "give it as --out-lattices")
    if hyp is None and out_lattices is None:
        hyp = "-"
    if streams(out_lattices)[:1] == ("-",) and (json or hyp == "-"):
        raise InputError("the lattices go to standard output; drop --json and give --hyp a file")
    result = lattune.rescore(
        lm=lm,
        lmwt=lmwt,
        penalty=penalty,
        params=params,
        hyp=None if json and hyp == "-" else hyp,
        out_lattices=out_lattices,
        engine=engine.value,
        exact_removal=exact_removal,
        max_arcs=max_arcs,
        jobs=jobs,
        **options,
    )
    hypotheses = result.hypotheses
    if json:
        summary = {
            "utterances": len(hypotheses),
            "words": sum(map(len, hypotheses.values())),
            "empty": [key for key, hypothesis in hypotheses.items() if not hypothesis],
            "not_rescored": result.not_rescored,
            "missing_words": result.missing_words,
        }
        print_json({**summary, "hypotheses": hypotheses} if hyp == "-" else summary)
    elif hyp != "-" and not is_streamed(out_lattices):
        done = len(hypotheses) - len(result.not_rescored)
        print(f"{hyp or out_lattices}: rescored {done:,} of {len(hypotheses):,} utterances")


@app.command()
@flags.sharing(flags.lattice_flags, flags.error_flags)
def sweep(
    *,
    ref: Annotated[
        str, Option(metavar="FILE", help="What was said, in any format of --ref-format.")
    ],
    ref_format: flags.RefFormat = None,
    segments: Annotated[
        str | None, Option(metavar="FILE", help="Kaldi segments, if --ref is by recording.")
    ] = None,
    lmwt: Annotated[
        str,
        Option(metavar="LIST", help="LM weights: numbers or FIRST:LAST[:STEP], by commas."),
    ] = _LMWTS,
    penalty: Annotated[
        str, Option(metavar="LIST", help="Word penalties, given likewise.")
    ] = _PENALTIES,
    out: Annotated[
        str | None, flags.out_flag("DIR", "Where to write wer_*, best_wer and best.hyp.")
    ] = None,
    jobs: flags.Jobs = None,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Score lattices under each LM weight and word penalty.

    lattune sweep lattices --words words.txt --ref text --lmwt 8:12
    """
    from lattune.api.lattices.sweep import MAX_SETTINGS, sweep, wer_lines

    for name, text, usual in ("lmwt", lmwt, _LMWTS), ("penalty", penalty, _PENALTIES):
        if text != usual:
            options[name] = _numbers(f"--{name}", text, MAX_SETTINGS)
    result = sweep(ref=ref, ref_format=ref_format, segments=segments, out=out, jobs=jobs, **options)
    if json:
        print_json(result.as_dict())
        return
    lines, fewest = wer_lines(result), result.counts[result.best].errors
    print(*lines.values(), sep="\n")
    print(f"\nBest: --lmwt {result.best[0]:g} --penalty {result.best[1]:g}\n{lines[result.best]}")
    if ties := [one.errors for one in result.counts.values()].count(fewest) - 1:
        print(f"{ties:,} of the other settings {'has' if ties == 1 else 'have'} as few errors.")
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
