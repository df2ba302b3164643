"""What all lectures of a run share: the LMs, the scales and the starting parameters."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from lattune.adapt.grouping import lectures, read_lecture_of
from lattune.adapt.misplaced import check_lattices
from lattune.errors import InputError, check_seed
from lattune.estimate import own_words
from lattune.estimate.model import TunableModel
from lattune.estimate.parameters import Parameters
from lattune.estimate.spec import ModelSpec
from lattune.formats.corpus import is_path
from lattune.formats.files import PathLike
from lattune.formats.fst import is_fst_file
from lattune.formats.kaldi_data import transcripts_of
from lattune.formats.lattices import Inputs, read_lattices
from lattune.formats.parameters import given_parameters, scales
from lattune.formats.specifiers import listed_inputs
from lattune.formats.symbols import symbols_of
from lattune.lattice.batch import Lattices
from lattune.lattice.bound import NewLm
from lattune.ngram.binding import Events
from lattune.ngram.model import LN_ZERO
from lattune.ngram.symbols import SymbolTable
from lattune.scoring.alignment import Transcripts
from lattune.tasks.build import tunable_model
from lattune.tasks.compile import compile_lm
from lattune.tasks.language_model import LanguageModel, Lm
from lattune.tasks.sources import Sources, model_spec, named_sources
from lattune.tuning.optimise import Prior, importing_optimisers
from lattune.wfst.backoff import BackoffWfst

_AUTO_ORDER = 4  # on the SICP dev lattices, 5 gained nothing more


@dataclass(frozen=True)
class Request:
    """The arguments that every adaptation method takes; docs/adaptation.md describes them."""

    lattices: Inputs
    words: PathLike | SymbolTable
    old_lm: Lm | BackoffWfst
    sources: Sources
    spec: ModelSpec
    out: PathLike | None = None
    segments: PathLike | None = None
    utt2spk: PathLike | Mapping[str, str] | None = None
    ref: PathLike | Transcripts | None = None
    lmwt: float | None = None
    penalty: float | None = None
    write_lms: bool = False
    write_lattices: bool = False
    seed: int = 0
    jobs: int | None = None
    allow_pipes: bool = False

    @classmethod
    def of(
        cls,
        lattices: Inputs,
        words: PathLike | SymbolTable,
        old_lm: Lm | BackoffWfst,
        sources: Sources,
        options: Mapping[str, Any],
    ) -> "Request":
        """`options` hold these fields and the model options."""
        own = {field.name for field in fields(cls)}
        spec = model_spec(**{name: value for name, value in options.items() if name not in own})
        given = {name: value for name, value in options.items() if name in own}
        request = cls(listed_inputs(lattices), words, old_lm, sources, spec, **given)
        check_seed(request.seed)
        if (request.write_lms or request.write_lattices) and request.out is None:
            raise InputError("write_lms and write_lattices need a run folder; give `out`")
        return request


@dataclass(frozen=True, eq=False)
class Setting:
    request: Request
    lecture_of: Mapping[str, str]
    reference: Transcripts | None
    lmwt: float
    penalty: float
    old_lm: BackoffWfst
    new_lm: NewLm
    model: TunableModel
    prior: Prior  # over the model's parameters and then, with `own_words`, those of the mixing in
    own_words: bool

    @classmethod
    def load(cls, request: Request, *, with_own_words: bool = False) -> "Setting":
        spec, ref = request.spec, request.ref
        given = given_parameters(spec.params)
        lmwt, penalty = scales(given, request.lmwt, request.penalty)
        check_lattices(request.lattices)  # a mistyped path should not wait for the model
        lecture_of = read_lecture_of(request.segments, request.utt2spk)
        reference = None if ref is None else transcripts_of(ref)
        symbols = symbols_of(request.words)
        with importing_optimisers(request.jobs):
            old_lm = compile_lm(request.old_lm, symbols, jobs=request.jobs)
            sources = _with_models_for_fsts(request.sources, symbols)
            order = _AUTO_ORDER if spec.auto else None
            model, prior = tunable_model(sources, spec, request.jobs, order, seed=request.seed)
        new_lm = NewLm.from_index(model.index, symbols, rarest_cost=_rarest_cost(model, prior))
        if with_own_words:
            added = Parameters(own_words.PARAMETERS)
            named = {
                name: value
                for name, value in given.items()
                if name.startswith("own_") and "." not in name
            }
            centre = np.concatenate((prior.centre, added.vector(named, spec.params)))
            prior = replace(
                prior, parameters=Parameters(model.parameters.all + added.all), centre=centre
            )
        return cls(
            request,
            lecture_of,
            reference,
            lmwt,
            penalty,
            old_lm,
            new_lm,
            model,
            prior,
            with_own_words,
        )

    def reference_of(self, keys: Iterable[str]) -> dict[str, Sequence[str]]:
        reference = self.reference or {}
        return {key: reference[key] for key in keys if key in reference}

    def lectures(
        self, on_error: Callable[[str, InputError], None] | None = None
    ) -> Iterator[tuple[str, Lattices]]:
        """`on_error` is told of each archive that cannot be read to its end."""
        request = self.request
        batches = read_lattices(
            request.lattices,
            words=self.new_lm.symbols,
            transition_ids=request.write_lattices,
            allow_pipes=request.allow_pipes,
            on_error=on_error,
        )
        table = request.segments or request.utt2spk
        return lectures(batches, self.lecture_of, table if is_path(table) else "utt2spk")


def _with_models_for_fsts(sources: Sources, symbols: SymbolTable) -> Sources:
    return {
        name: LanguageModel.load(source, words=symbols) if is_fst_file(source) else source
        for name, source in named_sources(sources).items()
    }


def _rarest_cost(model: TunableModel, prior: Prior) -> float:
    unigrams = np.arange(*model.index.starts[1:3], dtype=np.int32)
    ln_prob, _ = model.bind(Events(model.index, np.zeros_like(unigrams), unigrams))(prior.centre)
    return -float(ln_prob[ln_prob > LN_ZERO + 1].min(initial=0))
