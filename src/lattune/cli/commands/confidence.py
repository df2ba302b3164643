from typing import Annotated

import typer
from typer import Option

from lattune.cli import options
from lattune.cli.commands.decode import Mbr
from lattune.cli.lattice_group import group
from lattune.cli.output import print_json, refuse_shared_stdout
from lattune.errors import InputError

app = typer.Typer()


@group.command()
def confusions(
    lattices: options.LatticeInputs,
    *,
    words: options.Words = None,
    old_lm: options.OldLm = None,
    beam: options.Beam = None,
    out: Annotated[
        str | None,
        Option(
            "--out",
            "-o",
            metavar="FILE",
            help="Where to write readable text.",
            show_default="stdout, if no table is asked for",
        ),
    ] = None,
    posteriors: Annotated[
        str | None, Option(metavar="TABLE", help="Write the bins as a Kaldi posterior table.")
    ] = None,
    confidences: Annotated[
        str | None, Option(metavar="TABLE", help="Write word confidences as a Kaldi vector table.")
    ] = None,
    lmwt: options.Lmwt = 10,
    penalty: options.Penalty = 0,
    mbr: Mbr = False,
    jobs: options.Jobs = None,
    allow_pipes: options.AllowPipes = False,
    json: options.Json = False,
) -> None:
    """Write each word's competitors and confidence (confusion networks)."""
    from lattune.api.lattices.confusions import confusions, write_confusions
    from lattune.io.outputs import Files, check_outputs, table_files
    from lattune.io.specifiers import Destination

    tables = [Destination.parse(table) for table in (posteriors, confidences) if table is not None]
    text = "-" if out is None and not tables else out
    outputs = [text, *(table.ark for table in tables), *(table.scp for table in tables)]
    refuse_shared_stdout(json, *outputs)
    files = {
        "--posteriors": Files(table_files(posteriors)),
        "--confidences": Files(table_files(confidences)),
    }
    check_outputs({"--out": out, **files}, {"--words": words, "--old-lm": old_lm}, lattices)
    networks = confusions(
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
    write_confusions(networks, out=text, posteriors=posteriors, confidences=confidences)
    count = sum(len(network.words) for network in networks.values())
    errors = sum(network.expected_errors for network in networks.values())
    if json:
        print_json({"utterances": len(networks), "words": count, "expected_errors": errors})
    elif "-" not in outputs and not any(table.is_command for table in tables):
        print(f"{len(networks):,} utterances, {count:,} words, {errors:,.1f} expected errors")


@group.command()
def ctm(
    lattices: options.LatticeInputs,
    *,
    words: options.Words = None,
    old_lm: options.OldLm = None,
    beam: options.Beam = None,
    frame_shift: Annotated[
        float | None,
        Option(
            metavar="SECONDS",
            help="Time per frame: usually 0.01, or 0.03 for chain models.",
            show_default="found",
        ),
    ] = None,
    segments: Annotated[
        str | None, Option(metavar="FILE", help="Kaldi segments, for times within recordings.")
    ] = None,
    out: Annotated[
        str, Option("--out", "-o", metavar="FILE", help="The ctm to write.", show_default="stdout")
    ] = "-",
    lmwt: options.Lmwt = 10,
    penalty: options.Penalty = 0,
    mbr: Mbr = False,
    jobs: options.Jobs = None,
    allow_pipes: options.AllowPipes = False,
    json: options.Json = False,
) -> None:
    """Write words with times and confidences. Times are approximate unless word-aligned."""
    from lattune.api.lattices.word_times import timed_words
    from lattune.formats.transcripts.ctm import write_ctm
    from lattune.io.outputs import check_outputs

    if not out:
        raise InputError("--out is empty; give a file, or - for standard output")
    refuse_shared_stdout(json, out)
    check_outputs(
        {"--out": out}, {"--words": words, "--old-lm": old_lm, "--segments": segments}, lattices
    )
    timed = timed_words(
        lattices,
        words,
        frame_shift_s=frame_shift,
        segments=segments,
        old_lm=old_lm,
        beam=beam,
        lmwt=lmwt,
        penalty=penalty,
        mbr=mbr,
        jobs=jobs,
        allow_pipes=allow_pipes,
    )
    write_ctm(timed, out)
    if json:
        print_json({"words": len(timed)})
    elif out != "-":
        print(f"{out}: {len(timed):,} words")


@group.command()
def draw(
    lattices: options.LatticeInputs,
    *,
    words: options.Words = None,
    old_lm: options.OldLm = None,
    beam: options.Beam = None,
    out: Annotated[str, Option("--out", "-o", metavar="FILE", help="An .svg or .dot file.")],
    utterance: Annotated[
        str | None, Option(metavar="ID", help="The lattice to draw.", show_default="the first")
    ] = None,
    detours: Annotated[
        int, Option(min=0, help="Prune to the best path and this many alternatives.")
    ] = 20,
    lmwt: options.Lmwt = 10,
    penalty: options.Penalty = 0,
    allow_pipes: options.AllowPipes = False,
    json: options.Json = False,
) -> None:
    """Draw one lattice, with its best path marked."""
    from lattune.api.lattices.draw import draw_lattice

    drawing = draw_lattice(
        lattices,
        words,
        out,
        utterance=utterance,
        detours=detours,
        old_lm=old_lm,
        beam=beam,
        lmwt=lmwt,
        penalty=penalty,
        allow_pipes=allow_pipes,
    )
    if json:
        print_json(drawing._asdict())
    else:
        print(f"{out}: {drawing}")
