"""Decodes ten readers of LibriSpeech test-clean, and cuts what they read out of their books."""

import argparse
import gzip
import importlib
import math
import re
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from itertools import accumulate, groupby
from multiprocessing import get_context
from pathlib import Path
from types import ModuleType

import soundfile  # type: ignore[import-untyped]

import lattune
from recipes.cache import write_atomically
from recipes.command_line import exit_on_bad_input

# Each reader, with the number of their book at Project Gutenberg.
SETS = {
    "dev": {"1089": 4217, "2094": 507, "5639": 14420, "8230": 2529},
    "test": {"1188": 20019, "1580": 108, "2300": 820, "2961": 1572, "3575": 1827, "672": 1597},
}
SHARED_WORDS = 7  # in a row of one utterance, which mark a paragraph as read
MARGIN_WORDS = 400
SAMPLE_RATE = 16_000

_BOOK_NAMES = ("{}.txt", "pg{}.txt", "{}-0.txt")
_START = re.compile(r"^\*{3} ?START OF TH\w+ PROJECT GUTENBERG[^*]{0,300}\*{3}", re.M | re.I)
_END = re.compile(r"^(\*{3} ?)?END OF (TH\w+ )?PROJECT GUTENBERG", re.M | re.I)


@dataclass(frozen=True)
class Utterance:
    key: str  # READER-CHAPTER-NUMBER
    text: str
    audio: Path
    samples: int

    @property
    def reader(self) -> str:
        return self.key.partition("-")[0]

    @property
    def chapter(self) -> str:
        return self.key.rpartition("-")[0]


def read_utterances(librispeech: Path, reader: str) -> list[Utterance]:
    """Those of all the reader's chapters, in order."""
    utterances = []
    for transcript in sorted((librispeech / reader).glob("*/*.trans.txt")):
        for key, text in _read_table(transcript).items():
            audio = transcript.with_name(f"{key}.flac")
            utterances.append(Utterance(key, text.lower(), audio, _samples(audio)))
    if not utterances:
        raise lattune.InputError(
            f"{librispeech}: has no transcripts of reader {reader}; give LibriSpeech/test-clean"
        )
    return utterances


def _samples(audio: Path) -> int:
    try:
        info = soundfile.info(audio)
    except soundfile.LibsndfileError:
        raise _bad_audio(audio) from None
    if (info.samplerate, info.channels) != (SAMPLE_RATE, 1):
        raise lattune.InputError(f"{audio}: is not 16 kHz mono, as LibriSpeech is")
    return int(info.frames)


def _bad_audio(audio: Path) -> lattune.InputError:
    return lattune.InputError(f"{audio}: is missing or damaged; unpack LibriSpeech again")


def _read_table(path: Path) -> dict[str, str]:
    lines = map(str.split, path.read_text(encoding="utf-8").splitlines())
    return {line[0]: " ".join(line[1:]) for line in lines if line}


def _write_table(path: Path, rows: Iterable[tuple[str, str]]) -> None:
    write_atomically(path, "".join(f"{key} {rest}".rstrip() + "\n" for key, rest in rows).encode())


def segments(utterances: Iterable[Utterance]) -> Iterator[tuple[str, str]]:
    """The utterances end to end, as one recording per reader, in whole frames of 10 ms."""
    for reader, own in groupby(utterances, lambda utterance: utterance.reader):
        end = 0
        for utterance in own:
            start, end = end, end + math.ceil(100 * utterance.samples / SAMPLE_RATE)
            yield utterance.key, f"{reader} {start / 100:.2f} {end / 100:.2f}"


def find_book(gutenberg: Path, number: int) -> Path:
    names = [name.format(number) for name in _BOOK_NAMES]
    for name in names:
        if (gutenberg / name).is_file():
            return gutenberg / name
    raise lattune.InputError(f"{gutenberg}: lacks book {number}; name it {' or '.join(names)}")


def read_book(path: Path) -> str:
    """Without Project Gutenberg's header and licence."""
    try:
        text = path.read_text(encoding="utf-8-sig")
    except UnicodeDecodeError:
        text = path.read_text(encoding="latin-1")  # as older files are
    if start := _START.search(text):
        text = text[start.end() :]
    return text[: end.start()] if (end := _END.search(text)) else text


def _runs(text: str) -> Iterator[tuple[str, ...]]:
    words = re.findall(r"[a-z]+(?:'[a-z]+)*", text.lower().replace("’", "'"))
    return zip(*(words[skip:] for skip in range(SHARED_WORDS)), strict=False)


def paragraphs_of(book: str) -> list[str]:
    return [one for one in re.split(r"\n\s*\n", f"\n\n{book}\n\n") if one]


