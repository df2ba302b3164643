"""Groups the n-grams of an order that smoothing and weighting cannot tell apart.

Most n-grams occur once, in one document. So a million n-grams make a few thousand classes, the
powers and exponentials are taken per class, and a sum over a history is a sparse product.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lattune import _native
from lattune.arrays import Floats, Indices, Keys, Longs, Mask, scrambled
from lattune.estimate.incidence import Incidence
from lattune.ngram.corpus import NgramCounts


@dataclass(frozen=True, eq=False)
class Classes:
    of_entry: Indices  # in 16 bits where they fit
    # Per class:
    size: Longs
    seen: Mask  # false for n-grams that only other sources have
    cut: Mask  # seen too rarely to keep a probability of its own
    count: Floats  # 1 where not seen, so that smoothers need no special case
    features: Floats  # features × classes
    by_history: Incidence  # histories × classes: how many seen n-grams
    # Where counts are the tables of the order above: classes × classes above.
    from_above: Incidence | None
    count_key: Keys  # equal where counts are equal for any parameter values


def classify(
    counts: NgramCounts,
    order: int,
    count: Indices,
    features: Sequence[Floats],
    cut: Mask | None,
    above: Classes | None,
) -> Classes:
    """Classes of equal `count`, features and `cut`. With `above`, of equal left extensions too."""
    index = counts.index
    span = index.span(order)
    alone = above is None and cut is None and not features
    count_key: Any = count if alone and count.dtype == np.uint32 else count.astype(np.uint64)
    if above is not None:
        extensions = np.flatnonzero(above.seen[above.of_entry])
        extension_class = above.of_entry[extensions]
        suffix = index.backoff[index.span(order + 1)][extensions] - span.start
        np.add.at(count_key, suffix, scrambled(above.count_key)[extension_class])
    key = count_key if cut is None else count_key << np.uint64(1) | cut
    for feature in features:
        key = scrambled(key) + feature.view(np.uint64)
    of_entry, first = _native.group_keys(key)

    from_above = None
    if above is not None:
        used = first[of_entry[suffix]] == suffix
        shape = len(first), len(above.count)
        from_above = Incidence.of_pairs(of_entry[suffix[used]], extension_class[used], shape)
    seen = count[first] > 0
    offsets = index.first_child[index.starts[order - 1] : span.start + 1]
    size = _native.tally(of_entry, 0, len(first)).astype(np.int64) * seen
    narrow: Any = of_entry.astype(np.uint16) if len(first) <= 1 << 16 else of_entry
    by_history = Incidence(offsets, narrow, len(first), span.start)
    if not seen.all():
        by_history = by_history.zeroed(~seen)
    return Classes(
        narrow,
        size,
        seen,
        np.zeros(len(first), bool) if cut is None else cut[first],
        np.maximum(count[first], 1).astype(float),
        np.array([feature[first] for feature in features]).reshape(-1, len(first)),
        by_history,
        from_above,
        count_key[first].astype(np.uint64),
    )
