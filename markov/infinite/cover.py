"""Cells that hold every state which the start can lead to, each with the moves of all its states.

They may hold other states too. What is proved in all of them is proved for the chain.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from markov import progress
from markov.arithmetic.operators import divide
from markov.errors import InputError
from markov.explore.interpreter import Firing
from markov.explore.rates import check_row
from markov.ground import clocks
from markov.ground.closures import Closure, deep_recursion
from markov.ground.layout import Flat
from markov.ground.program import Program
from markov.ground.terms import Column, Term
from markov.infinite.cells import (
    MOST_CELLS,
    TOO_MANY,
    Cell,
    Levels,
    OnCell,
    Polynomial,
    Split,
    common_denominator,
    refined,
)
from markov.infinite.rays import Irregular, RayClosures
from markov.infinite.repetition import RayRule
from markov.language.variables import LEVEL_TOP

_MOST_MOVES = 400_000


@dataclass(frozen=True, eq=False)
class Case:
    """A cell with its moves, other than self-loops. Rates and target levels may vary over the cell."""

    cell: Cell
    state: Any
    moves: list[Firing]

    @cached_property
    def rates(self) -> tuple[list[Polynomial], Polynomial]:
        """Numerators, and their common denominator."""
        return common_denominator(self.cell.levels, [move.rate for move in self.moves])


class _Box(NamedTuple):
    """States of one phase. Each level is at its least height, or if it `grows`, at any from there up."""

    least: tuple[int, ...]
    grows: tuple[bool, ...]

    @classmethod
    def around(cls, cell: Cell) -> _Box:
        return cls(cell.base, tuple(any(ray[k] for ray in cell.rays) for k in range(len(cell.base))))

    def meets(self, other: _Box) -> bool:
        return all(a == b or (up if a < b else other_up) for a, up, b, other_up in zip(*self, *other, strict=True))


class _CellRule(RayRule):
    def _may_vary(self, column: Column, old: Any) -> bool:
        return column.high == LEVEL_TOP


class Cover:
    """Raises Irregular, with the reason, where a rule has a form that cells cannot follow."""

    def __init__(self, program: Program, others: Iterable[Flat] = ()) -> None:
        """`others` are further starts."""
        self.starts = list(dict.fromkeys([*program.starts, *others]))
        self.program, self.levels, self.closures = program, Levels(program), RayClosures()
        with deep_recursion():
            self._rules = [_CellRule(number, rule, self.closures) for number, rule in enumerate(program.rules)]
            self._breaches = [self.closures.of(breach) for breach, _ in program.invariants]
            conditions = [*program.spec.constraints, *clocks.tallies(program)]
            fences = [self.closures.of(program.grounder.condition(condition)) for condition in conditions]
            self._fences = [fence for fence in fences if all(_holds(fence, start) for start in self.starts)]
            self.cases = self._reach([1] * len(self.levels))
            if max(strides := self._strides(), default=1) > 1:  # a level that moves in pairs keeps its parity
                self.cases = self._reach(strides)

    def refined(self, decide: Callable[[Case], object], cases: Iterable[Case], most: int = MOST_CELLS) -> list[Case]:
        """The cases, split until `decide` can make its comparisons in each."""
        known = {case.cell: case for case in cases}

        def evaluate(cell: Cell) -> Case:
            decide(case := known.get(cell) or self._case(cell))
            return case

        with deep_recursion():
            return [case for _, case in refined(known, evaluate, most)]

    def excludes(self, condition: Term) -> bool:
        """Whether it is false in all the cells."""
        with deep_recursion():
            holds = self.closures.of(condition)
            outcomes = refined([case.cell for case in self.cases], lambda cell: _holds(holds, cell.state()))
            return all(outcome is False for _, outcome in outcomes)

    def _case(self, cell: Cell) -> Case:
        state, found, where = cell.state(), list[Firing](), "an invariant"
        try:
            if any(breach(state, {}) for breach in self._breaches):
                raise InputError
            for rule in self._rules:
                where = rule.label
                rule.run(0, state, {}, found)
            if self.program.kind == "dtmc":
                where = "the sum of the probabilities"
                total: Any = sum(move.rate for move in found)
                if not isinstance(total, OnCell):
                    divisor = check_row([total], stay=self.program.stay)
                    found = [move._replace(rate=divide(move.rate, divisor)) for move in found]
                elif not self.program.stay or total > 1:
                    raise InputError
        except Irregular as reason:
            if reason.args == (TOO_MANY,):
                raise
            raise Irregular(f"{where} depends on the levels in a way that cannot be checked in all states") from None
        except (InputError, TypeError):  # the latter if its message would have shown a varying value
            where += f" fails in or near the state {self.levels.text(cell.at(()))}"
            raise Irregular(f"{where}, which could not be shown to be out of reach") from None
        return Case(cell, state, [move for move in found if not _is_same(move.target, state)])

    def _reach(self, strides: list[int]) -> list[Case]:
        """Cells are split and evaluated only once a move may lead into them.

        A fence is a condition that holds at the starts. No move is found to break it, so cells beyond it are left out.
        """
        levels, cases, work = self.levels, list[Case](), 0
        rays = tuple(tuple(stride * (i == k) for k in range(len(levels))) for i, stride in enumerate(strides))
        lowest = tuple(h % stride for h, stride in zip(levels.heights(self.starts[0]), strides, strict=True))
        idle: dict[Flat, _Unreached] = {}
        pending = [self._box(start) for start in self.starts]
        seen = set(pending)
        while pending:
            phase, box = pending.pop()
            if phase not in idle:
                idle[phase] = _Unreached(Cell(levels, phase, lowest, rays))
            cells = idle[phase].take(box)
            while cells:
                cell = cells.pop()
                try:
                    for i, ray in enumerate(cell.rays):  # a zone, the set of empty levels, is often out of reach
                        if any(step and not height for step, height in zip(ray, cell.base, strict=True)):
                            raise Split(cell.peeled(i, 1))
                    if any(_holds(fence, cell.state()) is False for fence in self._fences):
                        continue
                    case = self._case(cell)
                    if not all(_holds(fence, move.target) for move in case.moves for fence in self._fences):
                        raise Irregular(
                            "a constraint, or the count of a clock's copies, cannot be checked in all states"
                        )
                except Split as split:
                    work += len(split.cells)
                    for part in split.cells:
                        (cells.append if box.meets(_Box.around(part)) else idle[phase].add)(part)
                else:
                    cases.append(case)
                    fresh = {self._box(move.target) for move in case.moves} - seen
                    seen |= fresh
                    pending += sorted(fresh)
                    if len(cases) % 1000 == 0:
                        progress.report(f"checking the rules in all states: {len(cases):,} cases")
                if len(cases) > MOST_CELLS or work > 2 * MOST_CELLS or len(seen) > _MOST_MOVES:
                    raise Irregular(TOO_MANY)
        return cases

    def _box(self, state: Any) -> tuple[Flat, _Box]:
        """A target's heights have no negative coefficient, since they were shown to be at least 0."""
        levels = self.levels
        heights = levels.heights(state)
        least = tuple(int(h.above[levels.origin]) if isinstance(h, OnCell) else h for h in heights)
        return levels.phase(state), _Box(least, tuple(isinstance(h, OnCell) for h in heights))

    def _strides(self) -> list[int]:
        """For each level, a number that divides all its changes."""
        levels, first = self.levels, self.starts[0]
        strides = [0] * len(levels)
        pairs = [(case.state, move.target) for case in self.cases for move in case.moves]
        for source, target in [*pairs, *[(first, start) for start in self.starts]]:
            for k, place in enumerate(levels.places):
                if strides[k] != 1:
                    change = levels.polynomial(target[place] - source[place]).coeffs()
                    strides[k] = math.gcd(strides[k], *[int(c) if c.q == 1 else 1 for c in change])
        return [stride or 1 for stride in strides]


class _Unreached:
    """The cells of one phase that no move has led into yet. Most are single states, which are looked up."""

    def __init__(self, whole: Cell) -> None:
        self._cells: dict[bool, dict[_Box, list[Cell]]] = {False: defaultdict(list), True: defaultdict(list)}
        self.add(whole)

    def add(self, cell: Cell) -> None:
        self._cells[bool(cell.rays)][_Box.around(cell)].append(cell)

    def take(self, box: _Box) -> list[Cell]:
        points, others = self._cells[False], self._cells[True]
        found = [cell for other in list(others) if box.meets(other) for cell in others.pop(other)]
        met = [other for other in points if box.meets(other)] if any(box.grows) else [box]
        return found + [cell for other in met for cell in points.pop(other, ())]


def _holds(condition: Closure, state: Any) -> bool | None:
    """None where that cannot be told."""
    try:
        return bool(condition(state, {}) != 0)
    except (Irregular, InputError, TypeError):  # the last if a message would have shown a varying value
        return None


def _is_same(target: Any, state: Any) -> bool:
    return all(
        a is b or (not isinstance(change := a - b, OnCell) and not change) for a, b in zip(target, state, strict=True)
    )
