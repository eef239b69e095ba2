"""Range checks on exact values, and the passage from them to floats and arrays."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, TypeAlias

from markov.arithmetic.values import Exact, exact_number, is_symbolic, tidy
from markov.errors import InputError

Array: TypeAlias = Any  # a NumPy array; NumPy loads only when numbers are asked for


def positive(value: object, what: str) -> Exact:
    """An exact value above 0. A symbol of unknown sign passes."""
    number = exact_number(value, what)
    if number.is_positive is False if is_symbolic(number) else number <= 0:
        raise InputError(f"{what} is {number}; make it greater than 0.")
    return number


def not_negative(value: object, what: str) -> Exact:
    """An exact number of 0 or more, or an error that calls it `what`."""
    number = exact_number(value, what)
    if number.is_negative if is_symbolic(number) else number < 0:
        raise InputError(f"{what} is {number}; make it 0 or more.")
    return number


def whole(value: object, what: str, least: int = 1, most: int | None = None) -> int:
    """A whole number of at least `least`, or an error that calls it `what`."""
    number = exact_number(value, what)
    if not isinstance(number, int) or number < least or (most is not None and number > most):
        span = f"of at least {least}" if most is None else f"from {least} to {most}"
        raise InputError(f"{what} is {number}; make it a whole number {span}.")
    return number


def divide(numerator: Exact, denominator: Exact) -> Exact:
    """A quotient that stays exact when both sides are integers."""
    return tidy((Fraction(numerator) if isinstance(numerator, int) else numerator) / denominator)


def real(value: Exact, what: str = "a parameter") -> float:
    """The nearest float, for work that needs numbers."""
    if is_symbolic(value) and value.free_symbols:
        raise InputError(f"{what} is the symbolic {value}, but this computation needs a number; give it a value.")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if math.isinf(number) or (number == 0 and value != 0):
        raise InputError(f"{what} is beyond the range of floats (1e-308 to 1e308); change the unit of time.")
    return number


def real_points(x: Any) -> Array:
    import numpy as np

    try:
        points = np.asarray(real(exact_number(x, "the time")) if isinstance(x, str) else x, dtype=float)
    except (TypeError, ValueError):
        points = np.array(np.nan)
    if np.isnan(points).any():
        raise InputError(f"the time must be a real number or an array of them, not {repr(x)[:60]}.")
    return points


def half_plane(s: Any) -> Array:
    """The argument of a transform as a real or complex array."""
    import numpy as np

    try:
        points = np.asarray(s, dtype=complex if np.iscomplexobj(s) else float)
    except (TypeError, ValueError):
        points = np.array(np.nan)
    if not np.isfinite(points).all() or (points.real < 0).any():
        raise InputError(f"a transform needs finite arguments whose real part is 0 or more, not {repr(s)[:60]}.")
    return points


def elementwise(function: Callable[[Array], Array], points: Array) -> Any:
    """Apply a function of flat arrays to an array of any shape. A scalar gives a scalar."""
    values = function(points.ravel()).reshape(points.shape)
    return values if points.ndim else values.item()


def generator(seed: Any) -> Any:
    """NumPy's random generator for a seed, or the generator that is given."""
    import numpy as np

    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    return np.random.default_rng(whole(seed, "the seed", least=0))


def poisson(count: Array, mean: Array) -> Array:
    """Poisson probabilities, through logarithms."""
    import numpy as np
    from scipy.special import gammaln, xlogy

    return np.exp(xlogy(count, mean) - mean - gammaln(count + 1))
