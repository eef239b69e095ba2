"""Kernels of the iterative solvers. Row vectors scatter along the rows and column vectors gather, so neither needs the
transpose of the rates. Nothing here has to be accurate: the certificate checks the outcome."""

from typing import Any

import numpy as np

from markov.jit import bare_kernel, kernel
from markov.solve.product_kernels import FLUSH
from markov.solve.rounding import Array

Triangle = tuple[Array, Array, Array, Array]  # where each row starts and stops, targets, rates


@kernel
def find_splits(pointers: Array, targets: Array, splits: Array) -> None:
    for i in range(len(splits)):
        below = 0
        for p in range(pointers[i], pointers[i + 1]):
            below += targets[p] < i
        splits[i] = pointers[i] + below


@kernel
def inverse_pivots(
    pointers: Array, targets: Array, rates: Array, splits: Array, out: Array, anchor: int, inverses: Array
) -> None:
    """Of the incomplete factorisation that changes only the diagonal. It is ILU(0) if the graph has no triangles."""
    for i in range(len(out)):
        pivot = out[i]
        for p in range(pointers[i], splits[i]):
            j = targets[p]
            low, high = np.int64(splits[j]), np.int64(pointers[j + 1])
            while high - low > 8:
                middle = (low + high) >> 1
                low, high = (low, middle) if targets[middle] > i else (middle, high)
            for q in range(np.uint64(low), np.uint64(high)):
                if targets[q] == i:
                    pivot -= rates[p] * (rates[q] * inverses[j])
        inverses[i] = 0.0 if i == anchor else 1 / max(pivot, 1e-12 * out[i])


@kernel
def sweep(
    pointers: Array,
    targets: Array,
    rates: Array,
    splits: Array,
    out: Array,
    inverses: Array,
    left: bool,
    b: Array,
    x: Array,
    product: Array,
) -> None:
    """A forward and a backward sweep from 0 give x. The product of x and M comes with it for half a pass."""
    size = len(b)
    if left:
        for i in range(size):
            x[i] = b[i]
        for i in range(size):
            value = x[i] * inverses[i]
            product[i] = x[i]
            if abs(value) > FLUSH:
                for p in range(splits[i], pointers[i + 1]):
                    x[targets[p]] += value * rates[p]
        for i in range(size - 1, -1, -1):
            value = x[i] * inverses[i]
            if abs(value) > FLUSH:
                for p in range(pointers[i], splits[i]):
                    x[targets[p]] += value * rates[p]
                for p in range(splits[i], pointers[i + 1]):
                    product[targets[p]] -= value * rates[p]
            else:
                value = 0.0
            product[i] += value * out[i] - x[i]
            x[i] = value
    else:
        for i in range(size):
            value = b[i]
            for p in range(pointers[i], splits[i]):
                value += rates[p] * x[targets[p]]
            x[i] = value * inverses[i] if abs(value) > FLUSH else 0.0
        for i in range(size - 1, -1, -1):
            value = 0.0
            for p in range(splits[i], pointers[i + 1]):
                value += rates[p] * x[targets[p]]
            x[i] += value * inverses[i] if abs(value) > FLUSH else 0.0
            product[i] = x[i] * out[i] - value
        for i in range(size):
            value = product[i]
            for p in range(pointers[i], splits[i]):
                value -= rates[p] * x[targets[p]]
            product[i] = value


@bare_kernel
def find_levels(pointers: Array, targets: Array, levels: Array, most: int) -> int:
    """Returns the number of levels, or 0 if there are more than `most`."""
    count = 0
    for i in range(len(levels)):
        level = levels[i]
        for p in range(pointers[i], pointers[i + 1]):
            level = max(level, np.uint32((levels[targets[p]] + 1) * (targets[p] < i)))
        levels[i], count = level, max(count, level + 1)
        if count > most:
            return 0
        for p in range(pointers[i], pointers[i + 1]):
            levels[targets[p]] = max(levels[targets[p]], np.uint32((level + 1) * (targets[p] > i)))
    return count


@bare_kernel
def list_levels(levels: Array, cursors: Array, rows: Array) -> None:
    for i in range(len(levels)):
        rows[np.uint64(cursors[levels[i]])] = i
        cursors[levels[i]] += 1


