"""Bounds on what the delays that a cohort of an unbounded chain does not follow add to the total of a moment.

Such a *stray* starts outside the listed states, or sees the model leave those that are kept. Each bound rests on the
model's own way back, after which the tagged chain takes over again, so it holds for every order of service.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cache, cached_property
from typing import TYPE_CHECKING

import numpy as np

from markov.analysis.delays.cohort import Cohort
from markov.analysis.weights import Homeward, Return, doubt
from markov.language.expressions import where
from markov.language.measures import throughput
from markov.solve.rounding import SLACK

if TYPE_CHECKING:
    from markov.analysis.delays.truncation import Truncation

_RATIOS = (4, 8, 16, 32)  # of the higher moment in Hoelder's inequality to the one that is asked for


class Strays(ABC):
    def __init__(self, cohort: Cohort, cut: Truncation) -> None:
        self._cohort, self._cut = cohort, cut

    @abstractmethod
    def covers(self, order: int) -> bool: ...

    @abstractmethod
    def error(self, order: int) -> float:
        """It is infinite where too few states are kept."""

    def _hoelder(self, order: int, power: int, norm: float) -> float:
        """Of the strays that start in listed states, given a bound on the root of a higher moment from each."""
        share, cut = order / power, self._cut
        with np.errstate(over="ignore"):
            size = float(np.float64(norm) ** order)
        return size if size == math.inf else float(size * cut.astray ** (1 - share) * cut.inside**share)


class GeometricStrays(Strays):
    """With a `Return`, every moment of the way back has a bound."""

    def __init__(self, cohort: Cohort, cut: Truncation, returns: Return) -> None:
        super().__init__(cohort, cut)
        self._returns, self._far = returns, cache(self._far_starts)

    def covers(self, order: int) -> bool:
        return True

    def error(self, order: int) -> float:
        errors = []
        for power in [order * ratio for ratio in _RATIOS]:
            if (near := self._hoelder(order, power, norm := self._norm(power))) < math.inf:
                errors.append(near + norm**order * self._far(order))
        return min(errors, default=math.inf) * SLACK

    def _norm(self, power: int) -> float:
        """A bound on the root of a moment of the delay that follows any move from a listed state.

        The model first comes home. From there the delay ends within `span` with a chance of 1/2 or more. If it does
        not, the model comes home again, and so on. Each way home is shorter than (log V + an exponential) / decay.
        """
        returns, (at_home, anywhere) = self._returns, self._cut.longest
        span = math.ceil(4 * at_home) if self._cohort.tagged.kind == "dtmc" else 4 * at_home
        risen = math.log1p(returns.growth * span)
        if risen + math.log(4) > returns.far:
            return math.inf
        rounds = (span + (risen + power) / returns.decay) / -math.expm1(-math.log(2) / power)
        return max((returns.near + power) / returns.decay + rounds, power * anywhere) * SLACK

    def _far_starts(self, order: int) -> float:
        """The rate of the delays that start outside, each counting a power of its height."""
        cohort, cut, outside = self._cohort, self._cut, self._cohort.weights(None).outside
        assert outside is not None
        weight = where(outside, self._returns.height**order, 0)
        rate = cohort.law._mean(throughput(*cut.rules, weight=weight), 0.01) if cut.rules else 0.0
        return cut.joiners * float(rate + doubt(rate))


class HomewardStrays(Strays):
    """With a `Homeward`, only the mean of the way back has a bound, which serves two moments.

    Write a stray's delay as S + R, where S is the part that the tagged chain shares. The mean of R^2 is twice that of
    the integral, over R, of the time still to go. Outside the listed states, the stationary law bounds that integral.
    """

    def __init__(self, cohort: Cohort, cut: Truncation, way: Homeward) -> None:
        super().__init__(cohort, cut)
        self._way = way

    def covers(self, order: int) -> bool:
        return order <= 2 and math.inf not in self._beyond_flow and (order < 2 or math.inf not in self._beyond_line)

    def error(self, order: int) -> float:
        if (at_home := self._from_home) == math.inf:
            return math.inf
        cut, remaining = self._cut, self._way.longest + at_home
        later = remaining * cut.astray + cut.joiners * (self._beyond_flow[1] + remaining * self._beyond_flow[0])
        if order == 1:
            return (self._shared(1) + later) * SLACK
        outside = self._beyond_line[1] + at_home * self._beyond_line[0]
        return (self._shared(2) + 2 * remaining * (self._shared(1) + later) + 2 * outside) * SLACK

    def _shared(self, order: int) -> float:
        """It bounds the strays' total in the tagged chain, and so that of S."""
        powers = [order * ratio for ratio in _RATIOS]
        return min(self._hoelder(order, power, power * self._cut.longest[1]) for power in powers)

    @cached_property
    def _from_home(self) -> float:
        """The longest mean delay still to go at home, G. With m for the tagged chain's, G <= m + b (longest + G).

        b is the chance of straying, which is at most the mean time at home times the exits per unit of that time.
        """
        cohort, mean = self._cohort, self._cut.longest[0]
        home = np.eye(1, len(cohort.space), cohort.numbers[self._way.home[0]])[0]
        share, exits = cohort.weights(None).sums.expectation(home, 0.0, 0.1), self._cut.exits
        flow = mean * cohort.flow([(state, step, 1) for state, step in exits])
        if not share - share.error_bound > 2 * flow:
            return math.inf
        chance = flow / (share - share.error_bound)
        return float((mean + chance * self._way.longest) / (1 - chance))

    @cached_property
    def _beyond_flow(self) -> list[float]:
        """All the moves out of unlisted states, which are as many as those into them."""
        flow = throughput(*[rule.name for rule in self._cohort.program.rules])
        return [self._way.beyond(flow, timed) for timed in (False, True)]

    @cached_property
    def _beyond_line(self) -> list[float]:
        most = self._cohort.follower.most_followed()
        return [math.inf if most is None else self._way.beyond(most, timed) for timed in (False, True)]


def strays_of(cohort: Cohort, cut: Truncation) -> Strays | None:
    if isinstance(cohort.returns, Return):
        return GeometricStrays(cohort, cut, cohort.returns)
    return None if cohort.returns is None else HomewardStrays(cohort, cut, cohort.returns)
