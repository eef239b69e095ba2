"""Balance equations: which moves out of a state must carry as much as which moves into it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from numbers import Real
from typing import Any, NamedTuple

from closedform.check.case import Case, Edge
from markov import Expr, InputError
from markov.arithmetic.operators import Fault
from markov.explore.rule_space import RuleSpace
from markov.explore.space import Move, with_parameters
from markov.extend import unknown
from markov.ground.terms import Term

Label = Callable[[Edge], Any]  # the equation that a move counts in, or None
_WHOLE = ()  # the label of a balance that is not split


class Balance:
    """In every state, the flow out by the rules `out` equals the flow in by the rules `into`. Both default to all.

    `per` splits this into one equation for each value of a label. A label is an index of the rule or its name, an
    expression in the state that the move starts from, or a function of the move, which may return None to leave it
    out; or a tuple of these. Give one label, or {rule: label}. Where a move counts under different labels on the two
    sides, as when a job leaves one station for another, give `out` and `into` as {rule: label}.
    """

    def __init__(self, out: Any = None, into: Any = None, *, per: Any = None, name: str = "partial balance") -> None:
        self.name = name
        self._sides = [_labelled(rules, per) for rules in (out, into)]

    def __repr__(self) -> str:
        return f"<Balance: {self.name}>"

    def _labels(self, case: Case) -> list[Label]:
        return [_label(case, side) for side in self._sides]


class _Whole(Balance):
    """Balances that leave self-loops out, since those stand on both sides."""

    def __init__(self, name: str, out: Label, into: Label) -> None:
        self.name, self._pair = name, (out, into)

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
        state = case.space.state(edge.source)
        raise InputError(f"{balance.name}: the label of rule {edge.rule!r}, in state {state}: {fault}.") from None
    for number in sorted(found):
        for label, sides in found[number].items():
            if balance is DETAILED:
                label = f"({case.space.state(label)})"
            yield Sides(number, balance.name if label is _WHOLE else f"{balance.name} for {label}", *sides)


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
        if name is not None and name not in case.space.rule_names():
            raise unknown("rule", name, case.space.rule_names())
    readers: dict[Any, Label] = {}

    def label(edge: Edge) -> Any:
        if edge.rule not in side and None not in side:
            return None
        if (reader := readers.get(edge.firing.rule)) is None:
            reader = readers[edge.firing.rule] = _reader(case, side.get(edge.rule, side.get(None)), edge)
        return reader(edge)

    return label


def _reader(case: Case, label: Any, example: Edge) -> Label:
    space = case.space
    if label is None:
        return lambda edge: _WHOLE
    if isinstance(label, tuple | list):
        parts = [_reader(case, part, example) for part in label]
        return lambda edge: None if None in (key := tuple([part(edge) for part in parts])) else key
    if callable(label):
        function = with_parameters(label, case.values)
        return lambda edge: function(_move(case, edge))
    term, names = label_term(case, label, example.firing.rule)
    if term is None:
        return lambda edge: label
    assert isinstance(space, RuleSpace)
    closure = case.closure(term)
    slots = [step.data for step in space.program.rules[example.firing.rule].steps if step.op == "index"]

    def read(edge: Edge) -> Any:
        value = closure(space.flat(edge.source), dict(zip(slots, edge.firing.indices, strict=True)))
        return names[value] if names else value

    return read


def label_term(case: Case, label: Any, number: int) -> tuple[Term | None, tuple[str, ...] | None]:
    """A label of the rule with this number, and the names that its values stand for. A plain value has no term."""
    if label is None or isinstance(label, Real):
        return None, None
    if not isinstance(label, Expr | str):
        raise InputError(f"a label is an index, a number, an expression, a function or a tuple of them, not {label!r}.")
    if not isinstance(case.space, RuleSpace):
        raise InputError("this model has no declared rules, so give each label as a Python function of the move.")
    grounder, rule = case.space.program.grounder, case.space.program.rules[number]
    loops = [step for step in rule.steps if step.op == "index"]
    indices = {grounder.sources[loop].data: grounder.sources[loop] for loop in loops}
    expr = indices.get(label) if isinstance(label, str) else label
    if expr is None or not (term := grounder.term(expr)).free <= set(loops):
        raise InputError(
            f"rule {rule.name!r} does not range over {label}; give each rule its label, as per={{rule: label}}."
        )
    return term, expr.names


def _move(case: Case, edge: Edge) -> Move:
    space = case.space
    if not isinstance(space, RuleSpace):
        return edge.firing  # type: ignore[no-any-return]
    ends = space.state(edge.source), space.state(edge.target)
    return Move(edge.rule, *ends, edge.firing.rate, space.interpreter.bindings(edge.firing))
