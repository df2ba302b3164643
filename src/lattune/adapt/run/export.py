"""A run's final transcript, with the user's corrections, as text, ctm or subtitles."""

import logging
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lattune.adapt.run.folder import (
    LECTURE_FILES,
    RUN_FILES,
    TUNED_FILES,
    folder_name,
    lecture_folder,
    read_record,
)
from lattune.adapt.run.provenance import describe
from lattune.adapt.run.transcripts import TranscriptStore
from lattune.adapt.run.word_spans import word_spans
from lattune.api.lattices.word_times import timed_words
from lattune.errors import InputError, some
from lattune.formats.lattices.recognised_folder import FILES, LATTICES, SEGMENTS, RecognisedFolder
from lattune.formats.transcripts.channels import Track, read_tracks
from lattune.formats.transcripts.ctm import TimedWord, ctm_track
from lattune.formats.transcripts.kaldi_data import (
    Segment,
    read_segments,
    read_transcripts,
    transcript_text,
)
from lattune.formats.transcripts.subtitles import Span, cues, srt_text, vtt_text
from lattune.io.atomic import together
from lattune.io.files import PathLike, suffix_of, write_text
from lattune.io.outputs import Files, check_outputs
from lattune.io.specifiers import Archive
from lattune.scoring.alignment import Transcripts

log = logging.getLogger(__name__)

FORMATS = ("text", "ctm", "srt", "vtt")
_SUBTITLES = {"srt": srt_text, "vtt": vtt_text}
_OTHER_SUFFIXES = (  # they promise a format that is not written
    *("doc", "docx", "odt", "rtf", "pdf", "htm", "html", "epub", "xml", "json"),
    *("csv", "xls", "xlsx", "ods", "ass", "ssa", "ttml", "sbv", "stm", "trn", "textgrid", "eaf"),
)


def export_transcript(
    run: PathLike,
    out: PathLike,
    *,
    format: str | None = None,
    lecture: str | None = None,
    segments: PathLike | None = None,
) -> list[Path]:
    """Writes the run folder's hyp.txt, overlaid with its transcripts.txt; returns the files.

    `format` is text, ctm, srt or vtt; by default the one that `out` ends in, or else text.
    Subtitles of several recordings go to one file each in the folder `out`. Times come from
    `segments`, by default the run's, and each segment is shared among its words by their length.
    After `recognize`, words have their own times, and `run` may be its folder.

    In the folder of `lattune demo --copy DIR`:

    >>> inputs = "lattices", "words.txt", "first-pass.arpa.gz", "textbook.txt"
    >>> _ = lattune.adapt_unsupervised(*inputs, segments="segments", auto=True, out="run")
    >>> [file.name for file in lattune.export_transcript("run", "subtitles", format="srt")]
    ['lecture1.srt', 'lecture2.srt']
    """
    suffix = suffix_of(out)[1:]
    format = format or (suffix if suffix in FORMATS else "text")
    to_folder = Path(out).is_dir() or str(out).endswith(("/", os.sep))
    if suffix in _OTHER_SUFFIXES and not to_folder:
        raise InputError(
            f"{out}: .{suffix} cannot be written; name it .txt, .ctm, .srt or .vtt, "
            "and convert that with another program"
        )
    contents = _contents(Path(run), format, lecture, segments)
    if format not in _SUBTITLES or (len(contents) == 1 and not to_folder):
        _check(Path(run), [out], segments)
        write_text(out, *contents.values())
        return [Path(out)]
    if not to_folder and (out == "-" or suffix in FORMATS or Path(out).exists()):
        raise InputError(f"{out}: {_one_each(contents)}, or give a folder")
    files = {Path(out, f"{folder_name(name)}.{format}"): text for name, text in contents.items()}
    _check(Path(run), list(files), segments)
    with together():
        for file, text in files.items():
            write_text(file, text)
    return list(files)


def _check(run: Path, files: Sequence[PathLike], segments: PathLike | None) -> None:
    """Neither the run's own files nor those that it was made from may be written over."""
    own = [run / name for name in (*RUN_FILES, *TUNED_FILES)]
    own += [run / name for name in FILES] if RecognisedFolder.at(run) else []
    own += [folder / name for folder in run.glob("lectures/*/") for name in LECTURE_FILES]
    own += run.glob("rounds/*")
    # Also those that do not exist yet: a later run would take them for its own.
    check_outputs({"the export": Files(files), "the run's own files": Files(own)}, {})
    used = _results(run).get("inputs", {})
    inputs: dict[str, object] = {
        f"{role} of the run": Files(one) if isinstance(one, list) else one["path"]
        for role, one in used.items()
    }
    check_outputs({"the export": Files(files)}, {**inputs, "segments": segments})


def exported_text(
    run: PathLike,
    *,
    format: str = "text",
    lecture: str | None = None,
    segments: PathLike | None = None,
) -> str:
    """What `export_transcript` would write to a single file."""
    contents = _contents(Path(run), format, lecture, segments)
    if len(contents) > 1:
        raise InputError(f"{run}: {_one_each(contents)}")
    return "".join(contents.values())


def _one_each(contents: Mapping[str, str]) -> str:
    return f"subtitles need a file for each recording ({some(list(contents))}); choose a lecture"


