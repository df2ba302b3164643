"""Giving several public functions the same keywords."""

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any, ParamSpec, TypedDict, TypeVar

from lattune.io.files import PathLike

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class ModelOptions(TypedDict, total=False):
    """The fields of `ModelSpec`, and a file of them. A list may be one string with commas."""

    order: int | None
    smoothing: Iterable[str] | None
    tune_smoothing: bool | None
    cutoffs: str | Iterable[int] | None
    sweeps: int | None
    burn_in: int | None
    checkpoint: PathLike | None
    mix: str | None
    weights: str | Iterable[float] | None
    mix_features: Iterable[str] | None
    free_orders: bool | None
    weight_features: Iterable[str] | None
    labels: PathLike | Iterable[PathLike] | None
    vocab: PathLike | Iterable[str] | None
    vocab_size: int | None
    unk: bool | None
    auto: bool | None
    prior: float | None
    params: PathLike | Mapping[str, float] | None
    per_source: Mapping[str, Mapping[str, Any]] | None
    model: PathLike | None


class ErrorOptions(TypedDict, total=False):
    """The fields of `Conventions`: what counts as an error."""

    align: str
    present: bool
    unit: str
    ignore_case: bool
    ignore_words: Iterable[str]
    drop_tags: bool
    drop_punctuation: bool
    drop_hyphens: bool
    spoken_form: bool
    optional_words: bool
    fragments: bool


class RunOptions(ModelOptions, ErrorOptions, total=False):
    """With the optional fields of `Request`, but for `ref`, which one method requires."""

    out: PathLike | None
    segments: PathLike | None
    utt2spk: PathLike | Mapping[str, str] | None
    ref_format: str | None
    lmwt: float | None
    penalty: float | None
    beam: float | None
    keep_old_lm: bool | None
    exact_removal: bool
    neural_lm: PathLike | None
    neural_effort: float
    fine_tune: int
    write_lms: bool
    write_lattices: bool
    seed: int
    jobs: int | None
    allow_pipes: bool


class AdaptOptions(RunOptions, total=False):
    ref: PathLike | Mapping[str, Sequence[str]] | None


class ScoringOptions(ErrorOptions, total=False):
    """With the keywords of `aligned`."""

    ref_format: str | None
    hyp_format: str | None
    utt2spk: PathLike | Mapping[str, str] | None
    segments: PathLike | None


def taking(
    *groups: Callable[..., object],
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Limits a function's `**options` to the optional arguments of `groups`.

    `help` then lists them, and any other keyword is a TypeError that names the function.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        signature = inspect.signature(function)
        known = {p.name: p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD}
        for group in groups:
            for p in inspect.signature(group).parameters.values():
                if p.default is not p.empty:
                    known.setdefault(p.name, p.replace(kind=p.KEYWORD_ONLY, annotation=p.empty))

        @functools.wraps(function)
        def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
            if unknown := [name for name in keywords if name not in known]:
                near = get_close_matches(unknown[0], known, 1)
                raise TypeError(
                    f"{function.__name__}() got an unexpected keyword argument '{unknown[0]}'"
                    + (f". Did you mean '{near[0]}'?" if near else "")
                )
            return function(*arguments, **keywords)

        checked.__signature__ = signature.replace(parameters=[*known.values()])  # type: ignore[attr-defined]
        return checked

    return decorate
