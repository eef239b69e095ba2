"""The sliced ELLPACK format with sorted windows (Kreutzer and others, 2014), which suits vector instructions.

The rows of a window are sorted by length and cut into slices of LANES rows. A slice holds the first entries of its
rows, then the second ones, and so on, padded with zeros in column 0. Where a matrix has few distinct rates, an entry
holds a code of one byte in place of its rate.
"""

from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from markov.errors import LimitError
from markov.solve import sliced_kernels as kernels
from markov.solve.intrinsics import LANES
from markov.solve.rounding import Indices, Vector, unsigned

# Where each slice starts, the row of each lane, and the entries: columns, codes and rates. If there are codes, `rates`
# is their table. A lane without a row has one past the last.
Sliced: TypeAlias = tuple[NDArray[np.int64], NDArray[np.uint32], NDArray[np.uint32], NDArray[np.uint8], Vector]

_CODED_EDGES = 500_000  # below this the doubles stay in the cache, where they are quicker than their codes


class Slicer:
    """Lays out a square matrix for products from either side. From the left, its columns are the rows."""

    def __init__(self, matrix: csr_array) -> None:
        self.size = int(matrix.shape[0])
        self.graph = unsigned(matrix.indptr), unsigned(matrix.indices[: matrix.nnz])
        self._rates = np.ascontiguousarray(matrix.data[: matrix.nnz], np.float64)

    @cached_property
    def coding(self) -> tuple[NDArray[np.uint8], Vector]:
        """The code of each rate, and their table; or no codes, and the rates."""
        if (count := len(self._rates)) >= _CODED_EDGES:
            codes, table = np.empty(count, np.uint8), np.zeros(256)
            slots = np.zeros(kernels.CODE_SLOTS, np.uint64), np.zeros(kernels.CODE_SLOTS, np.uint8)
            if kernels.find_codes(self._rates.view(np.uint64), *slots, codes, table.view(np.uint64)):
                return codes, table
        return np.zeros(0, np.uint8), self._rates

    def whole(self, left: bool) -> Sliced:
        """With the windows in the order of the states."""
        windows = np.arange(0, self.size + kernels.WINDOW, kernels.WINDOW)
        return self._sliced(left, np.arange(windows[-1], dtype=np.uint32).clip(max=self.size), windows, 0)

    def triangles(self, left: bool, rows: NDArray[np.uint32], groups: Indices) -> Sliced:
        """The entries above the diagonal in the rows before the middle, and those below it in the rows after.

        No window reaches over the start of a group. Each group has a multiple of LANES rows.
        """
        return self._sliced(left, rows.copy(), groups, len(rows) // 2)

    def _sliced(self, left: bool, rows: NDArray[np.uint32], groups: Indices, middle: int) -> Sliced:
        cursors = np.zeros((self.size + 1, 1 + bool(middle)), np.uint32)  # first the lengths, for each triangle
        kernels.count_entries(*self.graph, left, cursors)
        starts, scratch = np.zeros(len(rows) // LANES + 1, np.int64), np.empty((3, kernels.WINDOW), np.int64)
        kernels.lay_out(rows, groups, middle, cursors, starts, scratch)
        (codes, rates), count = self.coding, int(starts[-1])
        if count >= 2**32:
            raise LimitError(f"with its padding the matrix has {count:,} entries, too many for one process.")
        entries = np.zeros(count, np.uint32), np.zeros(count * bool(len(codes)), np.uint8)
        sliced = starts, rows, *entries, rates.copy() if len(codes) else np.zeros(count)
        kernels.fill(*self.graph, codes, rates, left, cursors, sliced)
        return sliced
