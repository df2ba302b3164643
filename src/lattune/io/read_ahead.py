"""Several streams read at once, and delivered one after the other."""

import threading
from collections import deque
from collections.abc import Generator, Iterable
from contextlib import closing, suppress
from queue import Empty, Queue
from typing import Generic, TypeVar

Item = TypeVar("Item")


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
