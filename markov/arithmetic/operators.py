"""The operators of the language: the name of every node, and one row for each function of numbers.

Constant folding, closures, intervals, derivatives and the printer read the row. LLVM, NumPy, rays and PRISM export have
code of their own, and decline a row that they lack.
"""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import Any, Literal, TypeAlias

from markov.arithmetic.irrational import Approximation, Formula, Undecided, approximate, from_sympy, simplest
from markov.arithmetic.values import Exact, is_symbolic, is_zero, short, tidy
from markov.errors import InputError

# fmt: off
Op: TypeAlias = Literal[
    # The rows of `OPERATORS`
    "add", "mul", "min", "max", "neg", "div", "floordiv", "mod", "floor", "pow", "exp", "log", "sqrt",
    "eq", "lt", "le", "not", "nonzero",
    # In expressions and in terms
    "const", "load", "index", "where", "and", "or", "fold", "require", "call",
    # In expressions only
    "ne", "gt", "ge", "factorial", "binomial", "lookup", "name", "parameter", "length", "present", "extent", "item",
    "draw", "total", "mass", "tail", "between", "expect", "summary", "law", "unused", "attempt", "holds",
    "mean", "throughput", "seen", "python",
    # In properties only
    "operator", "filter", "states", "initial", "deadlock",
    # In terms only, and last the holes of compiled templates
    "table", "select", "entry", "leaf", "whole", "real", "cell", "counter", "walk",
]
# fmt: on
Span: TypeAlias = tuple[Any, Any]  # the least and the greatest value

GUARD_IT = "guard it with where(...), or in a rule with when="
_LARGEST_BITS = 10**7
_ONE, _TWO, _MANY = range(1, 2), range(2, 3), range(1, sys.maxsize)


class Fault(InputError):
    """An expression has no value in some state. Whoever catches this adds the rule and the state."""


class DivisionByZero(Fault):
    """A divisor is 0."""


class Overflow(Fault):
    """A value exists, but is too large to compute."""


class Tie(Fault):
    """Two values agree to thousands of digits, and cannot be proved equal."""


@dataclass(frozen=True)
class Operator:
    """All that is known about one function."""

    arity: range
    exact: Callable[..., Exact]  # of rationals or symbols; where it takes any number of operands, of two
    careful: Callable[..., Exact] | None = None  # takes its place if an operand is an `Approximation`
    kind: Literal["bool", "int", "real"] | None = None  # of the result; by default, whole if the operands are
    span: Callable[..., Span | None] = lambda *spans: (
        -math.inf,
        math.inf,
    )  # of a whole result; None if it is not whole
    poles: Callable[..., list[Span]] = lambda *spans: []  # while none of these holds 0, it is monotone in each operand
    slope: Callable[..., Any] | None = None  # (make, k, result, *operands): the derivative by operand k
    sign: tuple[str, int] | None = None  # printed before or between operands, with its strength; by default name(...)
    fallible: bool = False
    decides: bool = False  # it compares or rounds, so it needs numbers and not symbols
    irrational: bool = False  # for some rational operands

    def plain(self, *operands: Exact) -> Exact:
        """The value, where no operand is an `Approximation`."""
        return reduce(self.exact, operands) if self.arity is _MANY else self.exact(*operands)

    def value(self, *operands: Exact) -> Exact:
        """The value, for any operands."""
        if Approximation in map(type, operands):
            if any(map(is_symbolic, operands)):
                return self.plain(*[x.source.symbolic if type(x) is Approximation else x for x in operands])
            if self.careful and all(isinstance(x, int | Fraction) for x in operands):
                return self.careful(*operands)
        return self.plain(*operands)


def _by(formula: Formula) -> Callable[..., Exact]:
    """A formula as a function of exact values, approximations or symbols."""

    def value(*operands: Exact) -> Exact:
        if any(map(is_symbolic, operands)):
            return formula(sys.modules["sympy"], *operands)
        try:
            return approximate(formula, *operands)
        except Undecided as undecided:
            raise _tie(undecided) from None

    return value


def from_symbolic(number: Exact) -> Exact:
    """A SymPy expression without symbols, as an approximation or a rational number."""
    try:
        return from_sympy(number)
    except Undecided as undecided:
        raise _tie(undecided) from None


