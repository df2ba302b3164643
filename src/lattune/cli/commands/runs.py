"""Commands that make or use a run folder: demo, export and transcribe."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import lattune
from lattune.cli import flags
from lattune.cli.output import print_adaptation, print_json, refuse_shared_stdout

app = typer.Typer()


@app.command()
def demo(
    out: Annotated[
        str | None, flags.out_flag("DIR", "The run folder.", "lattune-demo, or lattune-demo/active")
    ] = None,
    active: Annotated[
        bool, Option("--active", help="Prepare a run for `lattune transcribe` instead.")
    ] = False,
    copy: Annotated[
        str | None, Option(metavar="DIR", help="Only copy the demo's inputs to this folder.")
    ] = None,
    jobs: flags.Jobs = None,
    as_json: flags.Json = False,
) -> None:
    """Adapt to two short sample lectures, and test the gain.

    lattune demo
    lattune demo --copy bicycles
    """
    from lattune.demo import copy_demo, demo_folder, prepare_active_demo, run_demo

    if copy is not None:
        if active or as_json or out is not None:
            raise typer.BadParameter(
                "--copy runs nothing, so it takes no --active, --out or --json"
            )
        copy_demo(copy)
        print(f"The demo's inputs are in {copy}; its README.md describes them.")
        return
    out = out or ("lattune-demo/active" if active else "lattune-demo")
    results = (prepare_active_demo if active else run_demo)(out, jobs=jobs).results
    if as_json:
        print_json(results)
        return
    print("Two lectures on bicycles, adapted from a short textbook and some general talks.")
    print(
        "The text is model-written and the speech synthetic: expect less gain on real lectures.\n"
    )
    if active:
        command = ["lattune", "transcribe", out, "--wav-scp", str(demo_folder() / "wav.scp")]
        print(f"To hear and correct the {results['to_transcribe']} least confident utterances:\n")
        print(f"    {shlex.join(command)}")
        return
    print_adaptation(results)
    print(f"\n{_gains(results)}\n\nOpen {Path(out, 'report.html')} to see what changed.")
    print("To try the examples of --help: lattune demo --copy bicycles && cd bicycles")
    print("To try the transcription page: lattune demo --active")


def _gains(results: Mapping[str, Any]) -> str:
    untuned, *_, tuned, final = results["steps"]
    steps = {
        "The recogniser's first pass": results["first_pass"],
        "With the texts mixed in, untuned (iter 0)": untuned,
        "Tuned on each lecture's own hypotheses": tuned,
        "Choosing the words of least risk (mbr)": final,
    }
    return "\n".join(f"{name:<44}{step['errors']:>4} errors" for name, step in steps.items())


@app.command()
def export(
    run: Annotated[str, Argument(metavar="DIR", help="The folder of `adapt` or `recognize`.")],
    out: Annotated[
        str, flags.out_flag("FILE", "The file, or a folder for several lectures' subtitles.")
    ],
    format: Annotated[
        str | None,
        Option(
            metavar="text|ctm|srt|vtt", help="What to write.", show_default="as -o ends, or text"
        ),
    ] = None,
    lecture: Annotated[str | None, Option(metavar="NAME", help="Only this lecture.")] = None,
    segments: Annotated[
        str | None,
        Option(metavar="FILE", help="Each utterance's times.", show_default="the run's"),
    ] = None,
    as_json: flags.Json = False,
) -> None:
    """Write a run's transcript, with your corrections, as text, ctm or subtitles.

    lattune adapt unsupervised lattices --words words.txt --old-lm first-pass.arpa.gz
        --segments segments --source textbook.txt --auto -o run
    lattune export run --format srt -o subtitles
    """
    refuse_shared_stdout(as_json, out)
    files = lattune.export_transcript(run, out, format=format, lecture=lecture, segments=segments)
    if as_json:
        print_json({"files": list(map(str, files))})
    elif out != "-":
        for file in files:
            typer.echo(f"Wrote {file}", err=True)


@app.command()
def transcribe(
    folder: Annotated[str, Argument(metavar="DIR", help="A run folder of `adapt active`.")],
    wav_scp: Annotated[
        str | None,
        Option(metavar="FILE", help="The audio.", show_default="wav.scp beside the segments"),
    ] = None,
    port: Annotated[
        int | None,
        Option(
            min=0,
            max=65535,
            metavar="N",
            help="The port; 0 is any free one.",
            show_default="8765 if free",
        ),
    ] = None,
    allow_pipes: flags.AllowPipes = False,
) -> None:
    """Correct the least confident utterances by ear, on a local page.

    lattune adapt active lattices --words words.txt --old-lm first-pass.arpa.gz --segments segments
        --source textbook.txt --auto --budget 100 -o active
    lattune transcribe active
    """
    from lattune.transcribe.server import serve

    def announce(address: str) -> None:
        print(f"Open {address}\nEach line is saved as you accept it. Stop with Ctrl-C.", flush=True)

    serve(folder, announce, wav_scp=wav_scp, port=port, allow_pipes=allow_pipes)
