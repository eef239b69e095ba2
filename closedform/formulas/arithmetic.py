"""Three kinds of number for one recursion: rationals, rational functions of symbols, and balls.

A ball (Arb's) is a float with an unbounded exponent and a proved radius. It neither overflows nor underflows.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from typing import Any, TypeAlias

import flint

from markov import Bounded
from markov.extend import Exact, is_symbolic, tidy

Number: TypeAlias = Any  # what an Arithmetic computes with; it has +, -, * and /


class Arithmetic(ABC):
    @abstractmethod
    def lift(self, value: Exact) -> Number: ...

    @abstractmethod
    def result(self, number: Number) -> Any:
        """An exact value or a `Bounded`."""

    def total(self, numbers: Iterable[Number]) -> Number:
        return sum(numbers, self.lift(0))

    def negligible(self, numbers: Sequence[Number], beside: Number) -> tuple[int, Number]:
        """How many leading numbers, none negative, vanish beside another, and a number that holds their sum times p.

        That is for every p from 0 to 1. Exact arithmetic neglects nothing.
        """
        return 0, self.lift(0)

    def convolve(self, first: Sequence[Number], second: Sequence[Number]) -> list[Number]:
        product = [self.lift(0)] * (len(first) + len(second) - 1)
        for i, x in enumerate(first):
            for j, y in enumerate(second):
                product[i + j] += x * y
        return product


class Rationals(Arithmetic):
    def lift(self, value: Exact) -> Number:
        return flint.fmpq(value.numerator, value.denominator)

    def result(self, number: Number) -> Exact:
        return tidy(Fraction(int(number.p), int(number.q)))


class Symbols(Arithmetic):
    """Rational functions of whatever is not rational in `values`."""

    def __init__(self, values: Iterable[Exact]) -> None:
        import sympy

        self._field = sympy.polys.fields.sfield([value for value in values if is_symbolic(value)], domain=sympy.QQ)[0]

    def lift(self, value: Exact) -> Number:
        if is_symbolic(value):
            return self._field.from_expr(value.expand())
        return self._field(value.numerator) / value.denominator

    def result(self, number: Number) -> Exact:
        return tidy(number.as_expr())


class Balls(Arithmetic):
    def lift(self, value: Exact) -> Number:
        return flint.arb(value if isinstance(value, int) else flint.fmpq(value.numerator, value.denominator))

    def result(self, number: Number) -> Bounded:
        value = float(number.mid())
        error = abs(number - value).upper()
        return Bounded(value, 0.0 if error.is_zero() else math.nextafter(float(error), math.inf))

    def negligible(self, numbers: Sequence[Number], beside: Number) -> tuple[int, Number]:
        limit, count, total = beside / 2**flint.ctx.prec, 0, self.lift(0)
        while count < len(numbers) and (more := total + numbers[count]) < limit:
            count, total = count + 1, more
        return count, total.union(0)

    def convolve(self, first: Sequence[Number], second: Sequence[Number]) -> list[Number]:
        product = (flint.arb_poly(list(first)) * flint.arb_poly(list(second))).coeffs()
        return [*product, *[self.lift(0)] * (len(first) + len(second) - 1 - len(product))]


@contextmanager
def arithmetic(values: Iterable[Exact] = (), exact: bool = False, bits: int = 128) -> Iterator[Arithmetic]:
    """The arithmetic that holds `values`: symbols if there are any, else rationals if `exact`, else balls."""
    symbolic = [value for value in values if is_symbolic(value)]
    before, flint.ctx.prec = flint.ctx.prec, bits
    try:
        yield Symbols(symbolic) if symbolic else Rationals() if exact else Balls()
    finally:
        flint.ctx.prec = before
