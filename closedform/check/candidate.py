"""A candidate formula, in the language or in Python, and its values at each level."""

from __future__ import annotations

import inspect
import math
import sys
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import partial
from typing import Any

import flint
import mpmath
import numpy as np

from closedform.check.algebra import Functions, NotRational, Number, ball
from closedform.check.assumptions import replaced
from closedform.check.case import Case, Values, entries_of, mapped, symbols_in
from closedform.check.symbols import General
from closedform.check.watching import Probe, Watch
from markov import Expr, InputError, LimitError, Model
from markov.extend import (
    Fault,
    Overflow,
    Rounded,
    Tie,
    Wide,
    as_number,
    exact_number,
    from_symbolic,
    is_symbolic,
    progress,
    spec_of,
    walk,
    with_parameters,
)

_ARITHMETIC = (ArithmeticError, ValueError)
_PROBES = 30
_MOST_MISSES = 1000  # states in a row, after which floats are given up
_DIGITS = 1e-11
_BALL_BITS, _CERTAIN_BITS = 256, 60
_UNDERFLOW = 1e-290
_LOST = 1e-15  # a share of the total that floats may lose


class Undefined(Exception):
    """The formula has no value at one of the places asked for."""

    def __init__(self, position: int, cause: object) -> None:
        super().__init__(str(cause).split(";")[0])
        self.position = position


class Candidate:
    """A place is a state's number. For a Python function about a marginal it is a position among `keys`."""

    def __init__(self, formula: Any, given: Values | None = None) -> None:
        """The user's own symbols among the `given` values stand for the parameters that they were given to."""
        self._given = given or {}
        if is_symbolic(formula) and formula.free_symbols:
            formula = partial(_in_state, formula, symbols_in(self._given))
        if formula is None or isinstance(formula, str | dict | list | tuple | Model):
            raise InputError(f"give the formula as an expression or a Python function of the state, not {formula!r}.")
        self.function: Callable[..., Any] | None = formula if callable(formula) else None
        self.expr: Expr = as_number(1 if self.function else formula)
        constants = [part for part in walk(self.expr) if part.op == "const" and is_symbolic(part.data)]
        if any(part.data.free_symbols for part in constants):
            raise InputError('the formula has a SymPy symbol in it; use the parameter itself, as model["name"].')
        if constants:  # such as sqrt(2), which the language can then compare and round
            self.expr = replaced(self.expr, {part: Expr("const", data=from_symbolic(part.data)) for part in constants})
        self.rounded = False  # the function has returned a float
        self._vanished = False  # and one of them was 0
        self._numbers: tuple[Callable[[Any], Any], ...] = (float, _mpf)  # those that have not misled it yet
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

    @property
    def has_floats(self) -> bool:
        """Whether Python has rounded a number in the formula before the check could see it."""
        return self.rounded or any(isinstance(part, Rounded) for part in walk(self.expr))

    def doubt_zero(self, probability: Callable[[], float]) -> None:
        """Raise NotRational if a 0 from the function may be all that its floats kept of this true probability."""
        if self._vanished and probability() < _LOST:
            raise NotRational(
                "the formula's floats underflow or cancel to 0; write it with fractions or the parameters that it gets."
            )

    def admit(self, base: Case, case: Case, keys: Sequence[Any] | None = None) -> None:
        """Raise InputError if the formula is quickly seen to need a number where `case` has a symbol."""
        if self.function is None:
            case.has_symbols(self.expr)
            return
        call = self._caller(case.values, _exact_division)
        with suppress(Undefined):
            for place, key in enumerate((base.chain.states if keys is None else keys)[:_PROBES]):
                call(place, key)

    def probes(self, base: Case, keys: Sequence[Any] | None = None) -> list[Probe]:
        def probe(watch: Watch) -> None:
            call = self._caller(base.values, _exact_division, watch.values)
            for place, key in enumerate(base.chain.states if keys is None else keys):
                with suppress(Undefined):
                    call(place, key)

        return [] if self.function is None else [probe]

    def exact(self, case: Case, places: Sequence[int], keys: Sequence[Any] | None = None) -> list[Number]:
        return [case.field.lift(value) for value in self._values(case, places, keys)]

    def wide(self, case: Case, keys: Sequence[Any] | None = None) -> Wide:
        """In floating point, everywhere. What floats cannot hold or settle is computed again with more care."""
        if self.function is not None:
            result = self._quickly(case, case.chain.states if keys is None else keys)
        else:
            self._check_expression(case)
            result = case.wide(self.expr) if self._numbers else Wide.scaled(np.full(len(case.chain), np.nan))
        doubtful = np.flatnonzero(np.isnan(result.mantissa)).tolist()
        result[doubtful] = self._careful(case, doubtful, keys)
        return result

    def misled(self, case: Case, places: Sequence[int], weights: Wide, keys: Sequence[Any] | None = None) -> bool:
        """Whether exact or ball arithmetic contradicts the floats in these places. If so, `wide` takes more care."""
        if not self._numbers:
            return False
        careful = self._careful(case, places, keys)
        with np.errstate(all="ignore"):
            if (abs(weights[places].floats(careful.exponent) - careful.mantissa) <= _DIGITS).all():
                return False
        self._numbers = self._numbers[1:] if self.function else ()
        return True

    def _careful(self, case: Case, places: Sequence[int], keys: Sequence[Any] | None) -> Wide:
        """Right to the last digit of a float. Balls are much quicker than fractions, where they are sharp enough."""
        values: list[Any] = []
        if self.function is None and case.variables:
            with flint.ctx.workprec(_BALL_BITS), suppress(Fault, ArithmeticError):
                for value in map(ball, case.evaluate(self.expr, places, ball, everything=True)):
                    sharp = value.rel_accuracy_bits() >= _CERTAIN_BITS
                    values.append(mpmath.mpf(tuple(map(int, value.mid().man_exp()))) if sharp else None)
        values += [None] * (len(places) - len(values))
        rest = [rank for rank, value in enumerate(values) if value is None]
        for rank, value in zip(rest, self._values(case, [places[rank] for rank in rest], keys), strict=True):
            values[rank] = case.field.lift(value)
        return Wide.of(values)

    def _check_expression(self, case: Case) -> None:
        if not spec_of(case.model).variables:
            raise InputError("this model has no variables, so give the formula as a Python function of the state.")
        try:
            case.evaluate(self.expr, [])
        except InputError as error:
            raise InputError(f"the formula: {error}") from None

    def _values(self, case: Case, places: Sequence[int], keys: Sequence[Any] | None) -> list[Any]:
        if self.function is not None:
            call = self._caller(case.values, _exact_division)
            return [self._made_exact(call(i, case.state(i) if keys is None else keys[i]), i) for i in places]
        self._check_expression(case)
        values: list[Any] = []
        try:
            values.extend(
                case.evaluate(self.expr, places, case.field.lift if isinstance(case.field, Functions) else None)
            )
        except Overflow:
            raise NotRational("the formula's exact value is too long; check at the numeric level.") from None
        except Tie as tie:
            raise LimitError(f"the formula, at {case.state(places[len(values)])}: {tie}.") from None
        except (Fault, ZeroDivisionError) as fault:
            raise Undefined(places[len(values)], fault) from None
        return values

    def _quickly(self, case: Case, keys: Sequence[Any]) -> Wide:
        """With floats for parameters, and then with mpmath's wherever those overflow or underflow."""
        values: list[Any] = [math.nan] * len(keys)
        rates, lift = self._whole_rates(case, keys), case.field.lift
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
                        values[place] = value if isinstance(value, mpmath.mpf) else lift(self._made_exact(value, place))
                misses = misses + 1 if values[place] != values[place] else 0
                if number is float and misses > _MOST_MISSES:
                    break
        return Wide.of(values)

    def _whole_rates(self, case: Case, keys: Sequence[Any]) -> list[str]:
        """The parameters that need not stay whole numbers, whose powers would have millions of digits."""
        if len(keys) <= _PROBES or not case.variables:
            return []
        return General(case, case.values, (), lambda other: self.admit(case, other, keys)).free

    def _caller(
        self, values: Values, number: Callable[..., Any], shown: Values | None = None
    ) -> Callable[[int, Any], Any]:
        assert self.function is not None
        given = {name: _Pmf(v) if isinstance(v, dict) else v for name, v in mapped(shown or values, number).items()}
        function, known = with_parameters(self.function, given), set[Any]()
        meanings: dict[Any, Any] = {}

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
            if is_symbolic(value) and not value.free_symbols <= known:
                known.update(symbols_in(values))  # a function parameter gains symbols as it is called
            if is_symbolic(value) and (strangers := value.free_symbols - known):
                meanings.update({x: _meaning(x, self._given, values) for x in strangers - meanings.keys()})
                self._named = True
                value = value.subs({symbol: meanings[symbol] for symbol in strangers}, simultaneous=True)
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
            self.rounded, self._vanished = True, self._vanished or value == 0
        elif isinstance(value, np.float32 | np.float16):
            raise InputError("the formula returns floats of single precision, which is too coarse; use doubles.")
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


