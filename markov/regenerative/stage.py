"""One solution of the chain of regenerations: on some states, and following paths down to some chance."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from markov.analysis.weights import Entrywise
from markov.explore.rates import Row, to_float
from markov.regenerative.cycles import Cycles, off_diagonal
from markov.regenerative.losses import Drift, LevelLoss, finite_loss
from markov.regenerative.rewards import Reward, Rewards
from markov.regenerative.space import ClockSpace
from markov.results import Bounded
from markov.solve.classes import classify
from markov.solve.rounding import SLACK, UNIT
from markov.solve.stationary import solve_stationary

_UNDERFLOW = 1e-300  # covers the entries of a cycle's times that a float cannot hold


class Stage:
    def __init__(
        self, cycles: Cycles, rewards: Rewards, drift: Drift | None, start: Row, tol: float, solver: Any
    ) -> None:
        self.cycles, self.table, self.rewards, self._drift = cycles, cycles.table, rewards, drift
        table, rates = self.table, cycles.rates
        self.space = ClockSpace(table.process, table.states)
        initial = np.zeros(table.size)
        initial[list(start)] = [to_float(share) for share in start.values()]
        if drift:  # what leaves the listed states starts again
            back = np.where(cycles.spilled > 1e-280 * cycles.lengths, cycles.spilled / cycles.lengths, 0)
            rates = off_diagonal(rates + sparse.csr_array(back[:, None]) @ sparse.csr_array(initial[None, :]))
        self._classes = classify(rates)
        self._error = cycles.error + UNIT * bool(drift)
        self._solution = solve_stationary(
            rates, initial, rate_error=self._error, tol=tol, solver=solver, classes=self._classes
        )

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

    def misses(self, reward: Reward) -> bool:
        """Whether only lost paths earn any of it in the long run."""
        sizes = self.cycles.times @ abs(reward.dwelling) + self.cycles.endings @ abs(reward.ending)
        return not sizes[np.isin(self._classes.labels, self._classes.closed)].any()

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
