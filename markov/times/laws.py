"""Laws of positive random times. Parameters stay exact, and may be symbols.

A law has moments, the transform f(s) = E exp(-sT), a distribution function and a sampler. The phase-type laws are in
`phase_laws.py`, and SciPy's in `scipy_time.py`.
"""

from __future__ import annotations

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, overload

from markov.arithmetic.numerics import (
    Array,
    divide,
    elementwise,
    generator,
    half_plane,
    not_negative,
    poisson,
    positive,
    real,
    real_points,
    whole,
)
from markov.arithmetic.values import Exact, exact_number, is_symbolic, tidy
from markov.results import NumberLike

if TYPE_CHECKING:
    import numpy as np


class Time(ABC):
    """The law of a positive random time. `str` gives the text that the command line reads."""

    _accuracy = 1e-15  # the likely relative error of the numerical methods

    @property
    def mean(self) -> Exact:
        """The mean of the time."""
        return self.moment(1)

    @property
    def variance(self) -> Exact:
        """The variance of the time."""
        return tidy(self.moment(2) - self.mean**2)

    def moment(self, order: int) -> Exact:
        """E T^order, exact for every law but SciPy's."""
        return tidy(self._moment(whole(order, "the order of a moment", least=0)))

    def transform(self, s: Any) -> Any:
        """E exp(-sT) for Re s >= 0: exact for an exact or symbolic `s`, in floats for a float, complex or array."""
        if isinstance(s, numbers.Rational | str) or is_symbolic(s):
            point = not_negative(s, "the argument of a transform")
            return 1 if point == 0 else tidy(self._exact_transform(point))
        return elementwise(self._transform, half_plane(s))

    @overload
    def cdf(self, x: Array | Sequence[float]) -> Array: ...
    @overload
    def cdf(self, x: NumberLike) -> float: ...
    def cdf(self, x: object) -> object:
        """P(T <= x) in floats, for a number or an array."""
        return elementwise(self._cdf, real_points(x))

    @overload
    def tail(self, x: Array | Sequence[float]) -> Array: ...
    @overload
    def tail(self, x: NumberLike) -> float: ...
    def tail(self, x: object) -> object:
        """P(T > x), which keeps its digits where `1 - cdf(x)` loses them."""
        return elementwise(self._tail, real_points(x))

    def sample(self, size: int, seed: int | np.random.Generator | None = None) -> Array:
        """Independent draws. `seed` is a whole number or a NumPy generator."""
        return self._sample(generator(seed), whole(size, "the sample size", least=0))

    def __repr__(self) -> str:
        return str(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Time) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> object:
        return str(self)

    @abstractmethod
    def __str__(self) -> str: ...

    @abstractmethod
    def _moment(self, order: int) -> Exact: ...

    @abstractmethod
    def _exact_transform(self, s: Exact) -> Exact: ...

    @abstractmethod
    def _transform(self, s: Array) -> Array: ...

    @abstractmethod
    def _tail_transform(self, s: Array) -> Array:
        """(1 - f(s)) / s without cancellation, for s other than 0."""

    @abstractmethod
    def _poisson_counts(self, rate: float, size: int) -> Array:
        """P(a Poisson process has n events during T), for n < size."""

    @abstractmethod
    def _cdf(self, x: Array) -> Array: ...

    @abstractmethod
    def _tail(self, x: Array) -> Array: ...

    @abstractmethod
    def _sample(self, rng: Any, size: int) -> Array: ...


class Constant(Time):
    """A time that always has the same length."""

    def __init__(self, value: object) -> None:
        self._value = positive(value, "a constant time")

    def __str__(self) -> str:
        return f"det({self._value})"

    def _moment(self, order: int) -> Exact:
        return self._value**order

    def _exact_transform(self, s: Exact) -> Exact:
        import sympy

        return sympy.exp(-s * self._value)

    def _transform(self, s: Array) -> Array:
        import numpy as np

        return np.exp(-s * real(self._value))

    def _tail_transform(self, s: Array) -> Array:
        import numpy as np

        return -np.expm1(-s * real(self._value)) / s

    def _poisson_counts(self, rate: float, size: int) -> Array:
        import numpy as np

        return poisson(np.arange(size), rate * real(self._value))

    def _cdf(self, x: Array) -> Array:
        return 1.0 * (x >= real(self._value))

    def _tail(self, x: Array) -> Array:
        return 1.0 * (x < real(self._value))

    def _sample(self, rng: Any, size: int) -> Array:
        import numpy as np

        return np.full(size, real(self._value))


