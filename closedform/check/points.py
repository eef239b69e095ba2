"""The user's own symbols: which of them stand for parameters, and numbers to put in their place."""

from __future__ import annotations

import random
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from fractions import Fraction
from typing import Any

from closedform.check.case import Case, Values, substituted, symbols_in
from markov import InputError, Model
from markov.extend import Exact, Tabulated, spec_of

_SMALL = [Fraction(text) for text in ("1/2", "1/3", "2/3", "1/4", "3/4", "1/5", "2/5", "3/7", "9/10")]
_ANY = [*_SMALL[:4], *map(Fraction, (1, 2, 3, 5, 7, 20))]
_TRIES = 40


def starting_case(
    model: Model, bound: Values, kept: Collection[str] = (), within: int | None = None
) -> tuple[dict[str, Any], Case, dict[Any, Exact]]:
    """The values with their ties made, the exact case that stands for them, and the symbols' numbers in it.

    A symbol that has the name of a parameter is that parameter. If the parameter is `kept`, it is its number.
    """
    spec, values = spec_of(model), dict(bound)
    for name in (name for name, value in values.items() if isinstance(value, Tabulated)):
        raise InputError(f"give {name} as a lambda or a list; the symbolic level makes it any positive function.")
    symbols = sorted(symbols_in(values), key=str)
    for name, count in Counter(map(str, symbols)).items():
        if count > 1:
            raise InputError(f"two different symbols are called {name}; use one of them throughout, or rename one.")
    tied = {x: values[str(x)] for x in symbols if type(values.get(str(x))) in (int, Fraction)}
    values |= {str(x): x for x in tied if str(x) not in kept}
    values = spec.bind(substituted(values, {x: number for x, number in tied.items() if str(x) in kept}))
    failure = None
    for point in _starts(sorted(symbols_in(values), key=str), tied):
        try:
            case = Case(model, spec.bind(substituted(values, point)), "exact", within=within)
            if point:
                case.check_values()
            return values, case, point
        except InputError as error:
            failure = failure or error
    raise failure or InputError(f"no simple numbers meet what is declared of {symbols}; give plainer symbols.")


def simple_points(symbols: list[Any], generator: random.Random) -> Iterator[dict[Any, Exact]]:
    """Simple numbers for the symbols, of the kinds that they were declared to be."""
    for attempt in range(_TRIES):
        pool, scale = (_SMALL, 1 + attempt // 8) if attempt % 2 else (_ANY, 1)
        point = {x: _fitting(x, generator.choice(pool) / scale, generator.randint(1, 9)) for x in symbols}
        if None not in point.values():
            yield point


def points_near(point: Mapping[Any, Exact], generator: random.Random) -> Iterator[dict[Any, Exact]]:
    """Numbers that meet the same strict inequalities as `point`, sooner or later, and no equation by chance."""
    for step in (97, 97, 997, 997, 997, 10**5 + 3, 10**5 + 3, 10**5 + 3):
        shifts = {x: Fraction(generator.choice([-1, 1]) * generator.randint(1, 19), step) for x in point}
        near = {x: value * (1 + shifts[x]) or abs(shifts[x]) for x, value in point.items()}
        yield {x: value if _fits(x, value) else point[x] for x, value in near.items()}


def _starts(symbols: list[Any], known: Mapping[Any, Exact]) -> Iterator[dict[Any, Exact]]:
    first = {
        x: _fitting(x, known.get(x) or Fraction(1, len(symbols) + 2 * n + 2), n + 2) for n, x in enumerate(symbols)
    }
    if None not in first.values():
        yield first
    if symbols:
        yield from simple_points(symbols, random.Random(1))


def _fitting(symbol: Any, number: Exact, whole: int) -> Exact | None:
    return next((x for x in (number, -number, whole, whole + 1, -whole, -whole - 1) if _fits(symbol, x)), None)


def _fits(symbol: Any, number: Exact) -> bool:
    import sympy

    value = sympy.Rational(number)
    return all(getattr(value, f"is_{kind}") == holds for kind, holds in declared(symbol).items())


def declared(symbol: Any) -> dict[str, bool]:
    """What a symbol was declared to be, such as {"positive": True}."""
    return {kind: holds for kind, holds in symbol.__getnewargs_ex__()[1].items() if kind != "commutative"}
