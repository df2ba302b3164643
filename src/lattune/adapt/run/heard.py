"""The warnings that are logged during a run, kept for its results."""

import logging
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class _Listener:
    messages: set[str]
    withholds: bool


_listener: ContextVar[_Listener | None] = ContextVar("listener", default=None)


class _Tap(logging.Handler):
    """Stands in for the package's logger, so that it hears warnings that the caller has silenced.

    Records go on to where they would have gone, which may be logging's last resort.
    """

    def __init__(self) -> None:
        super().__init__()
        self._listeners: list[_Listener] = []
        self._changing = threading.Lock()
        self._logger, self._onward = logging.getLogger("lattune"), logging.Logger("lattune")

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            own = _listener.get()  # a thread that a run started has none
            for one in [own] if own else [x for x in self._listeners if not x.withholds]:
                one.messages.add(record.getMessage())
            if own and own.withholds:
                return
        if record.levelno >= (logging.getLogger(record.name).level or self._least_level):
            self._onward.callHandlers(record)

    def add(self, listener: _Listener) -> None:
        with self._changing:
            if not self._listeners:
                logger, onward = self._logger, self._onward
                self._least_level = logger.getEffectiveLevel()
                onward.handlers, onward.level = logger.handlers, logger.level
                onward.parent, onward.propagate = logger.parent, logger.propagate
                logger.handlers, logger.propagate = [self], False
                logger.setLevel(min(self._least_level, logging.WARNING))
            self._listeners = [*self._listeners, listener]

    def remove(self, listener: _Listener) -> None:
        with self._changing:
            if listener not in self._listeners:
                return
            self._listeners = [one for one in self._listeners if one is not listener]
            if not listener.withholds and all(one.withholds for one in self._listeners):
                self._listeners = []  # of threads that an interrupted run left behind
            if not self._listeners:
                logger, onward = self._logger, self._onward
                added = [one for one in logger.handlers if one is not self]
                logger.handlers, logger.propagate = onward.handlers + added, onward.propagate
                logger.setLevel(onward.level)


_tap = _Tap()


@contextmanager
def listening(earlier: Iterable[str] = (), *, withholds: bool = False) -> Iterator[set[str]]:
    """Gathers warnings. Those that it `withholds` are not shown until `repeat` is given them."""
    listener = _Listener(set(earlier), withholds)
    _tap.add(listener)
    token = _listener.set(listener)
    try:
        yield listener.messages
    finally:
        _listener.reset(token)
        _tap.remove(listener)


def heard() -> list[str]:
    """So far, in an order that does not depend on threads."""
    listener = _listener.get()
    return sorted(listener.messages) if listener else []


def repeat(messages: Iterable[str]) -> None:
    """Logs those that have not been heard yet."""
    listener = _listener.get()
    for message in messages:
        if not (listener and message in listener.messages):
            log.warning("%s", message)
