"""What a run checks before it starts, and what it clears away of an earlier one."""

import logging
import os
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from lattune.adapt.run.folder import (
    LECTURE_FILES,
    RUN_FILES,
    TUNED_FILES,
    read_record,
    refuse_newer,
)
from lattune.adapt.run.provenance import named_inputs
from lattune.adapt.setting import Request
from lattune.errors import InputError, some
from lattune.io.outputs import Files, check_folder, check_outputs

log = logging.getLogger(__name__)

SIMULATED = "active --ref"


def claim_folder(request: Request, method: str, dev: object = None) -> None:
    """Refuses a run folder that holds another method's run, or an input under a result's name."""
    if request.out is None:
        return
    folder = Path(request.out)
    check_folder(folder / "lectures")
    refuse_newer(folder)
    if (held := _method_in(folder)) not in (None, method):
        typed = " (transcripts.txt and todo.txt hold what was typed)" * (held == "active")
        raise InputError(
            f"{folder}: holds a run of `adapt {held}`, whose files would pass for those of "
            f"`adapt {method}`; give another --out, or move that run away{typed}"
        )
    files = [folder / name for name in (*RUN_FILES, *TUNED_FILES * (method == "discriminative"))]
    files += [own / name for own in _lecture_folders(folder) for name in LECTURE_FILES]
    inputs = {**dict(named_inputs(request)), "ref": request.ref, "dev": dev}
    check_outputs({"the run's results": Files(files)}, inputs, request.lattices)
    if held is None and method != "active" and (folder / "transcripts.txt").exists():
        raise InputError(
            f"{folder}: holds a transcripts.txt, which `export` would take for corrections of this "
            "run; give another --out"
        )


def held_results(folder: Path) -> dict[str, Any]:
    """Empty if the folder has none that can be read."""
    with suppress(InputError):
        return read_record(folder, "results")
    return {}


def _method_in(folder: Path) -> str | None:
    if results := held_results(folder):
        settings = results.get("settings")
        is_simulated = isinstance(settings, dict) and settings.get("simulated")
        return SIMULATED if is_simulated else results.get("method")
    return "active" if (folder / "offered.json").exists() else None


def _lecture_folders(folder: Path) -> list[Path]:
    return sorted(folder.glob("lectures/*/"))


def drop_other_lectures(folder: Path, kept: Collection[Path], params: object) -> None:
    """Removes the results of lectures not in `kept`, but no other file, nor that of `params`."""
    stale = [
        own
        for own in _lecture_folders(folder)
        if own.relative_to(folder) not in kept and (own / "outcome.json").is_file()
    ]
    spared = os.path.realpath(params) if isinstance(params, str | os.PathLike) else None
    for own in stale:
        if own.is_symlink():  # what it leads to belongs elsewhere
            own.unlink()
            continue
        for name in reversed(LECTURE_FILES):
            if os.path.realpath(own / name) != spared:
                (own / name).unlink(missing_ok=True)
        with suppress(OSError):  # it holds other files
            own.rmdir()
    if stale:
        names = some(own.name for own in stale)
        log.info(f"{folder}: removed the earlier results of {names}, which this run has none for")
