"""State variables as terms. The present state is a set of functions; any other state is a view of it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from closedform.proving import terms as t
from closedform.proving.terms import ONE, TRUE, ZERO, Term, Unsupported

# For each function of the state that differs from the present one, its values. They take a position, then any row.
View: TypeAlias = dict[str, Callable[..., Term]]


@dataclass(frozen=True, eq=False)
class Store:
    """A scalar, an array or a sequence, or `rows` of them. A range gives the least value and the one past the last."""

    name: str
    shape: str
    size: Term
    ranges: Mapping[str, tuple[Term, Term | None]]
    rows: Term | None = None

    def key(self, field: str | None) -> str:
        """The name of a field's function, or with None that of the length."""
        return repr((self.name, field))

    def cell(self, field: str, position: Term = ZERO, *row: Term) -> Term:
        self.has_row(*row)
        return t.app("state", self.key(field), "int", *(() if self.shape == "scalar" else (position, *row)))

    def length(self, *row: Term) -> Term:
        self.has_row(*row)
        if self.shape == "sequence":
            return t.app("state", self.key(None), "int", *row)
        return ONE if self.shape == "scalar" else self.size

    def has_row(self, *row: Term) -> Term:
        if len(row) != (self.rows is not None):
            raise Unsupported(f"{self.name!r} is read in a way that is not understood")
        return t.within(0, row[0], self.rows) if self.rows else TRUE

    def each_row(self, op: str, body: Callable[..., Term]) -> Term:
        return t.over(op, ZERO, self.rows, body) if self.rows else body()

    def each(self, op: str, body: Callable[..., Term]) -> Term:
        """A fold over all cells. `body` takes a position, then any row."""
        if self.shape == "scalar":
            return body(ZERO)
        return self.each_row(op, lambda *row: t.over(op, ZERO, self.length(*row), lambda i: body(i, *row)))

    def admits(self, field: str, value: Term) -> Term:
        low, stop = self.ranges[field]
        return t.within(low, value, stop) if stop else t.le(low, value)

    def in_range(self) -> Term:
        cells = self.each("all", lambda *at: t.both(*[self.admits(f, self.cell(f, *at)) for f in self.ranges]))
        if self.shape != "sequence":
            return cells
        most = self.size.args[1:] if self.size.op == "ite" and t.is_minimum(self.size) else (self.size,)
        fits = self.each_row("all", lambda *row: t.both(*[t.within(0, self.length(*row), n + 1) for n in most]))
        return t.both(fits, cells)


def reads_state(term: Term) -> bool:
    return any(is_cell(part) for part in t.parts(term))


def is_cell(term: Term) -> bool:
    return term.op in ("var", "app") and term.data[0] == "state"


def is_length(term: Term) -> bool:
    return is_cell(term) and term.data[1].endswith("None)")


def seen(view: View, key: str) -> Callable[..., Term]:
    """One function of a view."""
    return view.get(key) or (lambda *args: t.app("state", key, "int", *args))


def moved(term: Term, view: View) -> Term:
    """What a term about the present state says about another."""

    def rule(part: Term) -> Term | None:
        if is_cell(part) and part.data[1] in view:
            return view[part.data[1]](*[moved(arg, view) for arg in part.args])
        return part if "app" not in part.kinds and not part.free else None

    return t.rewrite(term, rule) if view else term
