"""Arithmetic and comparisons on the values of properties, state by state, with their bounds."""

from __future__ import annotations

import math
import operator
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

from markov.analysis.intervals import bounded
from markov.analysis.marginals import exact_sum
from markov.analysis.values import Mask, Values
from markov.arithmetic.operators import OPERATORS, DivisionByZero, Fault, Op, Overflow
from markov.arithmetic.values import Exact, is_symbolic, is_zero, tidy
from markov.errors import InputError, ToleranceError
from markov.explore.rates import to_float
from markov.ground.closures import Closures
from markov.ground.terms import Terms
from markov.results import Bounded
from markov.solve.rounding import SLACK, TINY, UNIT

ARITHMETIC = tuple(op for op, row in OPERATORS.items() if row.kind != "bool")
COMPARISONS = {name: getattr(operator, name) for name in ("eq", "ne", "lt", "le", "gt", "ge")}


def scattered(numbers: list[Exact], states: Mask, *, exact: bool, irrational: bool = False) -> Values:
    """Exact numbers, or one for all, as the values in some states."""
    result = Values.of(np.zeros(len(states)), exact)
    if exact:
        if irrational:
            raise InputError("it uses log or a fractional power, so it has no exact rational value.")
        result.values[states] = np.array(numbers, object)
        return result
    floats = [to_float(number) for number in numbers]
    rounded = Values.rounded(np.array(floats), 2 * UNIT)
    result.values[states] = floats
    result.bounds[states] = rounded.bounds * [irrational or a != b for a, b in zip(floats, numbers, strict=True)]
    return result


def compare(op: str, a: Values, b: Values, wanted: Mask) -> tuple[Mask, Mask]:
    """Where the comparison holds, and where the bounds leave it open."""
    holds = np.zeros(len(wanted), bool)
    if a.exact:
        holds[wanted] = [_compare_exact(op, x, y) for x, y in zip(a.values[wanted], b.values[wanted], strict=True)]
        return holds, np.zeros(len(wanted), bool)
    a, b = _defined(a, wanted), _defined(b, wanted)
    with np.errstate(invalid="ignore"):
        doubt = (a.bounds + b.bounds) * SLACK
        return COMPARISONS[op](a.values, b.values), wanted & (doubt > 0) & (np.abs(a.values - b.values) <= doubt)


def combine(op: Op, args: list[Values], wanted: Mask) -> Values:
    if args[0].exact:
        rows = zip(*[arg.values[wanted] for arg in args], strict=True)
        return scattered([_apply_exact(op, row) for row in rows], wanted, exact=True)
    args = [arg.where(wanted, 1) for arg in args]
    with np.errstate(all="ignore"):
        if op == "neg":
            return args[0].times(-1)
        if op in ("add", "mul", "div", "min", "max"):
            return _defined(reduce(lambda a, b: _pair(op, a, b), args), wanted)
    columns = np.column_stack([part for arg in args for part in (arg.values, arg.bounds)])
    distinct, codes = np.unique(columns[wanted], axis=0, return_inverse=True)
    results = [_apply_bounded(op, row) for row in distinct.tolist()]
    result = Values.of(np.zeros(len(wanted)), False)
    result.values[wanted] = np.array(results)[codes.ravel()]
    result.bounds[wanted] = np.array([number.error_bound for number in results])[codes.ravel()]
    return result


def extreme(op: str, values: Values, states: Mask) -> Any:
    """The min or max over some states."""
    if values.exact:
        order = "lt" if op == "min" else "gt"
        return reduce(lambda best, x: x if _compare_exact(order, x, best) else best, values.values[states])
    sign = 1 if op == "max" else -1
    numbers, bounds = sign * _defined(values, states).values[states], values.bounds[states]
    best = numbers.argmax()
    if math.isinf(numbers[best]):
        return Bounded(sign * numbers[best])
    gaps = (numbers[best] - numbers) / SLACK
    return Bounded(sign * numbers[best], (bounds - gaps).max() * SLACK)  # another state may overtake it


