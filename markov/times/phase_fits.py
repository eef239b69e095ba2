"""Phase-type laws that stand in for other laws. Their rates are rational, so chains built on them solve exactly."""

import math
from fractions import Fraction

from markov.arithmetic.numerics import positive, real
from markov.arithmetic.values import is_symbolic
from markov.errors import InputError, LimitError
from markov.times.phase_laws import (
    MAX_PHASES,
    PhaseType,
    coxian,
    erlang,
    erlang_mixture,
    exponential,
    phase_type,
)

_MAX_ORDER = 200  # of each branch of a three-moment fit, whose sub-generator is dense


def fit(mean: object, second_moment: object, third_moment: object = None) -> PhaseType:
    """Fit a phase-type law to two or three moments.

    Args:
        mean: E T, which the fit has exactly.
        second_moment: E T^2. Where the fit takes a square root, it is right to 15 digits.
        third_moment: E T^3, likewise.
    Returns:
        The law.
    Raises:
        InputError: No time has these moments.
    Example:
        >>> markov.times.fit(1, "3/2").variance
        Fraction(1, 2)
    """
    m1, m2 = _rational(mean, "the mean"), _rational(second_moment, "the second moment")
    if m2 <= m1**2:
        raise InputError(
            f"the second moment E T^2 is {m2}; a phase-type law needs more than the squared mean, {m1**2}. "
            "For a nearly constant time use erlang(STAGES,MEAN)."
        )
    if third_moment is None:
        return _two_moments(m1, m2 / m1**2 - 1)
    m3 = _rational(third_moment, "the third moment")
    if m1 * m3 <= m2**2:
        raise InputError(f"the third moment E T^3 is {m3}; with these first two it must exceed {m2**2 / m1}.")
    return _three_moments(m1, m2, m3)


def _two_moments(mean: Fraction, scv: Fraction) -> PhaseType:
    """Marie's two Coxian phases above the variability of an exponential, and Tijms's two adjacent Erlangs below."""
    if scv == 1:
        return exponential(mean)
    if scv > 1:
        return coxian([mean / 2, mean * scv], [1 / (2 * scv)])
    k = math.ceil(1 / scv)
    if k > MAX_PHASES:
        raise LimitError(f"so small a variance needs {k} phases, over the limit of {MAX_PHASES}; use det(VALUE).")
    if k * scv == 1:
        return erlang(k, mean)
    p = _rounded((k * scv - _root(k * (1 + scv) - k**2 * scv)) / (1 + scv))
    return erlang_mixture({k - 1: p, k: 1 - p}, (k - p) / mean)


def _three_moments(m1: Fraction, m2: Fraction, m3: Fraction) -> PhaseType:
    """Johnson and Taaffe's two Erlangs of one order n. Their phase means form a two-point law with moments u."""
    for n in range(1, _MAX_ORDER + 1):
        u1, u2, u3 = m1 / n, m2 / (n * (n + 1)), m3 / (n * (n + 1) * (n + 2))
        if u2 == u1**2 and u3 == u1**3:
            return erlang(n, m1)
        if u2 > u1**2 and u1 * u3 > u2**2:
            break
    else:
        raise LimitError(f"these three moments need more than {2 * _MAX_ORDER} phases; fit the first two only.")
    total, product = (u3 - u1 * u2) / (u2 - u1**2), (u1 * u3 - u2**2) / (u2 - u1**2)
    larger = (total + _root(total**2 - 4 * product)) / 2
    gap = _rounded(u1 - product / larger)
    fast = u1 - gap if gap < u1 / 2 else _rounded(product / larger)  # round whichever keeps the digits of both
    slow = u1 + _rounded(larger - u1)
    p = (slow - u1) / (slow - fast)
    rows = [[Fraction(0)] * (2 * n) for _ in range(2 * n)]
    for i, row in enumerate(rows):
        row[i] = -1 / (fast if i < n else slow)
        if (i + 1) % n:
            row[i + 1] = -row[i]
    return phase_type([p, *[0] * (n - 1), 1 - p, *[0] * (n - 1)], rows)


def _rational(value: object, what: str) -> Fraction:
    number = positive(float(value) if isinstance(value, float) else value, what)  # a fit is no closer than an estimate
    return Fraction(real(number, what) if is_symbolic(number) else number)


def _root(x: Fraction) -> Fraction:
    """A square root to 60 digits, exact when it is rational."""
    return Fraction(math.isqrt(x.numerator * x.denominator * 10**120), x.denominator * 10**60)


def _rounded(x: Fraction) -> Fraction:
    """A short fraction within 1e-17 of `x`, relatively."""
    limit = 10**6
    while abs((short := x.limit_denominator(limit)) - x) * 10**17 > abs(x):
        limit *= 100
    return short
