"""Work spread over threads. Kernels and NumPy release the GIL, and models are shared for free."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, suppress
from queue import Empty, Queue
from typing import Generic, TypeVar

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


class _Reader(threading.Thread, Generic[Item]):
    def __init__(self, stream: Generator[Item, None, None], depth: int) -> None:
        super().__init__(daemon=True)
        self.stream = stream
        self.queue: Queue[Item | None] = Queue(depth)
        self.error: BaseException | None = None
        self.cancelled = False
        self.start()

    def run(self) -> None:
        try:
            with closing(self.stream):
                for item in self.stream:
                    self.queue.put(item)
                    if self.cancelled:
                        return
        except BaseException as error:
            self.error = error
        if not self.cancelled:
            self.queue.put(None)

    def cancel(self) -> None:
        self.cancelled = True
        with suppress(Empty):
            self.queue.get_nowait()  # makes room for the one `put` that may still come


def read_ahead(
    streams: Iterable[Generator[Item, None, None]], threads: int, depth: int
) -> Generator[Item, None, None]:
    """Like `itertools.chain`, with `threads` streams running, each at most `depth` items ahead."""
    waiting = deque(streams)
    running: deque[_Reader[Item]] = deque()
    try:
        while waiting or running:
            while waiting and len(running) < threads:
                running.append(_Reader(waiting.popleft(), depth))
            while (item := running[0].queue.get()) is not None:
                yield item
            if error := running.popleft().error:
                raise error
    finally:
        for reader in running:
            reader.cancel()
        for reader in running:
            reader.join(1)  # one that waits for a silent pipe is left behind
