"""report.html: one self-contained page about a run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import jinja2

from lattune.io.files import PathLike, write_text
from lattune.report.chart import confidence_chart, step_charts, topic_chart, training_charts
from lattune.report.differences import Piece, differences
from lattune.report.verdict import LEVEL, counted, headline, p_text

# These keep the page of 60 lectures to a few MB.
MOST_UTTERANCES, MOST_PER_LECTURE, MOST_PIECES, MOST_PARAMETERS = 3000, 300, 40, 80


@dataclass(frozen=True, kw_only=True)
class Utterance:
    key: str
    lecture: str
    before: Sequence[str]  # the first pass
    after: Sequence[str]
    reference: Sequence[str] | None
    confidence: float | None  # of `after`
    transcribed: bool


def write_report(
    path: PathLike, results: Mapping[str, Any], utterances: Sequence[Utterance]
) -> None:
    """`results` is the content of results.json; `utterances` come by lecture, in order of time."""
    confidences = [u.confidence for u in utterances if u.confidence is not None]
    cap = max(1, min(MOST_PER_LECTURE, MOST_UTTERANCES // max(len(results["lectures"]), 1)))
    start = {name: results["settings"][name] for name in ("lmwt", "penalty")} | results["start"]
    page = _template().render(
        r=results,
        headline=headline(results),
        level=LEVEL,
        step_charts=step_charts(results),
        training_charts=training_charts(results["training"]) if results.get("training") else [],
        confidence_chart=confidence_chart(confidences),
        topic_charts=[topic_chart(one) for one in results["lectures"] if "topics" in one],
        start=start,
        parameters=_moved_most(results, start),
        transcribed=sum(u.transcribed for u in utterances),
        changes=_changes(utterances, cap),
        cap=cap,
        most_pieces=MOST_PIECES,
    )
    # A file name that is not UTF-8 holds lone surrogates.
    write_text(path, page.encode(errors="backslashreplace").decode())


def _moved_most(results: Mapping[str, Any], start: Mapping[str, float]) -> list[str]:
    """The parameters to show, in the model's order."""
    moved = dict.fromkeys(results["start"], 0.0)
    for lecture in results["lectures"]:
        for name, value in lecture["parameters"].items():
            moved[name] = max(moved.get(name, 0.0), abs(value - start.get(name, 0.0)))
    kept = set(sorted(moved, key=lambda name: -moved[name])[:MOST_PARAMETERS])
    return [name for name in moved if name in kept]


def _changes(
    utterances: Sequence[Utterance], cap: int
) -> list[tuple[str, int, list[tuple[Utterance, list[Piece]]]]]:
    """Each lecture's name, its number of changed utterances, and an even sample of them."""
    changed: dict[str, list[Utterance]] = {}
    for u in utterances:
        if list(u.before) != list(u.after):
            changed.setdefault(u.lecture, []).append(u)
    lectures = []
    for name, own in changed.items():
        size = min(cap, len(own))
        shown = [own[i * len(own) // size] for i in range(size)]
        pieces = differences(
            [u.before if u.reference is None else u.reference for u in shown],
            [u.before for u in shown],
            [u.after for u in shown],
        )
        lectures.append((name, len(own), list(zip(shown, pieces, strict=True))))
    return lectures


def _context(words: Sequence[str]) -> str:
    return " ".join(words if len(words) <= 20 else [*words[:8], "[…]", *words[-8:]])


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("lattune.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "counted": counted,
        "p": p_text,
        "context": _context,
        "fixed": lambda value, digits=2: f"{value:z,.{digits}f}".replace("-", "−"),
        "signed": lambda value: f"{value:+.2f}".replace("-", "−") if value else "0.00",
    }
    return environment.get_template("report.html")
