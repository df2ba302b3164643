"""Kaldi's ways to name archives (rspecifiers, wspecifiers, scp files), as streams of bytes."""

import glob
import io
import os
import re
import subprocess
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Protocol, cast, runtime_checkable

from lattune.errors import InputError
from lattune.io.atomic import together
from lattune.io.files import (
    DAMAGED,
    PathLike,
    decompressed,
    open_binary,
    stream_blocks,
    text_chunks,
    write_binary,
)
from lattune.io.limits import MAX_RECORD_BYTES


@runtime_checkable
class HeldLattices(Protocol):
    """`Lattices` that were read before, and stand for their archive."""

    @property
    def origin(self) -> str: ...


Input = PathLike | HeldLattices | Mapping[str, Any]  # the last are n-best lists, by utterance id
Inputs = Input | Iterable[Input]
Blocks = Generator[bytes, None, None]

BLOCK_BYTES = 1 << 21
SLF_FRAME_SECONDS = 0.01
SLF_SUFFIX = re.compile(r"(\.(slf|lat|htk|lattice))?(\.(gz|bz2|xz))?$", re.IGNORECASE)
RANK_FOLDER = re.compile(r"([1-9][0-9]*)best_recog")
JOB_FOLDER = re.compile(r"output\.([0-9]+)")
_READ_OPTIONS = {"ark", "scp", "t", "b", "s", "ns", "cs", "ncs", "o", "no", "p", "np", "bg"}
_WRITE_OPTIONS = {"ark", "scp", "t", "b", "f", "nf", "p"}


class BrokenStream(InputError):
    """A stream that failed part of the way. Its reader adds how far it got."""


@dataclass(frozen=True)
class Archive:
    """A file, `-` or a command whose output holds keyed objects, or lists them if `is_scp`."""

    name: str
    is_command: bool = False
    is_scp: bool = False
    offset: int = 0

    @property
    def can_be_reread(self) -> bool:
        is_stored = os.path.isfile(self.name) or os.path.isdir(self.name)
        return is_stored and not self.is_command and self.name != "-"

    def blocks(self, size: int = BLOCK_BYTES) -> Blocks:
        """The unpacked bytes, `size` at a time."""
        done = 0
        try:
            with self._open() as stream:
                for block in stream_blocks(stream, self.name, size):
                    done += len(block)
                    yield block
        except DAMAGED as error:
            if last := self._before_damage(done):
                yield last
            raise BrokenStream(f"{self.name}: is truncated or damaged ({error})") from None

    @contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        if not self.is_command:
            with open_binary(self.name) as stream:
                if self.offset:
                    stream.seek(self.offset)
                yield stream
            return
        with subprocess.Popen(self.name[:-1], shell=True, stdout=subprocess.PIPE) as process:
            try:
                yield decompressed(cast(io.BufferedReader, process.stdout))
            except BaseException:
                process.kill()
                raise
        if process.returncode:
            raise BrokenStream(f"{self.name}: the command failed with status {process.returncode}")

    def _before_damage(self, done: int) -> bytes:
        """What a failed read had already unpacked, found again in small steps."""
        found = bytearray()
        if not self.is_command and self.name != "-" and os.path.isfile(self.name):
            with suppress(*DAMAGED), self._open() as stream:
                stream.seek(self.offset + done)
                while piece := cast(io.BufferedReader, stream).read1(16):
                    found += piece
        return bytes(found)


def is_entry(name: str) -> bool:
    """Whether a listing could have given this name, which then never runs as a command.

    That includes a dangling link, and any name in a folder that can be listed but not entered.
    """
    try:
        os.lstat(name)
    except (OSError, ValueError) as error:
        return isinstance(error, PermissionError)
    return True


def is_command(target: str, *folders: PathLike) -> bool:
    """Whether it is `command |`, and not a name in the working folder or in one of `folders`."""
    names = (os.path.join(folder, target) for folder in ("", *folders))
    return target.endswith("|") and not any(map(is_entry, names))


def _is_sink(target: str) -> bool:
    return target.startswith("|") and not is_entry(target)


def listed_inputs(inputs: Inputs) -> list[Input]:
    is_one = isinstance(inputs, str | Mapping) or not isinstance(inputs, Iterable)
    given: list[Any] = [inputs] if is_one else [*cast(Iterable[Input], inputs)]
    for item in given:
        if not isinstance(item, str | os.PathLike | HeldLattices | Mapping):
            raise TypeError(
                "lattices must be paths, rspecifiers, Lattices or a mapping of n-best lists, "
                f"not {type(item).__name__}"
            )
    if not given:
        raise InputError("no lattices were given; name a decode folder, archive or rspecifier")
    return given


