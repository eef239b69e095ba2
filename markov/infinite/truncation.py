"""A truncation that follows the probability, and the bound from the flow that leaves it.

Every move that leaves the kept states is sent home. Let p be the stationary law of that finite chain, and E the mean
under p of the rate of those moves, each weighted by V + G where it leads. Then the true law is (p + e) / (1 + sum of e)
for some e >= 0 with e·w <= E. docs/infinite.md has the proof.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from markov import progress
from markov.arithmetic.floats import Floats
from markov.errors import ToleranceError
from markov.infinite.homing import Homing
from markov.infinite.kept import Cut, Kept
from markov.solve.classes import irreducible
from markov.solve.rounding import SLACK, TINY, Indices
from markov.solve.solvers.base import Solver
from markov.solve.solvers.bicgstab import BiCGStab
from markov.solve.solvers.gth import GTH, is_narrow
from markov.solve.stationary import Solution, solve_stationary
from markov.solve.system import System

FAINTEST = 1e-290  # a flow that floats can still follow
_LEAST_STEP = 60  # states
_LARGEST_STEP = 2.8
_LARGE = 5000  # states
_STRIP, _MOST_FILL = 100, 30_000_000  # the bandwidth and the entries up to which elimination is quick
_LONG = 500  # breadth-first levels, along which an iteration is slow
_PATIENCE = 100  # iterations
_LARGEST_COST = 1e300
_MOST_ROUNDS = 300
_WASTED = 0.25  # the share of needless states at which the flow is passed on with a higher gain
_GAINS = (1.0, 1.4, 2.0)


@dataclass(frozen=True, eq=False)
class Stage:
    """One truncation, solved."""

    cut: Cut
    solution: Solution
    _escapes: dict[Homing, float] = field(default_factory=dict)

    def escape(self, proof: Homing) -> float:
        """E, from above."""
        if proof not in self._escapes:
            cut = self.cut
            leaving, bound = cut.exits @ proof.costs(cut.kept, cut.rim), 0.0
            if not np.isfinite(leaving).all():
                bound = math.inf
            elif len(cut.rim):
                flow = self.solution.expectation(leaving, 0.0, 0.2)
                bound = (flow + flow.error_bound) * (1 + 2 * cut.transitions.error) * SLACK + TINY
            self._escapes[proof] = bound
        return self._escapes[proof]

    def sharpest(self) -> Floats:
        """The probabilities, after whatever refinement the means have asked for."""
        return self.solution.grouped(np.arange(len(self.cut)), len(self.cut))[0]

    @cached_property
    def outflow(self) -> Floats:
        """Into each state of the rim."""
        return np.asarray(self.sharpest() @ self.cut.exits)


class Truncation:
    def __init__(self, kept: Kept, proof: Homing, tol: float, solver: Any) -> None:
        self._kept, self._home, self._tol, self._solver = kept, proof.home, tol, solver
        self._rounds = self._gain = 0
        self._before: tuple[Homing, int, float] | None = None  # the size and the E of the round before
        self._is_slow = False
        self.stage = self._solve(kept.cut(proof.states, [self._home]), None)

    def escape(self, proof: Homing, goal: float) -> float:
        """E. Above the goal it may be a guess, since its proof costs a good part of a solve."""
        stage, before = self.stage, self._before
        guess = float(stage.outflow @ np.minimum(proof.costs(self._kept, stage.cut.rim), _LARGEST_COST))
        is_noise = stage.outflow.sum() < self._tol and not (before and before[0] is proof and guess < before[2] / 4)
        return stage.escape(proof) if guess <= goal or is_noise else guess

    def grow(self, proof: Homing, goal: float, most: int) -> bool:
        """One round towards an E of `goal`, with at most so many states. It is False if no round can help."""
        size, escape = len(self.stage.cut), self.escape(proof, goal)
        if size >= most or self._rounds >= _MOST_ROUNDS or not self.stage.outflow.sum() > FAINTEST:
            return False
        count = max(int(size * (self._step(proof, escape, goal) - 1)), _LEAST_STEP)
        states = self._next_states(proof, escape, goal, count, most)
        cut = self._kept.cut(states, [self._home])
        known = np.zeros(max(states.max(), self.stage.cut.states.max()) + 1)
        known[self.stage.cut.states] = self.stage.sharpest()
        self._before, self._rounds = (proof, size, escape), self._rounds + 1
        self.stage = self._solve(cut, known[cut.states])
        return len(states) < most or len(cut) > size

    def _next_states(self, proof: Homing, escape: float, goal: float, count: int, most: int) -> Indices:
        """Without those that hardly add to E, and with `count` more."""
        kept, cut = self._kept, self.stage.cut
        costs = np.minimum(proof.costs(kept, np.append(cut.states, cut.rim)), _LARGEST_COST)
        worth = self.stage.sharpest() * cut.transitions.rates.sum(axis=1)[: len(cut)] * costs[: len(cut)]
        order = 1 + np.argsort(worth[1:])
        needless, early = np.searchsorted(np.cumsum(worth[order]), [min(goal, escape) / 100, escape / 100])
        if self._rounds > 1 and early > _WASTED * len(cut):  # the probability lies along a ridge
            self._gain = min(self._gain + 1, len(_GAINS) - 1)
        states, flows = np.delete(cut.states, order[:needless]), self.stage.outflow * costs[len(cut) :]
        return kept.grown(states, cut.rim, flows, min(count, most - len(states)), _GAINS[self._gain])

    def _step(self, proof: Homing, escape: float, goal: float) -> float:
        """By what factor to grow, if log E falls in proportion to the width of the kept states."""
        if self._before is None or self._before[0] is not proof or not goal:
            return 2.0
        root, earlier = 1 / max(len(self._kept.levels) - bool(self._gain), 1), self._before[2]
        narrowing = (self._before[1] / len(self.stage.cut)) ** root
        if not (math.inf > earlier > escape > goal and narrowing < 1):
            return 2.0
        factor = (1 + math.log(1.5 * escape / goal) / math.log(earlier / escape) * (1 - narrowing)) ** (1 / root)
        if factor > _LARGEST_STEP**3:
            return 2.0
        rounds = math.ceil(math.log(factor, _LARGEST_STEP))  # the last ones are the dearest, so they go furthest
        return float(max(factor / _LARGEST_STEP ** (rounds - 1), 1.1 if rounds == 1 else 1.6))

    def _solve(self, cut: Cut, guess: Floats | None) -> Stage:
        progress.report(f"solving a truncation with {len(cut):,} states")
        rates, error = cut.closed(0)
        solve = partial(
            solve_stationary, rates, rate_error=error, tol=self._tol, guess=guess, classes=irreducible(len(cut))
        )
        if self._solver is None and len(cut) > _LARGE and (favourite := self._favourite(System.irreducible(rates))):
            with suppress(ToleranceError):
                solution = solve(solver=favourite)
                self._is_slow |= solution.iterations > _PATIENCE
                return Stage(cut, solution)
            self._is_slow = True
        return Stage(cut, solve(solver=self._solver))

    def _favourite(self, system: System) -> Solver | None:
        """On lattices these beat the automatic choice several times over, as E needs the rarest states too."""
        is_strip = system.bandwidth <= _STRIP and system.size > _LONG * system.bandwidth
        if is_strip and system.size * system.bandwidth <= _MOST_FILL:
            return None if is_narrow(system) else GTH()
        return None if self._is_slow else BiCGStab(preconditioner="incomplete-gth", max_iterations=3 * _PATIENCE)
