"""Results on stdout."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from lattune.errors import InputError


def print_json(result: Mapping[str, Any]) -> None:
    print(json.dumps(result, ensure_ascii=False, allow_nan=False))


def refuse_shared_stdout(as_json: bool, *outputs: str | None) -> None:
    if as_json and "-" in outputs:
        raise InputError("--json prints a summary on standard output; send the result to a file")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """The first column left-aligned, the others right-aligned; never wrapped or cut."""
    from rich.cells import cell_len

    lines = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for first, *others in lines:
        cells = [" " * (w - cell_len(c)) + c for c, w in zip(others, widths[1:], strict=True)]
        print("  ".join([first + " " * (widths[0] - cell_len(first)), *cells]).rstrip())


def p_value_text(p: float) -> str:
    return f"{p:.3f}" if p >= 0.001 else f"{p:.1e}" if p > 1e-99 else "<1e-99"
