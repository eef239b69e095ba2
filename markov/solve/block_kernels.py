"""M x = b for b >= 0, one strongly connected component at a time, each after those that it leads to.

A component is solved by dense GTH elimination, with its edges to the others as a leak and a part of b. Beside x goes a
second right-hand side, for the errors that come in along those edges (docs/error-bounds.md).
"""

import numpy as np

from markov.jit import bare_kernel, int64
from markov.solve.rounding import UNIT, Array

LEAK, VALUE, ERROR, SIDES = range(4)  # the columns of `sides`
_UNDERFLOW = 1e-305  # per unit of rate, more than a row can lose to underflow
_SAFE = 1e-290


@bare_kernel
def solve_blocks(
    matrix: tuple[Array, Array, Array],
    rate_error: float,
    blocks: tuple[Array, Array],
    solution: Array,
    scratch: tuple[Array, Array, Array],
    first: int,
    work: float,
) -> int:
    """`solution` holds b in the listed states and 0 elsewhere, and gets x and its bounds, a row for each state.

    Goes from place `first` of the order until `work` is spent. Returns the next place, or -1 if nothing is proved.
    """
    (pointers, targets, rates), (order, labels), (table, sides, places) = matrix, blocks, scratch
    while first < len(order) and work > 0:
        label, size = labels[order[first]], 1
        while first + size < len(order) and labels[order[first + size]] == label:
            size += 1
        if size > 1:
            for k in range(size):
                places[order[first + k]] = k
                table[k, :size] = 0
        roundings = 0.0
        for k in range(size):
            i = order[first + k]
            leak, value, error, out, reached = 0.0, solution[i, 0], 0.0, 0.0, solution[i, 0] > 0
            for p in range(pointers[i], pointers[i + 1]):
                j, rate = targets[p], rates[p]
                out += rate
                if size > 1 and labels[j] == label:
                    table[k, places[j]] = rate
                else:
                    leak, value, error = leak + rate, value + rate * solution[j, 0], error + rate * solution[j, 1]
                    reached |= solution[j, 1] > 0
            degree = pointers[i + 1] - pointers[i]
            sides[k, LEAK], sides[k, VALUE] = leak, value
            sides[k, ERROR] = error + _UNDERFLOW * (1 + out) if reached else 0.0
            roundings += 3 * (degree + 1 + rate_error / UNIT)  # a changed row counts twice, and b once
            work -= degree + size
        if size > 1:
            roundings += _eliminate(table, sides, size)
            work -= roundings / 8
        else:
            sides[0, VALUE] /= sides[0, LEAK]
            sides[0, ERROR] /= sides[0, LEAK]
        share = 1.001 * UNIT * roundings
        if not share < 1e-4:
            return -1
        for k in range(size):
            i = order[first + k]
            solution[i, 0], solution[i, 1] = (
                sides[k, VALUE],
                (1 + 3 * share) * sides[k, ERROR] + share * sides[k, VALUE],
            )
        first += size
    return first


@bare_kernel
def _eliminate(table: Array, sides: Array, size: int) -> float:
    """Leave the solutions in `sides`, and return the roundings that they took; infinity if a rate underflows."""
    roundings = 0.0
    for k in range(size - 1, -1, -1):
        row, pivot, least, ways, low = table[k], sides[k, LEAK], sides[k, LEAK] or np.inf, 0, k
        for j in range(np.uint64(k)):
            if row[j]:
                pivot, least, ways, low = pivot + row[j], min(least, row[j]), ways + 1, min(low, int64(j))
        for j in range(np.uint64(low), np.uint64(k)):
            row[j] /= pivot
        for side in range(SIDES):
            sides[k, side] /= pivot
        sources, slowest = 0, 1.0
        for i in range(k):
            rate, other = table[i, k], table[i]
            if rate:
                sources, slowest = sources + 1, min(slowest, rate)
                for j in range(np.uint64(low), np.uint64(k)):
                    other[j] += rate * row[j]
                for side in range(SIDES):
                    sides[i, side] += rate * sides[k, side]
        if not (pivot > 0 and slowest * (least / pivot) > _SAFE):
            return np.inf
        roundings += (2 * sources + 3) * (ways + 4) + sources
    for k in range(size):
        value, error = sides[k, VALUE], sides[k, ERROR]
        for j in range(np.uint64(k)):
            value, error = value + table[k, j] * sides[j, VALUE], error + table[k, j] * sides[j, ERROR]
        sides[k, VALUE], sides[k, ERROR] = value, error
    return roundings
