"""The lognormal law. Its moments are exact, and SciPy's density serves the rest."""

import math
from functools import cached_property
from typing import Any

from markov.arithmetic.numerics import Array, divide, positive, real
from markov.arithmetic.values import Exact
from markov.times.laws import Time


class Lognormal(Time):
    _accuracy = 1e-12

    def __init__(self, mean: object, sd: object) -> None:
        self._mean = positive(mean, "the mean of a lognormal time")
        self._sd = positive(sd, "the standard deviation of a lognormal time")
        self.spread = 1 + divide(self._sd, self._mean) ** 2  # exp of the variance of the logarithm

    def __str__(self) -> str:
        return f"lognormal({self._mean},{self._sd})"

    @cached_property
    def _shape(self) -> tuple[float, float]:
        """The standard deviation of the logarithm, and the median."""
        return math.sqrt(math.log1p(real(self.spread - 1))), real(self._mean) / math.sqrt(real(self.spread))

    @cached_property
    def _numeric(self) -> Time:
        from scipy.stats import lognorm

        from markov.times.scipy_time import SciPyTime

        return SciPyTime(lognorm(self._shape[0], scale=self._shape[1]))

    def _moment(self, order: int) -> Exact:
        return self._mean**order * self.spread ** math.comb(order, 2)

    def _exact_transform(self, s: Exact) -> Exact:
        return self._numeric._exact_transform(s)

    def _transform(self, s: Array) -> Array:
        return self._numeric._transform(s)

    def _tail_transform(self, s: Array) -> Array:
        return self._numeric._tail_transform(s)

    def _poisson_counts(self, rate: float, size: int) -> Array:
        return self._numeric._poisson_counts(rate, size)

    def _cdf(self, x: Array) -> Array:
        return self._numeric._cdf(x)

    def _tail(self, x: Array) -> Array:
        return self._numeric._tail(x)

    def _sample(self, rng: Any, size: int) -> Array:
        return self._shape[1] * rng.lognormal(0, self._shape[0], size)


def lognormal(mean: object, sd: object) -> Time:
    """A time whose logarithm is normal. `mean` and `sd` are the mean and standard deviation of the time itself."""
    return Lognormal(mean, sd)
