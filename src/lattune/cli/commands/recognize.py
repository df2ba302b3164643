"""`lattune recognize`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import lattune
from lattune.cli import flags
from lattune.cli.output import print_json
from lattune.errors import some

app = typer.Typer()


@app.command()
def recognize(
    speech: Annotated[
        list[str],
        Argument(metavar="SPEECH...", help="Audio or a wav.scp; or CTC output: .npz, .npy, ark."),
    ],
    sources: Annotated[
        list[str],
        Option("--source", metavar="SOURCE", help="A document, a text or an LM; repeat to mix."),
    ],
    out: Annotated[str, flags.out_flag("DIR", "The folder for the transcript and the lattices.")],
    acoustic_model: Annotated[
        str | None, Option(metavar="NAME|DIR", help="For audio: a CTC model for transformers.")
    ] = None,
    tokens: Annotated[
        str | None, Option(metavar="FILE", help="For CTC output: vocab.json, or a list.")
    ] = None,
    segments: Annotated[
        str | None, Option(metavar="FILE", help="Kaldi segments.", show_default="cut at pauses")
    ] = None,
    lmwt: Annotated[
        float | None,
        Option(help="LM weight: acoustic costs are divided by it.", show_default="0.5 to 1.6"),
    ] = None,
    penalty: Annotated[float, Option(help="Cost added per word, in LM units.")] = 0,
    beam: Annotated[float, Option(help="A wider one searches more, for longer.")] = 12,
    frame_shift: Annotated[
        float | None,
        Option(metavar="SECONDS", help="Of CTC output.", show_default="from --segments, or 0.02"),
    ] = None,
    allow_pipes: flags.AllowPipes = False,
    jobs: flags.Jobs = None,
    as_json: flags.Json = False,
) -> None:
    """Transcribe audio or CTC output with your own texts, and keep the lattices.

    lattune recognize recording/emissions.npz --tokens recording/vocab.json
        --source recording/textbook.pdf --source talks.txt -o first
    """
    found = lattune.recognize(
        speech,
        sources,
        out=out,
        acoustic_model=acoustic_model,
        tokens=tokens,
        segments=segments,
        lmwt=lmwt,
        penalty=penalty,
        beam=beam,
        frame_shift_s=frame_shift,
        jobs=jobs,
        allow_pipes=allow_pipes,
    )
    if as_json:
        print_json({"hypotheses": found.hypotheses, "new_words": found.new_words})
        return
    words = sum(map(len, found.hypotheses.values()))
    count = len(found.hypotheses)
    print(f"{Path(out, 'hyp.txt')}: {words:,} words in {count:,} utterance{'s' * (count != 1)}")
    if found.new_words:
        print(f"Spelled, as no source has them: {some(found.new_words, 8)}")
