"""The one place that records the branches which Python functions take on parameters.

To Python, a symbol is simply unequal to 3. A function with a branch for `p.mu == 3` would never take it in symbols, and
would seem to be proved for every `mu`. So each function is first run on numbers that remember which parameters they
came from, and that allow nothing unseen but arithmetic. A parameter that is used in any other way stays a number.
"""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Callable, Collection, Iterable
from fractions import Fraction
from numbers import Number
from typing import Any, NoReturn

from closedform.check.case import Values
from markov import MarkovError
from markov.extend import Tabulated, is_symbolic, with_parameters

Probe = Callable[["Watch"], None]  # calls a user's function on `Watch.values`, wherever a check would call it

# What is known of a value's sign, whatever the symbols are. The verdict states that they are positive.
_UNKNOWN, _NOT_ZERO, _POSITIVE = range(3)


def tested_by(probe: Probe, numbers: Values, symbolic: Values, names: Collection[str]) -> set[str]:
    """Those of the named parameters on which a function may branch."""
    watch = Watch(numbers, {name: symbolic[name] for name in names})
    try:
        probe(watch)
    except MarkovError:  # it does more than arithmetic with one of them
        if len(names) == 1:
            return set(names)
        tested = {name for name in names if tested_by(probe, numbers, symbolic, [name])}
        rest = [name for name in names if name not in tested]
        return tested | tested_by(probe, numbers, symbolic, rest) if tested and rest else set(names)
    return watch.tested.union(*[value.names for value in watch.refused])


def is_remainder(value: Any) -> bool:
    """Whether it is 1 less some positive symbols, as the last probability of a pmf is."""
    if not (is_symbolic(value) and value.is_Add and value.free_symbols):
        return False
    constant, terms = value.as_coeff_add()
    return bool(constant == 1 and all((-term).is_positive for term in terms))


def probe_of(function: Callable[..., Any], arguments: Callable[[Watch], Iterable[Any]]) -> Probe:
    """For a function whose results are compared with each other, as labels and the values of a quantity are."""

    def probe(watch: Watch) -> None:
        call = with_parameters(function, watch.values)
        for argument in arguments(watch):
            watch.compare(call(argument))

    return probe


class Watch:
    """`values` are the parameters' numbers, watched wherever `symbolic` has a symbol."""

    def __init__(self, numbers: Values, symbolic: Values) -> None:
        self.tested: set[str] = set()
        self.refused: list[_Watched] = []  # SymPy asked for these, and has not handed them back to arithmetic
        self._names, self._numbers = frozenset(symbolic), numbers
        self.values = {**numbers, **{name: self._each(name, numbers[name], symbolic[name]) for name in symbolic}}

    def rate(self, value: Any) -> Any:
        """The rate of a move, which may come from any parameter."""
        return _Watched(value, self._names, _NOT_ZERO, self)

    def compare(self, result: Any) -> None:
        """Record that a result is compared with others."""
        if isinstance(result, _Watched):
            result.read()
        elif isinstance(result, tuple | list):
            for item in result:
                self.compare(item)
        elif type(result).__hash__ is not None:
            hash(result)

    def _each(self, name: str, number: Any, symbolic: Any) -> Any:
        if isinstance(symbolic, Tabulated):
            function = with_parameters(lambda _, p: p[name], self._numbers)(None)
            return Tabulated(lambda *at: _Watched(Fraction(function(*at)), frozenset([name]), _POSITIVE, self))
        if isinstance(number, dict):
            return {key: self._each(name, item, symbolic[key]) for key, item in number.items()}
        if isinstance(number, tuple):
            return tuple(self._each(name, *pair) for pair in zip(number, symbolic, strict=True))
        if not is_symbolic(symbolic) or not symbolic.free_symbols:
            return number
        sign = _UNKNOWN if not number > 0 else _POSITIVE if symbolic.is_positive else is_remainder(symbolic) * _NOT_ZERO
        return _Watched(Fraction(number) if type(number) is int else number, frozenset([name]), sign, self)


