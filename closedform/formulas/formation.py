"""The time T in which a batch forms, and the roots that it gives the GI/M/m queue of batches.

With gaps of transform f and batch sizes phi, T has the transform G(s) = sum_j phi_j f(s)^j. Busy servers finish at
the total rate c. omega is the root in (0, 1) of z = G(c(1 - z)), and theta = c(1 - omega).
"""

import math
from functools import cached_property

import numpy as np
from numpy.polynomial.polynomial import polyval

from markov import ToleranceError
from markov.extend import Array, Transforms
from markov.times import Time

TINY = 1e-308


class Formation:
    def __init__(self, gap: Time, sizes: Array, rate: float) -> None:
        """`sizes[j]` is the probability of a batch of j, and `rate` is c. The queue must be stable."""
        self.gap, self.sizes, self.rate = gap, sizes, rate
        self._longer = from_here_on(sizes)[1:]
        # c (1 - G(theta)) / theta = 1 has no root at 0 and keeps the digits of theta in heavy traffic.
        low, high = rate * 1e-20, rate
        while low < (middle := low * math.sqrt(high / low)) < high:
            low, high = (middle, high) if rate * self.tail_transform(np.array([middle]))[0] > 1 else (low, middle)
        self.theta = high
        self.omega = float(self.transform(np.array([high]))[0])
        self.kappa = float(self.counts(high, 2)[1]) * rate / high  # -c G'(theta)
        self.accuracy = (Transforms(gap).accuracy + 4e-16 * float(self._longer.sum())) * 4 / max(1 - self.kappa, TINY)
        if self.accuracy > 1e-4 or high < 1e-13 * rate:
            raise ToleranceError("omega is too close to 1 for floats; lower the load, or the variance of interarrival.")

    def transform(self, s: Array) -> Array:
        return polyval(Transforms(self.gap).laplace(s), self.sizes)

    def tail_transform(self, s: Array) -> Array:
        """(1 - G(s)) / s"""
        single = Transforms(self.gap).of_tail(s)
        return single * polyval(1 - s * single, self._longer)

    def counts(self, rate: float, size: int) -> Array:
        """P(a Poisson process has n events during T), for n < size."""
        squares = [Transforms(self.gap).poisson_counts(rate, size)]
        total, power, reached = np.zeros(size), np.ones(1), 0
        for j in np.flatnonzero(self.sizes).tolist():
            for bit in range((j - reached).bit_length()):
                if bit == len(squares):
                    squares.append(np.convolve(squares[-1], squares[-1])[:size])
                if (j - reached) >> bit & 1:
                    power = np.convolve(power, squares[bit])[:size]
            total, reached = total + self.sizes[j] * power, j
        return total

    def ripples(self, x: float) -> tuple[Array, Array]:
        """For each rhythm that regular arrivals give a wait: its half-cycles in a time x, and the share left at x."""
        gaps = x / float(self.gap.mean)
        if gaps < 8:  # too few cycles to hide from an inversion
            return np.empty(0), np.empty(0)
        cycles, heights = self._resonances
        share = heights ** (gaps / self._longer.sum())
        return 2 * gaps * cycles[share > 1e-9], share[share > 1e-9]

    @cached_property
    def _resonances(self) -> tuple[Array, Array]:
        """The frequencies, in cycles per gap, at which G comes back towards 1, and its modulus there."""
        steps = 16 * (len(self.sizes) - 1)
        cycles = np.arange(3 * steps) / steps
        single = Transforms(self.gap).laplace(
            (0.1 + 2j * np.pi * cycles) / float(self.gap.mean)
        )  # damped, for heavy tails
        g: Array = sum(self.sizes[j] * (single / single[0]) ** j for j in np.flatnonzero(self.sizes))
        peaks = 1 + np.flatnonzero((g.real[1:-1] > g.real[:-2]) & (g.real[1:-1] >= g.real[2:]))
        return cycles[peaks], abs(g[peaks]).clip(0, 1)

    def busy_root(self, s: Array) -> Array:
        """1 - gamma(s), where gamma(s) is the root in the unit disc of z = G(s + c(1 - z))."""

        def image(y: Array) -> Array:
            u = s + self.rate * y
            return u * self.tail_transform(u)

        y, settled = image(image(np.ones_like(s))), False
        for _ in range(300):
            step = 1e-7 * abs(y)
            plain, beside = image(np.stack([y, y + step]))
            newton = y + (plain - y) / (1 - (beside - plain) / step)
            y, before = np.where(abs(1 - newton) < 1, newton, plain), y
            if settled:
                return y
            settled = bool((abs(newton - before) <= max(1e-10, self.accuracy) * abs(y)).all())
        raise ToleranceError("the busy-period root did not converge; give the transform a larger real part.")


def from_here_on(values: Array) -> Array:
    """Sums from each index to the end."""
    return np.cumsum(values[::-1])[::-1]