def _tie(undecided: Undecided) -> Tie:
    return Tie(
        f"{undecided} is too close to 0 to find its sign, and cannot be proved to be 0; rewrite the expression so that "
        "it does not compare, round or subtract equal irrational numbers"
    )


_sum = _by(lambda _, *terms: sum(terms))
_difference = _by(lambda _, a, b: a - b)
_quotient = _by(lambda _, a, b: a / b)
_power = _by(lambda _, a, b: a**b)
_exp = _by(lambda library, x: library.exp(x))
_log = _by(lambda library, x: library.log(x))


def divide(a: Exact, b: Exact) -> Exact:
    if is_zero(b):
        raise DivisionByZero(f"division by zero; {GUARD_IT}")
    if type(a) is Approximation or type(b) is Approximation:
        return _quotient(a, b) if isinstance(a, int | Fraction) and isinstance(b, int | Fraction) else a / b
    return tidy(Fraction(a, b) if isinstance(a, int) and isinstance(b, int) else a / b)


def _floor(x: Exact) -> Any:
    whole = 0
    while type(rest := _difference(x, whole) if whole else x) is Approximation and abs(rest) > 0.75:
        whole += round(rest)
    return whole + math.floor(rest) if whole else math.floor(rest)


def _floor_divide(a: Exact, b: Exact) -> Any:
    return _floor(divide(a, b)) if b == 0 or type(a) is not int or type(b) is not int else a // b


def _raise(base: Exact, exponent: Exact) -> Exact:
    exponent = tidy(exponent)
    if is_symbolic(exponent) or (is_symbolic(base) and not isinstance(exponent, int)):
        return base**exponent
    if not is_symbolic(base) and base < 0:
        exponent = simplest(exponent)
    if not isinstance(exponent, int) and (base < 0 or (base == 0 and exponent < 0)):
        raise Fault(f"{short(base)} to the power {short(exponent)} is not a real number; keep the base positive")
    if not isinstance(exponent, int) or type(base) is Approximation:
        if base:
            _check_size(abs(exponent * _log(abs(base))))
        return _power(base, exponent) if base else 0
    if not is_symbolic(base) and base not in (0, 1, -1):
        _check_size(abs(exponent) * max(base.numerator.bit_length(), base.denominator.bit_length()))
    return base**exponent if exponent >= 0 else divide(1, base**-exponent)


def _exponential(x: Exact) -> Exact:
    if not is_symbolic(x):
        _check_size(abs(x))
    return _exp(x)


def _logarithm(x: Exact, base: Exact | None = None) -> Exact:
    if base is not None:
        return OPERATORS["div"].value(_logarithm(x), _logarithm(base))
    if not is_symbolic(x) and x <= 0:
        raise Fault(f"the logarithm of {short(x)} does not exist; {GUARD_IT}")
    return _log(x)


def _check_size(bits: Exact) -> None:
    if bits > _LARGEST_BITS:
        raise Overflow("integer overflow: a power has millions of digits; lower its exponent")


def raised(base: float, exponent: float) -> float:
    """A bound on the size of a power, from bounds on the sizes of its base and exponent."""
    if base <= 1:
        return 1
    return base ** max(exponent, 0) if exponent < 64 else math.inf


def _size(span: Span) -> Any:
    return max(-span[0], span[1], 1)


def _up_to(size: float, *signs: Span) -> Span:
    return 0 if min(low for low, _ in signs) >= 0 else -size, size


def _sum_span(*spans: Span) -> Span:
    if sum(map(_size, spans)) > 2**62:  # partial sums must fit a machine word as well
        return _up_to(math.inf, *spans)
    return sum(low for low, _ in spans), sum(high for _, high in spans)


def _product_span(*spans: Span) -> Span:
    sizes = [_size(span) for span in spans]
    return _up_to(math.inf if math.inf in sizes else math.prod(sizes), *spans)


def _power_slope(make: Any, k: int, result: Any, base: Any, exponent: Any) -> Any:
    if k:
        return make("mul", result, make("log", base))
    lower = make("mul", exponent, make("pow", base, make("add", exponent, -1)))
    return make("where", make("eq", exponent, 0), 0, lower)


