"""Chains that are acyclic but for small components are solved in one pass, in topological order."""

import math
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from markov import progress
from markov.solve.classes import components
from markov.solve.rounding import SLACK, Vector, log_error, unsigned
from markov.solve.system import Unsuitable

_LARGEST = 200  # states of a component; beyond this, dense elimination is slower than iteration
_SLICE_WORK = 5e7


class Blocks:
    """The transient states of a mask, as `Absorbing` has them."""

    def __init__(self, rates: csr_array, inside: NDArray[np.bool_], rate_error: float) -> None:
        self._rates, self._inside, self._rate_error = rates, inside, log_error(rate_error)
        self._blocks = None
        with suppress(Unsuitable):
            self._blocks = components(rates, inside, _LARGEST)

    def solve(self, b: Vector) -> tuple[Vector, Vector] | None:
        """x with M x = b >= 0 and absolute bounds, unless a component is too large or leaves the range of doubles."""
        from markov.solve.block_kernels import SIDES, solve_blocks

        if self._blocks is None:
            return None
        rates, done, size = self._rates, 0, len(self._inside)
        matrix = unsigned(rates.indptr), unsigned(rates.indices), np.ascontiguousarray(rates.data)
        scratch = np.empty((_LARGEST, _LARGEST)), np.empty((_LARGEST, SIDES)), np.empty(size, np.uint8)
        solution = np.zeros((size, 2))
        solution[:, 0][self._inside] = b
        while done < len(b):
            progress.report(f"solving in topological order: {len(b) - done:,} states left")
            if (done := solve_blocks(matrix, self._rate_error, self._blocks, solution, scratch, done, _SLICE_WORK)) < 0:
                return None
        x, bounds = solution[:, 0][self._inside], solution[:, 1][self._inside]
        bounds *= SLACK
        return (x, bounds) if math.isfinite(bounds.max()) else None
