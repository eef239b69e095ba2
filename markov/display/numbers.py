"""One result, as text and as JSON. Text shows only the digits that the error bound supports."""

from __future__ import annotations

import math
from decimal import ROUND_CEILING, Context, Decimal
from fractions import Fraction
from typing import Any

from markov.arithmetic.values import is_symbolic
from markov.results import Bounded, Estimate

_MOST_DIGITS = 12


def float_json(value: Any) -> float | str | None:
    """JSON has no infinity, so that is a string. What has no numerical value is null."""
    if is_symbolic(value) and value.free_symbols:
        return None
    try:
        number = float(value)
    except OverflowError:
        number = math.inf if value > 0 else -math.inf
    return None if math.isnan(number) else number if math.isfinite(number) else str(number)


def error_bound(value: Any) -> float | None:
    """How far `float_json(value)` may be from the truth."""
    if isinstance(value, Bounded):
        return value.error_bound
    if isinstance(value, Estimate) or (nearest := float_json(value)) is None:
        return None
    if isinstance(nearest, str):
        return 0.0 if isinstance(value, float) else math.inf
    return 0.0 if nearest == value else math.ulp(nearest)


def result_json(value: Any) -> dict[str, Any]:
    if type(value) is tuple:  # the least and the greatest over several states
        low, high = map(result_json, value)
        bound = float_json(max(float(end["error_bound"] or 0) for end in (low, high)))
        exact = {"exact": [low["exact"], high["exact"]]} if "exact" in low and "exact" in high else {}
        return {"value": [low["value"], high["value"]], "error_bound": bound} | exact
    if isinstance(value, bool):
        return {"value": value, "error_bound": 0.0}
    bound = error_bound(value)
    fields: dict[str, Any] = {"value": float_json(value), "error_bound": None if bound is None else float_json(bound)}
    if isinstance(value, Estimate):
        return fields | {"estimate": True, "uncertainty": float_json(value.uncertainty), "method": value.method}
    return fields if isinstance(value, float) else fields | {"exact": str(value)}


def value_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Bounded):
        return supported_digits(value, value.error_bound)
    if isinstance(value, Estimate):
        return _estimate_text(value, value.uncertainty)
    return f"{value:.{_MOST_DIGITS}g}" if isinstance(value, float) else str(value)


def error_text(value: Any) -> str:
    """What stands beside a value: its bound, that it is an estimate, or an exact value's decimal form."""
    if isinstance(value, Bounded):
        return f"± {bound_text(value.error_bound)}"
    if isinstance(value, Estimate):
        return "estimate" if math.isnan(value.uncertainty) else f"estimate, ± {bound_text(value.uncertainty)}"
    if isinstance(value, Fraction):
        return f"exact, about {decimal_text(value)}"
    return "" if isinstance(value, bool) else "exact"


def decimal_text(value: Any) -> str:
    """An exact value in decimals."""
    if isinstance(value, Fraction):
        return f"{Context(prec=_MOST_DIGITS).divide(value.numerator, value.denominator):g}"
    return value_text(value)


def bound_text(bound: float) -> str:
    """Two digits, rounded up."""
    if not 0 < bound < math.inf:
        return f"{bound:g}"
    return f"{float(Context(prec=2, rounding=ROUND_CEILING).create_decimal(repr(bound))):.1e}"


def supported_digits(value: float, bound: float) -> str:
    """The last digit printed is within one unit of the true value's."""
    if not math.isfinite(value) or not bound > 0:
        return f"{value:.{_MOST_DIGITS}g}"
    if bound == math.inf:
        return "unknown"
    digits = Decimal(value).adjusted() - Decimal(2 * bound).adjusted()
    if digits < 1 or value == 0:
        return f"< {bound_text(abs(value) + bound)}" if value >= 0 else f"> -{bound_text(abs(value) + bound)}"
    return _with_digits(value, digits)


def _estimate_text(value: float, uncertainty: float) -> str:
    """Down to the first digit of its uncertainty. A value that has no digit so high is given as a limit."""
    if not (math.isfinite(value) and 0 < uncertainty < math.inf):
        return supported_digits(value, uncertainty)
    digits = Decimal(value).adjusted() - Decimal(uncertainty).adjusted() + 1
    if digits < 1 or value == 0:
        return supported_digits(value, uncertainty)
    carries = Decimal(f"{value:.{digits}g}").adjusted() > Decimal(value).adjusted()
    return _with_digits(value, digits + carries)


def _with_digits(value: float, digits: int) -> str:
    return f"{value:#.{min(digits, _MOST_DIGITS)}g}".replace(".e", "e").rstrip(".")
