"""Two proofs about the steps of a walk that have not been taken.

No step takes a vector further from a fixed point of P, in the L1 norm for rows and the maximum norm for columns.
And once all entries shrink by nearly one factor, as they do while a rare failure is awaited, they keep doing so: if
a x <= x P <= b x, then the same holds for x P in place of x (Collatz and Wielandt).
"""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from markov.errors import LimitError, ToleranceError
from markov.solve.goals import Goal, Outcome
from markov.solve.poisson import OMITTED, Steps
from markov.solve.rounding import SLACK, TINY, UNIT, Vector
from markov.solve.walks import Trend, Walk

Limit: TypeAlias = Callable[[], Outcome]  # a vector that P leaves unchanged, and that the walk is expected to approach


class Forecast:
    def __init__(self, walk: Walk, goal: Goal, limit: Limit | None, summing: bool, largest: float) -> None:
        self._walk, self._goal, self._find_limit, self._summing, self._largest = walk, goal, limit, summing, largest
        self._limit: Outcome | None = None
        self._before: Vector | float = math.inf

    def outcomes(self, horizons: list[Steps]) -> Iterator[Outcome]:
        """For ever later times whose steps all lie ahead, as long as they can be proved well enough."""
        self._look_for_limit(horizons[-1])
        trend = self._walk.trend()
        for steps in horizons:
            proofs = self._near(steps), self._geometric(trend, steps)
            outcomes = (self._completed(ahead, steps) for ahead in proofs if ahead)
            if not (outcome := next(filter(self._goal.met, outcomes), None)):
                return
            yield outcome

    def _look_for_limit(self, steps: Steps) -> None:
        if not self._find_limit or steps.first <= 2 * self._walk.taken + 1000:
            return
        x = self._walk.current()[0]
        change, self._before = float(np.abs(x - self._before).max()), x
        if change <= 1e-7 * self._largest:
            try:
                self._limit = self._find_limit()
            except (ToleranceError, LimitError):
                self._limit = None  # the walk can do without
            self._find_limit = None

    def _near(self, steps: Steps) -> Outcome | None:
        if (limit := self._limit) is None:
            return None
        x, errors = self._walk.current()
        gaps = np.abs(x - limit.values) + errors + limit.bounds
        distance = float(gaps.sum() if self._goal.left else gaps.max()) * SLACK + 2 * limit.mass + self._walk.lost
        count = float(min(steps.mean - self._walk.taken, Fraction(10**308))) if self._summing else 1
        return self._goal.outcome(limit.values * count, limit.bounds * count, distance * count)

    def _geometric(self, trend: Trend, steps: Steps) -> Outcome | None:
        """Entries that stray from the common factor count as an error that is made afresh at every step."""
        walk, goal, (x, change, doubt, share) = self._walk, self._goal, trend
        if not (share < goal.tol and steps.mean < 10**150 and (mass := float(x.sum()))):
            return None
        mean = float(steps.mean)
        centre, width = float(change.sum()) / mass, walk.noise + 0.1 * goal.tol / mean
        if (width - centre) * walk.taken >= 8 or (centre + width) * mean > 1:
            return None
        lows, highs, held = change - doubt, change + doubt, x > 0
        with np.errstate(over="ignore"):
            low = max(float((lows[held] / x[held]).min()), centre - width)
            high = min(float((highs[held] / x[held]).max()), centre + width)
        strays = np.maximum(np.maximum(highs - high * x, low * x - lows), 0) * SLACK + TINY
        excess = float(strays.sum() if goal.left else strays.max())
        # Over N steps that adds up to N (1 + high)^N times as much at most, and the mean of this is below 6 E[N].
        norm = (6 * mean * excess + 3 * walk.lost) * (mean if self._summing else 1)
        if not norm <= goal.tol * self._largest * (mean if self._summing else 1):
            return None
        slack = 8 * UNIT * max(abs(low), abs(high))
        least, most = self._mean_factor(low - slack, steps), self._mean_factor(high + slack, steps)
        now, spread = walk.current()[0], (most - least) / 2 + (4 * UNIT + share) * most
        return goal.outcome(now * ((least + most) / 2), now * spread + TINY, norm)

    def _mean_factor(self, change: float, steps: Steps) -> float:
        """The mean of (1 + change)^m, or of the sum of the powers before it, over the number m of steps to come."""
        import mpmath

        with mpmath.workprec(1500):
            mean, taken = mpmath.mpf(steps.mean.numerator) / steps.mean.denominator, self._walk.taken
            r = 1 + mpmath.mpf(change)
            power = r ** (mean - taken) if steps.fixed else mpmath.exp(mean * change) / r**taken
            return float(power if not self._summing else mean - taken if r == 1 else (power - 1) / (r - 1))

    def _completed(self, ahead: Outcome, steps: Steps) -> Outcome:
        walk, values, bounds = self._walk, ahead.values, ahead.bounds
        norm = 0 if steps.fixed else OMITTED * 1e5 * self._largest * (walk.taken + 1)  # for fewer steps than were taken
        if self._summing:
            past, errors = walk.total()
            values, bounds, norm = values + past, bounds + errors, norm + walk.lost * walk.taken
        return self._goal.outcome(values, (bounds + 4 * UNIT * values) * SLACK, norm + ahead.mass)
