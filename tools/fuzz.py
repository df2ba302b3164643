"""Fuzz the native parsers under AddressSanitizer and UndefinedBehaviorSanitizer.

    python tools/fuzz.py [PARSER...] [--seconds 600] [--seed 0]

It builds a sanitized extension with g++ in build/fuzz, and mutates small valid files. A mutant
that draws a new kind of answer joins the corpus. Most mutants go straight to the kernel; some go
through the whole reader, which must give a result or an InputError. Needs Linux and nanobind.
"""

import argparse
import contextlib
import faulthandler
import importlib
import logging
import os
import random
import re
import struct
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parents[1]
BUILD = ROOT / "build" / "fuzz"
PARSERS = ("lattices", "arpa", "counts", "text", "fst")
FLAGS = "-O1 -g1 -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"
HANG_S = 120
TOKENS = [
    *b"<s> </s> <DOC </DOC> > #0 \\end\\ \\2-grams:".split(),
    *b"nan inf -inf Infinity 1e999 -0 . - , _ ,,".split(),
    *(str(n).encode() for n in (0, -1, 2**26, 2**31 - 1, 2**31, 2**32, 2**63, 10**30)),
    *(struct.pack("<i", n) for n in (0, 1, -1, -2, 2**26, 2**31 - 1, -(2**31))),
    *(struct.pack("<q", n) for n in (-1, 2**31, 2**40, 2**62, 2**63 - 1)),
    *(struct.pack("<f", float(x)) for x in ("inf", "-inf", "nan", "3e38")),
    *(b" ", b"\t", b"\n", b"\n\n", b"\r", b"\0", b"\0B", b"\xff"),
]


class Target(NamedTuple):
    kernel: Callable[[bytes], object]  # returns a summary of what the kernel made of it
    reader: Callable[[bytes], object]


def build() -> None:
    import nanobind

    configure = [
        "cmake",
        "-S",
        ROOT,
        "-B",
        BUILD,
        f"-DCMAKE_CXX_FLAGS={FLAGS} -D_GLIBCXX_ASSERTIONS",
    ]
    configure += [f"-DPython_EXECUTABLE={sys.executable}", f"-Dnanobind_DIR={nanobind.cmake_dir()}"]
    for command in (configure, ["cmake", "--build", BUILD, "-j", "2"]):
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def write_seeds() -> None:
    import lattune

    folder = BUILD / "seeds"
    folder.mkdir(exist_ok=True)
    text = "<DOC one>\na b a longer-than-eight b\n<s> b é </s>\n\n</DOC>\na b\n"
    (folder / "text.txt").write_text(text)
    (folder / "words").write_text("<eps> 0\na 1\nb 2\nlonger-than-eight 3\né 4\n#0 5\n")
    lattune.count([folder / "text.txt"], folder / "counts.txt")
    lm = lattune.build([folder / "text.txt"])
    lm.save(folder / "arpa.txt")
    lattune.compile_lm(lm, folder / "words", out=folder / "fst.fst")
    lattice = "u1\n0 2 1 1.5,2,1_2\n0 1 0 0,0,\n2 1 2 -1,3e1,7\n1 0.5,1,3_3\n\nu2\n\nu3\n0\n\n"
    (folder / "lattices.txt").write_text(lattice)
    (folder / "lattices.words").write_text("u1\n0 1 a 1,2,3\n1 2 é 0,0,\n2\n\n")
    (batch,) = lattune.read_lattices(folder / "lattices.txt")
    for options, form in (("ark", "compact"), ("ark", "lattice"), ("ark,t", "lattice")):
        with lattune.write_lattices(
            f"{options}:{folder}/lattices.{options}{form}", form=form
        ) as out:
            out.write(batch)