def added(values: Values, states: Mask, *, mean: bool) -> Any:
    """The sum or the mean over some states."""
    numbers, count = values.values[states].tolist(), int(states.sum()) if mean else 1
    if endless := [number for number in numbers if isinstance(number, float) and not math.isfinite(number)]:
        return sum(endless) if values.exact else Bounded(sum(endless))
    if values.exact:
        return tidy(exact_sum(numbers) * Fraction(1, count))
    total, doubt = math.fsum(numbers), math.fsum(values.bounds[states].tolist())
    whole = not doubt and abs(total) < 2**53 and total % count == 0 and all(number % 1 == 0 for number in numbers)
    return Bounded(total / count, 0.0 if whole else ((doubt + 3 * UNIT * abs(total)) / count + TINY) * SLACK)


def _defined(values: Values, wanted: Mask) -> Values:
    if np.isnan(values.values[wanted]).any():
        raise Fault("it has no value, as infinite gains and losses meet in it")
    return values


def _pair(op: str, a: Values, b: Values) -> Values:
    x, y, dx, dy = a.values, b.values, a.bounds, b.bounds
    if op in ("min", "max"):
        values = np.minimum(x, y) if op == "min" else np.maximum(x, y)
        return Values(
            values, np.where(np.abs(x - y) > (dx + dy) * SLACK, np.where(values == x, dx, dy), np.maximum(dx, dy))
        )
    if op == "add":
        values, bounds = x + y, dx + dy
    elif op == "mul":
        values, bounds = x * y, np.abs(x) * dy + np.abs(y) * dx + dx * dy
        if ((np.isinf(x) & (dy > 0) & (np.abs(y) <= dy)) | (np.isinf(y) & (dx > 0) & (np.abs(x) <= dx))).any():
            raise ToleranceError("it multiplies infinity by a value that cannot be told from zero; use exact mode.")
    else:
        if ((y == 0) & (dy == 0)).any():
            raise DivisionByZero("division by zero; guard it with ? :")
        if (np.abs(y) <= dy * SLACK).any():
            raise ToleranceError("it divides by a value that cannot be told from zero; use exact mode.")
        values = x / y
        bounds = (dx + np.abs(values) * dy) / (np.abs(y) - dy * SLACK)
    endless = np.isinf(x) | np.isinf(y)
    if (np.isinf(values) & ~endless).any():
        raise Overflow("its value is too large for floating point; rescale it, or use exact mode")
    whole = (dx + dy == 0) & (x % 1 == 0) & (y % 1 == 0) & (np.abs(values) < 2**53) & ((op != "div") | (x % y == 0))
    nothing = ((x == 0) & (dx == 0)) | ((y == 0) & (dy == 0))
    rounding = np.where(whole | nothing, 0, UNIT * np.abs(values) + TINY)
    return Values(values, np.where(endless, 0, (bounds + rounding) * SLACK))


def _compare_exact(op: str, a: Exact, b: Exact) -> bool:
    if not (is_symbolic(a) or is_symbolic(b)):
        return bool(COMPARISONS[op](a, b))
    if is_zero(a - b):
        return op in ("eq", "le", "ge")
    if (a - b).free_symbols:
        raise InputError(f"comparing {a} with {b} depends on the symbols; give them values, or ask with =?.")
    return bool(COMPARISONS[op](a - b, 0))


def _apply_exact(op: Op, args: tuple[Any, ...]) -> Any:
    if any(isinstance(arg, float) for arg in args):
        _check_infinite(op)
        value = OPERATORS[op].plain(*args)
        if value != value:
            raise Fault("it has no value, as infinite gains and losses meet in it")
        return 0 if value == 0 else value
    terms = Terms()
    term = terms.apply(op, *map(terms.const, args))
    if term.irrational:
        raise InputError("it uses log or a fractional power, so it has no exact rational value.")
    return Closures().of(term)((), {})


def _apply_bounded(op: Op, row: list[float]) -> Bounded:
    if not all(map(math.isfinite, row)):
        _check_infinite(op)
    terms, leaves = Terms(), dict(enumerate(map(Bounded, row[::2], row[1::2])))
    args = [terms.leaf(key) if value.error_bound else terms.const(Fraction(value)) for key, value in leaves.items()]
    return bounded(terms.apply(op, *args), leaves)


def _check_infinite(op: str) -> None:
    if op not in ("add", "neg", "mul", "div", "min", "max"):
        raise Fault(f"{op} is applied to an infinite value; guard it with ? :")
