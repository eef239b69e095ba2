"""The low states of a model with unbounded levels, and which of them have all their moves, in and out, in view."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from markov.errors import InputError, LimitError
from markov.explore.interpreter import Firing, Interpreter
from markov.explore.limits import Limits
from markov.explore.rule_space import InterpretedSpace
from markov.ground.closures import deep_recursion
from markov.ground.layout import Flat
from markov.ground.program import Program
from markov.ground.terms import Column, Term
from markov.language.variables import LEVEL_TOP

_MOST_ENTRIES = 200_000
_FAR = 2**40  # a bound beyond this comes from a level's own range, and bounds nothing
_TRUNCATE = "bound it with .integer(...), or check model.build().truncated(LEVEL)"


class _Jump(NamedTuple):
    """A level's next value is from `drop` below its present one to `rise` above it, or else is at most `landing`."""

    drop: float = 0
    rise: float = 0
    landing: float = -math.inf


class Window(InterpretedSpace):
    """The states that are reached while the levels stay at or a little above `within`. A move beyond changes nothing.

    `complete` marks those up to `within` whose moves are all as in the unbounded chain. `partial` counts the others.
    """

    def __init__(self, program: Program, within: int, limits: Limits) -> None:
        columns = {column: _jump_of(program, column, within) for column in level_columns(program)}
        self._jumps = {column.base + k: jump for column, jump in columns.items() for k in range(column.size)}
        start = program.starts[0]
        if within < (least := max(start[cell] for cell in self._jumps)):
            raise InputError(f"within is {within}, but the model starts at the level {least}; raise it.")
        tops = {cell: within + int(jump.drop + min(jump.rise, within)) for cell, jump in self._jumps.items()}
        self._cut = _Cut(program, tops)
        super().__init__(self._cut, limits)
        with deep_recursion():
            doubtful = self._cut.blocked | self._entered_unseen()
        low = np.array([all(flat[cell] <= within for cell in tops) for flat in self.flats])
        self.complete: Any = low & np.array([flat not in doubtful for flat in self.flats])
        self.partial = int(low.sum() - self.complete.sum())

    def _entered_unseen(self) -> set[Flat]:
        """The states that a path from above the window might enter first, whether or not there is such a path."""
        seen = set(self._entries())
        pending = [flat for flat in seen if self.find(flat) is None]
        while pending:
            with suppress(InputError):  # a state that breaks the model's rules is never reached
                for target in {firing.target for firing in self._cut.moves(pending.pop())} - seen:
                    seen.add(target)
                    if self.find(target) is None:
                        pending.append(target)
        return seen

    def _entries(self) -> Iterator[Flat]:
        """Every state in range in which a move from above the window could end."""
        tops, ranges = self._cut.tops, dict[int, range]()
        for column in self.program.layout.columns:
            for cell in range(column.base, column.base + column.size):
                ranges[cell] = range(column.low, tops.get(cell, column.high) + 1)
        for cell, jump in self._jumps.items():
            ends = [n for n in ranges[cell] if n > tops[cell] - jump.drop or n <= jump.landing]
            choices = [ends if other == cell else ranges[other] for other in sorted(ranges)]
            if math.prod(map(len, choices)) > _MOST_ENTRIES:
                raise LimitError(f"a level has too many states beside it to follow; lower within=, {_TRUNCATE}.")
            yield from itertools.product(*choices)


class _Cut(Interpreter):
    def __init__(self, program: Program, tops: dict[int, int]) -> None:
        super().__init__(program)
        self.tops, self.blocked = tops, set[Flat]()

    def moves(self, state: Flat) -> list[Firing]:
        firings = super().moves(state)
        for rank, firing in enumerate(firings):
            if any(firing.target[cell] > top for cell, top in self.tops.items()):
                firings[rank] = firing._replace(target=state)
                self.blocked.add(state)
        return firings


def level_columns(program: Program) -> list[Column]:
    counts = [program.layout.fields[clock.variable][""] for clock in program.spec.clocks]  # a level bounds these
    return [column for column in program.layout.columns if column.high == LEVEL_TOP and column not in counts]


def _jump_of(program: Program, column: Column, above: int) -> _Jump:
    """How far the rules can move a cell of this column while it is higher than `above`."""
    jumps = [_Jump()]
    for rule in program.rules:
        for item in (item for item in rule.assignments if item.column is column):
            cell = _HighCell(column, item.position, above)
            if all(cell.truth(test) is not False for test in (*rule.steps, item.condition)):
                jumps.append(cell.jump(item.value))
            if jumps[-1].drop > _FAR:
                raise LimitError(
                    f"rule {rule.name!r} may lower {column.label} by any amount, so no balance equation is known to "
                    f"be finite; {_TRUNCATE}."
                )
    return _widest(jumps)


class _HighCell(NamedTuple):
    """Reads terms in the states in which one cell is higher than `above`."""

    column: Column
    position: Term
    above: int

    def jump(self, value: Term) -> _Jump:
        if self._is(value):
            return _Jump()
        if value.op in ("require", "entry"):
            return self.jump(value.args[1])
        if value.op == "where" and (truth := self.truth(value.args[0])) is not None:
            return self.jump(value.args[1 if truth else 2])
        if value.high < _FAR:
            return _Jump(landing=value.high)
        if value.op in ("where", "select", "min", "max"):
            jumps = [self.jump(option) for option in value.args[value.op in ("where", "select") :]]
            if value.op == "max" and (drops := [jump.drop for jump in jumps if jump.landing == -math.inf]):
                return _Jump(min(drops), _widest(jumps).rise)
            return _widest(jumps)
        for rank, part in enumerate(value.args if value.op == "add" else ()):
            others = value.args[:rank] + value.args[rank + 1 :]
            low, high = sum(other.low for other in others), sum(other.high for other in others)
            if part.high >= _FAR and low > -_FAR and (own := self.jump(part)).drop < _FAR:
                landing = own.landing + high if own.landing > -math.inf else own.landing
                return _Jump(max(own.drop - low, 0), max(own.rise + high, 0), landing)
        return _Jump(math.inf, math.inf)

    def truth(self, test: Term) -> bool | None:
        """The outcome of a test, if it is plain to see."""
        if test.op == "not":
            return None if (truth := self.truth(test.args[0])) is None else not truth
        if test.op in ("and", "or"):
            truths, decisive = set(map(self.truth, test.args)), test.op == "or"
            return decisive if decisive in truths else None if None in truths else not decisive
        if test.op in ("eq", "lt", "le"):
            for rank, (cell, other) in enumerate((test.args, test.args[::-1])):
                if self._is(cell) and other.high <= self.above:
                    return test.op != "eq" and rank == 1
        return None

    def _is(self, term: Term) -> bool:
        return term.op == "load" and term.data is self.column and term.args[0] is self.position


def _widest(jumps: list[_Jump]) -> _Jump:
    return _Jump(*map(max, zip(*jumps, strict=True)))
