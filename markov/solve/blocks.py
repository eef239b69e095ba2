"""Two kinds of chain that are solved in one pass: those that are acyclic, or trees, but for small blocks of states."""

import math
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from markov import progress
from markov.solve.block_kernels import SIDES, solve_blocks, weigh_tree
from markov.solve.classes import components
from markov.solve.enclosure import Enclosure, normalised
from markov.solve.rounding import SLACK, UNIT, Vector, log_error, unsigned
from markov.solve.system import System, Unsuitable

_LARGEST = 200  # states of a component; beyond this, dense elimination is slower than iteration
_WIDEST_SPREAD = 1e-11  # a deeper tree is left to sparse elimination, which counts its roundings more closely
_SLICE_STATES = 1 << 15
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


def tree_law(system: System) -> Enclosure | None:
    """The stationary law of a chain in breadth-first order that is a tree of small blocks, as a stack makes."""
    if not system.rates.has_canonical_format:
        return None
    weights, place, roundings = np.empty(system.size), np.array([0, 1, 1]), np.zeros(2)
    scratch = np.empty((_LARGEST, _LARGEST)), np.empty((_LARGEST, SIDES)), np.zeros(system.size, np.uint8)
    weights[0], error, spread = 1, log_error(system.rate_error), math.inf
    for first in range(0, system.size, _SLICE_STATES):
        progress.report(f"eliminating: {system.size - first:,} states left")
        is_tree = weigh_tree(
            system.arrays, error, weights, scratch, place, roundings, min(first + _SLICE_STATES, system.size)
        )
        if not (is_tree and (spread := (roundings.sum() + 3) * UNIT * SLACK) <= _WIDEST_SPREAD):
            return None
    normalised(weights)
    return Enclosure(weights, float(spread))
