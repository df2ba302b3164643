"""Rival hypotheses with their word errors, and their costs as a function of the parameters."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy.sparse import csr_array

from lattune import _native
from lattune.arrays import Floats, Ints, Longs, bin_sums, offsets_of, take_rows
from lattune.estimate.model import TunableModel
from lattune.estimate.parameters import Parameter
from lattune.lattice.best_path import nbest_paths
from lattune.lattice.bound import BoundLattices
from lattune.ngram.binding import Events
from lattune.ngram.symbols import SymbolTable
from lattune.scoring.alignment import CORRECT, RULES
from lattune.tuning.optimise import Objective

SCALES = 3  # the values that follow the model's: ln lmwt, penalty and ln sharpness


def scale_parameters(lmwt: float, penalty: float, sharpness: float = 1) -> list[Parameter]:
    """Sharpness multiplies all costs, and so changes no best path.

    Without it, a smooth loss would bend LMWT just to sharpen or flatten the posteriors.
    """
    ln_lmwt, ln_sharpness = math.log(lmwt), math.log(sharpness)
    return [
        Parameter("ln_lmwt", ln_lmwt, 0.3, ln_lmwt - 2, ln_lmwt + 2),
        Parameter("penalty", penalty, 1.0, penalty - 10, penalty + 10),
        Parameter("ln_sharpness", ln_sharpness, 0.3, ln_sharpness - 3, ln_sharpness + 3),
    ]


def decoding_scales(values: Floats) -> tuple[float, float]:
    """LMWT, rounded so that an untuned 10 comes back as 10, and the word penalty."""
    return round(math.exp(values[-SCALES]), 13), float(values[1 - SCALES])


@dataclass(frozen=True, eq=False)
class NbestLists:
    """A list of distinct word sequences per utterance. No list is empty."""

    sizes: Longs  # per list
    errors: Floats  # per rival: its edit distance from the reference
    terms: Floats  # per rival: its graph cost without an LM, its acoustic cost and its words
    events: Events
    # How much oftener each rival has each event than the first of its list does. What they share
    # cancels in any loss, so the model need not compute it.
    surplus: csr_array

    @classmethod
    def of(
        cls,
        bound: BoundLattices,
        events: Events,
        cost: Floats,
        reference: Mapping[str, Sequence[str]],
        symbols: SymbolTable,
        n: int,
    ) -> "NbestLists":
        """The `n` cheapest under the arcs' `cost`, for each utterance that `reference` has."""
        topology = bound.topology
        arc_counts = np.diff(topology.first_arc[topology.first_state])
        wanted = np.repeat([key in reference for key in bound.keys], arc_counts)
        first_path, paths = nbest_paths(topology, np.where(wanted, cost, np.inf), n)
        sizes, count = np.diff(first_path), len(paths.cost)
        utterance = np.repeat(np.arange(len(sizes)), sizes)
        rival = np.repeat(np.arange(count), np.diff(paths.offsets))

        rows = [reference.get(key, ()) for key in bound.keys]
        said = np.array([symbols.label_of.get(w, 0) for row in rows for w in row], np.int32)
        first_said, places = take_rows(offsets_of(np.array(list(map(len, rows)))), utterance)
        first_heard, heard = paths.labels(topology)
        errors = _edit_distances(said[places], first_said, heard, first_heard)

        costs = (
            bin_sums(rival, c[paths.arcs], count) for c in (bound.fixed_cost, bound.acoustic_cost)
        )
        terms = np.column_stack((*costs, np.diff(first_heard)))
        event = bound.event[paths.arcs]
        cells = rival[event >= 0], event[event >= 0]
        uses = csr_array((np.ones(len(cells[0])), cells), (count, len(events)))
        surplus = uses - uses[first_path[utterance]]
        touched = np.unique(surplus.indices)
        return cls(sizes[sizes > 0], errors, terms, events.take(touched), surplus[:, touched])

    @classmethod
    def joined(cls, parts: Sequence["NbestLists"]) -> "NbestLists":
        events, place = reduce(Events.followed_by, (part.events for part in parts)).distinct()
        places = np.split(place, np.cumsum([len(part.events) for part in parts]))
        blocks = [part.surplus for part in parts]
        first_cell = offsets_of(np.concatenate([np.diff(block.indptr) for block in blocks]))
        columns = np.concatenate([p[b.indices] for p, b in zip(places, blocks, strict=False)])
        counts = np.concatenate([block.data for block in blocks])
        return cls(
            np.concatenate([part.sizes for part in parts]),
            np.concatenate([part.errors for part in parts]),
            np.concatenate([part.terms for part in parts]),
            events,
            csr_array((counts, columns, first_cell), (len(first_cell) - 1, len(events))),
        )

    @cached_property
    def starts(self) -> Longs:
        return offsets_of(self.sizes)[:-1]

    def least(self, x: Floats) -> Floats:
        """Per rival, the least `x` of its list."""
        return np.repeat(np.minimum.reduceat(x, self.starts), self.sizes)

    def total(self, x: Floats) -> Floats:
        """Per rival, the sum of `x` over its list."""
        return np.repeat(np.add.reduceat(x, self.starts), self.sizes)

    def posteriors(self, cost: Floats) -> tuple[Floats, float]:
        """Each rival's share of its list's exp(-cost), and -ln of those totals, summed."""
        least = self.least(cost)
        weight = np.exp(least - cost)
        total = self.total(weight)
        return weight / total, float((least[self.starts] - np.log(total[self.starts])).sum())


def _edit_distances(said: Ints, first_said: Longs, heard: Ints, first_heard: Longs) -> Floats:
    edits, offsets = _native.align_words(said, first_said, heard, first_heard, *RULES["kaldi"])
    return np.diff(offsets_of(edits != CORRECT)[offsets]).astype(float)


# From the rivals' costs, a loss and its gradient. A constant added to one list changes neither.
Loss = Callable[[NbestLists, Floats], tuple[float, Floats]]


def objective_of(loss: Loss, rivals: NbestLists, model: TunableModel) -> Objective:
    """`loss` as a function of the model's values followed by those of `scale_parameters`."""
    bound = model.bind(rivals.events)
    fixed, acoustic, words = (term - rivals.least(term) for term in rivals.terms.T)

    def objective(values: Floats) -> tuple[float, Callable[[], Floats]]:
        ln_prob, backward = bound(values[:-SCALES])
        (lmwt, penalty), sharpness = decoding_scales(values), math.exp(values[-1])
        cost = fixed - rivals.surplus @ ln_prob + acoustic / lmwt + penalty * words
        value, d_sharpened = loss(rivals, sharpness * cost)

        def gradient() -> Floats:
            d_cost = sharpness * d_sharpened
            d_scales = [(d_cost * slope).sum() for slope in (-acoustic / lmwt, words, cost)]
            return np.append(backward(-np.asarray(rivals.surplus.T @ d_cost)), d_scales)

        return value, gradient

    return objective
