"""The named parameters of a model."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches

import numpy as np

from lattune.arrays import Floats, Longs
from lattune.errors import InputError


@dataclass(frozen=True)
class Parameter:
    name: str
    default: float
    prior_sd: float  # how far from the default a plausible value lies
    low: float = -30.0
    high: float = 30.0
    tuned: bool = True


class Parameters:
    """Gives each parameter its place in the one vector that models are functions of."""

    def __init__(self, parameters: Iterable[Parameter] = ()) -> None:
        self.all = list(parameters)
        self.blocks: dict[str, slice] = {}

    @classmethod
    def of_blocks(cls, **blocks: Iterable[Parameter]) -> "Parameters":
        """One after another. A model's come first, since it reads its values by their places."""
        joined = cls()
        for name, block in blocks.items():
            begin = len(joined)
            joined.all += block
            joined.blocks[name] = slice(begin, len(joined))
        return joined

    def __len__(self) -> int:
        return len(self.all)

    def add(self, prefix: str, parameters: Iterable[Parameter]) -> Longs:
        begin = len(self.all)
        self.all += [replace(p, name=f"{prefix}.{p.name}") for p in parameters]
        return np.arange(begin, len(self.all))

    @property
    def defaults(self) -> Floats:
        return np.array([p.default for p in self.all], float)

    @property
    def tuned(self) -> Longs:
        return np.flatnonzero([p.tuned for p in self.all])

    def named(self, values: Floats) -> dict[str, float]:
        """The values that are tuned or differ from their defaults."""
        pairs = zip(self.all, values.tolist(), strict=True)
        return {p.name: value for p, value in pairs if p.tuned or value != p.default}

    def vector(self, named: Mapping[str, float], origin: object) -> Floats:
        """The defaults, with `named` put in."""
        places = {p.name: place for place, p in enumerate(self.all)}
        values = self.defaults
        for name, value in named.items():
            if name not in places:
                near = get_close_matches(name, places, 1)
                raise InputError(
                    f"{origin}: this model has no parameter {name}"
                    + (f" (the nearest is {near[0]})" if near else "")
                    + "; give the sources and model options that the values were tuned with"
                )
            p = self.all[places[name]]
            if not (math.isfinite(value) and p.low <= value <= p.high):
                raise InputError(f"{origin}: {name} is {value}, outside {p.low:g} to {p.high:g}")
            values[places[name]] = value
        return values
