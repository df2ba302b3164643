"""From counted sources and a spec to a tunable model on one shared index."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lattune.arrays import Floats, Indices, Mask
from lattune.errors import InputError
from lattune.estimate.features import Feature
from lattune.estimate.mixture import Mixture, Term
from lattune.estimate.model import TunableModel
from lattune.estimate.parameters import Parameter, Parameters
from lattune.estimate.pitman_yor.sample import sample
from lattune.estimate.prepared_source import PreparedSource
from lattune.estimate.smoothed import SmoothedComponent, weighted_sd
from lattune.estimate.smoothing import is_sampled, smoother_named
from lattune.estimate.spec import ModelSpec, per_order
from lattune.estimate.subset import Component, FixedComponent
from lattune.ngram.construct import unite
from lattune.ngram.corpus import NgramCounts
from lattune.ngram.index import NgramIndex
from lattune.ngram.model import BackoffModel
from lattune.ngram.vocabulary import BOS_ID
from lattune.parallel import job_count

log = logging.getLogger(__name__)

_COUNT_MERGING = Feature.named("log-effective")


@dataclass(frozen=True, eq=False)
class _Part:
    """A source, and where its entries are in the shared index."""

    prepared: PreparedSource
    spec: ModelSpec
    index: NgramIndex
    place: Indices | None  # None when it has the index to itself

    def moved(self, values: Floats, size: int, fill: float) -> Floats:
        if self.place is None:
            return values
        moved = np.full(size, fill, float)
        moved[self.place[: len(values)]] = values
        return moved


def assemble(
    sources: Sequence[PreparedSource], spec: ModelSpec, *, seed: int = 0, jobs: int | None = 1
) -> TunableModel:
    if spec.weights and len(spec.weights) != len(sources):
        raise InputError(f"{len(spec.weights)} weights for {len(sources)} sources; give one each")
    places: Sequence[Indices | None] = [None]
    index = sources[0].index
    if len(sources) > 1:
        index, places = unite([prepared.index for prepared in sources], job_count(jobs))
    parameters, availability = Parameters(), _Availability()
    made: dict[int, tuple[Component, Mask | None]] = {}
    parts: list[_Part] = []
    terms: list[Term] = []
    for i, (prepared, place) in enumerate(zip(sources, places, strict=True)):
        part = _Part(prepared, spec.of_source(prepared.source.name), index, place)
        parts.append(part)
        if needs_sampling(prepared, spec):
            for name in part.spec.weight_features or ():
                availability.note(Feature.named(name), part, None)
        else:
            made[i] = _component(part, parameters, availability, jobs)
        if len(sources) > 1:
            bias = math.log(spec.weights[i] / spec.weights[0]) if spec.weights else 0.0
            terms += _terms(i, part, spec.mixing, bias, parameters, availability)
    availability.report()  # before sampling, which is slow
    if len(made) == len(parts) and (spec.sweeps or spec.burn_in or spec.checkpoint):
        log.warning("sweeps, burn_in and checkpoint do nothing without the smoothing hpy or hd")
    components: list[Component] = []
    listed = np.zeros(len(index), bool)
    for i, part in enumerate(parts):
        component, cut = made.get(i) or _sampled(part, seed, jobs)
        components.append(component)
        own = slice(None) if part.place is None else part.place
        listed[own] |= True if cut is None else ~cut[own]
    labelled = tuple(m for m in sources if m.source.topics and not m.source.view)
    kept = None if listed.all() else index.with_prefixes_and_suffixes(listed)
    return TunableModel(parameters, Mixture(index, components, terms), kept, labelled)


class _Availability:
    """Which sources could give each feature. One that some lack is left out for those."""

    def __init__(self) -> None:
        self.lacking: dict[str, list[str]] = {}
        self.given: set[str] = set()

    def note(self, feature: Feature, part: _Part, values: Floats | None) -> None:
        if values is None:
            self.lacking.setdefault(feature.name, []).append(part.prepared.source.name)
        else:
            self.given.add(feature.name)

    def report(self) -> None:
        for name, sources in self.lacking.items():
            if name not in self.given:
                raise InputError(
                    f"no source can give the feature {name}. Features need text or counts; entropy "
                    "and frequency need two or more documents (<DOC> lines, or a folder of files); "
                    "a column needs NAME.meta.tsv beside the text, with two or more values in "
                    "it; topic features need --labels. "
                    "Sources smoothed by hpy or hd take no weight features"
                )
            log.info(f"the feature {name} does not apply to {', '.join(dict.fromkeys(sources))}")


def needs_sampling(prepared: PreparedSource, spec: ModelSpec) -> bool:
    names = spec.of_source(prepared.source.name).smoothing or ("mkn",)
    is_counted = isinstance(prepared.content, NgramCounts)
    return is_counted and is_sampled(per_order(names, prepared.index.order))


def _cut(counts: NgramCounts, cutoffs: Sequence[int]) -> Mask | None:
    """The entries that cutoffs drop."""
    if not any(cutoffs):
        return None
    limits = [-1, *(limit or -1 for limit in per_order(cutoffs, counts.index.order))]
    return counts.count <= np.repeat(limits, np.diff(counts.index.starts))


def _sampled(part: _Part, seed: int, jobs: int | None) -> tuple[Component, Mask | None]:
    """As `_component`, for a source that `needs_sampling`."""
    counts, place = part.prepared.content, part.place
    assert isinstance(counts, NgramCounts)
    model = sample(part.prepared.source.name, counts, part.spec, seed, jobs).model
    if (cut := _cut(counts, part.spec.cutoffs)) is not None:
        kept = counts.index.with_prefixes_and_suffixes(~cut)
        model = model.keeping(kept).normalised()
        place = np.flatnonzero(kept) if place is None else place[kept]
        cut = np.ones(len(part.index), bool)
        cut[place] = False
    return FixedComponent(model if place is None else model.moved(part.index, place)), cut


def _component(
    part: _Part, parameters: Parameters, availability: _Availability, jobs: int | None
) -> tuple[Component, Mask | None]:
    """The component, and the entries that its cutoffs drop."""
    prepared, spec, index, place = part.prepared, part.spec, part.index, part.place
    content, features = prepared.content, {}
    for feature in map(Feature.named, spec.weight_features or ()):
        values = None if isinstance(content, BackoffModel) else feature.of_ngrams(prepared)
        availability.note(feature, part, values)
        if values is not None:
            features[feature.name] = part.moved(values, len(index), 0)
    if isinstance(content, BackoffModel):
        if place is not None:
            content = (content if prepared.part_of else content.normalised()).moved(index, place)
        return FixedComponent(content), None
    known = np.full(len(index.vocabulary), place is None)
    if place is not None:
        known[place[content.index.span(1)] - 1] = True
        content = content.moved(index, place)
    known[BOS_ID] = False
    cut, view = _cut(content, spec.cutoffs), prepared.source.view
    names = per_order(spec.smoothing or (view.smoothing if view else "mkn",), prepared.index.order)
    return SmoothedComponent(
        prepared.source.name,
        content,
        known,
        [smoother_named(name) for name in names],
        parameters,
        tune_smoothing=bool(spec.tune_smoothing),
        features=features,
        cut=cut,
        jobs=jobs,
    ), cut


def _terms(
    i: int, part: _Part, mix: str, bias: float, parameters: Parameters, availability: _Availability
) -> Iterator[Term]:
    name, index = part.prepared.source.name, part.index

    def term(parameter: Parameter, values: Floats | None) -> Term:
        if not (part.spec.free_orders and parameter.tuned):
            return Term(i, parameters.add(f"{name}.mix", [parameter]).repeat(index.order), values)
        orders = range(1, index.order + 1)
        places = [parameters.add(f"{name}.{n}.mix", [parameter]) for n in orders]
        return Term(i, np.concatenate(places), values)

    if i:
        yield term(Parameter("bias", bias, 1.5, min(bias, -30), max(bias, 30)), None)
    if mix == "li":
        return
    chosen = part.spec.mix_features
    features = (
        [_COUNT_MERGING] if mix == "cm" or chosen is None else list(map(Feature.named, chosen))
    )
    # As the first log count starts at 1 and the rest at 0, tuning starts from count merging.
    leading = next((feature for feature in features if feature.is_log_count), None)
    use = Feature.named("count").of_histories(part.prepared) if mix == "gli" else None
    for feature in features:
        values = feature.of_histories(part.prepared)
        availability.note(feature, part, values)
        if values is not None:
            prior_sd = 1.0 if use is None else 0.5 / weighted_sd(values, use)
            parameter = Parameter(
                feature.name, float(feature is leading), prior_sd, tuned=mix == "gli"
            )
            yield term(parameter, part.moved(values, index.context_count, feature.if_unseen))