def targets(native: Any) -> dict[str, Target]:
    from lattune.formats.lattices.kaldi import read_kaldi
    from lattune.formats.lattices.symbols import read_symbols
    from lattune.formats.lm.arpa import parse_arpa
    from lattune.formats.lm.counts import parse_counts
    from lattune.formats.text.corpus import parse_corpus
    from lattune.io.files import text_chunks
    from lattune.wfst.openfst import decode_fst

    symbols = read_symbols(BUILD / "seeds" / "words")

    def lattices(data: bytes) -> object:
        flags = [bool(len(data) & bit) for bit in (1, 2, 4)]
        parsed = native.parse_lattices(data, flags[0], 99, flags[1], flags[2], 2**26)
        return min(len(parsed[0]), 4), parsed[6]

    def arpa(data: bytes) -> object:
        table = native.WordTable()
        sections = (data + b"\n").split(b"-grams:")[1:] or [data + b"\n"]
        bodies = (section.partition(b"\n\\")[0] + b"\n" for section in sections[:5])
        return tuple(
            native.parse_arpa_lines(body, n, table)[3] < 0 for n, body in enumerate(bodies, 1)
        )

    def counts(data: bytes) -> object:
        _, lengths, _, bad = native.parse_value_lines(data + b"\n", native.WordTable())
        return len(lengths).bit_length(), bad < 0

    def text(data: bytes) -> object:
        tokens, words, marks = native.tokenize(data + b"\n")
        return len(tokens).bit_length(), len(native.WordTable().add(words)).bit_length(), len(marks)

    def fst(data: bytes) -> object:
        (states,) = struct.unpack_from("<Q", data.ljust(66), 50)  # in the header of a vector FST
        return len(native.parse_vector_fst(data, 66, states % 2**63)[0])

    def chunks(data: bytes) -> Any:
        return text_chunks(iter([data]), "input")

    def halves(data: bytes) -> Any:
        return iter([data[: len(data) // 2], data[len(data) // 2 :]])

    return {
        "lattices": Target(
            lattices, lambda data: list(read_kaldi(halves(data), "input", symbols, True))
        ),
        "arpa": Target(arpa, lambda data: parse_arpa(chunks(data), "input", 1)),
        "counts": Target(counts, lambda data: parse_counts(chunks(data), "input")),
        "text": Target(text, lambda data: parse_corpus((c for _, c in chunks(data)), "input", 1)),
        "fst": Target(fst, lambda data: decode_fst(data, symbols, "input")),
    }


def mutated(corpus: list[bytes], draw: random.Random) -> bytes:
    data = bytearray(draw.choice(corpus))
    for _ in range(1 << draw.randrange(3)):
        at, kind = draw.randrange(len(data) + 1), draw.randrange(7)
        if kind < 3:  # overwrite, or insert
            token = draw.choice(TOKENS)
            data[at : at + len(token) * (kind > 0)] = token
        elif kind == 3:
            data[at : at + 1] = draw.randbytes(1)
        elif kind == 4:
            del data[at : at + (1 << draw.randrange(10))]
        elif kind == 5:
            data[at : at + 1] = bytes([draw.choice(b"0123456789\0\1\2\3")])
        else:
            other = draw.choice(corpus)
            begin = draw.randrange(len(other) + 1)
            data[at:at] = other[begin : begin + draw.randrange(80)] * draw.choice((1, 1, 40))
    return bytes(data[:16384])


def fuzz(name: str, seconds: float, seed: int) -> None:
    """Runs in a process that has the sanitizers' runtime loaded."""
    sys.path.insert(0, str(BUILD))
    native = sys.modules["lattune._native"] = importlib.import_module("_native")
    import lattune

    lattune._native = native  # type: ignore[attr-defined]
    target, draw = targets(native)[name], random.Random(seed)
    seeds = [file.read_bytes() for file in sorted((BUILD / "seeds").glob(f"{name}.*"))]
    for data in seeds:
        target.reader(data)
    corpus, answers, runs = seeds * 20, set(), 0
    began = time.process_time()
    with open(BUILD / f"{name}.last-input", "wb", buffering=0) as last:
        while time.process_time() - began < seconds:
            faulthandler.dump_traceback_later(HANG_S, exit=True)
            for _ in range(200):
                data, runs = mutated(corpus, draw), runs + 1
                os.pwrite(last.fileno(), struct.pack("<I", len(data)) + data, 0)
                try:
                    answer = target.kernel(data)
                except ValueError as error:
                    answer = re.sub(r"\d+", "", str(error))
                if is_new := answer not in answers and len(answers) < 500:
                    answers.add(answer)
                    corpus.append(data)
                if is_new or runs % 8 == 0:
                    with contextlib.suppress(lattune.InputError):
                        target.reader(data)
    print(f"{name}: {runs:,} inputs in {seconds:g} s of CPU time, no fault")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parsers", nargs="*", metavar="PARSER", help=f"any of {', '.join(PARSERS)}")
    parser.add_argument("--seconds", type=float, default=600, help="of CPU time, per parser")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--worker", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    logging.disable()
    if arguments.worker:
        return fuzz(arguments.parsers[0], arguments.seconds, arguments.seed)
    build()
    write_seeds()
    runtimes = [
        subprocess.check_output(["g++", f"-print-file-name={library}"], text=True).strip()
        for library in ("libasan.so", "libstdc++.so")
    ]
    environment = os.environ | {
        "LD_PRELOAD": " ".join(runtimes),
        "PYTHONMALLOC": "malloc",  # so that every bytes object has guards of its own
        "ASAN_OPTIONS": "detect_leaks=0:max_allocation_size_mb=1024:malloc_context_size=0",
        "OPENBLAS_NUM_THREADS": "1",
    }
    for name in arguments.parsers or PARSERS:
        options = f"--seconds={arguments.seconds}", f"--seed={arguments.seed}"
        if subprocess.run(
            [sys.executable, __file__, name, "--worker", *options], env=environment
        ).returncode:
            sys.exit(
                f"{name} failed on the input in {BUILD}/{name}.last-input, after its 4-byte length"
            )
    return None


if __name__ == "__main__":
    main()
