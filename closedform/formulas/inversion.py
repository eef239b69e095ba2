"""Laplace inversion by Euler summation (Abate and Whitt 1995). It needs the transform only where Re s > 0."""

import math
from collections.abc import Callable

import numpy as np

from markov.extend import Array

_DAMPING = 23.0  # the aliasing error is exp(-23) times the size of the function
_BINOMIAL = np.array([math.comb(14, k) / 2**14 for k in range(15)])


def invert(
    transform: Callable[[Array], Array], x: float, noise: float, most: int, ripples: Array
) -> tuple[float, float, int]:
    """The value at x > 0 of a function bounded by 1, its likely absolute error, and the number of terms used.

    `noise` is the relative error of the transform. Terms double, up to `most`, while the sums still move, as they do
    near a kink. Term k samples the frequency pi k / x, and the sums stand still until they come to a ripple of the
    function, so `ripples` lists the k at which there may be one.
    """
    terms, count, gain = np.empty(0, complex), 40, math.exp(_DAMPING / 2) / x
    while True:
        k = np.arange(terms.size, count + _BINOMIAL.size)
        terms = np.append(terms, (-1.0) ** k * transform((_DAMPING + 2j * np.pi * k) / (2 * x)))
        averages = gain * np.convolve(terms.real.cumsum() - terms[0].real / 2, _BINOMIAL, "valid")
        drift = abs(averages[count // 2 :] - averages[-1]).max()
        floor = math.exp(-_DAMPING) + noise * gain * abs(terms).sum()
        if count >= most or (drift <= floor and not ((ripples > count / 2) & (ripples < most)).any()):
            return float(averages[-1]), float(2 * drift + floor), count
        count *= 2
