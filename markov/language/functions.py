"""The values of a parameter that is a positive function of whole numbers, such as the speed of a server with n jobs."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from markov.arithmetic.values import Exact, exact_list
from markov.errors import InputError
from markov.language.expressions import Expr, as_number, lookup, minimum, walk
from markov.language.text import value_text

_CHANGING = ("load", "length", "draw", "call", "mean", "throughput")


@dataclass(frozen=True, repr=False)
class Written:
    """A function that makes an expression of its arguments, which are expressions too."""

    at: Callable[..., Expr] = field(compare=False)
    arity: int
    text: str

    def __repr__(self) -> str:
        return self.text


@dataclass(frozen=True, repr=False)
class Tabulated:
    """A function from whole numbers to values that may be symbols. It is asked only for those that a model reads."""

    at: Callable[..., Exact]
    text: str = "any"

    def __repr__(self) -> str:
        return self.text


def as_function(value: Any, what: str) -> Written | Tabulated:
    """From a lambda, a SymPy function, or the values at 0, 1, 2 and so on."""
    if isinstance(value, Written | Tabulated):
        return value
    if (sympy := sys.modules.get("sympy")) and isinstance(value, sympy.FunctionClass | sympy.Lambda):
        return Tabulated(value, str(value))
    if callable(value):
        return _from_lambda(value, what)
    items = exact_list(value, what)
    return Written(_Listed(items), 2 if isinstance(items[0], tuple) else 1, value_text(items))


@dataclass(frozen=True)
class _Listed:
    """The last value holds from there on, and so does the last row."""

    items: tuple[Any, ...]

    def __call__(self, first: Expr, *others: Expr) -> Expr:
        options = [_Listed(row)(*others) for row in self.items] if others else self.items
        return lookup(options, minimum(first, len(self.items) - 1))


def _from_lambda(function: Callable[..., Any], what: str) -> Written:
    remedy = "write it as an expression, such as lambda n: minimum(n, 2), or list its values at 0, 1, 2, ..."
    try:
        given = inspect.signature(function).parameters.values()
        names = [item.name for item in given if item.default is item.empty]
        body = as_number(function(*[Expr("index", data=name) for name in names]))
    except (TypeError, ValueError, LookupError) as error:
        raise InputError(f"{what}: {str(error).rstrip('.')}; {remedy}") from None
    for part in walk(body):
        if part.op in _CHANGING:
            raise InputError(f"{what} reads {part}, but may depend only on its arguments and on plain parameters.")
    return Written(lambda *arguments: as_number(function(*arguments)), len(names), f"{', '.join(names)} -> {body}")
