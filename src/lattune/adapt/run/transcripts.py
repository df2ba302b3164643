"""A user's transcripts in a run folder, and the to-do file that they correct.

transcripts.txt is the one store. lattune only adds to it or replaces a line that the user edited
again, and it keeps every corrected to-do file in rounds/.
"""

import hashlib
import logging
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from filelock import FileLock

from lattune.adapt.run.folder import read_record, write_record
from lattune.errors import InputError, some
from lattune.formats.transcripts.kaldi_data import (
    read_transcripts,
    transcript_text,
    write_transcripts,
)
from lattune.io.files import split_fields, wide_encoding, write_binary

log = logging.getLogger(__name__)

_REMEMBERED = 500  # to-do files, any of which an editor may still hold and write back unchanged


class Conflict(Exception):
    """The stored line is not the one that the writer last saw."""


class TranscriptStore:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.path, self.todo = folder / "transcripts.txt", folder / "todo.txt"
        self._offer = folder / "offered.json"
        self._todo_seen: bytes | None = None
        self._lock = FileLock(folder / ".transcripts.lock")

    def read(self) -> dict[str, list[str]]:
        return read_transcripts(self.path) if self.path.exists() else {}

    def add(self, lines: Mapping[str, Sequence[str]]) -> None:
        """On disk when this returns. Safe against other threads and processes."""
        with self._lock:
            write_transcripts(self.path, {**self.read(), **lines}, durable=True)

    def replace(self, key: str, words: list[str], seen: list[str] | None) -> None:
        """`add`, if the line is still `seen` (None for no line). Sending it twice is harmless."""
        with self._lock:
            if self.read().get(key) not in (seen, words):
                raise Conflict
            self.add({key: words})

    def propagate(self) -> None:
        """Puts the transcripts into hyp.txt, and takes them off a to-do file that is unedited."""
        with self._lock:
            known, path = self.read(), self.folder / "hyp.txt"
            old = read_transcripts(path) if known and path.exists() else {}
            if (new := {key: known.get(key, words) for key, words in old.items()}) != old:
                write_transcripts(path, new)
            if self.has_unedited_todo():
                lines = read_transcripts(self.todo)
                if lines.keys() & known.keys():
                    self.offer({key: words for key, words in lines.items() if key not in known})

    def has_unedited_todo(self) -> bool:
        content = self._todo_bytes()
        return _is_among(content, self._offered().get("sha256", ())) if content else False

    def collect(self) -> None:
        """Takes in the to-do file, if its words or lines have changed since it was written."""
        if self.todo.exists():
            with self._lock:
                self._collect()
        else:
            self._todo_seen = None

    def _collect(self) -> None:
        self._todo_seen = content = self._todo_bytes()
        offer = self._offered()
        if content is None or _is_among(content, offer.get("sha256", ())):
            return
        lines, known, offered = read_transcripts(self.todo), self.read(), offer.get("lines", {})
        if strays := [key for key in lines if offered and key not in offered and key not in known]:
            raise InputError(
                f"{self.todo}: a line starts with `{strays[0]}`, which is not an utterance that "
                "was offered; keep each id at the start of its line, and each utterance on one line"
            )
        copy = self.folder / "rounds" / f"todo-{_sha256(content)[:12]}.txt"
        with write_binary(copy, durable=True) as stream:
            stream.write(content)
        # A line left as offered does not undo a correction made elsewhere meanwhile.
        taken = {
            k: words for k, words in lines.items() if k not in known or words != offered.get(k)
        }
        if replaced := {k: known[k] for k, words in taken.items() if known.get(k, words) != words}:
            kept = copy.with_name(copy.name.replace("todo", "replaced"))
            write_transcripts(kept, replaced, durable=True)
            log.warning(f"{self.todo}: replaces {some(replaced)}; the earlier lines are in {kept}")
        self.add(taken)
        self._record([_sha256(_plain(content))], offered)
        log.info(f"{self.todo}: took {len(lines):,} utterances into {self.path}")

    def offer(self, lines: Mapping[str, Sequence[str]]) -> None:
        """Writes the next to-do file, unless the user has touched the last one since `collect`."""
        with self._lock:
            earlier, found = self._offered(), self._todo_bytes()
            digests = earlier.get("sha256", [])
            if found is not None and not _is_among(
                found, [*digests, _sha256(_plain(self._todo_seen or b""))]
            ):
                log.warning(
                    f"{self.todo}: was edited during this run and is left as it is; run again"
                )
                return
            content = transcript_text(lines).encode()
            # The old file's digest stays, in case we are stopped before the new one is in place.
            digests += [_sha256(_plain(one)) for one in (found, content) if one is not None]
            digests = list(dict.fromkeys(reversed(digests)))[:_REMEMBERED][::-1]
            self._record(digests, {**earlier.get("lines", {}), **lines})
            with write_binary(self.todo) as stream:
                stream.write(content)
            self._todo_seen = content

    def _offered(self) -> dict[str, Any]:
        return read_record(self.folder, "offered") if self._offer.exists() else {}

    def _record(self, digests: list[str], lines: Mapping[str, Sequence[str]]) -> None:
        write_record(self.folder, "offered", {"sha256": digests, "lines": lines})

    def _todo_bytes(self) -> bytes | None:
        return self.todo.read_bytes() if self.todo.exists() else None


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _plain(content: bytes) -> bytes:
    """Without what an editor changes by saving. A blank line stays: it says that all was right."""
    try:
        text = content.decode(wide_encoding(content) or "utf-8")
    except UnicodeError:
        return content
    lines = re.split(r"\r\n|\r|\n", text.replace("\ufeff", ""))
    rows = map(split_fields, lines if lines[-1] else lines[:-1])
    return "".join(" ".join(words) + "\n" for words in rows).encode()


def _is_among(content: bytes, digests: Sequence[str]) -> bool:
    return _sha256(content) in digests or _sha256(_plain(content)) in digests
