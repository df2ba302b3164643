"""Times the transcription page's server on SICP lecture 8a, over HTTP. Linux only.

python tools/bench_transcribe.py DATA [more flags of `adapt active`]
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import httpx

from lattune.formats.transcripts.kaldi_data import read_transcripts

LATTUNE = sys.executable, "-m", "lattune"
TARGETS_MS = {"next utterance": 200, "retune": 3000}
ROUNDS, LINES_PER_ROUND = 3, 10


def cpu_s(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def measure(server: subprocess.Popen, reference: dict[str, list[str]]) -> dict[str, list]:
    """Each step's wall and server CPU seconds. The next utterance is a save and then its clip."""
    times = defaultdict(list)

    @contextmanager
    def timed(step):
        wall, cpu = time.perf_counter(), cpu_s(server.pid)
        yield
        times[step].append((time.perf_counter() - wall, cpu_s(server.pid) - cpu))

    with timed("start"):
        address = server.stdout.readline().split()[1]
    with httpx.Client(base_url=f"{address}api/", timeout=60, trust_env=False) as client:
        with timed("open the lecture"):
            lecture = client.get("lecture?name=lec8a").raise_for_status().json()
        for _ in range(ROUNDS):
            left = [key for key in lecture["order"] if key not in dict(lecture["saved"])]
            for key, following in pairwise(left[: LINES_PER_ROUND + 1]):
                line = {"key": key, "text": " ".join(reference[key]), "seen": None}
                with timed("next utterance"):
                    client.post("save", json=line).raise_for_status().json()
                    client.get("clip", params={"key": following}).raise_for_status()
            with timed("retune"):
                lecture = client.post("retune?name=lec8a").raise_for_status().json()
    return times


def main(data: Path, flags: list[str]) -> int:
    sicp = data / "sicp-lattices"
    with tempfile.TemporaryDirectory() as folder:
        adapt = (
            *("adapt", "active", sicp / "test/lat.lec8a.gz", "--words", sicp / "words.txt"),
            *("--old-lm", sicp / "G.fst", "--segments", sicp / "test/segments", "--out", folder),
            *("--source", data / "text/textbook.txt.gz", "--source", data / "text/lectures.txt.gz"),
        )
        subprocess.run([*LATTUNE, *adapt, *flags], check=True, stdout=subprocess.DEVNULL)
        serve = "transcribe", folder, "--wav-scp", sicp / "audio/wav.scp", "--port", "0"
        with subprocess.Popen([*LATTUNE, *serve], stdout=subprocess.PIPE, text=True) as server:
            try:
                times = measure(server, read_transcripts(sicp / "test/text"))
            finally:
                server.kill()
    print("| Step | Median ms | Slowest ms | Mean CPU ms | Target ms |\n|---|--:|--:|--:|--:|")
    missed = False
    for step, pairs in times.items():
        wall, cpu = ([1000 * s for s in column] for column in zip(*pairs, strict=True))
        figures = statistics.median(wall), max(wall), statistics.mean(cpu)
        cells = " | ".join(f"{ms:,.0f}" for ms in figures)
        print(f"| {step} | {cells} | {TARGETS_MS.get(step, '')} |")
        missed |= figures[0] > TARGETS_MS.get(step, figures[0])
    return int(missed)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    sys.exit(main(Path(sys.argv[1]), sys.argv[2:]))
