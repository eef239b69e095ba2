"""The factors that a law might have. They are made from the model's variables, parameters and rates."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial, reduce
from itertools import combinations
from operator import and_
from typing import Any

from closedform.check.case import Values
from closedform.guessing.products import Factor, Loop
from closedform.guessing.rewriting import conjuncts, factors_of, free_indices, reads_state, rewritten, total
from markov import Expr, Model, binomial, factorial, span, where
from markov.extend import Rule, Update, Variable, as_number, spec_of, walk

Loops = tuple[Loop, ...]
_MOST_LISTED = 8  # cells or values that get a factor each
_MOST_PAIRED = 6  # distinct rates
_ZERO, _ONE = as_number(0), as_number(1)


class Shapes:
    """Candidates for one model. Each of `powers` is a place for any constant: its own base is only 1."""

    def __init__(self, model: Model, values: Values) -> None:
        self._model, self._spec, self._values = model, spec_of(model), values
        self._rates = [rule.rate for rule in self._spec.rules if rule.updates]
        parts = [part for rate in self._rates for part in factors_of(rate)]
        self._parts = list({str(part): part for part in parts}.values())
        self._wholes = [model[name] for name, value in values.items() if type(value) is int]
        self.constants = self._of_kind("number", "integer")
        self.constants += [part for part in self._parts if not reads_state(part) and not free_indices(part)]
        self.factors: list[Factor] = []
        self.powers: list[Factor] = []
        scalars = [variable for variable in self._spec.variables.values() if variable.shape == "scalar"]
        self._scalars(scalars)
        for variable in self._spec.variables.values():
            if variable.shape != "scalar":
                add = self._array if variable.shape.startswith("array") else self._sequence
                rows = () if variable.rows is None else (Loop(model[variable.name]),)
                add(variable, rows, rows[0].item if rows else model[variable.name])

    def _of_kind(self, *kinds: str) -> list[Any]:
        return [self._model[name] for name, item in self._spec.parameters.items() if item.kind in kinds]

    def _scalars(self, variables: list[Variable]) -> None:
        counts, flags, sums = [], [], self._sums()
        for variable in variables:
            cell, domain = self._model[variable.name], variable.fields[""]
            if domain.names or domain.boolean:
                flags += [cell == name for name in domain.names] if domain.names else [cell]
            else:
                counts.append(variable)
                parts = [*self._parts, *self._flows(variable), *sums]
                self._count((), cell, parts, partial(_scalars_at, [variable]))
                self.powers += [Factor((), _ONE, cell > 0), Factor((), _ONE, cell == domain.high)]
        self.powers += [Factor((), _ONE, flag) for flag in flags]
        for part in (*self._parts, *sums):
            if reads_state(part) and not free_indices(part):
                self.factors += [Factor((), part, flag) for flag in (None, *flags)]
        groups = [[v for v in counts if _reads(part, v)] for part in self._parts]
        for group in dict.fromkeys(tuple(group) for group in groups if len(group) > 1):
            self._count((), total(self._model[v.name] for v in group), self._parts, partial(_scalars_at, group))

    def _array(self, variable: Variable, rows: Loops, array: Any) -> None:
        loop = Loop(array)
        loops, cell, domain = (*rows, loop), loop.item, variable.fields[""]
        counts = [cell == name for name in domain.names] if domain.names else [cell]
        places = [each.index for each in loops]
        parts = [new for part in (*self._parts, *self._flows(variable)) for new in _indexed(part, places)]
        for count in counts:
            constants = [*self._entries(places), *(p for p in parts if not reads_state(p) and free_indices(p))]
            self.factors += [Factor(loops, constant, count) for constant in constants]
            self.powers.append(Factor(rows, _ONE, loop.fold("add", count)))
        if domain.names:
            return
        if not rows:
            self.powers += [Factor((), _ONE, array[k]) for k in range(self._cells(variable))]
        if not domain.boolean:
            self._count(loops, cell, parts, partial(_cell_at, variable, loop.index))
            self.powers.append(Factor(rows, _ONE, array.count(lambda n: n > 0)))
        outer = [new for part in self._parts for new in _indexed(part, places[:-1])]
        self._count(rows, array.sum(), outer, partial(_total_at, variable))

    def _cells(self, variable: Variable) -> int:
        size = variable.size
        if size.op == "extent":
            return min(len(self._values[size.data[0].name]), _MOST_LISTED)
        return min(size.data, _MOST_LISTED) if size.op == "const" else 0

    def _sequence(self, variable: Variable, rows: Loops, sequence: Any) -> None:
        loop = Loop(sequence)
        loops, entry = (*rows, loop), loop.item
        self.powers += [Factor(loops, _ONE), Factor(rows, _ONE, sequence.length > 0)]
        self.factors.append(Factor(rows, factorial(sequence.length)))
        places = [row.index for row in rows]
        bodies = self._entries(places)
        numbers = []
        for name, domain in variable.fields.items():
            field = getattr(entry, name)
            listed: Any = domain.names or ()
            if not domain.names:
                numbers.append(field)
                room = [whole - entry.before.sum(name) for whole in self._wholes]
                bodies += [field, *self._entries([*places, field]), *self._laws(field)]
                bodies += [pmf.between(field, most) for pmf in self._of_kind("pmf") for most in room]
                self.powers.append(Factor(loops, _ONE, field))
                if domain.low.op == domain.high.op == "const":
                    listed = range(domain.low.data, domain.high.data + 1)[:_MOST_LISTED]
            self.powers += [Factor(loops, _ONE, field == value) for value in listed]
        rates = [(part, [*places, loop.index, *numbers]) for part in self._parts]
        for part, choices in (*rates, *((rate, [*places, loop.index]) for rate in self._departures(variable))):
            for length in (loop.index, loop.index + 1):  # as the entry arrived, and as it would leave
                bodies += _indexed(rewritten(part, partial(_cut_at, variable, length)), choices)
        self.factors += [Factor(loops, body) for body in bodies if reads_state(body) or free_indices(body)]

    def _count(self, loops: Loops, count: Expr, parts: list[Expr], at: Callable[[Expr, Expr], Expr | None]) -> None:
        """Factors of a whole number. `at(k, part)` is what a part of a rate becomes when that number is k."""
        self.powers += [Factor(loops, _ONE, count)] * (not loops)
        self.factors += [Factor(loops, body) for body in (factorial(count), *self._laws(count))]
        steps = Loop(span(1, count))
        for whole in self._wholes:
            spelt = steps.fold("mul", (whole + 1 - steps.index) / steps.index)
            self.factors.append(Factor(loops, binomial(whole, count), spelt=spelt))
        for part in filter(reads_state, parts):
            for k in (steps.index, steps.index - 1):  # on the way down, and on the way up
                body = rewritten(part, partial(at, k))
                if not reads_state(body):
                    self.factors += [Factor((*loops, steps), each) for each in factors_of(body)]

    def _laws(self, value: Expr) -> list[Expr]:
        return [body for pmf in self._of_kind("pmf") for body in (pmf[value], pmf.tail(value))]

    def _entries(self, places: list[Expr]) -> list[Expr]:
        """The items of list and matrix parameters at some positions."""
        items = [table[place] for table in self._of_kind("list") for place in places]
        return items + [table[i, j] for table in self._of_kind("matrix") for i, j in combinations(places, 2)]

    def _sums(self) -> list[Expr]:
        """The total rates of two rules that compete."""
        rates = list({str(rate): rate for rate in self._rates}.values())
        return [total(pair) for pair in combinations(rates, 2)] if len(rates) <= _MOST_PAIRED else []

    def _flows(self, variable: Variable) -> Iterator[Expr]:
        """The total rates at which a counter rises and falls, with and without the conditions on it."""
        for rising in (True, False):
            rules = [
                r for r in self._spec.rules if any(u.variable is variable and _rises(u) is rising for u in r.updates)
            ]
            if len(rules) > 1:
                yield total(rule.rate for rule in rules)
                yield total(_guarded(rule, variable) for rule in rules)

    def _departures(self, variable: Variable) -> Iterator[Expr]:
        """The total rate at which entries leave; and the same if each rule serves one entry of those that suit it."""
        exact, shared = [], []
        for rule in self._spec.rules:
            for update in (u for u in rule.updates if u.variable is variable and u.action == "remove"):
                rate, index = where(rule.guard, rule.rate, 0), update.position
                if index.op != "index":
                    exact.append(rate)
                    continue
                exact.append(Expr("fold", index, _ZERO, rate, data=("add", variable.name)))
                own = [test for test in conjuncts(rule.guard) if all(part.op != "fold" for part in walk(test))]
                if own:
                    some = Expr("fold", index, as_number(False), reduce(and_, own), data=("or", variable.name))
                    shared.append(where(some, rule.rate, 0))
        yield from (total(rates) for rates in (exact, shared) if rates)


def _reads(expr: Expr, variable: Variable) -> bool:
    return any(part.op == "load" and part.data[0] is variable for part in walk(expr))


def _rises(update: Update) -> bool | None:
    """Whether an update adds or takes away, if that is plain to see."""
    if update.action not in ("add", "set") or "" not in update.values:
        return None
    step = rewritten(update.values[""], lambda part: _ZERO if part.op == "load" else None)
    step = total([step])
    return True if step.op == "const" else False if step.op == "neg" else None


def _guarded(rule: Rule, variable: Variable) -> Expr:
    tests = [test for test in conjuncts(rule.guard) if _reads(test, variable)]
    return where(reduce(and_, tests), rule.rate, 0) if tests else rule.rate


def _indexed(part: Expr, places: list[Expr]) -> list[Expr]:
    """With the indices and draws of its rule all set to one place, for each of the places."""
    free = free_indices(part).difference(places)
    return [rewritten(part, dict.fromkeys(free, place).get) for place in places] if free else [part]


def _scalars_at(group: Any, k: Expr, part: Expr) -> Expr | None:
    if part.op != "load" or part.data[0] not in group:
        return None
    return k if part.data[0] is group[0] else _ZERO


def _cell_at(variable: Variable, index: Expr, k: Expr, part: Expr) -> Expr | None:
    return k if part.op == "load" and part.data[0] is variable and part.args[0] is index else None


def _total_at(variable: Variable, k: Expr, part: Expr) -> Expr | None:
    is_sum = part.op == "fold" and part.data[0] == "add" and part.args[2].op == "load"
    return k if is_sum and part.args[2].data[0] is variable else None


def _cut_at(variable: Variable, length: Expr, part: Expr) -> Expr | None:
    return length if part.op == "length" and part.data is variable else None
