"""What all lectures of a run share: the LMs, the scales and the starting parameters."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lattune.adapt.grouping import lectures, read_lecture_of
from lattune.adapt.reference import Reference
from lattune.adapt.sources import RunSources, check_lattices
from lattune.api.lattices.first_pass import FirstPass, OldLm, WordTable
from lattune.api.lm.build import model_of
from lattune.api.lm.sources import SourceLike, Sources, model_spec, named_sources
from lattune.arrays import Floats, Singles
from lattune.errors import InputError, check_seed
from lattune.estimate import keywords, own_words
from lattune.estimate.assemble import assemble
from lattune.estimate.model import TunableModel
from lattune.estimate.parameters import Parameters
from lattune.estimate.prepared_source import PreparedSource
from lattune.estimate.spec import ModelSpec
from lattune.formats.lattices.batches import Inputs
from lattune.formats.lm.parameters import given_parameters
from lattune.formats.text.corpus import is_path
from lattune.io.files import PathLike
from lattune.io.specifiers import listed_inputs
from lattune.lattice.batch import Lattices, Scores
from lattune.lattice.beam import check_beam, thinned
from lattune.lattice.bound import NewLm, StaticLm, used_entries
from lattune.ngram.binding import Events
from lattune.ngram.corpus import NgramCounts
from lattune.ngram.model import LN_ZERO, BackoffModel
from lattune.scoring.alignment import Transcripts
from lattune.tuning.optimise import Prior, importing_optimisers

log = logging.getLogger(__name__)

# Chosen on the dev readings and lectures: a wider beam gains nothing, and PocketSphinx's lattices
# favour short words.
AUTO_BEAM, AUTO_SPHINX_PENALTY = 8.0, 1.0


@dataclass(frozen=True)
class Request:
    """The arguments that every adaptation method takes; docs/adaptation.md describes them."""

    lattices: Inputs
    words: WordTable | None
    old_lm: OldLm | None
    sources: Mapping[str, SourceLike]
    spec: ModelSpec
    out: PathLike | None = None
    segments: PathLike | None = None
    utt2spk: PathLike | Mapping[str, str] | None = None
    ref: PathLike | Transcripts | None = None
    lmwt: float | None = None
    penalty: float | None = None
    beam: float | None = None
    keep_old_lm: bool | None = None
    exact_removal: bool = False
    write_lms: bool = False
    write_lattices: bool = False
    seed: int = 0
    jobs: int | None = None
    allow_pipes: bool = False

    @classmethod
    def of(
        cls,
        lattices: Inputs,
        words: WordTable | None,
        old_lm: OldLm | None,
        sources: Sources | None,
        options: Mapping[str, Any],
    ) -> "Request":
        """`options` hold these fields and the model options."""
        own = {field.name for field in fields(cls)}
        spec = model_spec(**{name: value for name, value in options.items() if name not in own})
        given = {name: value for name, value in options.items() if name in own}
        named = {} if sources is None else named_sources(sources)
        request = cls(listed_inputs(lattices), words, old_lm, named, spec, **given)
        check_beam(request.beam)
        check_seed(request.seed)
        if (request.write_lms or request.write_lattices) and request.out is None:
            raise InputError("write_lms and write_lattices need a run folder; give `out`")
        return request


class LectureModel(NamedTuple):
    model: TunableModel
    lookup: NewLm
    prior: Prior  # over the model's parameters and then, with own words, those of the mixing in


class LectureInput(NamedTuple):
    """A lecture as it comes to a method."""

    name: str
    lattices: Lattices  # without the arcs that are far outside the beam
    first_pass: dict[str, list[str]]
    reference: dict[str, Sequence[str]]  # by utterance
    materials: Sequence[PreparedSource]
    spec: ModelSpec


class Setting:
    def __init__(self, request: Request, *, own_words: bool = False) -> None:
        spec, jobs = request.spec, request.jobs
        self.request, self.own_words = request, own_words
        self.saved = given_parameters(spec.params)
        check_lattices(request.lattices)  # a mistyped path should not wait for the model
        self.lecture_of = read_lecture_of(request.segments, request.utt2spk)
        self.reference = None if request.ref is None else Reference(request.ref)
        self.failed: list[dict[str, str]] = []  # the archives that broke off
        with self._blaming_archives():
            self.first_pass = first_pass = FirstPass(
                request.lattices,
                request.words,
                request.old_lm,
                transition_ids=request.write_lattices,
                allow_pipes=request.allow_pipes,
                jobs=1,
                on_error=lambda name, error: self.failed.append(
                    {"name": name, "error": str(error)}
                ),
            )
        first_pass.jobs, self.symbols = jobs, first_pass.words
        scales = partial(first_pass.scales, request.lmwt, request.penalty, auto=spec.auto)
        self.scales = self.first_scales = scales(self.saved)
        if first_pass.scores is Scores.ACOUSTIC:  # its first pass stays the recogniser's own
            usual = {"penalty": AUTO_SPHINX_PENALTY} if spec.auto else {}
            self.scales, self.first_scales = scales({**usual, **self.saved}), scales()
        self.is_of_lists = first_pass.scores is Scores.END_TO_END
        is_pruned = spec.auto and not self.is_of_lists
        self.beam = AUTO_BEAM if is_pruned and request.beam is None else check_beam(request.beam)
        self._statics: dict[BackoffModel | PreparedSource, StaticLm] = {}
        self.shared: LectureModel | None = None  # unless each lecture has a text of its own
        with importing_optimisers(jobs):
            if request.old_lm is None:
                _ = first_pass.removed
            self.sources = RunSources(request.sources, spec, first_pass, request.keep_old_lm, jobs)
            _ = first_pass.removed
            if first_pass.scores is Scores.ACOUSTIC and request.old_lm is not None:
                self._statics[first_pass.old_model] = first_pass.old_static
            self._expected: Floats | None = None  # each word's frequency under the old LM
            # Kaldi's LMs are often made from the same texts, and on SICP the bonus does harm.
            if spec.auto and self.sources.has_old_lm and first_pass.scores is Scores.ACOUSTIC:
                old = first_pass.old_model
                ids = old.index.vocabulary.ids(self.symbols.word_of.values())
                self._expected = np.append(keywords.word_frequencies(old), 0)[ids]
            if not self.sources.templates:
                self._materials = self.sources.materials(None, jobs)
                self.shared = self._model(*self._materials, jobs)
        if first_pass.scores is Scores.ACOUSTIC and request.old_lm is None:
            log.warning(
                "the lattices have no LM scores, so without the recogniser's LM as --old-lm the "
                "first pass is acoustic alone, and the gain over it is overstated"
            )

    @contextmanager
    def _blaming_archives(self) -> Iterator[None]:
        """If nothing at all can be read, the cause is the first archive's."""
        try:
            yield
        except InputError as error:
            raise InputError(self.failed[0]["error"] if self.failed else str(error)) from None

    def lectures(self) -> Iterator[tuple[str, Lattices]]:
        table = self.request.segments or self.request.utt2spk
        found = lectures(
            self.first_pass.to_rescore(), self.lecture_of, table if is_path(table) else "utt2spk"
        )
        with self._blaming_archives():
            named = next(found, None)
        while named:
            if self.reference:
                self.reference.read_own(named[0], self.symbols)
            yield named
            named = next(found, None)

    def reference_of(self, lecture: str, keys: Iterable[str]) -> dict[str, Sequence[str]]:
        return self.reference.of(lecture, keys) if self.reference else {}

    def heard(self, name: str, lattices: Lattices) -> LectureInput:
        first_pass = self.first_pass.best_words(lattices, self.first_scales)
        materials, spec = self._materials if self.shared else self.sources.materials(name, 1)
        lattices = thinned(
            lattices,
            self.first_pass.removed,
            lambda: list(map(self._static, materials)),
            self.scales,
            self.beam,
            self.request.exact_removal,
        )
        reference = self.reference.dealt(name, first_pass) if self.reference else {}
        return LectureInput(name, lattices, first_pass, reference, materials, spec)

    def _static(self, material: PreparedSource) -> StaticLm:
        """A finished model, or a quick one of a text."""
        content = material.content
        key = content if isinstance(content, BackoffModel) else material
        if static := self._statics.get(key):
            return static
        if not isinstance(content, BackoffModel):
            model = assemble([material], ModelSpec(smoothing=("wb",)))
            content = model.evaluate(model.parameters.defaults)
        static = StaticLm.of(content, self.symbols)
        if self.shared or any(key is source.content for source in self.sources.shared):
            self._statics[key] = static
        return static

    def model_for(self, heard: LectureInput, said: Mapping[str, Sequence[str]]) -> LectureModel:
        """A lecture's own has only those n-grams of a finished model that it or `said` uses."""
        if self.shared:
            return self.shared
        parts = [
            one.part(used_entries(heard.lattices, self._static(one).lookup, said.values()))
            if isinstance(one.content, BackoffModel)
            else one
            for one in heard.materials
        ]
        return self._model(parts, heard.spec, 1)

    def keyword_cost(self, heard: LectureInput) -> Singles:
        """Per label, and then 0 for `NO_QUERY`."""
        word_of = self.symbols.word_of
        cost = np.zeros(max(word_of) + 2, np.float32)
        texts = [m.content for m in heard.materials if isinstance(m.content, NgramCounts)]
        if self._expected is not None and texts:
            bonus = keywords.keyword_bonus(list(word_of.values()), texts, self._expected)
            cost[list(word_of)] = -keywords.WEIGHT * bonus
        return cost

    def whole_model(self, heard: LectureInput) -> TunableModel:
        return (self.shared or self._model(heard.materials, heard.spec, 1)).model

    def _model(
        self, materials: Sequence[PreparedSource], spec: ModelSpec, jobs: int | None
    ) -> LectureModel:
        is_complete = len(materials) >= len(self.sources.shared) + len(self.sources.templates)
        model, prior = model_of(
            materials, spec, self.saved, jobs, seed=self.request.seed, is_complete=is_complete
        )
        lookup = NewLm.from_index(
            model.index,
            self.symbols,
            rarest_cost=_rarest_cost(model, prior),
            weighted=model.weighted if any(one.part_of for one in materials) else None,
        )
        if self.own_words:
            added = Parameters(own_words.PARAMETERS)
            named = {n: v for n, v in self.saved.items() if n.startswith("own_") and "." not in n}
            centre = np.concatenate((prior.centre, added.vector(named, spec.params)))
            parameters = Parameters(model.parameters.all + added.all)
            prior = replace(prior, parameters=parameters, centre=centre)
        return LectureModel(model, lookup, prior)


def _rarest_cost(model: TunableModel, prior: Prior) -> float:
    unigrams = np.arange(*model.index.starts[1:3], dtype=np.int32)
    ln_prob, _ = model.bind(Events(model.index, np.zeros_like(unigrams), unigrams))(prior.centre)
    return -float(ln_prob[ln_prob > LN_ZERO + 1].min(initial=0))
