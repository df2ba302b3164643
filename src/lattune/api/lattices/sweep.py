"""The WER of lattices under each LM weight and word penalty, as from Kaldi's scoring script."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from lattune.api.lattices.first_pass import FirstPass, OldLm, WordTable
from lattune.api.scoring.score import wer
from lattune.arrays import Longs
from lattune.errors import InputError, some
from lattune.formats.lattices.recognised_folder import RecognisedFolder
from lattune.formats.transcripts.kaldi_data import transcripts_of, write_transcripts
from lattune.io.atomic import together
from lattune.io.files import PathLike, write_text
from lattune.io.outputs import Files, check_outputs
from lattune.io.specifiers import Inputs, list_archives, listed_inputs
from lattune.lattice.best_path import NO_PATH, check_scales, sweep_paths
from lattune.lattice.costs import Scales
from lattune.lattice.words import spelled
from lattune.progress import track
from lattune.scoring.alignment import Transcripts, align_transcripts
from lattune.scoring.counts import SUBSTITUTION, ErrorCounts

log = logging.getLogger(__name__)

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


def sweep(
    lattices: Inputs,
    words: WordTable | None = None,
    ref: PathLike | Transcripts | None = None,
    *,
    old_lm: OldLm | None = None,
    beam: float | None = None,
    lmwt: float | Iterable[float] = LMWTS,
    penalty: float | Iterable[float] = PENALTIES,
    present: bool = False,
    out: PathLike | None = None,
    jobs: int | None = None,
    allow_pipes: bool = False,
) -> Sweep:
    """Decode and score under every pair of an `lmwt` and a `penalty`, reading the lattices once.

    A reference with no lattice, or no path in it, counts as deleted; `present` leaves it out, as
    Kaldi's script does. The folder `out` gets Kaldi's wer_* files, best_wer and best.hyp.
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
        inputs = {"words": words, "old_lm": old_lm, "ref": ref}
        check_outputs({"the sweep's results": Files(files)}, inputs, lattices)
    reference = transcripts_of(ref)
    first_pass = FirstPass(lattices, words, old_lm, allow_pipes=allow_pipes, jobs=jobs)
    symbols = first_pass.words
    first_pass.scales(*max(settings))  # warns if even the highest LM weight is a slip
    batches = first_pass.decoded(Scales(*sorted(settings)[len(settings) // 2]), beam)
    hypotheses: list[list[str]] = []
    rows_of: dict[str, Longs] = {}  # per setting, the winner in `hypotheses`
    for batch in track(batches, "Decoding"):
        first_label, labels, winners = sweep_paths(batch, settings)
        for key, rows in zip(batch.keys, winners, strict=True):
            if rows.min() != NO_PATH:
                rows_of[key] = rows + len(hypotheses)
        numbers = list(map(str, range(len(first_label) - 1)))
        hypotheses += spelled(first_label, labels, symbols, numbers).values()

    def winners_under(column: int) -> dict[str, list[str]]:
        return {key: hypotheses[rows[column]] for key, rows in rows_of.items()}

    missing = tuple(key for key in reference if key not in rows_of)
    if present and 0 < len(missing) < len(reference):
        log.warning("references with no hypothesis, left out: %d (%s)", len(missing), some(missing))
        reference = {key: reference[key] for key in reference if key in rows_of}
    # Which ids pair up is the same under every setting, so one of them gives the warnings.
    shared = replace(wer(reference, winners_under(0)), missing=missing)
    counts = dict(zip(settings, _scored(reference, hypotheses, rows_of, shared), strict=True))
    # Kaldi compares the printed figures, and takes the first of equals.
    best = min(settings, key=lambda setting: round(counts[setting].wer, 2))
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
    rows_of: dict[str, Longs],
    shared: ErrorCounts,
) -> list[ErrorCounts]:
    """Each setting's counts, from one alignment of each distinct hypothesis."""
    nothing = np.full_like(next(iter(rows_of.values())), len(hypotheses))
    hypotheses = [*hypotheses, []]
    winners = np.stack([rows_of.get(key, nothing) for key in reference])
    pairs, pair_of = np.unique(
        winners + len(hypotheses) * np.arange(len(reference))[:, None], return_inverse=True
    )
    references = list(reference.values())
    table = align_transcripts(
        {str(pair): references[pair // len(hypotheses)] for pair in pairs.tolist()},
        {str(pair): hypotheses[pair % len(hypotheses)] for pair in pairs.tolist()},
    ).table[:, SUBSTITUTION:]
    table = np.column_stack([table, table.any(axis=1)])
    totals = (table[column].sum(axis=0).tolist() for column in pair_of.reshape(winners.shape).T)
    return [
        replace(shared, substitutions=s, deletions=d, insertions=i, wrong_utterances=wrong)
        for s, d, i, wrong in totals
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
