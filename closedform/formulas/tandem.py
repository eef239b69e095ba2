"""A line of constant-time servers that share one buffer (Yang and Seo 2017).

Poisson jobs pass m servers in order. At most K are inside, and the others wait outside, at node 0. The time from
arrival to the start at node i is W = max_k (D_k - E_k), where E_k is the time since the k-th earlier arrival.

With S the total and M the longest processing time, D_k - D_0 grows at first by the longest time up to node i. Later
it grows by M a job if KM >= S (regime I), and by S every K jobs if not (regime II). The available text of the paper
ends before its closed forms; these were derived for this project.
"""

import math
from bisect import bisect_right
from collections.abc import Iterable
from fractions import Fraction
from functools import cached_property
from typing import Any, cast

import numpy as np

from closedform.formulas import lindley, max_plus, taylor
from closedform.formulas.arithmetic import arithmetic
from closedform.formulas.checks import rational
from markov import Bounded, Estimate, InputError, LimitError, Number, ToleranceError
from markov.extend import (
    Array,
    Exact,
    divide,
    exact_list,
    exact_number,
    not_negative,
    positive,
    real,
    tidy,
    unknown,
    whole,
)

APPROXIMATION = "an approximation: the M/G/1/K relation between loss and waiting, whose error is unknown"
_SUMS = "sums of positive terms in floats"
_MAX_CAPACITY = 10**9