def read_passage(paragraphs: Sequence[str], reference: Iterable[str]) -> range:
    """From the first to the last paragraph that was read, with whole ones as the margins."""
    said = {run for utterance in reference for run in _runs(utterance)}
    read = [at for at, one in enumerate(paragraphs) if not said.isdisjoint(_runs(one))]
    if not read:
        return range(0)

    def margin(outside: Sequence[str]) -> int:
        before = accumulate((len(one.split()) for one in outside[:-1]), initial=0)
        return sum(words < MARGIN_WORDS for words in before) if outside else 0

    first, stop = read[0], read[-1] + 1
    return range(first - margin(paragraphs[:first][::-1]), stop + margin(paragraphs[stop:]))


def cut_book(path: Path, utterances: Iterable[Utterance]) -> str:
    """The book without the passage of each chapter that was read."""
    paragraphs = paragraphs_of(read_book(path))
    cut: set[int] = set()
    for chapter, own in groupby(utterances, lambda utterance: utterance.chapter):
        passage = read_passage(paragraphs, (utterance.text for utterance in own))
        if not passage:
            raise lattune.InputError(f"{path}: lacks the words of {chapter}; is it the right book?")
        cut.update(passage)
    return "\n\n".join(one for at, one in enumerate(paragraphs) if at not in cut) + "\n"


def _pocketsphinx() -> ModuleType:
    try:
        return importlib.import_module("pocketsphinx")
    except ImportError:
        raise lattune.InputError("decoding needs `pip install pocketsphinx`") from None


def decode(audio: Path) -> tuple[str, bytes]:
    """PocketSphinx's transcript, and its lattice in gzipped SLF."""
    try:
        samples, _ = soundfile.read(audio, dtype="int16")
    except soundfile.LibsndfileError:
        raise _bad_audio(audio) from None
    # A used decoder keeps its estimate of the noise, so results would depend on the order of work.
    decoder = _pocketsphinx().Decoder(loglevel="FATAL")
    decoder.start_utt()
    decoder.process_raw(samples.tobytes(), full_utt=True)
    decoder.end_utt()
    best, lattice = decoder.hyp(), decoder.get_lattice()
    if lattice is None:
        raise lattune.InputError(f"{audio}: PocketSphinx made no lattice of it")
    with tempfile.TemporaryDirectory() as folder:
        lattice.write_htk(str(slf := Path(folder, "lattice")))
        return best.hypstr if best else "", gzip.compress(slf.read_bytes(), mtime=0)


def decode_set(utterances: Sequence[Utterance], folder: Path, jobs: int | None = None) -> None:
    """Writes lattices/ and pocketsphinx.hyp. An utterance that is in both is kept."""
    hyp = folder / "pocketsphinx.hyp"
    lattices = {one.key: folder / "lattices" / f"{one.key}.lat.gz" for one in utterances}
    done = _read_table(hyp) if hyp.exists() else {}
    left = [one for one in utterances if one.key not in done or not lattices[one.key].exists()]
    print(f"{folder}: decoding {len(left)} of {len(utterances)} utterances", file=sys.stderr)
    pool = ProcessPoolExecutor(jobs, get_context("spawn"))
    try:
        results = pool.map(decode, [one.audio for one in left])
        for one, (words, lattice) in zip(left, results, strict=True):
            write_atomically(lattices[one.key], lattice)
            done[one.key] = words
            _write_table(hyp, ((key, done[key]) for key in lattices if key in done))
    finally:
        pool.shutdown(cancel_futures=True)


def prepare(
    librispeech: Path,
    gutenberg: Path,
    out: Path,
    *,
    sets: Mapping[str, Mapping[str, int]] = SETS,
    jobs: int | None = None,
) -> None:
    """Writes raw/ and a folder per set. Decoding comes last, so that bad input stops it early."""
    _pocketsphinx()
    utterances: dict[str, list[Utterance]] = {name: [] for name in sets}
    for name, books in sets.items():
        for reader, number in books.items():
            own = read_utterances(librispeech, reader)
            book = cut_book(find_book(gutenberg, number), own).encode()
            write_atomically(out / "raw" / f"{reader}.txt.gz", gzip.compress(book, mtime=0))
            utterances[name] += own
    for name, own in utterances.items():
        _write_table(out / name / "text", ((one.key, one.text) for one in own))
        _write_table(out / name / "segments", segments(own))
        decode_set(own, out / name, jobs)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m recipes.real_speech.prepare", description=__doc__)
    numbers = ", ".join(str(number) for books in SETS.values() for number in books.values())
    parser.add_argument("librispeech", type=Path, help="the folder LibriSpeech/test-clean")
    parser.add_argument(
        "gutenberg", type=Path, help=f"a folder with N.txt, pgN.txt or N-0.txt for N in {numbers}"
    )
    parser.add_argument("out", type=Path, help="for dev/, test/ and raw/; a second run resumes")
    parser.add_argument("--jobs", type=int, help="decoding processes (default: one per core)")
    given = parser.parse_args(arguments)
    if given.jobs is not None and given.jobs < 1:
        parser.error("--jobs must be at least 1")
    with exit_on_bad_input():
        prepare(given.librispeech, given.gutenberg, given.out, jobs=given.jobs)


if __name__ == "__main__":
    main()
