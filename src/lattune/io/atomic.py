"""Files that appear whole or not at all, alone or as a group."""

import os
import re
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import IO, NamedTuple

from lattune.errors import InputError

# In order: a finished file and its name, or None and a name to remove.
Steps = list[tuple[Path | None, Path]]

_PARTIAL = re.compile(r"\.(.+\.[0-9a-f]{8}|\w{8})\.partial", re.DOTALL)
_TRIES = 100


class _Group(NamedTuple):
    steps: Steps
    folders: set[Path]
    claims: ExitStack  # on those


_group: ContextVar[_Group | None] = ContextVar("group", default=None)


@contextmanager
def replacing(path: Path, *, durable: bool = False) -> Iterator[IO[bytes]]:
    """Writes beside `path`, and renames at the end. `durable` also waits for the disk."""
    path = path.resolve()
    with staged(path) as partial:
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


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """A hidden name beside `path` for a file or folder, which goes if the block fails."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name[:50]}.{os.urandom(4).hex()}.partial")
    with ExitStack() as own:
        group = _group.get()
        if group is None or path.parent not in group.folders:
            (own if group is None else group.claims).enter_context(_claimed(path.parent))
        if group is not None:
            group.folders.add(path.parent)
        try:
            yield partial
        except BaseException:
            discard(partial)
            raise


def discard(partial: Path) -> None:
    with suppress(OSError):
        if partial.is_dir() and not partial.is_symlink():
            import shutil

            shutil.rmtree(partial)
        else:
            partial.unlink()


@contextmanager
def _claimed(folder: Path) -> Iterator[None]:
    """Writers share a lock on their folder. One that is alone clears what killed ones left."""
    with ExitStack() as stack:
        with suppress(OSError, ImportError):  # without locks, nothing is cleared
            import fcntl

            stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
            with suppress(OSError):
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                for name in filter(_PARTIAL.fullmatch, os.listdir(folder)):
                    discard(folder / name)
            for _ in range(_TRIES):  # not for ever: the lock may be another program's
                with suppress(BlockingIOError):
                    fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
                    break
                time.sleep(0.01)
        yield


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
        yield outer.steps
        return
    steps: Steps = []
    token = _group.set(group := _Group(steps, set(), ExitStack()))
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
        group.claims.close()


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
