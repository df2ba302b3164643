"""The n-best lists of end-to-end recognisers, as plain records; see docs/formats.md."""

import json
import logging
import math
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

from lattune.errors import InputError, some
from lattune.formats.detect import JSON_START, PRINTED_SCORE
from lattune.io.files import read_chunks, text_chunks
from lattune.io.limits import whole_text
from lattune.io.specifiers import JOB_FOLDER, RANK_FOLDER, espnet_jobs, numbered_folders
from lattune.io.stored_json import check_version

log = logging.getLogger(__name__)

VERSION = 1
MAX_WORDS, MAX_LINES = 20_000_000, 4_000_000
_SPLIT = "split the lists, and name all the parts"

_RECORD = '{"id": ..., "hypotheses": [{"text": ..., "score": ...}, ...]}'
_MAX_SCORE = 3.4028234663852886e38  # lattices hold float32
# If the true width divided the guess, each rise would have an even chance or more to show it.
_CONVINCING_RISES = 10

_NOT_SPACE = re.compile(r"\S")
_SURROGATE = re.compile("[\ud800-\udfff]")
_NAMED_WIDTH = re.compile(r"(?:(?:^|[_.-])(?:width|bw)|preds_out_size)([1-9][0-9]*)(?=[_.-]|$)")


class Hypothesis(NamedTuple):
    text: str
    ln_score: float  # finite; higher is better


Lists = dict[str, list[Hypothesis]]  # by utterance id, in the recogniser's order


def read_lists(blocks: Iterator[bytes], name: str) -> Lists:
    """Our JSON Lines, the JSON of mlm-scoring, or NeMo's beams."""
    text = whole_text(text_chunks(blocks, name), name, _SPLIT)
    lists = _json_lists(text, name) if JSON_START.match(text) else _nemo_lists(text, name)
    _check_words(sum(_words_in(h.text) for ranked in lists.values() for h in ranked), name)
    return lists


def checked_lists(given: Mapping[str, Any]) -> Lists:
    """From Python: for each id, (text, score) pairs or mappings with those two keys."""
    place = "the n-best lists"
    if not isinstance(given, Mapping):
        raise InputError(f"{place}: are {_shown(given)}; give a dict of id to (text, score) pairs")
    lists: Lists = {}
    for key, entries in given.items():
        _add(lists, key, entries, place)
    return lists


def _words_in(text: str) -> int:
    return text.count(" ") + text.count("\t") + 1


def _check_words(words: int, name: object) -> None:
    if words > MAX_WORDS:
        raise InputError(f"{name}: has over {MAX_WORDS:,} words; {_SPLIT}")


def _lines(text: str, name: object) -> Iterator[tuple[int, str]]:
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{name}: has over {MAX_LINES:,} lines; {_SPLIT}")
    return enumerate(text.split("\n"), 1)


def _shown(value: object) -> str:
    if isinstance(value, str | float | bool | None):
        return repr(value)[:80]
    return f"of type {type(value).__name__}"


def _new_id(key: object, taken: Mapping[str, object], place: str) -> str:
    if isinstance(key, Integral) and not isinstance(key, bool):
        key = str(key)
    if not isinstance(key, str) or key.split() != [key] or "\0" in key or _SURROGATE.search(key):
        raise InputError(
            f"{place}: the id is {_shown(key)}; give a whole number, or valid text that is not "
            "empty and has no white space"
        )
    if key in taken:
        raise InputError(f"{place}: repeats the id {key}; give each utterance its own")
    return key


def _add(lists: Lists, key: object, entries: object, place: str) -> None:
    key = _new_id(key, lists, place)
    place = f"{place}, utterance {key}"
    if not isinstance(entries, Sequence) or isinstance(entries, str | bytes):
        raise InputError(f"{place}: the hypotheses are {_shown(entries)}; give a list of them")
    lists[key] = [
        _hypothesis(entry, f"{place}, hypothesis {rank}") for rank, entry in enumerate(entries, 1)
    ]


def _hypothesis(entry: Any, place: str) -> Hypothesis:
    match entry:
        case {"text": text, "score": score} | (text, score):
            pass
        case Mapping():
            missing = "score" if "text" in entry else "text"
            raise InputError(f'{place}: has no "{missing}"; give both "text" and "score"')
        case _:
            raise InputError(f"{place}: is {_shown(entry)}; give a text with its score")
    if not isinstance(text, str):
        raise InputError(f"{place}: the text is {_shown(text)}; give the words as one string")
    if "\0" in text or _SURROGATE.search(text):
        raise InputError(
            f"{place}: the text {_shown(text)} holds a lone surrogate or a zero; "
            "remove that character"
        )
    value = math.nan
    # float() takes the scalars of NumPy and PyTorch, but also strings and truth values.
    kind = str(getattr(score, "dtype", ""))
    if not isinstance(score, str | bytes | bool) and "bool" not in kind:
        with suppress(TypeError, ValueError, OverflowError, RuntimeError):
            value = float(score)
    if not abs(value) <= _MAX_SCORE:
        raise _bad_score(score, place)
    return Hypothesis(text, value)


