"""What all lectures of a run share: the LMs, the scales and the starting parameters."""

import codecs
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from lattune.adapt.grouping import lectures, read_lecture_of
from lattune.errors import InputError
from lattune.estimate import own_words
from lattune.estimate.model import TunableModel
from lattune.estimate.parameters import Parameters
from lattune.estimate.spec import ModelSpec
from lattune.formats.arpa import DATA_LINE
from lattune.formats.binary_model import MAGIC
from lattune.formats.corpus import is_path
from lattune.formats.files import PathLike
from lattune.formats.kaldi_data import transcripts_of
from lattune.formats.lattices import Inputs, list_archives, read_lattices
from lattune.formats.nbest import is_nbest
from lattune.formats.parameters import given_parameters, scales
from lattune.formats.slf_text import is_slf
from lattune.formats.specifiers import SLF_SUFFIX, Archive, listed_inputs
from lattune.formats.symbols import symbols_of
from lattune.lattice.batch import Lattices
from lattune.lattice.bound import NewLm
from lattune.ngram.binding import Events
from lattune.ngram.model import LN_ZERO
from lattune.ngram.symbols import SymbolTable
from lattune.scoring.alignment import Transcripts
from lattune.tasks.build import tunable_model
from lattune.tasks.compile import compile_lm
from lattune.tasks.language_model import Lm
from lattune.tasks.sources import Sources, model_spec
from lattune.tuning.optimise import Prior
from lattune.wfst.backoff import BackoffWfst

_REPEAT = "If it is a source, repeat the flag, as in --source A --source B"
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
        if request.seed < 0:
            raise InputError(f"the seed is {request.seed}; it must be 0 or more")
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
        _check_lattices(request.lattices)  # a mistyped path should not wait for the model
        lecture_of = read_lecture_of(request.segments, request.utt2spk)
        reference = None if ref is None else transcripts_of(ref)
        symbols = symbols_of(request.words)
        old_lm = compile_lm(request.old_lm, symbols, jobs=request.jobs)
        model, prior = tunable_model(
            request.sources,
            spec,
            request.jobs,
            _AUTO_ORDER if spec.auto else None,
            seed=request.seed,
        )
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


def _check_lattices(lattices: Inputs) -> None:
    """A damaged archive fails alone, later; but a source among the lattices stops the run."""
    given = listed_inputs(lattices)
    for item in given:
        try:
            archives = list_archives(item)
        except InputError as error:
            hint = f". {_REPEAT}" * (len(given) > 1 and os.path.isdir(item))
            raise InputError(f"{error}{hint}") from None
        if archives[0].name == os.fspath(item) and _is_source(archives[0]):
            raise InputError(f"{item}: was given as lattices, but holds none. {_REPEAT}")
    if not given:
        list_archives(given)


def _is_source(archive: Archive) -> bool:
    name = os.path.basename(archive.name)
    suffix = SLF_SUFFIX.search(name)
    if archive.is_scp or name.startswith("lat.") or ".ark" in name or (suffix and suffix[1]):
        return False
    if not os.path.isfile(archive.name):  # a pipe can be read only once
        return False
    try:
        with closing(archive.blocks(1 << 16)) as blocks:
            head = next(blocks, b"")
    except InputError:
        return False
    if head.startswith(MAGIC):
        return True
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        head = head.decode("utf-16", "ignore").encode()
    if b"\0" in head or is_slf(head) or is_nbest(head):
        return False
    # In Kaldi's text form, an id stands alone on its line, and most other lines start with a state.
    rows = [fields for line in head.split(b"\n")[:200] if (fields := line.split())]
    if 2 * sum(not row[0].isdigit() and len(row) > 1 for row in rows) > len(rows):
        return True
    return bool(DATA_LINE.search(head))


def _rarest_cost(model: TunableModel, prior: Prior) -> float:
    unigrams = np.arange(*model.index.starts[1:3], dtype=np.int32)
    ln_prob, _ = model.bind(Events(model.index, np.zeros_like(unigrams), unigrams))(prior.centre)
    return -float(ln_prob[ln_prob > LN_ZERO + 1].min(initial=0))
