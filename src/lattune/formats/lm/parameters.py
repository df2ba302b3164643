"""Tuned parameters, as named values in JSON."""

from collections.abc import Mapping

from lattune.errors import InputError
from lattune.io.files import PathLike
from lattune.io.stored_json import read_json, write_json

VERSION = 1


def write_parameters(path: PathLike, values: Mapping[str, float]) -> None:
    write_json(path, "parameters", VERSION, {"parameters": dict(values)})


def read_parameters(path: PathLike) -> dict[str, float]:
    values = read_json(path, "parameters", VERSION).get("parameters")
    if not isinstance(values, dict):
        raise InputError(f'{path}: has no "parameters" object')
    for name, value in values.items():
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise InputError(f"{path}: {name} is `{value}`, which is not a number")
    return {name: float(value) for name, value in values.items()}


def given_parameters(params: PathLike | Mapping[str, float] | None) -> Mapping[str, float]:
    """A model's parameters have a dot in their names. The others belong to decoding."""
    return params or {} if isinstance(params, Mapping | None) else read_parameters(params)
