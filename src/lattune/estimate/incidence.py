"""Sparse matrices of ones.

SciPy's would store each 1 in eight bytes, which for a large model is a seventh of its memory,
and take a tenth of a second to import.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattune import _native
from lattune.arrays import Floats, Indices, Ints, Mask, offsets_of, take_rows


@dataclass(frozen=True, eq=False)
class Incidence:
    """Row r has a 1 at each of columns[offsets[r] : offsets[r + 1]]. Repeats add up."""

    offsets: Ints
    columns: NDArray[Any]  # of int32 or uint16
    width: int
    base: int = 0  # is taken off each offset, so that they can be a view of an index's

    @classmethod
    def of_rows(cls, offsets: Indices, columns: Indices, width: int) -> "Incidence":
        if len(columns) >= 2**31:
            raise MemoryError("over 2^31 terms in one sum; give fewer lattices at a time")
        return cls(np.asarray(offsets, np.int32), np.asarray(columns, np.int32), width)

    @classmethod
    def of_pairs(cls, rows: Indices, columns: Indices, shape: tuple[int, int]) -> "Incidence":
        by_row = np.argsort(rows, kind="stable")
        offsets = offsets_of(np.bincount(rows, minlength=shape[0]))
        return cls.of_rows(offsets, columns.take(by_row), shape[1])

    def row_sums(self, of_column: Floats, rows: slice | None = None) -> Floats:
        """The matrix, or some rows of it, times a vector."""
        offsets = self.offsets if rows is None else self.offsets[rows.start : rows.stop + 1]
        return _native.row_sums(offsets, self.base, self.columns, of_column)

    def column_sums(self, of_row: Floats) -> Floats:
        """Its transpose times a vector."""
        return _native.column_sums(self.offsets, self.base, self.columns, of_row, self.width)

    def rows(self, chosen: Indices) -> "Incidence":
        offsets, places = take_rows(self.offsets, chosen)
        return self.of_rows(offsets, self.columns.take(places - self.base), self.width)

    def zeroed(self, columns: Mask) -> "Incidence":
        kept = ~columns.take(self.columns)
        offsets = offsets_of(kept).take(self.offsets - self.base)
        return self.of_rows(offsets, self.columns[kept], self.width)
