"""Balance equations: which moves out of a state must carry as much as which moves into it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from closedform.check.case import Case
from closedform.check.watching import Probe, Watch, probe_of
from markov import Expr, InputError
from markov.extend import Edge, Fault, unknown, with_parameters

Label = Callable[[Edge], Any]  # the equation that a move counts in, or None
Rules = str | Iterable[str] | Mapping[str, object] | None
_WHOLE = ()  # the label of a balance that is not split


class Balance:
    """In every state, the flow out by the rules `out` equals the flow in by the rules `into`. Both default to all.

    `per` splits this into one equation for each value of a label. A label is an index of the rule or its name, an
    expression in the state that the move starts from, or a function of the move, which may return None to leave it
    out; or a tuple of these. Give one label, or {rule: label}. Where a move counts under different labels on the two
    sides, as when a job leaves one station for another, give `out` and `into` as {rule: label}.
    """

    def __init__(
        self, out: Rules = None, into: Rules = None, *, per: object = None, name: str = "partial balance"
    ) -> None:
        self.name = name
        self._sides = [_labelled(rules, per) for rules in (out, into)]

    @property
    def sides(self) -> tuple[dict[str | None, object], ...]:
        """The moves out and the moves in, each as {rule: label}. The rule None stands for all."""
        return tuple(map(dict, self._sides))

    def __repr__(self) -> str:
        return f"<Balance: {self.name}>"

    def _labels(self, case: Case) -> list[Label]:
        return [_label(case, side) for side in self._sides]


class _Whole(Balance):
    """Balances that leave self-loops out, since those stand on both sides."""

    def __init__(self, name: str, out: Label, into: Label) -> None:
        self.name, self._pair, self._sides = name, (out, into), []

    def _labels(self, case: Case) -> list[Label]:
        out, into = self._pair
        return [lambda e: None if e.source == e.target else out(e), lambda e: None if e.source == e.target else into(e)]


GLOBAL = _Whole("global balance", lambda edge: _WHOLE, lambda edge: _WHOLE)
DETAILED = _Whole("detailed balance", lambda edge: edge.target, lambda edge: edge.source)


class Sides(NamedTuple):
    number: int
    part: str
    out: list[Edge]
    into: list[Edge]


def as_balances(given: Any) -> list[Balance]:
    items = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    for item in items:
        if not isinstance(item, Balance) and not (isinstance(item, str) and item == "detailed"):
            raise InputError(f'balance takes Balance(...), "detailed" or a list of them, not {item!r}.')
    return [item if isinstance(item, Balance) else DETAILED for item in items]


def equations_of(case: Case, balance: Balance, edges: Iterable[Edge]) -> Iterator[Sides]:
    """Every equation that these moves appear in, by state."""
    out, into = balance._labels(case)
    found: dict[int, dict[Any, tuple[list[Edge], list[Edge]]]] = defaultdict(lambda: defaultdict(lambda: ([], [])))
    try:
        for edge in edges:
            if (label := out(edge)) is not None:
                found[edge.source][label][0].append(edge)
            if (label := into(edge)) is not None:
                found[edge.target][label][1].append(edge)
    except (Fault, TypeError) as fault:
        state = case.state(edge.source)
        raise InputError(f"{balance.name}: the label of rule {edge.rule!r}, in state {state}: {fault}.") from None
    complete = case.complete[0]
    for number in sorted(number for number in found if complete[number]):
        for label, sides in found[number].items():
            if balance is DETAILED:
                label = f"({case.state(label)})"
            yield Sides(number, balance.name if label is _WHOLE else f"{balance.name} for {label}", *sides)


def admit_labels(base: Case, case: Case, balances: Iterable[Balance]) -> None:
    """Raise InputError if a label has a symbol in it: which moves count together would depend on its value."""
    for _, label in _plain_labels(balances):
        if isinstance(label, Expr) and case.has_symbols(label):
            raise InputError(f"the label {label} needs numbers for its parameters.")
        if callable(label) and any(value == 0 != case.values[name] for name, value in base.values.items()):
            raise InputError("a function cannot be watched on moves whose rate is 0 at the given values.")


def label_probes(base: Case, balances: Iterable[Balance]) -> list[Probe]:
    def moves(rules: Callable[[str], bool], watch: Watch) -> Iterator[Any]:
        for edge in base.edges_from(None, watch.rate):
            if rules(edge.rule):
                yield replace(base.move(edge), rate=edge.rate)

    return [probe_of(label, partial(moves, rules)) for rules, label in _plain_labels(balances) if callable(label)]


def _plain_labels(balances: Iterable[Balance]) -> Iterator[tuple[Callable[[str], bool], Any]]:
    """Each label that is no tuple, after a test for the rules that it is read in."""
    for side in (side for balance in balances for side in balance.sides):
        pending = list(side.items())
        for rule, label in pending:
            if isinstance(label, tuple | list):
                pending += [(rule, part) for part in label]
            else:
                yield partial(_is_read_in, side, rule), label


def _is_read_in(side: Mapping[str | None, Any], key: str | None, rule: str) -> bool:
    return rule not in side if key is None else rule == key


def _labelled(rules: Any, per: Any) -> dict[str | None, Any]:
    """{rule: label}, where the rule None stands for all."""
    if isinstance(rules, Mapping):
        return dict(rules)
    if rules is None:
        return dict(per) if isinstance(per, Mapping) else {None: per}
    names = [rules] if isinstance(rules, str) or not isinstance(rules, Iterable) else list(rules)
    for name in names:
        if not isinstance(name, str):
            raise InputError(f"out and into take the names of rules, not {name!r}; a label goes in per=.")
        if isinstance(per, Mapping) and name not in per:
            raise InputError(f"per has no label for rule {name!r}; add one.")
    return {name: per[name] if isinstance(per, Mapping) else per for name in names}


def _label(case: Case, side: dict[str | None, Any]) -> Label:
    for name in side:
        if name is not None and name not in case.rule_names:
            raise unknown("rule", name, case.rule_names)
    readers = {name: _reader(case, label) for name, label in side.items()}
    others = readers.get(None, lambda edge: None)
    return lambda edge: readers.get(edge.rule, others)(edge)


def _reader(case: Case, label: Any) -> Label:
    if label is None:
        return lambda edge: _WHOLE
    if isinstance(label, tuple | list):
        parts = [_reader(case, part) for part in label]
        return lambda edge: None if None in (key := tuple([part(edge) for part in parts])) else key
    if callable(label):
        function = with_parameters(label, case.values)
        return lambda edge: function(case.move(edge))
    return case.labeller(label)
