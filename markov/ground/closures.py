"""Terms as Python closures over exact values. Each takes the flat state and the values of the indices."""

from __future__ import annotations

import gc
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from markov.arithmetic.operators import OPERATORS, Fault
from markov.arithmetic.values import tidy
from markov.errors import LimitError
from markov.ground.layout import Flat
from markov.ground.terms import Failure, Term, Terms

Indices = dict[Any, Any]  # by the `data` of each index or leaf
Closure = Callable[[Flat, Indices], Any]

_DEEPEST = 200_000
_WORTH_CACHING = 30


@contextmanager
def deep_recursion() -> Iterator[None]:
    """Generated models nest expressions far beyond Python's usual limit."""
    before = sys.getrecursionlimit()
    sys.setrecursionlimit(max(before, _DEEPEST))
    try:
        yield
    except RecursionError:
        raise LimitError("an expression is nested too deeply; split it into sums or several rules.") from None
    finally:
        sys.setrecursionlimit(before)


@contextmanager
def no_collection() -> Iterator[None]:
    """The collector would walk a growing tree again and again, and find no garbage."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


class Closures:
    def __init__(self) -> None:
        self._known: dict[Term, Closure] = {}
        self._uses: dict[Term, int] = defaultdict(int)

    def of(self, term: Term) -> Closure:
        """The first use of a large term computes it afresh; all later uses share one value per state."""
        self._uses[term] += 1
        if term not in self._known:
            self._known[term] = self._make(term)
        elif self._uses[term] == 2 and term.size > _WORTH_CACHING and not term.free:
            self._known[term] = _cached(self._known[term])
        return self._known[term]

    def _make(self, term: Term) -> Closure:
        op, data = term.op, term.data
        if op == "const":
            return lambda state, indices: data
        if op in ("index", "leaf"):
            return lambda state, indices: indices[data]
        if op == "load" and term.args[0].constant:
            cell = data.base + term.args[0].data
            return lambda state, indices: state[cell]
        if op == "fold":
            return self._fold(term)
        parts = [self.of(arg) for arg in term.args]
        first = parts[0]
        if op == "load":
            base = data.base
            return lambda state, indices: state[base + first(state, indices)]
        if op == "table":
            return lambda state, indices: data[first(state, indices)]
        if op == "call":
            return lambda state, indices: tidy(data(*[int(part(state, indices)) for part in parts]))
        if op == "select":
            return lambda state, indices: parts[1 + first(state, indices)](state, indices)
        if op == "where":
            return lambda state, indices: parts[1 if first(state, indices) else 2](state, indices)
        if op in ("and", "or"):
            return _connective(parts, decisive=op == "or")
        if op in ("require", "entry"):
            return _requirement(parts, data)
        row, careful = OPERATORS[op], any(arg.irrational for arg in term.args)
        function = row.value if careful else row.exact if len(parts) == 2 or len(row.arity) == 1 else row.plain
        if len(parts) == 2:
            second = parts[1]
            return lambda state, indices: function(first(state, indices), second(state, indices))
        if op == "add" and not careful:  # most parts of a long sum are 0, and a fraction is slow to add even that
            return lambda state, indices: sum([value for part in parts if (value := part(state, indices))])
        if len(parts) == 1:
            return lambda state, indices: function(first(state, indices))
        return lambda state, indices: function(*[part(state, indices) for part in parts])

    def _fold(self, term: Term) -> Closure:
        index = term.args[0]
        start, stop, initial, body = (self.of(part) for part in (*index.args, *term.args[1:]))
        slot, row, decisive = index.data, OPERATORS.get(term.data), term.data == "or"
        step = None if row is None else row.value if term.irrational else row.exact

        def fold(state: Flat, indices: Indices) -> Any:
            value = initial(state, indices)
            for position in range(start(state, indices), stop(state, indices)):
                indices[slot] = position
                if step is not None:
                    value = step(value, body(state, indices))
                elif body(state, indices) == decisive:
                    return decisive
            return value

        return fold


def constant(terms: Terms, term: Term) -> Term:
    """A term's value if it reads neither the state nor an outer index, and otherwise the term."""
    if term.free or term.constant:
        return term
    pending, seen = [term], {term}
    while pending:
        part = pending.pop()
        if part.op in ("load", "leaf"):
            return term
        pending += [arg for arg in part.args if arg not in seen]
        seen.update(part.args)
    try:
        value = Closures().of(term)((), {})
    except Fault:
        return term
    return terms.const(bool(value) if term.kind == "bool" else int(value) if term.kind == "int" else value)


def _cached(closure: Closure) -> Closure:
    last: list[tuple[Flat | None, Any]] = [(None, None)]

    def cached(state: Flat, indices: Indices) -> Any:
        known, value = last[0]
        if known is not state:
            value = closure(state, indices)
            last[0] = (state, value)
        return value

    return cached


def _connective(parts: list[Closure], *, decisive: bool) -> Closure:
    def connect(state: Flat, indices: Indices) -> bool:
        for part in parts:
            if part(state, indices) == decisive:
                return decisive
        return not decisive

    return connect


def _requirement(parts: list[Closure], failure: Failure) -> Closure:
    condition, value, *shown = parts

    def require(state: Flat, indices: Indices) -> Any:
        if not condition(state, indices):
            raise failure.fault([part(state, indices) for part in shown])
        return value(state, indices)

    return require
