"""What Kaldi's layout says of a decode folder, exp/MODEL/decode_NAME."""

import filecmp
import logging
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from lattune.errors import InputError, some
from lattune.io.files import read_fields

log = logging.getLogger(__name__)

FEATURE_SHIFT_S = 0.01
_TABLE_OPTION = re.compile(rb"--word-symbol-table=(\S+)")
_NUMBER = r"[0-9]{1,9}(?:\.[0-9]*)?"
_SCALES = re.compile(rf"(?:wer|cer|score)_({_NUMBER})(?:_(-?{_NUMBER}))?(?![\w.])")
_RATE = re.compile(rf"%[WC]ER\s+({_NUMBER})")
_JOB = re.compile(r"lat\.([0-9]{1,6})\.gz")


def find_words(folder: Path) -> Path | None:
    """The folder's own words.txt, the one in its log, or that of the model's graph."""
    if (folder / "words.txt").is_file():
        return folder / "words.txt"
    if (decoding_log := folder / "log/decode.1.log").is_file():
        with open(decoding_log, "rb") as stream:
            named = _TABLE_OPTION.search(stream.read(1 << 14))
        for base in folder.parents if named else ():  # the recipe's folder is one of them
            if named and (path := base / named[1].decode(errors="replace")).is_file():
                return path
    tables = sorted(folder.parent.glob("graph*/words.txt")) if "decode" in folder.name else []
    # graph_tgsmall goes with decode_tgsmall_dev.
    fitting = [t for t in tables if f"{t.parent.name.removeprefix('graph')}_" in f"{folder.name}_"]
    tables = [t for t in fitting if t.parent.name != "graph"] or tables
    is_clear = tables and all(filecmp.cmp(tables[0], other, shallow=False) for other in tables)
    return tables[0] if is_clear else None


def find_frame_shift_s(folder: Path) -> float | None:
    for place in (folder, folder.parent):
        for name, unit_s in (("frame_shift", 1), ("frame_subsampling_factor", FEATURE_SHIFT_S)):
            if (place / name).is_file():
                return round(_number_in(place / name) * unit_s, 9)
    return FEATURE_SHIFT_S if (folder.parent / "final.mdl").exists() else None


def _number_in(path: Path) -> float:
    try:
        ((_, (field,)),) = read_fields(path)
        if 0 < float(field) < math.inf:
            return float(field)
    except ValueError:
        pass
    raise InputError(f"{path}: expected one number above 0; correct it, or give --frame-shift")


@dataclass(frozen=True)
class BestScales:
    """Those under which the user's own scoring had the lowest WER."""

    lmwt: float
    penalty: float
    file: Path = field(compare=False)


def find_best_scales(folder: Path) -> BestScales | None:
    """Of equal rates, best_wer's wins, and then the one that Kaldi's script would meet first."""
    rated = []
    named = [folder / "best_wer", *sorted(folder.glob("scoring*/best_wer"))]
    for path in filter(Path.is_file, [*named, *sorted(folder.glob("wer_[0-9]*"))]):
        if not (path in named or _SCALES.fullmatch(path.name)):
            continue
        found = []
        for line in _lines(path):
            scales = _SCALES.findall(line if path in named else path.name)
            if (rate := _RATE.search(line)) and scales and (lmwt := float(scales[-1][0])):
                best = BestScales(lmwt, float(scales[-1][1] or 0), path)
                found.append(((float(rate[1]), path not in named, best.penalty, lmwt), best))
        if not found:
            log.warning(f"{path}: has no line of Kaldi's `%WER`, so it is ignored; score again")
        rated += found
    if rated:
        return min(rated, key=lambda one: one[0])[1]
    details = folder / "scoring_kaldi/wer_details"
    lmwt_text, penalty_text = ("".join(_lines(details / name)) for name in ("lmwt", "wip"))
    if (chosen := _SCALES.fullmatch(f"wer_{lmwt_text}_{penalty_text}")) and float(chosen[1]):
        return BestScales(float(chosen[1]), float(chosen[2]), details)
    return None


def _lines(path: Path) -> Iterator[str]:
    """None of a file that cannot be read."""
    with suppress(InputError, OSError):
        yield from (" ".join(fields) for _, fields in read_fields(path))


def job_of(path: Path) -> int | None:
    return int(match[1]) if (match := _JOB.fullmatch(path.name)) else None


def check_jobs(
    given: Iterable[object],
    archives: Iterable[Path],
    on_error: Callable[[str, InputError], None] | None,
) -> None:
    """Refuses a `given` folder that is at odds with its num_jobs.

    If all its archives were named instead, as by a glob, that is a warning.
    """
    whole = {Path(one) for one in given if isinstance(one, str | os.PathLike)}
    named: dict[Path, set[int]] = {}
    for path in archives:
        if job := job_of(path):
            named.setdefault(path.parent, set()).add(job)
    for folder, jobs in named.items():
        if jobs != {job_of(path) for path in folder.glob("lat.*.gz")} - {None}:
            continue
        missing, stale = _job_faults(folder, jobs)
        if folder not in whole:
            for fault in filter(None, (missing, stale)):
                log.warning(fault)
        elif stale:
            raise InputError(stale)
        elif missing and on_error:
            on_error(str(folder), InputError(missing))
        elif missing:
            raise InputError(f"{missing}, or name the others, as in {folder}/lat.*.gz")


def _job_faults(folder: Path, jobs: set[int]) -> tuple[str | None, str | None]:
    """What to say of the archives that num_jobs calls for and are missing, and of stale ones."""
    if not (path := folder / "num_jobs").is_file():
        return None, None
    if not re.fullmatch(r"[1-9][0-9]{0,5}", stated := " ".join(_lines(path))):
        log.warning(f"{path}: is not one number of jobs, so missing lattices would go unnoticed")
        return None, None
    expected = set(range(1, int(stated) + 1))
    missing, stale = (
        some(f"lat.{n}.gz" for n in sorted(own)) for own in (expected - jobs, jobs - expected)
    )
    start = f"{folder}: num_jobs is {stated}, but"
    return (
        f"{start} it lacks {missing}; decode those jobs again" if missing else None,
        f"{start} it also has {stale}, as if left by an earlier decoding; move that away, or "
        "correct num_jobs"
        if stale
        else None,
    )
