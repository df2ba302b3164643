"""Perplexity against the share of the pools that is kept, alone and after interpolation."""

import gzip
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import lattune
from recipes.cache import cached, fingerprint, write_atomically
from recipes.command_line import exit_on_bad_input, recipe_parser
from recipes.markdown_tables import markdown_table, with_change
from recipes.plot_style import COLOURS, plot

SHARES = (0.01, 0.02, 0.05, 0.1, 0.25)
WAYS = ("random", "in-domain perplexity", "approach 1", "approach 2", "approach 3")
VIEWS = {"alone": "The kept text alone", "mixed": "After interpolation"}

Point = dict[str, list[float]]  # for each view, the dev and test perplexity


@dataclass
class Task:
    in_domain: list[Path]
    near: Path  # the pool that is nearer to the domain
    far: Path
    dev: list[Path]
    test: list[Path]

    @cached_property
    def vocabulary(self) -> list[str]:
        """The words that the in-domain text repeats."""
        lines = filter(None, map(str.split, sentences(self.in_domain)))
        counts = Counter(w for words in lines if "DOC" not in words[0] for w in words)
        return [word for word, count in counts.items() if count > 1]

    def measure(self, kept: Sequence[Path], whole: Sequence[Path] = ()) -> Point:
        """One model of the `kept` texts; and one of each, mixed with the other sources."""
        dev, test = sentences(self.dev), sentences(self.test)
        build = partial(lattune.build, vocab=self.vocabulary, unk=True)
        models = {
            "alone": build(kept, mix="pool"),
            "mixed": build([*self.in_domain, *whole, *kept], dev=dev),
        }
        return {v: [lm.perplexity(t).perplexity for t in (dev, test)] for v, lm in models.items()}

    def without_pools(self) -> float:
        dev = sentences(self.dev)
        lm = lattune.build(self.in_domain, vocab=self.vocabulary, unk=True, dev=dev)
        return lm.perplexity(sentences(self.test)).perplexity

    def curve(self, way: str, shares: Sequence[float]) -> list[Point]:
        both, ours = [self.near, self.far], self.in_domain
        arguments: dict[str, Any] = {
            "random": (both, ours, {"method": "random"}),
            "in-domain perplexity": (both, ours, {"method": "in-domain"}),
            "approach 1": (both, ours, {"general": self.far}),
            "approach 2": (both, ours + both, {"general": self.far, "sample": False}),
            "approach 3": ([self.far], [*ours, self.near], {"sample": False}),
        }
        pools, in_domain, options = arguments[way]
        whole, dev = [pool for pool in both if pool not in pools], sentences(self.dev)
        points = []
        with TemporaryDirectory() as folder:
            kept = Path(folder, "kept.txt")
            for share in shares:
                lattune.select(pools, in_domain, kept, keep=share, dev=dev, **options)
                points.append(self.measure([kept] if whole else self.by_pool(kept), whole))
        return points

    def by_pool(self, kept: Path) -> list[Path]:
        """Splits a selection from both pools, which starts with lines of `near` in their order."""
        lines, unread = sentences([kept]), iter(sentences([self.near]))
        cut = next((i for i, line in enumerate(lines) if line not in unread), len(lines))
        files = []
        for name, part in (("near", lines[:cut]), ("far", lines[cut:])):
            if any(not line.startswith(("<DOC", "</DOC")) for line in part):
                files.append(kept.with_stem(name))
                files[-1].write_text("\n".join(part) + "\n", "utf-8")
        return files


def sentences(files: Sequence[Path]) -> list[str]:
    texts = (
        gzip.decompress(f.read_bytes()) if f.suffix == ".gz" else f.read_bytes() for f in files
    )
    return [line.decode() for text in texts for line in text.splitlines()]


def run(task: Task, out: Path, shares: Sequence[float] = SHARES) -> Path:
    key = fingerprint([*task.in_domain, task.near, task.far, *task.dev, *task.test])
    cache = out / "cache"
    everything = cached(cache, [key, "all"], partial(task.measure, [task.near, task.far]))
    nothing = cached(cache, [key, "none"], task.without_pools)
    curves = {w: cached(cache, [key, w, shares], partial(task.curve, w, shares)) for w in WAYS}
    text = (
        f"# Selection results\n\nWritten by `recipes.selection.run` with lattune "
        f"{lattune.__version__}. Test perplexity on {len(task.vocabulary):,} words, by the share "
        "of words kept.\nThe last column is at the share that is best on the dev text, against "
        "all of both pools.\n"
    )
    for view, title in VIEWS.items():
        baseline, rows = everything[view][1], []
        with plot(out / f"{view}.png") as axes:
            for (way, points), colour in zip(curves.items(), COLOURS, strict=False):
                test = [point[view][1] for point in points]
                best = min((point[view][0], i) for i, point in enumerate(points))[1]
                chosen = f"{with_change(test[best], baseline)} at {shares[best]:.0%}"
                rows.append([way, *(f"{value:.1f}" for value in test), chosen])
                axes.plot(shares, test, "o-", color=colour, label=way)
            axes.axhline(baseline, color="black", linestyle="--", lw=1, label="all of both pools")
            if view == "mixed":
                axes.axhline(nothing, color="black", linestyle=":", lw=1, label="neither pool")
            axes.set(xscale="log", xlabel="Words kept", ylabel="Test perplexity", title=title)
            axes.set_xticks(shares, [f"{share:.0%}" for share in shares])
            axes.minorticks_off()
            axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
        table = markdown_table(["", *(f"{share:.0%}" for share in shares), "Chosen on dev"], rows)
        text += f"\n## {title}\n\n![{title}]({view}.png)\n\n{table}\n\n"
        text += f"All of both pools: {baseline:.1f}."
        text += f" Neither pool: {nothing:.1f}.\n" if view == "mixed" else "\n"
    write_atomically(results := out / "results.md", text.encode())
    return results


def main() -> None:
    given = recipe_parser("selection", __doc__).parse_args()
    names = "textbook", "lectures", "switchboard", "general"
    *in_domain, near, far = (given.data / f"text/{name}.txt.gz" for name in names)
    lectures = [
        given.data / f"text/sicp-lectures/lec{n}{h}.txt" for n in range(1, 11) for h in "ab"
    ]
    with exit_on_bad_input():
        print(run(Task(in_domain, near, far, lectures[:10], lectures[10:]), given.out))


if __name__ == "__main__":
    main()
