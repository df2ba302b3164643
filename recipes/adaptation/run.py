"""The counterparts of figures 6-1 to 6-3 of Hsu (2009), and what `auto` adds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import lattune
from recipes.cache import cached, fingerprint, write_atomically
from recipes.command_line import exit_on_bad_input, recipe_parser
from recipes.markdown_tables import markdown_table, p_value
from recipes.plot_style import COLOURS, plot

Results = dict[str, Any]
Curves = Mapping[str, list[tuple[float, float]]]

MODELS: dict[str, dict[str, Any]] = {
    "LI": {"mix": "li"},
    "LI + entropy": {"mix": "li", "weight_features": ["entropy"]},
    "CM": {"mix": "cm"},
    "CM + entropy": {"mix": "cm", "weight_features": ["entropy"]},
}
THESIS_MODEL = MODELS["CM + entropy"]
UNTUNED = {"mix": "cm", "prior": 1e12}  # the prior holds the weights at their starting values
STRATEGIES = ("chronological", "random", "confidence")
WORDS = "Words transcribed per lecture"


@dataclass(frozen=True)
class Task:
    """The lectures to adapt to; `folder` holds lat.*.gz, segments and text."""

    folder: Path
    words: Path
    old_lm: Path
    sources: list[Path]
    peer: Path  # the hypotheses to compare with
    cache: Path

    @cached_property
    def digest(self) -> str:
        tables = [self.folder / "segments", self.folder / "text", self.words, self.peer]
        return fingerprint(
            [*sorted(self.folder.glob("lat.*")), *tables, self.old_lm, *self.sources]
        )

    def adapt(self, method: Callable[..., lattune.Adapted], **options: Any) -> Results:
        def compute() -> Results:
            ref, segments = self.folder / "text", self.folder / "segments"
            inputs = self.folder, self.words, self.old_lm, self.sources
            adapted = method(*inputs, segments=segments, ref=ref, **options)
            if failed := adapted.results["failed"]:
                raise lattune.InputError(failed[0]["error"])
            compared = lattune.compare(ref, self.peer, adapted.hypotheses)
            return adapted.results | {"peer_wer": compared.a.wer, "peer_p": compared.mapsswe.p}

        results: Results = cached(self.cache, [self.digest, method.__name__, options], compute)
        return results


def by_words(results: Results, *, effective: bool) -> list[tuple[float, float]]:
    """Transcribed words have no errors. The effective WER counts them; the other does not."""
    points = []
    for step in results["steps"]:
        transcribed = step["transcribed_words"]
        scored = results["words"] - (0 if effective else transcribed)
        points.append((transcribed / len(results["lectures"]), 100 * step["errors"] / scored))
    return points


def figure(
    path: Path, x: str, y: str, curves: Curves, ref_tuned: Mapping[str, float] | None = None
) -> str:
    """Draws the curves, and returns the picture and its numbers in Markdown."""
    with plot(path) as axes:
        for (name, points), colour in zip(curves.items(), COLOURS, strict=False):
            axes.plot(*zip(*points, strict=True), "o-", color=colour, label=name)
            if ref_tuned:
                axes.axhline(ref_tuned[name], color=colour, linestyle=":")
        axes.set(xlabel=x, ylabel=y)
        axes.locator_params(axis="x", integer=True)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    longest = max(curves.values(), key=len)
    header = [x, *(f"{place:.0f}" for place, _ in longest), *(["Ref-tuned"] if ref_tuned else [])]
    rows = [
        [name, *(f"{wer:.2f}" for _, wer in points), *[""] * (len(longest) - len(points))]
        + ([f"{ref_tuned[name]:.2f}"] if ref_tuned else [])
        for name, points in curves.items()
    ]
    return f"![{y} by {x.lower()}]({path.name})\n\n{markdown_table(header, rows)}"


def iterations(task: Task, out: Path) -> str:
    runs = {name: task.adapt(lattune.adapt_unsupervised, **one) for name, one in MODELS.items()}
    curves: Curves = {
        name: [(i, step["wer"]) for i, step in enumerate(one["steps"])]
        for name, one in runs.items()
    }
    ref_tuned = {name: one["oracle"]["wer"] for name, one in runs.items()}
    return figure(out / "iterations.png", "Iteration", "WER (%)", curves, ref_tuned)


def dev_size(task: Task, out: Path, budget: int) -> str:
    options = {"budget": budget, "strategy": "random", "hyp_weight": 0, "own_words": False}
    curves = {
        name: by_words(task.adapt(lattune.adapt_active, **options, **model), effective=False)
        for name, model in {**MODELS, "CM, untuned": UNTUNED}.items()
    }
    return figure(out / "dev-size.png", WORDS, "WER of the untranscribed rest (%)", curves)


def strategies(task: Task, out: Path, budget: int) -> str:
    settings = {name: {"strategy": name, "own_words": False, **THESIS_MODEL} for name in STRATEGIES}
    settings["confidence, --auto"] = {"auto": True}
    curves = {
        name: by_words(task.adapt(lattune.adapt_active, budget=budget, **one), effective=True)
        for name, one in settings.items()
    }
    return figure(out / "strategies.png", WORDS, "Effective WER (%)", curves)


def auto(task: Task) -> str:
    thesis = task.adapt(lattune.adapt_unsupervised, **THESIS_MODEL)
    best = task.adapt(lattune.adapt_unsupervised, auto=True)
    start, *_, settled, _ = best["steps"]
    rows = [
        ("First pass", best["first_pass"]["wer"], ""),
        ("MITLM and Kaldi", best["peer_wer"], ""),
        ("CM + entropy", thesis["wer"], p_value(thesis["peer_p"])),
        ("`--auto`: its 4-gram model, untuned", start["wer"], ""),
        ("`--auto`: then own words and tuning", settled["wer"], ""),
        ("`--auto`: then MBR", best["wer"], p_value(best["peer_p"])),
        ("`--auto`, tuned on the reference", best["oracle"]["wer"], ""),
    ]
    header = "System", "WER", "MAPSSWE p against MITLM and Kaldi"
    return markdown_table(header, [(name, f"{wer:.2f}", p) for name, wer, p in rows])


def run(task: Task, out: Path, *, budget: int = 1200) -> Path:
    """Writes the figures and results.md to `out`, and returns the path of the latter."""
    sections = {
        "Figure 6-1: WER by iteration; tuned on the reference, dotted": iterations(task, out),
        "Figure 6-2: WER by words of random dev text": dev_size(task, out, budget // 2),
        "Figure 6-3: Effective WER by strategy": strategies(task, out, budget),
        "Unsupervised `--auto`": auto(task),
    }
    text = (
        f"# Adaptation results\n\nWritten by `recipes.adaptation.run` with lattune "
        f"{lattune.__version__}. **Every WER is from synthetic speech.**\n"
        "A table of words is headed by the first row's means; other strategies differ a little.\n"
    )
    text += "".join(f"\n## {title}\n\n{body}\n" for title, body in sections.items())
    write_atomically(results := out / "results.md", text.encode())
    return results


def main() -> None:
    given = recipe_parser("adaptation", __doc__).parse_args()
    sicp = given.data / "sicp-lattices"
    sources = [given.data / f"text/{name}.txt.gz" for name in ("textbook", "lectures")]
    peer, cache = sicp / "expected/mitlm-unsupervised.hyp", given.out / "cache"
    task = Task(sicp / "test", sicp / "words.txt", sicp / "G.fst", sources, peer, cache)
    with exit_on_bad_input():
        print(run(task, given.out))


if __name__ == "__main__":
    main()
