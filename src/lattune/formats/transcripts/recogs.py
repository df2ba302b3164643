"""icefall's recogs-*.txt, which holds both sides: `id:  ref=['a', 'b']`, then `id:  hyp=[...]`."""

import ast
import re
import warnings
from collections.abc import Iterable

from lattune.errors import InputError
from lattune.formats.detect_transcripts import RECOGS_LINE
from lattune.io.files import split_fields

_STRING = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_LIST = re.compile(rf"\[\s*+(?:(?:{_STRING})\s*+(?:,\s*+|(?=\])))*+\]")


def parse_recogs(lines: Iterable[str], name: str, *, is_reference: bool) -> dict[str, list[str]]:
    """Early files have no ids; their utterances are numbered."""
    wanted, transcripts = "ref" if is_reference else "hyp", dict[str, list[str]]()
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        place = f"{name}, line {number}"
        if not (found := RECOGS_LINE.fullmatch(line.strip())):
            raise InputError(f"{place}: expected `id: ref=[...]` or `id: hyp=[...]`; correct it")
        if found[2] == wanted:
            key = found[1] or str(len(transcripts) + 1)
            if key in transcripts:
                raise InputError(f"{place}: the id {key} has a {wanted} already; remove one")
            transcripts[key] = _words(found[3].strip(), place)
    return transcripts


def _words(text: str, place: str) -> list[str]:
    if not re.match(r"""\[\s*(['"\]]|$)""", text):
        return split_fields(text)
    try:
        if _LIST.fullmatch(text):
            with warnings.catch_warnings(action="ignore"):  # of unknown escapes
                return split_fields(" ".join(ast.literal_eval(text)).encode().decode())
    except (SyntaxError, ValueError):
        pass
    raise InputError(f"{place}: the list of words is cut off or damaged; write the file again")
