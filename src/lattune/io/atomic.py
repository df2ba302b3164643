"""Files that appear whole or not at all, alone or as a group."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import IO

from lattune.errors import InputError

# In order: a finished file and its name, or None and a name to remove.
Steps = list[tuple[Path | None, Path]]

_group: ContextVar[Steps | None] = ContextVar("group", default=None)


@contextmanager
def replacing(path: Path, *, durable: bool = False) -> Iterator[IO[bytes]]:
    """Writes beside `path`, and renames at the end. `durable` also waits for the disk."""
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name[:50]}.{os.urandom(4).hex()}.partial")
    try:
        with open(partial, "xb") as stream:
            yield stream
            if durable:
                stream.flush()
                os.fsync(stream.fileno())
        with suppress(FileNotFoundError):
            partial.chmod(path.stat().st_mode)
        if durable:
            partial.replace(path)
        else:
            rename(partial, path)
    except BaseException:
        partial.unlink(missing_ok=True)
        raise


def clear_leftovers(folder: Path) -> None:
    """Removes what a writer that was killed outright left behind. No other may be at work."""
    for partial in folder.glob(".*.partial"):
        partial.unlink(missing_ok=True)


def rename(finished: Path, path: Path) -> None:
    with together() as steps:
        steps.append((finished, path))


def remove(path: Path) -> None:
    with together() as steps:
        steps.append((None, path))


@contextmanager
def together(*, apart: bool = False) -> Iterator[Steps]:
    """What this thread writes or removes in the block takes effect at its end, or never.

    Inside another such block it waits for that one's end, unless `apart`.
    """
    if (outer := _group.get()) is not None and not apart:
        yield outer
        return
    steps: Steps = []
    token = _group.set(steps)
    try:
        yield steps
        steps.reverse()
        try:
            _carry_out(steps)
        except (KeyboardInterrupt, SystemExit):  # half a group is worse than a moment's delay
            _carry_out([(new, path) for new, path in steps if new is None or new.exists()])
            raise
    finally:
        _group.reset(token)
        for finished, _ in steps:
            if finished:
                finished.unlink(missing_ok=True)


def _carry_out(last_first: Steps) -> None:
    while last_first:
        finished, path = last_first[-1]
        try:
            if finished is None:
                path.unlink(missing_ok=True)
            else:
                finished.replace(path)
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
        last_first.pop()
