"""The adaptation methods on readings of books, as PocketSphinx decoded them."""

from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import lattune
from recipes.cache import write_atomically
from recipes.command_line import exit_on_bad_input, recipe_parser
from recipes.markdown_tables import markdown_table, p_value

Words = dict[str, list[str]]

LMWT, BUDGET = 9.5, 300
WITHOUT: dict[str, dict[str, Any]] = {
    "The book": {"sources": None},
    "The old LM as a source, and with it the keyword bonus": {"keep_old_lm": False},
    "Tuning and own words": {"iterations": 0},
    "Own words": {"own_words": False},
    "MBR": {"mbr": False},
    "Order 4": {"order": 3},
    "Power-law smoothing": {"smoothing": "mkn"},
    "Mixing features": {"mix": "li"},
    "The word penalty": {"penalty": 0},
    "The beam of 8 (at 12)": {"beam": 12},
}


class Readings:
    """One part, dev or test, of the folder that `prepare` makes."""

    def __init__(self, books: Path, part: str, old_lm: Path | lattune.LanguageModel) -> None:
        self.text = books / part / "text"
        self.lattices = list(lattune.read_lattices(books / part / "lattices", transition_ids=False))
        self.first_pass = lattune.decode(self.lattices, old_lm=old_lm, lmwt=LMWT, beam=0)
        self.inputs: dict[str, Any] = {
            "old_lm": old_lm,
            "sources": books / "raw/{lecture}.txt.gz",
            "segments": books / part / "segments",
        }

    def adapted(self, method: Any = lattune.adapt_unsupervised, **options: Any) -> lattune.Adapted:
        return method(self.lattices, **self.inputs | options)

    def cells(self, hypotheses: Words, baseline: Words | None = None) -> list[str]:
        pair = lattune.compare(self.text, baseline or self.first_pass, hypotheses)
        return [f"{pair.b.wer:.2f}", p_value(pair.mapsswe.p)]


def spoken_books(books: Path, out: Path) -> Path:
    """Only `--auto` normalises a source itself."""
    for raw in sorted(books.glob("raw/*.txt.gz")):
        if not (out / raw.name).exists():
            lattune.normalize(raw, out / raw.name)
    return out / "{lecture}.txt.gz"


def systems(part: Readings, spoken: Path, tuned: dict[str, float]) -> Iterator[tuple[str, Words]]:
    plain = {"sources": spoken, "keep_old_lm": True, "lmwt": LMWT, "beam": 8}
    yield "Untuned mixture", part.adapted(iterations=0, **plain).hypotheses
    yield "Unsupervised", part.adapted(**plain).hypotheses
    yield "Unsupervised, `--auto`", part.adapted(auto=True).hypotheses
    active = part.adapted(lattune.adapt_active, auto=True, ref=part.text, budget=BUDGET)
    yield f"Active, `--auto`, {BUDGET} words a reader (effective WER)", active.hypotheses
    carried = part.adapted(auto=True, params=tuned, iterations=0, own_words=False)
    yield "Discriminative, `--auto`, tuned on dev", carried.hypotheses


def run(books: Path, old_lm: Path, out: Path) -> Path:
    """Writes results.md to `out`, and returns its path."""
    lm = lattune.LanguageModel.load(old_lm)
    dev, test = parts = [Readings(books, part, lm) for part in ("dev", "test")]
    spoken = spoken_books(books, out / "spoken")
    tuned = dev.adapted(lattune.adapt_discriminative, auto=True, ref=dev.text).results["parameters"]
    rows: dict[str, list[str]] = {"PocketSphinx's own transcript": [], "First pass": []}
    for part in parts:
        own = lattune.wer(part.text, part.text.with_name("pocketsphinx.hyp"))
        rows["PocketSphinx's own transcript"] += [f"{own.wer:.2f}", ""]
        rows["First pass"] += [part.cells(part.first_pass)[0], ""]
        for name, hypotheses in systems(part, spoken, tuned):
            rows.setdefault(name, []).extend(part.cells(hypotheses))
    whole = dev.adapted(auto=True).hypotheses
    ablations = (
        [name, *dev.cells(dev.adapted(auto=True, **options).hypotheses, whole)]
        for name, options in WITHOUT.items()
    )
    words = [lattune.wer(part.text, part.first_pass).words for part in (dev, test)]
    text = f"""# Results on real speech

Written by `recipes.real_speech.run` with lattune {lattune.__version__}. WER is in percent, of
{words[0]:,} dev and {words[1]:,} test words. Each p is MAPSSWE's, against the first pass.

{markdown_table(("", "Dev", "p", "Test", "p"), ([name, *cells] for name, cells in rows.items()))}

## The parts of `--auto`

On dev, with p against the whole of it.

{markdown_table(("Without", "WER", "p"), ablations)}
"""
    write_atomically(results := out / "results.md", text.encode())
    return results


def arguments(description: str | None) -> Namespace:
    parser = recipe_parser("real_speech", description)
    parser.add_argument("--old-lm", type=Path, help="by default that of the pocketsphinx package")
    given = parser.parse_args()
    if given.old_lm is None:
        import pocketsphinx

        given.old_lm = Path(pocketsphinx.Config()["lm"])
    return given


def main() -> None:
    given = arguments(__doc__)
    with exit_on_bad_input():
        print(run(given.data, given.old_lm, given.out))


if __name__ == "__main__":
    main()
