"""The line charts of a run and their geometry, which the macro `chart` draws as inline SVG.

Every run writes a report, and importing matplotlib takes longer than all the rest of it.
"""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Literal

Point = tuple[float, float]
Tick = tuple[float, str]

WIDTH, HEIGHT = 460, 250
LEFT, RIGHT, TOP, BOTTOM = 48, 432, 10, 208
_COLOURS = 6  # the style sheet's s0 to s5, each with its own dashes


@dataclass(frozen=True)
class Series:
    name: str
    points: Sequence[Point]
    role: Literal["main", "member", "guide"] = "member"


@dataclass(frozen=True, kw_only=True)
class Chart:
    """Positions are in pixels."""

    title: str
    x_label: str
    x_ticks: list[Tick]
    y_ticks: list[Tick]
    lines: list[tuple[str, str, list[Point]]]  # name, CSS class, points
    legend: list[tuple[str, str]]  # name, CSS class
    filled: bool = False  # each line is the top of an area, which hides those before it
    size: tuple[int, int] = (WIDTH, HEIGHT)
    frame: tuple[int, int, int, int] = (LEFT, RIGHT, TOP, BOTTOM)


def round_ticks(values: Sequence[float], least_step: float = 0.01) -> list[Tick]:
    """Two to seven multiples of 1, 2 or 5 times a power of ten, which enclose the values."""
    low, high = min(values), max(values)
    rough = max((high - low) / 5, least_step)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(m * power for m in (1, 2, 5, 10) if m * power >= rough)
    first = math.floor(low / step + 1e-9)
    last = max(math.ceil(high / step - 1e-9), first + 1)
    decimals = max(0, -math.floor(math.log10(step)))
    return [(i * step, f"{i * step:,.{decimals}f}") for i in range(first, last + 1)]


def line_chart(
    title: str, x_label: str, series: Sequence[Series], *, categories: Sequence[str] = ()
) -> Chart | None:
    """None if there is no finite point. `categories` name x = 0, 1, ...

    Members that are too many to tell apart are all grey, and share one entry of the legend.
    """
    finite = [[p for p in one.points if all(map(math.isfinite, p))] for one in series]
    if not any(finite):
        return None
    xs, ys = zip(*(point for points in finite for point in points), strict=True)
    x_ticks, y_ticks = round_ticks(xs, _least_step(xs)), round_ticks(ys, _least_step(ys))
    x_range, y_range = (x_ticks[0][0], x_ticks[-1][0]), (y_ticks[0][0], y_ticks[-1][0])
    if categories:
        x_range = (0, max(len(categories) - 1, 1))
        stride = math.ceil(len(categories) / 8)
        x_ticks = [(i, name) for i, name in enumerate(categories) if i % stride == 0]

    def x_at(x: float) -> float:
        return round(LEFT + (RIGHT - LEFT) * (x - x_range[0]) / (x_range[1] - x_range[0]), 1)

    def y_at(y: float) -> float:
        return round(BOTTOM + (TOP - BOTTOM) * (y - y_range[0]) / (y_range[1] - y_range[0]), 1)

    crowd = sum(one.role == "member" for one in series)
    colours = (f"s{i}" if crowd <= _COLOURS else "crowd" for i in range(crowd))
    lines = [
        (
            one.name,
            next(colours) if one.role == "member" else one.role,
            [(x_at(x), y_at(y)) for x, y in points],
        )
        for one, points in zip(series, finite, strict=True)
        if points
    ]
    legend = (
        (f"{crowd} lectures" if style == "crowd" else name, style) for name, style, _ in lines
    )
    return Chart(
        title=title,
        x_label=x_label,
        x_ticks=[(x_at(x), text) for x, text in x_ticks],
        y_ticks=[(y_at(y), text) for y, text in y_ticks],
        lines=lines,
        legend=list(dict.fromkeys(legend)),
    )


def _least_step(values: Sequence[float]) -> float:
    return 1 if all(isinstance(value, int) for value in values) else 0.01


Figures = Mapping[str, Any]


def step_charts(results: Figures) -> list[Chart | None]:
    """WER by step or by words transcribed; with no reference, how many utterances changed."""
    steps, lectures = results["steps"], results["lectures"]
    by_words = any("transcribed_words" in step for step in steps)
    names = list(dict.fromkeys(["first pass", *(step["name"] for step in steps)]))
    categories = () if by_words else names

    def points(figures: Figures, key: str, less: float = 0) -> list[Point]:
        own = [
            (s.get("transcribed_words", 0) if by_words else names.index(s["name"]), s[key] - less)
            for s in figures["steps"]
        ]
        return [(0, figures["first_pass"][key] - less), *own] if key == "wer" else own

    key = "wer" if "wer" in results else "changed"
    overall = [Series("all lectures", points(results, key), "main")]
    if "oracle" in results:
        level = results["oracle"]["wer"]
        overall.append(
            Series("tuned on the reference", [(x, level) for x, _ in overall[0].points], "guide")
        )
    each = [
        Series(one["name"], points(one, key, one["first_pass"][key] if key == "wer" else 0))
        for one in lectures
        if key in one
    ]
    if key == "wer":
        titles = "Effective WER (%)" if by_words else "WER (%)", "Change by lecture (points)"
    else:
        titles = "Utterances changed by the step", "The same, by lecture"
    x_label = "words transcribed" if by_words else "step"
    charts = [line_chart(titles[0], x_label, overall, categories=categories)]
    if len(each) > 1:
        charts.append(line_chart(titles[1], x_label, each, categories=categories))
    return charts


def training_charts(training: Figures) -> list[Chart | None]:
    charts = []
    for key, title in (
        ("loss", "Loss"),
        ("train_errors", "Errors on the training utterances"),
        ("held_out_errors", "Errors on the held-out utterances"),
    ):
        points = [(s["step"], s[key]) for s in training["steps"] if s.get(key) is not None]
        values = [value for _, value in points]
        if points:
            chosen = [(training["chosen"], min(values)), (training["chosen"], max(values))]
            series = [Series(title.lower(), points, "main"), Series("step chosen", chosen, "guide")]
            charts.append(line_chart(title, "step", series))
    return charts


def topic_chart(lecture: Figures) -> Chart | None:
    """The leading topics' parts of all topics' weight, stacked, as in Hsu (2009), figure 3-4."""
    course = lecture["topics"]
    edges = list(pairwise([0, *course["words"]]))
    tops, series = [0.0] * len(edges), []
    for topic in course["leading"]:
        tops = [top + 100 * weight for top, weight in zip(tops, topic["weights"], strict=True)]
        points = [(x, min(top, 100)) for xs, top in zip(edges, tops, strict=True) for x in xs]
        name = f"{topic['name']}: {' '.join(topic['top_words'][:5])}"
        series.append(Series(name, [(0, 0), *points, (edges[-1][1], 0)]))
    title = f"{lecture['name']}: topic weights (%)"
    chart = line_chart(title, "words into the lecture", series[::-1])
    return chart and replace(chart, filled=True)


def confidence_chart(confidences: Sequence[float]) -> Chart | None:
    if not confidences:
        return None
    ordered = sorted(min(value, 1.0) for value in confidences)
    levels = [i / 100 for i in range(min(int(ordered[0] * 100), 90), 101)]
    shares = [(level, 100 * bisect_right(ordered, level) / len(ordered)) for level in levels]
    title = "Utterances at or below a confidence (%)"
    return line_chart(title, "confidence", [Series("all lectures", shares, "main")])
