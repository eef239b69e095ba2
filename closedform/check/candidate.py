"""A candidate formula, in the language or in Python, and its values at each level."""

from __future__ import annotations

import inspect
import math
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import partial
from typing import Any

import mpmath
import numpy as np

from closedform.check.algebra import NotRational, Number
from closedform.check.case import Case, Values, mapped, symbols_in
from closedform.check.symbols import General
from closedform.check.watching import Watch
from markov import Expr, InputError, Model
from markov.arithmetic.operators import Fault
from markov.explore import vectorised
from markov.explore.rule_space import RuleSpace
from markov.explore.space import with_parameters
from markov.extend import Wide, exact_number, is_symbolic, progress, spec_of
from markov.ground.closures import deep_recursion
from markov.ground.layout import State
from markov.ground.program import Program, context
from markov.ground.terms import Term
from markov.language.expressions import as_number

_ARITHMETIC = (ArithmeticError, ValueError)
_PROBES = 30
_MOST_MISSES = 1000  # states in a row, after which floats are given up
_DIGITS = 1e-11
_UNDERFLOW = 1e-290


class Undefined(Exception):
    """The formula has no value at one of the places asked for."""

    def __init__(self, position: int, cause: object) -> None:
        super().__init__(str(cause).split(";")[0])
        self.position = position