def _contents(
    run: Path, format: str, lecture: str | None, segments: PathLike | None
) -> dict[str, str]:
    """Subtitles by recording; any other format as one entry."""
    if format not in FORMATS:
        raise InputError(f"unknown format `{format}`; choose from {', '.join(FORMATS)}")
    results = _results(run)
    if segments is None and RecognisedFolder.at(run):
        segments = run / SEGMENTS
    words = read_transcripts(run / "hyp.txt")
    if not results.get("settings", {}).get("simulated"):
        words |= _corrections(run, words)
    if format == "text" and segments is None:
        chosen = words if lecture is None else _of_lecture(run, results, words, lecture)
        return {"": transcript_text(chosen)}

    segments = _run_segments(run, results) if segments is None else segments
    spans = read_segments(segments)
    if lecture is not None:
        recorded = {k: words[k] for k in words if k in spans and spans[k].recording == lecture}
        words = recorded or _of_lecture(run, results, words, lecture)
    if format == "text":
        return {"": transcript_text(words)}
    heard = defaultdict(list)
    if own := _recognised(results):
        for word in timed_words(own.path, segments=segments):
            heard[word.utterance].append(word)
    timed = _timed(words, spans, segments, heard)
    if format == "ctm":
        return {"": _ctm_text(timed, read_tracks(segments, spans))}
    shown = defaultdict[str, list[Span]](list)
    for key, utterance in timed.items():
        shown[spans[key].recording] += cues(utterance)
    return {name: _SUBTITLES[format](own) for name, own in shown.items()}


def _results(run: Path) -> Mapping[str, Any]:
    """The folder of `recognize` counts as a run on its own lattices that changed nothing."""
    if (run / "results.json").is_file():
        return read_record(run, "results")
    if not RecognisedFolder.at(run):
        raise InputError(
            f"{run}: has no results.json; give the --out folder of `lattune adapt` or `recognize`"
        )
    names = dict.fromkeys(one.recording for one in read_segments(run / SEGMENTS).values())
    return {"inputs": {"lattices": [str(run / LATTICES)]}, "lectures": [{"name": n} for n in names]}


def _corrections(run: Path, hypotheses: Transcripts) -> dict[str, list[str]]:
    store, offer = TranscriptStore(run), run / "offered.json"
    if store.todo.is_file():
        taken = read_record(run, "offered")["sha256"] if offer.exists() else []
        if describe(store.todo)["sha256"] not in taken:
            log.warning(
                f"{store.todo}: has edits that are not in this export; "
                "run `lattune adapt active` again to take them in"
            )
    written = store.read()
    if strays := [key for key in written if key not in hypotheses]:
        log.warning(f"{store.path}: the run has no {some(strays)}; those lines are not exported")
    return {key: words for key, words in written.items() if key in hypotheses}


def _of_lecture(
    run: Path, results: Mapping[str, Any], words: Transcripts, lecture: str
) -> dict[str, list[str]]:
    names = [one["name"] for one in results["lectures"]]
    if lecture not in names:
        raise InputError(f"{run}: has no lecture `{lecture}`; choose from {some(names, 20)}")
    outcome = run / lecture_folder(lecture) / "outcome.json"
    if not outcome.is_file():
        raise InputError(
            f"{outcome}: is missing, so the lecture's utterances are unknown; give --segments"
        )
    keys = read_record(outcome.parent, "outcome")["outcome"]["first_pass"]
    return {key: list(words[key]) for key in words if key in keys}


def _recognised(results: Mapping[str, Any]) -> RecognisedFolder | None:
    return RecognisedFolder.holding([Archive(one) for one in results["inputs"].get("lattices", ())])


def _run_segments(run: Path, results: Mapping[str, Any]) -> Path:
    """The file that the run used, known by its digest.

    A relative path most likely starts here, or in a folder that holds the run.
    """
    used = results["inputs"].get("segments")
    if not used or not used["sha256"]:
        if own := _recognised(results):
            return own.path / SEGMENTS
        raise InputError(f"{run}: was made without a segments file; give --segments for the times")
    for base in (Path(), run.absolute(), *run.absolute().parents):
        path = base / used["path"]
        if path.is_file() and describe(path)["sha256"] == used["sha256"]:
            return path
    raise InputError(
        f"{run}: its segments file, {used['path']}, is missing or has changed; give --segments"
    )


def _timed(
    words: Transcripts,
    spans: Mapping[str, Segment],
    source: PathLike,
    heard: Mapping[str, list[TimedWord]],
) -> dict[str, list[Span]]:
    """The words of each utterance, by recording and time."""
    if missing := [key for key in words if key not in spans]:
        raise InputError(
            f"{source}: has no line for {some(missing)}; "
            "give the segments file of the data that was decoded"
        )
    timed = {}
    for key in sorted(words, key=lambda key: spans[key]):
        _, begin_s, end_s, _ = spans[key]
        if begin_s < 0 or (end_s != -1 and end_s < begin_s):
            raise InputError(f"{source}: {key} runs from {begin_s:g} to {end_s:g} s; correct it")
        # Unicode's other spaces and line breaks would end a field or a cue in some readers.
        plain = " ".join(words[key]).split()
        timed[key] = word_spans(plain, begin_s, end_s, heard.get(key, ()))
    return timed


def _ctm_text(timed: Mapping[str, Sequence[Span]], tracks: Mapping[str, Track]) -> str:
    """With no confidences: a run keeps none for words, and a typed word has none."""
    placed = [(ctm_track(tracks[key]), word) for key, words in timed.items() for word in words]
    placed.sort(key=lambda one: (one[0], one[1].begin_ms))
    return "".join(
        f"{file} {channel} {begin_ms / 1000:.3f} {(end_ms - begin_ms) / 1000:.3f} {word}\n"
        for (file, channel), (begin_ms, end_ms, word) in placed
    )
