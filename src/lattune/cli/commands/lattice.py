"""`lattune lattice ...`."""

from typing import Annotated, Any

import typer
from typer import Argument, Option

import lattune
from lattune.cli import flags
from lattune.cli.output import is_streamed, print_json, refuse_shared_stdout, streams

app = typer.Typer()


_HELP = """Inspect, prune and convert lattices.

lattune lattice stats lattices --words words.txt --ref text
"""
group = typer.Typer(no_args_is_help=True, help=_HELP)
app.add_typer(group, name="lattice")

Out = Annotated[str, flags.out_flag("FILE", "An archive, a wspecifier or slf:DIR.")]
WordsIfSpelled = Annotated[
    str | None, Option(metavar="FILE", help="The words.txt, where words are spelled out.")
]


@group.command()
@flags.sharing(flags.lattice_flags, flags.scale_flags, flags.decoding_flags)
def confusions(
    *,
    out: Annotated[
        str | None,
        flags.out_flag("FILE", "Where to write readable text.", "stdout, if no table is asked for"),
    ] = None,
    posteriors: Annotated[
        str | None, Option(metavar="TABLE", help="Write the bins as a Kaldi posterior table.")
    ] = None,
    confidences: Annotated[
        str | None, Option(metavar="TABLE", help="Write word confidences as a Kaldi vector table.")
    ] = None,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Write each word's competitors and confidence (confusion networks).

    lattune lattice confusions lattices --words words.txt -o confusions.txt
    """
    text = "-" if out is None and posteriors is None and confidences is None else out
    refuse_shared_stdout(json, text, *streams(posteriors), *streams(confidences))
    networks = lattune.confusions(
        out=text, posteriors=posteriors, confidences=confidences, **options
    )
    count = sum(len(network.words) for network in networks.values())
    errors = sum(network.expected_errors for network in networks.values())
    if json:
        print_json({"utterances": len(networks), "words": count, "expected_errors": errors})
    elif text != "-" and not (is_streamed(posteriors) or is_streamed(confidences)):
        print(f"{len(networks):,} utterances, {count:,} words, {errors:,.1f} expected errors")


@group.command()
@flags.sharing(flags.lattice_flags, flags.scale_flags, flags.decoding_flags)
def ctm(
    *,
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
    out: Annotated[str, flags.out_flag("FILE", "The ctm to write.", "stdout")] = "-",
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Write words with times and confidences.

    lattune lattice ctm lattices --words words.txt --frame-shift 0.01 --segments segments
        -o words.ctm
    """
    refuse_shared_stdout(json, out)
    timed = lattune.timed_words(frame_shift_s=frame_shift, segments=segments, out=out, **options)
    if json:
        print_json({"words": len(timed)})
    elif out != "-":
        print(f"{out}: {len(timed):,} words")


@group.command()
@flags.sharing(flags.lattice_flags, flags.scale_flags)
def draw(
    *,
    out: Annotated[str, flags.out_flag("FILE", "An .svg or .dot file.")],
    utterance: Annotated[
        str | None, Option(metavar="ID", help="The lattice to draw.", show_default="the first")
    ] = None,
    detours: Annotated[
        int, Option(min=0, help="Prune to the best path and this many alternatives.")
    ] = 20,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Draw one lattice, with its best path marked.

    lattune lattice draw lattices --words words.txt --utterance lecture1-004 -o lattice.svg
    """
    drawing = lattune.draw_lattice(out=out, utterance=utterance, detours=detours, **options)
    if json:
        print_json(drawing._asdict())
    else:
        print(f"{out}: {drawing}")


@group.command()
def stats(
    lattices: flags.LatticeInputs,
    words: WordsIfSpelled = None,
    ref: Annotated[
        str | None, Option(metavar="FILE", help="Kaldi text, for the oracle WER.")
    ] = None,
    jobs: flags.Jobs = None,
    allow_pipes: flags.AllowPipes = False,
    json: flags.Json = False,
) -> None:
    """Count states and arcs, and measure depth and oracle WER.

    lattune lattice stats lattices --words words.txt --ref text
    """
    found = lattune.lattice_stats(
        lattices, words=words, ref=ref, jobs=jobs, allow_pipes=allow_pipes
    )
    if json:
        print_json(found.as_dict())
        return
    print(f"{found.utterances:,} lattices, {found.states:,} states, {found.arcs:,} arcs")
    if found.depth is not None:
        print(f"Depth {found.depth:.2f} over {found.frames:,} frames")
    if found.oracle_wer is not None:
        counts = f"{found.oracle_errors} / {found.reference_words}"
        print(f"Oracle %WER {found.oracle_wer:.2f} [ {counts} ]")


@group.command()
@flags.sharing(flags.scale_flags)
def prune(
    lattices: flags.LatticeInputs,
    out: Out,
    beam: Annotated[
        float | None, Option(help="Keep paths this close to the best, in graph units.")
    ] = None,
    max_arcs: Annotated[int | None, Option(help="Narrow each beam to this many arcs.")] = None,
    max_depth: Annotated[float | None, Option(help="Narrow each beam to this mean depth.")] = None,
    words: WordsIfSpelled = None,
    old_lm: flags.OldLm = None,
    jobs: flags.Jobs = None,
    allow_pipes: flags.AllowPipes = False,
    json: flags.Json = False,
    **scales: Any,
) -> None:
    """Drop the arcs that lie only on unlikely paths.

    lattune lattice prune lattices --beam 4 -o pruned.gz
    """
    refuse_shared_stdout(json, *streams(out))
    count = lattune.prune_lattices(
        lattices,
        out,
        beam=beam,
        max_arcs=max_arcs,
        max_depth=max_depth,
        old_lm=old_lm,
        jobs=jobs,
        words=words,
        allow_pipes=allow_pipes,
        **scales,
    )
    if json:
        print_json({"utterances": count})


@group.command()
def copy(
    lattices: flags.LatticeInputs,
    out: Out,
    form: Annotated[
        str, Option(metavar="compact|lattice", help="Kaldi's CompactLattice or Lattice.")
    ] = "compact",
    merge_nbest: Annotated[
        bool, Option("--merge-nbest", help="Join the lattices utt-1, utt-2, ... into utt.")
    ] = False,
    words: WordsIfSpelled = None,
    jobs: flags.Jobs = None,
    allow_pipes: flags.AllowPipes = False,
    json: flags.Json = False,
) -> None:
    """Write lattices in another form.

    lattune lattice copy lattices --words words.txt -o slf:htk
    """
    refuse_shared_stdout(json, *streams(out))
    count = lattune.copy_lattices(
        lattices,
        out,
        words=words,
        form=form,
        merge_nbest=merge_nbest,
        jobs=jobs,
        allow_pipes=allow_pipes,
    )
    if json:
        print_json({"utterances": count})


@group.command()
@flags.sharing(flags.lattice_flags, flags.scale_flags)
def nbest(
    *,
    n: Annotated[int, Option("-n", min=1, help="The most hypotheses per utterance.")] = 10,
    out: Annotated[
        str | None, flags.out_flag("FILE", "For the text table.", "stdout, unless --linear")
    ] = None,
    linear: Annotated[
        str | None, Option(metavar="FILE", help="An archive or wspecifier for utt-N lattices.")
    ] = None,
    jobs: flags.Jobs = None,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """List the best distinct word sequences of each lattice.

    lattune lattice nbest lattices --words words.txt -n 5 -o nbest.txt
    """
    table = "-" if out is None and linear is None else out
    refuse_shared_stdout(json, table, *streams(linear))
    count = lattune.write_nbest(n=n, out=table, linear=linear, jobs=jobs, **options)
    if json:
        print_json({"paths": count})


@group.command()
def words(
    lattices: Annotated[
        list[str], Argument(metavar="LATTICES...", help="SLF files, globs or folders.")
    ],
    out: Annotated[str, flags.out_flag("FILE", "Where to write the words.txt.")],
    json: flags.Json = False,
) -> None:
    """Make a words.txt for HTK SLF lattices.

    lattune lattice words pocketsphinx -o slf-words.txt
    """
    refuse_shared_stdout(json, out)
    count = len(lattune.lattice_words(lattices, out=out).word_of)
    if json:
        print_json({"symbols": count})
    elif out != "-":
        print(f"{out}: {count:,} symbols")