@kernel
def split_sweep(
    lower: Triangle,
    upper: Triangle,
    out: Array,
    inverses: Array,
    left: bool,
    backward: bool,
    b: Array,
    x: Array,
    product: Array,
) -> None:
    """A backward sweep gives x, and a forward sweep its product with M as that sweep transforms it (Eisenstat).

    Without `backward`, x is 0 and b itself is transformed.
    """
    size: Any = np.uint64(len(b))
    for i in range(size):
        x[i] = b[i] if backward else 0.0
    starts, stops, targets, rates = lower if left else upper
    for k in range(size):
        i = size - np.uint64(1) - k
        total = x[i]
        if backward and not left:
            for p in range(np.uint64(starts[i]), np.uint64(stops[i])):
                total += rates[p] * x[targets[p]]
        value = total * inverses[i]
        if abs(value) <= FLUSH:
            value = 0.0
        elif left:
            for p in range(np.uint64(starts[i]), np.uint64(stops[i])):
                x[targets[p]] += value * rates[p]
        x[i] = value
        product[i] = b[i] + (value * out[i] - 2 * total)
    starts, stops, targets, rates = upper if left else lower
    for i in range(size):
        total = product[i]
        if not left:
            for p in range(np.uint64(starts[i]), np.uint64(stops[i])):
                total += rates[p] * product[targets[p]]
        value = total * inverses[i]
        if abs(value) <= FLUSH:
            value = 0.0
        elif left:
            for p in range(np.uint64(starts[i]), np.uint64(stops[i])):
                product[targets[p]] += value * rates[p]
        product[i] = value
    for i in range(size):
        product[i] = (product[i] + x[i]) / inverses[i] if inverses[i] else 0.0


@kernel
def multiply(pointers: Array, targets: Array, rates: Array, out: Array, left: bool, x: Array, product: Array) -> None:
    for i in range(len(x)):
        product[i] = x[i] * out[i]
    for i in range(len(x)):
        if not left:
            value = product[i]
            for p in range(pointers[i], pointers[i + 1]):
                value -= rates[p] * x[targets[p]]
            product[i] = value
        elif x[i] != 0:
            value = x[i]
            for p in range(pointers[i], pointers[i + 1]):
                product[targets[p]] -= value * rates[p]


@kernel
def relax(pointers: Array, targets: Array, rates: Array, out: Array, omega: float, x: Array, net: Array) -> None:
    """One forward sweep of over-relaxation. `net` holds the net flow into each state under x, and is used up."""
    for i in range(len(x)):
        step = omega * net[i] / out[i]
        x[i] += step
        for p in range(pointers[i], pointers[i + 1]):
            net[targets[p]] += step * rates[p]


@kernel
def products(a: Array, b: Array, weights: Array) -> tuple[float, float]:
    """The weighted inner products of a with b and with itself. No weights are weights of 1."""
    ab = aa = 0.0
    for i in range(len(a)):
        weight = weights[i] if len(weights) else 1.0
        ab += (a[i] * weight) * (b[i] * weight)
        aa += (a[i] * weight) ** 2
    return ab, aa


@kernel
def shadow(a: Array, weights: Array) -> float:
    """The weighted inner product with a fixed, random-looking vector, which takes no memory."""
    result = 0.0
    for i in range(len(a)):
        mixed = np.uint64(i + 1) * np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
        result += a[i] * (weights[i] if len(weights) else 1.0) * np.int64(mixed >> np.uint64(44))
    return result


@kernel
def norms(a: Array, weights: Array) -> tuple[float, float]:
    """The sum and the largest of the weighted magnitudes."""
    total = largest = 0.0
    for i in range(len(a)):
        size = abs(a[i]) * (weights[i] if len(weights) else 1.0)
        total += size
        largest = max(largest, size)
    return total, largest if total == total else total


@kernel
def advance(x: Array, residual: Array, step: float, direction: Array, product: Array) -> None:
    for i in range(len(x)):
        x[i] += step * direction[i]
        residual[i] -= step * product[i]


@kernel
def redirect(direction: Array, residual: Array, beta: float, omega: float, product: Array) -> None:
    for i in range(len(direction)):
        direction[i] = residual[i] + beta * (direction[i] - omega * product[i])


@kernel
def match(pointers: Array, targets: Array, flows: Array, least: Array) -> tuple[Array, int]:
    """Pair each state with a free neighbour that it exchanges much flow with, or else add it to the group of its
    strongest neighbour. A state with no flow above `least` stays alone. Returns the groups and their number."""
    groups = np.full(len(least), -1, np.int32)
    count = 0
    for i in range(len(least)):
        if groups[i] >= 0:
            continue
        strongest = free = i
        most = most_free = 0.0
        for p in range(pointers[i], pointers[i + 1]):
            if flows[p] > most:
                strongest, most = targets[p], flows[p]
            if groups[targets[p]] < 0 and flows[p] > 1.01 * most_free:
                free, most_free = targets[p], flows[p]
        if most <= least[i]:
            free = i
        elif most_free < most / 4:
            groups[i] = groups[strongest]
            continue
        groups[i] = groups[free] = count
        count += 1
    return groups, count
