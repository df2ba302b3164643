"""A neural LM after `--auto`, on the same readings."""

from pathlib import Path
from typing import Any

import lattune
from recipes.cache import write_atomically
from recipes.command_line import exit_on_bad_input
from recipes.markdown_tables import markdown_table
from recipes.real_speech.run import Readings, Words, arguments


def run(books: Path, old_lm: Path, out: Path, neural_lm: str) -> Path:
    """Writes neural.md to `out`, and returns its path. Finished lectures are kept there."""
    dev, test = (Readings(books, part, old_lm) for part in ("dev", "test"))

    def neural(part: Readings, name: str, *method: Any, **options: Any) -> lattune.Adapted:
        return part.adapted(*method, auto=True, neural_lm=neural_lm, out=out / name, **options)

    def row(name: str, part: Readings, before: Words, after: Words) -> list[str]:
        return [name, part.cells(before)[0], *part.cells(after, before)]

    rows, best = [], {}
    for name, part in ("Test", test), ("Dev", dev):
        best[part] = neural(part, name.lower()).hypotheses
        plain = part.adapted(auto=True).hypotheses
        rows.append(row(f"{name}: the neural LM after `--auto`", part, plain, best[part]))
    tuned = neural(dev, "tuned", lattune.adapt_discriminative, ref=dev.text).results["parameters"]
    carried = neural(test, "carried", params=tuned).hypotheses
    rows.append(row("Test: that from parameters tuned on dev's errors", test, best[test], carried))
    text = f"""# A neural LM on real speech

Written by `recipes.real_speech.neural` with lattune {lattune.__version__} and {neural_lm}, which
may have met these books on the web. WER is in percent, and p is MAPSSWE's.

{markdown_table(("Step", "Before", "After", "p"), rows)}
"""
    write_atomically(results := out / "neural.md", text.encode())
    return results


if __name__ == "__main__":
    given = arguments(__doc__)
    with exit_on_bad_input():
        print(run(given.data, given.old_lm, given.out, "openai-community/gpt2"))
