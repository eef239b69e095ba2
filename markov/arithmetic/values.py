"""Numbers, pmfs and lists as users give them, in Python or as text, made exact. Text is parsed, never evaluated."""

import math
import numbers
import re
import sys
import warnings
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Any, TypeAlias

from markov.errors import AccuracyWarning, InputError
from markov.results import Bounded, Estimate

Exact: TypeAlias = Any  # int, Fraction, or a SymPy expression that is not rational
_CLOSE = 1e-6  # the relative uncertainty up to which an estimate, such as a SciPy law's mean, may be an input

_DECIMAL = re.compile(r"[+-]?(\d{1,4000}\.?\d{0,4000}|\.\d{1,4000})([eE][+-]?\d{1,4})?", re.ASCII)
_FLOAT_SUM_SLACK = 1e-12


def is_symbolic(value: object) -> bool:
    """Whether a value is a SymPy expression. This never loads SymPy."""
    sympy = sys.modules.get("sympy")  # nothing is symbolic until someone has loaded SymPy
    return sympy is not None and isinstance(value, sympy.Basic)


def tidy(value: Exact) -> Exact:
    """The plainest type that holds an exact value."""
    if type(value) is Fraction:
        return value.numerator if value.denominator == 1 else value
    if is_symbolic(value) and value.is_Rational:
        return tidy(Fraction(int(value.p), int(value.q)))
    return value


def is_zero(value: Exact) -> bool:
    """Decide whether a value is zero, for symbols as an identity of rational functions."""
    if is_symbolic(value) and not value.is_Atom:
        return bool(cancelled(value) == 0 or (value.is_number and value.is_zero is not False and value.equals(0)))
    return bool(value == 0)


@lru_cache(maxsize=16384)
def cancelled(value: Any) -> Any:
    """A SymPy value in lowest terms. That is slow, and a model has the same few rates in all its states."""
    return value.cancel()


def looks_rounded(number: object) -> bool:
    """Whether an exact value is a decimal that takes up all the digits of a float, as one that was computed does."""
    if not isinstance(number, int | Fraction) or abs(number.numerator) < (10**7 if number.denominator > 1 else 2**53):
        return False
    if not 1e-300 < abs(Fraction(number)) < 1e300:
        return False
    return Fraction(repr(float(number))) == number != Fraction(f"{float(number):.13e}")


def short(value: Exact) -> str:
    """An exact value if it is readable, and otherwise its leading digits."""
    if is_symbolic(value) or max(abs(value.numerator), value.denominator) < 10**9:
        return str(value)
    import mpmath

    with mpmath.workprec(70):
        return str(mpmath.nstr(mpmath.mpf(value.numerator) / value.denominator, 17))


def exact_number(value: object, what: str = "the value") -> Exact:
    """`"1/3"`, `Fraction` and SymPy numbers stay as they are, and `0.1` is 1/10."""
    if type(value) is int:
        return value
    if is_symbolic(value):
        return _from_sympy(value, what)
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Rational):
        return tidy(Fraction(int(value.numerator), int(value.denominator)))
    if isinstance(value, Estimate) and not value.uncertainty <= _CLOSE * abs(value):
        raise InputError(
            f"{what} is an estimate, whose uncertainty no result would show; to take it as exact, write float(...)."
        )
    if isinstance(value, Estimate) or (isinstance(value, Bounded) and value.error_bound):
        warnings.warn(
            f"{what} has an error of its own, which the new bounds leave out; write float(...) to take it as exact.",
            AccuracyWarning,
            stacklevel=2,
        )
    if isinstance(value, numbers.Real):
        return _from_float(float(value), what)
    if isinstance(value, str | Decimal):
        return _from_text(str(value), what)
    raise InputError(f"{what} must be a number such as 3, '2/3' or 0.25, not {value!r}.")


