"""A truncation that follows the probability, and the bound from the flow that leaves it.

Every move that leaves the kept states is sent home. Let p be the stationary law of that finite chain, and E the mean
under p of the rate of those moves, each weighted by V + G where it leads. Then the true law is (p + e) / (1 + sum of e)
for some e >= 0 with e·w <= E. docs/infinite.md has the proof.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from markov import progress
from markov.arithmetic.floats import Floats
from markov.infinite.homing import Homing
from markov.infinite.kept import Cut, Kept
from markov.solve.classes import irreducible
from markov.solve.rounding import SLACK, TINY, Indices
from markov.solve.stationary import Solution, solve_stationary

FAINTEST = 1e-290  # a flow that floats can still follow
_LEAST_STEP = 60  # states
_LARGEST_STEP = 2.5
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
                flow = self.solution.expectation(leaving, 0.0, 0.1)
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
        self.before: Stage | None = None
        self.stage = self._solve(proof.states, None)

    def grow(self, proof: Homing, goal: float, most: int) -> bool:
        """One round towards an E of `goal`, with at most so many states. It is False if no round can help."""
        kept, stage, cut = self._kept, self.stage, self.stage.cut
        escape = stage.escape(proof)
        if len(cut) >= most or self._rounds >= _MOST_ROUNDS or stage.outflow.sum() <= FAINTEST:
            return False
        p, costs = stage.sharpest(), np.minimum(proof.costs(kept, np.append(cut.states, cut.rim)), 1e300)
        worth = p * cut.transitions.rates.sum(axis=1)[: len(cut)] * costs[: len(cut)]
        order = 1 + np.argsort(worth[1:])
        needless, early = np.searchsorted(np.cumsum(worth[order]), [min(goal, escape) / 100, escape / 100])
        if self._rounds > 1 and early > _WASTED * len(cut):  # the probability lies along a ridge
            self._gain = min(self._gain + 1, len(_GAINS) - 1)
        states = np.delete(cut.states, order[:needless])
        count = max(int(len(cut) * (self._step(proof, goal) - 1)), _LEAST_STEP)
        flows = stage.outflow * costs[len(cut) :]
        states = kept.grown(states, cut.rim, flows, min(count, most - len(states)), _GAINS[self._gain])
        self._rounds += 1
        self.before, self.stage = stage, self._solve(states, p)
        return len(states) < most or len(self.stage.cut) > len(cut)

    def _step(self, proof: Homing, goal: float) -> float:
        """By what factor to grow, if log E falls in proportion to the width of the kept states."""
        if self.before is None or not goal:
            return 2.0
        root = 1 / max(len(self._kept.levels), 1)
        (earlier, narrow), (escape, wide) = ((s.escape(proof), len(s.cut) ** root) for s in (self.before, self.stage))
        if not (math.inf > earlier > escape > goal and wide > narrow):
            return 2.0
        factor = (1 + math.log(2 * escape / goal) / math.log(earlier / escape) * (1 - narrow / wide)) ** (1 / root)
        if factor > _LARGEST_STEP**3:
            return 2.0
        return float(max(factor ** (1 / math.ceil(math.log(factor, _LARGEST_STEP))), 1.1))

    def _solve(self, states: Indices, earlier: Floats | None) -> Stage:
        cut, guess = self._kept.cut(states, [self._home]), None
        progress.report(f"solving a truncation with {len(cut):,} states")
        if earlier is not None:
            known = np.zeros(max(states.max(), self.stage.cut.states.max()) + 1)
            known[self.stage.cut.states] = earlier
            guess = known[cut.states]
        rates, error = cut.closed(0)
        solution = solve_stationary(
            rates, rate_error=error, tol=self._tol, solver=self._solver, guess=guess, classes=irreducible(len(cut))
        )
        return Stage(cut, solution)
