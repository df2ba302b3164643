"""Giving several public functions the same keywords."""

import functools
import inspect
from collections.abc import Callable
from difflib import get_close_matches
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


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
