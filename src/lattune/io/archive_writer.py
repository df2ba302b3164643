"""Writing a Kaldi archive of any kind of object, with its scp file."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO

from lattune.errors import InputError
from lattune.io.atomic import together
from lattune.io.specifiers import Destination, open_output


class ArchiveWriter:
    def __init__(self, destination: Destination, ark: IO[bytes], scp: IO[bytes] | None) -> None:
        self.binary = destination.binary
        self._name, self._ark, self._scp, self._position = destination.ark, ark, scp, 0

    def add(self, key: str, value: bytes | memoryview) -> None:
        head = f"{key} ".encode()
        if not key or min(head[:-1]) <= ord(" "):
            raise InputError(f"{key!r} cannot be an utterance id: it is empty or has spaces")
        self._ark.write(head)
        self._ark.write(value)
        if self._scp:
            self._scp.write(f"{key} {self._name}:{self._position + len(head)}\n".encode())
        self._position += len(head) + len(value)


@contextmanager
def write_archive(to: Destination) -> Iterator[ArchiveWriter]:
    """Files appear only when the block ends without an error."""
    with ExitStack() as stack:
        scp = stack.enter_context(open_output(to.scp, to.scp[0] == "|")) if to.scp else None
        yield ArchiveWriter(to, stack.enter_context(open_output(to.ark, to.is_command)), scp)
        with together():
            stack.close()
