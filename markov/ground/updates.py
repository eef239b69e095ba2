"""The state that a rule leads to: as terms, for constraints to read, and as assignments, for back ends to make."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from markov.errors import InputError
from markov.ground.grounding import Grounder, Present
from markov.ground.layout import Layout
from markov.ground.terms import Column, Term, literal
from markov.language.choices import substituted
from markov.language.expressions import Expr, as_expr
from markov.language.variables import Update, Variable


class Assignment(NamedTuple):
    """`column[position] = value` if `condition` holds. With `loop`, the position is an index and takes every value."""

    column: Column
    position: Term
    value: Term
    condition: Term
    loop: bool = False

    @property
    def is_plain(self) -> bool:
        """Whether it sets the same cell in every state."""
        position = self.position
        return self.condition.constant and position.constant and 0 <= position.data < self.column.size


@dataclass(frozen=True)
class _Change:
    action: str
    position: Term
    values: dict[str, Term]
    condition: Term


def cell_by_cell(update: Update, whole: Callable[[Expr], int]) -> list[Update]:
    """An update of every cell as one update for each. `whole` evaluates the sizes."""
    if not update.over:
        return [update]
    variable, result = update.variable, []
    sizes = [whole(size) for size in (variable.rows, variable.size)[-len(update.over) :] if size is not None]
    for place in itertools.product(*map(range, sizes)):
        known = dict(zip(update.over, map(as_expr, place), strict=True))
        inside = [(index.args[0] <= known[index]) & (known[index] < index.args[1]) for index in update.over]
        one = replace(
            update,
            action=update.action.removesuffix("_each"),
            position=known[update.position],
            row=None if update.row is None else known.get(update.row, update.row),
            values={"": substituted(update.values[""], known)},
            over=(),
        )
        result.append(one.when(Expr("and", *inside)))
    return result


def plain_assignments(grounder: Grounder, layout: Layout, updates: Sequence[Update]) -> tuple[Assignment, ...] | None:
    """What `Successor` makes of updates that always set different scalars, at a small part of its cost."""
    terms, result = grounder.terms, {}
    for update in updates:
        variable = update.variable
        plain = update.action == "set" and update.condition is None and variable.shape == "scalar"
        if not plain or variable in result or variable not in layout.fields:
            return None
        value = grounder.integer(update.values[""])
        if variable.fields[""].boolean and value.kind != "bool":
            return None
        result[variable] = Assignment(layout.fields[variable][""], terms.zero, value, terms.true)
    return tuple(result.values())


class Successor:
    def __init__(self, grounder: Grounder, present: Present, updates: Iterable[Update]) -> None:
        self._grounder, self._terms, self._present = grounder, grounder.terms, present
        self.layout = present.layout
        self._edits: dict[Variable, list[_Change]] = defaultdict(list)
        self._shifts: dict[Variable, list[_Change]] = defaultdict(list)  # insertions and removals, in order
        self._cleared: dict[Variable, Term] = {}
        for update in updates:
            self._take(update)

    def length(self, variable: Variable) -> Term:
        terms = self._terms
        cleared = self._cleared.get(variable, terms.false)
        length = terms.where(cleared, terms.zero, self._present.length(variable))
        shifts = self._shifts.get(variable, [])
        length = terms.apply("add", length, *[self._signed(shift, shift.condition) for shift in shifts])
        for shift in shifts:  # a missing entry is reported as such, not as a length of -1
            sound = terms.any([terms.apply("not", shift.condition), terms.apply("le", terms.zero, shift.position)])
            length = terms.require(sound, length, "a position is negative")
        for a, b in itertools.combinations([shift for shift in shifts if shift.action == "remove"], 2):
            message = f"one entry of {literal(variable.name)} is removed twice; remove it once"
            length = terms.require(terms.apply("not", self._meet(a, b)), length, message)
        return length

    def cell(self, variable: Variable, field: str, position: Term) -> Term:
        return self._shifted(variable, field, position, self._placed(variable))

    def assignments(self) -> list[Assignment]:
        """In order: the length of a sequence comes before its cells, so that it is checked first."""
        terms, layout = self._terms, self.layout
        result = []
        for variable in dict.fromkeys([*self._edits, *self._shifts, *self._cleared]):
            shifts, edits = self._shifts.get(variable, []), self._edits.get(variable, [])
            if shifts or variable in self._cleared:
                result.append(Assignment(layout.lengths[variable], terms.zero, self.length(variable), terms.true))
            rewritten = variable in self._cleared or (bool(shifts) and (bool(edits) or not self._at_end(variable)))
            for field, column in layout.fields[variable].items():
                low = terms.const(column.low)
                if rewritten:
                    length = self.length(variable)
                    stop = terms.apply("max", length, self._present.length(variable))
                    changes = [self._cleared.get(variable, terms.false), *[each.condition for each in shifts + edits]]
                    index = terms.index(terms.zero, terms.where(terms.any(changes), stop, terms.zero))
                    value = terms.where(terms.apply("lt", index, length), self.cell(variable, field, index), low)
                    result.append(Assignment(column, index, value, terms.true, loop=True))
                elif shifts:
                    (shift,) = shifts
                    result.append(Assignment(column, shift.position, shift.values.get(field, low), shift.condition))
                else:
                    result += [
                        Assignment(
                            column, edit.position, self._edited(variable, field, edit.position, edit), edit.condition
                        )
                        for edit in edits
                        if field in edit.values
                    ]
        return list(dict.fromkeys(result))

    def _take(self, update: Update) -> None:
        grounder, terms = self._grounder, self._terms
        condition = terms.true
        if update.condition is not None:
            condition = grounder.conditions.holds(grounder.condition(update.condition))
        if update.row is None or condition is terms.false:
            self._take_plain(update, update.variable, condition)
            return
        row, rows = grounder.rows(update.variable, update.row)
        for number in [row.data] if row.constant else range(len(rows)):
            self._take_plain(update, rows[number], terms.all([condition, terms.apply("eq", row, terms.const(number))]))

    def _take_plain(self, update: Update, variable: Variable, condition: Term) -> None:
        grounder, terms = self._grounder, self._terms
        if condition is terms.false:
            return
        length = self._present.length(variable)
        if update.action == "clear":
            self._cleared[variable] = terms.any([self._cleared.get(variable, terms.false), condition])
            return
        position = grounder.integer(update.position)
        if update.row is not None and variable.shape == "sequence":  # so that a push or a pop is seen to be one
            any_length = grounder.term(Expr("length", update.row, data=update.variable))
            ends = {any_length: length, terms.minus(any_length, terms.one): terms.minus(length, terms.one)}
            position = ends.get(position, position)
        if update.action != "insert":
            position = grounder.position(position, length, variable.name)
        elif position is not length:
            position = grounder.position(position, terms.apply("add", length, terms.one), variable.name)
        values = {}
        for field, expr in update.values.items():
            values[field] = grounder.integer(expr)
            if variable.fields[field].boolean and values[field].kind != "bool":
                raise InputError(f"{update} puts a number in a boolean; use True, False or a condition.")
        changes = self._edits if update.action in ("set", "add") else self._shifts
        changes[variable].append(_Change(update.action, position, values, condition))

    def _at_end(self, variable: Variable) -> bool:
        """Whether the one shift is a push or a pop, which leaves the other entries where they are."""
        terms, shifts, length = self._terms, self._shifts[variable], self._present.length(variable)
        last = self._grounder.position(terms.minus(length, terms.one), length, variable.name)
        return len(shifts) == 1 and shifts[0].position is (length if shifts[0].action == "insert" else last)

    def _meet(self, a: _Change, b: _Change) -> Term:
        return self._terms.all([a.condition, b.condition, self._same(a.position, b.position)])

    def _same(self, a: Term, b: Term) -> Term:
        return self._terms.true if a is b else self._terms.apply("eq", a, b)

    def _signed(self, shift: _Change, condition: Term) -> Term:
        terms = self._terms
        return terms.where(condition, terms.const(1 if shift.action == "insert" else -1), terms.zero)

    def _edited(self, variable: Variable, field: str, position: Term, made: _Change | None = None) -> Term:
        """A cell after `set` and `add`, at its old position. The change `made` is known to happen there."""
        terms = self._terms
        edits = [edit for edit in self._edits.get(variable, []) if field in edit.values]
        hits = [
            terms.true if edit is made else terms.all([edit.condition, self._same(edit.position, position)])
            for edit in edits
        ]
        live = [(edit, hit) for edit, hit in zip(edits, hits, strict=True) if hit is not terms.false]
        value = self._present.cell(variable, field, position)
        for edit, hit in live:
            new = edit.values[field]
            if edit.action == "set":
                value = terms.where(hit, new, value)
            else:
                value = terms.apply("add", value, terms.where(hit, new, terms.zero))
        for (a, hit_a), (b, hit_b) in itertools.combinations(live, 2):
            if "set" in (a.action, b.action):
                agree = self._same(a.values[field], b.values[field]) if a.action == b.action else terms.false
                message = (
                    f"two updates give one cell of {literal(variable.name)} different values; use .add(...) for both"
                )
                clash = terms.all([hit_a, hit_b, terms.apply("not", agree)])
                value = terms.require(terms.apply("not", clash), value, message)
        return value

    def _placed(self, variable: Variable) -> list[_Change]:
        """The shifts, each with its old position moved to where the earlier shifts have left it."""
        terms, cleared = self._terms, self._cleared.get(variable, self._terms.false)
        shifts = self._shifts.get(variable, [])
        placed = []
        for rank, shift in enumerate(shifts):
            moves = []
            for earlier in shifts[:rank]:
                before = terms.apply("le" if earlier.action == "insert" else "lt", earlier.position, shift.position)
                moves.append(self._signed(earlier, terms.all([earlier.condition, terms.any([cleared, before])])))
            position = terms.apply("add", terms.where(cleared, terms.zero, shift.position), *moves)
            placed.append(_Change(shift.action, position, shift.values, shift.condition))
        if variable in self._cleared and any(shift.action == "remove" for shift in shifts):
            raise InputError(f"{variable.name} is both cleared and popped; make two rules of this.")
        return placed

    def _shifted(self, variable: Variable, field: str, position: Term, shifts: list[_Change]) -> Term:
        if not shifts:
            return self._edited(variable, field, position)
        terms, shift = self._terms, shifts[-1]
        moved = terms.all([shift.condition, terms.apply("le", shift.position, position)])
        old = self._shifted(variable, field, terms.minus(position, self._signed(shift, moved)), shifts[:-1])
        if shift.action == "remove":
            return old
        return terms.where(terms.all([shift.condition, self._same(shift.position, position)]), shift.values[field], old)
