"""Terms as closures that do their arithmetic in a caller's numbers, such as polynomials or balls."""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

from markov.ground.closures import Closure, Closures, Indices
from markov.ground.layout import Flat
from markov.ground.terms import Term

Lift = Callable[[Any], Any]  # from an exact value to the caller's numbers, which it leaves as they are

_STEPS: dict[str, Callable[[Any, Any], Any]] = {"add": operator.add, "mul": operator.mul, "div": operator.truediv}
_MAY_GROW = ("add", "mul", "neg", "pow", "fold", "where")


class FieldClosures(Closures):
    """Conditions and positions stay exact. So do rational parts, unless `everything` is to be lifted."""

    def __init__(self, lift: Lift, *, everything: bool = False) -> None:
        super().__init__()
        self._lift, self._everything, self._plain = lift, everything, Closures()

    def _make(self, term: Term) -> Closure:
        lift, op = self._lift, term.op
        large = term.kind == "real" or (not term.narrow and op in _MAY_GROW)
        if not (large and (self._everything or term.symbolic or term.irrational)):
            return self._plain.of(term)
        if op == "const":
            value = lift(term.data)
            return lambda state, indices: value
        if op == "table":
            table, position = [lift(item) for item in term.data], self._plain.of(term.args[0])
            return lambda state, indices: table[position(state, indices)]
        if op in ("where", "select", "require", "entry"):
            return super()._make(term)
        if op == "pow" and term.args[1].kind != "real":
            base, exponent = self.of(term.args[0]), self._plain.of(term.args[1])
            return lambda state, indices: lift(base(state, indices)) ** int(exponent(state, indices))
        if op == "fold" and term.data in _STEPS:
            return self._lifted_fold(term)
        if op == "neg":
            return self._arithmetic(lambda x: -lift(x), term)
        if op in _STEPS:
            return self._arithmetic(lambda *parts: reduce(_STEPS[op], map(lift, parts)), term)
        plain = self._plain.of(term)
        return lambda state, indices: lift(plain(state, indices))

    def _lifted_fold(self, term: Term) -> Closure:
        (index, initial, body), step, lift = term.args, _STEPS[term.data], self._lift
        (start, stop), first, each = map(self._plain.of, index.args), self.of(initial), self.of(body)

        def fold(state: Flat, indices: Indices) -> Any:
            value = lift(first(state, indices))
            for position in range(start(state, indices), stop(state, indices)):
                indices[index.data] = position
                value = step(value, lift(each(state, indices)))
            return value

        if term.free:
            return fold
        cells, known = sorted(_cells_read(term)), dict[Flat, Any]()

        def shared(state: Flat, indices: Indices) -> Any:
            """A factor of a product form reads few cells, so many states agree on it."""
            if len(cells) == len(state):
                return fold(state, indices)
            if (key := tuple([state[cell] for cell in cells])) not in known:
                known[key] = fold(state, indices)
            return known[key]

        return shared

    def _arithmetic(self, operation: Callable[..., Any], term: Term) -> Closure:
        """The same few table entries meet in state after state. Keeping the operands keeps their ids distinct."""
        parts = [self.of(arg) for arg in term.args]
        if self._everything:
            return lambda state, indices: operation(*[part(state, indices) for part in parts])
        known: dict[tuple[Any, ...], tuple[Any, list[Any]]] = {}

        def apply(state: Flat, indices: Indices) -> Any:
            operands = [part(state, indices) for part in parts]
            key = tuple([x if x.__hash__ else (id(x),) for x in operands])
            if key not in known:
                known[key] = operation(*operands), operands
            return known[key][0]

        return apply


def _cells_read(term: Term) -> set[int]:
    fresh, seen = {term}, {term}
    while fresh:
        fresh = {arg for part in fresh for arg in part.args} - seen
        seen |= fresh
    return {part.data.base + k for part in seen if part.op == "load" for k in range(part.data.size)}
