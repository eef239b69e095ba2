"""Rules as terms: when each fires, at what rate, and the state that it leads to."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from closedform.proving import terms as t
from closedform.proving.reading import Reader
from closedform.proving.stores import Store, View, moved, seen
from closedform.proving.terms import ONE, TRUE, ZERO, Term, Unsupported
from markov import Expr
from markov.extend import Rule, Update, walk

_MOST_CONDITIONS = 6  # on the updates of one rule
_MOST_CELLS = 12  # in an update of every cell
_EDITS, _SHIFTS = ("set", "add"), ("insert", "remove")


class Choice(NamedTuple):
    """A variable that is summed over from `low` up to `stop`. `kind` is draw, index, position or value."""

    symbol: Term
    low: Term | None
    stop: Term | None
    kind: str

    @property
    def in_range(self) -> Term:
        return t.both(
            t.le(self.low, self.symbol) if self.low else TRUE, t.lt(self.symbol, self.stop) if self.stop else TRUE
        )


class Change(NamedTuple):
    """`place` is a position in the old state, and then any row."""

    action: str
    store: Store
    place: tuple[Term, ...]
    values: dict[str, Term]


@dataclass(frozen=True, eq=False)
class Move:
    """A rule, in one case of the conditions on its updates. It fires at `rate` times `weight`, its draws' probability.

    `before`, `during` and `after` must hold for it to be no error: always, where the guard holds, and where it fires.
    """

    name: str
    reader: Reader
    choices: tuple[Choice, ...]
    guard: Term
    rate: Term
    weight: Term
    changes: tuple[Change, ...]
    before: Term
    during: Term
    after: Term
    allowed: Term = TRUE  # the constraints, in the next state

    @property
    def in_range(self) -> Term:
        return t.both(*[choice.in_range for choice in self.choices])

    @property
    def fires(self) -> Term:
        return t.both(self.in_range, self.guard, t.ne(self.rate, 0), t.ne(self.weight, 0), self.allowed)

    @cached_property
    def successor(self) -> View:
        view = edited(self.changes)
        for shift in self.shifts:
            view = shifted(view, shift)
        return view

    @cached_property
    def shifts(self) -> list[Change]:
        """The insertions and removals, each at the position where those before it have left its own."""
        shifts, placed = [change for change in self.changes if change.action in _SHIFTS], []
        for rank, shift in enumerate(shifts):
            position, *row = shift.place
            for earlier in (earlier for earlier in shifts[:rank] if earlier.store is shift.store):
                order, step = (t.le, ONE) if earlier.action == "insert" else (t.lt, -ONE)
                position += t.ite(
                    t.both(same(earlier.place[1:], row), order(earlier.place[0], shift.place[0])), step, ZERO
                )
            placed.append(shift._replace(place=(position, *row)))
        return placed


def same(a: Sequence[Term], b: Sequence[Term]) -> Term:
    """Rows are compared first, since positions in different rows have nothing to do with each other."""
    return t.both(*[t.eq(x, y) for x, y in zip(a, b, strict=True)][::-1])


def summed(choices: Sequence[Choice], body: Term) -> Term:
    for symbol, low, stop, _ in reversed(choices):
        if low is None or stop is None:
            raise Unsupported("a state has infinitely many predecessors, or ones that cannot be listed")
        body = t.fold("sum", low, stop, t.close(symbol, body))
    return body


def edited(changes: Sequence[Change], view: View | None = None) -> View:
    """A view with cells set and added to."""
    view = dict(view or {})
    for action, store, place, values in changes:
        for field, value in values.items() if action in _EDITS else ():
            view[store.key(field)] = _edit(seen(view, store.key(field)), action, place, value)
    return view


def _edit(old: Callable[..., Term], action: str, place: tuple[Term, ...], value: Term) -> Callable[..., Term]:
    def new(*at: Term) -> Term:
        return t.pick(same(at, place) if at else TRUE, value if action == "set" else old(*at) + value, old(*at))

    return new


def shifted(view: View, shift: Change) -> View:
    """A view with one entry inserted or removed."""
    action, store, (position, *row), values = shift
    length = seen(view, store.key(None))

    def field(name: str) -> Callable[..., Term]:
        old = seen(view, store.key(name))

        def new(i: Term, *own: Term) -> Term:
            later = (
                old(i + 1, *own) if action == "remove" else t.pick(t.le(i, position), values[name], old(i - 1, *own))
            )
            return t.pick(same(own, row), t.pick(t.lt(i, position), old(i, *own), later), old(i, *own))

        return new

    def new_length(*own: Term) -> Term:
        return t.pick(same(own, row), length(*own) + (1 if action == "insert" else -1), length(*own))

    return {**view, store.key(None): new_length, **{store.key(name): field(name) for name in store.ranges}}


def moves_of(rule: Rule, base: Reader, constraints: Sequence[Expr]) -> Iterator[Move]:
    sources = _choices(rule)
    reader = base.having(
        {expr: t.var("local", (expr.data if expr.op == "index" else "k", n)) for n, expr in enumerate(sources)}
    )
    choices = tuple(Choice(reader.choices[expr], *reader.span(expr), expr.op) for expr in sources)
    weight = t.mul(*[reader.mass(expr.data, reader.choices[expr]) for expr in sources if expr.op == "draw"])
    ends = [end for expr in sources for end in expr.args]
    guard = t.both(*[reader.defined(end, entries=True) for end in ends], reader.outcome(rule.guard))
    in_range = t.both(*[choice.in_range for choice in choices])
    before = t.both(*map(reader.harmless, ends), t.implies(in_range, reader.harmless(rule.guard)))
    updates = [(update, each) for update in rule.updates for each in _cells(update, reader)]
    tests = [TRUE if update.condition is None else each.outcome(update.condition) for update, each in updates]
    conditions = list({test if t.negation(test) not in tests[:n] else TRUE: None for n, test in enumerate(tests)})
    conditions = [test for test in conditions if test.op != "truth"]
    if len(conditions) > _MOST_CONDITIONS:
        raise Unsupported(f"rule {rule.name!r} has too many conditional updates")
    safe = [each.harmless(update.condition) for update, each in updates if update.condition is not None]
    for case in itertools.product(*[(test, t.negation(test)) for test in conditions]):
        made = [pair for pair, test in zip(updates, tests, strict=True) if test is TRUE or test in case]
        changes = tuple(_change(*pair) for pair in made)
        after = t.both(*safe, *[_possible(*pair) for pair in made], _agree(changes))
        rate, during = reader.number(rule.rate), reader.defined(rule.rate)
        move = Move(rule.name, reader, choices, t.both(guard, *case), rate, weight, changes, before, during, after)
        broken = [moved(base.outcome(condition, False), move.successor) for condition in constraints]
        harmless = [moved(base.harmless(condition, False), move.successor) for condition in constraints]
        yield replace(move, allowed=t.negation(t.either(*broken)), after=t.both(after, *harmless))


def _choices(rule: Rule) -> list[Expr]:
    """The rule's own draws and indices, each after those that its ends mention."""
    roots = [rule.guard, rule.rate]
    for update in rule.updates:
        roots += [*_place(update), *update.values.values(), *([] if update.condition is None else [update.condition])]
    exprs = list(walk(*roots))
    bound = {expr.args[0] for expr in exprs if expr.op in ("fold", "expect")}
    bound |= {index for update in rule.updates for index in update.over}
    found = [expr for expr in exprs if expr.op in ("index", "draw") and expr not in bound]
    return sorted(found, key=lambda expr: sum(part.op in ("index", "draw") for part in walk(expr)))


