"""The competitors of each word of a hypothesis, and from them its confidence.

Paths are aligned to the hypothesis by edit distance, so the lattices need not be word-aligned:
Xu, Povey, Mangu and Zhu (2011), "Minimum Bayes risk decoding and system combination based on a
recursion for edit distance".
"""

from dataclasses import dataclass, replace

import numpy as np

from lattune import _native
from lattune.arrays import Floats, Indices, Ints, Longs, Mask, bin_sums, offsets_of
from lattune.lattice.batch import Topology
from lattune.lattice.best_path import Paths
from lattune.lattice.posteriors import forward_backward
from lattune.ngram.symbols import EPSILON

NEGLIGIBLE_POSTERIOR = 1e-10  # arcs up to this are skipped
MARGIN_WORDS = 10  # how far an alignment may stray from where a path leaves and rejoins the best


@dataclass(frozen=True, eq=False)
class Networks:
    """An utterance of n words has 2n + 1 bins: a gap, a word, a gap, ... With no path it has none.

    The label chosen in a gap is epsilon. A bin's alternatives come likeliest first and sum to 1.
    """

    first_bin: Longs  # per utterance, then the number of bins
    first_alternative: Longs  # per bin, then the number of alternatives
    label: Ints  # per alternative; epsilon for no word
    posterior: Floats  # per alternative
    chosen: Ints  # per bin: the label of the hypothesis
    chosen_posterior: Floats  # per bin
    expected_errors: Floats  # per utterance: a close upper bound; 0 with no path
    # Per bin: the mean frames of the chosen word's arcs, moved so that the bins tile the
    # utterance. They are the word's true times only in a word-aligned lattice.
    begin_frame: Floats | None
    end_frame: Floats | None

    @property
    def is_word(self) -> Mask:
        """Per bin, whether it holds a word of the hypothesis."""
        return np.not_equal(self.chosen, EPSILON)

    def words(self) -> tuple[Longs, Ints]:
        """Offsets per utterance, and the labels of the hypotheses, as from `Paths.labels`."""
        return offsets_of(np.diff(self.first_bin) // 2), self.chosen[self.is_word]

    def utterance_confidences(self) -> Floats:
        """The mean over the words; with no word, the posterior of that; with no path, 0."""
        bins = np.diff(self.first_bin)
        owner = np.repeat(np.arange(len(bins)), bins)
        counted = self.is_word | (bins[owner] == 1)
        total = bin_sums(owner[counted], self.chosen_posterior[counted], len(bins))
        return total / np.maximum(bins // 2, 1)


def confusion_networks(
    topology: Topology,
    cost: Floats,
    paths: Paths,
    *,
    minimise_risk: bool = False,
    frames: Indices | None = None,
) -> Networks:
    """Align each lattice, whose paths weigh exp(-cost), to the words of its path in `paths`.

    With `minimise_risk`, each bin's likeliest label is chosen and the lattice aligned again, until
    the expected errors stop falling; the words then need not be those of any path. `frames` is the
    number of frames on each arc.
    """
    networks = Networks(
        *_native.confusion_networks(
            topology.arrays,
            forward_backward(topology, cost).arc,
            paths.offsets,
            paths.arcs,
            None if frames is None else np.ascontiguousarray(frames, np.int64),
            minimise_risk,
            NEGLIGIBLE_POSTERIOR,
            MARGIN_WORDS,
        )
    )
    return replace(networks, begin_frame=None, end_frame=None) if frames is None else networks
