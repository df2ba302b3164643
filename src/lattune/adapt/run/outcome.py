"""What happened to one lecture. It is stored, so that a later run need not do it again."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

from lattune.adapt.leaks import Leak, LeakFinder
from lattune.adapt.lecture import Lecture
from lattune.lattice.coverage import Coverage
from lattune.lattice.decoding import Decoding, Hypotheses
from lattune.lattice.fit import mismatches
from lattune.scoring.alignment import Transcripts

_STORED_AS = {"mismatches": "misfits"}
_IF_ANY = "written", "errors_by_lmwt", "leaks", "warnings"


@dataclass(frozen=True)
class Step:
    name: str
    hypotheses: Hypotheses
    transcribed_words: int | None = None


@dataclass(frozen=True, kw_only=True)
class Outcome:
    first_pass: Hypotheses  # in order of time
    steps: list[Step]  # the last is the result
    parameters: dict[str, float] = field(default_factory=dict)
    confidence: dict[str, float] = field(default_factory=dict)  # of each final hypothesis
    coverage: Coverage = field(default_factory=Coverage)
    pathless: list[str] = field(default_factory=list)
    oracle: Hypotheses | None = None  # after tuning on the reference
    written: Hypotheses = field(default_factory=dict)  # the result, as n-best lists spelled it
    topics: dict[str, Any] | None = None  # the weights of a topic mixture over the lecture
    transcribed: list[str] = field(default_factory=list)
    to_transcribe: list[str] = field(default_factory=list)
    errors_by_lmwt: dict[str, int] = field(default_factory=dict)  # less the first pass's
    leaks: list[Leak] = field(default_factory=list)  # in the lecture's own sources
    warnings: list[str] = field(default_factory=list, compare=False)
    error: str | None = None  # why the lecture keeps its first pass
    name: str = ""
    lattices_sha256: str = ""

    @classmethod
    def of(cls, lecture: Lecture, last: Decoding, steps: list[Step]) -> "Outcome":
        keys = lecture.bound.keys
        doubts = mismatches(last.bound, lecture.lookup)
        given, setting = lecture.given, lecture.setting
        said, recognised = {given.name: given.reference}, {given.name: given.first_pass}
        own = setting.sources.own_contents(given.name, given.sources)
        return cls(
            first_pass=given.first_pass,
            errors_by_lmwt=given.errors_by_lmwt,
            leaks=LeakFinder(said, recognised, setting.symbols).leaks(own) if own else [],
            steps=steps,
            parameters=lecture.prior.parameters.named(lecture.values),
            confidence=last.confidence,
            coverage=replace(lecture.bound.coverage, mismatches=doubts),
            pathless=[key for key, found in zip(keys, last.paths.found, strict=True) if not found],
            **{name: value for one in lecture.scorers for name, value in one.results().items()},
        )

    def as_json(self) -> dict[str, Any]:
        steps = [vars(step) for step in self.steps]
        own = {name: value for name, value in vars(self).items() if value or name not in _IF_ANY}
        coverage = {_STORED_AS.get(name, name): one for name, one in vars(self.coverage).items()}
        return {**own, "steps": steps, "coverage": coverage}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Outcome":
        coverage = {
            n: Counter(v) if n.startswith("missing") else v for n, v in stored["coverage"].items()
        }
        coverage["mismatches"] = coverage.pop(_STORED_AS["mismatches"], {})
        steps = [Step(**step) for step in stored["steps"]]
        return cls(**{**stored, "steps": steps, "coverage": Coverage(**coverage)})  # type: ignore[arg-type]


def changed(before: Transcripts, after: Transcripts) -> int:
    return sum(words != before[key] for key, words in after.items())
