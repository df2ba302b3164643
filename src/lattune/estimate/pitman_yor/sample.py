"""A source's counts sampled into one static model."""

import hashlib
import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np

from lattune.errors import InputError
from lattune.estimate.pitman_yor.chain import GROUPS, Chain
from lattune.estimate.spec import ModelSpec, per_order
from lattune.formats.lm.checkpoint import read_checkpoint, write_checkpoint
from lattune.ngram.corpus import NgramCounts
from lattune.ngram.model import BackoffModel, ln_or_floor
from lattune.progress import track

log = logging.getLogger(__name__)

_CHECKPOINT_INTERVAL_S = 60
_REPORTS = 5


@dataclass(frozen=True)
class GibbsSweep:
    """The sample that one sweep left. The tuples are per order, from unigrams up."""

    ln_likelihood: float  # of the training text
    discounts: tuple[float, ...]
    strengths: tuple[float, ...]


class Posterior(NamedTuple):
    model: BackoffModel
    trace: list[GibbsSweep]
    discount_by_count: dict[int, float]


def sample(
    name: str,
    counts: NgramCounts,
    spec: ModelSpec,
    seed: int,
    jobs: int | None,
    groups: int = GROUPS,
) -> Posterior:
    """Each n-gram gets its mean probability after burn-in; back-off weights then normalise."""
    index, (sweeps, burn_in) = counts.index, spec.schedule
    if max(counts.count[index.span(n)].sum() for n in range(1, index.order + 1)) >= 2**31:
        raise InputError(f"{name}: has too many words to sample (2³¹ or more); use pld smoothing")
    smoothing = per_order(spec.smoothing or (), index.order)
    chain = Chain(counts, smoothing, seed=seed, burn_in=burn_in, groups=groups)
    path, inputs = None, {}
    if spec.checkpoint is not None:
        path = Path(spec.checkpoint, f"{quote(name, safe='')}.npz")
        inputs = _inputs(counts, smoothing, chain)
        if path.exists():
            _resume(chain, path, inputs, sweeps)
    saved_at = -np.inf  # so that a folder that cannot be written fails at once
    with chain.reseating() as reseat:
        for number in track(range(len(chain.trace) + 1, sweeps + 1), f"Sampling {name}"):
            chain.sweep(reseat, jobs)
            if number == sweeps or number % max(sweeps // _REPORTS, 1) == 0:
                ln_likelihood = chain.trace[-1][0]
                log.info(f"{name}: sweep {number} of {sweeps}, ln likelihood {ln_likelihood:,.0f}")
            if path and (number == sweeps or time.monotonic() - saved_at >= _CHECKPOINT_INTERVAL_S):
                write_checkpoint(path, inputs, chain.state())
                saved_at = time.monotonic()
    cut = 1 + index.order
    trace = [GibbsSweep(row[0], tuple(row[1:cut]), tuple(row[cut:])) for row in chain.trace]
    discounts, prob = chain.discount_by_count(), chain.mean_prob()
    del chain, reseat  # normalising needs about as much memory
    prob = ln_or_floor(prob)
    model = BackoffModel(index, prob, np.zeros(index.context_count)).normalised()
    return Posterior(model, trace, discounts)


def _inputs(counts: NgramCounts, smoothing: Sequence[str], chain: Chain) -> dict[str, Any]:
    index = counts.index
    digest = hashlib.sha256(index.vocabulary.table.lines())
    for array in (index.word, index.history, counts.count):
        digest.update(np.ascontiguousarray(array, "<i4").data)
    return {
        "counts": digest.hexdigest(),
        "smoothing": list(smoothing),
        "seed": chain.seed,
        "burn_in": chain.burn_in,
        "parts": len(chain.layouts),
    }


def _resume(chain: Chain, path: Path, inputs: dict[str, Any], sweeps: int) -> None:
    chain.restore(read_checkpoint(path, inputs, chain.state()))
    if (done := len(chain.trace)) > sweeps:
        raise InputError(
            f"{path}: is already at sweep {done}, past the {sweeps} asked for; ask for at least "
            f"{done} sweeps, or give another checkpoint folder"
        )
    log.info(f"{path}: resuming after sweep {done}")