class Uniform(Time):
    def __init__(self, low: object, high: object) -> None:
        self._low = not_negative(low, "the lower end of a uniform time")
        self._high = exact_number(high, "the upper end of a uniform time")
        self._width = positive(self._high - self._low, "the upper end of a uniform time minus its lower end")

    def __str__(self) -> str:
        return f"uniform({self._low},{self._high})"

    def _moment(self, order: int) -> Exact:
        return divide(sum(self._low**k * self._high ** (order - k) for k in range(order + 1)), order + 1)

    def _exact_transform(self, s: Exact) -> Exact:
        import sympy

        return (sympy.exp(-s * self._low) - sympy.exp(-s * self._high)) / (s * self._width)

    def _transform(self, s: Array) -> Array:
        import numpy as np

        w = np.where(s == 0, 1, s) * real(self._width)
        return np.where(s == 0, 1, np.exp(-s * real(self._low)) * -np.expm1(-w) / w)

    def _tail_transform(self, s: Array) -> Array:
        import numpy as np

        low, width = real(self._low), real(self._width)
        return -np.expm1(-s * low) / s + np.exp(-s * low) * width * self._ramp(s * width)

    @staticmethod
    def _ramp(w: Array) -> Array:
        """(exp(-w) - 1 + w) / w^2, by its series where that cancels."""
        import numpy as np

        small = abs(w) < 0.5
        near, far = np.where(small, w, 0), np.where(small, 1, w)
        series = np.polyval([1 / math.factorial(k) for k in range(17, 1, -1)], -near)
        return np.where(small, series, (np.expm1(-far) / far + 1) / far)

    def _poisson_counts(self, rate: float, size: int) -> Array:
        import numpy as np
        from scipy.special import gammainc

        # The events before the lower end and those after it are independent.
        n, span = np.arange(size), rate * real(self._width)
        before = np.trim_zeros(poisson(n, rate * real(self._low)), "b")
        return np.convolve(before, gammainc(n + 1, span) / span)[:size] if before.size else np.zeros(size)

    def _cdf(self, x: Array) -> Array:
        return ((x - real(self._low)) / real(self._width)).clip(0, 1)

    def _tail(self, x: Array) -> Array:
        return ((real(self._high) - x) / real(self._width)).clip(0, 1)

    def _sample(self, rng: Any, size: int) -> Array:
        return rng.uniform(real(self._low), real(self._high), size)


class Gamma(Time):
    """A gamma time, by its shape and its mean."""

    def __init__(self, shape: object, mean: object) -> None:
        self.shape = positive(shape, "the shape of a gamma time")
        self._scale = divide(positive(mean, "the mean of a gamma time"), self.shape)

    def __str__(self) -> str:
        return f"gamma({self.shape},{self.mean})"

    def _moment(self, order: int) -> Exact:
        return math.prod(self.shape + k for k in range(order)) * self._scale**order

    def _exact_transform(self, s: Exact) -> Exact:
        base = divide(1, 1 + s * self._scale)
        if isinstance(self.shape, int):
            return base**self.shape
        import sympy

        return sympy.Pow(base, self.shape)

    def _log_transform(self, s: Array) -> Array:
        from scipy.special import log1p  # NumPy's loses the real part of a small complex argument

        return -real(self.shape) * log1p(s * real(self._scale))

    def _transform(self, s: Array) -> Array:
        import numpy as np

        return np.exp(self._log_transform(s))

    def _tail_transform(self, s: Array) -> Array:
        import numpy as np

        return -np.expm1(self._log_transform(s)) / s

    def _poisson_counts(self, rate: float, size: int) -> Array:
        import numpy as np

        n, odds = np.arange(1, size), rate * real(self._scale)
        ratios = (real(self.shape) + (n - 1)) / n * (odds / (1 + odds))
        return np.exp(np.cumsum(np.append(self._log_transform(rate), np.log(ratios))))

    def _cdf(self, x: Array) -> Array:
        from scipy.special import gammainc

        return gammainc(real(self.shape), x.clip(0) / real(self._scale))

    def _tail(self, x: Array) -> Array:
        from scipy.special import gammaincc

        return gammaincc(real(self.shape), x.clip(0) / real(self._scale))

    def _sample(self, rng: Any, size: int) -> Array:
        return rng.gamma(real(self.shape), real(self._scale), size)


def constant(value: object) -> Time:
    """A time that is always `value`."""
    return Constant(value)


def uniform(low: object, high: object) -> Time:
    """A time spread evenly between `low` and `high`."""
    return Uniform(low, high)


def gamma(shape: object, mean: object) -> Time:
    """A gamma time. Its squared coefficient of variation is 1 / shape."""
    return Gamma(shape, mean)
