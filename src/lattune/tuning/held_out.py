"""Choosing what to tune, and how strong a prior, by two-fold cross-validation."""

import logging
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lattune.arrays import Floats
from lattune.estimate.auto import INGREDIENTS, PRIOR, ingredient_of
from lattune.estimate.model import TunableModel
from lattune.estimate.spec import ModelSpec
from lattune.ngram.binding import Events
from lattune.parallel import map_ordered
from lattune.tuning.likelihood import Likelihood
from lattune.tuning.optimise import Prior, minimise

log = logging.getLogger(__name__)

MIN_EVENTS = 2000  # halves of less text than this choose by noise
_SCARCE_EVENTS, _SCARCE_PRIOR = 500, 10.0  # so short a passage may be unlike the rest
_STRENGTHS = ((1.0, 0.3), (10.0, 30.0))  # going down from PRIOR, or else up


class _Trial(NamedTuple):
    loss: float  # on held-out text
    prior: Prior
    values: list[Floats]  # tuned on each half


def choose_prior(
    model: TunableModel, events: Events, start: Prior, spec: ModelSpec, jobs: int | None
) -> tuple[Prior, Floats]:
    """The prior that predicts one half of a text best when tuned on the other, and a start.

    Ingredients are added one at a time while they help. The halves are contiguous, since a text's
    next sentence is far more like it than a new text is. Without `auto`, `start` stands.
    """
    parameters, centre, strength = model.parameters, start.centre, spec.prior
    if not spec.auto:
        return start, centre
    default = _SCARCE_PRIOR if len(events) < _SCARCE_EVENTS else PRIOR
    prior = Prior(parameters, centre, default if strength is None else strength)
    ingredients = np.array([ingredient_of(parameters.all[place]) for place in parameters.tuned])
    offered = [name for name in INGREDIENTS if name in ingredients]
    if len(events) < MIN_EVENTS or not offered:
        log.info(
            f"auto: {len(events):,} dev tokens are too few to hold any out; tuning "
            f"{', '.join(offered) or 'nothing'} under a prior of {prior.strength:g}"
        )
        return prior, centre
    parts = np.array_split(np.arange(len(events)), 2)
    halves = list(
        map_ordered(lambda part: Likelihood.of_events(model, events.take(part)), parts, jobs)
    )

    def trial(candidate: Prior, starts: list[Floats]) -> _Trial:
        def tune(i: int) -> Floats:
            return minimise(halves[i], halves[i].size, candidate, starts[i], tolerance=5e-5)

        values = list(map_ordered(tune, range(2), jobs))
        return _Trial(halves[0](values[1])[0] + halves[1](values[0])[0], candidate, values)

    untuned = best = trial(replace(prior, only=parameters.tuned[:0]), [centre, centre])
    kept: list[str] = []
    for name in offered:
        only = parameters.tuned[np.isin(ingredients, [*kept, name])]
        if (tried := trial(replace(prior, only=only), best.values)).loss < best.loss:
            best, kept = tried, [*kept, name]
    for direction in _STRENGTHS if strength is None else ():
        for other in direction:
            if (tried := trial(replace(best.prior, strength=other), best.values)).loss >= best.loss:
                break
            best = tried
        if best.prior.strength != PRIOR:
            break
    before, after = (math.exp(one.loss / len(events)) for one in (untuned, best))
    dropped = [name for name in offered if name not in kept]
    log.info(
        f"auto: chose {', '.join(kept) or 'no tuning'} ({len(best.prior.free)} parameters) under a "
        f"prior of {best.prior.strength:g}; held-out perplexity {before:.2f} to {after:.2f}"
        + (f"; no gain from {', '.join(dropped)}" if dropped else "")
    )
    return best.prior, np.mean(best.values, axis=0)