def _in_state(formula: Any, own: set[Any], state: Any) -> Any:
    """A SymPy expression with the state's values for the symbols that are named after variables."""
    variables = state.keys() if hasattr(state, "keys") else ()
    named = [symbol for symbol in formula.free_symbols if str(symbol) in variables]
    for symbol in own.intersection(named):
        raise InputError(
            f"the symbol {symbol} is both a variable's name and in a parameter's value; rename the symbol."
        )
    return formula.subs({symbol: state[str(symbol)] for symbol in named})


def _exact_division(value: Any) -> Any:
    return _Whole(value) if type(value) is int else value


def _mpf(value: Fraction | int) -> Any:
    return mpmath.mpf(value.numerator) / value.denominator


def _meaning(symbol: Any, given: Values, values: Values) -> Any:
    """The value of the one number that a formula's symbol was given to, or else is named after."""
    places = defaultdict(list)
    for name, value in values.items():
        own = dict(entries_of(name, given.get(name)))
        for label, number in entries_of(name, value):
            places[label].append(number)
            if is_symbolic(own.get(label)):
                places[own[label]].append(number)
    if places[symbol]:
        return places[symbol][0]
    if not places[str(symbol)]:
        raise InputError(f"the formula has the symbol {symbol}, which names no parameter; rename it.")
    if len(places[str(symbol)]) > 1 or symbol in symbols_in(given):
        raise InputError(
            f"the symbol {symbol} in the formula could mean two things; write the formula as a function of the state "
            "and the parameters, or as an expression."
        )
    return places[str(symbol)][0]