def exact_pmf(value: object, what: str = "the pmf") -> dict[int, Exact]:
    """A pmf on the integers, from a mapping, text like `1:1/2,2:1/2`, or one certain value. Zeros are dropped."""
    pmf: dict[int, Exact] = {}
    pairs = _pairs(value, what)
    for key, weight in pairs:
        point = exact_number(key, f"each value of {what}")
        if not isinstance(point, int):
            raise InputError(f"{what} has the value {key}; a pmf takes whole numbers only.")
        if point in pmf:
            raise InputError(f"{what} lists the value {point} twice; give each value once.")
        mass = pmf[point] = exact_number(weight, f"the probability of {point} in {what}")
        if mass.is_negative if is_symbolic(mass) else mass < 0:
            raise InputError(f"{what} gives {point} the negative probability {mass}; make it 0 or more.")
    total = tidy(sum(pmf.values()))
    if is_symbolic(total):
        if not is_zero(total - 1):
            raise InputError(f"{what} sums to {total}, not 1; write its last entry as 1 minus the others.")
    elif total != 1:
        # Computed floats cannot sum to 1 exactly, so they alone are rescaled.
        if abs(total - 1) > _FLOAT_SUM_SLACK or not any(isinstance(weight, float) for _, weight in pairs):
            raise InputError(
                f"{what} sums to {total}, not 1; correct its probabilities (fractions like 1/3 are exact)."
            )
        pmf = {point: tidy(Fraction(mass) / total) for point, mass in pmf.items()}
    return {point: pmf[point] for point in sorted(pmf) if not is_zero(pmf[point])}


def exact_list(value: object, what: str = "the list") -> tuple[Exact, ...]:
    """A list of numbers or of equally long rows, from a sequence or from text like `0.6,1` or `0,1;1,0`."""
    if isinstance(value, str):
        if (text := "".join(value.split(" ")))[:2] + text[-2:] == "[[]]":  # as Python writes a matrix
            value = re.sub(r"\] *, *\[", ";", value.strip(" ")[1:-1].strip(" ")[1:-1]) + ";"
        elif text[:1] + text[-1:] == "[]":
            value = value.strip(" ")[1:-1]
        value = [row.split(",") for row in value.split(";") if row.strip()] if ";" in value else value.split(",")
    if isinstance(value, Mapping):
        raise InputError(f"{what} must be a list such as [1, 2] or '1,2', not {value!r}.")
    items: list[Any] = list(value) if isinstance(value, Iterable) else [value]
    if not items:
        raise InputError(f"{what} is empty; give at least one number.")
    if not all(isinstance(item, Iterable) and not isinstance(item, str) for item in items):
        return tuple(exact_number(item, f"each entry of {what}") for item in items)
    rows = tuple(tuple(exact_number(entry, f"each entry of {what}") for entry in row) for row in items)
    if len({len(row) for row in rows}) > 1 or not rows[0]:
        raise InputError(f"the rows of {what} differ in length or are empty; give each the same number of entries.")
    return rows


def _pairs(value: object, what: str) -> list[tuple[Any, Any]]:
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, numbers.Integral) or (isinstance(value, str) and value.strip().isdigit()):
        return [(value, 1)]
    if isinstance(value, str):
        parts = [part.split(":") for part in value.split(",")]
        if all(len(part) == 2 for part in parts):
            return [(part[0], part[1]) for part in parts]
    raise InputError(f"{what} must list value:probability pairs, such as 1:1/2,2:1/2, not {value!r}.")


def _from_float(value: float, what: str) -> Exact:
    if not math.isfinite(value):
        raise InputError(f"{what} is {value}; give a finite number.")
    decimal = Fraction(repr(value))
    if decimal.denominator > 10**12:  # Python has already rounded 1/3; take the fraction that was meant
        simple = decimal.limit_denominator(10**5)
        if float(simple) == value:
            return tidy(simple)
    return tidy(decimal)


def _from_text(text: str, what: str) -> Exact:
    parts = [part.strip() for part in text.split("/")]
    if len(parts) > 2 or not all(_DECIMAL.fullmatch(part) for part in parts):
        raise InputError(f"{what} must be a finite number such as 3, 2/3, 0.25 or 1e-9, not {text[:60]!r}.")
    numerator, denominator = Fraction(parts[0]), Fraction(parts[1] if len(parts) == 2 else 1)
    if denominator == 0:
        raise InputError(f"{what} is {text}, a division by zero; give a finite number.")
    return tidy(numerator / denominator)


def _from_sympy(value: Any, what: str) -> Exact:
    import sympy

    if not isinstance(value, sympy.Expr) or value.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo, sympy.I):
        raise InputError(f"{what} is {value}; give a finite real number or expression.")
    floats = {atom: sympy.Rational(_from_float(float(atom), what)) for atom in value.atoms(sympy.Float)}
    return tidy(value.xreplace(floats))
