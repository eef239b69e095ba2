"""Parameters: numbers, choices, lists and pmfs that get their values when a model is built."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from markov.arithmetic.values import exact_list, exact_number, exact_pmf
from markov.errors import InputError, unknown
from markov.language.expressions import Compound, Expr, Operand, as_number, walk
from markov.language.functions import as_function
from markov.language.ranges import Range
from markov.language.schedules import as_schedule, is_schedule


@dataclass(frozen=True, eq=False)
class Parameter:
    """A declared parameter: its name, its kind and its default."""

    name: str
    kind: str  # number, integer, boolean, choice, list, matrix, pmf, time or function
    default: Any  # None if a value must be given
    about: str = ""
    choices: tuple[str, ...] = ()

    def convert(self, value: object) -> Any:
        """The exact form of a value given in Python or as text."""
        what = f"parameter {self.name!r}"
        if self.kind == "pmf":
            return exact_pmf(value, what)
        if self.kind == "function":
            return as_function(value, what)
        if self.kind == "time":
            from markov.times.parsing import as_clock_law

            return as_clock_law(value, what)
        if self.kind in ("number", "integer") and is_schedule(value):
            schedule = as_schedule(value, what)
            for each in schedule.values:
                self.convert(each)
            return schedule
        if self.kind == "choice":
            if value not in self.choices:
                raise unknown(self.name, value, self.choices)
            return value
        if self.kind == "boolean":
            if str(value).lower() not in ("true", "false"):
                raise InputError(f"{what} must be true or false, not {value!r}.")
            return str(value).lower() == "true"
        if self.kind == "integer":
            if not isinstance(number := exact_number(value, what), int):
                raise InputError(f"{what} is declared as an int, so it must be a whole number, not {value}.")
            return number
        if self.kind == "number":
            return exact_number(value, what)
        items = exact_list(value, what)
        if self.kind == "matrix" and len(items) == 1 and not isinstance(items[0], tuple):
            return (items,)  # the text of a 1 by 1 matrix has no semicolon
        if isinstance(items[0], tuple) != (self.kind == "matrix"):
            example = "rows, such as 0,1;1,0" if self.kind == "matrix" else "numbers, such as 0.6,1,0.4"
            raise InputError(f"{what} must be a list of {example}.")
        return items


class Table(Range[Any]):
    """A list parameter, or one row of a matrix parameter. Index it as `rates[i]` or `routing[i][j]`."""

    def __init__(self, parameter: Parameter, row: Expr | None = None) -> None:
        label = parameter.name if row is None else f"{parameter.name}[{row}]"
        super().__init__(label, Expr("extent", data=(parameter, row is not None)))
        self._parameter = parameter
        self._row = row

    def __getitem__(self, position: Any) -> Any:
        if isinstance(position, tuple) and len(position) == 2 and self._parameter.kind == "matrix":
            return self[position[0]][position[1]]
        return super().__getitem__(position)

    def _item(self, position: Expr, *, present: bool) -> Any:
        if self._row is not None:
            return Expr("item", self._row, position, data=self._parameter)
        if self._parameter.kind == "matrix":
            return Table(self._parameter, position)
        return Expr("item", position, data=self._parameter)


class Pmf(Compound):
    """A distribution on whole numbers, as a parameter. `pmf[k]` is the probability of k."""

    _not_a_value = "take a value from it with .draw(), or use .mean or [k]"

    def __init__(self, parameter: Parameter) -> None:
        self._parameter = parameter

    def draw(self) -> Expr:
        """A random value. A rule that mentions it branches over the values; each call is independent of the others."""
        return Expr("draw", data=self._parameter)

    def total(self, count: Operand) -> Expr:
        """The sum of `count` independent draws, for adding to a distribution's quantity: work not yet drawn."""
        return Expr("total", as_number(count), data=self._parameter)

    def __getitem__(self, value: Operand) -> Expr:
        return Expr("mass", as_number(value), data=self._parameter)

    def tail(self, value: Operand) -> Expr:
        """The probability of `value` or more."""
        return Expr("tail", as_number(value), data=self._parameter)

    def between(self, low: Operand, high: Operand) -> Expr:
        """The probability of a value from `low` to `high`, both included."""
        return Expr("between", as_number(low), as_number(high), data=self._parameter)

    def expect(self, function: Callable[[Expr], Operand]) -> Expr:
        """The mean of a function of a draw."""
        value = self.draw()
        return Expr("expect", value, as_number(function(value)))

    @property
    def mean(self) -> Expr:
        """The mean of a draw."""
        return Expr("summary", data=(self._parameter, "mean"))

    @property
    def smallest(self) -> Expr:
        """The least value that can be drawn."""
        return Expr("summary", data=(self._parameter, "smallest"))

    @property
    def largest(self) -> Expr:
        """The greatest value that can be drawn."""
        return Expr("summary", data=(self._parameter, "largest"))

    def __iter__(self) -> Any:
        raise InputError(f"Python cannot loop over the pmf {self}; use .draw() in a rule, or .expect(lambda k: ...).")

    def __repr__(self) -> str:
        return self._parameter.name


class FunctionParameter(Compound):
    """A positive function of whole numbers, as a parameter. `speed(n)` is its value at n."""

    _not_a_value = "call it, as in speed(n)"

    def __init__(self, parameter: Parameter) -> None:
        self._parameter = parameter

    def __call__(self, first: Operand, *others: Operand) -> Expr:
        return Expr("call", *map(as_number, (first, *others)), data=self._parameter)

    def __repr__(self) -> str:
        return self._parameter.name


def parameters_in(*roots: Expr) -> list[Parameter]:
    """The parameters that some expressions mention."""
    sources = [each for expr in walk(*roots) for each in (expr.data if type(expr.data) is tuple else [expr.data])]
    return list(dict.fromkeys(each for each in sources if isinstance(each, Parameter)))


def parameter_name(given: Any) -> Any:
    """A parameter, or an entry of one, may stand for its name, which is how it prints."""
    return str(given) if isinstance(given, Expr | Compound) else given


def with_entry(items: Any, place: Sequence[int], value: Any, label: str) -> Any:
    """The value of a number, list or matrix parameter, with one number replaced."""
    if isinstance(items, tuple) != bool(place) or (place and place[0] >= len(items)):
        raise InputError(f"{label} is not one number of its parameter; count positions from 0, one for each dimension.")
    if not place:
        return value
    return tuple(with_entry(item, place[1:], value, label) if k == place[0] else item for k, item in enumerate(items))
