"""GI/M/m with service in full batches of random size (Zhang and Chen 1986).

A customer waits for r more customers to complete the batch, and then with the batch. The paper takes the two parts
as independent, but a batch that formed in time t is delayed with probability (p_delay / omega) exp(-theta t). So

    E exp(-sV) = sum_r ahead[r] f(s)^r - (1 - D(s)) sum_r delayed[r] f(s + theta)^r,

where ahead[r] is the probability of r customers still to come, and D the transform of the wait of a delayed batch.
"""

import math
from functools import cached_property
from typing import SupportsFloat

import numpy as np
from numpy.polynomial.polynomial import polyval

from closedform.formulas import gi_m_m_delay as delay
from closedform.formulas.checks import counts_pmf, pmf_mean, rational
from closedform.formulas.formation import TINY, Formation, from_here_on
from closedform.formulas.gi_m_m_lengths import found_probabilities, takacs_constants
from closedform.formulas.inversion import invert
from markov import Estimate, InputError, LimitError
from markov.extend import (
    Array,
    Constant,
    ErlangMixture,
    Gamma,
    Transforms,
    divide,
    half_plane,
    not_negative,
    positive,
    real,
    unknown,
    whole,
)
from markov.times import Time, as_time

VIEWS = ("batch", "member", "customer")
_ROUNDING = "a closed form in floats"