def list_archives(inputs: Inputs) -> list[Archive]:
    """The archives that files, decode folders, globs and rspecifiers name, in order."""
    named = (item for item in listed_inputs(inputs) if isinstance(item, str | os.PathLike))
    return [archive for item in named for archive in _archives_of(item)]


def _archives_of(item: PathLike) -> list[Archive]:
    name = os.fspath(item)
    is_scp = name.removesuffix(".gz").endswith(".scp")
    # Only a string can be a specifier: a Path, perhaps from a listing, never runs as a command.
    if isinstance(item, str) and not is_entry(name):
        options, name = _split(name.removeprefix("slf:"), _READ_OPTIONS)
        if options >= {"ark", "scp"}:
            raise InputError(f"{item}: read either `ark:FILE` or `scp:FILE`, not both")
        is_scp = "scp" in options if options else is_scp
        if is_command(name):
            return [Archive(name, is_command=True, is_scp=is_scp)]
    if name == "-":
        return [Archive(name, is_scp=is_scp)]
    if os.path.isdir(name):
        found = glob.glob(os.path.join(glob.escape(name), "lat.*.gz"))
        found = found or glob.glob(os.path.join(glob.escape(name), "lat.gz"))
        if not (found := found or slf_files(name) or [name] * is_list_folder(name)):
            raise InputError(
                f"{name}: holds no lat.*.gz, *.slf or *.lat; give a decode folder of Kaldi or "
                "ESPnet or a folder of SLF files, or name the files"
            )
        return [Archive(path) for path in sorted(found, key=_natural_order)]
    path, offset = split_offset(name)
    if os.path.exists(path):
        return [Archive(path, is_scp=is_scp, offset=offset)]
    if os.path.islink(path):
        raise InputError(f"{path}: is a link to {os.readlink(path)}, which is missing; restore it")
    if is_entry(path):
        raise InputError(f"{path}: cannot be read; check the permissions of its folder")
    if not (found := sorted(glob.glob(name), key=_natural_order)):
        raise InputError(f"{name}: no such file or folder")
    if is_scp:
        return [Archive(path, is_scp=True) for path in found]
    return [archive for path in found for archive in _archives_of(Path(path))]


def slf_files(folder: str) -> list[str]:
    """The files of a folder that are named as SLF lattices are, hidden ones aside."""
    paths = glob.glob(os.path.join(glob.escape(folder), "*"))
    named = (path for path in paths if (end := SLF_SUFFIX.search(path)) and end[1])
    # A dangling link stays in, so that it is reported.
    return [path for path in named if os.path.isfile(path) or not os.path.exists(path)]


def is_list_folder(path: str) -> bool:
    """Whether ESPnet wrote n-best lists there."""
    return os.path.isdir(path) and bool(espnet_jobs(path))


def espnet_jobs(path: str) -> list[Path]:
    """The folders that hold 1best_recog. Recipes may merge rank 1 alone, so the deepest wins."""
    folder = Path(path)
    layouts = [[folder]]
    layouts += [
        list(numbered_folders(top, JOB_FOLDER).values()) for top in (folder, folder / "logdir")
    ]
    depths = [
        max((len(numbered_folders(j, RANK_FOLDER)) for j in jobs), default=0) for jobs in layouts
    ]
    return layouts[depths.index(max(depths))] if any(depths) else []


def numbered_folders(folder: Path, pattern: re.Pattern[str]) -> dict[int, Path]:
    try:
        matches = filter(None, map(pattern.fullmatch, os.listdir(folder)))
    except OSError:
        return {}
    return dict(sorted((int(m[1]), folder / m[0]) for m in matches if os.path.isdir(folder / m[0])))


def _natural_order(name: str) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", name)
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], name


def _split(specifier: str, known: set[str]) -> tuple[set[str], str]:
    """The options and the target; a plain name has no options."""
    head, colon, target = specifier.partition(":")
    options = {option.strip() for option in head.split(",")}
    if not (colon and options & {"ark", "scp"}):
        return set(), specifier.strip()
    if unknown := options - known:
        raise InputError(
            f"{specifier}: `{min(unknown)}` is not one of the options {', '.join(sorted(known))}"
        )
    return options, target.strip() or "-"


def split_offset(target: str) -> tuple[str, int]:
    match = re.fullmatch(r"(.+):([0-9]{1,18})", target)
    return (match[1], int(match[2])) if match and not is_entry(target) else (target, 0)