def _bad_score(score: object, place: str) -> InputError:
    return InputError(
        f"{place}: the score is {_shown(score)}; give a finite number such as -12.5, "
        "the sum of natural-log probabilities"
    )


def _printed_score(field: str, place: str) -> float:
    """A number or a printed tensor. It may be -inf, which `_possible` takes out."""
    found = PRINTED_SCORE.fullmatch(field.strip())
    value = float(found[1] or found[2]) if found else math.nan
    if not (abs(value) <= _MAX_SCORE or value == -math.inf):
        raise _bad_score(field, place)
    return value


def _possible(lists: Lists, name: str) -> Lists:
    """Without the beams that a search has ruled out."""
    kept = {key: [h for h in ranked if h.ln_score > -math.inf] for key, ranked in lists.items()}
    if shorter := [key for key in lists if len(kept[key]) < len(lists[key])]:
        log.warning(f"{name}: left out the hypotheses that score -inf, in {some(shorter)}")
    return kept


def _json_values(text: str, name: str) -> Iterator[tuple[str, Any]]:
    """The place and content of each JSON value, be it one line or many."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(content := dict(pairs)) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f"{place}: the object repeats the key {_shown(key)}; keep one")
        return content

    decoder = json.JSONDecoder(object_pairs_hook=unique)
    line, start, end = 1, 0, 0
    while found := _NOT_SPACE.search(text, end):
        line += text.count("\n", start, found.start())
        start, place = found.start(), f"{name}, line {line}"
        try:
            value, end = decoder.raw_decode(text, start)
        except InputError:
            raise
        except json.JSONDecodeError as error:
            raise InputError(
                f"{place}: the JSON that starts here is cut off or damaged ({error}); "
                "write or copy the file again"
            ) from None
        except RecursionError:
            raise InputError(f"{place}: is nested too deeply; write {_RECORD}") from None
        except ValueError:
            raise InputError(f"{place}: holds a number with too many digits; shorten it") from None
        yield place, value


def _json_lists(text: str, name: str) -> Lists:
    lists: Lists = {}
    for place, record in _json_values(text, name):
        if not isinstance(record, dict):
            raise InputError(f"{place}: is {_shown(record)}; write one {_RECORD} on each line")
        if not isinstance(record.get("hypotheses"), list) and any(map(_has_ranks, record.values())):
            for key, ranks in record.items():
                _add(lists, key, _by_rank(ranks, f"{name}, utterance {key[:80]}"), name)
            continue
        check_version(place, record.get("format_version", 1), VERSION)
        for field in ("id", "hypotheses"):
            if field not in record:
                raise InputError(f'{place}: has no "{field}"; write {_RECORD}')
        _add(lists, record["id"], record["hypotheses"], place)
    return lists


def _has_ranks(value: object) -> bool:
    return isinstance(value, dict) and any(key.startswith("hyp_") for key in value)


def _by_rank(ranks: object, place: str) -> list[Any]:
    """An utterance of mlm-scoring, whose files have hyp_10 before hyp_2."""
    if not isinstance(ranks, dict):
        raise InputError(f"{place}: is {_shown(ranks)}; give an object with hyp_1, hyp_2, ...")
    count = sum(key.startswith("hyp_") for key in ranks)
    try:
        return [ranks[f"hyp_{rank}"] for rank in range(1, count + 1)]
    except KeyError as error:
        raise InputError(
            f"{place}: lacks {error.args[0]}; number the hypotheses from hyp_1, without gaps"
        ) from None


def _nemo_lists(text: str, name: str) -> Lists:
    beams = []
    for number, line in _lines(text, name):
        if line.strip():
            words, tab, score = line.rstrip().rpartition("\t")
            if not tab or "\t" in words:
                raise InputError(
                    f"{name}, line {number}: is {_shown(line)}; "
                    "NeMo's beams need a text, one tab and a score on each line"
                )
            beams.append(Hypothesis(words, _printed_score(score, f"{name}, line {number}")))
    if not beams:
        raise InputError(f"{name}: is empty; write the lists again")
    manifests, faults = _manifests(name)
    width = _width(beams, name, [len(ids) for ids in manifests.values()])
    count = len(beams) // width
    keys = next((ids for ids in manifests.values() if len(ids) == count), None)
    if keys is None:
        keys = [str(number) for number in range(1, count + 1)]
        faults += [f"{path}: has {len(ids):,} lines" for path, ids in manifests.items()]
        log.warning(
            f"{name}: has no ids, so its lists are numbered 1 to {count}; to name them, put their "
            "NeMo manifest beside it as manifest.json"
            + "".join(f". Not used: {fault}" for fault in faults)
        )
    return _possible({key: beams[i * width : (i + 1) * width] for i, key in enumerate(keys)}, name)


def _width(beams: list[Hypothesis], name: str, manifest_lines: list[int]) -> int:
    """The number of lines per utterance."""
    rises = [i for i in range(1, len(beams)) if beams[i].ln_score > beams[i - 1].ln_score]
    uneven = f"if the lists differ in length, write one {_RECORD} per line instead"
    if named := _NAMED_WIDTH.search(Path(name).name):
        width = int(named[1])
        if len(beams) % width:
            raise InputError(
                f"{name}: has {len(beams):,} lines, which do not make lists of {width}, the width "
                f"in its name. If it is cut off, copy it again; {uneven}"
            )
        if inside := [i // width + 1 for i in rises if i % width]:
            log.warning(
                f"{name}: scores rise within list {inside[0]}, as they do when ranked per token; "
                f"check that every utterance has {width} lines"
            )
        return width
    width = math.gcd(len(beams), *rises)
    # A list may also start without a rise, so any divisor could be the width.
    prime = all(width % divisor for divisor in range(2, math.isqrt(width) + 1))
    evident = width > 1 and len(rises) >= (1 if prime else _CONVINCING_RISES)
    if not (evident or len(beams) == 1 or len(beams) // width in manifest_lines):
        raise InputError(
            f"{name}: neither its name nor its scores show how many lines each utterance has. "
            f"Rename it with the beam width, such as beams_width8.tsv for 8; {uneven}"
        )
    log.info(f"{name}: the scores show a beam width of {width}")
    return width


def _manifests(name: str) -> tuple[dict[Path, list[str]], list[str]]:
    """The ids in each manifest beside the beams, and why any other is of no use."""
    usable: dict[Path, list[str]] = {}
    faults: list[str] = []
    if not os.path.isfile(name):
        return usable, faults
    stem = Path(re.sub(r"\.(gz|bz2|xz)$", "", name)).stem
    for file in (base + end for base in (stem, "manifest") for end in (".json", ".jsonl")):
        if os.path.isfile(path := Path(name).with_name(file)):
            try:
                usable[path] = _manifest_ids(path)
            except InputError as error:
                faults.append(str(error))
    return usable, faults


def _manifest_ids(path: Path) -> list[str]:
    ids: dict[str, None] = {}
    for place, record in _json_values(whole_text(read_chunks(path), path, _SPLIT), str(path)):
        audio = record.get("audio_filepath") if isinstance(record, dict) else None
        if not isinstance(audio, str):
            raise InputError(f'{place}: has no "audio_filepath"')
        ids[_new_id(Path(audio.replace("\\", "/")).stem, ids, place)] = None
    return list(ids)


def read_list_folder(path: str) -> Lists:
    """ESPnet's lists, from one job's folder or from all the jobs of a decode folder."""
    if not (jobs := espnet_jobs(path)):
        raise InputError(f"{path}: has no 1best_recog; give the folder that ESPnet decoded into")
    numbers = numbered_folders(jobs[0].parent, JOB_FOLDER) if jobs[0] != Path(path) else {}
    if gaps := [f"output.{n - 1}" for n in numbers if n > 1 and n - 1 not in numbers]:
        log.warning(f"{jobs[0].parent}: lacks {some(gaps)}, so utterances may be missing")
    lists: Lists = {}
    words = 0
    for job in jobs:
        own: Lists = {}
        for rank, (text_file, score_file) in enumerate(_rank_files(job), 1):
            texts, scores = _keyed_lines(text_file), _keyed_lines(score_file)
            words += sum(_words_in(text) for _, text in texts.values())
            _check_words(words, path)
            if odd := sorted(texts.keys() ^ scores.keys()):
                raise InputError(
                    f"{text_file.parent}: only one of text and score has {some(odd)}; "
                    "if the job was cut off, decode it again"
                )
            for key, (place, text) in texts.items():
                if rank == 1:
                    own[key] = lists[_new_id(key, lists, place)] = []
                if len(own.get(key, ())) != rank - 1:
                    raise InputError(
                        f"{place}: {key} is not in {rank - 1}best_recog; "
                        "if this is left from an earlier run, decode into an empty folder"
                    )
                score_place, score = scores[key]
                own[key].append(Hypothesis(text, _printed_score(score, score_place)))
    return _possible(lists, path)


def _rank_files(job: Path) -> list[tuple[Path, Path]]:
    """Each rank's text and score. A gap in the ranks shows as a file that cannot be read."""
    count = max(len(numbered_folders(job, RANK_FOLDER)), 1)
    folders = [job / f"{rank}best_recog" for rank in range(1, count + 1)]
    return [(_or_packed(folder / "text"), _or_packed(folder / "score")) for folder in folders]


def _or_packed(path: Path) -> Path:
    choices = (path.with_suffix(suffix) for suffix in ("", ".gz", ".bz2", ".xz"))
    return next(filter(os.path.exists, choices), path)


def _keyed_lines(path: Path) -> dict[str, tuple[str, str]]:
    """The place of each id's line, and the rest of it."""
    if not os.path.exists(path):
        raise InputError(
            f"{path}: is missing, and each rank needs a text and a score; decode this job again"
        )
    lines: dict[str, tuple[str, str]] = {}
    for number, line in _lines(whole_text(read_chunks(path), path, _SPLIT), path):
        if fields := line.strip().split(maxsplit=1):
            place = f"{path}, line {number}"
            lines[_new_id(fields[0], lines, place)] = place, "".join(fields[1:])
    return lines