def _arithmetic(operation: Callable[[Any, Any], Any], *, reflected: bool = False) -> Callable[[_Watched, Any], Any]:
    def method(self: _Watched, other: Any) -> Any:
        if isinstance(other, _Watched):
            value, names, sign = other.value, self.names | other.names, other.sign
        elif isinstance(other, Number) or is_symbolic(other):
            is_zero = other == 0 and operation is operator.add
            is_positive = other.is_positive if is_symbolic(other) else not isinstance(other, complex) and other > 0
            value, names, sign = other, self.names, _POSITIVE if is_zero or is_positive else _UNKNOWN
            if reflected and self.watch.refused and self.watch.refused[-1] is self:
                self.watch.refused.pop()
        else:
            return NotImplemented
        if operation is operator.pow and not reflected and not isinstance(other, _Watched):
            sign = _POSITIVE
        try:
            result = operation(value, self.value) if reflected else operation(self.value, value)
        except ArithmeticError:  # a function that catches this goes a way that it would not go in symbols
            self.watch.tested.update(names)
            raise
        if operation is operator.mul and not isinstance(other, _Watched) and other == 0:
            return result
        return _Watched(result, names, _UNKNOWN if operation is operator.sub else min(self.sign, sign), self.watch)

    return method


def _test(
    operation: Callable[..., Any], *, free_from: int | None = None, reflected: bool = False
) -> Callable[..., Any]:
    """An operation that shows the number. Against 0 it shows nothing new if the sign is at least `free_from`."""

    def method(self: _Watched, *others: Any) -> Any:
        is_known = free_from is not None and self.sign >= free_from
        if is_known and all(isinstance(other, int | float | Fraction) and other == 0 for other in others):
            return operation(self.value, *others)
        operands = [x.read() if isinstance(x, _Watched) else x for x in (self, *others)]
        return operation(*(operands[::-1] if reflected else operands))

    return method


class _Watched:
    """It is no `Fraction` and has no `__float__`, so nothing can read it but the methods below."""

    __slots__ = ("names", "sign", "value", "watch")

    def __init__(self, value: Any, names: frozenset[str], sign: int, watch: Watch) -> None:
        self.value, self.names, self.sign, self.watch = value, names, sign, watch

    def read(self) -> Any:
        self.watch.tested.update(self.names)
        return self.value.numerator if isinstance(self.value, Fraction) and self.value.denominator == 1 else self.value

    __add__, __radd__ = _arithmetic(operator.add), _arithmetic(operator.add, reflected=True)
    __sub__, __rsub__ = _arithmetic(operator.sub), _arithmetic(operator.sub, reflected=True)
    __mul__, __rmul__ = _arithmetic(operator.mul), _arithmetic(operator.mul, reflected=True)
    __truediv__, __rtruediv__ = _arithmetic(operator.truediv), _arithmetic(operator.truediv, reflected=True)
    __pow__, __rpow__ = _arithmetic(operator.pow), _arithmetic(operator.pow, reflected=True)

    __eq__, __ne__, __bool__ = (_test(test, free_from=_NOT_ZERO) for test in (operator.eq, operator.ne, bool))
    __lt__, __le__ = (_test(test, free_from=_POSITIVE) for test in (operator.lt, operator.le))
    __gt__, __ge__ = (_test(test, free_from=_POSITIVE) for test in (operator.gt, operator.ge))
    __mod__, __rmod__ = _test(operator.mod), _test(operator.mod, reflected=True)
    __floordiv__, __rfloordiv__ = _test(operator.floordiv), _test(operator.floordiv, reflected=True)
    __hash__, __index__, __int__, __round__ = _test(hash), _test(operator.index), _test(int), _test(round)
    __floor__, __ceil__ = _test(math.floor), _test(math.ceil)
    __repr__, __str__, __format__ = _test(repr), _test(str), _test(format)

    def __pos__(self) -> Any:
        return self

    def __neg__(self) -> Any:
        return 0 - self

    def __abs__(self) -> Any:
        return self if self.sign == _POSITIVE else abs(self.read())

    def _sympy_(self) -> NoReturn:
        """What a function does with a SymPy value cannot be seen. Refused, SymPy's operators defer to those above."""
        self.watch.refused.append(self)
        raise sys.modules["sympy"].SympifyError("a watched parameter")
