"""Minimising a loss under a Gaussian prior on the parameters."""

import importlib
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from lattune.arrays import Floats, Longs
from lattune.errors import InputError
from lattune.estimate.parameters import Parameters
from lattune.parallel import job_count

# From parameter values, a loss summed over the data, and a function that gives its gradient.
Objective = Callable[[Floats], tuple[float, Callable[[], Floats]]]

_PATIENCE = 6
OPTIMISERS = ("lbfgs", "powell")


@dataclass(frozen=True, eq=False)
class Prior:
    """Adds strength · ½ Σ ((value - centre) / prior_sd)² to the loss."""

    parameters: Parameters
    centre: Floats
    strength: float = 1.0
    only: Longs | None = None  # the places to tune, if not all that the model tunes

    @property
    def free(self) -> Longs:
        return self.parameters.tuned if self.only is None else self.only


@contextmanager
def importing_optimisers(jobs: int | None) -> Iterator[None]:
    """SciPy's optimisers take a third of a second to import, which counting can hide.

    The block must import nothing of SciPy: two threads can see each other's half-made modules.
    """
    if job_count(jobs) == 1 or "scipy.optimize" in sys.modules:
        yield
        return
    with ThreadPoolExecutor(1) as pool:
        pool.submit(importlib.import_module, "scipy.optimize")
        yield


def check_optimiser(name: str) -> None:
    if name not in OPTIMISERS:
        raise InputError(f"unknown optimiser `{name}`; choose {' or '.join(OPTIMISERS)}")


def minimise(
    objective: Objective,
    size: float,
    prior: Prior,
    start: Floats,
    *,
    optimiser: str = "lbfgs",
    tolerance: float = 3e-6,
    max_steps: int = 300,
    after_step: Callable[[Floats], None] | None = None,
) -> Floats:
    """The best values found, stopping when steps gain under `tolerance` per item of data.

    `size` counts the data. Powell's method never asks for a gradient. `after_step` sees the values
    of each step, and may end the search by raising StopIteration.
    """
    from scipy.optimize import Bounds, minimize

    free = prior.free
    if not len(free) or size <= 0:
        return start
    sd, low, high = np.array([(p.prior_sd, p.low, p.high) for p in prior.parameters.all])[free].T
    centre = prior.centre[free]

    def values_at(x: Floats) -> Floats:  # x is in prior deviations, which conditions the search
        values = start.copy()
        values[free] = (centre + sd * x).clip(low, high)
        return values

    def loss_at(x: Floats) -> tuple[float, Callable[[], Floats]]:
        loss, gradient = objective(values_at(x))
        loss += prior.strength * float(np.square(x).sum()) / 2
        return loss / size, lambda: (sd * gradient()[free] + prior.strength * x) / size

    def loss_alone(x: Floats) -> float:
        return loss_at(x)[0]

    def with_gradient(x: Floats) -> tuple[float, Floats]:
        loss, gradient = loss_at(x)
        return loss, gradient()

    x = (start[free] - centre) / sd
    losses: list[float] = []

    def callback(intermediate_result: Any) -> None:
        if after_step is not None:
            after_step(values_at(intermediate_result.x))
        # One short step proves little in a narrow valley, so SciPy's own test is not used.
        losses.append(intermediate_result.fun)
        if len(losses) > _PATIENCE and losses[-1 - _PATIENCE] - losses[-1] < _PATIENCE * tolerance:
            raise StopIteration

    if optimiser == "powell":
        options: Any = {"xtol": 1e-2, "maxiter": max_steps}
        # Unbounded, with values clipped: SciPy's bounded line search ignores the starting point.
        found = minimize(
            loss_alone,
            x,
            method="Powell",
            callback=callback,
            tol=tolerance,
            options=options,
        )
    else:
        found = minimize(
            with_gradient,
            x,
            method="L-BFGS-B",
            jac=True,
            bounds=Bounds((low - centre) / sd, (high - centre) / sd),
            callback=callback,
            options={"maxcor": 40, "ftol": 1e-13, "gtol": 10 * tolerance, "maxiter": max_steps},
        )
    return values_at(found.x)