class BatchServiceQueue:
    """Customers arrive singly and are grouped into batches. A full batch takes one server for an exponential time.

    Waits are `of` a `"batch"` (from its completion), a `"member"` (pick a batch, then one of its customers) or a
    `"customer"` (over all customers). Numbers are `markov.Estimate`s.
    """

    def __init__(
        self, interarrival: object, batch_size: object, servers: object, service_rate: object, discipline: str = "fcfs"
    ) -> None:
        if discipline not in delay.DISCIPLINES:
            raise unknown("discipline", discipline, delay.DISCIPLINES)
        self._discipline, self._gap = discipline, as_time(interarrival, "interarrival")
        self._servers = whole(servers, "servers", most=1_000_000)
        self._service_rate = rational(positive(service_rate, "service_rate"), "service_rate")
        pmf = {j: rational(p, "batch_size") for j, p in counts_pmf(batch_size, "batch_size", 10_000).items()}
        self._mean_gap = rational(self._gap.mean, "the mean of interarrival")
        self._batch_rate = divide(1, pmf_mean(pmf) * self._mean_gap)
        load = divide(self._batch_rate, self._servers * self._service_rate)
        if not 1e-100 < load < 1:
            shown = real(load, "the load")
            raise InputError(
                f"the queue is unstable: its load is {shown:.6g}, and must be below 1. Raise servers or service_rate."
                if load >= 1
                else f"the load is {shown:.6g}, too light for floats; make it 1e-100 or more."
            )
        sizes = np.array([float(pmf.get(j, 0)) for j in range(max(pmf) + 1)])
        rate = real(self._servers * self._service_rate, "the total service rate")
        formation = self.formation = Formation(self._gap, sizes, rate)
        log_a, u1, rounding = takacs_constants(formation, self._servers)
        self._accuracy, self._slack = formation.accuracy + rounding, formation.theta / rate
        self._busy = min(1.0, math.exp(log_a - math.log(self._slack * max(formation.omega, TINY))))
        self._inverted: dict[bytes, Array] = {}

        a, omega, slack = math.exp(log_a), formation.omega, self._slack
        self.load = self._estimate(float(load))
        self.omega, self.theta, self.a = map(self._estimate, (omega, formation.theta, a))
        self.p_delay = self._estimate(a / slack)
        self.mean_batches_after = self._estimate(1 + u1 + a * (omega + self._servers * slack) / slack**2)
        self.mean_waiting_after = self._estimate(a / slack**2)
        self.mean_waiting = self._estimate(self.p_delay / self.theta * float(self._batch_rate))
        self.mean_batches = self._estimate(self.mean_waiting + float(load) * self._servers)

    def batches_after(self, count: int) -> Estimate:
        """P(`count` batches wait or are in service just after one forms, itself included)."""
        found = whole(count, "the number of batches", least=0) - 1
        if found >= self._servers:
            # Near 1, omega has lost digits that theta keeps.
            decay = math.log1p(-self._slack) if self._slack < 0.5 else math.log(max(self.omega, TINY))
            return self._estimate(self.a * math.exp(decay * min(found - self._servers, 10**300)))
        if found < 0:
            return Estimate(0, 0, _ROUNDING)
        probabilities, floor = self._found
        return self._estimate(probabilities[found], floor)

    def waiting_after(self, count: int) -> Estimate:
        """P(`count` batches wait just after one forms)."""
        count = whole(count, "the number of batches", least=0)
        return self.batches_after(self._servers + count) if count else self._estimate(1 - self.p_delay, self._accuracy)

    def wait_transform(self, s: complex | SupportsFloat | str, of: str = "batch") -> Estimate | complex:
        """E exp(-s wait) for Re s >= 0. A complex argument gives a plain complex number."""
        point = half_plane([s if isinstance(s, complex) else real(not_negative(s, "s"), "s")])
        ahead, delayed = self._weights(of)
        value: Array = polyval(Transforms(self._gap).laplace(point), ahead)
        if point[0] != 0:
            value = value - point * self._delay(point) * polyval(
                Transforms(self._gap).laplace(point + self.theta), delayed
            )
        return complex(value[0]) if isinstance(s, complex) else self._estimate(value[0], 10 * self._accuracy)

    def wait_moment(self, order: int = 1, of: str = "batch") -> Estimate:
        """E wait^order"""
        order, (ahead, delayed) = whole(order, "the order of a moment", most=60), self._weights(of)
        signs, doubt = (-1.0) ** np.arange(order + 1), 0.0
        with np.errstate(over="ignore", invalid="ignore"):
            # Series in s / theta. Each alternates in sign, so their products add terms of one sign.
            excess = np.append(0, delay.series(self.formation, self._discipline, order)[1:])
            shifted = delay.compose(delayed, signs * Transforms(self._gap).poisson_counts(self.theta, order + 1))
            total = np.convolve(excess, shifted)[order]
            if ahead.size > 1:
                moments, theta = [self._gap.moment(k) for k in range(order + 1)], rational(self.theta, "theta")
                doubt = max(getattr(moment, "uncertainty", 0) / moment for moment in moments[2:] or [1])
                scaled = [rational(m, "a moment") * theta**k / math.factorial(k) for k, m in enumerate(moments)]
                total += delay.compose(ahead, signs * np.array(scaled, dtype=float))[order]
            value = abs(total) * np.prod(np.arange(1, order + 1) / self.theta)
        if not np.isfinite(value):
            raise LimitError(f"the moment of order {order} is beyond the range of floats; use a larger unit of time.")
        return self._estimate(value, value * order * (2 * self._accuracy + doubt))

    def wait_tail(self, at: object, of: str = "batch") -> Estimate:
        """P(wait > at)"""
        x, (ahead, delayed) = rational(not_negative(at, "at"), "at"), self._weights(of)
        if x * self.theta < 1e-30 and x < self._mean_gap * 1e-30 and self._gap.cdf(float(x)) < 1e-20:
            return self._estimate(ahead[1:].sum() + delayed[0])
        if isinstance(self._gap, Constant):
            steps = x // self._mean_gap
            work = delay.stepping_work(self.formation, float(self._mean_gap), steps)
            # Far beyond the longest batch the jumps are over and the kinks are slight, so inversion can take over.
            if self._discipline == "fcfs" or work < 1.5e9 or steps < 20 * self.formation.sizes.size:
                if self._discipline != "fcfs" and work > 1e11:
                    raise LimitError(
                        "constant gaps are too slow with this load and batch size; use erlang(STAGES,MEAN)."
                    )
                return self._constant_gap_tail(steps, float(x - steps * self._mean_gap), ahead, delayed)
        return self._inverted_tail(float(x), ahead, delayed)

    def wait_cdf(self, at: object, of: str = "batch") -> Estimate:
        """P(wait <= at)"""
        tail = self.wait_tail(at, of)
        return Estimate(1 - tail, tail.uncertainty + 2e-16, tail.method)

    @cached_property
    def _found(self) -> tuple[Array, float]:
        return found_probabilities(self.formation, self._servers)

    def _estimate(self, value: float, absolute: float = 0.0, method: str = _ROUNDING) -> Estimate:
        """Small values are powers or exponentials, whose relative error grows with the exponent."""
        growth = 2 + abs(math.log(value)) if value > 0 else 0
        return Estimate(value, abs(value) * self._accuracy * growth + absolute + 1e-300, method)

    def _weights(self, of: str) -> tuple[Array, Array]:
        """`ahead` and `delayed` of the module's formula."""
        if of not in VIEWS:
            raise unknown("kind of wait", of, VIEWS)
        if of == "batch":
            return np.ones(1), np.array([self.p_delay])
        sizes = self.formation.sizes[1:]
        counts = np.arange(1, sizes.size + 1)
        weights = sizes / (counts if of == "member" else counts @ sizes)
        discount, delayed = self._gap.transform(float(self.theta)), np.zeros(sizes.size + 1)
        for r in reversed(range(sizes.size)):
            delayed[r] = discount * (weights[r] * self._busy + delayed[r + 1])
        return from_here_on(weights), delayed[:-1]

    def _delay(self, s: Array) -> Array:
        """The three kinds of wait invert at the same points, so the last few solutions are kept."""
        if (key := s.tobytes()) not in self._inverted:
            if len(self._inverted) > 16:
                self._inverted.clear()
            self._inverted[key] = delay.tail_transform(self.formation, self._discipline, s)
        return self._inverted[key]

    def _constant_gap_tail(self, steps: int, rest: float, ahead: Array, delayed: Array) -> Estimate:
        gap, count = float(self._mean_gap), min(steps + 1, ahead.size)
        r = np.arange(count)
        if self._discipline == "fcfs":
            tails, floor = np.exp(-self.theta * ((float(min(steps, 10**300)) - r) * gap + rest)), 0.0
        else:
            tails = delay.stepped_tails(self.formation, self._discipline, gap, steps, rest, count)
            floor = 1e-17 + 1e-15 * steps * tails.max()
        return self._estimate(ahead[count:].sum() + (delayed[:count] * np.exp(-self.theta * gap * r)) @ tails, floor)

    def _inverted_tail(self, x: float, ahead: Array, delayed: Array) -> Estimate:
        """The FCFS tail as far as sums of gaps have a known law, plus the inverse of the smoother remainder."""
        gap, theta, known = self._gap, float(self.theta), _known_sums(self._gap, ahead.size - 1)
        value = delayed[0] * math.exp(-theta * x)
        for r, total in enumerate(known, 1):
            value += ahead[r] * total.tail(x) + delayed[r] * total.cdf(x) * math.exp(-theta * x)
        count = len(known) + 1
        if self._discipline == "fcfs" and count == ahead.size:
            return self._estimate(value)
        later = from_here_on(np.append(np.where(np.arange(ahead.size) < count, 0, ahead), 0))[1:]

        def remainder(s: Array) -> Array:
            single, shifted = Transforms(gap).of_tail(s), Transforms(gap).laplace(s + theta)
            forming = single * polyval(1 - s * single, later)
            return (
                forming + self._delay(s) * polyval(shifted, delayed) - polyval(shifted, delayed[:count]) / (s + theta)
            )

        by_quadrature = Transforms(gap).accuracy > 1e-15  # its cost grows with the square of the number of terms
        ripples, shares = self.formation.ripples(x)
        rest, error, terms = invert(remainder, x, Transforms(gap).accuracy, 80 if by_quadrature else 2560, ripples)
        value = min(1.0, max(0.0, value + rest))
        # A ripple that the sums never reached is no larger than the fall of the tail during one of its cycles.
        unseen = (2 * shares / ripples)[ripples > terms].max(initial=0)
        error += unseen * value * (1 - math.log(max(value, TINY)))
        error += 1e5 * Transforms(gap).accuracy * delayed.sum()  # the remainder is a difference of terms of this size
        return self._estimate(value, error, "Laplace inversion by Euler summation")


def _known_sums(gap: Time, most: int) -> list[Time]:
    """The laws of the sums of 1, 2, ... gaps, up to `most`, as far as they have closed forms."""
    if isinstance(gap, ErlangMixture) and len(gap.phases) == 1:
        gap = Gamma(max(gap.phases), gap.mean)
    if isinstance(gap, Gamma):
        return [Gamma(r * gap.shape, r * gap.mean) for r in range(1, most + 1)]
    return [gap][:most]
