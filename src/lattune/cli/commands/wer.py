from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from lattune.cli.options import SCORING, Json
from lattune.cli.output import print_json, print_table
from lattune.cli.scoring_flags import SCORING_FLAGS, Reference
from lattune.cli.shared_flags import sharing

if TYPE_CHECKING:
    from lattune.scoring.analysis import Edit

app = typer.Typer()

_VIEW_COLUMNS = 100


@app.command(rich_help_panel=SCORING)
@sharing(SCORING_FLAGS)
def wer(
    reference: Reference,
    hypothesis: Annotated[str, typer.Argument(metavar="HYP", help="What was recognised.")],
    by_speaker: Annotated[bool, Option("--by-speaker", help="Add a table of speakers.")] = False,
    by_lecture: Annotated[bool, Option("--by-lecture", help="Add a table of lectures.")] = False,
    confusions: Annotated[int, Option(min=0, metavar="N", help="List the N commonest errors.")] = 0,
    alignments: Annotated[bool, Option("--alignments", help="Show the words aligned.")] = False,
    json: Json = False,
    **scoring: Any,
) -> None:
    """Count word errors, and show where they are."""
    from lattune.api.scoring.score import analyse_errors

    result = analyse_errors(reference, hypothesis, **scoring)
    counts = result.counts
    tables = {"speaker": result.by_speaker} if by_speaker else {}
    if by_lecture:
        tables["lecture"] = result.by_lecture
    commonest = result.confusions[:confusions] if confusions else []
    if json:
        record = counts.as_dict()
        for group, table in tables.items():
            record[f"by_{group}"] = {name: c.as_dict() for name, c in table.items()}
        if confusions:
            record["confusions"] = [{**e._asdict(), "count": n} for e, n in commonest]
        if alignments:
            record["alignments"] = result.alignments
        print_json(record)
        return
    rate, units = ("WER", "words") if scoring["unit"] == "word" else ("CER", "chars")
    wrong, utterances = counts.wrong_utterances, counts.utterances
    print(str(counts).replace("WER", rate))
    print(f"%SER {100 * wrong / utterances:.2f} [ {wrong} / {utterances} ]")
    print(f"Scored {utterances} utterances, {len(counts.missing)} with no hypothesis.")
    for group, table in tables.items():
        print()
        print_table(
            [group, rate, "errors", units, "sub", "del", "ins"],
            [
                [
                    name,
                    f"{c.wer:.2f}",
                    c.errors,
                    c.words,
                    c.substitutions,
                    c.deletions,
                    c.insertions,
                ]
                for name, c in table.items()
            ],
        )
    if commonest:
        print()
        rows = [
            [f"{e.kind}  {e.reference or '*'} -> {e.hypothesis or '*'}", n] for e, n in commonest
        ]
        print_table(["error", "count"], rows)
    if alignments:
        for key, edits in result.alignments.items():
            print(f"\n{key}")
            _print_aligned(edits)


def _print_aligned(edits: "list[Edit]") -> None:
    from rich.cells import cell_len

    heads = ["REF", "HYP", "   "]
    blocks, used = [heads], 3
    for kind, said, heard in edits:
        width = max(cell_len(said), cell_len(heard), 1)
        if used > 3 and used + 1 + width > _VIEW_COLUMNS:
            blocks.append(heads)
            used = 3
        cells = said or "*" * width, heard or "*" * width, kind.replace("C", "")
        blocks[-1] = [
            f"{line} {cell}{' ' * (width - cell_len(cell))}"
            for line, cell in zip(blocks[-1], cells, strict=True)
        ]
        used += 1 + width
    print("\n".join(line.rstrip() for block in blocks for line in block if line.strip()))
