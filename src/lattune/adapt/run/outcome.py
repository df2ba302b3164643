"""What happened to one lecture. It is stored, so that a later run need not do it again."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

from lattune.adapt.lecture import Decoding, Hypotheses, Lecture, Transcripts
from lattune.lattice.bound import Coverage
from lattune.lattice.fit import misfits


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
    error: str | None = None  # why the lecture keeps its first pass
    name: str = ""
    lattices_sha256: str = ""

    @classmethod
    def of(cls, lecture: Lecture, last: Decoding, steps: list[Step]) -> "Outcome":
        keys = lecture.bound.keys
        keywords = lecture.keyword_cost(last.bound)
        plain = replace(last.bound, fixed_cost=last.bound.fixed_cost - keywords)
        doubts = misfits(plain, last.graph_cost - keywords, lecture.lookup)
        return cls(
            first_pass=lecture.heard.first_pass,
            steps=steps,
            parameters=lecture.prior.parameters.named(last.values),
            confidence=last.confidence,
            coverage=replace(lecture.bound.coverage, misfits=doubts),
            pathless=[key for key, found in zip(keys, last.paths.found, strict=True) if not found],
        )

    def as_json(self) -> dict[str, Any]:
        steps = [vars(step) for step in self.steps]
        own = {name: value for name, value in vars(self).items() if value or name != "written"}
        return {**own, "steps": steps, "coverage": vars(self.coverage)}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Outcome":
        coverage = {
            n: Counter(v) if n.startswith("missing") else v for n, v in stored["coverage"].items()
        }
        steps = [Step(**step) for step in stored["steps"]]
        return cls(**{**stored, "steps": steps, "coverage": Coverage(**coverage)})  # type: ignore[arg-type]


def changed(before: Transcripts, after: Transcripts) -> int:
    return sum(words != before[key] for key, words in after.items())
