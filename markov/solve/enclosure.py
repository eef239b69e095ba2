"""What has been proved about a stationary vector, and the bounds on distances and means that follow.

docs/error-bounds.md derives them.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from markov.results import Bounded
from markov.solve.crew import in_chunks
from markov.solve.rounding import SLACK, TINY, UNIT, Indices, Vector, dot, grouped_sums, growth, log_error, total


@dataclass(frozen=True, eq=False)
class Enclosure:
    """The claim that the true distribution is proportional to (x + e) * t for some vectors e and t, where

    |log t| <= `spread`, the sum of |e| is at most `mass`, and |e| <= `entries` when those are given.
    Underflow may add TINY to each |e|. x is non-negative and adds up to about 1.
    """

    x: Vector
    spread: float
    mass: float = 0.0
    entries: Vector | None = None

    @property
    def is_entrywise(self) -> bool:
        return self.mass == 0 or self.entries is not None

    @cached_property
    def _excess(self) -> float:
        """A bound on |sum(x) - 1|."""
        value, error = total(self.x)
        return abs(value - 1) + error * value * SLACK

    @property
    def _mass(self) -> float:
        return self.mass + len(self.x) * TINY

    @property
    def distance(self) -> float:
        """A bound on the L1 distance from x to the true distribution."""
        stretch = growth(self.spread)
        bound = (2 * self._mass + self._excess + stretch * (1 + stretch)) * SLACK
        return bound if bound < 1 else math.inf

    def mean(self, f: Vector, f_error: float = 0.0) -> Bounded:
        """The true mean of a vector that `f` gives to within the relative error `f_error`."""
        low, high = float(f.min()), float(f.max())
        f_error = log_error(f_error)
        if low == high:
            return Bounded(low, abs(low) * f_error * SLACK)
        parts, errors = zip(*in_chunks(lambda span: total(self.x[span] * f[span]), len(f)), strict=True)
        value, sum_error = math.fsum(parts), max(errors) + UNIT * SLACK * (len(parts) > 1)
        if not math.isfinite(self.distance):
            return Bounded(value, math.inf)

        def deviation(weights: Vector, centre: float) -> float:
            return sum(in_chunks(lambda span: dot(weights[span], np.abs(f[span] - centre)), len(f)))

        size = abs(value) if low >= 0 or high <= 0 else deviation(self.x, 0)
        # The true mean of f - value is the error. Under x it is nearly 0, and e and t move it only so far.
        largest = max(high - value, value - low)
        moved = self.mass * largest
        if self.entries is not None:
            moved = min(moved, deviation(self.entries, value))
        moved += len(f) * TINY * (1 + largest)
        stretch = growth(self.spread)
        numerator = (sum_error + UNIT) * size + abs(value) * self._excess
        numerator += stretch * deviation(self.x, value) + (1 + stretch) * moved
        scale = (1 + stretch) / (1 - self._excess - self._mass)
        true_size = (size + moved + abs(value) * self._mass) * (1 + stretch) * scale
        bound = (numerator * scale + f_error * true_size) * SLACK
        return Bounded(value, math.inf if math.isnan(bound) else bound)

    def sums(self, labels: Indices, count: int) -> tuple[Vector, Vector]:
        """The probability of each label, and absolute bounds."""
        members = np.bincount(labels, minlength=count)
        sums, rounding = grouped_sums(self.x, labels, count, members)
        if not math.isfinite(self.distance):
            return sums, np.ones(count)
        moved = np.full(count, self.mass) if self.entries is None else np.bincount(labels, self.entries, count)
        stretch, lost = growth(2 * self.spread), self._excess + self._mass
        bounds = ((moved + members * TINY) * (1 + stretch) + sums * (stretch + lost)) / (1 - lost)
        bounds = np.minimum(bounds, (self.distance + self._excess) / 2)
        return sums, np.where(members > 0, (bounds + rounding * sums) * SLACK, 0.0)


def normalised(weights: Vector) -> float:
    """Scale non-negative weights in place to add up to 1, with one rounding each. Returns the divisor."""
    divisor = total(weights)[0]
    weights /= divisor
    return divisor
