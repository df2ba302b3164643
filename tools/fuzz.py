"""Fuzz our parsers with atheris, under AddressSanitizer and UndefinedBehaviorSanitizer.

Coverage of both the Python and the C++ guides it. Anything but a result or an InputError is a
finding, and is saved in WORK/findings. Needs Linux, clang and `pip install ".[fuzz]"`.
"""

import argparse
import hashlib
import importlib.util
import logging
import os
import re
import signal
import struct
import subprocess
import sys
import sysconfig
import tempfile
import time
import traceback
import warnings
from pathlib import Path

from fuzz_targets import TARGETS

ROOT = Path(__file__).resolve().parents[1]
PARSER_SOURCE = re.compile(r'm\.def\("(parse_|tokenize)|NB_MODULE')
SANITIZE = (
    "-O1 -gline-tables-only -D_GLIBCXX_ASSERTIONS -fno-sanitize-recover=all "
    "-fsanitize=address,undefined,fuzzer-no-link -fno-sanitize=vptr,function"
)
LIMITS = "-max_len=8192", "-timeout=60", "-rss_limit_mb=3000"
# Values that mutation seldom reaches. The words of a target's seeds join them.
TOKENS = [
    *b"nan inf -inf Infinity 1e999 1e-999 -0 null true [] {} \\u0000 \\ud800".split(),
    *(str(n).encode() for n in (-1, 2**26, 2**31 - 1, 2**31, 2**32, 2**63, 10**30)),
    *(struct.pack("<i", n) for n in (-1, -2, 2**26, 2**31 - 1, -(2**31))),
    *(struct.pack("<q", n) for n in (-1, 2**31, 2**40, 2**62, 2**63 - 1)),
    *(struct.pack("<f", float(x)) for x in ("inf", "-inf", "nan", "3e38")),
    *(char.encode() for char in "\ufeff\xa0\x85\u2028\u3000\u0663²İ\r\x1a\x1c"),
]


def build(work: Path) -> Path:
    """An extension of the parsers alone. Each object is named after what it was made of."""
    import nanobind

    (folder := work / "build").mkdir(parents=True, exist_ok=True)
    native, library = ROOT / "src/native", Path(nanobind.source_dir())
    includes = sysconfig.get_path("include"), nanobind.include_dir()
    command = ["clang++", "-std=c++17", "-fPIC", "-fvisibility=hidden", "-DNB_DOMAIN=fuzz"]
    command += [f"-I{path}" for path in (*includes, library.parent / "ext/robin_map/include")]

    def text_of(file: Path) -> str:
        headers = re.findall(r'#include "(.+)"', text := file.read_text())
        return text + "".join(text_of(file.with_name(name)) for name in headers)

    def made(name: str, content: str, *arguments: object) -> Path:
        key = hashlib.sha256(f"{command}{content}".encode()).hexdigest()[:16]
        if not (out := folder / f"{key}-{name}").exists():
            print(f"building {name}", file=sys.stderr)
            subprocess.run([*command, *map(str, arguments), "-o", f"{out}.new"], check=True)
            os.replace(f"{out}.new", out)
        return out

    objects = [made("nanobind.o", nanobind.__version__, "-c", library / "nb_combined.cpp")]
    for source in sorted(native.glob("*.cpp")):
        if PARSER_SOURCE.search(source.read_text()):
            content = SANITIZE + nanobind.__version__ + text_of(source)
            objects.append(made(f"{source.stem}.o", content, *SANITIZE.split(), "-c", source))
    return made("parsers.so", str(objects), "-shared", *objects)


def use_small_blocks() -> None:
    """A read allocates its whole block, and the sanitizer is slow to guard 4 MB."""
    from lattune.formats import bounded
    from lattune.io import files, specifiers

    bounded.CHUNK_BYTES = size = 1 << 14
    files.read_blocks.__defaults__ = specifiers.Archive.blocks.__defaults__ = (size,)


