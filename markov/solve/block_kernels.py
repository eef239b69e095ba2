"""Chains that fall into small blocks, each of which is solved by dense GTH elimination (docs/error-bounds.md)."""

import numpy as np

from markov.jit import bare_kernel, int64
from markov.solve.rounding import UNIT, Array

LEAK, PIVOT, VALUE, ERROR, SIDES = range(5)  # the columns of `sides`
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
    """M x = b >= 0, one strongly connected component at a time, each after those that it leads to.

    Its edges to those count as a leak and as a part of b. Beside x goes a second right-hand side, for the errors that
    come in along them. `solution` holds b in the listed states and 0 elsewhere, and gets x and its bounds.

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
        roundings, reached = 0.0, False
        for k in range(size):
            i = order[first + k]
            leak, value, error, out = 0.0, solution[i, 0], 0.0, 0.0
            reached |= value > 0
            for p in range(pointers[i], pointers[i + 1]):
                j, rate = targets[p], rates[p]
                out += rate
                if size > 1 and labels[j] == label:
                    table[k, places[j]] = rate
                else:
                    leak, value, error = leak + rate, value + rate * solution[j, 0], error + rate * solution[j, 1]
                    reached |= solution[j, 1] > 0
            degree = pointers[i + 1] - pointers[i]
            sides[k, LEAK], sides[k, VALUE], sides[k, ERROR] = leak, value, error + _UNDERFLOW * (1 + out)
            roundings += 3 * (degree + 1 + rate_error / UNIT)  # a changed row counts twice, and b once
            work -= degree + size
        if not reached:  # the whole component is exactly 0; otherwise any of its rows may underflow
            first += size
            continue
        if size > 1:
            roundings += _eliminate(table, sides, size)
            _solve_columns(table, sides, size)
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
    """Factor in place. Returns the roundings of this and of one solution; infinity if a rate underflows."""
    roundings = 0.0
    for k in range(size - 1, -1, -1):
        row, pivot, least, ways, low = table[k], sides[k, LEAK], sides[k, LEAK] or np.inf, 0, k
        for j in range(np.uint64(k)):
            if row[j]:
                pivot, least, ways, low = pivot + row[j], min(least, row[j]), ways + 1, min(low, int64(j))
        for j in range(np.uint64(low), np.uint64(k)):
            row[j] /= pivot
        sides[k, PIVOT], lost = pivot, sides[k, LEAK] / pivot
        sources, slowest = 0, 1.0
        for i in range(k):
            rate, other = table[i, k], table[i]
            if rate:
                sources, slowest = sources + 1, min(slowest, rate)
                for j in range(np.uint64(low), np.uint64(k)):
                    other[j] += rate * row[j]
                sides[i, LEAK] += rate * lost
        if not (pivot > 0 and slowest * (least / pivot) > _SAFE):
            return np.inf
        roundings += (2 * sources + 3) * (ways + 4) + sources
    return roundings


@bare_kernel
def _solve_columns(table: Array, sides: Array, size: int) -> None:
    for k in range(size - 1, -1, -1):
        value, error = sides[k, VALUE] / sides[k, PIVOT], sides[k, ERROR] / sides[k, PIVOT]
        sides[k, VALUE], sides[k, ERROR] = value, error
        for i in range(k):
            sides[i, VALUE] += table[i, k] * value
            sides[i, ERROR] += table[i, k] * error
    for k in range(size):
        value, error = sides[k, VALUE], sides[k, ERROR]
        for j in range(np.uint64(k)):
            value, error = value + table[k, j] * sides[j, VALUE], error + table[k, j] * sides[j, ERROR]
        sides[k, VALUE], sides[k, ERROR] = value, error


@bare_kernel
def _solve_row(table: Array, sides: Array, size: int) -> bool:
    """For the VALUE column. Returns whether the solution stayed well within the range of doubles."""
    for k in range(size - 1, 0, -1):
        for j in range(k):
            sides[j, VALUE] += sides[k, VALUE] * table[k, j]
    safe = True
    for k in range(size):
        inflow = sides[k, VALUE]
        for i in range(k):
            inflow += sides[i, VALUE] * table[i, k]
        sides[k, VALUE] = inflow / sides[k, PIVOT]
        safe &= inflow > _SAFE and sides[k, VALUE] > _SAFE
    return safe


@bare_kernel
def weigh_tree(
    matrix: tuple[Array, Array, Array],
    rate_error: float,
    weights: Array,
    scratch: tuple[Array, Array, Array],
    place: Array,
    roundings: Array,
    stop: int,
) -> bool:
    """Stationary weights of an irreducible chain in breadth-first order, if it is a tree of blocks.

    The children of a state are those that it discovers. In such a tree, their only other edges are to their own
    children, to each other and back to it. What enters them therefore returns by that state, and they can be solved
    alone. `place` has the next state, the number discovered, and the end of the present level. `roundings` has those of
    the weights in the earlier levels, and the most that a block of this level adds. Goes on as far as state `stop`.
    """
    (pointers, targets, rates), (table, sides, later) = matrix, scratch
    known, level = place[1], place[2]
    for parent in range(place[0], stop):
        if parent == level:
            level, roundings[0], roundings[1] = known, roundings[0] + roundings[1], 0
        end, size = int64(pointers[parent + 1]), 0
        if end > pointers[parent] and targets[end - 1] >= known:
            size = int64(targets[end - 1]) + 1 - known
        if parent >= known or size > min(len(table), end - pointers[parent]):
            return False
        if end - size > pointers[parent] and targets[end - size - 1] > parent + later[parent]:
            return False  # an edge to a state that another has discovered
        if not size:
            continue
        if targets[end - size] != known:
            return False
        for k in range(size):
            child, row = np.uint64(known + k), table[k]
            for j in range(size):
                row[j] = 0
            sides[k, LEAK], sides[k, VALUE], later[child] = 0, rates[end - size + k], size - 1 - k  # its siblings
            for p in range(pointers[child], pointers[child + np.uint64(1)]):
                j = int64(targets[p]) - known
                if j >= size:
                    break
                if j >= 0:
                    row[j] = rates[p]
                elif targets[p] == parent:
                    sides[k, LEAK] = rates[p]
                else:
                    return False
        roundings[1] = max(roundings[1], _eliminate(table, sides, size) + (2 * size + 1) * rate_error / UNIT + 1)
        if not _solve_row(table, sides, size):
            return False
        for k in range(size):
            weights[known + k] = weight = weights[parent] * sides[k, VALUE]
            if not _SAFE < weight < 1 / _SAFE:
                return False
        known += size
    place[0], place[1], place[2] = stop, known, level
    return True