def _place(update: Update) -> list[Expr]:
    return [update.position, *([] if update.row is None else [update.row])]


def _cells(update: Update, reader: Reader) -> list[Reader]:
    """An update of every cell stands for one of each, so there must be a known number of them."""
    readers = [reader]
    for index in update.over:
        low, stop = reader.span(index)
        if (
            low.op != "const"
            or stop.op != "const"
            or low.data < 0
            or (stop.data - low.data) * len(readers) > _MOST_CELLS
        ):
            raise Unsupported(f"the update {update} is of any number of cells, or of too many; fix the array's length")
        readers = [each.having({index: t.const(k)}) for each in readers for k in range(low.data, stop.data)]
    return readers


def _change(update: Update, reader: Reader) -> Change:
    action = update.action.removesuffix("_each")
    if action not in (*_EDITS, *_SHIFTS):
        raise Unsupported(f"the update {update} is not understood")
    values = {field: reader.whole(expr) for field, expr in update.values.items()}
    return Change(action, reader.store(update.variable), tuple(map(reader.whole, _place(update))), values)


def _possible(update: Update, reader: Reader) -> Term:
    change = _change(update, reader)
    store, (position, *row) = change.store, change.place
    there = t.within(0, position, store.length(*row) + int(change.action == "insert"))
    return t.both(*map(reader.defined, [*_place(update), *update.values.values()]), store.has_row(*row), there)


def _agree(changes: Sequence[Change]) -> Term:
    """No entry is removed twice, no cell gets two values, and an entry that is changed and removed stays in range."""
    facts, view = [], edited(changes)
    for a, b in itertools.permutations(changes, 2):
        if a.store is b.store:
            apart = t.negation(same(a.place, b.place))
            if a.action == b.action == "remove":
                facts.append(apart)
            elif a.action == "set" and b.action in _EDITS:
                for field in a.values.keys() & b.values.keys():
                    facts.append(
                        t.either(apart, t.eq(a.values[field], b.values[field])) if b.action == "set" else apart
                    )
            elif a.action in _EDITS and b.action == "remove":
                facts += [a.store.admits(field, view[a.store.key(field)](*a.place)) for field in a.values]
    return t.both(*facts)
