"""Max-plus linear systems X(n+1) = A (x) X(n) (+) B (x) T(n+1), in exact numbers. (+) is max and (x) is +."""

import math
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import TypeAlias

from markov.extend import Exact, tidy

EPSILON = -math.inf  # the max-plus zero
Vector: TypeAlias = list[Exact]
Matrix: TypeAlias = list[Vector]


def apply(matrix: Matrix, vector: Sequence[Exact]) -> Vector:
    return [
        max((a + x for a, x in zip(row, vector, strict=True) if EPSILON not in (a, x)), default=EPSILON)
        for row in matrix
    ]


def trajectory(a: Matrix, b: Vector, arrivals: Iterable[Exact]) -> Iterator[Vector]:
    """The state after each arrival, from an empty system."""
    state = [EPSILON] * len(b)
    for arrival in arrivals:
        state = [max(x, entry + arrival) for x, entry in zip(apply(a, state), b, strict=True)]
        yield state


def d_vectors(a: Matrix, b: Vector, count: int) -> list[Vector]:
    """D_k = A^k (x) B for k < count."""
    vectors = [b]
    while len(vectors) < count:
        vectors.append(apply(a, vectors[-1]))
    return vectors[:count]


def lyapunov_exponent(a: Matrix) -> Exact:
    """The largest mean weight of a cycle, by Karp's theorem."""
    size = len(a)
    *shorter, longest = d_vectors(a, [0] * size, size + 1)
    means = (
        min(Fraction(longest[i] - walk[i]) / (size - k) for k, walk in enumerate(shorter) if walk[i] != EPSILON)
        for i in range(size)
        if longest[i] != EPSILON
    )
    return tidy(max(means, default=EPSILON))
