"""An interpolated model of one source's counts, with its backward pass.

The equation is in `smoothing.base`. N-gram weighting sets β(hw) = exp(θ · features(hw)) (Hsu 2009,
5.3.1). Below, `d_x` is d loss / d x.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lattune.arrays import Floats, Indices, Longs, Mask, bin_sums
from lattune.estimate.classes import Classes, classify
from lattune.estimate.incidence import Incidence
from lattune.estimate.parameters import Parameter, Parameters
from lattune.estimate.smoothing.base import MAX_DISCOUNTS, Smoother, Split, SplitBackward
from lattune.estimate.subset import Estimate, IndexSubset, part_of
from lattune.ngram.corpus import NgramCounts
from lattune.parallel import blocks, run_all

log = logging.getLogger(__name__)

_MAX_LN_WEIGHT = 200.0
_BLOCK = 1 << 16  # entries at a time, so that temporaries stay in the cache


@dataclass(frozen=True, eq=False)
class _Order:
    smoother: Smoother
    classes: Classes
    smoothing: Longs  # places in the parameter vector
    weighting: Longs


class _Shares(NamedTuple):
    """Per class, after weighting."""

    kept: Floats
    reserved: Floats
    weight: Floats
    split: Split
    split_backward: SplitBackward


class _Layout(NamedTuple):
    """One order on a selection."""

    entries: slice
    contexts: slice
    of_entry: Indices
    by_history: Incidence


class SmoothedComponent:
    def __init__(
        self,
        name: str,
        counts: NgramCounts,
        known: Mask,
        smoothers: Sequence[Smoother],
        parameters: Parameters,
        *,
        tune_smoothing: bool = False,
        features: Mapping[str, Floats] | None = None,
        cut: Mask | None = None,
        jobs: int | None = 1,
    ) -> None:
        """`known` marks the words that unigrams are mixed uniformly over. `smoothers` has one per
        order of the source, which may be lower than that of the index.
        """
        index, features = counts.index, features or {}
        self.index, self.uniform = index, known / np.count_nonzero(known)
        classes: dict[int, Classes] = {}

        def add_classes(n: int) -> None:
            smoother, span = smoothers[n - 1], index.span(n)
            count = counts.count[span] if smoother.counts == "raw" else counts.continuation(n)
            linked = n < len(smoothers) and smoother.counts == smoothers[n].counts == "tables"
            of_order = [feature[span] for feature in features.values()]
            above = classes[n + 1] if linked else None
            classes[n] = classify(
                counts, n, count, of_order, None if cut is None else cut[span], above
            )

        independent = all(smoother.counts != "tables" for smoother in smoothers)
        _ = index.first_child  # once, and not in each thread
        run_all(add_classes, range(len(smoothers), 0, -1), jobs if independent else 1)

        self.orders: list[_Order] = []
        first, fallbacks = len(parameters), []
        for n, smoother in enumerate(smoothers, 1):
            small = np.minimum(classes[n].count, MAX_DISCOUNTS + 2).astype(int)
            own, failed = smoother.parameters(bin_sums(small, classes[n].size, MAX_DISCOUNTS + 3))
            fallbacks += [f"{n}-gram {p.name} = {p.default:.3g}" for p in own if p.name in failed]
            smoothing = parameters.add(
                f"{name}.{n}", (replace(p, tuned=tune_smoothing) for p in own)
            )
            weighting = parameters.add(
                f"{name}.{n}.weight",
                map(_weight_parameter, features, classes[n].features, [classes[n]] * len(features)),
            )
            self.orders.append(_Order(smoother, classes[n], smoothing, weighting))
        self.places = slice(first, len(parameters))
        self.tuned = any(p.tuned for p in parameters.all[self.places])
        if fallbacks:
            log.warning(
                f"{name}: its counts cannot set every discount (too little text, or a small "
                f"vocabulary); these fell back: {', '.join(fallbacks)}"
            )

    def on(self, selection: IndexSubset) -> Callable[[Floats], Estimate]:
        layouts = [self._layout(selection, n) for n in range(1, len(self.orders) + 1)]
        uniform = self.uniform[self.index.word[part_of(selection.entries, layouts[0].entries)]]
        last: dict[bytes, Estimate] = {}

        def estimate(values: Floats) -> Estimate:
            if (key := values[self.places].tobytes()) not in last:
                last.clear()
                last[key] = self._estimate(selection, layouts, uniform, values)
            return last[key]

        return estimate

    def _layout(self, selection: IndexSubset, n: int) -> _Layout:
        classes, starts = self.orders[n - 1].classes, self.index.starts
        entries, contexts = selection.entry_span(n), selection.context_span(n)
        if isinstance(selection.entries, slice) or isinstance(selection.contexts, slice):
            return _Layout(entries, contexts, classes.of_entry, classes.by_history)
        of_entry = classes.of_entry[selection.entries[entries] - starts[n]].astype(np.intp)
        by_history = classes.by_history.rows(selection.contexts[contexts] - starts[n - 1])
        return _Layout(entries, contexts, of_entry, by_history)

    def _shares(self, values: Floats) -> list[_Shares]:
        shares: list[_Shares] = []
        for order in reversed(self.orders):
            classes, count = order.classes, order.classes.count
            if classes.from_above is not None and (tables := shares[0].split.tables) is not None:
                count = count + classes.from_above.row_sums(tables - 1)
            split, backward = order.smoother.split(count, values[order.smoothing])
            ln_weight = np.einsum("f,fc->c", values[order.weighting], classes.features)
            weight = classes.seen * np.exp(ln_weight.clip(-_MAX_LN_WEIGHT, _MAX_LN_WEIGHT))
            kept = weight * np.where(classes.cut, 0, split.kept)
            reserved = weight * (split.reserved + np.where(classes.cut, split.kept, 0))
            shares.insert(0, _Shares(kept, reserved, weight, split, backward))
        return shares

    def _estimate(
        self, selection: IndexSubset, layouts: list[_Layout], uniform: Floats, values: Floats
    ) -> Estimate:
        shares = self._shares(values)
        history, lower = selection.history, selection.lower
        prob = np.zeros(selection.entry_starts[-1])
        backoff = np.zeros(selection.context_starts[-1])
        has_backward = self.tuned and not isinstance(selection.entries, slice)
        per_total = np.zeros(len(backoff) * has_backward)

        def estimate_block(share: _Shares, layout: _Layout, part: slice) -> None:
            """Some entries, and the contexts from their first history to the next block's."""
            entries, contexts = layout.entries, layout.contexts
            own = slice(entries.start + part.start, entries.start + part.stop)
            begin = history[own.start] if part.start else contexts.start
            end = history[own.stop] + 1 if own.stop < entries.stop else contexts.stop
            rows = slice(begin - contexts.start, end - contexts.start)
            reserved = layout.by_history.row_sums(share.reserved, rows) + share.split.strength
            total = layout.by_history.row_sums(share.kept, rows) + reserved
            unseen = ~(total > 0)
            total[unseen] = reserved[unseen] = 1
            backoff[begin:end] = weight = np.divide(reserved, total, out=reserved)
            inverse = np.divide(~unseen, total, out=total)
            if has_backward:
                per_total[begin:end] = inverse
            h = np.subtract(history[own], begin, dtype=np.intp)
            below = uniform[part] if share is shares[0] else prob.take(lower[own])
            kept = share.kept.take(layout.of_entry[part])
            np.add(kept * inverse.take(h), weight.take(h) * below, out=prob[own])

        for share, layout in zip(shares, layouts, strict=True):
            parts = blocks(slice(0, len(layout.of_entry)), _BLOCK) or [slice(0, 0)]
            run_all(partial(estimate_block, share, layout), parts, selection.jobs)
        backoff[layouts[-1].contexts.stop :] = 1
        longer = [selection.entry_span(n) for n in range(len(shares) + 1, self.index.order + 1)]
        for entries in longer:
            prob[entries] = prob[lower[entries]]

        def backward(d_prob: Floats, d_backoff: Floats, d_values: Floats) -> None:
            for entries in reversed(longer):
                d_prob[: entries.start] += bin_sums(lower[entries], d_prob[entries], entries.start)
            d_shares: list[Split] = []
            for share, layout in zip(reversed(shares), reversed(layouts), strict=True):
                entries, contexts, of_entry, by_history = layout
                h, d = history[entries], d_prob[entries]
                below = uniform
                if share is not shares[0]:
                    below = prob.take(lower[entries])
                    passed_down = d * backoff.take(h)
                    d_prob[: entries.start] += bin_sums(lower[entries], passed_down, entries.start)
                # p = (kept + reserved · below) / total, and backoff = reserved / total.
                d_own = d_backoff[contexts]
                d_total = bin_sums(h, d * prob[entries], contexts.stop)[contexts]
                d_total = -(d_total + d_own * backoff[contexts]) * per_total[contexts]
                d_reserved = bin_sums(h, d * below, contexts.stop)[contexts]
                d_reserved = (d_reserved + d_own) * per_total[contexts] + d_total
                d_kept = bin_sums(of_entry, d * per_total.take(h), len(share.kept))
                d_kept += by_history.column_sums(d_total)
                d_by_class = by_history.column_sums(d_reserved)
                d_shares.insert(0, Split(d_kept, d_by_class, d_reserved.sum()))
            self._shares_backward(shares, d_shares, d_values)

        return Estimate(prob, backoff, backward if has_backward else None)

    def _shares_backward(
        self, shares: list[_Shares], d_shares: list[Split], d_values: Floats
    ) -> None:
        d_tables = None
        for order, share, d in zip(self.orders, shares, d_shares, strict=True):
            classes = order.classes
            d_ln_weight = d.kept * share.kept + d.reserved * share.reserved
            d_values[order.weighting] += np.einsum("fc,c->f", classes.features, d_ln_weight)
            d_kept = share.weight * np.where(classes.cut, d.reserved, d.kept)
            d_split = Split(d_kept, share.weight * d.reserved, d.strength, d_tables)
            d_smoothing, d_count = share.split_backward(d_split)
            d_values[order.smoothing] += d_smoothing
            d_tables = None
            if classes.from_above is not None and d_count is not None:
                d_tables = classes.from_above.column_sums(d_count)


def _weight_parameter(name: str, feature: Floats, classes: Classes) -> Parameter:
    return Parameter(name, 0.0, 0.25 / weighted_sd(feature, classes.size * classes.count))


def weighted_sd(feature: Floats, weight: Floats) -> float:
    """A feature's weighted standard deviation, which makes its prior free of its unit."""
    total = max(weight.sum(), 1e-300)
    mean = (feature * weight).sum() / total
    deviation = float(np.sqrt(((feature - mean) ** 2 * weight).sum() / total))
    return deviation if deviation > 1e-9 else 1.0
