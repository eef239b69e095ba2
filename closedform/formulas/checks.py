"""Parameter checks that several formulas share."""

from fractions import Fraction

from markov import InputError
from markov.extend import Exact, exact_pmf, is_symbolic, real


def counts_pmf(value: object, what: str, most: int | None = None) -> dict[int, Exact]:
    """A pmf on 1, 2, 3, ..."""
    pmf = exact_pmf(value, what)
    if min(pmf) < 1:
        raise InputError(f"{what} gives probability to {min(pmf)}; its values start at 1.")
    if most is not None and max(pmf) > most:
        raise InputError(f"{what} gives probability to {max(pmf)}; keep its values to {most} or less.")
    return pmf


def pmf_mean(pmf: dict[int, Exact]) -> Exact:
    return sum(value * p for value, p in pmf.items())


def rational(value: Exact, what: str) -> Exact:
    """A value for a formula that computes in floats: rational, and within their range."""
    number = real(value, what)
    return Fraction(number) if is_symbolic(value) or isinstance(value, float) else value
