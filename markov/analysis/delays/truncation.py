"""What a cohort of an unbounded chain leaves out.

Run the true delay beside that of the tagged chain. They are equal unless the delay starts outside the kept states, or
the model leaves those while it lasts. The stationary law bounds how often that happens, which bounds the error of any
probability. For a moment, `Strays` also bounds how long such delays are.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from markov.analysis.delays.cohort import Cohort
from markov.analysis.delays.strays import strays_of
from markov.analysis.seen import unlisted
from markov.analysis.values import Values
from markov.analysis.weights import Homeward
from markov.explore.tagging.counts import Counts
from markov.explore.tagging.follower import UNKNOWN
from markov.language.measures import throughput
from markov.results import Bounded, Estimate
from markov.solve.rounding import UNIT

METHOD = "a tagged chain that is cut off where little probability is left"


class Truncation:
    """`error(k)` bounds what is missing from, or wrong in, the total of the k-th power of the delay.

    Delays start by the `rules`, at most `joiners` in one firing.
    """

    def __init__(self, cohort: Cohort) -> None:
        self._cohort, kept = cohort, cohort.tagged.steps
        self.exits = [(state, step) for state, out in kept.items() for step in out if step.target not in kept]
        self.is_none = not self.exits
        most = {} if self.is_none else cohort.follower.most_joiners()
        self.rules, self.joiners = tuple(most), max(most.values(), default=0)
        self._is_proved = not isinstance(cohort.law.error_bound, Estimate) and self.joiners < math.inf
        self.joiners = self.joiners if self.joiners < math.inf else len(cohort.space)
        self._strays = strays_of(cohort, self)

    def is_proved(self, order: int) -> bool:
        if not self._is_proved or self.is_none:
            return self._is_proved
        if order == 0:
            return not isinstance(self._outside, Estimate)
        return self.is_proved(0) and self._strays is not None and self._strays.covers(order)

    def error(self, order: int) -> float:
        """Where it is not proved, it takes a stray to be about as long as the longest delay that is kept."""
        if self.is_none:
            return 0.0
        if order and self._strays is not None and self.is_proved(order):
            return self._strays.error(order)
        with np.errstate(over="ignore"):
            return float((self._outside + self.astray) * np.float64(order and 2 * order * self.longest[1]) ** order)

    @cached_property
    def longest(self) -> tuple[float, float]:
        """The longest mean time to the end from a tagged state at home, and from any."""
        times = self._cohort.moment(1, "all")
        upper = times.values + times.bounds
        return float(upper[self._cohort.tagged.probes].max(initial=0)), float(upper.max())

    @cached_property
    def inside(self) -> float:
        """The rate of all the delays that start in listed states."""
        rate = self._cohort.total(Values.of(self._cohort.paths.everywhere, False), 0.1)
        return float(rate + rate.error_bound) + self._skipped

    @cached_property
    def astray(self) -> float:
        """The rate of those that see the model leave the kept states."""
        cohort, follower = self._cohort, self._cohort.follower
        if not cohort.tagged.is_lumped:
            rate = cohort.total(cohort.ending(cohort.paths, (UNKNOWN,)), 0.1)
            return float(rate + rate.error_bound) + self._skipped
        assert isinstance(follower, Counts)
        present = [follower.sizes(state)[0][0] + step.effect.shifts[0].joiners for state, step in self.exits]
        return cohort.flow([(*move, count) for move, count in zip(self.exits, present, strict=True)]) + self._skipped

    @cached_property
    def _outside(self) -> float:
        """The rate of the delays that start in other states."""
        cohort = self._cohort
        if not self.rules:
            return 0.0
        flow, outside, listed = throughput(*self.rules), cohort.weights(None).outside, Bounded(0.0)
        if isinstance(cohort.returns, Homeward) and (rate := cohort.returns.beyond(flow, False)) < math.inf:
            return self.joiners * rate
        if outside is None:
            rates, error = cohort.space.observe(flow).floats()
            listed = cohort.weights(None).sums.expectation(rates, error + UNIT)
        rate = unlisted(cohort.law, outside, self.rules, listed)
        return Estimate(self.joiners * rate) if isinstance(rate, Estimate) else self.joiners * rate

    @cached_property
    def _skipped(self) -> float:
        """The rate of the delays that start in listed states whose weight is 0 or underflows."""
        cohort = self._cohort
        skipped = np.array([state not in cohort.tagged.steps for state in cohort.numbers])
        if not (skipped.any() and self.rules):
            return 0.0
        rates, error = cohort.space.observe(throughput(*self.rules)).floats()
        clocks = [None, *cohort.program.general]
        parts = [cohort.weights(clock).sums.expectation(rates * skipped, error, 0.1) for clock in clocks]
        return self.joiners * float(sum(rate + rate.error_bound for rate in parts))