class SharedBufferTandem:
    """Node 0 is admission to the buffer, and nodes 1 to m are the servers. Rational results are exact."""

    def __init__(self, times: object, capacity: object, arrival_rate: object) -> None:
        what = "each entry of times"
        self.times = tuple(rational(not_negative(time, what), what) for time in exact_list(times, "times"))
        self.capacity = whole(capacity, "capacity", most=_MAX_CAPACITY)
        self.arrival_rate = rational(positive(arrival_rate, "arrival_rate"), "arrival_rate")
        self._total, self._longest = sum(self.times), max(self.times)
        if self._total == 0:
            raise InputError("every entry of times is 0; give at least one server a positive time.")
        self.regime = 1 if self.capacity * self._longest >= self._total else 2
        self.lyapunov_exponent = tidy(max(self._longest, divide(self._total, self.capacity)))
        self.load = tidy(self.arrival_rate * self.lyapunov_exponent)

    def matrices(self) -> tuple[max_plus.Matrix, max_plus.Vector]:
        """A and B of X(n+1) = A (x) X(n) (+) B (x) T(n+1) in max-plus algebra, whose zero is -inf.

        X(n) holds the starts of job n at nodes 0 to m, and then those of the K - 1 jobs before it at node m.
        """
        m = len(self.times)
        if (size := m + self.capacity) > 2000:
            raise LimitError(f"the matrix would have {size} rows, over the limit of 2000; use d_sequence.")

        def unit(column: int, weight: Exact) -> max_plus.Vector:
            return [weight if j == column else max_plus.EPSILON for j in range(size)]

        a = [[0, *unit(size - 1, self.times[-1])[1:]]]
        for i, (before, own) in enumerate(zip((0, *self.times), self.times, strict=False), 1):
            a.append([max(x + before, y) for x, y in zip(a[-1], unit(i, own), strict=True)])
        a += [unit(j, 0) for j in range(m, size - 1)]
        return a, [*map(self._travel, range(m + 1)), *[max_plus.EPSILON] * (self.capacity - 1)]

    def start_times(self, arrivals: Iterable[object]) -> list[list[Exact]]:
        """For jobs that reach an empty line at these times, the start of each at nodes 0 to m."""
        epochs = [rational(exact_number(epoch, "an arrival time"), "an arrival time") for epoch in arrivals]
        if epochs != sorted(epochs):
            raise InputError("the arrival times are out of order; sort them.")
        return [state[: len(self.times) + 1] for state in max_plus.trajectory(*self.matrices(), epochs)]

    def d_sequence(self, count: int, node: int = 1) -> list[Exact]:
        """D_0, D_1, ...: when each of `count` jobs that reach an empty line together starts at `node`."""
        node = self._node(node)
        return [tidy(self._travel(node) + self._lag(k, node)) for k in range(whole(count, "count", least=0))]

    def taylor_coefficients(self, count: int, node: int = 1, *, moment: int = 1, tail: object = None) -> list[Exact]:
        """The first coefficients, in powers of the arrival rate, of E W^moment, or of P(W > tail) if that is given.

        The series is slow in regime I and can diverge in regime II, so the other methods do not use it.
        """
        points = self.d_sequence(whole(count, "count", most=100), node)
        if tail is None:
            return taylor.q_polynomials(points, taylor.power(whole(moment, "moment")))
        return taylor.q_polynomials(points, taylor.step(rational(not_negative(tail, "tail"), "tail")))

    @staticmethod
    def taylor_polynomials(points: object, moment: int = 1) -> list[Exact]:
        """q_1(x_0), q_2(x_0, x_1), ... for E W^moment, at numbers or symbols. Those of the mean are called p."""
        values = [exact_number(point, "each point") for point in exact_list(points, "points")]
        return taylor.q_polynomials(values, taylor.power(whole(moment, "moment")))

    def wait_moment(self, order: int = 1, node: int = 1) -> Number:
        """E W^order, for the time W from arrival to the start at `node`."""
        order, travel = whole(order, "the order of a moment", most=100), self._travel(self._node(node))
        terms = [(math.comb(order, r) * travel ** (order - r), r) for r in range(1, order + 1)]
        return cast(
            Number, _combined(travel**order, [(weight, self.queueing_moment(r, node)) for weight, r in terms if weight])
        )

    def queueing_moment(self, order: int = 1, node: int = 1) -> Number:
        """The same moment of W less the processing before `node`. Exact in regime I from the slowest node on."""
        order, node = whole(order, "the order of a moment", most=100), self._node(node)
        self._require_stable()
        if self.regime == 1 and self._pace(node) == self._longest:  # M/D/1, by Takacs's recurrence
            moments, odds = [1], divide(self.load, 1 - self.load)
            for r in range(1, order + 1):
                terms = (divide(math.comb(r, j) * self._longest**j, j + 1) * moments[r - j] for j in range(1, r + 1))
                moments.append(tidy(odds * sum(terms)))
            return moments[-1]
        pmf, rate = self._counts(0, node), float(self.arrival_rate)
        n = np.arange(pmf.size + order)
        with np.errstate(over="ignore", invalid="ignore"):
            falling = math.prod(((n - i).clip(0) / rate for i in range(order)), start=np.ones(n.size))
            value, dropped = pmf @ falling[: pmf.size], falling[-1] * lindley.FLOOR * 1e10
        if not np.isfinite(value + dropped):
            raise LimitError(f"the moment of order {order} is beyond the range of floats; lower the order.")
        return Estimate(value, value * self._accuracy(node, order) + dropped, _SUMS)

    def wait_tail(self, at: object, node: int = 1) -> Estimate | int:
        """P(W > at)"""
        node = self._node(node)
        y = rational(not_negative(at, "at"), "at") - self._travel(node)
        self._require_stable()
        if y < 0:
            return 1
        # W > at when k or more Poisson points fall in the time Y_k + d_k - y, for the first k with d_k > y.
        k = bisect_right(range(2**62), y, key=lambda k: self._lag(k, node))
        value = 0.0
        if k < 2**62:
            value = np.convolve(self._counts(k, node), lindley.arrivals(self._mean(self._lag(k, node) - y)))[k:].sum()
        return Estimate(min(value, 1), value * (self._accuracy(node) + 1e-15 * k) + lindley.FLOOR * 1e10, _SUMS)

    @property
    def p_full(self) -> Estimate:
        """P(an arrival finds the buffer full), when such jobs wait."""
        tail = self.wait_tail(0, node=0)
        assert isinstance(tail, Estimate)
        return tail

    @property
    def mean_sojourn(self) -> Number:
        """The mean time from arrival to departure."""
        return cast(Number, _combined(self._total, [(1, self.queueing_moment(1, len(self.times)))]))

    @property
    def p_loss(self) -> Number:
        """P(an arrival finds the buffer full), when such jobs are lost.

        There is a true formula, at any load, for a capacity of 1 or 2 or a single server. Any other line gets an
        approximation, as an `Estimate` whose `method` says so and whose `uncertainty` is nan.
        """
        if self.capacity == 1:
            return cast(Number, divide(self.load, 1 + self.load))
        if self.capacity == 2:
            return self._loss_of_two()
        single = self._total == self._longest
        if self.load >= 1:
            if not single:
                raise InputError("loss at a load of 1 or more has no formula for this line; solve its model instead.")
            return self._loss_in_overload()
        full, slack = self.p_full, float(1 - self.load)
        value = slack * full / (slack + float(self.load) * (1 - full))
        if single:
            return Estimate(value, full.uncertainty * slack / (1 - float(self.load) * full) ** 2, _SUMS)
        return Estimate(value, math.nan, APPROXIMATION)

    def smallest_capacity(self, target: object, measure: str = "p_full") -> int:
        """The smallest buffer with which this line is stable and `measure` is at most `target`.

        `measure` is `"p_full"`, `"mean_sojourn"` or `"p_loss"`, the last being an approximation for most lines.
        """
        if measure not in (measures := ("p_full", "mean_sojourn", "p_loss")):
            raise unknown("measure", measure, measures)
        goal = rational(positive(target, "target"), "target")

        def meets(capacity: int) -> bool:
            line = SharedBufferTandem(self.times, capacity, self.arrival_rate)
            if line.load >= 1 and not (measure == "p_loss" and (capacity <= 2 or self._total == self._longest)):
                return False
            value = getattr(line, measure)
            if abs(value - goal) < getattr(value, "uncertainty", 0):
                raise ToleranceError(f"at capacity {capacity}, floats cannot tell {measure} from target; raise target.")
            return bool(value <= goal)

        unlimited = SharedBufferTandem(self.times, _MAX_CAPACITY, self.arrival_rate)
        unlimited._require_stable()
        if measure == "mean_sojourn" and unlimited.mean_sojourn > goal:
            raise InputError(f"no buffer gives a mean sojourn below {float(unlimited.mean_sojourn):.6g}; raise target.")
        high = 1
        while not meets(high):
            high *= 2
        return bisect_right(range(high), False, lo=high // 2 + 1, key=meets)

    def _node(self, node: object) -> int:
        return whole(node, "node", least=0, most=len(self.times))

    def _require_stable(self) -> None:
        if self.load >= 1:
            remedy = "lower arrival_rate"
            if self.arrival_rate * self._longest < 1:
                remedy += f", or raise capacity to {math.floor(self.arrival_rate * self._total) + 1}"
            raise InputError(
                f"the line is unstable: its load is {real(self.load, 'the load'):.6g}, and must be below 1; {remedy}."
            )

    def _travel(self, node: int) -> Exact:
        return sum(self.times[: max(0, node - 1)])

    def _pace(self, node: int) -> Exact:
        return max(self.times[:node], default=0)

    def _mean(self, time: Exact) -> float:
        return float(self.arrival_rate * time)

    def _lag(self, k: int, node: int) -> Exact:
        """d_k = D_k - D_0"""
        if k < self.capacity:
            return k * self._pace(node)
        rounds, rest = divmod(k, self.capacity) if self.regime == 2 else (1, k - self.capacity)
        return max(k * self._pace(node), rounds * self._total + rest * self._longest)

    def _settled(self, node: int) -> int:
        """The k from which the increments of d_k repeat."""
        if (margin := self._longest - self._pace(node)) == 0:
            return 0
        return max(self.capacity, math.ceil(divide(self.capacity * self._longest - self._total, margin)))

    @cached_property
    def _period(self) -> list[float]:
        """The mean arrivals in each increment of a period, from the last to the first."""
        short = self.capacity - 1 if self.regime == 2 else 0
        last = self._total - short * self._longest if self.regime == 2 else self._longest
        return [self._mean(last), *[self._mean(self._longest)] * short]

    @cached_property
    def _stationary(self) -> Array:
        return lindley.stationary(self._period)

    def _counts(self, k: int, node: int) -> Array:
        """The law of the number of Poisson points in the time Y_k = max_j (d_(k+j) - d_k - E_j)."""
        settled, pmf, pace = self._settled(node), self._stationary, self._mean(self._pace(node))
        if k >= settled:
            for mean in self._period[: -k % len(self._period)]:
                pmf = lindley.step(pmf, mean)
            return pmf
        top = self._lag(settled, node)
        if settled - k > pmf.size + lindley.reach(self._mean(top - self._lag(k, node))):
            return lindley.stationary([pace])  # what comes later is too far off to be felt
        pmf = lindley.step(pmf, self._mean(top - self._lag(settled - 1, node)))
        return lindley.repeat(pmf, pace, settled - 1 - k)

    def _accuracy(self, node: int, order: int = 1) -> float:
        steps = min(self._settled(node), 10**6) + len(self._period)
        return 1e-15 * (500 + 2 * steps + 10 * order * len(self._period) / float(1 - self.load))

    def _loss_of_two(self) -> Bounded:
        with arithmetic(bits=8192) as balls:  # light traffic cancels twice the digits of the load
            x, total = balls.lift(self.arrival_rate * self._longest), balls.lift(self.arrival_rate * self._total)
            if self.regime == 1:
                offered = x + (total - x).exp() / (x.exp() + (total - x).sinh())
            else:
                b, h = total - 2 * x, (1 + (-2 * x).exp()) / 2
                g = 1 / (2 - h + b * h)
                offered = x + g + b * (1 + h * g) / 2
            loss: Bounded = balls.result(1 - 1 / offered)
        return loss

    def _loss_in_overload(self) -> Estimate:
        """M/D/1/K, from the probability that a departure leaves it empty."""
        load, idle = real(self.load, "the load"), 0.0
        if load < 100:
            weights = lindley.departures(load, min(self.capacity, 10**6))
            if weights.size < self.capacity and weights[-1] <= 1e30:
                raise LimitError("at a load so close to 1 the capacity is limited to 1,000,000; lower it.")
            idle = 1 / weights.sum()
        value = (idle + float(self.load - 1)) / (idle + load)
        return Estimate(value, 1e-15 * (4 * value + idle * self.capacity**2), _SUMS)


def _combined(constant: Exact, terms: list[tuple[Exact, Any]]) -> Any:
    """constant + sum of weight * value, for weights that are not negative."""
    total = tidy(constant + sum(weight * Fraction(value) for weight, value in terms))
    if not any(isinstance(value, Estimate) for _, value in terms):
        return total
    number = real(total, "the moment")
    return Estimate(number, 2e-16 * number + sum(weight * value.uncertainty for weight, value in terms), _SUMS)
