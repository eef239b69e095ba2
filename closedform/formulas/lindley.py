"""The chain N -> max(N + Poisson(x) - 1, 0), whose mean x may change from step to step.

If Y = max_k (d_k - E_k) for the points E_k of a Poisson process, the number of points of another such process in a time
Y follows this chain, with x = lambda (d_(k+1) - d_k) and k running down to 0. Nothing here subtracts, so small
probabilities keep their digits. Those under `FLOOR` are dropped.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import as_strided

from markov import LimitError
from markov.extend import Array, poisson, progress

FLOOR = 1e-150
_BLOCK = 64
_MAX_STATES = 20_000_000
_MAX_WORK = 2e11


def reach(mean: float) -> int:
    """A Poisson count exceeds this with probability under `FLOOR`."""
    return int(mean + 27 * math.sqrt(mean) + 240)


def arrivals(mean: float) -> Array:
    _limit(reach(mean) / _MAX_STATES)
    pmf = _trimmed(poisson(np.arange(reach(mean)), mean))
    return pmf / pmf.sum()


def step(pmf: Array, mean: float) -> Array:
    return _serve(np.convolve(pmf, arrivals(mean)))


def repeat(pmf: Array, mean: float, count: int) -> Array:
    """`count` steps of one mean."""
    blocks, rest = divmod(count, _BLOCK) if count > 4 * _BLOCK else (0, count)
    _limit(count * pmf.size * 6 / _MAX_WORK)
    if blocks:
        low, free = _block([mean] * _BLOCK)
    for block in range(blocks):
        progress.report(f"{block * _BLOCK:,} of {count:,} steps")
        near, far = pmf[:_BLOCK] @ low[: pmf.size], np.convolve(np.append(pmf[_BLOCK:], 0), free)
        pmf = np.zeros(max(near.size, far.size))
        pmf[: near.size] = near
        pmf[: far.size] += far
        pmf = _trimmed(pmf)
    kernel = arrivals(mean)
    for _ in range(rest):
        pmf = _serve(np.convolve(pmf, kernel))
    return pmf


def departures(load: float, size: int) -> Array:
    """Weights of 0, 1, ... jobs left behind in M/D/1, by the balance across each level. They stop before overflow."""
    pmf = arrivals(load)
    at_least = np.cumsum(np.append(pmf, [0, 0])[::-1])[::-1] / math.exp(-load)
    x = np.zeros(size)
    x[0] = 1
    for n in range(1, size):
        first = max(1, n - at_least.size + 2)
        x[n] = x[first:n] @ at_least[n - first + 1 : 1 : -1] + (at_least[n] if n < at_least.size else 0)
        if x[n] > 1e30:
            return x[: n + 1]
    return x


def stationary(means: Sequence[float]) -> Array:
    """The law that steps of these means, in this order, leave as it is. Their average is below 1."""
    load = math.fsum(means) / len(means)
    if load < FLOOR:
        return np.ones(1)
    _limit(1e-12 / max(1 - load, 1e-300))
    decay = _decay(load)
    size = int(-math.log(FLOOR) / decay) + 10
    _limit(size / _MAX_STATES)
    if len(means) > 1:
        return _periodic(means, size)
    x = departures(load, min(size, 1000))
    x = np.append(x, x[-1] * np.exp(-decay * np.arange(1, size - x.size + 1)))  # geometric long before 1000
    return _serve(x / x.sum())


def _decay(load: float) -> float:
    """The t > 0 with load (exp(t) - 1) = t. Probabilities fall like exp(-tn)."""
    low, high = 0.0, 700.0
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if load * math.expm1(middle) < middle else (low, middle)
    return high


def _block(means: Sequence[float]) -> tuple[Array, Array]:
    """Several steps at once: the moves from the states that can hit 0 on the way, and the arrivals for all others."""
    free, count = arrivals(math.fsum(means)), len(means)
    _limit(count**2 * (count + free.size) * 100 / _MAX_WORK)
    kernels = {mean: arrivals(mean) for mean in means}
    low = np.zeros((count, count + free.size))
    for i, pmf in enumerate(np.eye(count)):
        for mean in means:
            pmf = _serve(np.convolve(pmf, kernels[mean]))[: low.shape[1]]
        low[i, : pmf.size] = pmf
    return low, free


def _periodic(means: Sequence[float], size: int) -> Array:
    """Grassmann-Taksar-Heyman elimination on the banded matrix of one period."""
    (low, free), down = _block(means), len(means)
    up = low.shape[1]
    size, width = size + up, down + up + 1
    _limit(size * width / 1e8)
    band = np.zeros((size + 1, width))
    band[down:, : free.size] = free
    # matrix[i, j] is band[i, j - i + down], and is touched only inside the band.
    matrix = as_strided(band.ravel()[down:], (size, size), (band.itemsize * (width - 1), band.itemsize))
    matrix[:down, :up] = low
    falls = np.ones(size)
    for n in range(size - 1, 0, -1):
        if n % 10_000 == 0:
            progress.report(f"{n:,} states left to eliminate")
        sources, targets = slice(max(0, n - up), n), slice(max(0, n - down), n)
        falls[n] = matrix[n, targets].sum()
        matrix[sources, targets] += matrix[sources, n, None] * (matrix[n, targets] / falls[n])
    x = np.ones(size)
    for n in range(1, size):
        x[n] = x[max(0, n - up) : n] @ matrix[max(0, n - up) : n, n] / falls[n]
    return _trimmed(x / x.sum())


def _serve(pmf: Array) -> Array:
    return _trimmed(np.append(pmf[:2].sum(), pmf[2:]))


def _trimmed(pmf: Array) -> Array:
    return pmf[: pmf.size - (pmf[::-1] > FLOOR).argmax()]


def _limit(share: float) -> None:
    if share > 1:
        raise LimitError("the load is too close to 1 for a line and buffer of this size; lower arrival_rate.")
