"""Replace the LM of lattices, and decode them."""

import logging
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from lattune.api.lattices.decode import checked_inputs
from lattune.api.lattices.first_pass import ADDED_BEAM, FirstPass, OldLm, WordTable
from lattune.api.lm.language_model import Lm, backoff_model
from lattune.cluster import spread
from lattune.errors import InputError, some
from lattune.formats.lattices.batches import write_lattices
from lattune.formats.lm.parameters import given_parameters
from lattune.formats.transcripts.kaldi_data import write_transcripts
from lattune.io.atomic import together
from lattune.io.files import PathLike
from lattune.io.outputs import Files, check_lattice_outputs, check_outputs, table_files
from lattune.io.specifiers import Inputs
from lattune.lattice.batch import Lattices, Scores
from lattune.lattice.beam import thinned
from lattune.lattice.best_path import check_beam
from lattune.lattice.bound import MAX_ARCS
from lattune.lattice.compose import Engine, NativeEngine
from lattune.lattice.costs import NGRAM
from lattune.lattice.coverage import Coverage
from lattune.lattice.decoding import Decoding
from lattune.lattice.fit import mismatches
from lattune.lattice.lookup import StaticLm
from lattune.lattice.reshape import pruned
from lattune.lattice.words import as_written
from lattune.neural.choice import NeuralLm, check_neural, usual_weights
from lattune.ngram.model import BackoffModel
from lattune.parallel import job_count
from lattune.wfst.backoff import BackoffWfst

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Rescored:
    """The best paths after rescoring, by utterance id."""

    hypotheses: dict[str, list[str]]
    costs: dict[str, tuple[float, float]]  # graph and unscaled acoustic; absent if there is no path
    not_rescored: list[str]  # utterances that kept their first-pass result
    missing_words: dict[str, int]  # lattice words that the new LM lacks, with their numbers of arcs


