"""Work spread over threads. Kernels and NumPy release the GIL, and models are shared for free."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from lattune.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")


def job_count(jobs: int | None) -> int:
    """`jobs`, or for None the number of cores that this process may use."""
    if jobs is None:
        affinity = getattr(os, "sched_getaffinity", None)
        return len(affinity(0)) if affinity else os.cpu_count() or 1
    if jobs < 1:
        raise InputError(f"jobs must be at least 1, not {jobs}")
    return jobs


def map_ordered(
    work: Callable[[Item], Result], items: Iterable[Item], jobs: int | None
) -> Iterator[Result]:
    """Like `map`, on `jobs` threads, holding at most `jobs + 1` items at a time."""
    threads = job_count(jobs)
    if threads == 1:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(threads)
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def run_all(work: Callable[[Item], object], items: Iterable[Item], jobs: int | None) -> None:
    """Calls `work` for its effect on each item. One item starts no thread."""
    items = list(items)
    deque(map_ordered(work, items, jobs if len(items) > 1 else 1), maxlen=0)


def blocks(span: slice, size: int = 1 << 17) -> list[slice]:
    """A span in pieces. At the default size, NumPy's temporaries stay in the cache."""
    return [slice(at, min(at + size, span.stop)) for at in range(span.start, span.stop, size)]
