"""The reference meaning of a program: the moves out of one state, with exact or symbolic rates."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

from markov.arithmetic.irrational import simplest
from markov.arithmetic.operators import OPERATORS, Fault
from markov.arithmetic.values import Exact, short, tidy
from markov.errors import InputError
from markov.explore.rates import check_row, is_edge
from markov.ground.closures import Closure, Closures, Indices, deep_recursion, no_collection
from markov.ground.layout import Flat
from markov.ground.program import GroundRule, Program
from markov.ground.terms import Column
from markov.language.expressions import Expr
from markov.language.parameters import parameters_in
from markov.language.text import value_text
from markov.language.variables import LEVEL_TOP

_MOST_NAMED = 8


class _BadRate(Fault):
    """A rate has no value, or a negative one."""


class Firing(NamedTuple):
    rule: int
    rate: Exact
    target: Flat
    indices: tuple[int, ...]  # of the rule's loops, outermost first


class Interpreter:
    """Call it inside `deep_recursion`."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.closures = Closures()
        self.new_list: Callable[[], list[Firing]] = list  # for the moves of one state
        with deep_recursion(), no_collection():
            self._invariants = [(self.closures.of(breach), text) for breach, text in program.invariants]
        self._rules: dict[int, RuleRunner] = {}  # those that have been tried
        self._always: list[int] = []
        self._pinned: dict[int, dict[int, list[int]]] = {}  # the other rules, by the cell and the value that they need
        for number, rule in enumerate(program.rules):
            if pin := rule.pinned:
                cell = pin[0].data.base + pin[0].args[0].data
                self._pinned.setdefault(cell, {}).setdefault(pin[1], []).append(number)
            else:
                self._always.append(number)

    def moves(self, state: Flat) -> list[Firing]:
        found = self.new_list()
        indices: Indices = {}
        where = ""
        try:
            for breach, text in self._invariants:
                where = f"invariant {text}"
                if breach(state, indices):
                    raise Fault("it does not hold; correct the rules that lead here, or the invariant")
            wanted = [number for cell, rules in self._pinned.items() for number in rules.get(state[cell], ())]
            for number in sorted(self._always + wanted):
                rule = self._rules.get(number) or self._rule(number)
                where = rule.label
                try:
                    rule.run(0, state, indices, found)
                except _BadRate as bad:
                    raise self._blamed(bad, [number]) from None
            if self.program.kind == "dtmc":
                names = dict.fromkeys(self.program.rules[firing.rule].name for firing in found[:1000])
                where = f"rules {', '.join(map(repr, names))}" if names else "no rule is enabled"
                if (total := self._row_sum(found)) != 1:
                    found = [firing._replace(rate=OPERATORS["div"].value(firing.rate, total)) for firing in found]
        except Fault as fault:
            raise InputError(f"{where}, in state {self.program.layout.decode(state)}: {fault}.") from None
        return found

    def effort(self) -> tuple[float, float]:
        """The size of the whole program, and of the part that one state runs. Fractions count several times."""
        rules = self.program.rules
        whole = _size(rules)
        always = _size([rules[number] for number in self._always]) if self._pinned else whole
        return whole, always + (whole - always) / max(map(len, self._pinned.values()), default=1)

    def bindings(self, firing: Firing) -> dict[Expr, int]:
        """The value that each draw and index of the rule took."""
        grounder = self.program.grounder
        result = {}
        for index, position in zip(self._rule(firing.rule).loops, firing.indices, strict=True):
            source = grounder.sources[index]
            result[source] = list(grounder.value(source.data))[position] if source.op == "draw" else position
        return result

    def _row_sum(self, found: list[Firing]) -> Exact:
        try:
            rates = [firing.rate for firing in found]
            if self.program.irrational and len(rates) > 1:  # as one number, which may be exactly 1
                rates = [simplest(OPERATORS["add"].value(*rates))]
            return check_row(rates, stay=self.program.stay)
        except Fault as fault:
            raise self._blamed(fault, [firing.rule for firing in found[:1000]]) from None

    def _blamed(self, fault: Fault, rules: list[int]) -> Fault:
        """A fault of the rates of some rules, with the parameters that those rates read."""
        sources = [self.program.rules[number].source for number in dict.fromkeys(rules)]
        read = parameters_in(*[source.rate for source in sources if source])[:_MOST_NAMED]
        values = ", ".join(f"{each.name}={value_text(self.program.values[each.name])[:60]}" for each in read)
        return type(fault)(f"{fault} (here {values})") if read else fault

    def _rule(self, number: int) -> RuleRunner:
        if number not in self._rules:
            self._rules[number] = RuleRunner(number, self.program.rules[number], self.closures)
        return self._rules[number]


