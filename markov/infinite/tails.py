"""Sums over all the blocks of a matrix-geometric tail, in closed form, for quantities that are piecewise polynomial."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from flint import arb, arb_mat

from markov.arithmetic.values import Exact
from markov.errors import InputError
from markov.ground.closures import Closure, deep_recursion
from markov.ground.terms import Term
from markov.infinite.rate_matrix import precision
from markov.infinite.rays import Irregular, Periodic, Ray, RayClosures, coefficients, rational
from markov.infinite.repetition import Blocks

Piece = tuple[float, list[list[Exact]]]  # a length, and for each phase a polynomial in the steps taken along it
_MOST_PIECES = 5000
_LONGEST_PERIOD = 1000
_FEW_STEPS = 64


def pieces(blocks: Blocks, term: Term, first: int = 1, stride: int = 1) -> Iterator[Piece]:
    """A term on the blocks first, first + stride, ... The last piece has no end. Raises Irregular or Periodic."""
    if term.symbolic:
        raise Irregular
    with deep_recursion():
        closure = RayClosures().of(term)
    for _ in range(_MOST_PIECES):
        with deep_recursion():
            found = [_polynomial(blocks, closure, phase, first, stride) for phase in range(blocks.phases)]
        length = min(until for until, _ in found)
        yield length, [polynomial for _, polynomial in found]
        if length == math.inf:
            return
        first += stride * int(length)
    raise Irregular


def _polynomial(blocks: Blocks, closure: Closure, phase: int, block: int, stride: int) -> tuple[float, list[Exact]]:
    state = blocks.lifted(phase, block)
    ray = Ray(state[blocks.cell], stride * blocks.width)
    try:
        try:
            polynomial = coefficients(closure(ray.state(state, blocks.cell), {}))
        except Irregular:
            if ray.until == math.inf:
                raise
            return 1, coefficients(closure(state, {}))
    except InputError:  # the sum over listed states will name the state
        raise Irregular from None
    return ray.until, polynomial


class Geometric:
    """A nonnegative matrix of balls whose powers have a finite sum, `total`."""

    def __init__(self, matrix: Any) -> None:
        size = matrix.nrows()
        self.matrix, self._squares, self._strides = matrix, [matrix], {1: self}
        self.total = (arb_mat(size, size, 1) - matrix).inv()

    def tail(self, blocks: Blocks, term: Term) -> Any:
        """The sum over k >= 1 of R^k f(k), where f(k) is the column of a term's values in block k."""
        stride = 1
        with precision():
            while stride <= _LONGEST_PERIOD:
                try:
                    rays = [list(pieces(blocks, term, first, stride)) for first in range(stride, 0, -1)]
                except Periodic as periodic:
                    stride *= periodic.factor
                    continue
                if stride not in self._strides:
                    self._strides[stride] = Geometric(self.matrix**stride)
                result = arb_mat(blocks.phases, 1)
                for ray in rays:
                    result = self.matrix * (result + self._strides[stride]._sum(ray))
                return result
        raise Irregular

    def times(self, power: int, column: Any) -> Any:
        """R^power column."""
        for _ in range(power % _FEW_STEPS):
            column = self.matrix * column
        for bit in range(_FEW_STEPS.bit_length() - 1, power.bit_length()):
            while len(self._squares) <= bit:
                self._squares.append(self._squares[-1] * self._squares[-1])
            if power >> bit & 1:
                column = self._squares[bit] * column
        return column

    def _sum(self, ray: list[Piece]) -> Any:
        result = self._series(ray[-1][1], 0)
        for length, polynomials in reversed(ray[:-1]):
            if length == 1:
                result = _column([polynomial[0] for polynomial in polynomials]) + self.matrix * result
            else:
                later = result - self._series(polynomials, int(length))
                result = self._series(polynomials, 0) + self.times(int(length), later)
        return result

    def _series(self, polynomials: list[list[Exact]], start: int) -> Any:
        """The sum over j of R^j p(start + j). By Newton's series, that over d of R^d (I-R)^-(d+1) Δ^d p(start)."""
        points = range(start, start + max(map(len, polynomials)))
        table = [[sum(c * j**power for power, c in enumerate(p)) for j in points] for p in polynomials]
        differences = []
        for _ in points:
            differences.append(_column([values[0] for values in table]))
            table = [[b - a for a, b in pairwise(values)] for values in table]
        result = self.total * differences.pop()
        while differences:
            result = self.total * (differences.pop() + self.matrix * result)
        return result


def _column(values: list[Exact]) -> Any:
    return arb_mat(len(values), 1, [arb(rational(value)) for value in values])
