"""The size, depth and oracle WER of lattices."""

import logging
from dataclasses import asdict, dataclass
from typing import Any

from lattune.api.lattices.first_pass import FirstPass
from lattune.api.scoring.score import wer
from lattune.errors import some
from lattune.formats.transcripts.kaldi_data import transcripts_of
from lattune.io.files import PathLike
from lattune.io.specifiers import Inputs
from lattune.lattice.batch import FINAL, Lattices
from lattune.lattice.best_path import best_paths, oracle_errors, utterance_frames
from lattune.lattice.words import check_labels, path_words
from lattune.ngram.symbols import SymbolTable
from lattune.scoring.alignment import Transcripts

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class LatticeStats:
    """Totals over all lattices. The last three are None without a reference."""

    utterances: int
    states: int
    arcs: int  # final weights are not arcs
    frames: int
    depth: float | None  # the mean number of arcs that cross a frame; None with no frames
    reference_words: int | None = None
    oracle_errors: int | None = None
    oracle_wer: float | None = None  # in percent

    def as_dict(self) -> dict[str, Any]:
        """What `lattune lattice stats --json` prints."""
        return asdict(self)


def lattice_stats(
    lattices: Inputs,
    *,
    words: PathLike | SymbolTable | None = None,
    ref: PathLike | Transcripts | None = None,
    jobs: int | None = None,
    allow_pipes: bool = False,
) -> LatticeStats:
    """Count states, arcs and frames, and with `ref` the errors of the closest paths.

    As in `wer`, a reference with no lattice counts as deleted, and the reverse is not scored.
    """
    first_pass = FirstPass(
        lattices, words, needs_words=ref is not None, allow_pipes=allow_pipes, jobs=jobs
    )
    oracle = None if ref is None else _Oracle(ref, first_pass.words)
    utterances = states = arcs = frames = arc_frames = 0
    for batch in first_pass.batches():
        utterances += len(batch)
        states += int(batch.topology.first_state[-1])
        arcs += int((batch.topology.target != FINAL).sum())
        frames += int(utterance_frames(batch).sum())
        arc_frames += int(batch.first_frame[-1])
        if oracle:
            oracle.add(batch)
    said, errors = oracle.totals() if oracle else (None, None)
    return LatticeStats(
        utterances=utterances,
        states=states,
        arcs=arcs,
        frames=frames,
        depth=arc_frames / frames if frames else None,
        reference_words=said,
        oracle_errors=errors,
        oracle_wer=None if errors is None else 100 * errors / (said or 1),
    )


class _Oracle:
    def __init__(self, reference: PathLike | Transcripts, symbols: SymbolTable) -> None:
        self._said = transcripts_of(reference)
        self._symbols = symbols
        self._errors = {key: len(words) for key, words in self._said.items()}
        self._best: dict[str, list[str]] = {}

    def add(self, batch: Lattices) -> None:
        topology, symbols = batch.topology, self._symbols
        check_labels(topology, symbols, batch.keys, batch.origin)
        rows = [[symbols.label_of.get(w, -1) for w in self._said.get(k, ())] for k in batch.keys]
        self._errors.update(zip(batch.keys, oracle_errors(batch, rows).tolist(), strict=True))
        paths = best_paths(topology, batch.graph_cost, batch.acoustic_cost, lmwt=10, penalty=0)
        self._best |= path_words(paths, topology, symbols, batch.keys, batch.origin)

    def totals(self) -> tuple[int, int]:
        """The reference words and the errors."""
        words = wer(self._said, self._best).words  # which also warns of unpaired ids, and of case
        known = self._symbols.label_of
        if lacking := [w for row in self._said.values() for w in row if w not in known]:
            log.info(
                "%d of %d reference words are not in %s, so no path has them (%s)",
                *(len(lacking), words, self._symbols.name, some(dict.fromkeys(lacking))),
            )
        return words, sum(self._errors[key] for key in self._said)
