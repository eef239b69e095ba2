"""What each operation means on exact values. Constant folding, the interpreter and native code all answer to this."""

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from markov.arithmetic.values import Exact, is_symbolic, is_zero, tidy
from markov.errors import InputError

_LARGEST_BITS = 10**7
_PRECISION = 320

GUARD_IT = "guard it with where(...), or in a rule with when="


class Fault(InputError):
    """An expression has no value in some state. Whoever catches this adds the rule and the state."""


class DivisionByZero(Fault):
    """A divisor is 0."""


class Overflow(Fault):
    """A value exists, but is too large to compute."""


def divide(a: Exact, b: Exact) -> Exact:
    if is_zero(b):
        raise DivisionByZero(f"division by zero; {GUARD_IT}")
    return tidy(Fraction(a, b) if isinstance(a, int) and isinstance(b, int) else a / b)


def floor_divide(a: Exact, b: Exact) -> int:
    return math.floor(divide(a, b)) if b == 0 or type(a) is not int or type(b) is not int else a // b


def modulo(a: Exact, b: Exact) -> Exact:
    return a - b * floor_divide(a, b)


def power(base: Exact, exponent: Exact) -> Exact:
    exponent = tidy(exponent)
    if is_symbolic(exponent) or (is_symbolic(base) and not isinstance(exponent, int)):
        return base**exponent
    if not isinstance(exponent, int):
        if base < 0 or (base == 0 and exponent < 0):
            raise Fault(f"{base} to the power {exponent} is not a real number; keep the base positive")
        return 0 if base == 0 else exponential(exponent * _transcend("log", base, snap=False))
    if not is_symbolic(base) and base not in (0, 1, -1):
        _check_size(abs(exponent) * max(base.numerator.bit_length(), base.denominator.bit_length()))
    return base**exponent if exponent >= 0 else divide(1, base**-exponent)


def exponential(x: Exact) -> Exact:
    if not is_symbolic(x):
        _check_size(abs(x))
    return _transcend("exp", x)


def logarithm(x: Exact, base: Exact | None = None) -> Exact:
    if base is not None:
        ratio = divide(logarithm(x), logarithm(base))
        return ratio if is_symbolic(ratio) else _snap(Fraction(ratio))
    if not is_symbolic(x) and x <= 0:
        raise Fault(f"the logarithm of {x} does not exist; {GUARD_IT}")
    return _transcend("log", x)


def is_approximate(value: Exact) -> bool:
    """Whether a result of exp, log or a fractional power stands in for an irrational number."""
    return not is_symbolic(value) and max(abs(value.numerator), value.denominator) > 2**100


def _transcend(name: str, x: Exact, *, snap: bool = True) -> Exact:
    if is_symbolic(x):
        import sympy

        return getattr(sympy, name)(x)
    import mpmath

    with mpmath.workprec(_PRECISION + x.numerator.bit_length() + x.denominator.bit_length()):
        result = getattr(mpmath, name)(mpmath.mpf(x.numerator) / x.denominator)
    value = Fraction(int(result.man) * (-1 if result < 0 else 1)) * Fraction(2) ** int(result.exp)
    return _snap(value) if snap and (name == "exp" or x == 1) else value


def _snap(value: Fraction) -> Exact:
    """Recover 4 ** (1/2) = 2 and log(8, 2) = 3, on which floors and comparisons depend."""
    simple = value.limit_denominator(2**40)
    return tidy(simple if abs(simple) < 2**60 and abs(value - simple) <= abs(value) / 2**280 else value)


def _check_size(bits: Exact) -> None:
    if bits > _LARGEST_BITS:
        raise Overflow("integer overflow: a power has millions of digits; lower its exponent")


def _chain(step: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    def combine(first: Any, *others: Any) -> Any:
        for other in others:
            first = step(first, other)
        return first

    return combine


PAIRWISE: dict[str, Callable[[Any, Any], Any]] = {"add": operator.add, "mul": operator.mul, "min": min, "max": max}

OPERATIONS: dict[str, Callable[..., Any]] = {name: _chain(step) for name, step in PAIRWISE.items()} | {
    "neg": operator.neg,
    "div": divide,
    "floordiv": floor_divide,
    "mod": modulo,
    "floor": math.floor,
    "pow": power,
    "exp": exponential,
    "log": logarithm,
    "eq": operator.eq,
    "lt": operator.lt,
    "le": operator.le,
    "not": operator.not_,
    "nonzero": lambda value: not is_zero(value),
}
