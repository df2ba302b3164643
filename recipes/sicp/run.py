"""Makes the counterparts of the tables in chapters 3 to 5 of Hsu (2009), and of figure 5-1."""

import argparse
import logging
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import lattune
from recipes.cache import write_atomically
from recipes.markdown_tables import markdown_table, p_value, with_change
from recipes.sicp.curve import dev_size_curves, draw
from recipes.sicp.experiment import LECTURES, Experiment
from recipes.sicp.tables import TABLES, Block

CURVE, FIGURE = "5-1", "dev-size.png"
EVERYTHING = (*TABLES, CURVE)
HEADER = ("Model", "Parameters", "Dev PPL", "Test PPL", "Dev WER", "Test WER", "Against", "p")
INTRODUCTION = """# Topics, interpolation and n-gram weighting on the SICP lectures

Written by `python -m recipes.sicp.run` with lattune {version}. The numbers of the tables are those
of Hsu (2009). Models are trigrams of textbook + lectures unless a row or heading names the corpora.

- **The WERs, in percent, are of synthetic speech.** They only compare models with each other.
- Perplexity (PPL) leaves out unknown words, so it compares only models of the same corpora.
- Changes in PPL, and p (MAPSSWE on test, two-sided), are relative to the row under *Against*.
  A bold WER is lower than that row's with p < 0.05, uncorrected for the number of tests.
- LI is linear interpolation, CM count merging, GLI generalized linear interpolation, and W n-gram
  weighting. ★ marks a feature picked on dev. In tables 5.6 and 5.8, GLI has all the features picked
  in table 4.4, and in 5.8 W has those of table 5.5.
- In table 3.5 the static topic weights are tuned on each lecture: on its own text for PPL, which
  makes that optimistic, and on its hypotheses for WER."""


def block_cells(experiment: Experiment, block: Block) -> Iterator[list[str]]:
    heading, rows = block
    if heading:
        yield [f"**{heading}**", *[""] * (len(HEADER) - 1)]
    results = {row.label: experiment.result(row.model) for row in rows}
    for row in rows:
        own = results[row.label]
        perplexities = [f"{own.perplexity[split]:.1f}" for split in LECTURES]
        wers, p_cell = [f"{own.wer_percent[split]:.2f}" for split in LECTURES], ""
        if row.against:
            base = results[row.against]
            perplexities = [with_change(own.perplexity[s], base.perplexity[s]) for s in LECTURES]
            p_cell = p_value(p := experiment.p_value(base, own))
            if p < 0.05 and own.wer_percent["test"] < base.wer_percent["test"]:
                wers[-1] = f"**{wers[-1]}**"
        yield [row.label, str(len(own.parameters)), *perplexities, *wers, row.against, p_cell]


def table_section(experiment: Experiment, number: str) -> str:
    title, blocks = TABLES[number]
    cells = [row for block in blocks(experiment.result) for row in block_cells(experiment, block)]
    return f"## Table {number}: {title}\n\n{markdown_table(HEADER, cells)}"


def curve_section(experiment: Experiment, out: Path, draws: int) -> str:
    curves = dev_size_curves(experiment, draws)
    draw(curves, out / FIGURE)
    header = ["Dev words", *(f"{words:,}" for words in curves["LI"])]
    cells = [[name, *(f"{ppl:.1f}" for ppl in curve.values())] for name, curve in curves.items()]
    return (
        f"## Figure {CURVE}: Test perplexity by the amount of dev text\n\n"
        f"![Test perplexity against words of dev text]({FIGURE})\n\n"
        f"GLI has log-effective, and W entropy:course. Random samples of dev per size: {draws} "
        "(the geometric mean\nis shown). The last size is all of dev. WER is not measured.\n\n"
        + markdown_table(header, cells)
    )


def run(data: Path, out: Path, *, tables: Sequence[str] = EVERYTHING, draws: int = 1) -> Path:
    """Writes `tables` to results.md in `out`, and returns its path."""
    if unknown := [name for name in tables if name not in EVERYTHING]:
        raise lattune.InputError(f"no table {unknown[0]}; choose from {', '.join(EVERYTHING)}")
    if draws < 1:
        raise lattune.InputError(f"draws must be at least 1, not {draws}")
    experiment = Experiment(data, out / "cache")
    sections = [INTRODUCTION.format(version=lattune.__version__)]
    sections += [table_section(experiment, number) for number in TABLES if number in tables]
    if CURVE in tables:
        sections.append(curve_section(experiment, out, draws))
    write_atomically(results := out / "results.md", ("\n\n".join(sections) + "\n").encode())
    return results


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m recipes.sicp.run", description=__doc__)
    parser.add_argument("data", type=Path, help="the data folder; see recipes/sicp/README.md")
    parser.add_argument("--out", type=Path, required=True, help="for the results and the cache")
    parser.add_argument("--tables", default=",".join(EVERYTHING), help="default: %(default)s")
    parser.add_argument("--draws", type=int, default=1, help="dev samples per point of the curve")
    given = parser.parse_args(arguments)
    logging.basicConfig(format="%(message)s")
    logging.getLogger("recipes").setLevel(logging.INFO)
    try:
        print(run(given.data, given.out, tables=given.tables.split(","), draws=given.draws))
    except (lattune.InputError, OSError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
