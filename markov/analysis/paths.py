"""Probabilities and rewards of paths, for every start state at once. With `p = Paths(space, exact=..., tol=...)`:

    p.next(target)                          X target
    p.until(allowed, target, low, high)     allowed U[low,high] target; with `p.everywhere` for `allowed`, F
    p.always(allowed, low, high)            G[low,high] allowed
    p.instantaneous(reward, time)           R [ I=time ]
    p.cumulative(reward, time)              R [ C<=time ]
    p.total(reward)                         R [ C ]
    p.reward_until(reward, target)          R [ F target ]
    p.passage_time(target)                  T [ F target ]
    p.long_run(reward)                      R [ S ]; with `p.indicator(states)` for the reward, S [ states ]

Each takes `at`, the states to refine, and returns `Values`. Rewards come from `p.observe`. Times are exact numbers,
and `high=None` means no deadline. Exact answers exist for all but the deadlines of a CTMC.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from markov import progress
from markov.analysis.marginals import exact_sum
from markov.analysis.unbounded import At, Unbounded
from markov.analysis.values import Mask, Values
from markov.arithmetic.values import exact_number, is_symbolic, tidy
from markov.errors import InputError, LimitError
from markov.explore.rates import Row
from markov.solve.classes import rates_into, restrict
from markov.solve.goals import Outcome
from markov.solve.rounding import NEGLIGIBLE, SLACK, TINY, UNIT, Indices, Vector, dot, total
from markov.solve.system import System
from markov.solve.uniformisation import evolve, plain_margin
from markov.solve.walks import ExactRates, Motion

MAX_EXACT_STEPS = 100_000
MAX_TIME = 10**100
_FEW = 20_000  # states whose exact rates are quick to find
_FEW_TO_SKIP = 400  # states


class Paths(Unbounded):
    _followed: tuple[object, list[Outcome]] | None = None

    def next(self, target: Mask) -> Values:
        """The probability that the next move, which may be a self-loop, ends in the target. A dead end stays put."""
        loops = self.space.can_stay() | (np.diff(self.graph.indptr) == 0)
        may, may_not = ((self._count(states) > 0) | (loops & states) for states in (target, ~target))
        unsure = may & may_not
        if self.exact:
            result = self.indicator(may)
            for i in np.flatnonzero(unsure).tolist():
                row = self.whole_rows[i]
                hits = exact_sum([rate for j, rate in row.items() if target[j]])
                result.values[i] = exact_sum([hits * (Fraction(1) / sum(row.values()))])
            return result
        stays, error = self.space.rounded_stays()
        hits, moves = self.graph @ target.astype(float) + stays * target, self.graph.sum(axis=1) + stays
        share = 2 * (error + (np.diff(self.graph.indptr).max() + 2) * UNIT)
        return Values.rounded(hits / np.where(unsure, moves, 1), share).where(unsure, self.indicator(may)).capped()

    def until(self, allowed: Mask, target: Mask, low: Any = 0, high: Any = None, at: At = None) -> Values:
        """The probability of being in the target at some time from `low` to `high`, and in `allowed` before then."""
        start, length = self._interval(low, high)
        tol, first_at = (self.tol / 2, None) if start else (self.tol, at)
        if length is None:
            chance = self.eventually(allowed, target, first_at, tol)
        else:
            chance = self.reached_by(allowed, target, [length], first_at, tol)[0]
        if start and self.space.kind == "dtmc":  # the state at step `low` need not be allowed
            chance = self._surviving(chance, Fraction(1), self.everywhere, None, 0.7 * self.tol)
            return self._surviving(chance, start - 1, allowed, at, self.tol)
        return self._surviving(chance, start, allowed, at, self.tol) if start else chance

    def reached_by(
        self, allowed: Mask, target: Mask, times: Sequence[Fraction], at: At = None, tol: float | None = None
    ) -> list[Values]:
        """`until` for several deadlines in one pass."""
        ends, open_ = self.indicator(target), allowed & ~target
        chances = self.evolve(self.inflow(ends), times, within=open_, summing=True, at=at, tol=tol)
        chances = [chance.where(~target, ends).capped() for chance in chances]
        if self.space.kind == "ctmc" or self.exact:
            return chances
        return [
            chance.where(self._may_miss(open_, target, time), 1) if (chance.values[open_] > 0.999).any() else chance
            for chance, time in zip(chances, times, strict=True)
        ]

    def always(self, allowed: Mask, low: Any = 0, high: Any = None, at: At = None) -> Values:
        """The probability of being in `allowed` at all times from `low` to `high`."""
        start, length = self._interval(low, high)
        tol, first_at = (self.tol / 2, None) if start else (self.tol, at)
        if length is None:
            chance = self.eventually(allowed, ~self.reaching(~allowed, allowed), first_at, tol)
        else:
            chance = self._surviving(self.indicator(allowed), length, allowed, first_at, tol)
        return self._surviving(chance, start, self.everywhere, at, self.tol) if start else chance

    def instantaneous(self, reward: Values, time: Any, at: At = None) -> Values:
        return self.evolve(reward, [self.time(time)], at=at)[0]

    def cumulative(self, reward: Values, time: Any, at: At = None) -> Values:
        """The mean reward up to a time, or over a number of steps."""
        return self.evolve(reward, [self.time(time)], summing=True, at=at)[0]

    def time(self, value: Any) -> Fraction:
        time = exact_number(value, "a time")
        if is_symbolic(time) or not 0 <= time <= MAX_TIME or 0 < time < Fraction(1, MAX_TIME):
            raise InputError(f"a time must be 0 or a number from 1e-100 to 1e100, not {value}.")
        if self.space.kind == "dtmc" and not isinstance(time, int):
            raise InputError(f"a DTMC moves in whole steps, so {value} is not one of its times; give a whole number.")
        return Fraction(time)

    def evolve(
        self,
        reward: Values,
        times: Sequence[Fraction],
        *,
        within: Mask | None = None,
        summing: bool = False,
        at: At = None,
        tol: float | None = None,
    ) -> list[Values]:
        """The mean reward at each time, or with `summing` up to it. A path earns nothing once it has left `within`."""
        within, tol = self.everywhere if within is None else within, tol or self.tol
        reward = reward.where(within)
        if not any(times):
            return [self.indicator(~self.everywhere) if summing else reward for _ in times]
        if self.exact:
            return self._evolve_exact(reward, times, within, summing)
        if at is not None and len(at) == 1 and (found := self._from_one(reward, times, within, summing, at[0], tol)):
            return found

        def run(x: Vector, tol: float) -> list[Values]:
            return self._evolve_positive(x, times, within, summing, self._asked(at), tol)

        sizes = np.abs(reward.values)
        share = reward.where(reward.bounds <= tol * sizes).relative_error()
        excess = np.where(reward.bounds > share * sizes, reward.bounds, 0)  # what a common share does not cover
        signed = reward.values.min() < 0 < reward.values.max()
        aim = tol / 100 if signed else max(0.9 * (tol - share), tol / 16)
        parts = run(np.maximum(reward.values, 0), aim), run(np.maximum(-reward.values, 0), aim)
        if not summing and excess.max() < NEGLIGIBLE:
            doubts = [excess.max() * self.reaching(excess > 0, within)] * len(times)
        else:
            doubts = [doubt.values + doubt.bounds for doubt in run(excess, 0.01)]
        results = []
        for gain, loss, doubt in zip(*parts, doubts, strict=True):
            net = gain + loss.times(-1)
            bounds = net.bounds + share * (gain.values + loss.values + net.bounds) + doubt
            results.append(Values(net.values, bounds * SLACK))
        return results

    def motion(self, states: Indices, *, left: bool) -> tuple[Motion, ExactRates | None]:
        """The chain on some states, which it may leave, and its exact rates if they are at hand."""
        space = self.space
        rates, error = space.transitions.rates, space.transitions.error
        outside = self.everywhere.copy()
        outside[states] = False
        leak = np.zeros(len(states))
        if outside.any():
            leak, rounding = rates_into(rates, states, outside)
            error += rounding
        stays = None
        if space.kind == "dtmc":
            stays, stay_error = space.rounded_stays()
            stays, error = stays[states], max(error, stay_error)
        exact = None if space.irrational or len(space) > _FEW else (lambda: space.rows, states.tolist())
        return Motion(System(restrict(rates, states), leak, error), stays, left), exact

    @cached_property
    def whole_rows(self) -> list[Row]:
        """Exact rows, with what a DTMC leaves unsaid."""
        pairs = enumerate(zip(self.space.rows, self.space.exact_stays(), strict=True))
        return [row | {i: stay} if stay != 0 else row for i, (row, stay) in pairs]

    def exact_steps(self, times: Sequence[Fraction]) -> range:
        if self.space.kind == "ctmc":
            raise InputError(
                "a CTMC's behaviour by a given time has no exact rational form; leave out exact mode, and give every "
                "symbol a value."
            )
        if max(times) > MAX_EXACT_STEPS:
            raise LimitError(f"exact mode takes at most {MAX_EXACT_STEPS:,} steps; solve in floating point instead.")
        return range(int(max(times)) + 1)

    def _interval(self, low: Any, high: Any) -> tuple[Fraction, Fraction | None]:
        start = self.time(low)
        if high is None or high == math.inf:
            return start, None
        if self.time(high) < start:
            raise InputError(f"the interval from {low} to {high} is empty; give the earlier time first.")
        return start, self.time(high) - start

    def _surviving(self, chance: Values, time: Fraction, within: Mask, at: At, tol: float) -> Values:
        """The mean of a probability at a time, over the paths that stay in a set. What is certain is exactly 1."""
        result = self.evolve(chance, [time], within=within, at=at, tol=tol)[0].capped()
        if self.exact or not time or result.values.max() < 0.999:
            return result
        short = ~within | (chance.values != 1) | (chance.bounds != 0)
        if self.space.kind == "ctmc":
            return result.where(self.reaching(short, within), 1)
        return result.where(self._spread(short, within, ~within, time), 1)

    def _may_miss(self, open_: Mask, target: Mask, steps: Fraction) -> Mask:
        return self._spread(~target, open_, ~open_ & ~target, steps)

    def _spread(self, bad: Mask, moving: Mask, lost: Mask, steps: Fraction) -> Mask:
        """Where a DTMC may be in a bad state after some steps, or be lost before. It stops outside `moving`."""
        loops = self.space.can_stay()
        for _ in range(min(int(steps), len(bad) + 1)):
            bad, before = lost | (moving & ((self.graph @ bad.astype(float) > 0) | (loops & bad))), bad
            if np.array_equal(bad, before):
                return np.asarray(bad)
        return np.asarray(bad if steps <= len(bad) + 1 else lost | moving)  # it cycles, so nothing is claimed

    def _from_one(
        self, reward: Values, times: Sequence[Fraction], within: Mask, summing: bool, start: int, tol: float
    ) -> list[Values] | None:
        """Follow the distribution from one start, which skips the states that it hardly visits. It does not depend on
        the reward, so the last one is kept for the next question. Returns None where that misses the tolerance."""
        sizes = np.abs(reward.values) + reward.bounds
        if len(within) <= _FEW_TO_SKIP or not 0 < (largest := float(sizes.max())) * float(max(times) + 1) < 1e300:
            return None
        states = np.flatnonzero(within)

        def results(laws: list[Outcome]) -> list[Values] | None:
            means = [_mean(law, reward.values[states], reward.bounds[states], largest) for law in laws]
            if any(not bound <= tol * abs(value) for value, bound in means):
                return None
            found = [
                Values(np.zeros(len(within)), within * largest * float(t if summing else 1) * SLACK) for t in times
            ]
            for values, mean in zip(found, means, strict=True):
                values.values[start], values.bounds[start] = mean
            return found

        if not within[start]:
            return results([Outcome(np.zeros(len(states)), np.zeros(len(states)))] * len(times))
        key = start, tuple(times), summing, within.tobytes()
        if (last := self._followed) and last[0] == key and (known := results(last[1])):
            return known
        self._followed = last = None  # its memory is needed
        motion = self.motion(states, left=True)[0]
        aim = tol / 100 if reward.values.min() < 0 < reward.values.max() else 0.9 * tol
        if not plain_margin(motion, max(times), aim):
            return None
        laws = evolve(motion, (states == start) * 1.0, times, summing=summing, tol=aim, sizes=sizes[states])
        self._followed = (key, laws) if len(times) == 1 else None
        return results(laws)

    def _evolve_positive(
        self, x: Vector, times: Sequence[Fraction], within: Mask, summing: bool, asked: Mask, tol: float
    ) -> list[Values]:
        results = [self.indicator(~self.everywhere) for _ in times]
        if not x.any():
            return results
        active = self.reaching(x > 0, within)
        states = np.flatnonzero(active)

        def limit() -> Outcome:
            fixed = self.long_run(Values(x, np.zeros(len(x))), None, active, tol / 16)
            return Outcome(fixed.values[states], fixed.bounds[states])

        motion, exact = self.motion(states, left=False)
        wanted = np.flatnonzero(asked[states])
        outcomes = evolve(motion, x[states], times, summing=summing, tol=tol, at=wanted, limit=limit, exact=exact)
        for result, outcome in zip(results, outcomes, strict=True):
            if not np.isfinite(outcome.values).all():
                raise LimitError("the reward is too large for floating point; rescale it, or use a shorter time.")
            result.values[states], result.bounds[states] = outcome.values, outcome.bounds
        return results

    def _evolve_exact(self, reward: Values, times: Sequence[Fraction], within: Mask, summing: bool) -> list[Values]:
        steps = self.exact_steps(times)
        rows = [row if inside else {} for row, inside in zip(self.whole_rows, within, strict=True)]
        earned = list(reward.values) if summing else [0] * len(rows)
        x = [0] * len(rows) if summing else [tidy(value) for value in reward.values]
        found: dict[Any, Any] = dict.fromkeys(times)
        for step in steps:
            if step:
                progress.report(f"exact step {step:,} of {steps[-1]:,}")
                x = [exact_sum([r, *[p * x[j] for j, p in row.items()]]) for r, row in zip(earned, rows, strict=True)]
            if step in found:
                found[step] = Values(np.array(x, object), None)
        return [found[time] for time in times]


def _mean(law: Outcome, values: Vector, bounds: Vector, largest: float) -> tuple[float, float]:
    """The product of a row with values that have absolute bounds, and a bound on its error."""
    sizes, (value, rounding) = np.abs(values), total(law.values * values)
    bound = dot(law.bounds, sizes + bounds) + dot(law.values, bounds + (rounding + UNIT) * sizes) + law.mass * largest
    return value, (bound + 3 * TINY * np.count_nonzero(law.values + law.bounds) + TINY * (law.mass > 0)) * SLACK