@together()
def rescore(
    lattices: Inputs,
    words: WordTable | None = None,
    old_lm: OldLm | None = None,
    lm: Lm | BackoffModel | None = None,
    *,
    beam: float | None = None,
    lmwt: float | None = None,
    penalty: float | None = None,
    params: PathLike | Mapping[str, float] | None = None,
    neural_lm: PathLike | None = None,
    neural_effort: float = 1.0,
    hyp: PathLike | None = None,
    out_lattices: PathLike | None = None,
    engine: Literal["native", "pynini"] = "native",
    exact_removal: bool = False,
    max_arcs: int = MAX_ARCS,
    jobs: int | None = None,
    allow_pipes: bool = False,
) -> Rescored:
    """Take `old_lm` (G.fst or ARPA) off the lattices' graph costs, add `lm`, and find best paths.

    `old_lm` comes off by each sentence's cheapest path, as a WFST decoder put it on, or with
    `exact_removal` by its ARPA probability. `out_lattices`, a path or wspecifier, gets the new
    lattices. An utterance that grows past `max_arcs`, or has a word that `old_lm` lacks, keeps its
    first-pass costs, with a warning. `lmwt` and `penalty` default to those in `params`, as
    discriminative tuning saves them, or else to 10 and 0. Nothing comes off lattices or n-best
    lists that hold no LM's scores. `beam` keeps only the paths that close to the best.
    `hyp` gets the hypotheses as Kaldi text. `neural_lm` is applied last, with the utterances
    read before as context; `lm` may then be left out, and the old LM stays.

    In the folder of `lattune demo --copy DIR`:

    >>> lm = lattune.build(["textbook.txt", "talks.txt"], vocab="words.txt")
    >>> result = lattune.rescore("lattices", "words.txt", "first-pass.arpa.gz", lm)
    >>> result.hypotheses["lecture1-002"][:5]
    ['and', "i've", 'drop', 'want', 'along']
    """
    if lm is None and neural_lm is None:
        raise TypeError("rescore() needs `lm`, the new model")
    saved, width = given_parameters(params), check_beam(beam)
    check_neural(neural_lm, neural_effort, saved)
    if not 1 <= max_arcs < 2**30:
        raise InputError(f"max_arcs must be at least 1 and under {2**30:,}, not {max_arcs}")
    composer = _engine(engine)
    inputs = {"words": words, "old_lm": old_lm, "lm": lm, "params": params}
    check_outputs({"--hyp": hyp, "--out-lattices": Files(table_files(out_lattices))}, {})
    flags = {"--" + name.replace("_", "-"): given for name, given in inputs.items()}
    lattices = checked_inputs(lattices, {"--hyp": hyp}, flags)
    check_lattice_outputs(out_lattices, lattices, inputs)
    keep = out_lattices is not None
    first_pass = FirstPass(
        lattices, words, old_lm, transition_ids=keep, allow_pipes=allow_pipes, jobs=jobs
    )
    symbols, scales = first_pass.words, first_pass.scales(lmwt, penalty, saved)
    with (
        nullcontext()
        if out_lattices is None
        else write_lattices(out_lattices, words=symbols) as writer
    ):
        old, new = _load(first_pass, _stand_in(first_pass) if lm is None else lm, jobs)
        rescorer, usual = None, dict[str, float]()
        if neural_lm is not None:
            loaded, usual = NeuralLm(neural_lm, jobs).loaded(), usual_weights(first_pass.scores)
            from lattune.neural.rescorer import Rescorer

            rescorer = Rescorer(loaded, neural_effort)
            if lm is None and old_lm is None:
                usual[NGRAM] = 0
            if beam is None and first_pass.scores is not Scores.END_TO_END:
                width = ADDED_BEAM
        final = scales.weighted(usual, saved)

        def work(numbered: tuple[int, Lattices]) -> Decoding:
            number, batch = numbered
            bound = first_pass.bind(
                thinned(batch, old, lambda: [new], scales, width, exact_removal),
                new.lookup,
                scales,
                exact_removal=exact_removal,
                max_arcs=max_arcs,
                engine=composer,
            ).scored_by(new)
            if number == 0:
                bound.coverage.mismatches = mismatches(bound, new.lookup)
            return Decoding(bound, final, symbols)

        def result(decoding: Decoding) -> tuple[Rescored, Coverage, Lattices | None]:
            written = as_written(decoding.hypotheses, decoding.bound.source.written)
            rescored = decoding.lattices() if keep else None
            if rescored and beam is not None:
                rescored = pruned(rescored, decoding.cost, beam=beam)
            return Rescored(written, _costs(decoding), [], {}), decoding.bound.coverage, rescored

        hypotheses: dict[str, list[str]] = {}
        costs: dict[str, tuple[float, float]] = {}
        coverage = Coverage()
        threads = jobs if engine == "native" else 1  # pynini holds the GIL
        batches = enumerate(first_pass.to_rescore())
        if rescorer:  # each batch needs the one before it
            results: Iterable[Any] = (result(rescorer.rescored(work(one), {})) for one in batches)
        else:
            results = spread(lambda one: result(work(one)), batches, threads)
        for part, covered, rescored in results:
            hypotheses |= part.hypotheses
            costs |= part.costs
            coverage += covered
            if writer and rescored:
                writer.write(rescored)
        coverage.report(old, new.model.index.vocabulary)
    if pathless := [key for key in hypotheses if key not in costs]:
        log.warning("lattices with no complete path get an empty hypothesis: %s", some(pathless))
    if hyp is not None:
        write_transcripts(hyp, hypotheses)
    return Rescored(hypotheses, costs, coverage.not_rescored, dict(coverage.missing_from_new))


def _stand_in(first_pass: FirstPass) -> Lm | BackoffModel:
    """The n-gram model beside a neural one: the old LM, or else all words alike."""
    if first_pass.old_lm is not None:
        return first_pass.old_model
    from lattune.api.lm.build import build

    return build([list(first_pass.words.label_of)], order=1, smoothing="wb")


def _engine(name: str) -> Engine:
    if name == "native":
        return NativeEngine()
    if name != "pynini":
        raise InputError(f"engine must be native or pynini, not {name}")
    from lattune.lattice.pynini_engine import PyniniEngine

    return PyniniEngine()


def _load(
    first_pass: FirstPass, lm: Lm | BackoffModel, jobs: int | None
) -> tuple[BackoffWfst | None, StaticLm]:
    with ThreadPoolExecutor(1) as pool:
        old = pool.submit(lambda: first_pass.removed)
        if job_count(jobs) == 1 or first_pass.old_lm is None:  # one after the other
            old.result()
        model = lm if isinstance(lm, BackoffModel) else backoff_model(lm, jobs, first_pass.words)
        new = StaticLm.of(model, first_pass.words)
        return old.result(), new


def _costs(decoding: Decoding) -> dict[str, tuple[float, float]]:
    keys, paths = decoding.bound.keys, decoding.paths
    costs = decoding.graph_cost, decoding.bound.acoustic_cost
    utterance = np.repeat(np.arange(len(keys)), np.diff(paths.offsets))
    graph, acoustic = (np.bincount(utterance, cost[paths.arcs], len(keys)) for cost in costs)
    return {keys[u]: (float(graph[u]), float(acoustic[u])) for u in np.flatnonzero(paths.found)}
