from string import ascii_uppercase
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lattune.cli.options import SCORING, Json, Seed
from lattune.cli.output import p_value_text, print_json, print_table
from lattune.cli.scoring_flags import SCORING_FLAGS, Reference
from lattune.cli.shared_flags import sharing

if TYPE_CHECKING:
    from lattune.scoring.comparison import Comparison, ComparisonMatrix
    from lattune.scoring.significance import SignTest

app = typer.Typer()


@app.command(rich_help_panel=SCORING)
@sharing(SCORING_FLAGS)
def compare(
    reference: Reference,
    a: Annotated[str, typer.Argument(metavar="HYP_A", help="One system's hypotheses.")],
    b: Annotated[str, typer.Argument(metavar="HYP_B", help="Another's.")],
    more: Annotated[
        list[str] | None,
        typer.Argument(metavar="[HYP...]", help="More systems, for a matrix of all pairs."),
    ] = None,
    resample: Annotated[
        str, typer.Option(metavar="utterance|speaker", help="What the bootstrap draws.")
    ] = "utterance",
    seed: Seed = 0,
    json: Json = False,
    **scoring: Any,
) -> None:
    """Test whether systems' word errors differ by more than chance."""
    from lattune.api.scoring.compare import compare_many

    files = {_label(i): path for i, path in enumerate([a, b, *(more or ())])}
    matrix = compare_many(reference, files, resample=resample, seed=seed, **scoring)
    pair = matrix.pairs["A", "B"]
    result = matrix if more else pair
    if json:
        print_json(result.as_dict())
        return
    named = {f"{label}: {files[label]}": counts for label, counts in matrix.systems.items()}
    print_table(
        ["system", "WER", "errors", "words", "sub", "del", "ins"],
        [
            [name, f"{c.wer:.2f}", c.errors, c.words, c.substitutions, c.deletions, c.insertions]
            for name, c in named.items()
        ],
    )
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
