"""Bytes to text, legacy code pages included."""

import codecs
import logging
import re

from lattune.errors import InputError
from lattune.io.files import PathLike, text_chunks, wide_encoding

log = logging.getLogger(__name__)

_DECLARED = re.compile(rb"<(?:\?xml|meta)[^>]*?(?:encoding|charset)=[\"']?([\w-]+)", re.IGNORECASE)
_LATIN_PAGES = {
    **dict.fromkeys(("cs", "hr", "hu", "pl", "ro", "sk", "sl"), "windows-1250"),
    **dict.fromkeys(("az", "tr"), "windows-1254"),
    **dict.fromkeys(("et", "lt", "lv"), "windows-1257"),
}
_STRAY = re.compile("[\udc80-\udcff]+")


def decode(data: bytes, path: PathLike, encoding: str | None, language: str) -> str:
    """The text with LF line ends. A byte-order mark outranks `encoding`."""
    if not data.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        if encoding:
            data = _recoded(data, path, encoding)
        elif b"\0" not in data and not wide_encoding(data):
            data = _guessed(data, path, language)
    return b"".join(chunk for _, chunk in text_chunks(iter([data]), path)).decode()


def _recoded(data: bytes, path: PathLike, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except LookupError:
        raise InputError(
            f"{encoding} is not a text encoding; give one such as windows-1252 or shift-jis"
        ) from None
    except UnicodeError as error:
        raise InputError(f"{path}: is not {encoding} ({error}); give another --encoding") from None


def _guessed(data: bytes, path: PathLike, language: str) -> bytes:
    text = data.decode(errors="surrogateescape")
    stray = sum(map(len, _STRAY.findall(text)))
    if not stray:
        return data
    if declared := _DECLARED.search(data[:2048]):
        try:
            name = codecs.lookup(declared[1].decode()).name
            return data.decode("cp1252" if name == "iso8859-1" else name).encode()  # as browsers do
        except (LookupError, UnicodeError):
            pass  # a wrong declaration: go by the bytes
    page = _LATIN_PAGES.get(language[:2], "windows-1252")
    # Latin text has its high bytes one or two at a time, and detectors often misjudge it.
    high = len(re.findall(rb"[\x80-\xff]", data))
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", data)))
    if 2 * in_runs > high and 10 * stray > high:
        from charset_normalizer import from_bytes

        best = from_bytes(data).best()
        if best is None:
            raise InputError(f"{path}: is not UTF-8, nor any code page in use; give --encoding")
        page, text = best.encoding, str(best)
    elif 10 * stray < 8 * high:  # UTF-8 with pieces of another file pasted in
        text = _STRAY.sub(
            lambda run: run[0].encode(errors="surrogateescape").decode(page, "replace"), text
        )
    else:
        text = data.decode(page, "replace")
    log.warning("%s: is not UTF-8; %s was assumed (--encoding overrides)", path, page)
    return text.encode()
