"""Irrational numbers, each as a fraction close to it and the formula that it came from.

Ball arithmetic (Arb) evaluates the formula at a rising precision until the leading digits are certain. That never ends
for a value of 0, which SymPy must prove instead. Where neither works the value is `Undecided`.
"""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from functools import cache, cached_property, lru_cache
from typing import Any, TypeAlias

from markov.arithmetic.values import Exact, tidy

# Takes a library that has exp, log and sqrt (Arb or SymPy), and then the operands as that library's numbers.
Formula: TypeAlias = Callable[..., Any]

RELATIVE_ERROR = Fraction(1, 2**200)  # of every `Approximation`
_KEPT_BITS, _CERTAIN_BITS = 220, 256
_PRECISIONS = (320, 1280, 5120, 20480, 81920)
_LARGEST_EXPONENT = 1000  # in a numerator or denominator; beyond it SymPy may never finish a power


class Undecided(ArithmeticError):
    """A value cannot be told from 0, nor proved to be 0. The argument is its formula, as text."""


class Approximation(Fraction):
    """Within `RELATIVE_ERROR` of `source`, and so of the same sign. Python's operators treat it as any fraction."""

    __slots__ = ("source",)
    source: Real

    def __reduce__(self) -> tuple[Any, ...]:
        return Fraction, (self.numerator, self.denominator)


class Real:
    """A formula with its operands, which are rational or `Real`."""

    def __init__(self, formula: Formula, operands: tuple[Any, ...]) -> None:
        self._formula, self._operands = formula, operands
        self._best: tuple[int, Any] = 0, None

    def ball(self, precision: int) -> Any:
        from flint import arb, ctx, fmpq

        if self._best[0] < precision:
            with ctx.workprec(precision):
                balls = [
                    x.ball(precision) if isinstance(x, Real) else arb(fmpq(x.numerator, x.denominator))
                    for x in self._operands
                ]
                self._best = precision, self._formula(arb, *balls)
        return self._best[1]

    @cached_property
    def symbolic(self) -> Any:
        """The value in SymPy. A power that SymPy might never finish stays as it is written."""
        import sympy

        parts = [
            x.symbolic if isinstance(x, Real) else sympy.Rational(x.numerator, x.denominator) for x in self._operands
        ]
        shape = self._formula(sympy, *sympy.symbols(f"x:{len(parts)}"))
        is_power = (shape.is_Pow and shape.exp.is_Symbol) or (shape.func is sympy.exp and parts[0].has(sympy.log))
        if is_power and any(max(abs(x.p), x.q) > _LARGEST_EXPONENT for x in parts[-1].atoms(sympy.Rational)):
            return _inert_power()(*(parts if shape.is_Pow else (sympy.E, *parts)))
        return self._formula(sympy, *parts)

    def equals(self, value: Exact) -> bool:
        """Whether the laws of powers and logarithms prove that this is a given rational number."""
        import sympy

        def by_primes(number: Any) -> Any:
            if not number.is_Rational:
                return sympy.log(number)
            return sum(count * sympy.log(prime) for prime, count in sympy.factorrat(number, limit=2**16).items())

        gap = sympy.expand_log(self.symbolic - value).replace(sympy.log, by_primes)
        return bool(gap == 0 or sympy.sqrtdenest(gap.expand().as_numer_denom()[0]).expand() == 0)


def approximate(formula: Formula, *operands: Exact) -> Exact:
    """The value of a formula: an `Approximation`, or a rational number that is exactly right, as 0 always is."""
    return _approximate(formula, *[x.source if isinstance(x, Approximation) else x for x in operands])


def simplest(value: Exact) -> Exact:
    """A simple fraction in place of an approximation that is proved to be one, as log(8) / log(2) is 3."""
    if isinstance(value, Approximation):
        simple = Fraction(value).limit_denominator(2**40)
        if abs(value - simple) <= abs(value) * RELATIVE_ERROR < 2**-100 and value.source.equals(simple):
            return tidy(simple)
    return value


@lru_cache(maxsize=4096)
def from_sympy(number: Any) -> Exact:
    """`approximate` for a SymPy expression without symbols."""

    def formula(library: Any) -> Any:
        from flint import arb, ctx
        from sympy.core.evalf import PrecisionExhausted

        if library is not arb:
            return number
        try:
            value = number.evalf(ctx.dps + 10, maxn=2 * ctx.dps, strict=True)
        except PrecisionExhausted:
            return arb.nan()
        return arb(str(value)) * arb(1, arb(10) ** -ctx.dps)

    return approximate(formula)


@lru_cache(maxsize=16384)
def _approximate(formula: Formula, *operands: Any) -> Exact:
    real = Real(formula, operands)
    for precision in _PRECISIONS:
        ball = real.ball(precision)
        if ball.is_finite() and ball.rel_accuracy_bits() >= _CERTAIN_BITS:
            mantissa, exponent = map(int, ball.mid().man_exp())
            return tidy(mantissa * Fraction(2) ** exponent) if ball.is_exact() else _rounded(real, mantissa, exponent)
        if precision == _PRECISIONS[1] and ball.contains(0) and real.equals(0):
            return 0
    try:
        text = str(real.symbolic)
    except ValueError:  # Python prints no integer of thousands of digits
        text = "a value with very long numbers in it"
    raise Undecided(text if len(text) < 200 else f"{text[:200]}...")


def _rounded(real: Real, mantissa: int, exponent: int) -> Approximation:
    """A third of the last place is added, so that no float or fraction of machine words takes the result for exact."""
    excess = mantissa.bit_length() - _KEPT_BITS
    kept = round(mantissa / Fraction(2) ** excess)
    if kept.bit_length() > _KEPT_BITS:  # equal values must round alike from either side of a power of 2
        kept, excess = kept // 2, excess + 1
    result = Approximation((kept + Fraction(1, 3)) * Fraction(2) ** (exponent + excess))
    result.source = real
    return result


@cache
def _inert_power() -> Any:
    """A SymPy function that has the numerical value of a power, and is never simplified."""
    import sympy

    def numerically(power: Any, precision: int) -> Any:
        return sympy.Pow(*power.args, evaluate=False).evalf(precision // 3 + 1)

    return type("power", (sympy.Function,), {"_eval_evalf": numerically, "is_positive": True})
