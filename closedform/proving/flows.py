"""The flows out of the present state, and those into it.

To undo a move, each position that it used and each value that it overwrote or removed gets a variable. A predecessor
then has exactly one set of values for them. Those that the present state fixes are solved for, the rest summed over.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from closedform.proving import terms as t
from closedform.proving.moves import Change, Choice, Move, edited, same, shifted, summed
from closedform.proving.stores import Store, View, moved, seen
from closedform.proving.terms import ZERO, Term

_SOLVED_FIRST = ("value", "draw", "index", "position")


@dataclass(frozen=True, eq=False)
class Flow:
    """The sum of `amount` over the choices that meet `condition`. `source` is the state that the move starts from."""

    move: Move
    inward: bool
    choices: tuple[Choice, ...]
    condition: Term
    amount: Term
    source: View = field(default_factory=dict)
    solved: tuple[tuple[Term, Term], ...] = ()

    @property
    def term(self) -> Term:
        return summed(self.choices, t.ite(self.condition, self.amount, ZERO))

    def read(self, term: Term) -> Term:
        """A term of the move, in the variables that are left."""
        term = moved(term, self.source)
        for symbol, value in self.solved:
            term = t.substitute(term, {symbol: value})
        return term

    def where(self, condition: Term) -> Flow:
        """The part of the flow that meets a condition on the variables that are left."""
        flow = replace(self, condition=t.both(condition, self.condition))
        while (simpler := _one_solved(flow)) is not None:
            flow = simpler
        return flow


def outflow(move: Move, weight: Term) -> Flow:
    flow = Flow(move, False, move.choices, t.both(move.guard, move.allowed), t.mul(weight, move.rate, move.weight))
    return flow.where(t.TRUE)


def inflow(move: Move, weight: Term, invariant: Term) -> Flow:
    undoing = _Undoing(move)
    source = undoing.view
    own = [c._replace(low=c.low and moved(c.low, source), stop=c.stop and moved(c.stop, source)) for c in move.choices]
    equations = [t.eq(known, moved(term, source)) for known, term in undoing.equations]
    condition = t.both(*equations, *undoing.conditions, moved(t.both(move.guard, move.allowed, invariant), source))
    amount = moved(t.mul(weight, move.rate, move.weight), source)
    flow = Flow(move, True, (*undoing.unknowns, *own), condition, amount, source).where(t.TRUE)
    capped = [c if c.stop else c._replace(stop=_beyond(c.symbol, flow.condition)) for c in flow.choices]
    return replace(flow, choices=_ordered(capped) or flow.choices)


def _beyond(symbol: Term, condition: Term) -> Term | None:
    """A number above every value of the variable that meets the condition, as for the n with n - min(n, 2) = 0."""
    tests = [part for part in t.conjuncts(condition) if symbol in part.free]
    for test in tests:
        inner = test.args[0] if test.op == "not" else test
        point = t.solved(inner.args[0], symbol) if inner.op in ("eq", "le") else None
        if point and t.substitute(test, {symbol: point + 1}) is t.FALSE:  # then it fails from there on
            return point + 1
    for test in (test for test in tests if test.op == "eq"):
        for fork in (part for part in t.linear(test.args[0])[0] if part.op == "ite" and symbol in part.free):
            sides = zip((fork.args[0], t.negation(fork.args[0])), fork.args[1:], strict=True)
            a, b = (_beyond(symbol, t.both(side, t.substitute(test, {fork: result}))) for side, result in sides)
            return a and b and t.ite(t.le(a, b), b, a)
    return None


class _Undoing:
    """`view` is the predecessor. In each equation, the second term is to be read there."""

    def __init__(self, move: Move) -> None:
        self.view: View = {}
        self.unknowns: list[Choice] = []
        self.equations: list[tuple[Term, Term]] = []
        self.conditions: list[Term] = []
        for shift in reversed(move.shifts):
            self._unshift(shift)
        edits = [change for change in move.changes if change.action in ("set", "add")]
        self._unedit([edit for edit in edits if edit.store.shape != "scalar"])
        for store in dict.fromkeys(edit.store for edit in edits if edit.store.shape == "scalar"):
            self.equations.append((store.cell(""), move.successor[store.key("")]()))
            self.view = edited([Change("set", store, (), {"": self._old(store, "")})], self.view)

    def _unshift(self, shift: Change) -> None:
        store, place = shift.store, self._place(shift, int(shift.action == "remove"))
        if shift.action == "insert":
            self.equations += [(seen(self.view, store.key(name))(*place), new) for name, new in shift.values.items()]
            self.view = shifted(self.view, Change("remove", store, place, {}))
        else:
            record = {name: self._old(store, name) for name in store.ranges}
            self.view = shifted(self.view, Change("insert", store, place, record))

    def _unedit(self, edits: Sequence[Change]) -> None:
        undone = []
        for edit in edits:
            store, place, values = edit.store, self._place(edit, 0), {}
            for name, new in edit.values.items():
                if edit.action == "set":
                    self.equations.append((seen(self.view, store.key(name))(*place), new))
                    values[name] = self._old(store, name)
                else:
                    values[name] = self._unknown("value", None, None)
                    self.equations.append((-values[name], new))
            undone.append(Change(edit.action, store, place, values))
        for a, b in itertools.combinations([change for change in undone if change.action == "set"], 2):
            for name in a.values.keys() & b.values.keys() if a.store is b.store else ():  # a cell has one old value
                self.conditions.append(t.implies(same(a.place, b.place), t.eq(a.values[name], b.values[name])))
        self.view = edited(undone, self.view)

    def _place(self, change: Change, beyond: int) -> tuple[Term, ...]:
        store = change.store
        row = [self._unknown("position", ZERO, store.rows)] if store.rows else []
        length = moved(store.length(*row), self.view)
        place = (self._unknown("position", ZERO, length + beyond), *row)
        self.equations += reversed(list(zip(place, change.place, strict=True)))
        return place

    def _old(self, store: Store, name: str) -> Term:
        return self._unknown("value", *store.ranges[name])

    def _unknown(self, kind: str, low: Term | None, stop: Term | None) -> Term:
        symbol = t.var("local", (kind, -1 - len(self.unknowns)))
        self.unknowns.append(Choice(symbol, low, stop, kind))
        return symbol


def _one_solved(flow: Flow) -> Flow | None:
    """The same flow with one sum fewer, if an equation fixes its variable."""
    equations = [part.args[0] for part in t.conjuncts(flow.condition) if part.op == "eq"]
    for choice in sorted(flow.choices, key=lambda choice: _SOLVED_FIRST.index(choice.kind)):
        for value in filter(None, (t.solved(equation, choice.symbol) for equation in equations)):
            change = {choice.symbol: value}
            rest = [
                c._replace(low=c.low and t.substitute(c.low, change), stop=c.stop and t.substitute(c.stop, change))
                for c in flow.choices
                if c is not choice
            ]
            if (ordered := _ordered(rest)) is not None:
                in_range = t.TRUE if choice.kind == "draw" else choice.in_range  # elsewhere a draw has no mass
                condition, amount = (
                    t.substitute(part, change) for part in (t.both(in_range, flow.condition), flow.amount)
                )
                solved = (*flow.solved, (choice.symbol, value))
                return replace(flow, choices=ordered, condition=condition, amount=amount, solved=solved)
    return None


def _ordered(choices: list[Choice]) -> tuple[Choice, ...] | None:
    """Each after the variables that its ends mention, if there is such an order."""
    waiting, ordered = list(choices), []
    while waiting:
        symbols = {choice.symbol for choice in waiting}
        ready = [c for c in waiting if all(symbols.isdisjoint(end.free) for end in (c.low, c.stop) if end)]
        if not ready:
            return None
        ordered.append(ready[0])
        waiting.remove(ready[0])
    return tuple(ordered)
