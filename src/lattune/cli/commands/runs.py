"""Commands that make or use a run folder: demo, export and transcribe."""

import shlex
from typing import Annotated

import typer
from typer import Argument, Option

import lattune
from lattune.cli import flags
from lattune.cli.output import print_adaptation, print_json, refuse_shared_stdout

app = typer.Typer()


@app.command(rich_help_panel=flags.ADAPTATION)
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
    """Adapt a model to two short lectures that ship with lattune, and test the gain."""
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
    print(f"\nThe results are in {out}, and the inputs in {demo_folder()}")
    print("To try the transcription page: lattune demo --active")


@app.command(rich_help_panel=flags.ADAPTATION)
def export(
    run: Annotated[str, Argument(metavar="DIR", help="The run folder of `adapt`.")],
    out: Annotated[str, flags.out_flag("FILE", "A folder for subtitles of several recordings.")],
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
    """Write a run's transcript, with your corrections, as text, ctm or subtitles."""
    refuse_shared_stdout(as_json, out)
    files = lattune.export_transcript(run, out, format=format, lecture=lecture, segments=segments)
    if as_json:
        print_json({"files": list(map(str, files))})
    elif out != "-":
        for file in files:
            typer.echo(f"Wrote {file}", err=True)


@app.command(rich_help_panel=flags.ADAPTATION)
def transcribe(
    folder: Annotated[str, Argument(metavar="DIR", help="A run folder of `adapt active`.")],
    wav_scp: Annotated[
        str | None,
        Option(metavar="FILE", help="The audio.", show_default="wav.scp beside the segments"),
    ] = None,
    port: Annotated[
        int | None,
        Option(
            min=0, max=65535, metavar="N", help="0 is any free one.", show_default="8765 if free"
        ),
    ] = None,
    allow_pipes: flags.AllowPipes = False,
) -> None:
    """Correct the least confident utterances by ear, on a local page."""
    from lattune.transcribe.server import serve

    def announce(address: str) -> None:
        print(f"Open {address}\nEach line is saved as you accept it. Stop with Ctrl-C.", flush=True)

    serve(folder, announce, wav_scp=wav_scp, port=port, allow_pipes=allow_pipes)
