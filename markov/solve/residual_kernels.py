"""Residuals in twice the working precision, each with a running bound on its own rounding error.

A vector is the unevaluated sum of `high` and `low`. Products and sums of the high parts are split exactly into a
rounded result and its error (Dekker, Knuth). Only the small terms are added with rounding, and each such operation is
off by at most one unit of its result, which is what `noise` adds up.
"""

from typing import Any

from markov.jit import bare_kernel, intrinsic, types, uint64
from markov.solve.rounding import SLACK, UNIT, Array

_UNDERFLOW = 1e-290  # in units of UNIT: far more than the operations of one edge can lose to underflow


def _emit_fma(context: Any, a: Any, b: Any, c: Any) -> Any:
    return types.float64(a, b, c), lambda context, builder, signature, values: builder.fma(*values)


_fma: Any = intrinsic(_emit_fma)


@bare_kernel
def _two_sum(a: float, b: float) -> tuple[float, float]:
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@bare_kernel
def add(high: Array, low: Array, step: Array, new_high: Array, new_low: Array) -> None:
    for i in range(len(high)):
        total, error = _two_sum(high[i], step[i])
        new_high[i], new_low[i] = _two_sum(total, error + low[i])


@bare_kernel
def _times(rate: float, high: float, low: float) -> tuple[float, float, float]:
    """rate * (high + low) as a large and a small part, and the noise in the small one."""
    large = rate * high
    small = _fma(rate, low, _fma(rate, high, -large))
    return large, small, abs(small) + _UNDERFLOW


@bare_kernel
def _gather(sums: Array, i: int, large: float, small: float, noise: float, magnitude: float) -> None:
    sums[i, 0], error = _two_sum(sums[i, 0], large)
    small += error
    sums[i, 1] += small
    sums[i, 2] += noise + abs(small) + abs(sums[i, 1])
    sums[i, 3] += magnitude


@bare_kernel
def residual(
    matrix: tuple[Array, Array, Array, Array],
    left: bool,
    vectors: tuple[Array, Array, Array],
    first: int,
    sums: Array,
    found: tuple[Array, Array, Array],
) -> None:
    """For the states from `first` on, as many as `found` has room for. If `left`, each has a row of zeros in `sums`,
    for its large parts, small parts, noise and magnitudes."""
    (pointers, targets, rates, leak), (b, high, low), (result, error, traffic) = matrix, vectors, found
    start, count = uint64(first), uint64(len(result))
    for i in range(uint64(0) if left else start, uint64(len(b)) if left else start + count):
        begin, end = pointers[i], pointers[i + uint64(1)]
        if left and high[i] == 0 and low[i] == 0:
            end = begin
        if i - start >= count:  # unsigned, so it lies outside on either side
            for p in range(begin, end):
                if targets[p] - start < count:
                    term, rest, term_noise = _times(rates[p], -high[i], -low[i])
                    _gather(sums, targets[p] - start, -term, -rest, term_noise, abs(term))
            continue
        large, small, noise = _times(leak[i], -high[i], -low[i])
        magnitude = abs(large)
        large, carry = _two_sum(large, b[i])
        small += carry
        noise += abs(small)
        for p in range(begin, end):
            j = targets[p]
            if left:
                term, rest, term_noise = _times(rates[p], -high[i], -low[i])
                if j - start < count:
                    _gather(sums, j - start, -term, -rest, term_noise, abs(term))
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
            _gather(sums, i - start, large, small, noise, magnitude)
        else:
            result[i - start] = large + small
            error[i - start] = (noise + abs(large + small)) * (UNIT * SLACK)
            traffic[i - start] = (magnitude + noise * UNIT) * SLACK
    if left:
        for i in range(count):
            result[i] = sums[i, 0] + sums[i, 1]
            error[i] = (sums[i, 2] + abs(result[i])) * (UNIT * SLACK)
            traffic[i] = (sums[i, 3] + sums[i, 2] * UNIT) * SLACK
