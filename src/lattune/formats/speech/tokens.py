"""The tokens of a CTC model: vocab.json, a JSON list, tokens.txt or a token a line."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lattune.errors import InputError, some
from lattune.io.files import PathLike, read_lines, split_fields

TokenList = PathLike | Sequence[str] | Mapping[str, int]
_MOST_TOKENS = 1 << 20


def tokens_of(given: TokenList) -> list[str]:
    """In the order of the columns."""
    if not isinstance(given, str | os.PathLike):
        return _listed(given if isinstance(given, Mapping) else list(given), "tokens")
    path = Path(given, "vocab.json") if Path(given).is_dir() else Path(given)
    content = _read(path)
    if isinstance(content, dict) and (added := path.with_name("added_tokens.json")).is_file():
        more = _read(added)
        content |= more if isinstance(more, dict) else {}
    return _listed(content, path)


def _read(path: Path) -> Any:
    lines = []
    for number, line in read_lines(path):
        if number > _MOST_TOKENS:
            raise InputError(f"{path}: has over {_MOST_TOKENS:,} lines, too many for tokens")
        lines.append(line)
    text = "\n".join(lines).strip()
    if text[:1] == "{" or (text[:1] == "[" and text[1:].lstrip()[:1] in '"]'):
        try:
            return json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}: is not JSON: {error}") from None
    rows = [split_fields(line) for line in lines if line.strip()]
    if rows and all(row[-1].isdecimal() for row in rows) and sum(len(r) != 2 for r in rows) < 2:
        if sorted(int(row[-1]) for row in rows) == list(range(len(rows))):  # a lone id is a space's
            return {row[0] if row[1:] else " ": int(row[-1]) for row in rows}
        if len(rows) > 1:
            raise InputError(f"{path}: its ids must count from 0, with none left out or repeated")
    if any(len(row) > 1 for row in rows) and not all("\t" in one for one in lines if one.strip()):
        raise InputError(f"{path}: expected vocab.json, or a token a line with or without its id")
    has_delimiter = any(row[0][0] in "|▁" or row[0] == "<space>" for row in rows)
    return [
        line.strip(" \t").split("\t")[0] or " "
        for line in lines
        if line.strip() or (line == " " and not has_delimiter)
    ]


def _listed(content: Any, name: object) -> list[str]:
    if isinstance(content, Mapping):
        for key in "labels", "vocabulary", "model", "vocab":  # pyctcdecode, NeMo, tokenizer.json
            if isinstance(content.get(key), list | dict):
                return _listed(content[key], name)
        if tables := [key for key, value in content.items() if isinstance(value, Mapping)]:
            if len(content) > 1:
                raise InputError(f"{name}: has the tokens of {some(tables)}; save those of one")
            return _listed(content[tables[0]], name)
        ids = list(content.values())
        if any(type(one) is not int for one in ids) or {*ids} != {*range(len({*ids}))}:
            raise InputError(f"{name}: its ids must be whole numbers from 0, with none left out")
        token_of = {number: token for token, number in reversed(list(content.items()))}
        content = [token_of[number] for number in range(len(token_of))]
    if not content or not all(isinstance(token, str) for token in content):
        raise InputError(f"{name}: expected tokens, as a list of strings or with their ids")
    if any("\0" in token or token != token.encode(errors="replace").decode() for token in content):
        raise InputError(f"{name}: a token is not text")
    return list(content)
