"""The Taylor series E G(W) = sum_k lambda^k q_(k+1)(D_0, ..., D_k) of a Poisson-driven max-plus system.

The polynomials are those of Baccelli and Schmidt (1996) as Yang and Seo state them: H_j is a j-fold antiderivative of
G, and p_k is q_k for G(x) = x. Points are exact numbers or SymPy expressions.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeAlias

from markov.extend import Exact, divide, is_symbolic, tidy

Antiderivative: TypeAlias = Callable[[int, Any], Any]  # (j, x) -> H_j(x)


def power(order: int) -> Antiderivative:
    """G(x) = x^order, which gives a moment."""
    return lambda j, x: divide(x ** (order + j), math.perm(order + j, j))


def step(at: Exact) -> Antiderivative:
    """G(x) = 1 if x > at, which gives a tail probability. The points must be numbers."""
    return lambda j, x: divide((x - at) ** j, math.factorial(j)) if x > at else 0


def q_polynomials(points: Sequence[Exact], antiderivative: Antiderivative) -> list[Exact]:
    """q_1(x_0), q_2(x_0, x_1), ..., one for each point."""
    if not any(map(is_symbolic, points)):
        return [tidy(value) for value in _q_values(points, antiderivative)]
    import sympy

    ring, elements = sympy.sring([sympy.Add(x) for x in points], domain=sympy.QQ)
    return [tidy(ring(value).as_expr()) for value in _q_values(elements, antiderivative)]


def _q_values(x: Sequence[Any], antiderivative: Antiderivative) -> list[Any]:
    identity = power(1)

    @cache
    def term(h: Antiderivative, j: int, at: int) -> Any:
        return h(j, x[at])

    @cache
    def q(h: Antiderivative, start: int, k: int) -> Any:
        """q_(k+1) at x[start], ..., x[start + k]"""
        total = 0
        for n in range(k + 1):
            at = start + n
            total += (-1) ** (k - n) * math.comb(k, n) * term(h, k, at)
            for j in range(n, k):
                shift = q(identity, at + 1, k - j - 1) - q(identity, at, k - j - 1)
                total -= (-1) ** (j - n) * math.comb(j, n) * term(h, j, at) * shift
        return total

    return [q(antiderivative, 0, k) for k in range(len(x))]
