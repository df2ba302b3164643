"""N-best lists with their word errors, and their costs as a function of the parameters."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy.sparse import csr_array

from lattune import _native
from lattune.arrays import Floats, Ints, Longs, bin_sums, offsets_of, take_rows
from lattune.estimate.model import TunableModel
from lattune.estimate.parameters import Parameter, Parameters
from lattune.lattice.best_path import nbest_paths
from lattune.lattice.costs import NGRAM, Scales
from lattune.lattice.decoding import Decoding
from lattune.lattice.words import spelled
from lattune.ngram.binding import Events
from lattune.scoring.counts import CORRECT, RULES
from lattune.tuning.optimise import Objective


def with_scales(model: Parameters, start: Scales) -> Parameters:
    """The blocks `model`, `scales` and `weights`, the last of the columns that `start` weighs.

    Sharpness multiplies all costs, and so changes no best path. Without it, a smooth loss would
    bend LMWT just to sharpen or flatten the posteriors.
    """
    ln_lmwt, penalty, ln_sharpness = math.log(start.lmwt), start.penalty, math.log(start.sharpness)
    return Parameters.of_blocks(
        model=model.all,
        scales=[
            Parameter("ln_lmwt", ln_lmwt, 0.3, ln_lmwt - 2, ln_lmwt + 2),
            Parameter("penalty", penalty, 1.0, penalty - 10, penalty + 10),
            Parameter("ln_sharpness", ln_sharpness, 0.3, ln_sharpness - 3, ln_sharpness + 3),
        ],
        weights=[Parameter(name, weight, 0.3) for name, weight in start.weights.items()],
    )


def scales_in(parameters: Parameters, values: Floats) -> Scales:
    """LMWT is rounded, so that an untuned 10 comes back as 10."""
    ln_lmwt, penalty, ln_sharpness = values[parameters.blocks["scales"]].tolist()
    block = parameters.blocks["weights"]
    weights = {
        p.name: w for p, w in zip(parameters.all[block], values[block].tolist(), strict=True)
    }
    return Scales(round(math.exp(ln_lmwt), 13), penalty, math.exp(ln_sharpness), weights)


@dataclass(frozen=True, eq=False)
class NbestLists:
    """A list of distinct word sequences per utterance. No list is empty."""

    sizes: Longs  # per list
    errors: Floats  # per entry: its edit distance from the reference
    # Per entry: its acoustic cost, its words, the weighted sum of the columns whose weights are not
    # tuned, and each of the others. The n-gram column here is 0, since it changes with the model.
    terms: Floats
    events: Events
    # How much oftener each entry has each event than the first of its list does. What they share
    # cancels in any loss, so the model need not compute it.
    surplus: csr_array

    @classmethod
    def of(
        cls,
        decoding: Decoding,
        events: Events,
        reference: Mapping[str, Sequence[str]],
        n: int,
        count_errors: Callable[[list[str], list[list[str]]], Floats] | None = None,
    ) -> "NbestLists":
        """The `n` cheapest, for each utterance that `reference` has.

        `count_errors`, given each entry's id and words, replaces the plain edit distance.
        """
        bound, symbols, scales = decoding.bound, decoding.symbols, decoding.scales
        topology, cost = bound.topology, decoding.sharpened_cost
        wanted = np.repeat([key in reference for key in bound.keys], topology.arc_counts)
        first_path, paths = nbest_paths(topology, np.where(wanted, cost, np.inf), n)
        sizes, count = np.diff(first_path), len(paths.cost)
        utterance = np.repeat(np.arange(len(sizes)), sizes)
        entry = np.repeat(np.arange(count), np.diff(paths.offsets))

        rows = [reference.get(key, ()) for key in bound.keys]
        ref = np.array([symbols.label_of.get(w, 0) for row in rows for w in row], np.int32)
        first_ref, places = take_rows(offsets_of(np.array(list(map(len, rows)))), utterance)
        first_hyp, hyp = paths.labels(topology)
        if count_errors:
            entries = spelled(first_hyp, hyp, symbols, list(map(str, range(count)))).values()
            errors = count_errors([bound.keys[u] for u in utterance], list(entries))
        else:
            errors = _edit_distances(ref[places], first_ref, hyp, first_hyp)

        zeros = np.zeros(len(paths.arcs), np.float32)
        columns = {name: c[paths.arcs] for name, c in bound.columns.items() if name != NGRAM}
        fixed = scales.graph_cost(columns | dict.fromkeys(scales.weights, zeros))
        tuned = (columns.get(name, zeros) for name in scales.weights)
        acoustic, *costs = (
            bin_sums(entry, c, count) for c in (bound.acoustic_cost[paths.arcs], fixed, *tuned)
        )
        terms = np.column_stack((acoustic, np.diff(first_hyp), *costs))
        event = bound.event[paths.arcs]
        cells = entry[event >= 0], event[event >= 0]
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
        """Per entry, the least `x` of its list."""
        return np.repeat(np.minimum.reduceat(x, self.starts), self.sizes)

    def total(self, x: Floats) -> Floats:
        """Per entry, the sum of `x` over its list."""
        return np.repeat(np.add.reduceat(x, self.starts), self.sizes)

    def posteriors(self, cost: Floats) -> tuple[Floats, float]:
        """Each entry's share of its list's exp(-cost), and -ln of those totals, summed."""
        least = self.least(cost)
        weight = np.exp(least - cost)
        total = self.total(weight)
        return weight / total, float((least[self.starts] - np.log(total[self.starts])).sum())


def _edit_distances(ref: Ints, first_ref: Longs, hyp: Ints, first_hyp: Longs) -> Floats:
    edits, offsets = _native.align_words(ref, first_ref, hyp, first_hyp, *RULES["kaldi"])
    return np.diff(offsets_of(edits != CORRECT)[offsets]).astype(float)


# From the entries' costs, a loss and its gradient. A constant added to one list changes neither.
Loss = Callable[[NbestLists, Floats], tuple[float, Floats]]


def objective_of(loss: Loss, lists: NbestLists, model: TunableModel, start: Scales) -> Objective:
    """`loss` as a function of the values of `with_scales`. `start` is what drew the lists."""
    bound, parameters = model.bind(lists.events), with_scales(model.parameters, start)
    acoustic, words, fixed, *columns = (term - lists.least(term) for term in lists.terms.T)

    def objective(values: Floats) -> tuple[float, Callable[[], Floats]]:
        ln_prob, backward = bound(values[parameters.blocks["model"]])
        scales, ngram = scales_in(parameters, values), -(lists.surplus @ ln_prob)
        tuned = dict(zip(scales.weights, columns, strict=True))
        graph = sum((scales.weight(n) * c for n, c in (tuned | {NGRAM: ngram}).items()), fixed)
        cost = graph + acoustic / scales.lmwt + scales.penalty * words
        value, d_sharpened = loss(lists, scales.sharpness * cost)

        def gradient() -> Floats:
            d_cost = scales.sharpness * d_sharpened
            slopes = [-acoustic / scales.lmwt, words, cost]
            slopes += [ngram if name == NGRAM else column for name, column in tuned.items()]
            d_model = backward(-scales.weight(NGRAM) * np.asarray(lists.surplus.T @ d_cost))
            return np.append(d_model, [(d_cost * slope).sum() for slope in slopes])

        return value, gradient

    return objective
