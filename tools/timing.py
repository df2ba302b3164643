"""Timing whole processes, for the benchmarks."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple


class Cost(NamedTuple):
    wall_s: float
    peak_mb: float  # of the largest process
    output: str
    cpu_s: float


def run_once(script: str, folder: os.PathLike[str], variables: dict[str, str]) -> Cost:
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        began = time.perf_counter()
        command = ["bash", "-eo", "pipefail", "-c", script]
        child = subprocess.Popen(
            command, cwd=folder, env=os.environ | variables, stdout=out, stderr=err
        )
        _, status, usage = os.wait4(child.pid, 0)
        wall_s = time.perf_counter() - began
        out.seek(0)
        err.seek(0)
        if status:
            sys.exit(f"failed: {script}\n{err.read()[-2000:]}")
        peak_mb = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        return Cost(wall_s, peak_mb, out.read(), usage.ru_utime + usage.ru_stime)


def race(
    scripts: list[str],
    folder: os.PathLike[str],
    variables: dict[str, str],
    runs: int,
    outputs: Sequence[str] = (),
) -> list[Cost]:
    """The fastest run of each script. They take turns, and one that takes over 20 s runs once.

    Each script's file in `outputs` is removed first, since replacing a large one times the disk.
    """

    def timed(i: int) -> Cost:
        for name in outputs[i : i + 1]:
            Path(folder, name).unlink(missing_ok=True)
        return run_once(scripts[i], folder, variables)

    best = list(map(timed, range(len(scripts))))
    for _ in range(runs - 1):
        for i in range(len(scripts)):
            if best[i].wall_s < 20:
                best[i] = min(best[i], timed(i))
    return best
