"""The tokens of a CTC model: vocab.json, a JSON list, tokens.txt or a token a line."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lattune.errors import InputError, some
from lattune.io.files import PathLike, read_chunks, split_fields
from lattune.io.limits import MAX_RECORD_BYTES, whole_text

TokenList = PathLike | Sequence[str] | Mapping[str, int]
_MOST_TOKENS, _MOST_BYTES = 1 << 20, 1 << 26
_BLANK = " \t\f\v"
_REMEDY = "give the model's vocab.json or tokens.txt"


def tokens_of(given: TokenList) -> list[str]:
    """In the order of the columns."""
    if not isinstance(given, str | os.PathLike):
        return _listed(given if isinstance(given, Mapping) else list(given), "tokens")
    path = Path(given, "vocab.json") if Path(given).is_dir() else Path(given)
    content = _read(path)
    if isinstance(content, dict) and (added := path.with_name("added_tokens.json")).is_file():
        more = _read(added)
        content |= more if isinstance(more, dict) else {}
    try:
        return _listed(content, path)
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply; {_REMEDY}") from None


def _read(path: Path) -> Any:
    whole = whole_text(read_chunks(path), path, _REMEDY, _MOST_BYTES)
    text = whole.strip()
    if text[:1] == "{" or (text[:1] == "[" and text[1:].lstrip()[:1] in '"]'):
        try:
            return json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}: is not JSON: {error}") from None
    lines = whole.split("\n", _MOST_TOKENS)
    if lines[-1] or max(map(len, lines)) > MAX_RECORD_BYTES:
        raise InputError(f"{path}: has over {_MOST_TOKENS:,} lines, or a huge one; {_REMEDY}")
    # Only ASCII spaces are blank: U+3000 and the no-break space are tokens of some models.
    filled = [line for line in lines if line.strip(_BLANK)]
    rows = [split_fields(line)[:3] for line in filled]
    is_numbered = all(row[-1].isdecimal() and len(row[-1]) < 19 and len(row) < 3 for row in rows)
    if rows and is_numbered and sum(len(row) != 2 for row in rows) < 2:
        if sorted(int(row[-1]) for row in rows) == list(range(len(rows))):  # a lone id is a space's
            return {row[0] if row[1:] else " ": int(row[-1]) for row in rows}
        if len(rows) > 1:
            raise InputError(f"{path}: its ids must count from 0, with none left out or repeated")
    if any(len(row) > 1 for row in rows) and not all("\t" in one for one in filled):
        raise InputError(f"{path}: expected vocab.json, or a token a line with or without its id")
    has_delimiter = any(row[0][0] in "|▁" or row[0] == "<space>" for row in rows)
    return [
        line.strip(" \t").split("\t")[0] or " "
        for line in lines
        if line.strip(_BLANK) or (line == " " and not has_delimiter)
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
