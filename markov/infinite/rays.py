"""Terms evaluated on a whole ray of levels at once, first + step * j for j = 0, 1, 2, ...

The level is a rational function of j. Each comparison takes the outcome that it has at j = 0, and notes the first j at
which that may change. If none ever can, the value that comes out is proved for every level of the ray.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any, NoReturn

from flint import fmpq, fmpq_poly

from markov.arithmetic.operators import OPERATORS, divide
from markov.arithmetic.values import Exact, tidy
from markov.ground.closures import Closure, Closures, Indices
from markov.ground.layout import Flat
from markov.ground.terms import Term

_ONE = fmpq_poly([1])
_HIGHEST_POWER = 64
_CARRIED = {"add", "mul", "min", "max", "neg", "div", "floordiv", "mod", "floor", "eq", "lt", "le", "not", "nonzero"}


class Irregular(Exception):
    """The way in which something depends on the level has no form that can be carried to infinity."""


class Periodic(Exception):
    """A value is regular only on rays whose step is `factor` times as long."""

    def __init__(self, factor: int) -> None:
        self.factor = factor


class Ray:
    """All that was computed from `level` holds for j < `until`."""

    def __init__(self, first: int, step: int) -> None:
        self.until: float = math.inf
        self.level = Varying(self, fmpq_poly([first, step]), _ONE)

    def state(self, flat: Flat, cell: int) -> Any:
        return (*flat[:cell], self.level, *flat[cell + 1 :])

    def sign(self, polynomial: Any) -> int:
        first, *others = polynomial.coeffs() or [0]
        if first == 0 and others:
            self.until = 1
        elif any(first * other < 0 for other in others):
            self.until = min(self.until, int((-first / others[0]).ceil()) if len(others) == 1 else 1)
        return int(first > 0) - int(first < 0)


class Varying:
    """A quotient of polynomials in j that is not constant. The interpreter computes with it as with any number."""

    def __init__(self, ray: Ray, above: Any, below: Any) -> None:
        self._ray, self._above, self._below = ray, above, below

    def coefficients(self) -> list[Exact]:
        """Of a polynomial, from the constant up."""
        if self._below != _ONE:
            raise Irregular
        return [_exact(part) for part in self._above.coeffs()]

    def __add__(self, other: Any) -> Any:
        above, below = _parts(other)
        return self._reduced(self._above * below + above * self._below, self._below * below)

    def __mul__(self, other: Any) -> Any:
        above, below = _parts(other)
        return self._reduced(self._above * above, self._below * below)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Any:
        return self * -1

    def __sub__(self, other: Any) -> Any:
        return self + other * -1

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __truediv__(self, other: Any) -> Any:
        above, below = _parts(other)
        return self._reduced(self._above * below, self._below * above)

    def __rtruediv__(self, other: Any) -> Any:
        return self._reduced(self._below, self._above) * other

    def __pow__(self, exponent: int) -> Any:
        return self._reduced(self._above**exponent, self._below**exponent)

    def __floor__(self) -> Any:
        first, *others = self.coefficients()
        if (factor := math.lcm(*[other.denominator for other in others])) > 1:
            raise Periodic(factor)
        return self + (math.floor(first) - first)

    def __index__(self) -> NoReturn:
        raise Irregular

    def __lt__(self, other: Any) -> bool:
        return self._compare(other) < 0

    def __le__(self, other: Any) -> bool:
        return self._compare(other) <= 0

    def __gt__(self, other: Any) -> bool:
        return self._compare(other) > 0

    def __ge__(self, other: Any) -> bool:
        return self._compare(other) >= 0

    def __eq__(self, other: object) -> bool:
        return self._compare(other) == 0

    def _compare(self, other: Any) -> int:
        above, below = _parts(self - other)
        return self._ray.sign(above) * self._ray.sign(below)

    def _reduced(self, above: Any, below: Any) -> Any:
        if below != _ONE:
            common = above.gcd(below) * below[below.degree()]
            above, below = above // common, below // common
        return _exact(above[0]) if above.degree() < 1 and below == _ONE else Varying(self._ray, above, below)


class RayClosures(Closures):
    """Closures that also take a state whose level is `Varying`."""

    def _make(self, term: Term) -> Closure:
        op, inexact = term.op, any(arg.irrational for arg in term.args)
        if op not in OPERATORS or (op in _CARRIED and not inexact):
            return super()._make(term)
        parts, row = [self.of(arg) for arg in term.args], OPERATORS[op]

        def apply(state: Flat, indices: Indices) -> Any:
            values = [tidy(part(state, indices)) for part in parts]
            if not any(isinstance(value, Varying) for value in values):
                return row.value(*values)
            if op == "pow" and isinstance(values[1], int) and abs(values[1]) <= _HIGHEST_POWER:
                power = values[0] ** abs(values[1])
                return power if values[1] >= 0 else divide(1, power)
            if op not in _CARRIED or term.kind != "real":  # nothing is decided on rounded coefficients
                raise Irregular
            if not isinstance(result := row.plain(*values), Varying) and op not in ("min", "max"):
                raise Irregular
            return result

        return apply


def coefficients(value: Any) -> list[Exact]:
    return value.coefficients() if isinstance(value, Varying) else [tidy(value + 0)]


def rational(value: Exact) -> Any:
    return fmpq(value.numerator, value.denominator)


def _parts(value: Any) -> tuple[Any, Any]:
    return (value._above, value._below) if isinstance(value, Varying) else (fmpq_poly([rational(value)]), _ONE)


def _exact(value: Any) -> Exact:
    return tidy(Fraction(int(value.p), int(value.q)))
