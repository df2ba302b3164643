"""Digests of what a run depends on."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from os import PathLike as OsPathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lattune import _native
from lattune.api.lm.sources import model_inputs
from lattune.io.files import PathLike
from lattune.io.specifiers import Archive
from lattune.lattice.batch import Lattices
from lattune.ngram.symbols import SymbolTable

if TYPE_CHECKING:
    from lattune.adapt.setting import Request


def named_inputs(request: "Request") -> Iterator[tuple[str, object]]:
    yield from (
        (name, getattr(request, name)) for name in ("words", "old_lm", "segments", "utt2spk")
    )
    if request.neural_lm is not None and Path(request.neural_lm).is_dir():
        yield "neural_lm", request.neural_lm
    yield from model_inputs(request.sources, request.spec)


def describe_inputs(request: "Request") -> dict[str, dict[str, str | None]]:
    """Each input's path and SHA-256. One that cannot be read twice, such as a pipe, has None."""
    return {name: describe(given) for name, given in named_inputs(request) if given is not None}


def describe(given: object) -> dict[str, str | None]:
    if isinstance(given, SymbolTable):
        given = given.label_of
    if not isinstance(given, str | OsPathLike):
        is_data = isinstance(given, list | tuple | Mapping)
        return {"path": None, "sha256": digest(given) if is_data else None}
    path = Path(given)
    if path.is_dir():
        files = (file for file in sorted(path.rglob("*")) if file.is_file())
        parts = [(file.relative_to(path), describe(file)["sha256"]) for file in files]
        return {"path": absolute(path), "sha256": digest(parts)}
    if not path.is_file():
        return {"path": str(given), "sha256": None}
    with open(path, "rb") as stream:
        return {"path": absolute(path), "sha256": hashlib.file_digest(stream, "sha256").hexdigest()}


def demo_folder() -> Path:
    """Beside the extension once installed; at the top of a source tree."""
    installed = Path(_native.__file__).parent / "data" / "demo"
    return installed if installed.is_dir() else Path(__file__).parents[4] / "data" / "demo"


def is_demo(inputs: Mapping[str, Mapping[str, str | None]]) -> bool:
    """By its words.txt, so that a copy is known too."""
    sha256 = inputs.get("words", {}).get("sha256")
    return bool(sha256) and sha256 == describe(demo_folder() / "words.txt")["sha256"]


def absolute(path: PathLike) -> str:
    """A link keeps its own name, since sources and their metadata are named after it."""
    return str(Path(path).parent.resolve() / Path(path).name)


def archive_name(archive: Archive) -> str:
    return archive.name if archive.is_command or archive.name == "-" else absolute(archive.name)


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, default=str).encode()).hexdigest()


def lattices_digest(lattices: Lattices) -> str:
    total = hashlib.sha256("\n".join(lattices.keys).encode())
    if lattices.symbols and lattices.symbols.is_derived:  # no input's digest covers the spellings
        used = np.flatnonzero(np.bincount(lattices.topology.word)).tolist()
        written = [list(lattices.written.get(key, {}).values()) for key in lattices.keys]
        total.update(json.dumps([[lattices.symbols.word_of[x] for x in used], written]).encode())
    for array in (*lattices.topology.arrays, lattices.graph_cost, lattices.acoustic_cost):
        total.update(array.tobytes())
    return total.hexdigest()
