"""Checking, before any work, that what a command writes can be written and destroys no input."""

import os
import stat
from collections.abc import Iterator, Mapping
from pathlib import Path

from lattune.errors import InputError
from lattune.io.files import PathLike
from lattune.io.specifiers import Destination, Inputs, list_archives, read_scp

Identity = tuple[int, int] | str


class Files(list[object]):
    """Several paths in one role. The strings of a plain list are sentences or words."""


def check_outputs(
    outputs: Mapping[str, object], inputs: Mapping[str, object], lattices: Inputs | None = None
) -> None:
    """Refuses an output that is an input or another output, under whatever name or link.

    The keys name each role in messages. A value is a path or a `Files`; a folder stands for
    its files, and anything else is passed over. The caller leaves out an input that its
    output may replace. No input is looked at unless some output exists already.
    """
    written: dict[Identity, tuple[str, str]] = {}
    for role, path in _paths(outputs):
        if os.path.isdir(path):
            raise InputError(f"{path}: cannot be written, as it is a folder; name a file")
        check_folder(os.path.dirname(path))
        if identity := _identity(path) if os.path.exists(path) else os.path.realpath(path):
            other, _ = written.setdefault(identity, (role, path))
            if other != role:
                raise InputError(
                    f"{path}: is named for both {other} and {role}; give them different files"
                )
    if all(isinstance(identity, str) for identity in written):
        return
    for role, given in _paths({**inputs, "the lattices": _lattice_files(lattices)}):
        for file in Path(given).rglob("*") if os.path.isdir(given) else [given]:
            if (identity := _identity(file)) and identity in written:
                writer, path = written[identity]
                alias = "" if os.path.abspath(file) == os.path.abspath(path) else f", {file}"
                raise InputError(
                    f"{path}: is an input ({role}{alias}), which would be lost under {writer}; "
                    "write elsewhere"
                )


def check_lattice_outputs(
    out: PathLike | None, lattices: Inputs, inputs: Mapping[str, object]
) -> None:
    """`out` may replace the lattices if they are one whole archive, which is read first."""
    if out is None:
        return
    archives = list_archives(lattices)
    in_place = len(archives) == 1 and not (archives[0].is_scp or archives[0].offset)
    ark, scp = table_files(out)
    check_outputs({"the new lattices": ark}, inputs, None if in_place else lattices)
    check_outputs({"the scp file": scp}, inputs, lattices)


def check_folder(folder: PathLike) -> None:
    """Refuses a folder that cannot be made, because a file has its name or a parent's."""
    for path in (Path(folder), *Path(folder).parents):
        if os.path.isdir(path):
            return
        if os.path.exists(path):
            raise InputError(
                f"{folder}: cannot be written as a folder, since {path} is a file; "
                "choose another name"
            )


def table_files(wspecifier: PathLike | None) -> tuple[Path | None, Path | None]:
    """The archive and the scp file that a wspecifier writes, where those are files."""
    if wspecifier is None or (to := Destination.parse(wspecifier)).slf:
        return None, None
    ark = None if to.is_command or to.ark == "-" else Path(to.ark)
    return ark, None if not to.scp or to.scp == "-" or to.scp[0] == "|" else Path(to.scp)


def _paths(roles: Mapping[str, object]) -> Iterator[tuple[str, str]]:
    for role, value in roles.items():
        for one in value if isinstance(value, Files) else [value]:
            if isinstance(one, str | os.PathLike) and one not in ("", "-"):
                yield role, os.fspath(one)


def _identity(path: PathLike) -> Identity | None:
    """None unless it is a regular file: a pipe or a device holds nothing to lose."""
    try:
        found = os.stat(path)
    except (OSError, ValueError):
        return None
    return (found.st_dev, found.st_ino) if stat.S_ISREG(found.st_mode) else None


def _lattice_files(lattices: Inputs | None) -> Files:
    names: dict[str, None] = {}
    for archive in [] if lattices is None else list_archives(lattices):
        names[archive.name] = None
        if archive.is_scp and os.path.isfile(archive.name):
            listed = read_scp(archive, allow_pipes=True)  # this only parses, and runs nothing
            names |= dict.fromkeys(one.name for _, _, one in listed)
    return Files(names)