class Candidate:
    """A place is a state's number. For a Python function about a marginal it is a position among `keys`."""

    def __init__(self, formula: Any, given: Values | None = None) -> None:
        """The user's own symbols among the `given` values stand for the parameters that they were given to."""
        self._aliases = {v: name for name, v in _by_name(given or {}).items() if is_symbolic(v) and v.is_Symbol}
        if is_symbolic(formula) and formula.free_symbols:
            formula = partial(_in_state, formula)
        if formula is None or isinstance(formula, str | dict | list | tuple | Model):
            raise InputError(f"give the formula as an expression or a Python function of the state, not {formula!r}.")
        self.function: Callable[..., Any] | None = formula if callable(formula) else None
        self.expr: Expr = as_number(1 if self.function else formula)
        self.rounded = False  # the function has returned a float
        self._numbers: tuple[Callable[[Any], Any], ...] = (float, _mpf)
        self._tested: tuple[Case, set[str]] | None = None
        self._named = False  # it has returned a symbol that is named after a parameter

    def is_portable(self, case: Case, keys: Sequence[Any] | None = None) -> bool:
        """Whether it follows the parameters, rather than having their numbers written into it."""
        if self.function is None:
            return True
        with suppress(TypeError, ValueError):
            if sum(p.default is p.empty for p in inspect.signature(self.function).parameters.values()) > 1:
                return True
        with suppress(Undefined, NotRational):
            self.exact(case, range(min(_PROBES, len(case.chain if keys is None else keys))), keys)
        return self._named or not case.values

    def admit(self, base: Case, values: Values, keys: Sequence[Any] | None = None) -> None:
        self._probe(base, values, keys)
        if self.function is not None:
            if self._tested is None or self._tested[0] is not base:
                self._tested = base, self._tested_parameters(base, base.chain.states if keys is None else keys)
            for name in sorted(self._tested[1]):
                if symbols_in(values[name]):
                    raise InputError(f"the formula tests {name} for equality, so it needs a number for it.")

    def _tested_parameters(self, base: Case, keys: Sequence[Any]) -> set[str]:
        watch = Watch(base.values)
        call = self._caller(base.values, lambda value: value, watch.values)
        for place, key in enumerate(keys):
            with suppress(Undefined, InputError):
                call(place, key)
        return watch.tested

    def _probe(self, base: Case, values: Values, keys: Sequence[Any] | None) -> None:
        if self.function is None:
            Program(spec_of(base.model), values).quantity(self.expr)
            return
        call = self._caller(values, _exact_division)
        with suppress(Undefined):
            for place, key in enumerate((base.chain.states if keys is None else keys)[:_PROBES]):
                call(place, key)

    def exact(self, case: Case, places: Sequence[int], keys: Sequence[Any] | None = None) -> list[Number]:
        if self.function is None and self._term(case).irrational and case.level != "symbolic":
            raise NotRational("the formula uses exp, log or a fractional power; check at the numeric level.")
        return [case.field.lift(value) for value in self._values(case, places, keys)]

    def wide(self, case: Case, keys: Sequence[Any] | None = None) -> Wide:
        """In floating point, everywhere. What floats cannot hold or settle is computed again with more care."""
        if self.function is None:
            term = self._term(case)
            assert isinstance(case.space, RuleSpace)
            with deep_recursion():
                result = vectorised.evaluate(term, case.space)
        else:
            result = self._quickly(case, case.chain.states if keys is None else keys)
        doubtful = np.flatnonzero(np.isnan(result.mantissa)).tolist()
        result[doubtful] = Wide.of(self._values(case, doubtful, keys))
        return result

    def lost_digits(self, case: Case, places: list[int], weights: Wide) -> bool:
        """Whether floats have misled a function in these states. If so, it gets no more floats."""
        if self.function is None or self._numbers == (_mpf,):
            return False
        careful = Wide.of(self._values(case, places, None))
        if not (abs(weights[places].floats(careful.exponent) - careful.mantissa) > _DIGITS).any():
            return False
        self._numbers = (_mpf,)
        return True

    def _term(self, case: Case) -> Term:
        if not isinstance(case.space, RuleSpace):
            raise InputError("this model has no variables, so give the formula as a Python function of the state.")
        with context("the formula"):
            term = case.space.program.quantity(self.expr)
        if term.symbolic and case.level != "symbolic":
            raise InputError('the formula has a SymPy symbol in it; use the parameter itself, as model["name"].')
        return term

    def _values(self, case: Case, places: Sequence[int], keys: Sequence[Any] | None) -> list[Any]:
        space: Any = case.space
        if self.function is not None:
            call = self._caller(case.values, _exact_division)
            return [self._made_exact(call(i, space.state(i) if keys is None else keys[i]), i) for i in places]
        closure, values = case.closure(self._term(case)), list[Any]()
        with deep_recursion():
            try:
                values.extend(closure(space.flat(i), {}) for i in places)
            except (Fault, ZeroDivisionError) as fault:
                if "overflow" in str(fault):
                    raise NotRational("the formula's exact value is too long; check at the numeric level.") from None
                raise Undefined(places[len(values)], fault) from None
        return values

    def _quickly(self, case: Case, keys: Sequence[Any]) -> Wide:
        """With floats for parameters, and then with mpmath's wherever those overflow or underflow."""
        values: list[Any] = [math.nan] * len(keys)
        rates = self._whole_rates(case, keys)
        for number in self._numbers:
            given = {name: mapped(v, number) if name in rates else v for name, v in case.values.items()}
            call = self._caller(given, lambda v, to=number: to(v) if isinstance(v, Fraction) else v)
            misses = 0
            for place in [place for place, value in enumerate(values) if value != value]:
                if place % 16384 == 16383:
                    progress.report(f"evaluating the formula: {place:,} of {len(keys):,} states")
                with suppress(Undefined, InputError):
                    value = call(place, keys[place])
                    if isinstance(value, float):  # near the ends of the range, a factor may have lost digits
                        values[place] = value if 1e-250 < abs(value) < 1e250 else math.nan
                    else:
                        values[place] = value if isinstance(value, mpmath.mpf) else self._made_exact(value, place)
                misses = misses + 1 if values[place] != values[place] else 0
                if number is float and misses > _MOST_MISSES:
                    break
        return Wide.of(values)

    def _whole_rates(self, case: Case, keys: Sequence[Any]) -> list[str]:
        """The parameters that need not stay whole numbers, whose powers would have millions of digits."""
        if len(keys) <= _PROBES or not isinstance(case.space, RuleSpace):
            return []
        return General(case, case.values, (), lambda values: self._probe(case, values, keys)).free

    def _caller(
        self, values: Values, number: Callable[..., Any], shown: Values | None = None
    ) -> Callable[[int, Any], Any]:
        assert self.function is not None
        given = {name: _Pmf(v) if isinstance(v, dict) else v for name, v in mapped(shown or values, number).items()}
        function, meanings, known = with_parameters(self.function, given), _by_name(values), symbols_in(values)

        def call(place: int, key: Any) -> Any:
            try:
                value = function(key)
            except Fault as fault:
                if isinstance(fault.__cause__, OverflowError):
                    raise NotRational(
                        f"the formula overflows at {key}; write it with the parameters it gets."
                    ) from None
                if isinstance(fault.__cause__, _ARITHMETIC):
                    raise Undefined(place, fault) from None
                raise InputError(f"the formula, at {key}: {fault}.") from fault.__cause__
            if isinstance(value, Expr):
                raise InputError(f"the function returned {value}; give that expression itself as the formula.")
            if is_symbolic(value) and (strangers := value.free_symbols - known):
                names = {symbol: self._aliases.get(symbol, str(symbol)) for symbol in strangers}
                if missing := sorted(name for name in names.values() if name not in meanings):
                    raise InputError(f"the formula has the symbol {missing[0]}, which names no parameter; rename it.")
                self._named = True
                value = value.subs({symbol: meanings[name] for symbol, name in names.items()}, simultaneous=True)
            return value

        return call

    def _made_exact(self, value: Any, place: int) -> Any:
        if is_symbolic(value):
            sympy = sys.modules["sympy"]
            if value.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo, sympy.I):
                raise Undefined(place, f"its value is {value}")
            self.rounded |= value.has(sympy.Float)
        elif isinstance(value, float | complex | mpmath.mpf):
            if isinstance(value, complex) or not mpmath.isfinite(value):
                raise Undefined(place, f"its value is {value}")
            if isinstance(value, float) and 0 < abs(value) < _UNDERFLOW:
                raise NotRational("the formula's floats underflow; write it with the parameters that it gets.")
            self.rounded = True
        return exact_number(int(value) if isinstance(value, bool | np.bool_) else value, "the formula's value")


