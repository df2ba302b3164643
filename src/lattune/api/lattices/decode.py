"""The best word sequence of each lattice."""

import logging
from collections.abc import Iterator, Mapping

import numpy as np

from lattune.api.lattices.first_pass import USUAL_LMWT, USUAL_PENALTY, FirstPass, OldLm, WordTable
from lattune.errors import InputError, some
from lattune.formats.transcripts.kaldi_data import write_transcripts
from lattune.io.files import PathLike
from lattune.io.outputs import check_outputs
from lattune.io.specifiers import Inputs, listed_inputs
from lattune.lattice.batch import Lattices
from lattune.lattice.best_path import Paths
from lattune.lattice.confusion import Networks, confusion_networks
from lattune.lattice.costs import Scales
from lattune.lattice.words import as_written, listed, spelled

log = logging.getLogger(__name__)


def decode(
    lattices: Inputs,
    words: WordTable | None = None,
    *,
    old_lm: OldLm | None = None,
    lmwt: float = USUAL_LMWT,
    penalty: float = USUAL_PENALTY,
    beam: float | None = None,
    mbr: bool = False,
    hyp: PathLike | None = None,
    jobs: int | None = None,
    allow_pipes: bool = False,
) -> dict[str, list[str]]:
    """Each utterance's words on the path of least graph + acoustic / lmwt + penalty × words.

    `lattices` are files, decode folders, rspecifiers, `Lattices` or n-best lists, and `words` their
    words.txt if they need one. `old_lm` is added to lattices that have no LM scores. A lattice
    with no path gives an empty hypothesis and a warning. With `mbr`, the words are instead those
    with the fewest expected errors, when a path weighs exp(-that cost).
    `hyp` gets them as Kaldi text.

    In the folder of `lattune demo --copy DIR`:

    >>> lattune.decode("lattices", "words.txt")["lecture1-002"][:5]
    ['and', 'i', 'brought', 'want', 'along']
    """
    lattices = checked_inputs(lattices, {"--hyp": hyp}, {"--words": words, "--old-lm": old_lm})
    first_pass = FirstPass(lattices, words, old_lm, allow_pipes=allow_pipes, jobs=jobs)
    scales = first_pass.scales(lmwt, penalty)
    hypotheses: dict[str, list[str]] = {}
    for batch, paths in searched(first_pass, scales, beam):
        if mbr:
            labels = timed_networks(batch, paths, scales, mbr=True).words()
        else:
            labels = paths.labels(batch.topology)
        found = spelled(*labels, first_pass.words, batch.keys, batch.origin)
        hypotheses |= as_written(listed(found, batch.written), batch.written)
    if hyp is not None:
        write_transcripts(hyp, hypotheses)
    return hypotheses


def checked_inputs(
    lattices: Inputs, outputs: Mapping[str, object], inputs: Mapping[str, object]
) -> Inputs:
    """`lattices`, listed, once no output is found to be nameless or to destroy an input."""
    for role, out in outputs.items():
        if out == "":
            raise InputError(f"{role} is empty; give a file, or - for standard output")
    lattices = listed_inputs(lattices)
    check_outputs(outputs, inputs, lattices)
    return lattices


def searched(
    first_pass: FirstPass, scales: Scales, beam: float | None
) -> Iterator[tuple[Lattices, Paths]]:
    """Each batch with its best paths; at the end, one warning for the lattices that have none."""
    count, pathless = 0, []
    for batch in first_pass.decoded(scales, beam):
        paths = scales.best_paths(batch.topology, batch.graph_cost, batch.acoustic_cost)
        yield batch, paths
        count += len(batch)
        pathless += [key for key, found in zip(batch.keys, paths.found, strict=True) if not found]
    if pathless:
        log.warning(
            "the hypothesis is empty for %d of %d lattices, which have no complete path: %s",
            len(pathless),
            count,
            some(pathless),
        )


def timed_networks(batch: Lattices, paths: Paths, scales: Scales, *, mbr: bool) -> Networks:
    """The confusion networks, with times, of what `searched` yields."""
    cost = scales.sharpness * scales.cost(batch.topology, batch.graph_cost, batch.acoustic_cost)
    frames = np.diff(batch.first_frame)
    return confusion_networks(batch.topology, cost, paths, minimise_risk=mbr, frames=frames)
