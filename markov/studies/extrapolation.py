"""Richardson extrapolation of long-run measures, as one parameter grows without bound."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from markov import progress
from markov.api.model import spec_of
from markov.arithmetic.numerics import positive, real
from markov.arithmetic.values import exact_list
from markov.errors import InputError
from markov.results import Estimate

if TYPE_CHECKING:
    from markov.api.model import Model


def extrapolate(
    model: Model,
    over: str,
    points: Iterable[object] | str,
    parameters: Mapping[str, object] | None = None,
    *,
    power: object = 1,
) -> dict[str, Estimate]:
    """Estimate the limit of each measure as one parameter grows, such as a number of Erlang stages.

    It fits a polynomial in `over ** -power` through the solutions. The uncertainty is what the smallest point adds to
    the fit, or half the distance from the last solution if that is more.

    Args:
        model: The model to solve.
        over: The name of the parameter.
        points: Two or more of its values.
        parameters: Values of the other parameters, by name.
        power: The error is taken to be a series in `over ** -power`.
    Returns:
        An estimate for each measure.
    Raises:
        InputError: There are fewer than two points, or the model has no measure.
    Example:
        >>> limits = markov.extrapolate(markov.load("shared_buffer_tandem"), "stages", [2, 4])
        >>> limits["wait_mean"].method
        'extrapolation from stages = 2, 4'
    """
    given = dict(parameters or {})
    values = sorted({positive(point, f"each value of {over}") for point in exact_list(points, f"the values of {over}")})
    if len(values) < 2:
        raise InputError(f"extrapolation needs two or more values of {over}, such as 2,4,8.")
    if over in given:
        raise InputError(f"{over} is both fixed and extrapolated over; leave out its fixed value.")
    if not spec_of(model).measures and not any(family.is_measure for family in spec_of(model).families.values()):
        raise InputError(f"model {model.name!r} has nothing to extrapolate; declare a measure.")
    steps = [real(value) ** -real(positive(power, "the power")) for value in values]
    solutions = []
    for value in values:
        progress.report(f"solving at {over} = {value}")
        solutions.append(model.build(given | {over: value}).stationary().results())
    method = f"extrapolation from {over} = {', '.join(map(str, values))}"
    limits = {}
    for name in [name for name in solutions[0] if all(name in solution for solution in solutions)]:
        series = [solution[name] for solution in solutions]
        limit = _at_zero(steps, series)
        doubt = max(abs(limit - _at_zero(steps[1:], series[1:])), abs(limit - series[-1]) / 2, 1e-8 * abs(limit))
        limits[name] = Estimate(limit, doubt, method)
    return limits


def _at_zero(points: list[float], values: list[Any]) -> float:
    """Lagrange's polynomial through distinct points."""
    weights = [math.prod(other / (other - point) for other in points if other != point) for point in points]
    return math.fsum(weight * value for weight, value in zip(weights, values, strict=True))
