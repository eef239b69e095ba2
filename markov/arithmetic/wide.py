"""Arrays of floats with an exponent of their own, which neither overflow nor underflow. NaN stands for unknown."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import mpmath
import numpy as np

from markov.arithmetic.values import is_symbolic

_NEGLIGIBLE = -(2**50)  # the exponent of zero
_CANCELLED = 2.0**-14  # a sum this much smaller than its terms has lost too many digits
_BLOCK = 512  # so many mantissas multiply without underflow


@dataclass(frozen=True)
class Wide:
    """mantissa * 2 ** exponent, with each mantissa 0 or between 1/2 and 1 in size."""

    mantissa: Any
    exponent: Any

    @staticmethod
    def scaled(values: Any, exponent: Any = 0) -> Wide:
        """The numbers values * 2**exponent, brought to standard form."""
        mantissa, more = np.frexp(np.asarray(values, np.float64))
        mantissa = np.where(np.isinf(mantissa), np.nan, mantissa)
        return Wide(mantissa, np.where(mantissa == 0, _NEGLIGIBLE, more.astype(np.int64) + exponent))

    @staticmethod
    def of(values: Iterable[Any]) -> Wide:
        """From floats, exact numbers of any size, or mpmath's."""
        pairs = [_parts(value) for value in values]
        return Wide.scaled([pair[0] for pair in pairs], np.array([pair[1] for pair in pairs], np.int64))

    def __getitem__(self, where: Any) -> Wide:
        return Wide(self.mantissa[where], self.exponent[where])

    def __setitem__(self, where: Any, other: Wide) -> None:
        self.mantissa[where], self.exponent[where] = other.mantissa, other.exponent

    def __neg__(self) -> Wide:
        return Wide(-self.mantissa, self.exponent)

    def __mul__(self, other: Wide) -> Wide:
        return Wide.scaled(self.mantissa * other.mantissa, self.exponent + other.exponent)

    def __truediv__(self, other: Wide) -> Wide:
        return Wide.scaled(self.mantissa / other.mantissa, self.exponent - other.exponent)

    def __add__(self, other: Wide) -> Wide:
        exponent = np.maximum(self.exponent, other.exponent)
        a, b = self.floats(exponent), other.floats(exponent)
        return Wide.scaled(np.where(abs(a + b) < _CANCELLED * abs(a), np.nan, a + b), exponent)

    def floats(self, unit: Any = 0) -> Any:
        """The values over 2 ** unit."""
        return np.ldexp(self.mantissa, np.clip(self.exponent - unit, -2000, 2000).astype(np.int32))

    def item(self, position: int) -> Any:
        """One value: a float if it fits, and else mpmath's."""
        mantissa, exponent = float(self.mantissa[position]), int(self.exponent[position])
        if mantissa == 0:
            return 0.0
        return math.ldexp(mantissa, exponent) if abs(exponent) < 1000 else mpmath.ldexp(mantissa, exponent)

    def running_products(self) -> Wide:
        """The products of the first 0, 1, 2, ... values."""
        result = Wide.scaled(np.ones(len(self.mantissa) + 1))
        for start in range(0, len(self.mantissa), _BLOCK):
            block = self[start : start + _BLOCK]
            products = Wide.scaled(np.cumprod(block.mantissa), np.cumsum(block.exponent))
            result[start + 1 : start + 1 + _BLOCK] = products * result[start : start + 1]
        return result


def _parts(value: Any) -> tuple[float, int]:
    if isinstance(value, float):
        return value, 0
    if is_symbolic(value):
        value = mpmath.mpf(value.evalf(30))
    if isinstance(value, mpmath.mpf):
        negative, mantissa, exponent, _ = value._mpf_  # mpmath.frexp would cost more than most formulas
        return ((-1.0) ** negative * int(mantissa), int(exponent)) if mantissa else (float(value), 0)
    top, bottom = int(value.numerator), int(value.denominator)
    shift = top.bit_length() - bottom.bit_length()
    return (top / (bottom << shift) if shift > 0 else (top << -shift) / bottom), shift
