"""The choices that define a model."""

import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

from lattune.errors import InputError
from lattune.estimate.features import Feature
from lattune.estimate.smoothing import check_smoothing
from lattune.ngram.index import MAX_ORDER

Choice = TypeVar("Choice")

SWEEPS, BURN_IN = 100, 30
MIXES = ("li", "cm", "gli", "pool")
PER_SOURCE = ("order", "smoothing", "tune_smoothing", "cutoffs", "mix_features", "weight_features")
_BARE_VALUE = re.compile(r"[-+]?[0-9.]+(e[-+]?[0-9]+)?|true|false", re.IGNORECASE)
_LISTS: dict[str, Callable[[Any], object]] = {
    "smoothing": str,
    "labels": os.fspath,
    "cutoffs": int,
    "weights": float,
    "mix_features": str,
    "weight_features": str,
}
_SCALARS: dict[str, Any] = {
    **dict.fromkeys(("order", "vocab_size", "sweeps", "burn_in"), int),
    **dict.fromkeys(("tune_smoothing", "free_orders", "unk", "auto"), bool),
    "mix": str,
    "checkpoint": str | os.PathLike,
    "prior": int | float,
    "per_source": Mapping,
}


@dataclass(frozen=True)
class ModelSpec:
    """docs/commands.md describes each field. Flags, keywords and TOML keys have the same names.

    None stands for a choice that the user left open, which `auto` may make.
    """

    order: int | None = None
    smoothing: tuple[str, ...] | None = None  # from unigrams up; the last serves the higher orders
    tune_smoothing: bool | None = None
    cutoffs: tuple[int, ...] = ()  # likewise
    sweeps: int | None = None
    burn_in: int | None = None
    checkpoint: str | None = None  # a folder
    mix: str | None = None
    weights: tuple[float, ...] = ()
    mix_features: tuple[str, ...] | None = None
    free_orders: bool | None = None
    weight_features: tuple[str, ...] | None = None
    labels: tuple[str, ...] = ()  # files of `topics label`
    vocab: Any = None  # a path, or words
    vocab_size: int | None = None
    unk: bool = False
    auto: bool = False
    prior: float | None = None
    params: Any = None  # a path, or named values
    per_source: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.order is not None and not 1 <= self.order <= MAX_ORDER:
            raise InputError(f"order must be from 1 to {MAX_ORDER}, not {self.order}")
        if self.mix not in (None, *MIXES):
            raise InputError(f"unknown mix `{self.mix}`; choose from {', '.join(MIXES)}")
        if self.mix_features and self.mix not in (None, "gli"):
            raise InputError(f"mix features need the mix gli, not {self.mix}")
        if not all(0 < weight < math.inf for weight in self.weights):
            raise InputError("weights must be above 0; leave out a source that should have none")
        if self.mix == "pool" and (self.weights or self.per_source):
            raise InputError("pooled sources are one text, so they take no weights or per_source")
        if self.vocab_size is not None and (self.vocab is not None or self.vocab_size < 1):
            raise InputError("vocab_size must be at least 1, and cannot go with vocab")
        if self.cutoffs and (self.cutoffs[0] or list(self.cutoffs) != sorted(self.cutoffs)):
            raise InputError("cutoffs must start at 0 for unigrams and never fall, as in 0,1,1")
        if self.prior is not None and not 0 <= self.prior < math.inf:
            raise InputError(f"prior must be 0 or more, not {self.prior}")
        check_smoothing(self.smoothing or ())
        sweeps, burn_in = self.schedule
        if sweeps < 1:
            raise InputError(f"sweeps must be at least 1, not {sweeps}")
        if not 0 <= burn_in < sweeps:
            raise InputError(f"burn_in must be from 0 to sweeps - 1 = {sweeps - 1}, not {burn_in}")
        for names in (self.mix_features or (), self.weight_features or ()):
            if len({Feature.named(name).name for name in names}) < len(names):
                raise InputError(f"a feature is named twice in {','.join(names)}")
        for name in self.per_source:
            self.of_source(name)

    @classmethod
    def from_options(cls, options: Mapping[str, Any]) -> "ModelSpec":
        return cls(**_checked(options, tuple(field.name for field in fields(cls)), "model option"))

    def of_source(self, name: str) -> "ModelSpec":
        own = self.per_source.get(name, {})
        if not isinstance(own, Mapping):
            raise InputError(f"per_source.{name} must be a table of options")
        return replace(self, per_source={}, **_checked(own, PER_SOURCE, f"option for {name}"))

    @property
    def schedule(self) -> tuple[int, int]:
        """How many sweeps to sample, and how many of the first are not averaged."""
        sweeps = SWEEPS if self.sweeps is None else self.sweeps
        return sweeps, min(BURN_IN, sweeps // 2) if self.burn_in is None else self.burn_in

    @property
    def mixing(self) -> str:
        given = self.mix_features or any(
            own.get("mix_features") for own in self.per_source.values()
        )
        return self.mix or ("gli" if given else "li")


def per_order(choices: Sequence[Choice], order: int) -> list[Choice]:
    return [choices[min(n, len(choices) - 1)] for n in range(order)]


def _checked(options: Mapping[str, Any], known: tuple[str, ...], what: str) -> dict[str, Any]:
    given = {name: value for name, value in options.items() if value is not None}
    for name, value in given.items():
        if name not in known:
            raise InputError(f"unknown {what} `{name}`; the options are {', '.join(known)}")
        if name in _LISTS:
            given[name] = _listed(name, value, _LISTS[name])
        elif not isinstance(value, _SCALARS.get(name, object)):
            is_quoted = isinstance(value, str) and _BARE_VALUE.fullmatch(value.strip())
            raise InputError(f"{name} cannot be {value!r}" + "; drop the quotes" * bool(is_quoted))
        elif name == "checkpoint":
            given[name] = os.fspath(value)
    return given


def _listed(name: str, value: Any, kind: Callable[[Any], object]) -> tuple[Any, ...]:
    value = [value] if isinstance(value, os.PathLike) else value
    items = [item.strip() for item in value.split(",")] if isinstance(value, str) else value
    try:
        return tuple(kind(item) for item in items if item != "")
    except (TypeError, ValueError):
        shown = ",".join(map(str, value)) if isinstance(value, list | tuple) else value
        raise InputError(f"{name}: expected values separated by commas, found `{shown}`") from None
