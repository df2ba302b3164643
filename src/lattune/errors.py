"""The one exception that bad input raises, and what its messages share."""

from collections.abc import Iterable


class InputError(ValueError):
    """Input that cannot be used. The message names the place, the cause and the remedy."""


def some(names: Iterable[str], shown: int = 5) -> str:
    """The first few names for a message: `a, b, c and 7 more`."""
    names = list(names)
    more = f" and {len(names) - shown:,} more" if len(names) > shown else ""
    return ", ".join(names[:shown]) + more


def check_seed(seed: int) -> None:
    if seed < 0:
        raise InputError(f"the seed is {seed}; it must be 0 or more")
