from typing import Annotated

import typer

from lattune.cli import options
from lattune.cli.output import print_json, refuse_shared_stdout

app = typer.Typer()


@app.command(rich_help_panel=options.ADAPTATION)
def export(
    run: Annotated[str, typer.Argument(metavar="DIR", help="The run folder of `adapt`.")],
    out: Annotated[
        str,
        typer.Option(
            "--out", "-o", metavar="FILE", help="A folder for subtitles of several recordings."
        ),
    ],
    format: Annotated[
        str | None,
        typer.Option(
            metavar="text|ctm|srt|vtt", help="What to write.", show_default="as -o ends, or text"
        ),
    ] = None,
    lecture: Annotated[str | None, typer.Option(metavar="NAME", help="Only this lecture.")] = None,
    segments: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Each utterance's times.", show_default="the run's"),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Write a run's transcript, with your corrections, as text, ctm or subtitles."""
    from lattune.adapt.run.export import export_transcript

    refuse_shared_stdout(as_json, out)
    files = export_transcript(run, out, format=format, lecture=lecture, segments=segments)
    if as_json:
        print_json({"files": list(map(str, files))})
    elif out != "-":
        for file in files:
            typer.echo(f"Wrote {file}", err=True)
