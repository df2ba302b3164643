"""A neural LM after `--auto`, and what fine-tuning it on the sources adds."""

from pathlib import Path

import lattune
from recipes.cache import write_atomically
from recipes.command_line import exit_on_bad_input, recipe_parser
from recipes.markdown_tables import markdown_table, p_value

Words = dict[str, list[str]]
STEPS = 30


def run(sicp: Path, sources: list[Path], out: Path, neural_lm: str, steps: int = STEPS) -> Path:
    """Writes neural.md to `out`, and returns its path. Finished lectures are kept there."""

    def adapted(part: str, name: str, **options: object) -> Words:
        inputs = sicp / part, sicp / "words.txt", sicp / "G.fst", sources
        options |= {"segments": sicp / part / "segments", "out": out / f"{part}-{name}"}
        return lattune.adapt_unsupervised(*inputs, auto=True, **options).hypotheses

    def row(name: str, part: str, before: Words, after: Words) -> list[str]:
        pair = lattune.compare(sicp / part / "text", before, after)
        return [name, f"{pair.a.wer:.2f}", f"{pair.b.wer:.2f}", p_value(pair.mapsswe.p)]

    rows, best = [], {}
    for part in "test", "dev":
        best[part] = adapted(part, "neural", neural_lm=neural_lm)
        name = f"{part.title()}: the neural LM after `--auto`"
        rows.append(row(name, part, adapted(part, "auto"), best[part]))
    tuned = adapted("dev", "fine-tuned", neural_lm=neural_lm, fine_tune=steps)
    rows.append(row(f"Dev: that with `--fine-tune {steps}`", "dev", best["dev"], tuned))
    text = f"""# A neural LM on the lectures

Written by `recipes.adaptation.neural` with lattune {lattune.__version__} and {neural_lm}.
**Every WER is from synthetic speech.** It is in percent, and p is MAPSSWE's.

{markdown_table(("Step", "Before", "After", "p"), rows)}
"""
    write_atomically(results := out / "neural.md", text.encode())
    return results


if __name__ == "__main__":
    given = recipe_parser("adaptation", __doc__).parse_args()
    texts = [given.data / f"text/{name}.txt.gz" for name in ("textbook", "lectures")]
    with exit_on_bad_input():
        print(run(given.data / "sicp-lattices", texts, given.out, "openai-community/gpt2"))
