"""The number N of events that a Poisson process has during a time that is not phase-type, in ball arithmetic."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import lru_cache
from itertools import accumulate, pairwise, repeat
from operator import mul
from typing import Any, TypeAlias

from flint import arb, arb_mat, ctx, fmpq

from markov.arithmetic.values import Exact, is_symbolic
from markov.times.laws import Constant, Gamma, Time, Uniform
from markov.times.lognormal_law import Lognormal

Ball: TypeAlias = Any


def is_enclosed(law: Time) -> bool:
    """Whether the balls are proved to hold the law's values. A SciPy law is replaced by the atoms of a Gauss rule."""
    return isinstance(law, Constant | Uniform | Gamma | Lognormal)


def is_rational(law: Time) -> bool:
    """Whether `counts` can read the law's parameters: none is a symbol or an irrational number."""
    if isinstance(law, Uniform):
        return not any(map(is_symbolic, (law._low, law._high)))
    return not is_enclosed(law) or not any(map(is_symbolic, (law.mean, law.moment(2))))


def counts(law: Any, rate: Exact, size: int) -> tuple[list[Ball], Ball]:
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
        ends = [0, *[2**power for power in range(6, (size - 1).bit_length())], size]
        chances = [each for part in pairwise(ends) for each in _lognormal(law, rate, *part, ctx.prec)]
    else:
        times, weights = _atoms(law._far_atoms, float(rate), size)
        means = [q * time for time in times]
        return _mixture(means, weights, 0, size), sum(map(mul, means, weights))
    return chances, q * _ball(law.mean)


def norm(law: Any, order: int) -> float:
    """A bound on (E T^order)^(1 / order)."""
    if is_enclosed(law):
        moment = _ball(law.moment(order))
    else:
        atoms = zip(*_atoms(law._atoms, 1 / float(law.mean), 1), strict=True)
        moment = sum(weight * time**order for time, weight in atoms)
    return float(moment.root(order).upper()) * (1 + 1e-9)


def _ball(value: Exact) -> Ball:
    value = Fraction(value)
    return arb(fmpq(value.numerator, value.denominator))


def _poisson(mean: Ball, size: int) -> list[Ball]:
    return list(accumulate((mean / k for k in range(1, size)), mul, initial=(-mean).exp()))


def _atoms(rule: Any, rate: float, size: int) -> tuple[list[Ball], list[Ball]]:
    import numpy as np

    times, weights = (list(map(arb, x.tolist())) for x in rule(np.arange(1, math.sqrt(size) + 12) ** 2 / rate))
    whole = sum(weights)
    return times, [weight / whole for weight in weights]


def _mixture(means: list[Ball], weights: list[Ball], first: int, stop: int) -> list[Ball]:
    """A weighted sum of Poisson laws. The powers x^(a width + b) split into two factors, so it is a matrix product."""
    if not means:
        return [arb(0)] * (stop - first)
    width = math.isqrt(stop - first) + 1
    small = [list(accumulate(repeat(x, width - 1), mul, initial=arb(1))) for x in means]
    large = [
        list(accumulate(repeat(x**width, width - 1), mul, initial=weight * (-x).exp() * x**first))
        for x, weight in zip(means, weights, strict=True)
    ]
    sums = (arb_mat(large).transpose() * arb_mat(small)).entries()[: stop - first]
    factorials = accumulate(range(first + 1, stop), mul, initial=arb(first + 1).gamma())
    return [total / factorial for total, factorial in zip(sums, factorials, strict=True)]


@lru_cache(maxsize=64)
def _lognormal(law: Lognormal, rate: Exact, first: int, stop: int, bits: int) -> list[Ball]:
    """The trapezoid rule in z, where T = median exp(sigma z) and z is standard normal.

    If the integral of |f| along each line of the strip |Im z| <= d is at most M, the rule with step h errs by at most
    2 M / (exp(2 pi d / h) - 1) (Trefethen and Weideman 2014). For P(N = k), M = exp(d^2 / 2) / cos(sigma d)^k will do.
    """
    depth = 0.7 * bits
    sigma, median = _ball(law.spread).log().sqrt(), _ball(rate * law.mean) / _ball(law.spread).sqrt()
    strip = min(math.sqrt(2 * depth / (1 + stop * float(sigma) ** 2)), 1 / float(sigma))
    largest = (arb(strip) ** 2 / 2).exp() / (sigma * strip).cos() ** stop
    step = arb(2 * math.pi * strip / (depth + float(largest.log())))
    reach = math.ceil(math.sqrt(2 * depth) / float(step))
    error = 2 * largest / ((2 * arb.pi() * strip / step).exp() - 1) + (reach * step / arb(2).sqrt()).erfc()
    # Beyond these Poisson means every count of the range is far in a tail. The weights sum to less than 2.
    low, high = first - math.sqrt(2 * first * depth), stop + math.sqrt(2 * stop * depth) + 2 * depth

    def node(mean: float, count: int) -> float:
        nonlocal error
        error += 2 * (count * arb(mean).log() - mean - arb(count + 1).lgamma()).exp()
        return float((mean / median).log() / sigma / step)

    least, most = math.floor(node(low, first)) - 1 if low > 0 else -reach, math.ceil(node(high, stop)) + 1
    points = [k * step for k in range(max(least, -reach), min(most, reach) + 1)]
    weights = [step * (-z * z / 2).exp() / (2 * arb.pi()).sqrt() for z in points]
    chances = _mixture([median * (sigma * z).exp() for z in points], weights, first, stop)
    return [chance + error * arb(0, 1) for chance in chances]
