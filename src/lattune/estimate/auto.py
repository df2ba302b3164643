"""Everything that `--auto` chooses: the steps of a run, and the richest model of its sources.

The ingredients of the model are those that lowered held-out perplexity on the SICP dev lectures;
`tuning.held_out` then decides how many of them a user's dev text can tune.

More mixing features, free orders and further count features each gained under 0.1%. A prior of 10
on very short dev text costs little against 3, and halves the worst loss from an untypical passage.
"""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from lattune.estimate.assemble import needs_sampling
from lattune.estimate.features import Feature
from lattune.estimate.parameters import Parameter, Parameters
from lattune.estimate.prepared_source import PreparedSource
from lattune.estimate.spec import ModelSpec
from lattune.lattice.batch import Scores
from lattune.ngram.corpus import NgramCounts

log = logging.getLogger(__name__)

PRIOR = 3.0  # where held-out text cannot choose one
TEXT_ORDER = 4  # 5 gained nothing more
_MOST_COLUMNS = 2
# Untuned, these beat the papers' defaults by 3% on average over five mixtures' dev texts.
_START = {"log1p-effective": 0.5, "exponent": 0.5, "strength": 1.0}


@dataclass(frozen=True)
class Choices:
    """What a run does. The defaults are those without `--auto`."""

    own_words: bool = False
    mbr: bool = False
    beam: float = math.inf
    keep_old_lm: bool = False
    keywords: bool = False  # a bonus for the sources' words, if the old LM is mixed in
    normalise: bool = False  # sources that are not in spoken form
    text_order: int | None = None
    first_scales: Mapping[str, float] = field(default_factory=dict)  # the recogniser's own
    scales: Mapping[str, float] = field(default_factory=dict)  # to rescore with

    @classmethod
    def of(cls, spec: ModelSpec, scores: Scores, has_old_lm: bool, **given: Any) -> "Choices":
        """Whatever is `given`, and is not None, stands. The rest was chosen on the dev sets."""
        is_lists, is_sphinx = scores is Scores.END_TO_END, scores is Scores.ACOUSTIC
        best = cls(
            own_words=True,
            mbr=not is_lists,
            beam=math.inf if is_lists else 8.0,  # a wider one gains nothing
            keep_old_lm=has_old_lm and spec.mix != "pool",
            keywords=is_sphinx,  # Kaldi's LMs are often of the same texts; on SICP it does harm
            normalise=not spec.labels,
            text_order=TEXT_ORDER,
            first_scales={"lmwt": 9.5} if is_sphinx else {},
            scales={"lmwt": 9.5, "penalty": 1.0} if is_sphinx else {},  # it favours short words
        )
        stated = {name: value for name, value in given.items() if value is not None}
        return replace(best if spec.auto else cls(), **stated)


def resolved(prepared: Sequence[PreparedSource], spec: ModelSpec) -> ModelSpec:
    """With a prior, and under `auto` with every choice that the user left open made."""
    if spec.prior is None:
        spec = replace(spec, prior=PRIOR if spec.auto else 1.0)
    return _richest(prepared, spec) if spec.auto else spec


def report_choices(spec: ModelSpec) -> None:
    """Of a `resolved` spec."""
    for name in spec.per_source if spec.auto else ():
        own = spec.of_source(name)
        if own.weight_features:
            smoothing, features = ",".join(own.smoothing or ()), ",".join(own.weight_features)
            log.info(f"auto: {name} has smoothing {smoothing} and weight features {features}")


def _richest(prepared: Sequence[PreparedSource], spec: ModelSpec) -> ModelSpec:
    mix = spec.mix or "gli"
    per_source = {}
    for part in prepared:
        own = spec.of_source(part.source.name)
        labelled = "" in part.source.topics
        mixing = ("log1p-effective", "log1p-right", *("topic", "nexttopic") * labelled)
        weighting = _weight_features(part) + ("topic",) * labelled
        chosen = {
            "smoothing": ("pld",),
            "tune_smoothing": True,
            "mix_features": mixing if mix == "gli" else None,
            "weight_features": () if needs_sampling(part, spec) else weighting,
        }
        open_ = {name: value for name, value in chosen.items() if getattr(own, name) is None}
        per_source[part.source.name] = {
            **spec.per_source.get(part.source.name, {}),
            **open_,
        }
    return replace(spec, mix="li" if mix == "pool" else mix, per_source=per_source)


def start_values(parameters: Parameters, spec: ModelSpec) -> dict[str, float]:
    ends = {p.name: p.name.rpartition(".")[2] for p in parameters.all if p.tuned and spec.auto}
    return {
        name: _START[end] for name, end in ends.items() if end in _START and ".weight." not in name
    }


def _weight_features(part: PreparedSource) -> tuple[str, ...]:
    if not isinstance(part.content, NgramCounts):
        return ()
    documents = len(part.corpus.document_names) if part.corpus else 0
    if documents < 2:
        return "log1p-count", "log1p2-count"
    # A useful column groups documents: the best has about as many groups as each has members.
    groups = {column: len(set(values)) for column, values in part.source.metadata.items()}
    columns = sorted(
        (
            column
            for column, size in groups.items()
            if 2 <= size <= documents / 2 and column != "doc"
        ),
        key=lambda column: abs(math.log(groups[column] ** 2 / documents)),
    )
    by_column = (f"entropy:{column}" for column in columns[:_MOST_COLUMNS])
    return "log1p-count", "log1p2-count", "entropy", "frequency", *by_column


INGREDIENTS = (
    "source weights",
    "mixing features",
    "tuned smoothing",
    "weighting by counts",
    "weighting by documents",
    "weighting by metadata",
    "topic features",
)


def ingredient_of(parameter: Parameter) -> str:
    if parameter.name.endswith((".topic", ".nexttopic")):
        return INGREDIENTS[6]
    _, weighted, name = parameter.name.partition(".weight.")
    if weighted:
        feature = Feature.named(name)
        return INGREDIENTS[3 if feature.is_count else 5 if feature.argument else 4]
    if ".mix." in parameter.name:
        return INGREDIENTS[0 if parameter.name.endswith(".mix.bias") else 1]
    return INGREDIENTS[2]
