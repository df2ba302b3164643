"""model.toml: the model flags, and choices per source."""

import tomllib
from pathlib import Path
from typing import Any

from lattune.errors import InputError
from lattune.formats.bounded import bounded_chunks
from lattune.io.files import PathLike
from lattune.io.stored_json import check_version

VERSION = 1


def read_model_options(path: PathLike) -> dict[str, Any]:
    """Keys may be spelled with - or _. Paths are taken from the file's own folder."""
    try:
        table = tomllib.loads(b"".join(chunk for _, chunk in bounded_chunks(path)).decode())
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: is not TOML: {error}") from None
    options = _resolved(table, Path(path).parent)
    check_version(path, options.pop("format_version", 1), VERSION)
    return options


def _resolved(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    options = {key.replace("-", "_"): value for key, value in table.items()}
    for key, value in options.items():
        if key in ("vocab", "params", "checkpoint") and isinstance(value, str):
            options[key] = folder / value
        elif key == "labels" and isinstance(value, str | list):
            options[key] = [
                folder / str(one) for one in ([value] if isinstance(value, str) else value)
            ]
        elif key.endswith("_features") and isinstance(value, str | list):
            names = value.split(",") if isinstance(value, str) else map(str, value)
            parts = (name.strip().partition("file:") for name in names)
            options[key] = [
                f"{head}file:{folder / file}" if file else head for head, _, file in parts
            ]
        elif key == "per_source" and isinstance(value, dict):
            options[key] = {
                name: _resolved(own, folder) if isinstance(own, dict) else own
                for name, own in value.items()
            }
    return options
