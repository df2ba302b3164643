"""Word errors: compare and wer."""

from collections.abc import Mapping
from string import ascii_uppercase
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

import lattune
from lattune.cli import flags
from lattune.cli.output import p_value_text, print_json, print_table

if TYPE_CHECKING:
    from lattune.scoring.alignment import Edit
    from lattune.scoring.comparison import Comparison, ComparisonMatrix
    from lattune.scoring.counts import ErrorCounts
    from lattune.scoring.significance import SignTest

app = typer.Typer()


@app.command()
@flags.sharing(flags.error_flags, flags.transcript_flags)
def compare(
    reference: flags.Reference,
    a: Annotated[str, Argument(metavar="HYP_A", help="One system's hypotheses.")],
    b: Annotated[str, Argument(metavar="HYP_B", help="Another's.")],
    more: Annotated[
        list[str] | None,
        Argument(metavar="[HYP...]", help="More systems, for a matrix of all pairs."),
    ] = None,
    resample: Annotated[
        str, Option(metavar="utterance|speaker", help="What the bootstrap draws.")
    ] = "utterance",
    seed: flags.Seed = 0,
    json: flags.Json = False,
    **scoring: Any,
) -> None:
    """Test whether systems' word errors differ by more than chance.

    lattune decode lattices --words words.txt -o best.txt
    lattune decode lattices --words words.txt --mbr -o mbr.txt
    lattune compare text best.txt mbr.txt
    """
    files = {_label(i): path for i, path in enumerate([a, b, *(more or ())])}
    matrix = lattune.compare_many(reference, files, resample=resample, seed=seed, **scoring)
    pair = matrix.pairs["A", "B"]
    result = matrix if more else pair
    if json:
        print_json(result.as_dict())
        return
    named = {f"{label}: {files[label]}": counts for label, counts in matrix.systems.items()}
    _print_counts(["system", "WER", "errors", "words"], named)
    print()
    if more:
        _print_matrix(matrix)
    else:
        _print_tests(pair)
    print(f"\n{result.verdict}")


def _label(index: int) -> str:
    """A to Z, then A1 to Z1, and so on."""
    return f"{ascii_uppercase[index % 26]}{index // 26 or ''}"


def _print_tests(pair: "Comparison") -> None:
    def wins(test: "SignTest") -> tuple[str, float]:
        return f"A wins {test.a_better}, B {test.b_better}", test.p

    matched, ranks = pair.mapsswe, pair.wilcoxon
    rows = {
        f"MAPSSWE, {matched.segments} segments": (f"Z {matched.z:.3f}", matched.p),
        "sign, words": wins(pair.sign),
        "McNemar, utterances": wins(pair.mcnemar),
    }
    if ranks.speakers > 1:
        rows[f"sign, {ranks.speakers} speakers"] = wins(pair.speaker_sign)
        rows[f"Wilcoxon, {ranks.speakers} speakers"] = f"Z {ranks.z:.2f}", ranks.p
    print_table(
        ["test", "statistic", "p"], [[name, s, p_value_text(p)] for name, (s, p) in rows.items()]
    )


def _print_matrix(matrix: "ComparisonMatrix") -> None:
    from lattune.scoring.comparison import LEVEL

    cells = {}
    for (a, b), p in matrix.holm().items():
        better = b if matrix.systems[b].errors < matrix.systems[a].errors else a
        cells[a, b] = f"{better if p < LEVEL else '~'} {p_value_text(p)}"
    labels = list(matrix.systems)
    print("The better system (~ if not significant), and MAPSSWE's p with Holm's correction:")
    print_table(
        ["", *labels[1:]], [[a, *(cells.get((a, b), "") for b in labels[1:])] for a in labels[:-1]]
    )


def _print_counts(heads: list[str], table: "Mapping[str, ErrorCounts]") -> None:
    rows = (
        [name, f"{c.wer:.2f}", c.errors, c.words, c.substitutions, c.deletions, c.insertions]
        for name, c in table.items()
    )
    print_table([*heads, "sub", "del", "ins"], rows)


_VIEW_COLUMNS = 100


@app.command()
@flags.sharing(flags.error_flags, flags.transcript_flags)
def wer(
    reference: flags.Reference,
    hypothesis: Annotated[str, Argument(metavar="HYP", help="What was recognised.")],
    by_speaker: Annotated[bool, Option("--by-speaker", help="Add a table of speakers.")] = False,
    by_lecture: Annotated[bool, Option("--by-lecture", help="Add a table of lectures.")] = False,
    confusions: Annotated[int, Option(min=0, metavar="N", help="List the N commonest errors.")] = 0,
    alignments: Annotated[bool, Option("--alignments", help="Show the words aligned.")] = False,
    json: flags.Json = False,
    **scoring: Any,
) -> None:
    """Count word errors, and show where they are.

    lattune decode lattices --words words.txt -o hyp.txt
    lattune wer text hyp.txt --by-lecture --confusions 5
    """
    result = lattune.analyse_errors(reference, hypothesis, **scoring)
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
        _print_counts([group, rate, "errors", units], table)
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
