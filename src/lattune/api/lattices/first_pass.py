"""Where some hypotheses came from: the one place that tells recognisers apart.

What only an LM needs is imported on use, which saves plain decoding a tenth of its time.
"""

import logging
import math
import os
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain, groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lattune.api.lm.language_model import Lm, backoff_model
from lattune.errors import InputError
from lattune.formats.lattices.batches import Batches, read_batches
from lattune.formats.lattices.decode_folder import (
    BestScales,
    check_jobs,
    find_best_scales,
    find_frame_shift_s,
    find_words,
)
from lattune.formats.lattices.recognised_folder import LM, WORDS, RecognisedFolder
from lattune.formats.lattices.slf import SlfReader
from lattune.formats.lattices.symbols import symbols_of
from lattune.formats.text.corpus import is_path
from lattune.io.files import PathLike
from lattune.io.specifiers import SLF_FRAME_SECONDS, Inputs, list_archives, listed_inputs
from lattune.lattice.batch import Lattices, Scores
from lattune.lattice.best_path import (
    NO_PATH,
    check_beam,
    check_given_scales,
    check_scales,
    sweep_paths,
)
from lattune.lattice.costs import Scales
from lattune.lattice.reshape import pruned
from lattune.lattice.words import check_labels, path_words, relabelled, spelled
from lattune.ngram.model import BackoffModel
from lattune.ngram.symbols import EPSILON, FILLER, SymbolTable, WordCollector
from lattune.progress import track
from lattune.wfst.backoff import BackoffWfst

if TYPE_CHECKING:
    from lattune.lattice.bound import BoundLattices
    from lattune.lattice.coverage import Coverage
    from lattune.lattice.lookup import NewLm, StaticLm

log = logging.getLogger(__name__)

OldLm = Lm | BackoffModel | BackoffWfst
WordTable = PathLike | SymbolTable


class Usual(float):
    """The default of a scale. It gives way to that of a folder of `recognize`."""


USUAL_LMWT, USUAL_PENALTY = Usual(10), Usual(0)
KALDI_SCALES = Scales(10.0, 0.0)
# An end-to-end score has an LM in it already, so another counts little, and what it charges for a
# typical word is given back. Chosen on the dev call.
LIST_SCALES = Scales(0.1, -5.0)
ADDED_BEAM = 10.0  # under which the old LM is added to lattices that lack it
_SWEPT_BEAM = 4.0
_HELD_BYTES = 1 << 28  # lattices that spell their words are read twice if they take more


