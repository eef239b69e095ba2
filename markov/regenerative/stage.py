"""One solution of the chain of regenerations: on some states, and following paths down to some chance."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from markov.analysis.measures import integrand
from markov.analysis.weights import Entrywise
from markov.explore.rates import Row, to_float
from markov.explore.space import Observable
from markov.ground.layout import Flat
from markov.language.expressions import Expr
from markov.regenerative.cycles import Cycles, off_diagonal
from markov.regenerative.losses import Drift, LevelLoss, finite_loss
from markov.regenerative.moves import marked
from markov.regenerative.space import ClockSpace
from markov.results import Bounded
from markov.solve.classes import classify
from markov.solve.rounding import SLACK, UNIT, Vector
from markov.solve.stationary import solve_stationary

_UNDERFLOW = 1e-300  # covers the entries of a cycle's times that a float cannot hold


class Reward(NamedTuple):
    """What is earned per unit of time in each state, and at a general clock's ending there, times its speed."""

    dwelling: Vector
    ending: Vector
    error: float = 0.0


class Stage:
    def __init__(self, cycles: Cycles, drift: Drift | None, start: Row, tol: float, solver: Any) -> None:
        self.cycles, self.table, self._drift = cycles, cycles.table, drift
        table, rates = self.table, cycles.rates
        self.space = ClockSpace(table.process, table.states)
        initial = np.zeros(table.size)
        initial[list(start)] = [to_float(share) for share in start.values()]
        if drift:  # what leaves the listed states starts again
            from scipy import sparse

            back = np.where(cycles.spilled > 1e-280 * cycles.lengths, cycles.spilled / cycles.lengths, 0)
            rates = off_diagonal(rates + sparse.csr_array(back[:, None]) @ sparse.csr_array(initial[None, :]))
        self._classes = classify(rates)
        self._error = cycles.error + UNIT * bool(drift)
        self._solution = solve_stationary(
            rates, initial, rate_error=self._error, tol=tol, solver=solver, classes=self._classes
        )
        self._rewards: dict[Expr, Reward] = {}

    @cached_property
    def running(self) -> tuple[list[int], list[Flat]]:
        """The states in which a general clock runs, and the same with its mark."""
        rows = self.table.process.outflows(self.table.states)
        numbers = [number for number, row in enumerate(rows) if row.cell is not None]
        return numbers, [marked(self.table.states[number], rows[number].cell or 0) for number in numbers]

    def reward(self, statistic: Expr) -> Reward:
        if statistic not in self._rewards:
            dwelling, ending = self.observe(statistic)
            (values, error), at_ends = dwelling.floats(), np.zeros(self.table.size)
            if ending is not None:
                at_ends[self.running[0]] = ending.floats()[0]
            self._rewards[statistic] = Reward(values * self.table.recurrent, at_ends * self.table.recurrent, error)
        return self._rewards[statistic]

    def observe(self, statistic: Expr) -> tuple[Observable, Observable | None]:
        moves, quantity = self.table.process.moves, integrand(statistic)
        ending = moves.ending(self.running[1]).observe(quantity) if statistic.op == "throughput" else None
        return moves.dwelling(self.table.states).observe(quantity), ending

    def largest(self, reward: Reward) -> float:
        return float(max(abs(reward.dwelling).max(), (abs(reward.ending) / self.table.speeds).max())) * SLACK

    def mean(self, reward: Reward, tol: float, size: float, degree: int = 0) -> tuple[Bounded, float]:
        """The mean under the computed cycles, and a bound on what the lost paths add to it.

        In every state, listed or not, the reward is at most `size` (1 + height)^degree in magnitude.
        """
        if not size:
            return Bounded(0.0), 0.0
        cycles, solution = self.cycles, self._solution
        earned = cycles.times @ reward.dwelling + cycles.endings @ reward.ending
        sizes = cycles.times @ abs(reward.dwelling) + cycles.endings @ abs(reward.ending)
        value = solution.expectation(earned, 0.0, tol / 2)
        gross = value if np.array_equal(earned, sizes) else solution.expectation(sizes, 0.0, 0.1)
        most = (gross + gross.error_bound) * SLACK
        bound = value.error_bound + (reward.error + 3 * cycles.error + (cycles.terms + 6) * UNIT) * most
        loss = self.loss(degree)
        lost = (size + (most if self._drift else sizes.max())) * loss / (1 - loss) if loss < 0.5 else math.inf
        return Bounded(value, bound * SLACK + _UNDERFLOW * max(size, 1)), float(lost) * SLACK

    def loss(self, degree: int = 0) -> float:
        return self._level_loss(degree) if self._drift else self._finite_loss

    @cached_property
    def shares(self) -> tuple[Entrywise, Entrywise]:
        """Under the computed cycles, the weights of the two parts of a `Reward`."""
        size, cycles = self.table.size, self.cycles
        starts, bounds = self._solution.grouped(np.arange(size), size)
        rounding = 3 * cycles.error + (size + 6) * UNIT
        first, second = (
            Entrywise(starts @ part, ((bounds + rounding * (starts + bounds)) @ part + _UNDERFLOW) * SLACK)
            for part in (cycles.times, cycles.endings)
        )
        return first, second

    @property
    def distance(self) -> float:
        """A bound on the L1 distance from the first of `shares` to the law of the computed cycles."""
        return (self._solution.error_bound + 3 * self.cycles.error + (self.table.size + 6) * UNIT) * SLACK

    def needs_levels(self) -> bool:
        """Whether more is lost above the listed states than among them."""
        starts = self._solution.probabilities / self.cycles.lengths
        return bool(self._drift) and bool(starts @ self.cycles.spilled > starts @ self.cycles.lost / 2)

    @cached_property
    def _finite_loss(self) -> float:
        classes, starts = self._classes, self._solution.probabilities / self.cycles.lengths
        if len(classes.closed) > 1 and len(classes.closed) != len(self.table.classes.closed):
            return math.inf  # only lost paths join them
        order = np.lexsort((starts, classes.labels))
        anchors = order[np.cumsum(np.bincount(classes.labels)) - 1][classes.closed]
        return finite_loss(self.cycles, anchors)

    @cached_property
    def _level_loss(self) -> LevelLoss:
        assert self._drift is not None
        cycles, solution = self.cycles, self._solution
        frequency, lost = (solution.expectation(f / cycles.lengths, 2 * UNIT, 0.01) for f in (1.0, cycles.lost))
        least = frequency - frequency.error_bound
        chance = (lost + lost.error_bound) / least * SLACK if least > 0 else 1.0
        return LevelLoss(cycles, self._drift, solution.probabilities, frequency + frequency.error_bound, chance)
