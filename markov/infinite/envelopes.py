"""How fast a quantity can grow with the levels, from the form of its term; and how fast the levels can, in time."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import reduce
from typing import Any, NamedTuple

from markov.ground.closures import deep_recursion
from markov.ground.program import Program
from markov.ground.terms import Term
from markov.infinite.cells import exact
from markov.infinite.cover import Cover
from markov.infinite.lyapunov import ROUNDED_RATES, Basis, Combination, Monomial, absolute
from markov.infinite.programs import LinearProgram
from markov.infinite.rays import Irregular
from markov.language.expressions import Expr
from markov.language.variables import LEVEL_TOP
from markov.solve.rounding import SLACK

HIGHEST_DEGREE = 8
_INF = math.inf
_HUGE = 10**200


class Envelope(NamedTuple):
    """A quantity lies from `low` to `high`, and its size is at most `factor` (1 + |x|) ** `degree`, in all states.

    Each is exact or infinite.
    """

    low: Any
    high: Any
    factor: Any
    degree: Any

    def reach(self, mean: float) -> float:
        """A bound on |quantity - mean| / (1 + |x|) ** degree."""
        if not self.degree:
            return float(max(self.high - Fraction(mean), Fraction(mean) - self.low)) * SLACK
        factor = float(self.factor)
        return (max(factor, mean) if self.low >= 0 and mean >= 0 else factor + abs(mean)) * SLACK


CHANCE = Envelope(0, 1, 1, 0)


def term_of(program: Program, quantity: Expr) -> Term | None:
    """As `Space.observe` takes it. A Python function has none."""
    flow = quantity.op == "throughput"
    if (quantity.args[0] if flow else quantity).op == "python":
        return None
    return program.flow(quantity.data, quantity.args[0]) if flow else program.quantity(quantity)


def envelope(term: Term | None) -> Envelope | None:
    """None where no polynomial of a moderate degree is known to bound it."""
    if term is None or term.symbolic:
        return None
    known: dict[Term, Envelope] = {}

    def of(part: Term) -> Envelope:
        if part not in known:
            known[part] = _envelope(part, of)
        return known[part]

    with deep_recursion():
        found = of(term)
    if found.degree > HIGHEST_DEGREE:
        return None
    slack = found.factor * Fraction(term.irrational, 2**100)
    return found._replace(
        low=found.low - slack * (found.low != 0), high=found.high + slack, factor=found.factor + slack
    )


def _made(low: Any, high: Any, factor: Any = _INF, degree: Any = _INF) -> Envelope:
    """Huge ends are widened, so that they can meet infinity, which is a float."""
    low, high = -_INF if low < -_HUGE else min(low, _HUGE), _INF if high > _HUGE else max(high, -_HUGE)
    if low > -_INF and high < _INF:
        return Envelope(low, high, max(-low, high), 0)
    if factor > _HUGE or degree == _INF:
        return Envelope(low, high, _INF, _INF)
    return Envelope(low, high, factor, degree) if degree else _made(max(low, -factor), min(high, factor))


_ANY = _made(-_INF, _INF)


def _times(a: Any, b: Any) -> Any:
    return a * b if a and b else 0


def _sum(a: Envelope, b: Envelope) -> Envelope:
    return _made(a.low + b.low, a.high + b.high, a.factor + b.factor, max(a.degree, b.degree))


def _product(a: Envelope, b: Envelope) -> Envelope:
    corners = [_times(x, y) for x in a[:2] for y in b[:2]]
    return _made(min(corners), max(corners), _times(a.factor, b.factor), a.degree + b.degree)


def _either(parts: list[Envelope], low: Any = min, high: Any = max) -> Envelope:
    lows, highs, factors, degrees = zip(*parts, strict=True)
    return _made(low(lows), high(highs), max(factors), max(degrees))


def _inverse(a: Envelope, whole: bool) -> Envelope:
    """Wherever it has a value."""
    if a.high <= 0 and a.low < 0:
        return _product(_made(-1, -1), _inverse(_product(_made(-1, -1), a), whole))
    if a.low < 0:
        return _made(-1, 1) if whole else _ANY
    least = max(a.low, int(whole))
    return _made(1 / Fraction(a.high) if 0 < a.high < _INF else 0, 1 / Fraction(least) if least else _INF)


def _power(base: Envelope, exponent: Envelope, term: Term) -> Envelope:
    whole = term.args[1].kind != "real"
    if exponent.low >= 0 and base.low >= -1 and base.high <= 1:
        return _made(-(base.low < 0), 1)
    if exponent.high <= 0 and base.low >= 1:
        return _made(0, 1)
    if not 0 <= exponent.low <= exponent.high <= 1000:
        return _ANY
    count = math.ceil(exponent.high)
    if not (whole and exponent.low == exponent.high):
        base = _either([base, _made(0, 1)])
    return reduce(_product, [base] * count, _made(1, 1))


def _envelope(term: Term, of: Any) -> Envelope:
    op, args = term.op, term.args
    if op == "const":
        return _made(term.data + 0, term.data + 0)
    if term.kind == "bool":
        return _made(0, 1)
    if op == "load":
        column = term.data
        if column.high == LEVEL_TOP:
            return _made(column.low, _INF, max(abs(column.low), 1), 1)
        return _made(column.low, column.high)
    if op == "table":
        return _made(min(term.data) + 0, max(term.data) + 0)
    if op in ("where", "select"):
        return _either([of(arg) for arg in args[1:]])
    if op in ("require", "entry"):
        return of(args[1])  # type: ignore[no-any-return]
    parts: list[Envelope] = [of(arg) for arg in args]
    if op == "index":
        return _either(parts)
    if op == "fold":
        if term.data in ("min", "max"):
            return _either(parts[1:])
        start, stop = (of(end) for end in args[0].args)
        count = _either([_made(0, 0), _sum(stop, _product(_made(-1, -1), start))], max)._replace(low=0)
        return _sum(parts[1], _product(count, parts[2])) if term.data == "add" else _ANY
    if op in ("add", "mul"):
        return reduce(_sum if op == "add" else _product, parts)
    if op in ("min", "max"):
        return _either(parts, *[min if op == "min" else max] * 2)
    if op == "neg":
        return _product(_made(-1, -1), parts[0])
    if op in ("div", "floordiv", "floor"):
        value = parts[0] if op == "floor" else _product(parts[0], _inverse(parts[1], args[1].kind != "real"))
        lowered = _sum(value, _made(-1, 0))
        return value if op == "div" else lowered._replace(low=max(lowered.low, 0)) if value.low >= 0 else lowered
    if op == "mod":
        return _either([_made(0, 0), parts[1]])
    if op == "pow":
        return _power(parts[0], parts[1], term)
    if op == "sqrt" or (op == "log" and len(parts) == 1 and parts[0].low >= 1):
        return _either([_either([_made(0, 0), parts[0]], max), _made(0, 1)])
    if op == "exp" and parts[0].high <= 400:
        return _made(0, 3 ** math.ceil(max(parts[0].high, 0)))
    return _ANY


def moment_growth(cover: Cover, degree: int) -> tuple[float, float, float]:
    """a, g and c such that, from any state, the mean of (1 + |X|) ** degree at time t is at most
    exp(a t) (c (1 + |x|) + g t) ** degree.

    Let W be 1 plus the levels, with weights from 1 to c. It follows if Q W^k <= a W^k + k g W^(k - 1) for each k.
    """
    count = len(cover.levels)
    basis = Basis(cover, [Monomial(tuple(int(i == k) for k in range(count))) for i in range(count)])
    found = _growth(Combination(basis, [Fraction(1)] * count, 1), degree)
    if found[0] and count > 1:  # a level that feeds another can be given more weight
        program = LinearProgram(count)
        for case in cover.cases:
            if case.cell.rays:
                program.require(basis.drifts(case), cover.levels.one * 0, constant="free")
        for k in range(count):
            program.require({k: -cover.levels.one}, cover.levels.one)
            program.discourage({k: cover.levels.one})
        for weights in program.solutions(Fraction(1)):
            if min(weights) >= 1:
                found = min(found, _growth(Combination(basis, weights, 1), degree))
    return found


def _growth(size: Combination, degree: int) -> tuple[float, float, float]:
    cover = size.basis.cover
    a = g = Fraction(0)
    for case in cover.cases:
        (rates, below), here = case.rates, size.on(case.state)
        for k in range(1, degree + 1):
            drift = here * 0
            for rate, move in zip(rates, case.moves, strict=True):
                change = size.on(move.target) ** k - here**k
                drift += rate * change
                if cover.program.rules[move.rule].rate.irrational:
                    drift += ROUNDED_RATES * absolute(rate) * absolute(change)
            lower, same = below * here ** (k - 1), below * here**k
            for powers, c in drift.terms():
                if c > 0 and lower[powers]:
                    g = max(g, exact(c / lower[powers] / k))
                elif c > 0 and same[powers]:
                    a = max(a, exact(c / same[powers]))
                elif c > 0:
                    raise Irregular("its levels may grow faster than exponentially")
    return float(a) * SLACK, float(g) * SLACK, float(max(size.multiples)) * SLACK
