"""Turns every rate and every pmf entry into a symbol, and leaves the sizes as they are."""

from __future__ import annotations

import random
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from fractions import Fraction
from functools import cached_property
from typing import Any

from closedform.check.algebra import MOST_WORK, Functions
from closedform.check.case import Case, Values, substituted, symbols_in
from closedform.check.verdict import parameters_text
from closedform.check.watching import Watch
from markov import InputError, LimitError
from markov.api.chain import space_of
from markov.arithmetic.operators import Fault
from markov.explore.space import with_parameters
from markov.extend import Exact, is_symbolic, spec_of
from markov.ground.program import Program

_SMALL = [Fraction(text) for text in ("1/2", "1/3", "2/3", "1/4", "3/4", "1/5", "2/5", "3/7", "9/10")]
_ANY = [*_SMALL[:4], *map(Fraction, (1, 2, 3, 5, 7, 20))]
_TRIES = 40


class General:
    """The most general values with which a model has the same states as `base`.

    `given` may hold the user's own symbols. `admit` raises InputError if a check cannot work with some values.
    """

    def __init__(self, base: Case, given: Values, fixed: Collection[str], admit: Callable[[Values], None]) -> None:
        self._base, self._given = base, given
        self._names: dict[Any, Exact] = {}
        self._laws: dict[str, list[list[Any]]] = {}  # the free entries of whatever sums to 1
        self._symbolic: dict[str, Any] = {}
        for name, value in given.items():
            if name not in fixed and not symbols_in(value) and type(value) in (int, Fraction, dict, tuple):
                symbolic = self._symbolised(name, value)
                if symbols_in(symbolic) and self._works({**base.values, name: symbolic}, admit):
                    self._symbolic[name] = symbolic

    @property
    def values(self) -> dict[str, Any]:
        return {**self._given, **self._symbolic}

    @property
    def free(self) -> list[str]:
        return [name for name, value in self.values.items() if symbols_in(value)]

    def case(self, most_work: int = MOST_WORK) -> Case:
        """The symbolic chain. A number whose being a symbol would add states, such as a zero rate, is kept."""
        case = self._case(self.values, most_work)
        if not self._is_alike(case):
            for name, value in list(self._symbolic.items()):
                if not self._is_alike(self._case({**self._base.values, name: value}, most_work)):
                    del self._symbolic[name]
            case = self._case(self.values, most_work)
        return case

    def points(self) -> Iterator[dict[Any, Exact]]:
        """Simple values for the symbols. Some may be values that the model rejects."""
        symbols, generator = sorted(symbols_in(self.values), key=str), random.Random(0)
        for attempt in range(_TRIES):
            pool, scale = (_SMALL, 1 + attempt // 8) if attempt % 2 else (_ANY, 1)
            point: dict[Any, Exact] = {symbol: generator.choice(pool) / scale for symbol in symbols}
            for entries in (entries for name in self._symbolic for entries in self._laws[name]):
                weights = [generator.randint(1, 4) for _ in range(len(entries) + 1)]
                point.update({entry: Fraction(w, sum(weights)) for entry, w in zip(entries, weights, strict=False)})
            yield point

    def scope(self) -> str:
        """The values that a symbolic result is about."""
        free = []
        for name in self.free:
            value = self.values[name]
            if name not in self._symbolic:
                free.append(parameters_text({name: value}))
            elif isinstance(value, dict):
                free.append(f"{name} on {{{', '.join(map(str, value))}}}")
            else:
                sums = " and sums of 1" if self._laws[name] else ""
                free.append(f"{name} (zeros{sums} kept)" if isinstance(value, tuple) else name)
        kept = parameters_text({name: value for name, value in self.values.items() if name not in self.free})
        return f"for every {', '.join(free)}" + (f", with {kept}" if kept else "")

    def _case(self, values: Values, most_work: int) -> Case:
        field = Functions(len(symbols_in(values)), self._names, most_work)
        field.typical = self._point(values)
        return Case(self._base.model, values, "symbolic", field, len(self._base.chain))

    def _is_alike(self, case: Case) -> bool:
        try:
            return len(case.chain) == len(self._base.chain)
        except (InputError, LimitError):
            return False

    def _works(self, values: Values, admit: Callable[[Values], None]) -> bool:
        model = self._base.model
        try:
            admit(values)
            if not spec_of(model).function:
                return not spec_of(model).variables or bool(Program(spec_of(model), values).starts)
            if any(symbols_in(values[name]) for name in self._tested):
                return False
            point = self._point(values)
            rows = space_of(model.build(values, max_states=len(self._base.chain))).rows
            return [substituted(row, point) for row in rows] == self._base.space.rows
        except (InputError, LimitError, TypeError):
            return False

    @cached_property
    def _tested(self) -> set[str]:
        """The parameters that the function which is the model tests for equality."""
        function = spec_of(self._base.model).function
        assert function
        watch = Watch(self._base.values)
        moves = with_parameters(function[0], watch.values)
        for state in self._base.chain.states:
            with suppress(Fault, InputError):
                moves(state)
        return watch.tested

    def _point(self, values: Values) -> dict[Any, Exact]:
        def pairs(symbolic: Any, number: Any) -> Iterator[tuple[Any, Exact]]:
            if isinstance(symbolic, dict | tuple):
                for key in symbolic if isinstance(symbolic, dict) else range(len(symbolic)):
                    yield from pairs(symbolic[key], number[key])
            elif is_symbolic(symbolic) and symbolic.is_Symbol:
                yield symbolic, number

        return dict(pairs(dict(values), self._base.values))

    def _symbolised(self, name: str, value: Any) -> Any:
        import sympy

        laws = self._laws[name] = []

        def entries(label: str, numbers: dict[int, Exact]) -> dict[int, Exact]:
            result = {k: _symbol(f"{label}_{k}", number) if number else 0 for k, number in numbers.items()}
            if sum(numbers.values()) == 1 and min(numbers.values()) >= 0:
                *others, last = (k for k in result if numbers[k])
                laws.append([result[k] for k in others])
                result[last] = self._names[_symbol(f"{label}_{last}", 1)] = 1 - sum(laws[-1])
            return result

        def row(label: str, numbers: tuple[Any, ...]) -> tuple[Any, ...]:
            if isinstance(numbers[0], tuple):
                return tuple(row(f"{label}_{i}", inner) for i, inner in enumerate(numbers))
            return tuple(entries(label, dict(enumerate(numbers))).values())

        if isinstance(value, dict):
            pmf = entries(name, value)
            self._names[sympy.Symbol(f"mean({name})", positive=True)] = sum(k * mass for k, mass in pmf.items())
            return pmf
        return row(name, value) if isinstance(value, tuple) else _symbol(name, value)


def with_numbers(given: Values) -> dict[str, Any]:
    """Values in which the user's own symbols stand for small, distinct fractions, or whole numbers if they must."""
    symbols = sorted(symbols_in(given), key=str)
    point = {s: n + 2 if s.is_integer else Fraction(1, len(symbols) + 2 * n + 2) for n, s in enumerate(symbols)}
    return dict(substituted(given, point))


def _symbol(name: str, like: Exact) -> Any:
    import sympy

    return sympy.Symbol(name, negative=True) if like < 0 else sympy.Symbol(name, positive=True)
