"""Results on stdout."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from lattune.errors import InputError


def print_json(result: Mapping[str, Any]) -> None:
    print(json.dumps(result, ensure_ascii=False, allow_nan=False))


def refuse_shared_stdout(as_json: bool, *outputs: str | None) -> None:
    if as_json and "-" in outputs:
        raise InputError("--json prints a summary on standard output; send the result to a file")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """The first column left-aligned, the others right-aligned; never wrapped or cut."""
    from rich.cells import cell_len

    lines = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for first, *others in lines:
        cells = [" " * (w - cell_len(c)) + c for c, w in zip(others, widths[1:], strict=True)]
        print("  ".join([first + " " * (widths[0] - cell_len(first)), *cells]).rstrip())


def p_value_text(p: float) -> str:
    return f"{p:.3f}" if p >= 0.001 else f"{p:.1e}" if p > 1e-99 else "<1e-99"


def print_ngram_counts(out: str, counts: Sequence[int], as_json: bool) -> None:
    if out == "-":
        return
    if as_json:
        print_json({"ngrams": counts})
    else:
        print(f"{out}: " + ", ".join(f"{size:,} {n}-grams" for n, size in enumerate(counts, 1)))


def print_adaptation(results: Mapping[str, Any]) -> None:
    from lattune.report.verdict import has_caveat, headline

    _print_steps(results)
    if has_caveat(results):
        print(f"\n{headline(results)}")


def _print_steps(results: Mapping[str, Any]) -> None:
    from lattune.report.verdict import rate_and_unit

    steps, scored = len(results["steps"]), "wer" in results
    names = [step["name"] for step in results["steps"]]
    oracle = ["oracle"] * ("oracle" in results)

    def row(name: str, figures: Mapping[str, Any]) -> list[str]:
        done = {step["name"]: step for step in figures["steps"]}
        if not scored:
            changes = [str(done[n]["changed"]) if n in done else "" for n in names]
            return [name, f"{figures['utterances']:,}", *changes, str(figures["changed"])]
        if "wer" not in figures:
            return [name, "0", *[""] * (steps + 3 + len(oracle))]
        rates = [f"{figures['first_pass']['wer']:.2f}"]
        rates += [f"{done[n]['wer']:.2f}" if n in done else "" for n in names]
        final = [f"{figures['wer']:.2f}", p_value_text(figures["mapsswe"]["p"])]
        return [
            name,
            f"{figures['words']:,}",
            *rates,
            *final,
            *(f"{figures.get(n, figures)['wer']:.2f}" for n in oracle),
        ]

    rows = [row(lecture["name"], lecture) for lecture in results["lectures"]]
    rows.append(row("overall", results))
    if not scored:
        # The folder of an active run refuses --ref, which would simulate the transcriber.
        how = "run `lattune wer` on hyp.txt" if results["method"] == "active" else "give --ref"
        print(f"Utterances changed by each step ({how} for word error rates)")
        print_table(["lecture", "utterances", *names, "in all"], rows)
        return
    rate, unit = rate_and_unit(results)
    print(f"{rate} in percent; p is the matched-pair test (MAPSSWE) of final against first pass")
    tuned = ["ref-tuned"] * len(oracle)
    print_table(["lecture", f"{unit}s", "first pass", *names, "final", "p", *tuned], rows)


def streams(wspecifier: str | None) -> tuple[str | None, ...]:
    """The names of a table's archive and scp file."""
    from lattune.io.specifiers import Destination

    if wspecifier is None:
        return ()
    destination = Destination.parse(wspecifier)
    return destination.ark, destination.scp


def is_streamed(wspecifier: str | None) -> bool:
    """Whether a table goes to stdout, or to a command that may write there."""
    from lattune.io.specifiers import Destination

    return wspecifier is not None and (
        "-" in streams(wspecifier) or Destination.parse(wspecifier).is_command
    )
