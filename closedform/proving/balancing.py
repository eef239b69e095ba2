"""Proves that flows balance in an arbitrary state.

However the flows are sorted into groups, they balance if each group does. So the search below may try any sorting: by
station, by position in a queue, by the class of a job. Only the identities that it ends with need trust.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeAlias

from closedform.proving import terms as t
from closedform.proving.context import Context
from closedform.proving.flows import Flow
from closedform.proving.folds import unfolded
from closedform.proving.identities import leftover
from closedform.proving.moves import Change
from closedform.proving.normal import cases, holds, value, values
from closedform.proving.obligations import Open
from closedform.proving.ratios import Ratio
from closedform.proving.system import System
from closedform.proving.terms import Term, Unsupported

# The group of a flow, and the terms whose every value has an equation of its own in that group.
Label: TypeAlias = tuple[Hashable, tuple[Term, ...]]


class Case(NamedTuple):
    conditions: list[Term]
    amounts: list[Ratio]  # of each flow
    merged: list[tuple[Term, Term]]  # the terms that are equal in it


@dataclass(frozen=True)
class Group:
    """`keys` counts the arbitrary values that its flows mention."""

    title: str
    flows: tuple[Flow, ...]
    keys: int = 0


@dataclass(frozen=True)
class Equation:
    """A group that balances. With `length`, it does so by induction on that."""

    group: Group
    cases: list[Case]
    length: Term | None = None


class Balancer:
    """`states` assumes `invariant` of the present state. `on_failure` hears of the open case of each attempt."""

    def __init__(
        self, system: System, invariant: Term, states: Context, laws: Sequence[Term], on_failure: Callable[[Open], None]
    ) -> None:
        self._system, self._invariant, self._states, self._laws = system, invariant, states, laws
        self._on_failure = on_failure

    def overall(self, group: Group) -> list[Equation]:
        ways = [self.close, lambda group: self._each(sorted_by(group, _station, "at {}"), self.close)]
        stores = self._system.stores
        networked = len(stores) > 2 or any(f.move.shifts or (_stations(f) and _is_transfer(f)) for f in group.flows)
        return self._first(ways[::-1] if networked else ways, group)

    def close(self, group: Group) -> list[Equation]:
        ways: list[Callable[[Group], list[Equation]]] = [self._whole]
        if any(_position(flow)[1] for flow in group.flows):
            ways.insert(0, lambda group: self._each(sorted_by(group, _position, "for {}"), self._whole))
            ways.append(self._by_induction)
            if fields := _classes(group):
                by_class = partial(self._first, [self._whole, self._by_induction])
                ways.insert(2, lambda g: self._each(sorted_by(g, partial(_entry, fields), "for {}"), by_class))
        return self._first(ways, group)

    def _first(self, ways: Sequence[Callable[[Group], list[Equation]]], group: Group) -> list[Equation]:
        failures: list[Exception] = []
        for way in ways:
            try:
                return way(group)
            except (Open, Unsupported) as failure:
                failures.append(failure)
        raise min(failures, key=lambda failure: isinstance(failure, Unsupported))

    def _each(self, groups: Sequence[Group], way: Callable[[Group], list[Equation]]) -> list[Equation]:
        return [equation for group in groups for equation in way(group)]

    def _whole(self, group: Group) -> list[Equation]:
        return [Equation(group, self._cases(group, self._states))]

    def _by_induction(self, group: Group) -> list[Equation]:
        """The state without its last entry lies in the invariant too, so its equation may be used."""
        stores = {change.store: None for flow in group.flows for change in flow.move.shifts}
        if len(stores) != 1 or (store := next(iter(stores))).rows:
            raise Unsupported("a sum over positions has no closed form")
        length = store.length()
        shorter, longer = {length: length - 1}, self._states.case(t.le(1, length))
        if not holds(t.substitute(self._invariant, shorter), longer):
            raise Unsupported("the invariant may not hold without the last entry")
        known = t.substitute(t.add(*_signed(group)), shorter)
        found = self._cases(group, self._states.case(t.le(length, 0))) + self._cases(group, longer, [known])
        return [Equation(group, found, length)]

    def _cases(self, group: Group, context: Context, zeros: Sequence[Term] = ()) -> list[Case]:
        terms, found = _signed(group), []

        def work(case: Context) -> tuple[Case, Ratio]:
            amounts, merged = unfolded(values([*terms, *zeros], case)[: len(terms)], case, value), list[Any]()
            left = leftover(t.add(*terms), case, self._laws, zeros, merged)
            unsigned = [a if flow.inward else a * Ratio(-1) for a, flow in zip(amounts, group.flows, strict=True)]
            return Case(case.since(self._states), unsigned, merged), left

        for case, (record, left) in cases(work, context):
            if left.number and not case.impossible:
                failure = Open(f"the flows balance ({group.title})", case, self._states, left.term)
                self._on_failure(failure)
                raise failure
            if any(amount.number for amount in record.amounts) and not left.number:
                found.append(record)
        return found


def sorted_by(group: Group, label: Callable[[Flow], Label | None], form: str) -> list[Group]:
    """One group for each label, with each of its terms set to an arbitrary value. A flow with no label is left out."""
    found: dict[tuple[Hashable, int], list[Flow]] = {}
    for flow in group.flows:
        if (mark := label(flow)) is not None:
            name, terms = mark
            if any(term.sort != "int" for term in terms):
                raise Unsupported("a label is not seen to be a whole number")
            matches = [t.eq(term, _key(group.keys + rank)) for rank, term in enumerate(terms)]
            found.setdefault((name, len(terms)), []).append(flow.where(t.both(*matches)))
    groups = []
    for (name, count), flows in found.items():
        keys = ", ".join(_key(group.keys + rank).data[1][0] for rank in range(count))
        detail = form.format(f"{name} {keys}".strip()) if name or count else ""
        groups.append(Group(f"{group.title}, {detail}".rstrip(", "), tuple(flows), group.keys + count))
    return groups


def _key(rank: int) -> Term:
    return t.var("local", ("z" + "'" * rank, "key"))


def _signed(group: Group) -> list[Term]:
    return [flow.term if flow.inward else -flow.term for flow in group.flows]


def _direction(change: Change) -> int:
    """1 if a job joins, -1 if one leaves, and 0 if one is changed."""
    if change.action in ("insert", "remove"):
        return 1 if change.action == "insert" else -1
    if change.action == "set" or change.store.shape == "sequence":
        return 0
    return -1 if t.primitive(change.values[""])[0] < 0 else 1


def _stations(flow: Flow) -> list[Change]:
    return [change for change in flow.move.changes if change.store.shape != "scalar"]


def _is_transfer(flow: Flow) -> bool:
    return {1, -1} <= set(map(_direction, flow.move.changes))


def _station(flow: Flow) -> Label:
    """An outflow counts at the station that it takes a job from, and an inflow at the one that it brings a job to."""
    for wanted in (1 if flow.inward else -1, 0):
        for change in flow.move.changes:
            if _direction(change) == wanted:
                place = change.place if change.store.shape == "array" else change.place[1:]
                return change.store.name, tuple(map(flow.read, place))
    return "the outside", ()


def _position(flow: Flow) -> Label:
    """The position of a change, if the flow is a sum over it."""
    summed = {choice.symbol for choice in flow.choices}
    for change in _stations(flow):
        if moving := [term for term in map(flow.read, change.place) if not summed.isdisjoint(term.free)]:
            return "the position", tuple(moving)
    return "the rest", ()


def _ends(flow: Flow) -> Iterator[dict[str, Term]]:
    """The entry that an outflow inserts, or that an inflow removes."""
    for action, store, place, new in flow.move.changes:
        if action == ("remove" if flow.inward else "insert"):
            yield {name: flow.read(new[name] if new else store.cell(name, *place)) for name in store.ranges}


def _classes(group: Group) -> list[str]:
    """The fields that a removal leaves free."""
    entries = [entry for flow in group.flows if flow.inward for entry in _ends(flow)]
    names = dict.fromkeys(name for entry in entries for name in entry)
    return [n for n in names if any(e[n].op != "const" or e[n] is not entries[0].get(n) for e in entries if n in e)]


def _entry(fields: list[str], flow: Flow) -> Label:
    for entry in _ends(flow):
        return f"an entry with {', '.join(fields)} =", tuple(entry[name] for name in fields if name in entry)
    return "the rest", ()
