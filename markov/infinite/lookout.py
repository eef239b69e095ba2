"""What the rules do far above a truncation. It proves nothing, but tells where a truncation has to look."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from markov.errors import MarkovError
from markov.explore.interpreter import Firing, Interpreter
from markov.explore.rates import Row, rounded, to_float
from markov.explore.rule_space import RuleSpace
from markov.ground.closures import deep_recursion
from markov.ground.layout import Flat
from markov.ground.program import Program
from markov.infinite.cells import Levels
from markov.infinite.rays import Irregular, Periodic, Ray, RayClosures
from markov.infinite.repetition import RayRule
from markov.solve.stationary import solve_stationary

_FARTHEST = 10**12
_MOST_PHASES = 100
_MOST_PIECES = 400
_LONGEST_PERIOD = 60
_UNREADABLE = (Irregular, MarkovError, ZeroDivisionError)


class Lookout:
    """From some states near the top of a truncation, upwards in the level at `cell`, which may be `alone`.

    `changes` are levels at which a comparison in the rules may turn, and `rises` sampled levels at which the drift is
    positive. The level `escapes` if it still is at the farthest sample where the rules have values.
    """

    def __init__(self, program: Program, cell: int, alone: bool, space: RuleSpace, states: Any) -> None:
        closures = RayClosures()
        self._rules = [RayRule(number, rule, closures) for number, rule in enumerate(program.rules)]
        self._cell, self._period, self._interpreter = cell, 1, space.interpreter
        flats = [space.flat(number) for number in states[:: len(states) // _MOST_PHASES + 1].tolist()]
        phases = {self._at(flat, 0): flat[self._cell] for flat in reversed(flats)}
        with deep_recursion():
            changes = {top for phase, first in phases.items() for top in self._changes(phase, first)}
            self.changes = sorted(changes | _compared_with(program, cell))
            self.rises: list[int] = []
            self.escapes = False
            if phases and alone:
                phase, first = next(iter(phases.items()))
                first = max(first, 1)
                samples = {first * 4**k for k in range(1, math.ceil(math.log(_FARTHEST / first, 4)) + 1)}
                samples |= {top + side for top in self.changes[-20:] if top > first for side in (-1, 0, 1)}
                read = {top: rises for top in sorted(samples) if (rises := self._rises(phase, top)) is not None}
                self.rises = [top for top, rises in read.items() if rises]
                self.escapes = max(read, default=None) in self.rises

    def _at(self, state: Flat, level: int) -> Flat:
        return (*state[: self._cell], level, *state[self._cell + 1 :])

    def _fire(self, phase: Flat, level: int) -> tuple[list[Firing], float]:
        """The moves on a ray from this level, and the level up to which they keep their form."""
        while self._period <= _LONGEST_PERIOD:
            ray, found = Ray(level, self._period), list[Firing]()
            try:
                for rule in self._rules:
                    rule.run(0, ray.state(phase, self._cell), {}, found)
                return found, level + self._period * ray.until
            except Periodic as periodic:
                self._period *= periodic.factor
        raise Irregular

    def _changes(self, phase: Flat, level: int) -> list[int]:
        changes: list[int] = []
        short = 0
        with suppress(*_UNREADABLE):
            while len(changes) < _MOST_PIECES and (end := self._fire(phase, level)[1]) < math.inf:
                short = short + 1 if end == level + self._period else 0
                level = int(end) + (level // 8 if short > 4 else 0)  # a polynomial's sign is known one step at a time
                changes.append(level)
        return changes

    def _rises(self, phase: Flat, level: int) -> bool | None:
        """Whether the drift is positive when the phases move with the rates of this level, and of its whole period."""
        try:
            return all(self._drift(phase, level + offset) > 0 for offset in range(self._period))
        except _UNREADABLE:
            return None

    def _drift(self, phase: Flat, level: int) -> float:
        phases, numbers, rows, drifts = [phase], {phase: 0}, list[Row](), []
        for source in phases:
            if len(phases) > _MOST_PHASES:
                raise Irregular
            rows.append(defaultdict(int))
            drift = 0
            for firing in self._interpreter.moves(self._at(source, level)):
                rate, target = firing.rate, self._at(firing.target, 0)
                if target not in numbers:
                    numbers[target] = len(phases)
                    phases.append(target)
                rows[-1][numbers[target]] += rate
                drift += rate * (firing.target[self._cell] - level)
            drifts.append(to_float(drift))
        rates = rounded(rows, str)
        law = solve_stationary(rates.rates, np.eye(1, len(rows))[0], rate_error=rates.error)
        mean = law.expectation(np.array(drifts), rates.error)
        return float(mean - mean.error_bound)


def _compared_with(program: Program, cell: int) -> set[int]:
    """The numbers that the rules compare a level with. They show even in a rule that a ray cannot follow."""
    fresh = {term for rule in program.rules for term in rule.terms()}
    seen = set(fresh)
    while fresh:
        fresh = {arg for term in fresh for arg in term.args} - seen
        seen |= fresh
    numbers = set()
    for term in seen:
        if term.op in ("eq", "lt", "le", "min", "max"):
            columns = [arg.data for arg in term.args if arg.op == "load"]
            if any(0 <= cell - column.base < column.size for column in columns):
                numbers |= {math.ceil(arg.data + 0) for arg in term.args if arg.constant}
    return {number for number in numbers if abs(number) < _FARTHEST}


def is_turning(interpreter: Interpreter, likely: Mapping[Flat, float], cell: int, level: int) -> bool:
    """Whether a threshold may change the long run, judged by the `likely` states with the level moved there.

    It may if the mean drift turns upwards at it, or if a move there changes a bounded variable in a new way.
    """
    levels = Levels(interpreter.program)

    def behaviour(height: int) -> tuple[float, set[tuple[Flat, Flat]]]:
        drift, switches = 0.0, set()
        for state, weight in likely.items():
            for move in interpreter.moves((*state[:cell], height, *state[cell + 1 :])):
                drift += weight * to_float(move.rate) * (move.target[cell] - height)
                switches.add((levels.phase(state), levels.phase(move.target)))
        return drift, switches

    with suppress(*_UNREADABLE), deep_recursion():
        (before, usual), *others = (behaviour(level + offset) for offset in (-2, -1, 0, 1))
        return any(drift > 0 >= before or not switches <= usual for drift, switches in others)
    return False