def _log_slope(make: Any, k: int, result: Any, *operands: Any) -> Any:
    below = make("mul", operands[k], *[make("log", base) for base in operands[1:]])
    return make("div", make("neg", result) if k else 1, below)


def _comparison(relation: Callable[[Any, Any], bool], sign: str) -> Operator:
    return Operator(
        _TWO,
        relation,
        careful=lambda a, b: relation(_difference(a, b), 0),
        kind="bool",
        poles=lambda a, b: [(a[0] - b[1], a[1] - b[0])] if relation is operator.eq else [],
        sign=(sign, 3),
        decides=True,
    )


def _extreme(choose: Callable[..., Any]) -> Operator:
    return Operator(
        _MANY,
        choose,
        careful=lambda *all: reduce(lambda a, b: b if choose(_difference(a, b), 0) == 0 else a, all),
        span=lambda *spans: (choose(low for low, _ in spans), choose(high for _, high in spans)),
        decides=True,
    )


OPERATORS: dict[Op, Operator] = {
    "add": Operator(_MANY, operator.add, _sum, span=_sum_span, slope=lambda *_: 1, sign=("+", 4)),
    "mul": Operator(
        _MANY,
        operator.mul,
        _by(lambda _, *factors: math.prod(factors)),
        span=_product_span,
        slope=lambda make, k, _, *factors: make("mul", 1, *factors[:k], *factors[k + 1 :]),
        sign=("*", 5),
    ),
    "min": _extreme(min),
    "max": _extreme(max),
    "neg": Operator(
        _ONE, operator.neg, _by(lambda _, x: -x), span=lambda x: (-x[1], -x[0]), slope=lambda *_: -1, sign=("-", 6)
    ),
    "div": Operator(
        _TWO,
        divide,
        kind="real",
        poles=lambda _, b: [b],
        slope=lambda make, k, result, _, b: make("div", make("neg", result) if k else 1, b),
        sign=("/", 5),
        fallible=True,
    ),
    "floordiv": Operator(
        _TWO,
        _floor_divide,
        span=lambda a, b: _up_to(_size(a), a, b),
        poles=lambda _, b: [b],
        sign=("//", 5),
        fallible=True,
        decides=True,
    ),
    "mod": Operator(
        _TWO,
        lambda a, b: a - b * _floor_divide(a, b),
        lambda a, b: _difference(a, OPERATORS["mul"].value(b, _floor_divide(a, b))),
        span=lambda _, b: _up_to(_size(b), b),
        sign=("%", 5),
        fallible=True,
        decides=True,
    ),
    "floor": Operator(_ONE, math.floor, _floor, kind="int", decides=True),
    "pow": Operator(
        _TWO,
        _raise,
        span=lambda a, b: _up_to(raised(_size(a), b[1]), a) if b[0] >= 0 else None,
        poles=lambda base, _: [base],
        slope=_power_slope,
        sign=("**", 7),
        fallible=True,
        irrational=True,
    ),
    "exp": Operator(_ONE, _exponential, kind="real", slope=lambda _, k, y, x: y, fallible=True, irrational=True),
    "log": Operator(
        range(1, 3),
        _logarithm,
        kind="real",
        poles=lambda x, *bases: [x, *bases, *[(low - 1, high - 1) for low, high in bases]],
        slope=_log_slope,
        fallible=True,
        irrational=True,
    ),
    "sqrt": Operator(
        _ONE,
        lambda x: _raise(x, Fraction(1, 2)),
        kind="real",
        poles=lambda x: [x],
        slope=lambda make, _, root, x: make("div", Fraction(1, 2), root),
        fallible=True,
        irrational=True,
    ),
    "eq": _comparison(operator.eq, "=="),
    "lt": _comparison(operator.lt, "<"),
    "le": _comparison(operator.le, "<="),
    "not": Operator(_ONE, operator.not_, kind="bool", sign=("~", 6)),
    "nonzero": Operator(_ONE, lambda x: not is_zero(x), kind="bool", poles=lambda x: [x]),
}
