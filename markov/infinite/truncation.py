"""Growing truncation, for chains that are not proved to repeat. All that comes of it is an estimate."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from markov import progress
from markov.analysis.measures import NO_EXACT, Measure, integrand
from markov.analysis.stationary import CertifiedStationary, Stationary
from markov.analysis.weights import Weights
from markov.errors import AccuracyWarning, LimitError
from markov.explore.limits import Limits
from markov.explore.rule_space import RuleSpace, explore
from markov.ground.program import GroundRule, Program
from markov.infinite.lookout import Lookout
from markov.infinite.spaces import UnboundedSpace
from markov.language.clocks import Timer
from markov.language.expressions import Expr
from markov.results import Bounded, Estimate
from markov.solve.stationary import solve_stationary

METHOD = "growing truncation"
_FIRST_HEIGHT = 16
_MOST_STATES = 2_000_000
_MOST_LEVELS = 2**20
_SMALL = 100_000  # states; up to here a result of 0 is a reason to look further


def truncate(program: Program, tops: Sequence[int], limits: Limits) -> RuleSpace:
    """The chain without the moves that take a level above its top. In a DTMC they stay put."""
    return explore(_cut(program, tops), limits)


def _cut(program: Program, tops: Sequence[int]) -> Program:
    terms, fields = program.terms, program.layout.fields
    limit = {fields[level][""]: terms.const(top) for level, top in zip(program.spec.levels, tops, strict=True)}
    nonzero, cut = program.grounder.conditions.nonzero, copy.copy(program)
    cut.rules, cut.alteration = [], lambda other: _cut(other, tops)
    for rule in program.rules:
        over = terms.any(
            terms.all([item.condition, terms.apply("lt", limit[item.column], item.value)])
            for item in rule.assignments
            if item.column in limit
        )
        if over is terms.false:
            cut.rules.append(rule)
            continue
        fits = terms.apply("not", over)
        cut.rules.append(replace(rule, steps=(*rule.steps, nonzero(rule.rate), fits)))
        cut.rules.append(GroundRule(rule.name, (*rule.steps, nonzero(rule.rate), over), rule.rate, ()))
    return cut


class _Stage:
    """One truncation, solved. `edges` has, for each level, the probability of the top third of its range."""

    def __init__(self, program: Program, heights: list[int], limits: Limits, tol: float, solver: Any) -> None:
        columns = [program.layout.fields[level][""] for level in program.spec.levels]
        starts = [program.starts[0][column.base] for column in columns]
        self.heights, self.tops = heights, [start + height for start, height in zip(starts, heights, strict=True)]
        self.space = space = truncate(program, self.tops, limits)
        progress.report(f"solving a truncation with {len(space):,} states")
        initial, rates = np.eye(1, len(space))[0], space.transitions
        self.solution = solve_stationary(rates.rates, initial, rate_error=rates.error, tol=tol, solver=solver)
        self.law = CertifiedStationary(space, self.solution, tol)
        self.edges = []
        self.highest = []  # for each level, the numbers of the states where it is near its top
        for column, top, height in zip(columns, self.tops, heights, strict=True):
            levels = space.observe_term(program.terms.load(column, program.terms.zero), column.label).floats()[0]
            self.edges.append(float(self.solution.probabilities[levels > top - height // 3].sum()))
            self.highest.append(np.flatnonzero(levels > top - height // 2))


class TruncatedStationary(Stationary):
    """Each result grows the truncation until two in a row agree on it. `error_bound` is an estimate too."""

    def __init__(self, program: Program, reason: str, limits: Limits, tol: float, solver: Any, *, stable: bool) -> None:
        self._stable = stable  # proved so by its drift
        self._program, self.reason, self._tol, self._method = program, reason, tol, solver
        self._limits = Limits(limits.most_states(_MOST_STATES), limits.memory)
        self._last = self._solve([max(_FIRST_HEIGHT, 2 * _longest_jump(program))] * len(program.spec.levels))
        first = self._last
        self._settle()
        self._look_beyond(first)
        last = self._last
        error = Estimate(sum(last.edges) + last.law.error_bound, method=METHOD)
        super().__init__(last.space, last.law.probabilities, error, "truncation")

    def _marginal(self, quantities: list[Expr]) -> dict[Any, Any]:
        law, edge = self._last.law.marginal(*quantities), sum(self._last.edges)
        while True:
            earlier = self._before.law.marginal(*quantities)
            changes = {key: abs(p - earlier.get(key, 0)) for key, p in law.items()}
            if max(changes.values()) <= self._tol:
                return {key: Estimate(p, min(changes[key], edge) + p.error_bound, METHOD) for key, p in law.items()}
            self._grow()
            law, edge = self._last.law.marginal(*quantities), sum(self._last.edges)

    def of(self, state: Any) -> Estimate:
        whole = UnboundedSpace(self._last.space.interpreter)
        flat = whole.flat(whole.number(state))
        numbers = [(stage, stage.space.find(flat)) for stage in (self._before, self._last)]
        earlier, value = (Bounded(0) if number is None else stage.law._of(number) for stage, number in numbers)
        return Estimate(value, abs(value - earlier) + value.error_bound if value else sum(self._last.edges), METHOD)

    def _evaluate(self, measure: Measure) -> Estimate:
        value = measure.bounded(self._mean, self._tol, NO_EXACT)
        return Estimate(value, value.error_bound, METHOD)

    def _mean(self, statistic: Expr, tol: float) -> Bounded:
        """Its bound is the change since the truncation before, and so no proof."""
        earlier = self._before.law._mean(statistic, tol / 4)
        while True:
            last = self._last
            value, edge = last.law._mean(statistic, tol / 4), sum(last.edges)
            change = abs(value - earlier)
            if not value and (edge == 0 or len(last.space) > _SMALL):
                return Bounded(0, edge)
            size = abs(last.space.observe(integrand(statistic)).floats()[0]) @ last.law.probabilities
            if value and change <= tol * size / 2 + value.error_bound + earlier.error_bound:
                return Bounded(value, change + value.error_bound)
            earlier = value
            self._grow(f"{statistic} still moves by {change:.2g}")

    def _weights(self, clock: Timer | None, rest: float) -> Weights:
        return self._last.law._weights(clock, rest)

    def _sums(self, labels: Any, count: int) -> list[Any]:
        sums = np.bincount(labels, self.probabilities, count).tolist()
        return [Estimate(p, self.error_bound, METHOD) for p in sums]

    def _of(self, number: int) -> Estimate:
        return self.of(self._space.state(number))

    def _solve(self, heights: list[int]) -> _Stage:
        return _Stage(self._program, heights, self._limits, self._tol / 2, self._method)

    def _settle(self) -> None:
        self._grow()
        while sum(self._last.edges) > self._tol / 2:
            self._grow()

    def _look_beyond(self, first: _Stage) -> None:
        """Levels that are seldom reached can still hold all the probability, if the way back is rarer yet."""
        levels = self._program.spec.levels
        for k, level in enumerate(levels):
            # Beside other levels, only small states show a threshold that does not move with the truncation.
            stage = first if len(levels) > 1 else self._last
            last, lookout = self._last, Lookout(self._program, level, stage.space, stage.highest[k])
            reach = min(_SMALL, self._limits.most_states(_MOST_STATES) // 4) * last.heights[k] // len(last.space)
            needed = max([top for top in lookout.changes + lookout.rises if top <= reach], default=0)
            if needed > last.tops[k] - last.heights[k] // 3 and not lookout.escapes:
                self._last = self._solve([*last.heights[:k], needed + _FIRST_HEIGHT, *last.heights[k + 1 :]])
                self._settle()
            top = self._last.tops[k]
            if len(self._last.highest[k]) and (rises := [each for each in lookout.rises if each > top]):
                warnings.warn(
                    f"these estimates hold only while {level.name} stays below {top:,}, as it does for a very long "
                    f"time. At {level.name} = {rises[0]:,} it drifts upwards again, so the queue may be unstable in "
                    "the end. Check the rules there, or bound the queue.",
                    AccuracyWarning,
                    stacklevel=4,
                )

    def _grow(self, symptom: str = "") -> None:
        last, factor = self._last, 2 if len(self._last.heights) == 1 else 1.5
        heights = [
            math.ceil(height * factor) if edge >= max(last.edges) / 1000 else height
            for height, edge in zip(last.heights, last.edges, strict=True)
        ]
        try:
            if max(heights) > _MOST_LEVELS:
                raise LimitError
            self._before, self._last = last, self._solve(heights)
        except LimitError:
            names = [level.name for level in self._program.spec.levels]
            cut = ", ".join(f"{name} <= {top:,}" for name, top in zip(names, last.tops, strict=True))
            symptom = symptom or f"the top third of the levels still has probability {max(last.edges):.2g}"
            cause = "is stable, but its tail is too long" if self._stable else "may be unstable"
            raise LimitError(
                f"truncation has not settled at {cut} ({len(last.space):,} states): {symptom}. The queue "
                f"{cause}, or the result infinite. It was truncated because {self.reason}. Lower the load, raise "
                "--tol or --max-states, or simulate it."
            ) from None


def _longest_jump(program: Program) -> int:
    """A guess from the constants in the updates of levels, so that the first truncation does not hide a large batch."""
    columns = {program.layout.fields[level][""] for level in program.spec.levels}
    pending = [item.value for rule in program.rules for item in rule.assignments if item.column in columns]
    seen, longest = set(pending), 0
    while pending:
        term = pending.pop()
        if term.kind == "int" and 0 < term.high <= _MOST_LEVELS // 8:
            longest = max(longest, int(term.high))
        else:
            pending += set(term.args) - seen
            seen.update(term.args)
    return longest
