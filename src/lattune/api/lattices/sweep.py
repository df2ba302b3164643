"""The WER of lattices under each LM weight and word penalty, as from Kaldi's scoring script."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from lattune.api.lattices.first_pass import FirstPass, OldLm, WordTable
from lattune.api.options import ErrorOptions, taking
from lattune.api.scoring.layout import Layout
from lattune.api.scoring.score import report_mismatches
from lattune.api.scoring.utterances import paired
from lattune.arrays import Longs
from lattune.errors import InputError
from lattune.formats.lattices.recognised_folder import RecognisedFolder
from lattune.formats.transcripts.any_format import Side, read_sides
from lattune.formats.transcripts.kaldi_data import write_transcripts
from lattune.io.atomic import together
from lattune.io.files import PathLike, write_text
from lattune.io.outputs import Files, check_outputs
from lattune.io.specifiers import Inputs, list_archives, listed_inputs
from lattune.lattice.best_path import NO_PATH, check_scales, sweep_paths
from lattune.lattice.costs import Scales
from lattune.lattice.words import spelled
from lattune.scoring.alignment import Alignment, Transcripts, align_transcripts
from lattune.scoring.conventions import Conventions
from lattune.scoring.counts import SUBSTITUTION, ErrorCounts

SweepPoint = tuple[float, float]  # lmwt and penalty
MAX_SETTINGS = 10_000
LMWTS, PENALTIES = range(7, 18), (0, 0.5, 1)


@dataclass(frozen=True)
class Sweep:
    """`best` is chosen on the set being scored, so its WER is optimistic for any other."""

    counts: dict[SweepPoint, ErrorCounts]  # by (lmwt, penalty)
    best: SweepPoint
    hypotheses: dict[str, list[str]]  # under `best`

    def as_dict(self) -> dict[str, Any]:
        """What `lattune sweep --json` prints."""
        rows = {s: {"lmwt": s[0], "penalty": s[1], **c.as_dict()} for s, c in self.counts.items()}
        return {"best_on_this_set": rows[self.best], "settings": list(rows.values())}


@taking(Conventions)
def sweep(
    lattices: Inputs,
    words: WordTable | None = None,
    ref: PathLike | Transcripts | None = None,
    *,
    old_lm: OldLm | None = None,
    beam: float | None = None,
    lmwt: float | Iterable[float] = LMWTS,
    penalty: float | Iterable[float] = PENALTIES,
    ref_format: str | None = None,
    segments: PathLike | None = None,
    out: PathLike | None = None,
    jobs: int | None = None,
    allow_pipes: bool = False,
    **scoring: Unpack[ErrorOptions],
) -> Sweep:
    """Decode and score under every pair of an `lmwt` and a `penalty`, reading the lattices once.

    A reference with no lattice, or no path in it, counts as deleted; `present` leaves it out, as
    Kaldi's script does. The folder `out` gets Kaldi's wer_* files, best_wer and best.hyp.
    `ref`, `segments` and the keywords that say what counts as an error are those of `wer`.
    """
    if ref is None:
        raise TypeError("sweep() needs `ref`")
    if out == "":
        raise InputError("the output folder's name is empty; give a folder, or none")
    lattices = listed_inputs(lattices)
    if own := RecognisedFolder.holding(list_archives(lattices)):  # around its own scales
        lmwt = [round(own.lmwt * k / 10, 3) for k in range(5, 16)] if lmwt is LMWTS else lmwt
        penalty = [own.penalty + k / 2 for k in range(-2, 3)] if penalty is PENALTIES else penalty
    settings = _grid(lmwt, penalty)
    if out is not None:
        files = [Path(out, name) for name in ("best.hyp", "best_wer", *map(_file_name, settings))]
        inputs = {"words": words, "old_lm": old_lm, "ref": ref, "segments": segments}
        check_outputs({"the sweep's results": Files(files)}, inputs, lattices)
    conventions, layout = Conventions(**scoring), Layout(segments)
    (reference,) = read_sides(ref, {}, ref_format)
    first_pass = FirstPass(lattices, words, old_lm, allow_pipes=allow_pipes, jobs=jobs)
    symbols = first_pass.words
    first_pass.scales(*max(settings))  # warns if even the highest LM weight is a slip
    batches = first_pass.decoded(Scales(*sorted(settings)[len(settings) // 2]), beam)
    hypotheses: list[list[str]] = []
    rows_of: dict[str, Longs] = {}  # per setting, the winner in `hypotheses`
    keys: list[str] = []
    for batch in batches:
        keys += batch.keys
        first_label, labels, winners = sweep_paths(batch, settings)
        for key, rows in zip(batch.keys, winners, strict=True):
            if rows.min() != NO_PATH:
                rows_of[key] = rows + len(hypotheses)
        numbers = list(map(str, range(len(first_label) - 1)))
        hypotheses += spelled(first_label, labels, symbols, numbers).values()

    def winners_under(column: int) -> dict[str, list[str]]:
        return {key: hypotheses[rows[column]] for key, rows in rows_of.items()}

    # With each lattice's id for its words, pairing tells which lattices make up each reference.
    ids = {key: [key] for key in keys if key in rows_of or reference.keys == "lines"}
    said, (parts,), *_ = paired(reference, [Side("the lattices", ids)], layout)
    parts = conventions.with_ids_of(said, parts)
    parts = {unit: kept for unit in parts if (kept := [k for k in parts[unit] if k in rows_of])}

    def aligned_under(column: int) -> Alignment:
        winners = winners_under(column)
        heard = {unit: [w for key in own for w in winners[key]] for unit, own in parts.items()}
        return conventions.alignment(said, heard, (reference.name, "the hypothesis"))

    first = aligned_under(0)  # which ids pair up is the same under every setting
    rows_by_unit = {unit: [rows_of[key] for key in parts.get(unit, ())] for unit in first.ids}
    totals = _scored(said, hypotheses, rows_by_unit, len(settings), conventions)
    shared = first.counts()
    counts = {s: replace(shared, **own) for s, own in zip(settings, totals, strict=True)}
    # Kaldi compares the printed figures, and takes the first of equals.
    best = min(settings, key=lambda setting: round(counts[setting].wer, 2))
    report_mismatches(aligned_under(settings.index(best)), "the hypothesis")
    result = Sweep(counts, best, winners_under(settings.index(best)))
    if out is not None:
        _save(result, Path(out))
    return result


def _grid(lmwts: float | Iterable[float], penalties: float | Iterable[float]) -> list[SweepPoint]:
    if isinstance(lmwts, str) or isinstance(penalties, str):
        raise TypeError("lmwt and penalty must be numbers or iterables of numbers, not strings")
    lists = (given if isinstance(given, Iterable) else [given] for given in (lmwts, penalties))
    weights, costs = (dict.fromkeys(map(float, values)) for values in lists)
    if not 0 < len(weights) * len(costs) <= MAX_SETTINGS:
        raise InputError(
            f"{len(weights):,} LM weights and {len(costs):,} penalties were given; "
            f"sweep 1 to {MAX_SETTINGS:,} pairs"
        )
    settings = [(lmwt, penalty) for penalty in costs for lmwt in weights]
    for setting in settings:
        check_scales(*setting)
    return settings


def _scored(
    reference: Transcripts,
    hypotheses: list[list[str]],
    rows_of: dict[str, list[Longs]],
    settings: int,
    conventions: Conventions,
) -> list[dict[str, Any]]:
    """Each setting's counts, from one alignment of each distinct hypothesis.

    `rows_of` has, for each lattice of each reference, its winners in `hypotheses`.
    """
    reference = conventions.apply({key: reference[key] for key in rows_of})
    said: dict[str, Sequence[str]] = {}
    heard: dict[str, Sequence[str]] = {}
    pair_of = np.empty((settings, len(rows_of)), np.int64)
    for at, (key, rows) in enumerate(rows_of.items()):
        readings = list(zip(*(own.tolist() for own in rows), strict=True)) or [()] * settings
        number_of = {one: n for n, one in enumerate(dict.fromkeys(readings), len(said))}
        pair_of[:, at] = [number_of[one] for one in readings]
        for reading, number in number_of.items():
            said[str(number)] = reference[key]
            heard[str(number)] = [word for row in reading for word in hypotheses[row]]
    table = align_transcripts(said, conventions.apply(heard), align=conventions.align).table
    table = np.column_stack([table, table[:, SUBSTITUTION:].any(axis=1)])
    names = "words", "substitutions", "deletions", "insertions", "wrong_utterances"
    return [
        dict(zip(names, (c + s + d, s, d, i, wrong), strict=True))
        for c, s, d, i, wrong in (table[pairs].sum(axis=0).tolist() for pairs in pair_of)
    ]


def wer_lines(result: Sweep) -> dict[SweepPoint, str]:
    """Each setting's WER line, followed by Kaldi's name for its file."""
    return {s: f"{_wer_line(counts)} {_file_name(s)}" for s, counts in result.counts.items()}


def _file_name(setting: SweepPoint) -> str:
    return f"wer_{str(setting[0]).removesuffix('.0')}_{setting[1]}"


def _wer_line(counts: ErrorCounts) -> str:
    return f"{counts} [PARTIAL]" if counts.missing else str(counts)


@together()
def _save(result: Sweep, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for setting, counts in result.counts.items():
        wrong, scored = counts.wrong_utterances, counts.utterances
        write_text(
            folder / _file_name(setting),
            f"{_wer_line(counts)}\n%SER {100 * wrong / scored:.2f} [ {wrong} / {scored} ]\n"
            f"Scored {scored} sentences, {len(counts.missing)} not present in hyp.\n",
        )
    write_transcripts(folder / "best.hyp", result.hypotheses)
    best_line = _wer_line(result.counts[result.best])
    write_text(folder / "best_wer", f"{best_line} {folder / _file_name(result.best)}\n")