class _Pmf(dict[int, Any]):
    def __missing__(self, point: int) -> int:
        return 0


class _Whole(int):
    """A whole parameter whose quotients are fractions, so that `p.lam / p.mu` is exact."""

    def __truediv__(self, other: Any) -> Any:
        return Fraction(self) / other

    def __rtruediv__(self, other: Any) -> Any:
        return other / Fraction(self)

    def __pow__(self, other: Any) -> Any:  # type: ignore[override]
        return _exact_division(int(self) ** other if isinstance(other, int) and other >= 0 else Fraction(self) ** other)

    def __add__(self, other: Any) -> Any:
        return _exact_division(int(self) + other)

    def __sub__(self, other: Any) -> Any:
        return _exact_division(int(self) - other)

    def __mul__(self, other: Any) -> Any:
        return _exact_division(int(self) * other)

    def __rsub__(self, other: Any) -> Any:
        return _exact_division(other - int(self))

    __radd__, __rmul__ = __add__, __mul__


def _in_state(formula: Any, state: Any) -> Any:
    """A SymPy expression with the state's values for the symbols that are named after variables."""
    variables = state.keys() if isinstance(state, State) else ()
    return formula.subs({s: state[str(s)] for s in formula.free_symbols if str(s) in variables})


def _exact_division(value: Any) -> Any:
    return _Whole(value) if type(value) is int else value


def _mpf(value: Fraction | int) -> Any:
    return mpmath.mpf(value.numerator) / value.denominator


def _by_name(values: Values) -> dict[str, Any]:
    """Each number under the name of its symbol: `rate`, `pmf_2`, `matrix_0_1`."""
    names: dict[str, Any] = {}
    for name, value in values.items():
        if isinstance(value, dict | tuple):
            items = value.items() if isinstance(value, dict) else enumerate(value)
            names |= _by_name({f"{name}_{key}": item for key, item in items})
        else:
            names[name] = value
    return names
