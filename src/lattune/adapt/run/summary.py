"""The figures of a run, per lecture and overall."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from statistics import fmean
from typing import Any

from lattune.adapt.reference import Reference
from lattune.adapt.run.outcome import Outcome, changed
from lattune.api.scoring.score import report_mismatches
from lattune.scoring.alignment import Alignment, Transcripts
from lattune.scoring.significance import mapsswe

Figures = dict[str, Any]


def _joined(parts: Iterable[Transcripts]) -> Transcripts:
    return {key: words for part in parts for key, words in part.items()}


def _errors(alignment: Alignment) -> Figures:
    counts = alignment.counts()
    return {"wer": counts.wer, "errors": counts.errors}


def _figures(
    outcomes: Sequence[Outcome],
    reference: Transcripts | None,
    given: Reference,
    name: str | None = None,
) -> Figures:
    """A lecture that settled early keeps its last result in the later steps.

    The reference's `name` is given for the whole run, whose mismatches are then reported.
    """
    align, units = given.conventions.alignment, given.units

    def by_unit(parts: Iterable[Transcripts]) -> Transcripts:
        return _joined(units(o.name, part) for o, part in zip(outcomes, parts, strict=True))

    first = last = _joined(o.first_pass for o in outcomes)
    first_units = by_unit(o.first_pass for o in outcomes)
    scored = reference if name or any(given.line(key) is not None for key in first_units) else None
    names = name or "the reference", "the lattices"
    alignment = before = None if scored is None else align(scored, first_units, names=names)
    steps = []
    reached = [o.steps[0] for o in outcomes]
    for named in max((o.steps for o in outcomes), key=len):
        for i, outcome in enumerate(outcomes):
            reached[i] = next((s for s in outcome.steps if s.name == named.name), reached[i])
        hypotheses = _joined([step.hypotheses for step in reached])
        steps.append({"name": named.name, "changed": changed(last, hypotheses)})
        if named.transcribed_words is not None:
            steps[-1]["transcribed_words"] = sum(step.transcribed_words or 0 for step in reached)
        if scored is not None:
            alignment = align(scored, by_unit(step.hypotheses for step in reached))
            steps[-1] |= _errors(alignment)
        last = hypotheses
    figures: Figures = {"utterances": len(first), "changed": changed(first, last), "steps": steps}
    if confidences := [value for o in outcomes for value in o.confidence.values()]:
        figures["confidence"] = fmean(confidences)
    if scored is None or before is None or alignment is None:
        return figures
    counts = alignment.counts()
    figures |= {"words": counts.words, **_errors(alignment), "missing": list(counts.missing)}
    figures |= {"first_pass": _errors(before), "mapsswe": asdict(mapsswe(before, alignment))}
    if any(o.oracle for o in outcomes):
        oracle = by_unit([o.oracle or o.steps[-1].hypotheses for o in outcomes])
        figures["oracle"] = _errors(align(scored, oracle))
    if name:
        report_mismatches(alignment, name, of_lattices=True)
    return figures


def summarise(
    outcomes: Sequence[Outcome],
    reference: Reference | None,
    lecture_of: Mapping[str, str],
) -> Figures:
    given = reference or Reference({})
    lecture_of = {
        **{o.name: o.name for o in outcomes},
        **lecture_of,
        **{key: o.name for o in outcomes for key in o.first_pass},
    }
    lecture_of = {**{given.folded(key): name for key, name in lecture_of.items()}, **lecture_of}
    own: dict[str | None, dict[str, Sequence[str]]] = {}
    for key, words in given.lines.items():
        own.setdefault(lecture_of.get(key, lecture_of.get(given.folded(key))), {})[key] = words
    lectures = [
        {
            "name": o.name,
            "lattices_sha256": o.lattices_sha256,
            **_figures([o], own.get(o.name), given),
            "parameters": o.parameters,
            "not_rescored": o.coverage.not_rescored,
            **({"topics": o.topics} if o.topics else {}),
        }
        for o in outcomes
    ]
    figures = _figures(outcomes, given.lines if reference else None, given, given.name)
    return {**figures, **_best_lmwt(outcomes, figures), "lectures": lectures}


def _best_lmwt(outcomes: Sequence[Outcome], figures: Figures) -> Figures:
    """The first pass under the LM weight that suits the reference best."""
    swept = [o.errors_by_lmwt for o in outcomes if o.errors_by_lmwt]
    if not (swept and figures.get("words")):
        return {}
    change = {lmwt: sum(own[lmwt] for own in swept) for lmwt in swept[0]}
    lmwt = min(change, key=lambda lmwt: change[lmwt])
    errors = figures["first_pass"]["errors"] + change[lmwt]
    wer = 100 * errors / figures["words"]
    return {"best_lmwt": {"lmwt": float(lmwt), "wer": wer, "errors": errors}}
