"""The richest model that some sources support.

The ingredients are those that lowered held-out perplexity on the SICP dev lectures; see
docs/models.md. `tuning.held_out` then decides how many of them a user's dev text can tune.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from lattune.estimate.features import Feature
from lattune.estimate.parameters import Parameter, Parameters
from lattune.estimate.prepared_source import PreparedSource
from lattune.estimate.spec import ModelSpec
from lattune.ngram.corpus import NgramCounts

PRIOR = 3.0  # where held-out text cannot choose one
_MOST_COLUMNS = 2
# Untuned, these beat the papers' defaults by 3% on average over five mixtures' dev texts.
_START = {"log1p-effective": 0.5, "exponent": 0.5, "strength": 1.0}


def richest(materials: Sequence[PreparedSource], spec: ModelSpec) -> ModelSpec:
    """`spec`, with every choice that the user left open made."""
    mix = spec.mix or "gli"
    per_source = {}
    for material in materials:
        own = spec.of_source(material.source.name)
        labelled = "" in material.source.topics
        mixing = ("log1p-effective", "log1p-right", *("topic", "nexttopic") * labelled)
        chosen = {
            "smoothing": ("pld",),
            "tune_smoothing": True,
            "mix_features": mixing if mix == "gli" else None,
            "weight_features": _weight_features(material) + ("topic",) * labelled,
        }
        open_ = {name: value for name, value in chosen.items() if getattr(own, name) is None}
        per_source[material.source.name] = {
            **spec.per_source.get(material.source.name, {}),
            **open_,
        }
    return replace(spec, mix="li" if mix == "pool" else mix, per_source=per_source)


def start_values(parameters: Parameters) -> dict[str, float]:
    ends = {p.name: p.name.rpartition(".")[2] for p in parameters.all if p.tuned}
    return {
        name: _START[end] for name, end in ends.items() if end in _START and ".weight." not in name
    }


def _weight_features(material: PreparedSource) -> tuple[str, ...]:
    if not isinstance(material.content, NgramCounts):
        return ()
    documents = len(material.corpus.document_names) if material.corpus else 0
    if documents < 2:
        return "log1p-count", "log1p2-count"
    # A useful column groups documents: the best has about as many groups as each has members.
    groups = {column: len(set(values)) for column, values in material.source.metadata.items()}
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