def read_scp(scp: Archive, *, allow_pipes: bool) -> Iterator[tuple[str, str, Archive]]:
    """Each line's place (for messages), its key, and where its object starts."""
    for first_line, chunk in text_chunks(scp.blocks(), scp.name, MAX_RECORD_BYTES):
        for number, line in enumerate(chunk.split(b"\n"), first_line):
            if not (fields := [field.decode() for field in line.strip().split(None, 1)]):
                continue
            place = f"{scp.name}, line {number}"
            if len(fields) != 2:
                raise InputError(f"{place}: expected `utterance-id file:offset`")
            key, target = fields
            folder = os.path.dirname(scp.name)
            if is_command(target, folder):
                if not allow_pipes:
                    raise InputError(
                        f"{place}: holds the command `{target}`; if you trust this file, "
                        "pass --allow-pipes to run it"
                    )
                yield place, key, Archive(target, is_command=True)
                continue
            path, offset = split_offset(target)
            beside = os.path.join(folder, path)
            if not (found := next(filter(os.path.exists, (path, beside)), None)):
                raise InputError(
                    f"{place}: {path} is neither in the working folder nor beside the scp file"
                )
            yield place, key, Archive(found, offset=offset)


@dataclass(frozen=True)
class SlfOptions:
    """What follows `slf` in `slf,gz,frame-shift=0.03:DIR`."""

    packed: bool = False
    frame_seconds: float = SLF_FRAME_SECONDS

    @classmethod
    def parse(cls, options: list[str], wspecifier: str) -> "SlfOptions":
        seconds = SLF_FRAME_SECONDS
        for option in options:
            if shift := re.fullmatch(r"frame-shift=([0-9]{0,3}\.?[0-9]{1,9})", option):
                seconds = float(shift[1])
            if not (seconds if shift else option == "gz"):
                raise InputError(
                    f"{wspecifier}: `{option}` is neither gz nor frame-shift=SECONDS, above 0"
                )
        return cls("gz" in options, seconds)


@dataclass(frozen=True)
class Destination:
    """What a wspecifier or a plain path asks for."""

    ark: str
    scp: str | None = None
    binary: bool = True
    is_command: bool = False
    slf: SlfOptions | None = None  # if given, `ark` is a folder

    @classmethod
    def parse(cls, wspecifier: PathLike) -> "Destination":
        if not isinstance(wspecifier, str) or ("|" in wspecifier and is_entry(wspecifier)):
            return cls(os.fspath(wspecifier))
        head, colon, folder = (part.strip() for part in wspecifier.partition(":"))
        kind, *more = (option.strip() for option in head.split(","))
        if colon and kind == "slf":
            if folder in ("", "-") or "|" in (folder[0], folder[-1]):
                raise InputError(f"{wspecifier}: SLF takes a file per utterance; give `slf:FOLDER`")
            return cls(folder, binary=False, slf=SlfOptions.parse(more, wspecifier))
        options, target = _split(wspecifier, _WRITE_OPTIONS)
        binary = "t" not in options
        if not target or target.endswith("|"):
            raise InputError(f"`{wspecifier}` cannot be written; give a file or `ark:| command`")
        if "scp" not in options:
            return cls(target, None, binary, _is_sink(target))
        ark, _, scp = (part.strip() for part in target.partition(","))
        if not (0 <= wspecifier.partition(":")[0].find("ark") < wspecifier.find("scp")) or not scp:
            raise InputError(f"{wspecifier}: write an scp file with `ark,scp:FILE.ark,FILE.scp`")
        if ark in ("", "-") or ark[0] == "|" or Path(ark).suffix in (".gz", ".bz2", ".xz"):
            raise InputError(f"{wspecifier}: offsets need an archive that is an uncompressed file")
        if os.path.realpath(ark) == os.path.realpath(scp):
            raise InputError(f"{wspecifier}: the archive and the scp file need different names")
        return cls(ark, scp, binary)


@contextmanager
def _open_output(target: str, is_command: bool) -> Iterator[IO[bytes]]:
    """A file that appears whole or not at all, or the input of `| command`."""
    if not is_command:
        with write_binary(target) as stream:
            yield stream
        return
    process = subprocess.Popen(target[1:], shell=True, stdin=subprocess.PIPE)
    try:
        with process:
            yield cast(IO[bytes], process.stdin)
    except BrokenPipeError:
        raise InputError(
            f"{target}: the command stopped reading, with status {process.wait()}"
        ) from None
    if process.returncode:
        raise InputError(f"{target}: the command failed with status {process.returncode}")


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
        scp = stack.enter_context(_open_output(to.scp, _is_sink(to.scp))) if to.scp else None
        yield ArchiveWriter(to, stack.enter_context(_open_output(to.ark, to.is_command)), scp)
        with together():
            stack.close()