def fuzz(name: str, extension: str, work: Path, seconds: float, seed: int) -> None:
    """Runs in a process that has the sanitizers' runtime loaded, and does not return."""
    import atheris

    from lattune import _native

    sanitized = importlib.util.module_from_spec(
        spec := importlib.util.spec_from_file_location("_native", extension)
    )
    spec.loader.exec_module(sanitized)
    vars(_native).update({k: v for k, v in vars(sanitized).items() if not k.startswith("_")})
    target, places, deadline = TARGETS[name], set(), None

    def attempt(data: bytes) -> None:
        nonlocal deadline
        deadline = deadline or time.process_time() + seconds
        try:
            target.run(data, Path.cwd())
        except Exception as error:  # the search goes on, and each place is reported once
            frames = traceback.extract_tb(error.__traceback__)
            last = [frames[0], *(f for f in frames if "/lattune/" in f.filename)][-1]
            place = f"{name}-{type(error).__name__}-{Path(last.filename).stem}-{last.lineno}"
            if place not in places:
                places.add(place)
                (finding := work / "findings" / place).write_bytes(data)
                print(f"{traceback.format_exc()}Test unit written to {finding}", file=sys.stderr)
        if time.process_time() > deadline:
            signal.raise_signal(signal.SIGUSR1)  # libFuzzer prints its figures and exits

    logging.disable()
    warnings.simplefilter("error", RuntimeWarning)
    with atheris.instrument_imports(include=["lattune"]):
        use_small_blocks()
        for data in target.inputs():  # imports are slow, and are not counted
            target.run(data, Path.cwd())
        flags = f"-seed={seed}", f"-artifact_prefix={work}/findings/{name}-", "-dict=../tokens"
        corpus = str(work / "corpus" / name)
        atheris.Setup([sys.argv[0], corpus, *flags, *LIMITS, "-print_final_stats=1"], attempt)
        began = time.process_time()
        print(f"CPU seconds at the start: {began}", file=sys.stderr)
        atheris.Fuzz()


def supervise(name: str, extension: Path, work: Path, seconds: float, seed: int) -> bool:
    """Fuzzes one target in a process of its own and prints its row. False if it has findings."""
    import atheris

    for folder in (corpus := work / "corpus" / name), work / "findings", work / "logs":
        folder.mkdir(parents=True, exist_ok=True)
    for data in (seeds := TARGETS[name].inputs()):
        (corpus / hashlib.sha1(data).hexdigest()).write_bytes(data)
    tokens = {*TOKENS, *(w for data in seeds for w in re.findall(rb"[!-~]{2,24}", data[1:]))}
    environment = os.environ | {
        "LD_PRELOAD": f"{atheris.path()}/asan_with_fuzzer.so",
        "PYTHONMALLOC": "malloc",  # so that every bytes object has guards of its own
        "ASAN_OPTIONS": "detect_leaks=0:malloc_context_size=0:quarantine_size_mb=8",
        "UBSAN_OPTIONS": "print_stacktrace=1",
        "OPENBLAS_NUM_THREADS": "1",
    }
    command = [sys.executable, Path(__file__).resolve(), name, f"--extension={extension}"]
    command += [f"--work={work}", f"--seconds={seconds}", f"--seed={seed}"]
    before, log = os.times(), work / "logs" / f"{name}.log"
    memory = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
    with tempfile.TemporaryDirectory(dir=memory) as scratch, open(log, "w") as out:
        escaped = ("".join(f"\\x{byte:02x}" for byte in token) for token in sorted(tokens))
        Path(scratch, "tokens").write_text("".join(f'"{token}"\n' for token in escaped))
        (here := Path(scratch, "input")).mkdir()
        status = subprocess.call(
            command, cwd=here, env=environment, stdin=subprocess.DEVNULL, stdout=out, stderr=out
        )
    cpu_s, text = sum(os.times()[2:4]) - sum(before[2:4]), log.read_text(errors="replace")

    def last(pattern: str) -> float:
        return float([0, *re.findall(pattern, text)][-1])

    runs, edges = last(r"number_of_executed_units: *(\d+)"), last(r" cov: (\d+)")
    start_s = last(r"CPU seconds at the start: (\S+)")
    findings = re.findall(r"Test unit written to (.+)", text)
    row = f"{name:<12}{runs:>12,.0f}{edges:>8,.0f}{cpu_s - start_s:>8.0f}{start_s:>10.0f}"
    print(f"{row}{len(findings):>10}", *findings, sep="\n  ", flush=True)
    if failed := bool(status or findings):
        print(f"  exit status {status}; see {log}", flush=True)
    return not failed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=f"of {', '.join(TARGETS)}")
    parser.add_argument("--seconds", type=float, default=600, help="of CPU time, per target")
    parser.add_argument("--seed", type=int, default=0, help="0 draws one")
    parser.add_argument(
        "--work", type=Path, default=ROOT / "build/fuzz", help="keeps the build and the corpora"
    )
    parser.add_argument("--replay", type=Path, metavar="FINDING", help="run it without sanitizers")
    parser.add_argument("--extension", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.targets) - set(TARGETS):
        parser.error(f"there is no target {min(unknown)}; choose from {', '.join(TARGETS)}")
    settings = arguments.work.resolve(), arguments.seconds, arguments.seed
    if finding := arguments.replay:
        with tempfile.TemporaryDirectory() as scratch:
            TARGETS[finding.name.partition("-")[0]].run(finding.read_bytes(), Path(scratch))
    elif arguments.extension:
        fuzz(arguments.targets[0], arguments.extension, *settings)
    else:
        extension = build(settings[0])
        print("target        executions   edges   CPU s  start-up  findings", flush=True)
        clean = [supervise(name, extension, *settings) for name in arguments.targets or TARGETS]
        sys.exit(not all(clean))


if __name__ == "__main__":
    main()