class FirstPass:
    """Some lattices, with their words, their LM and their scales. They can be read once."""

    def __init__(
        self,
        lattices: Inputs,
        words: WordTable | None = None,
        old_lm: OldLm | None = None,
        *,
        needs_words: bool = True,
        transition_ids: bool = False,
        allow_pipes: bool = False,
        jobs: int | None = None,
        on_error: Callable[[str, InputError], None] | None = None,
    ) -> None:
        given = listed_inputs(lattices)
        self.old_lm, self.jobs, self.archives = old_lm, jobs, list_archives(given)
        check_jobs(given, (Path(one.name) for one in self.archives if one.can_be_reread), on_error)
        self.recognised = RecognisedFolder.holding(self.archives)
        if self.recognised:
            words = words or self.recognised.path / WORDS
            self.old_lm = old_lm or self.recognised.path / LM
        self.symbols = None if words is None else symbols_of(words)
        self.words_file: Path | None = None  # if it was found, not given
        self._slf_reader = SlfReader()
        read = partial(
            read_batches,
            given,
            transition_ids=transition_ids,
            allow_pipes=allow_pipes,
            jobs=jobs,
            slf_reader=self._slf_reader,
        )
        collector = WordCollector()
        self._rest: Iterator[Lattices] = read(self.symbols or collector, on_error=on_error)
        self._held: deque[Lattices] = deque()
        for first in self._rest:  # up to the first that has a word
            self._held.append(first)
            if first.topology.word.any():
                break
        self.scores, self._origin, self._is_spelled = (
            first.scores,
            first.origin,
            bool(first.symbols),
        )
        self.is_slf = self._slf_reader.has_read
        if first.symbols is collector:
            self._collect(collector, partial(read, on_error=on_error and (lambda *_: None)))
        elif words is None and needs_words:
            self.words_file = self._found(find_words)
            if self.words_file is None:
                raise _unspelled(self._origin)
            self.symbols = symbols_of(self.words_file)
            log.info(f"found the lattices' words in {self.words_file}")
        if words is None and first.symbols is None:
            self._rest = map(_numbered, self._rest)

    def __getstate__(self) -> dict[str, Any]:
        """Workers are sent their lattices."""
        return vars(self) | dict.fromkeys(("_rest", "_held", "_slf_reader"))

    def _found(self, find: Callable[[Path], Any]) -> Any:
        """What the folders of all the archives agree on."""
        folders = {Path(one.name).absolute().parent for one in self.archives if one.can_be_reread}
        found = {find(folder) for folder in folders}
        return found.pop() if len(found) == 1 else None

    def _collect(self, collector: WordCollector, reread: Callable[[SymbolTable], Batches]) -> None:
        """Reads to the end, for the words."""
        room = _HELD_BYTES if all(one.can_be_reread for one in self.archives) else math.inf
        for batch in self._tracked(self._rest, "Reading lattice files"):
            if batch.symbols is None and batch.topology.word.any():
                raise _unspelled(batch.origin)
            ids = batch.transition_ids
            room -= 24 * len(batch.graph_cost) + (0 if ids is None else ids.nbytes)
            self._held.append(batch) if room > 0 else self._held.clear()
        self.symbols = symbols = collector.sorted()
        word_of = {label: word for word, label in collector.label_of.items()}
        self._held = deque(relabelled(one, symbols, word_of) for one in _emptied(self._held))
        if room <= 0:
            self._rest = reread(symbols)

    @property
    def words(self) -> SymbolTable:
        if self.symbols is None:
            raise _unspelled(self._origin)
        return self.symbols

    @property
    def frame_shift_s(self) -> float | None:
        if self.recognised:
            return self.recognised.frame_shift_s
        return SLF_FRAME_SECONDS if self._slf_reader.has_read else self._found(find_frame_shift_s)

    @cached_property
    def best_scales(self) -> BestScales | None:
        """From the scoring in the decode folder. It says nothing of other archives kept there."""
        names = (os.path.basename(one.name) for one in self.archives)
        is_decoding = self._slf_reader.has_read or all(name.startswith("lat.") for name in names)
        if not is_decoding or self.scores is Scores.END_TO_END:
            return None
        best: BestScales | None = self._found(find_best_scales)
        return best

    def scales(
        self,
        lmwt: float | None,
        penalty: float | None,
        saved: Mapping[str, float] | None = None,
    ) -> Scales:
        """Each as the caller says, or else as `saved` parameters do, or else the recogniser's."""
        usual = LIST_SCALES if self.scores is Scores.END_TO_END else KALDI_SCALES
        is_open = (lmwt is None and "lmwt" not in (saved or {})) or isinstance(lmwt, Usual)
        if self.recognised:
            usual = Scales(self.recognised.lmwt, self.recognised.penalty)
            lmwt, penalty = (None if isinstance(x, Usual) else x for x in (lmwt, penalty))
        lmwt = float((saved or {}).get("lmwt", usual.lmwt) if lmwt is None else lmwt)
        penalty = float((saved or {}).get("penalty", usual.penalty) if penalty is None else penalty)
        if self.scores is Scores.END_TO_END:
            check_scales(lmwt, penalty)
            return Scales(lmwt, penalty, lmwt)  # the recogniser's own score stays unscaled
        (check_scales if self.recognised else check_given_scales)(lmwt, penalty)
        best = self.best_scales if is_open else None
        if best and (best.lmwt, best.penalty) != (lmwt, penalty):
            log.info(
                f"{best.file}: your scoring did best with --lmwt {best.lmwt:g} --penalty "
                f"{best.penalty:g}, but this uses {lmwt:g} and {penalty:g}"
            )
        return Scales(lmwt, penalty)

    def batches(self) -> Iterator[Lattices]:
        """As they were stored."""
        return self._tracked(chain(_emptied(self._held), self._rest), "Lattice files")

    def _tracked(self, batches: Iterator[Lattices], label: str) -> Iterator[Lattices]:
        files = groupby(batches, lambda batch: batch.origin)
        for _, own in track(files, label, len(self.archives)):
            yield from own

    def to_rescore(self) -> Iterator[Lattices]:
        """`batches`, all of one kind, and without the fillers that the old LM did not score."""
        is_in_costs = self._is_spelled and self.scores is Scores.WITH_LM
        listed = self.words.label_of.items() if is_in_costs else ()
        fillers = [label for word, label in listed if FILLER.fullmatch(word)]
        for batch in self.batches():
            word = batch.topology.word
            if batch.scores is not self.scores and word.any():
                raise InputError(
                    f"{batch.origin}: holds {batch.scores.value}, but {self._origin} holds "
                    f"{self.scores.value}; rescore them apart"
                )
            if fillers and self.removed:
                is_free = np.isin(word, np.setdiff1d(fillers, self.removed.graph.words))
                word = np.where(is_free, EPSILON, word)
            yield replace(batch, topology=replace(batch.topology, word=word), scores=self.scores)

    def decoded(self, scales: Scales, beam: float | None = None) -> Iterator[Lattices]:
        """Batches whose best paths are the first pass."""
        width, coverage = check_beam(beam), None
        if self.scores is Scores.ACOUSTIC and self.old_lm is None:
            log.warning(f"{self._origin}: has no LM scores; give the recogniser's LM as --old-lm")
        elif self.scores is not Scores.ACOUSTIC and self.old_lm is not None and not self.recognised:
            log.info(f"{self._origin}: holds {self.scores.value}, so --old-lm is not added")
        for batch in self.batches():
            if self.symbols:
                check_labels(batch.topology, self.symbols, batch.keys, batch.origin)
            if batch.scores is Scores.ACOUSTIC and self.old_lm is not None:
                batch, covered = self._with_old_lm(
                    batch, scales, ADDED_BEAM if beam is None else beam
                )
                if coverage is None:
                    coverage = covered
                else:
                    coverage += covered
            elif width < math.inf:
                cost = scales.cost(batch.topology, batch.graph_cost, batch.acoustic_cost)
                batch = pruned(batch, cost, beam=width)
            yield batch
        if coverage:
            coverage.report(None, self.old_model.index.vocabulary, "the old LM")

    def best_words(self, lattices: Lattices, scales: Scales) -> dict[str, list[str]]:
        """The recogniser's own result."""
        if self.scores is Scores.END_TO_END:
            scales = Scales(1, 0)
        elif self.scores is Scores.ACOUSTIC and self.old_lm is not None:
            lattices, _ = self._with_old_lm(lattices, scales, 0)
        paths = scales.best_paths(lattices.topology, lattices.graph_cost, lattices.acoustic_cost)
        return path_words(paths, lattices.topology, self.words, lattices.keys, lattices.origin)

    def words_by_lmwt(
        self, lattices: Lattices, scales: Scales
    ) -> dict[float, dict[str, list[str]]]:
        """`best_words` under half to twice the LM weight. Empty if there is no LM to weigh."""
        if self.scores is Scores.ACOUSTIC and self.old_lm is not None:
            lattices, _ = self._with_old_lm(lattices, scales, _SWEPT_BEAM)
        elif self.scores is not Scores.WITH_LM:
            return {}
        lmwts = [float(f"{scales.lmwt * k / 10:.3g}") for k in range(5, 21)]
        first_label, labels, winners = sweep_paths(lattices, [(x, scales.penalty) for x in lmwts])
        numbers = list(map(str, range(len(first_label) - 1)))
        paths = list(spelled(first_label, labels, self.words, numbers).values())
        return {
            lmwt: {
                key: [] if row == NO_PATH else paths[row]
                for key, row in zip(lattices.keys, rows, strict=True)
            }
            for lmwt, rows in zip(lmwts, winners.T.tolist(), strict=True)
        }

    def _with_old_lm(
        self, lattices: Lattices, scales: Scales, beam: float
    ) -> tuple[Lattices, "Coverage"]:
        from lattune.lattice.beam import thinned
        from lattune.lattice.bound import bind_lattices
        from lattune.lattice.decoding import Decoding

        lm = self.old_static
        bound = bind_lattices(thinned(lattices, None, lambda: [lm], scales, beam), None, lm.lookup)
        decoding = Decoding(bound.scored_by(lm), scales, self.words)
        return pruned(decoding.lattices(), decoding.cost, beam=beam), bound.coverage

    def bind(
        self, lattices: Lattices, new_lm: "NewLm", scales: Scales, **options: Any
    ) -> "BoundLattices":
        """`bind_lattices`, in which a lattice that grows too large keeps its first pass."""
        from lattune.lattice.bound import bind_lattices

        bound = bind_lattices(lattices, self.removed, new_lm, **options)
        large = bound.coverage.too_large
        if not (large and self.scores is Scores.ACOUSTIC and self.old_lm is not None):
            return bound
        each = (lattices.take([u]) for u in range(len(lattices)))
        parts = [
            self._with_old_lm(one, scales, 0)[0] if one.keys[0] in large else one for one in each
        ]
        mixed = replace(Lattices.concatenate(parts), scores=self.scores)
        return bind_lattices(mixed, None, new_lm, too_large=large, **options)

    @cached_property
    def removed(self) -> BackoffWfst | None:
        """What rescoring takes off."""
        if self.scores is not Scores.WITH_LM:
            return None
        if self.old_lm is None:
            raise InputError(
                f"{self._origin}: holds an LM's scores, which rescoring must take off; give the "
                "G.fst or ARPA that it was decoded with as --old-lm"
            )
        from lattune.formats.lm.const_arpa import ConstArpaModel
        from lattune.wfst.compile import compile_wfst

        lm = vars(self).get("old_as_given") or self._read_old_lm()  # a model need not be kept
        name = str(self.old_lm) if is_path(self.old_lm) else "the model"
        if isinstance(lm, ConstArpaModel):
            return lm.as_applied(self.words, name)
        wfst = lm if isinstance(lm, BackoffWfst) else compile_wfst(lm, self.words, name=name)
        return replace(wfst, is_exact=True) if self.recognised else wfst

    @cached_property
    def old_model(self) -> BackoffModel:
        """Ask for it before `removed`, and the old LM is read once."""
        from lattune.wfst.decompile import decompile

        lm = self.old_as_given
        return lm if isinstance(lm, BackoffModel) else decompile(lm, self.words)

    @cached_property
    def old_static(self) -> "StaticLm":
        from lattune.lattice.lookup import StaticLm

        return StaticLm.of(self.old_model, self.words)

    @cached_property
    def old_as_given(self) -> BackoffModel | BackoffWfst:
        return self._read_old_lm()

    def _read_old_lm(self) -> BackoffModel | BackoffWfst:
        from lattune.formats.lm.fst import read_lm

        lm = self.old_lm
        assert lm is not None
        if isinstance(lm, BackoffModel | BackoffWfst):
            return lm
        if isinstance(lm, str | os.PathLike):
            return read_lm(lm, self.words, jobs=self.jobs)
        return backoff_model(lm)


