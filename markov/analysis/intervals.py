"""Arithmetic on bounded results, in intervals with exact ends."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from fractions import Fraction
from functools import reduce
from typing import Any

from markov.arithmetic.irrational import RELATIVE_ERROR, Approximation
from markov.arithmetic.operators import OPERATORS, Op, Overflow
from markov.errors import InputError, ToleranceError
from markov.ground.terms import Term
from markov.results import Bounded

Interval = tuple[Fraction, Fraction]


def bounded(term: Term, leaves: Mapping[Any, Bounded]) -> Bounded:
    """A term's value, given that of each leaf."""
    if term.op == "leaf":
        return leaves[term.data]
    low, high = _enclose(term, leaves)
    try:
        value = float((low + high) / 2)
        radius = max(high - Fraction(value), Fraction(value) - low)
        return Bounded(value, math.nextafter(float(radius), math.inf) if radius else 0.0)
    except OverflowError:
        raise Overflow("its value is too large for floating point; rescale it, or use exact mode") from None


def _enclose(term: Term, leaves: Mapping[Any, Bounded]) -> Interval:
    op = term.op
    if op == "leaf":
        value, radius = Fraction(leaves[term.data]), Fraction(leaves[term.data].error_bound)
        return value - radius, value + radius
    if op == "const":
        if term.symbolic:
            raise InputError(f"{term.data} is symbolic; give it a value, or ask for an exact result.")
        return _hull([term.data])
    if op in ("where", "require", "entry"):
        holds = _enclose(term.args[0], leaves)[0]
        if not holds and op != "where":
            raise term.data.fault([_enclose(arg, leaves)[0] for arg in term.args[2:]])
        return _enclose(term.args[1 if holds else 2], leaves)
    args = [_enclose(arg, leaves) for arg in term.args]
    if op in ("add", "mul", "min", "max"):
        return reduce(lambda a, b: _corners(op, [a, b]), args)
    if op in ("and", "or"):
        return _hull([(all if op == "and" else any)(low for low, _ in args)])
    if op not in OPERATORS:
        raise InputError("a sum over results is not supported; put the sum inside mean(...) instead.")
    return _operate(term, args)


def _operate(term: Term, args: list[Interval]) -> Interval:
    op, (low, high) = term.op, args[0]
    if op == "pow" and low < 0 < high and args[1][0] > 0 and term.args[1].kind != "real":
        return _hull([0, *_corners(op, args)])
    if any(least <= 0 <= most and least != most for least, most in OPERATORS[op].poles(*args)):
        raise ToleranceError("it depends on a value that cannot be told from zero; on a finite chain, use exact mode.")
    result = _corners(op, args)
    if term.kind != "real" and result[0] != result[1]:
        raise ToleranceError(
            "it compares or rounds values that are too close to call; on a finite chain, use exact mode."
        )
    return result


def _corners(op: Op, args: list[Interval]) -> Interval:
    """Each operation is monotone in each argument, away from its poles."""
    return _hull([OPERATORS[op].plain(*point) for point in itertools.product(*map(set, args))])


def _hull(values: list[Any]) -> Interval:
    slacks = [(value, abs(value) * RELATIVE_ERROR if isinstance(value, Approximation) else 0) for value in values]
    return Fraction(min(value - slack for value, slack in slacks)), Fraction(
        max(value + slack for value, slack in slacks)
    )
