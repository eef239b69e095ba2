"""The value of a term at given parameters, and perhaps in a given state."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

from closedform.proving import terms as t
from closedform.proving.symbols import Symbols, summary
from closedform.proving.terms import Term, Unsupported

_LONGEST = 100_000


class Point:
    """`cells` gives each function of the state by name. Irrational numbers are not evaluated."""

    def __init__(
        self, symbols: Symbols, values: Mapping[str, Any], cells: Mapping[str, Callable[..., int]] | None = None
    ) -> None:
        self._symbols, self._values, self._cells = symbols, values, cells or {}

    def meets(self, condition: Term) -> bool | None:
        try:
            return bool(self.of(condition, {}))
        except Unsupported:
            return None

    def of(self, term: Term, indices: Mapping[Term, int]) -> Any:
        op, args = term.op, term.args
        if op in ("const", "truth"):
            return term.data
        if op in ("ite", "pick"):
            return self.of(args[1 if self.of(args[0], indices) else 2], indices)
        if op in ("and", "or"):
            return (all if op == "and" else any)(self.of(arg, indices) for arg in args)
        if op in t.FOLDS:
            return self._fold(op, self.of(args[0], indices), self.of(args[1], indices), args[2], indices)
        if op in ("psum", "pprod"):
            index, stop = t.scratch(), self.of(args[1], indices)
            steps = t.close(index, t.step(term, index))
            both = [
                self._fold("sum" if op == "psum" else "prod", a, b, steps, indices) for a, b in ((0, stop), (stop, 0))
            ]
            return both[0] - both[1] if op == "psum" else Fraction(both[0]) / both[1]
        numbers = [self.of(arg, indices) for arg in args]
        if op in ("var", "app"):
            return indices[term] if term in indices else self._named(*term.data, *map(int, numbers))
        result = t.remade(term, [(t.TRUE if n else t.FALSE) if op == "not" else t.const(n) for n in numbers])
        if result.op not in ("const", "truth"):
            raise Unsupported("a number is irrational")
        return result.data

    def _fold(self, op: str, low: int, stop: int, function: Term, indices: Mapping[Term, int]) -> Any:
        if stop - low > _LONGEST:
            raise Unsupported("a range is too long to evaluate")
        index = t.bound(function.data)
        items = (self.of(function.args[0], {**indices, index: k}) for k in range(int(low), int(stop)))
        return sum(items) if op == "sum" else math.prod(items) if op == "prod" else all(items)

    def _named(self, role: str, name: Any, *args: int) -> Any:
        if role == "state" and name in self._cells:
            return self._cells[name](*args)
        value = self._values.get(name)
        match role:
            case "parameter":
                return self._symbols.plain(self._symbols.spec.parameters[name], value)
            case "extent" | "columns" if value:
                return len(value if role == "extent" else value[0])
            case "smallest" | "largest" | "mean" if value:
                return summary(value, role)
            case "tail" if value:
                return sum(mass for point, mass in value.items() if point >= args[0])
            case "table" if value:
                for position in args:
                    value = value[position % len(value)]
                return value
        raise Unsupported(f"{name} has no value here")
