"""How long lattices are, and how close they come to what was said."""

from collections.abc import Sequence

import numpy as np

from lattune import _native
from lattune.arrays import Ints, Longs, offsets_of
from lattune.lattice.batch import Lattices
from lattune.lattice.best_path import best_paths


def utterance_frames(batch: Lattices) -> Longs:
    """The frames on the best path of each lattice; in Kaldi's, every path has as many."""
    paths = best_paths(batch.topology, batch.graph_cost, batch.acoustic_cost, lmwt=1, penalty=0)
    return np.diff(offsets_of(np.diff(batch.first_frame)[paths.arcs])[paths.offsets])


def oracle_errors(batch: Lattices, references: Sequence[Sequence[int]]) -> Ints:
    """The least edit distance from a path to each row of labels; its length if there is no path."""
    lengths = np.array([len(row) for row in references], np.int32)
    errors = _native.oracle_errors(
        batch.topology.arrays,
        batch.graph_cost.astype(float) + batch.acoustic_cost,
        offsets_of(lengths),
        np.array([label for row in references for label in row], np.int32),
    )
    return np.where(errors < 0, lengths, errors)
