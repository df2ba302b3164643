"""Our own JSON files. Each names its format and version."""

import json
from collections.abc import Mapping
from typing import Any

from lattune.errors import InputError
from lattune.io.files import PathLike, read_chunks, write_text
from lattune.io.limits import whole_text


class NewerFormat(InputError):
    """A file that a later lattune wrote."""


def write_json(path: PathLike, kind: str, version: int, content: Mapping[str, Any]) -> None:
    whole = {"format": f"lattune-{kind}", "format_version": version, **content}
    write_text(path, json.dumps(whole, indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def read_json(path: PathLike, kind: str, newest_version: int) -> dict[str, Any]:
    text = whole_text(read_chunks(path), path, f"give a {kind} file that lattune wrote")
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: is not JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{path}: is nested too deeply or has too long a number; write it again"
        ) from None
    if not isinstance(content, dict) or content.get("format") != f"lattune-{kind}":
        raise InputError(f'{path}: is not a {kind} file, which has "format": "lattune-{kind}"')
    check_version(path, content.get("format_version"), newest_version)
    return content


def check_version(path: PathLike, version: object, newest: int) -> None:
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: format_version must be a whole number, such as {newest}")
    if version > newest:
        raise NewerFormat(
            f"{path}: has format version {version}, and this lattune reads up to {newest}; "
            "upgrade lattune"
        )
