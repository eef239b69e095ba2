"""Residuals in twice the working precision, each with a running bound on its own rounding error.

A vector is the unevaluated sum of `high` and `low`. Products and sums of the high parts are split exactly into a
rounded result and its error (Dekker, Knuth). Only the small terms are added with rounding, and each such operation is
off by at most one unit of its result, which is what `noise` adds up.
"""

from typing import Any

import numpy as np

from markov.jit import intrinsic, kernel, types
from markov.solve.rounding import SLACK, UNIT, Array

_UNDERFLOW = 1e-290  # in units of UNIT: far more than the operations of one edge can lose to underflow


def _emit_fma(context: Any, a: Any, b: Any, c: Any) -> Any:
    return types.float64(a, b, c), lambda context, builder, signature, values: builder.fma(*values)


_fma: Any = intrinsic(_emit_fma)


@kernel
def _two_sum(a: float, b: float) -> tuple[float, float]:
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@kernel
def add(high: Array, low: Array, step: Array) -> tuple[Array, Array]:
    new_high, new_low = np.empty(len(high)), np.empty(len(high))
    for i in range(len(high)):
        total, error = _two_sum(high[i], step[i])
        new_high[i], new_low[i] = _two_sum(total, error + low[i])
    return new_high, new_low


@kernel
def _times(rate: float, high: float, low: float) -> tuple[float, float, float]:
    """rate * (high + low) as a large and a small part, and the noise in the small one."""
    large = rate * high
    small = _fma(rate, low, _fma(rate, high, -large))
    return large, small, abs(small) + _UNDERFLOW


@kernel
def _gather(sums: Array, i: int, large: float, small: float, noise: float, magnitude: float) -> None:
    sums[i, 0], error = _two_sum(sums[i, 0], large)
    small += error
    sums[i, 1] += small
    sums[i, 2] += noise + abs(small) + abs(sums[i, 1])
    sums[i, 3] += magnitude


@kernel
def residual(
    pointers: Array, targets: Array, rates: Array, leak: Array, left: bool, b: Array, high: Array, low: Array
) -> tuple[Array, Array, Array]:
    """b - x M if `left`, else b - M x. Also a bound on its error, and on the sum of the magnitudes of the terms that
    hold a rate: a relative change of the rates moves the residual by at most that share of it."""
    size = len(b)
    sums = np.zeros((size if left else 1, 4))  # large parts, small parts, noise, magnitudes
    result, error, traffic = np.empty(size), np.empty(size), np.empty(size)
    for i in range(size):
        large, small, noise = _times(leak[i], -high[i], -low[i])
        magnitude = abs(large)
        large, carry = _two_sum(large, b[i])
        small += carry
        noise += abs(small)
        idle = left and high[i] == 0 and low[i] == 0
        for p in range(pointers[i], pointers[i if idle else i + 1]):
            j = targets[p]
            if left:
                term, rest, term_noise = _times(rates[p], -high[i], -low[i])
                _gather(sums, j, -term, -rest, term_noise, abs(term))
            else:  # differences, because neighbours have nearly equal values in a slow chain
                rise, carry = _two_sum(high[j], -high[i])
                lows = low[j] - low[i]
                term, rest, term_noise = _times(rates[p], rise, carry + lows)
                term_noise += rates[p] * (abs(lows) + abs(carry + lows))
                magnitude += abs(rest)
            large, carry = _two_sum(large, term)
            rest += carry
            small += rest
            noise += term_noise + abs(rest) + abs(small)
            magnitude += abs(term)
        if left:
            _gather(sums, i, large, small, noise, magnitude)
        else:
            result[i] = large + small
            error[i] = (noise + abs(result[i])) * (UNIT * SLACK)
            traffic[i] = (magnitude + noise * UNIT) * SLACK
    if left:
        for i in range(size):
            result[i] = sums[i, 0] + sums[i, 1]
            error[i] = (sums[i, 2] + abs(result[i])) * (UNIT * SLACK)
            traffic[i] = (sums[i, 3] + sums[i, 2] * UNIT) * SLACK
    return result, error, traffic
