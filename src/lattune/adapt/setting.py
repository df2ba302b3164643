"""What all lectures of a run share: the LMs, the scales and the starting parameters."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lattune.adapt.grouping import check_shards, lectures, read_lecture_of
from lattune.adapt.reference import Reference
from lattune.adapt.scorers import SCORERS
from lattune.adapt.scorers.base import Stage
from lattune.adapt.sources import RunSources, check_lattices
from lattune.api.lattices.first_pass import FirstPass, OldLm, WordTable
from lattune.api.lm.build import model_of
from lattune.api.lm.sources import SourceLike, Sources, model_spec, named_sources
from lattune.errors import InputError, check_seed
from lattune.estimate.assemble import assemble
from lattune.estimate.auto import Choices
from lattune.estimate.model import TunableModel
from lattune.estimate.parameters import Parameters
from lattune.estimate.prepared_source import PreparedSource
from lattune.estimate.spec import ModelSpec
from lattune.formats.lattices.recognised_folder import LM, SEGMENTS, WORDS, RecognisedFolder
from lattune.formats.lm.parameters import given_parameters
from lattune.formats.text.corpus import is_path
from lattune.io.files import PathLike
from lattune.io.specifiers import Inputs, list_archives, listed_inputs
from lattune.lattice.batch import Lattices, Scores
from lattune.lattice.beam import thinned
from lattune.lattice.best_path import check_beam
from lattune.lattice.bound import used_entries
from lattune.lattice.costs import Scales
from lattune.lattice.lookup import NewLm, StaticLm
from lattune.neural.choice import check_neural
from lattune.ngram.binding import Events
from lattune.ngram.model import LN_ZERO, BackoffModel
from lattune.scoring.alignment import Transcripts
from lattune.scoring.conventions import Conventions
from lattune.tuning.optimise import Prior, importing_optimisers

log = logging.getLogger(__name__)

LARGE_NGRAMS = 10_000_000  # of a larger finished model, each lecture takes only what it uses


@dataclass(frozen=True)
class Request:
    """The arguments that every adaptation method takes; docs/commands.md describes them."""

    lattices: Inputs
    words: WordTable | None
    old_lm: OldLm | None
    sources: Mapping[str, SourceLike]
    spec: ModelSpec
    conventions: Conventions
    out: PathLike | None = None
    segments: PathLike | None = None
    utt2spk: PathLike | Mapping[str, str] | None = None
    ref: PathLike | Transcripts | None = None
    ref_format: str | None = None
    lmwt: float | None = None
    penalty: float | None = None
    beam: float | None = None
    keep_old_lm: bool | None = None
    exact_removal: bool = False
    neural_lm: PathLike | None = None
    neural_effort: float = 1.0
    fine_tune: int = 0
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
        """`options` hold these fields, the model options and the fields of `Conventions`."""
        options = dict(options)
        conventions = Conventions.taken_from(options)
        own = {field.name for field in fields(cls)}
        spec = model_spec(**{name: value for name, value in options.items() if name not in own})
        given = {name: value for name, value in options.items() if name in own}
        named = {} if sources is None else named_sources(sources)
        request = cls(listed_inputs(lattices), words, old_lm, named, spec, conventions, **given)
        request = request._completed()
        check_beam(request.beam)
        check_seed(request.seed)
        if request.fine_tune < 0 or (request.fine_tune and request.neural_lm is None):
            raise InputError("--fine-tune takes a number of steps, and needs --neural-lm")
        if (request.write_lms or request.write_lattices) and request.out is None:
            raise InputError("write_lms and write_lattices need a run folder; give `out`")
        return request

    @property
    def scoring(self) -> dict[str, Any]:
        """The options for counting errors that are not at their defaults."""
        usual = vars(Conventions())
        given = {name: one for name, one in vars(self.conventions).items() if one != usual[name]}
        return given | ({"ref_format": self.ref_format} if self.ref_format else {})

    def _completed(self) -> "Request":
        """With what a folder of `recognize` says of itself."""
        check_lattices(self.lattices)  # a mistyped path should not wait for the model
        if not (own := RecognisedFolder.holding(list_archives(self.lattices))):
            return self
        is_grouped = own.has_lectures and self.utt2spk is None
        return replace(
            self,
            words=self.words or str(own.path / WORDS),
            old_lm=self.old_lm or str(own.path / LM),
            segments=self.segments or (str(own.path / SEGMENTS) if is_grouped else None),
            keep_old_lm=self.spec.mix != "pool" if self.keep_old_lm is None else self.keep_old_lm,
        )


class LectureModel(NamedTuple):
    model: TunableModel
    lookup: NewLm
    prior: Prior  # over the model's parameters, and then a block for each scorer


class LectureInput(NamedTuple):
    """A lecture as it comes to a method."""

    name: str
    lattices: Lattices  # without the arcs that are far outside the beam
    first_pass: dict[str, list[str]]
    reference: dict[str, Sequence[str]]  # by utterance
    sources: Sequence[PreparedSource]
    spec: ModelSpec
    errors_by_lmwt: dict[str, int]  # less the first pass's; empty without a reference


class Setting:
    def __init__(
        self,
        request: Request,
        *,
        own_words: bool | None = False,
        mbr: bool | None = False,
        topic_mixture: str | None = None,
        topic_source: str | None = None,
        needs_whole_model: bool = False,
    ) -> None:
        """The keywords are those that differ between methods. None leaves one to `auto`."""
        spec, jobs = request.spec, request.jobs
        self.request, self.topic_mixture, self.topic_source = request, topic_mixture, topic_source
        self.saved = given_parameters(spec.params)
        check_neural(request.neural_lm, request.neural_effort, self.saved)
        self.basis = ""  # a digest of all that the results depend on, once there is a `Run`
        self.lecture_of = read_lecture_of(request.segments, request.utt2spk)
        self.reference = (
            None
            if request.ref is None
            else Reference(request.ref, request.conventions, request.ref_format, request.segments)
        )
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
        if self.reference:
            self.reference.spell_like(self.symbols)
        if not self.lecture_of:
            check_shards(first_pass.archives)
        self.choices = choices = Choices.of(
            spec,
            first_pass.scores,
            first_pass.old_lm is not None,
            own_words=own_words,
            mbr=mbr,
            beam=request.beam,
            keep_old_lm=request.keep_old_lm,
        )
        scales = partial(first_pass.scales, request.lmwt, request.penalty)
        best = first_pass.best_scales
        start = {"lmwt": best.lmwt, "penalty": best.penalty} if best and spec.auto else {}
        self.scales = self.first_scales = scales({**choices.scales, **start, **self.saved})
        if best:
            self.first_scales = Scales(best.lmwt, best.penalty)
        elif first_pass.scores is Scores.ACOUSTIC:  # its first pass stays the recogniser's own
            self.first_scales = scales(choices.first_scales)
        self._statics: dict[BackoffModel | PreparedSource, StaticLm] = {}
        self.shared: LectureModel | None = None  # unless each lecture has a model of its own
        self.shared_model: TunableModel | None = None
        with importing_optimisers(jobs):
            if request.old_lm is None:
                _ = first_pass.removed
            self.sources = RunSources(
                request.sources, spec, choices, first_pass, request.keep_old_lm is True, jobs
            )
            _ = first_pass.removed
            if first_pass.scores is Scores.ACOUSTIC and request.old_lm is not None:
                self._statics[first_pass.old_model] = first_pass.old_static
            shared = None
            if not self.sources.templates:
                self._prepared = self.sources.prepared(None, jobs)
                large = [one for one in self._prepared[0] if _is_large(one)]
                if large and not (needs_whole_model or topic_mixture):
                    for one in large:  # once, and not in each thread
                        self._static(one, jobs)
                else:
                    shared = self._model(*self._prepared, jobs)
                    self.shared_model = shared.model
        prepared = ((kind, kind.prepare(self)) for kind in SCORERS)
        self.scorers = [(kind, one) for kind, one in prepared if one is not None]
        self._weigh_columns()
        self.shared = shared and self._with_scorers(shared)
        if first_pass.scores is Scores.ACOUSTIC and request.old_lm is None:
            log.warning(
                "the lattices have no LM scores, so without the recogniser's LM as --old-lm the "
                "first pass is acoustic alone, and the gain over it is overstated"
            )

    def _weigh_columns(self) -> None:
        """The weights that a late scorer names hold only once it has bound."""
        early: dict[str, float] = {}
        late: dict[str, float] = {}
        for kind, _ in self.scorers:
            (late if kind.stage is Stage.AFTER_TUNING else early).update(kind.weights(self))
        self.final_scales = self.scales.weighted(early | late, self.saved)
        weights = {name: w for name, w in self.final_scales.weights.items() if name not in late}
        self.scales = replace(self.scales, weights=weights)

    @contextmanager
    def _blaming_archives(self) -> Iterator[None]:
        """If nothing at all can be read, the cause is the first archive's."""
        try:
            yield
        except InputError as error:
            raise InputError(self.failed[0]["error"] if self.failed else str(error)) from None

    @property
    def lecture_count(self) -> int:
        """For progress bars; the table may list lectures that have no lattices."""
        paths = (Path(one.name) for one in self.first_pass.archives)
        groups = {path.parent if self._is_by_folder else path for path in paths}
        return len(set(self.lecture_of.values()) or groups)

    @property
    def _is_by_folder(self) -> bool:
        """An SLF file is one utterance, which is too little to adapt to."""
        first_pass = self.first_pass
        return self.request.spec.auto and first_pass.is_slf and len(first_pass.archives) > 1

    def lectures(self) -> Iterator[tuple[str, Lattices]]:
        table = self.request.segments or self.request.utt2spk
        name = table if is_path(table) else "utt2spk"
        found = lectures(self.first_pass.to_rescore(), self.lecture_of, name, self._is_by_folder)
        with self._blaming_archives():
            named = next(found, None)
        while named:
            if self.reference:
                self.reference.read_own(named[0], self.symbols)
            yield named
            named = next(found, None)

    def reference_of(self, lecture: str, keys: Iterable[str]) -> dict[str, Sequence[str]]:
        return self.reference.of(lecture, keys) if self.reference else {}

    def lecture_input(self, name: str, lattices: Lattices) -> LectureInput:
        first_pass = self.first_pass.best_words(lattices, self.first_scales)
        errors_by_lmwt = {}
        reference = self.reference.dealt(name, first_pass) if self.reference else {}
        if self.reference and reference:
            before = self.reference.errors(name, first_pass)
            for lmwt, words in self.first_pass.words_by_lmwt(lattices, self.first_scales).items():
                errors_by_lmwt[f"{lmwt:g}"] = self.reference.errors(name, words) - before
        has_own = bool(self.sources.templates)
        prepared, spec = self.sources.prepared(name, 1) if has_own else self._prepared
        lattices = thinned(
            lattices,
            self.first_pass.removed,
            lambda: list(map(self._static, prepared)),
            self.scales,
            self.choices.beam,
            self.request.exact_removal,
        )
        return LectureInput(name, lattices, first_pass, reference, prepared, spec, errors_by_lmwt)

    def _static(self, part: PreparedSource, jobs: int | None = 1) -> StaticLm:
        """A finished model, or a quick one of a text."""
        content = part.content
        key = content if isinstance(content, BackoffModel) else part
        if static := self._statics.get(key):
            return static
        if not isinstance(content, BackoffModel):
            model = assemble([part], ModelSpec(smoothing=("wb",)))
            content = model.evaluate(model.parameters.defaults)
        static = StaticLm.of(content, self.symbols, jobs)
        if not self.sources.templates or any(key is one.content for one in self.sources.shared):
            self._statics[key] = static
        return static

    def model_for(
        self, given: LectureInput, transcripts: Mapping[str, Sequence[str]]
    ) -> LectureModel:
        """A lecture's own has only those n-grams of a finished model that it or they use."""
        if self.shared:
            return self.shared
        parts = [
            one.part(used_entries(given.lattices, self._static(one).lookup, transcripts.values()))
            if isinstance(one.content, BackoffModel)
            else one
            for one in given.sources
        ]
        return self._with_scorers(self._model(parts, given.spec, 1))

    def whole_model(self, given: LectureInput) -> TunableModel:
        return (self.shared or self._model(given.sources, given.spec, 1)).model

    def _model(
        self, prepared: Sequence[PreparedSource], spec: ModelSpec, jobs: int | None
    ) -> LectureModel:
        is_complete = len(prepared) >= len(self.sources.shared) + len(self.sources.templates)
        model, prior = model_of(
            prepared, spec, self.saved, jobs, seed=self.request.seed, is_complete=is_complete
        )
        lookup = NewLm.from_index(
            model.index,
            self.symbols,
            rarest_cost=_rarest_cost(model, prior),
            weighted=model.weighted if any(one.part_of for one in prepared) else None,
        )
        return LectureModel(model, lookup, prior)

    def _with_scorers(self, plain: LectureModel) -> LectureModel:
        blocks = {kind.column: kind.parameters for kind, _ in self.scorers}
        parameters = Parameters.of_blocks(model=plain.model.parameters.all, **blocks)
        names = {parameter.name for block in blocks.values() for parameter in block}
        saved = {name: value for name, value in self.saved.items() if name in names}
        centre = parameters.vector(saved, self.request.spec.params)
        centre[parameters.blocks["model"]] = plain.prior.centre
        return plain._replace(prior=replace(plain.prior, parameters=parameters, centre=centre))


def _is_large(source: PreparedSource) -> bool:
    return isinstance(source.content, BackoffModel) and len(source.index) > LARGE_NGRAMS


def _rarest_cost(model: TunableModel, prior: Prior) -> float:
    unigrams = np.arange(*model.index.starts[1:3], dtype=np.int32)
    ln_prob, _ = model.bind(Events(model.index, np.zeros_like(unigrams), unigrams))(prior.centre)
    return -float(ln_prob[ln_prob > LN_ZERO + 1].min(initial=0))
