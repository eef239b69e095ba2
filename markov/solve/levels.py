"""Sweeps through a wide chain, with vector instructions and on several cores.

A state's level is one more than that of any earlier state with which it shares an edge. So the states of a level can
be swept in any order, or all at once, and the outcome is that of sweeping the states one by one (Anderson and Saad).
"""

import numpy as np
from scipy.sparse import csr_array

from markov.solve import crew
from markov.solve.intrinsics import LANES
from markov.solve.product_kernels import sweep_levels
from markov.solve.rounding import Vector
from markov.solve.sliced import Sliced, Slicer
from markov.solve.sweep_kernels import find_levels, list_levels
from markov.threads import Lock

_LEAST_STATES = 5000
_LEAST_WIDTH = 4 * LANES  # the mean number of states in a level
_MOST_UNCODED = 30_000_000  # edges; beyond that, memory counts for more than time


class Levels:
    def __init__(self, rates: csr_array) -> None:
        self._slicer, self._edges, size = Slicer(rates), int(rates.nnz), int(rates.shape[0])
        self._sides: dict[bool, tuple[Sliced, Vector]] = {}
        self._locks = Lock(), Lock()
        self.are_wide = False
        if size < _LEAST_STATES:
            return
        levels = np.zeros(size, np.uint32)
        count, _ = crew.side_by_side(
            lambda: find_levels(*self._slicer.graph, levels, size // _LEAST_WIDTH), lambda: len(self._slicer.coding)
        )
        self.are_wide = count > 0 and (self._edges <= _MOST_UNCODED or len(self._slicer.coding[0]) > 0)
        if self.are_wide:
            widths = -(-np.bincount(levels) // LANES) * LANES
            self._groups = np.cumsum([0, *widths[::-1], *widths])  # backwards, then forwards
            self._rows = np.full(self._groups[-1], size, np.uint32)
            list_levels(levels, self._groups[count - 1 :: -1].copy(), self._rows)
            list_levels(levels, self._groups[count:-1].copy(), self._rows)

    @property
    def is_laid_out(self) -> bool:
        return bool(self._sides)

    def lay_out(self, *, left: bool) -> None:
        with self._locks[left]:
            if self.are_wide and left not in self._sides:
                self._sides[left] = self._slicer.triangles(left, self._rows, self._groups), np.empty(self._slicer.size)

    def sweep(
        self, out: Vector, inverses: Vector, left: bool, backward: bool, b: Vector, x: Vector, product: Vector
    ) -> None:
        """As `split_sweep`. One thread at a time works on each side."""
        stages = self._groups
        count, work = len(stages) // 2, (self._edges + 8 * len(b)) // (len(stages) - 1)
        self.lay_out(left=left)
        with self._locks[left]:
            sliced, scratch = self._sides[left]
            x[: 1 if backward else None] = scratch[0] = 0  # padding reads the first entry
            stages, middle = stages[0 if backward else count :], int(stages[count])
            job = sliced, (self._rows, stages, middle), (out, inverses), (b, x, scratch, product)
            crew.in_step(sweep_levels, job, len(stages) - 1, crew.shares_of(work), work)
