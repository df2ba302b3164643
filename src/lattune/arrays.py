"""Array types, and ragged rows stored as one flat array with offsets."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int32]
Longs = NDArray[np.int64]
Indices = NDArray[np.integer[Any]]
Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Keys = NDArray[np.uint64]
Mask = NDArray[np.bool_]


def offsets_of(lengths: Indices | Mask) -> Longs:
    """Where each row starts, followed by the total length."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def take_rows(offsets: Indices, rows: Indices) -> tuple[Longs, Longs]:
    """The offsets of the chosen rows once packed, and the old position of each of their items."""
    begin = offsets[rows]
    lengths = offsets[rows + 1] - begin
    packed = offsets_of(lengths)
    return packed, np.repeat(begin - packed[:-1], lengths) + np.arange(packed[-1])


def bin_sums(bins: Indices, weights: NDArray[Any], size: int = 0) -> Floats:
    """The sum of the weights in each bin, for at least `size` bins."""
    return np.bincount(bins, weights, size).astype(np.float64, copy=False)


def scrambled(keys: Keys) -> Keys:
    """A bijection whose sums are, in effect, hashes of multisets (the splitmix64 finaliser)."""
    keys = keys + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys ^= keys >> np.uint64(shift)
        keys *= np.uint64(factor)
    return keys ^ keys >> np.uint64(31)
