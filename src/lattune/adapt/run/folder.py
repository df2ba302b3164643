"""The names and versions of what a run folder holds."""

from pathlib import Path
from typing import Any
from urllib.parse import quote

from lattune.adapt.run.provenance import digest
from lattune.errors import InputError
from lattune.io.stored_json import NewerFormat, read_json, write_json

# Each KIND.json. The folder's other files are Kaldi's formats, or have versions of their own.
VERSIONS = {"results": 1, "request": 1, "offered": 1, "outcome": 1, "neural": 1}
RUN_FILES = (
    *("hyp.txt", "report.html", "results.json"),
    *("transcripts.txt", "todo.txt", "request.json", "offered.json"),
)
TUNED_FILES: tuple[str, str] = "parameters.json", "lm.arpa.gz"  # of a discriminative run
LM_FILES, LATTICE_FILE = ("lm.arpa.gz", "G.fst"), "lat.gz"
WORDS_FILE = "lattice-words.txt"  # for those two, if the run had no words.txt
LECTURE_FILES = (
    "outcome.json",
    "parameters.json",
    *LM_FILES,
    LATTICE_FILE,
    WORDS_FILE,
    "neural.json",
)


def read_record(folder: Path, kind: str) -> dict[str, Any]:
    return read_json(folder / f"{kind}.json", kind, VERSIONS[kind])


def write_record(folder: Path, kind: str, content: dict[str, Any]) -> None:
    write_json(folder / f"{kind}.json", kind, VERSIONS[kind], content)


def refuse_newer(folder: Path) -> None:
    """A damaged record is simply written again, but a later lattune's must not be."""
    for path in (*folder.glob("*.json"), *folder.glob("lectures/*/outcome.json")):
        try:
            if path.stem in VERSIONS:
                read_record(path.parent, path.stem)
        except NewerFormat as error:
            raise InputError(f"{error}, or give another run folder") from None
        except InputError:
            continue


def lecture_folder(lecture: str) -> Path:
    """Within the run folder."""
    return Path("lectures", folder_name(lecture))


def folder_name(lecture: str) -> str:
    """A name that is safe as one path component, and differs for different lectures."""
    plain = quote(lecture, safe="").replace(".", "%2E")
    if len(plain) <= 100 and plain == plain.lower():
        return plain
    return f"{plain[:80]}-{digest(lecture)[:8]}"
