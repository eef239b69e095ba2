"""Delays, estimated by following every customer of each replication."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any, overload

import numpy as np

from markov import progress
from markov.analysis.delays.results import length_of_time, probability_level
from markov.analysis.questions import is_several, listed
from markov.arithmetic.floats import Floats
from markov.arithmetic.numerics import whole
from markov.errors import InputError, ToleranceError
from markov.explore.interpreter import Interpreter
from markov.explore.tagging.space import follower_of
from markov.ground.program import Program
from markov.language.delays import DelaySpec
from markov.results import Estimate, NumberLike
from markov.simulation.customers import customers_of
from markov.simulation.timed import TimedWalker

_TIE = 1e-9  # a constant time comes out as a difference of rounded sums


def replicate(program: Program, delay: DelaySpec, seeds: Iterable[Any], lengths: list[int]) -> list[list[Floats]]:
    """For each seed, the delays that end in each stretch of events but the first, which is the warm-up."""
    customers, walker = customers_of(follower_of(Interpreter(program), delay)), TimedWalker(program)
    walker.listener, found = customers, []
    for number, seed in enumerate(seeds):
        progress.report(f"simulating {delay.name}: replication {number + 1}")
        random, parts, stuck = np.random.default_rng(seed), [], False
        walker.restart(random.random())
        customers.restart(walker.state, int(random.integers(2**62)))
        for length in lengths:
            for done in range(0, 0 if stuck else length, walker.stride):
                if len(walker) > walker.room:
                    walker.forget()
                    customers.forget()
                if stuck := walker.advance(random.random(min(walker.stride, length - done))) is not None:
                    break
            parts.append(np.array(customers.take()))
        found.append([np.zeros(0)] * (len(lengths) - 1) if stuck else parts[1:])
    return found


class SimulatedDelay:
    """What `simulation.delay(name)` gives. It answers as a `Delay` does, each time with an `Estimate`."""

    def __init__(self, name: str, samples: list[Floats], interval: Callable[[float, float], Estimate]) -> None:
        self.name, self._samples, self._interval = name, [each for each in samples if len(each)], interval
        if not self._samples:
            raise InputError(
                f"delay {name!r} never ended for a customer who counts, after the warm-up; check that a rule adds to "
                "its line and that one takes from it, or simulate more events."
            )
        if len(self._samples) < len(samples) / 2:
            raise ToleranceError(f"delay {name!r} is too rare for an interval; simulate more events.")

    def mean(self) -> Estimate:
        """The mean delay."""
        return self.moment(1)

    def moment(self, order: int) -> Estimate:
        """The mean of the delay raised to a power."""
        power = whole(order, "the order of a moment", least=1)
        return self._jackknife([lambda delays: delays**power], lambda moment: moment)

    def variance(self) -> Estimate:
        """The variance of the delay."""
        centre = float(self.mean())
        parts = [lambda delays: delays - centre, lambda delays: (delays - centre) ** 2]
        return self._jackknife(parts, lambda first, second: second - first**2)

    @overload
    def tail(self, time: NumberLike) -> Estimate: ...  # type: ignore[overload-overlap]
    @overload
    def tail(self, time: Iterable[NumberLike]) -> list[Estimate]: ...
    def tail(self, time: NumberLike | Iterable[NumberLike]) -> Estimate | list[Estimate]:
        """P(delay > time). Several times give a list."""
        return self._shares(time, np.greater)

    @overload
    def cdf(self, time: NumberLike) -> Estimate: ...  # type: ignore[overload-overlap]
    @overload
    def cdf(self, time: Iterable[NumberLike]) -> list[Estimate]: ...
    def cdf(self, time: NumberLike | Iterable[NumberLike]) -> Estimate | list[Estimate]:
        """P(delay <= time). Several times give a list."""
        return self._shares(time, np.less_equal)

    def quantile(self, probability: NumberLike) -> Estimate:
        """The least time t with P(delay <= t) >= `probability`.

        Its interval reaches the quantiles at both ends of the interval for P(delay <= t), after Woodruff (1952).
        """
        level, pooled = probability_level(probability), np.sort(np.concatenate(self._samples))

        def at(share: Any) -> float:
            return float(pooled[min(max(math.ceil(share * len(pooled)), 1), len(pooled)) - 1])

        if min(level, 1 - level) * len(pooled) < 10:
            raise ToleranceError(
                f"{len(pooled):,} delays are too few for quantile {probability}; simulate more events."
            )
        value, unit = at(level), self._interval(0.0, 1.0).uncertainty
        spread = self.cdf(value).uncertainty
        reach = 0.0 if math.isnan(spread) else max(at(level + spread) - value, value - at(level - spread))
        return self._interval(value, reach / unit if reach > _TIE * value else 0.0)

    def __repr__(self) -> str:
        return f"<Delay {self.name}: {sum(map(len, self._samples)):,} simulated customers>"

    def _shares(self, time: Any, compare: Any) -> Estimate | list[Estimate]:
        limits = [float(min(length_of_time(each), Fraction(10**300))) * (1 + _TIE) for each in listed(time)]
        shares = [self._jackknife([lambda delays, t=t: compare(delays, t)], lambda share: share) for t in limits]
        return shares if is_several(time) else shares[0]

    def _jackknife(self, parts: list[Any], combine: Callable[..., Any]) -> Estimate:
        """Arithmetic on means over all customers, with the error that shows when each replication is left out."""
        counts = np.array([len(each) for each in self._samples])
        sums = np.array([[part(each).sum() for each in self._samples] for part in parts], float)
        whole_sums = sums.sum(axis=1, keepdims=True)
        others = combine(*(whole_sums - sums) / (counts.sum() - counts))
        value = float(combine(*whole_sums / counts.sum())[0])
        return self._interval(value, math.sqrt(len(counts) - 1) * float(others.std()))
