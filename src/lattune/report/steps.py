"""The charts of a run."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from lattune.report.chart import Chart, Point, Series, line_chart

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
        overall.append(Series("oracle", [(x, level) for x, _ in overall[0].points], "guide"))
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