class RuleRunner:
    def __init__(self, number: int, rule: GroundRule, closures: Closures) -> None:
        self.label = f"rule {rule.name!r}"
        self.loops = [step for step in rule.steps if step.op == "index"]
        self._number, self._rule, self._closures = number, rule, closures
        self._slots = [index.data for index in self.loops]
        self._steps = [
            (step.data, closures.of(step.args[0]), closures.of(step.args[1]))
            if step.op == "index"
            else (None, closures.of(step), None)
            for step in rule.steps
        ]

    @cached_property
    def effect(self) -> tuple[Closure, list[tuple[Column, int | None, Closure, Closure, Closure]]]:
        """Made on first use: in a large model most rules never fire in the few states that are interpreted."""
        of = self._closures.of
        return of(self._rule.rate), [
            (item.column, item.position.data, of(item.position.args[1]), of(item.value), of(item.condition))
            if item.loop
            else (item.column, None, of(item.position), of(item.value), of(item.condition))
            for item in self._rule.assignments
        ]

    def run(self, depth: int, state: Flat, indices: Indices, found: list[Firing]) -> None:
        for deeper, (slot, first, stop) in enumerate(self._steps[depth:], depth + 1):
            if stop is not None:
                for position in range(first(state, indices), stop(state, indices)):
                    indices[slot] = position
                    self.run(deeper, state, indices, found)
                return
            if not first(state, indices):
                return
        try:
            rate = self.effect[0](state, indices)
            moves = is_edge(rate := int(rate) if type(rate) is bool else tidy(rate))
        except Fault as fault:
            raise _BadRate(*fault.args) from None
        if moves:
            positions = tuple([indices[slot] for slot in self._slots])
            found.append(Firing(self._number, rate, self._target(state, indices), positions))

    def _target(self, state: Flat, indices: Indices) -> Flat:
        cells = list(state)
        for column, slot, position, value, condition in self.effect[1]:
            if slot is not None:
                for cell in range(position(state, indices)):
                    indices[slot] = cell
                    cells[column.base + cell] = in_range(column, value(state, indices))
            elif condition(state, indices):
                cell = column.base + position(state, indices)
                cells[cell] = in_range(column, value(state, indices))
        return tuple(cells)


def _size(rules: list[GroundRule]) -> int:
    fresh = {term for rule in rules for term in rule.terms()}
    seen = set(fresh)
    while fresh:
        fresh = {arg for term in fresh for arg in term.args} - seen
        seen |= fresh
    return len(rules) + sum(4 if term.kind == "real" and term.args else 1 for term in seen)


def in_range(column: Column, value: int) -> int:
    if column.low <= value <= column.high:
        return int(value)
    if column.role == "length":
        raise Fault(
            f"{column.label} would have {value} entries, more than its max_length of {column.high}; "
            "guard the rule with when=, or raise max_length"
        )
    if column.high == LEVEL_TOP and value < column.low:
        raise Fault(f"{column.label} would become {short(value)}, below {column.low}; guard the rule with when=")
    overflow = " (an integer overflow)" if abs(value) >= 2**63 else ""
    raise Fault(
        f"{column.label} would become {short(value)}{overflow}, outside its range {column.low}..{column.high}; "
        "guard the rule with when=, or widen the range"
    )
