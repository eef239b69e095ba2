"""The number N of events that a Poisson process has during a time that is not phase-type, in ball arithmetic."""

from __future__ import annotations

import math
from fractions import Fraction
from itertools import accumulate, repeat
from operator import mul
from typing import Any, TypeAlias

from flint import arb, arb_mat, ctx, fmpq

from markov.arithmetic.values import Exact
from markov.times.laws import Constant, Gamma, Time, Uniform
from markov.times.lognormal_law import Lognormal

Ball: TypeAlias = Any


def is_enclosed(law: Time) -> bool:
    """Whether the balls are proved to hold the law's values. A SciPy law is replaced by the atoms of a Gauss rule."""
    return isinstance(law, Constant | Uniform | Gamma | Lognormal)


def counts(law: Time, rate: Exact, size: int) -> tuple[list[Ball], Ball]:
    """P(N = k) for k < size, each to about the working precision in absolute terms, and E N."""
    q = _ball(rate)
    if isinstance(law, Constant):
        chances = _poisson(q * _ball(law.mean), size)
    elif isinstance(law, Uniform):
        low, high = (q * _ball(end) for end in (law._low, law._high))
        below = zip(accumulate(_poisson(low, size)), accumulate(_poisson(high, size)), strict=True)
        chances = [(early - late) / (q * _ball(law._width)) for early, late in below]
    elif isinstance(law, Gamma):
        shape, odds = _ball(law.shape), q * _ball(law._scale)
        ratios = ((shape + k) / (k + 1) * odds / (1 + odds) for k in range(size - 1))
        chances = list(accumulate(ratios, mul, initial=(1 + odds) ** -shape))
    elif isinstance(law, Lognormal):
        chances = _lognormal(law, q, size)
    else:
        times, weights = _atoms(law, float(rate), size)
        means = [q * time for time in times]
        return _mixture(means, weights, size), sum(map(mul, means, weights))
    return chances, q * _ball(law.mean)


def norm(law: Time, order: int) -> float:
    """A bound on (E T^order)^(1 / order)."""
    if is_enclosed(law):
        moment = _ball(law.moment(order))
    else:
        moment = sum(weight * time**order for time, weight in zip(*_atoms(law, 1 / float(law.mean), 1), strict=True))
    return float(moment.root(order).upper()) * (1 + 1e-9)


def _ball(value: Exact) -> Ball:
    value = Fraction(value)
    return arb(fmpq(value.numerator, value.denominator))


def _poisson(mean: Ball, size: int) -> list[Ball]:
    return list(accumulate((mean / k for k in range(1, size)), mul, initial=(-mean).exp()))


def _atoms(law: Any, rate: float, size: int) -> tuple[list[Ball], list[Ball]]:
    import numpy as np

    times, weights = (list(map(arb, x.tolist())) for x in law._atoms(np.arange(1, math.sqrt(size) + 12) ** 2 / rate))
    whole = sum(weights)
    return times, [weight / whole for weight in weights]


def _mixture(means: list[Ball], weights: list[Ball], size: int) -> list[Ball]:
    """A weighted sum of Poisson laws. The powers x^(a width + b) split into two factors, so it is a matrix product."""
    width = math.isqrt(size) + 1
    small = [list(accumulate(repeat(x, width - 1), mul, initial=arb(1))) for x in means]
    large = [
        list(accumulate(repeat(x**width, width - 1), mul, initial=weight * (-x).exp()))
        for x, weight in zip(means, weights, strict=True)
    ]
    sums = (arb_mat(large).transpose() * arb_mat(small)).entries()[:size]
    factorials = accumulate(range(1, size), mul, initial=arb(1))
    return [total / factorial for total, factorial in zip(sums, factorials, strict=True)]


def _lognormal(law: Lognormal, q: Ball, size: int) -> list[Ball]:
    """The trapezoid rule in z, where T = median exp(sigma z) and z is standard normal.

    If the integral of |f| along each line of the strip |Im z| <= d is at most M, the rule with step h errs by at most
    2 M / (exp(2 pi d / h) - 1) (Trefethen and Weideman 2014). For P(N = k), M = exp(d^2 / 2) / cos(sigma d)^k will do.
    """
    depth = 0.7 * ctx.prec
    sigma = _ball(law.spread).log().sqrt()
    strip = min(math.sqrt(2 * depth / (1 + size * float(sigma) ** 2)), 1 / float(sigma))
    largest = (arb(strip) ** 2 / 2).exp() / (sigma * strip).cos() ** size
    step = arb(2 * math.pi * strip / (depth + float(largest.log())))
    reach = math.ceil(math.sqrt(2 * depth) / float(step))
    error = 2 * largest / ((2 * arb.pi() * strip / step).exp() - 1)
    error += (reach * step / arb(2).sqrt()).erfc()  # the nodes that are left out
    median = q * _ball(law.mean) / _ball(law.spread).sqrt()
    means, weights = [], []
    for z in (node * step for node in range(-reach, reach + 1)):
        x, weight = median * (sigma * z).exp(), step * (-z * z / 2).exp() / (2 * arb.pi()).sqrt()
        if x > 2 * (size + depth):  # every count below `size` is far in the lower tail
            error += weight * (size * x.log() - x - arb(size + 1).lgamma()).exp()
        else:
            means.append(x)
            weights.append(weight)
    chances = _mixture(means, weights, size) if means else [arb(0)] * size
    return [chance + error * arb(0, 1) for chance in chances]
