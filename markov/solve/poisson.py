"""How many steps a uniformised chain has taken by a given time: a Poisson number, or in a DTMC a fixed one."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from markov.solve.rounding import SLACK, UNIT, Vector, total

OMITTED = 1e-300  # bounds the probability outside first..last, and what the weights lose to underflow
_DEPTH = 700  # exp(-700) < OMITTED / 10**4


@dataclass(frozen=True)
class Steps:
    mean: Fraction
    fixed: bool

    @cached_property
    def first(self) -> int:
        """By Chernoff's bound on the lower tail."""
        if self.fixed:
            return int(self.mean)
        return max(0, int(self.mean) - math.isqrt(math.ceil(2 * _DEPTH * self.mean)) - 1)

    @cached_property
    def last(self) -> int:
        """By Bernstein's bound on the upper tail."""
        if self.fixed or not self.mean:
            return int(self.mean)
        return int(self.mean) + math.isqrt(math.ceil(2 * _DEPTH * self.mean)) + _DEPTH + 2

    @cached_property
    def weights(self) -> Vector:
        """The probabilities of first..last. They are built outwards from the mode, so none overflows."""
        if self.first == self.last:
            return np.ones(1)
        mean, mode = float(self.mean), int(self.mean)
        below = np.cumprod(np.arange(mode, self.first, -1) / mean)[::-1]
        above = np.cumprod(mean / np.arange(mode + 1, self.last + 1))
        weights = np.concatenate([below, [1], above])
        return np.asarray(weights / total(weights)[0])

    @cached_property
    def beyond(self) -> Vector:
        """The probability of more steps than each of first..last."""
        return np.append(np.cumsum(self.weights[:0:-1])[::-1], 0)

    def tail(self, step: int) -> float:
        """A bound on the probability of more steps than this, which is one of first..last."""
        return float(self.beyond[step - self.first]) * SLACK + (OMITTED if self.first < self.last else 0)

    def until(self, tail: float) -> int:
        """The first step with at most this probability beyond it."""
        return self.last + 1 - int(np.searchsorted(self.beyond[::-1], tail, side="right"))

    def error(self, step: int) -> float:
        """The relative error of a sum of non-negative terms with `weights` or `beyond` as far as a step.

        A weight has three roundings, that of the mean included, for each step from the mode. Their sum has the mean
        of these, and the mean distance from the mode is at most the standard deviation plus 1.
        """
        if self.first == self.last:
            return 0.0
        mode = int(self.mean)
        distance = max(mode - self.first, step - mode) + math.isqrt(mode) + 2
        return (3 * distance + 2 * (step - self.first) + 4 * self.last.bit_length() + 8) * UNIT * SLACK
