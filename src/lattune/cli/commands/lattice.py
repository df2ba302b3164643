from typing import Annotated

import typer
from typer import Option

from lattune.cli import options
from lattune.cli.lattice_group import group
from lattune.cli.output import print_json, refuse_shared_stdout

app = typer.Typer()
app.add_typer(group, name="lattice", rich_help_panel=options.LATTICES)

Out = Annotated[
    str, Option("--out", "-o", metavar="FILE", help="An archive, a wspecifier or slf:DIR.")
]
WordsIfSpelled = Annotated[
    str | None, Option(metavar="FILE", help="The words.txt, where words are spelled out.")
]


def _streams(wspecifier: str | None) -> tuple[str | None, ...]:
    from lattune.io.specifiers import Destination

    if wspecifier is None:
        return ()
    destination = Destination.parse(wspecifier)
    return destination.ark, destination.scp


@group.command()
def stats(
    lattices: options.LatticeInputs,
    words: WordsIfSpelled = None,
    ref: Annotated[
        str | None, Option(metavar="FILE", help="Kaldi text, for the oracle WER.")
    ] = None,
    jobs: options.Jobs = None,
    allow_pipes: options.AllowPipes = False,
    json: options.Json = False,
) -> None:
    """Count states and arcs, and measure depth and oracle WER."""
    from lattune.api.lattices.stats import lattice_stats

    found = lattice_stats(lattices, words=words, ref=ref, jobs=jobs, allow_pipes=allow_pipes)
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
def prune(
    lattices: options.LatticeInputs,
    out: Out,
    beam: Annotated[
        float | None, Option(help="Keep paths this close to the best, in graph units.")
    ] = None,
    max_arcs: Annotated[int | None, Option(help="Narrow each beam to this many arcs.")] = None,
    max_depth: Annotated[float | None, Option(help="Narrow each beam to this mean depth.")] = None,
    lmwt: options.Lmwt = 10,
    penalty: options.Penalty = 0,
    words: WordsIfSpelled = None,
    old_lm: options.OldLm = None,
    allow_pipes: options.AllowPipes = False,
    json: options.Json = False,
) -> None:
    """Drop the arcs that lie only on unlikely paths."""
    from lattune.api.lattices.copies import prune_lattices

    refuse_shared_stdout(json, *_streams(out))
    count = prune_lattices(
        lattices,
        out,
        beam=beam,
        max_arcs=max_arcs,
        max_depth=max_depth,
        old_lm=old_lm,
        lmwt=lmwt,
        penalty=penalty,
        words=words,
        allow_pipes=allow_pipes,
    )
    if json:
        print_json({"utterances": count})


@group.command()
def copy(
    lattices: options.LatticeInputs,
    out: Out,
    form: Annotated[
        str, Option(metavar="compact|lattice", help="Kaldi's CompactLattice or Lattice.")
    ] = "compact",
    merge_nbest: Annotated[
        bool, Option("--merge-nbest", help="Join the lattices utt-1, utt-2, ... into utt.")
    ] = False,
    words: WordsIfSpelled = None,
    allow_pipes: options.AllowPipes = False,
    json: options.Json = False,
) -> None:
    """Write lattices in another form."""
    from lattune.api.lattices.copies import copy_lattices

    refuse_shared_stdout(json, *_streams(out))
    count = copy_lattices(
        lattices, out, words=words, form=form, merge_nbest=merge_nbest, allow_pipes=allow_pipes
    )
    if json:
        print_json({"utterances": count})


@group.command()
def nbest(
    lattices: options.LatticeInputs,
    *,
    words: options.Words = None,
    old_lm: options.OldLm = None,
    beam: options.Beam = None,
    n: Annotated[int, Option("-n", min=1, help="The most hypotheses per utterance.")] = 10,
    out: Annotated[
        str | None,
        Option(
            "--out",
            "-o",
            metavar="FILE",
            help="For the text table.",
            show_default="stdout, unless --linear",
        ),
    ] = None,
    linear: Annotated[
        str | None, Option(metavar="FILE", help="An archive or wspecifier for utt-N lattices.")
    ] = None,
    lmwt: options.Lmwt = 10,
    penalty: options.Penalty = 0,
    allow_pipes: options.AllowPipes = False,
    json: options.Json = False,
) -> None:
    """List the best distinct word sequences of each lattice."""
    from lattune.api.lattices.copies import write_nbest

    table = "-" if out is None and linear is None else out
    refuse_shared_stdout(json, table, *_streams(linear))
    count = write_nbest(
        lattices,
        words,
        n=n,
        old_lm=old_lm,
        beam=beam,
        out=table,
        linear=linear,
        lmwt=lmwt,
        penalty=penalty,
        allow_pipes=allow_pipes,
    )
    if json:
        print_json({"paths": count})
