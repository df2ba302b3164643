"""Progress bars: on stderr, and only on a terminal."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from typing import Any, TypeVar

Item = TypeVar("Item")

_tracking, _changing = threading.Lock(), threading.Lock()
_shown: list[Any] = []  # the one display, while it has a bar


@contextmanager
def counting(label: str, total: int | None) -> Iterator[Callable[..., None]]:
    """A bar with a count and an ETA, below any others. It gives a function to call per item."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield lambda items=1: None
        return
    from rich import progress
    from rich.console import Console

    with _changing:
        if not _shown:
            columns = (
                progress.TextColumn("{task.description}", markup=False),
                *(progress.BarColumn(), progress.MofNCompleteColumn()),
                *(progress.TimeElapsedColumn(), progress.TimeRemainingColumn()),
            )
            options: Any = {"transient": True, "redirect_stdout": False}
            _shown.append(progress.Progress(*columns, console=Console(stderr=True), **options))
            _shown[0].start()
        display = _shown[0]
        task = display.add_task(label, total=total)
    try:
        yield lambda items=1: display.advance(task, items)
    finally:
        with _changing:
            display.remove_task(task)
            if not display.tasks:
                _shown.pop().stop()


def track(items: Iterable[Item], label: str, total: int | None = None) -> Iterator[Item]:
    """Yield `items` under a bar. Only the outermost of nested loops shows one."""
    if not _tracking.acquire(blocking=False):
        yield from items
        return
    try:
        with counting(label, len(items) if isinstance(items, Sized) else total) as advance:
            for item in items:
                yield item
                advance()
    finally:
        _tracking.release()