def _emptied(held: deque[Lattices]) -> Iterator[Lattices]:
    while held:
        yield held.popleft()


def _numbered(batch: Lattices) -> Lattices:
    if batch.symbols and batch.topology.word.any():
        raise InputError(f"{batch.origin}: spells its words, unlike the others; give --words")
    return batch


def _unspelled(origin: str) -> InputError:
    return InputError(
        f"{origin}: numbers its words, and no words.txt was found for it; give that of the graph "
        "that it was decoded with as --words"
    )


def read_lattices(
    lattices: Inputs,
    *,
    words: WordTable | None = None,
    transition_ids: bool = True,
    allow_pipes: bool = False,
    jobs: int | None = 1,
    on_error: Callable[[str, InputError], None] | None = None,
) -> Iterator[Lattices]:
    """Stream the lattices of files, decode folders, globs or rspecifiers, in batches of a few MB.

    A batch never spans archives. Where the input spells its words, they get the labels of `words`,
    or else those of `lattice_words`. `allow_pipes` is for commands inside scp files. With `jobs`,
    later archives are read meanwhile, a bounded way ahead; the batches and their order stay the
    same. `on_error` is given the name and the error of each archive that breaks off, and reading
    then goes on with the next.
    """
    given = listed_inputs(lattices)
    list_archives(given)  # a wrong path fails now, though nothing is read yet
    symbols = None if words is None else symbols_of(words)

    def batches() -> Iterator[Lattices]:
        yield from FirstPass(
            given,
            symbols,
            needs_words=False,
            transition_ids=transition_ids,
            allow_pipes=allow_pipes,
            jobs=jobs,
            on_error=on_error,
        ).batches()

    return batches()
