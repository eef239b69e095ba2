"""What a cohort of an unbounded chain leaves out.

Run the true delay beside that of the tagged chain. They are equal unless the delay starts outside the kept states,
or the model leaves those while it lasts. The stationary law bounds how often that happens, which bounds the error of
any probability. For a moment, Hoelder's inequality adds a crude bound on a much higher moment, from a `Return`.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from markov.analysis.delays.cohort import Cohort
from markov.analysis.seen import unlisted
from markov.analysis.values import Values
from markov.analysis.weights import doubt
from markov.explore.tagging.counts import Counts
from markov.explore.tagging.follower import UNKNOWN
from markov.language.expressions import where
from markov.language.measures import throughput
from markov.results import Bounded, Estimate
from markov.solve.rounding import SLACK, UNIT

METHOD = "a tagged chain that is cut off where little probability is left"


class Truncation:
    """`error(k)` bounds what is missing from, or wrong in, the total of the k-th power of the delay."""

    def __init__(self, cohort: Cohort) -> None:
        self._cohort = cohort
        kept = cohort.tagged.steps
        self._exits = [(state, step) for state, out in kept.items() for step in out if step.target not in kept]
        self.is_none = not self._exits
        self._most = {} if self.is_none else cohort.follower.most_joiners()
        self._law_is_proved = not isinstance(cohort.law.error_bound, Estimate)

    def is_proved(self, order: int) -> bool:
        known = self._law_is_proved and math.inf not in self._most.values()
        return known and (self.is_none or order == 0 or self._cohort.returns is not None)

    def error(self, order: int) -> float:
        """Where it is not proved, it takes a delay that goes astray to be no longer than the longest that is kept."""
        if self.is_none:
            return 0.0
        if order == 0:
            return self._outside + self._astray
        with np.errstate(over="ignore"):
            if not self.is_proved(order):
                return float((self._outside + self._astray) * np.float64(2 * order * self._longest[1]) ** order)
            return float(min(self._moment_error(order, order * ratio) for ratio in (4, 8, 16, 32)) * SLACK)

    def _moment_error(self, order: int, high: int) -> float:
        bound, share = np.float64(self._norm(high)) ** order, order / high
        if bound == math.inf:
            return math.inf
        return float(bound * (self._astray ** (1 - share) * self._inside**share + self._far(order)))

    def _norm(self, power: int) -> float:
        """A bound on the root of a moment of the delay that follows any move from a listed state.

        The model first comes home. From there the delay ends within `span` with a chance of 1/2 or more. If it does
        not, the model comes home again, and so on. Each way home is shorter than (log V + an exponential) / decay.
        """
        returns, (at_home, anywhere) = self._cohort.returns, self._longest
        assert returns is not None
        span = math.ceil(4 * at_home) if self._cohort.tagged.kind == "dtmc" else 4 * at_home
        risen = math.log1p(returns.growth * span)
        if risen + math.log(4) > returns.far:
            return math.inf
        rounds = (span + (risen + power) / returns.decay) / -math.expm1(-math.log(2) / power)
        return max((returns.near + power) / returns.decay + rounds, power * anywhere) * SLACK

    @cached_property
    def _longest(self) -> tuple[float, float]:
        """The longest mean time to the end from a tagged state at home, and from any."""
        times = self._cohort.moment(1, "all")
        upper = times.values + times.bounds
        return float(upper[self._cohort.tagged.probes].max(initial=0)), float(upper.max())

    @cached_property
    def _inside(self) -> float:
        """The rate of all the delays that start in listed states."""
        rate = self._cohort.total(Values.of(self._cohort.paths.everywhere, False), 0.1)
        return float(rate + rate.error_bound) + self._skipped

    @cached_property
    def _outside(self) -> float:
        cohort, names = self._cohort, tuple(self._most)
        if not names:
            return 0.0
        outside, listed = cohort.weights(None).outside, Bounded(0.0)
        if outside is None:
            listed = self._listed_firings(names)
        return self._joiners * unlisted(cohort.law, outside, names, listed)

    def _listed_firings(self, names: tuple[str, ...]) -> Bounded:
        cohort = self._cohort
        rates, error = cohort.space.observe(throughput(*names)).floats()
        return cohort.weights(None).sums.expectation(rates, error + UNIT)

    @property
    def _joiners(self) -> float:
        most = max(self._most.values(), default=0)
        return most if most < math.inf else len(self._cohort.space)

    def _far(self, order: int) -> float:
        """The rate of the delays that start outside, each counting a power of its height."""
        cohort, outside = self._cohort, self._cohort.weights(None).outside
        assert cohort.returns is not None and outside is not None
        if order not in (known := vars(self).setdefault("_fars", {})):
            weight = where(outside, cohort.returns.height**order, 0)
            rate = cohort.law._mean(throughput(*self._most, weight=weight), 0.01) if self._most else 0.0
            known[order] = self._joiners * float(rate + doubt(rate))
        return float(known[order])

    @cached_property
    def _skipped(self) -> float:
        """The rate of delays that start in listed states whose weight is 0 or underflows."""
        cohort = self._cohort
        skipped = np.array([state not in cohort.tagged.steps for state in cohort.numbers])
        if not (skipped.any() and self._most):
            return 0.0
        rates, error = cohort.space.observe(throughput(*self._most)).floats()
        parts = [
            cohort.weights(c).sums.expectation(rates * skipped, error, 0.1) for c in [None, *cohort.program.general]
        ]
        return self._joiners * float(sum(rate + rate.error_bound for rate in parts))

    @cached_property
    def _astray(self) -> float:
        """The rate of the delays that start in listed states, and see the model leave those that are kept."""
        cohort, follower = self._cohort, self._cohort.follower
        if not cohort.tagged.is_lumped:
            rate = cohort.total(cohort.ending(cohort.paths, (UNKNOWN,)), 0.1)
            return float(rate + rate.error_bound) + self._skipped
        assert isinstance(follower, Counts)
        present = [follower.sizes(state)[0][0] + step.effect.shifts[0].joiners for state, step in self._exits]
        return cohort.flow([(*move, count) for move, count in zip(self._exits, present, strict=True)]) + self._skipped
