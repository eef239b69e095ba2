"""The inverse question: the smallest or largest value of a parameter at which a measure meets a target.

The search climbs from the low end, where chains are small and queues are stable, until the answer changes. Then it
bisects. It takes the measure to cross the target once.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any

from markov import progress
from markov.api.loading import load
from markov.api.model import Model, spec_of
from markov.arithmetic.values import exact_number, is_symbolic, tidy
from markov.display.markup import paragraph
from markov.display.numbers import value_text
from markov.errors import InputError, LimitError, ToleranceError
from markov.language.expressions import Expr
from markov.language.parameters import parameter_name
from markov.results import Bounded, Estimate, Number, Rational
from markov.studies import tables as report
from markov.studies.study import Point, Settings, Study, fixed_values
from markov.studies.sweeps import Sweep, Wanted, pass_on_warnings

if TYPE_CHECKING:
    from markov.solve.solvers.base import Solver

RELATIONS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}
_ONE_BY_ONE = 32  # whole numbers, before the steps may grow
_STRIDES = 8  # over a range of real numbers
_DIGITS = 7
_EXACT_STATES = 5000  # the most for which a close call is settled in fractions


@dataclass(frozen=True, repr=False)
class Threshold:
    """At `value` the measure is `result`, which meets the target.

    `beyond` is the nearest value found that does not, or None at the end of the range. `tried` has every point.
    """

    value: Rational | float
    result: Number
    beyond: Rational | float | None
    tried: Sweep
    _question: str

    def _repr_html_(self) -> str:
        return "".join(map(paragraph, repr(self).splitlines()))

    def __repr__(self) -> str:
        return report.threshold_text(self)


def threshold(
    model: Model | str,
    measure: Wanted,
    parameters: Mapping[str, object] | None = None,
    /,
    *,
    smallest: str | Expr | None = None,
    largest: str | Expr | None = None,
    between: tuple[object, object],
    at_most: object = None,
    at_least: object = None,
    exact: bool = False,
    tol: float = 1e-9,
    solver: str | Solver | None = None,
    max_states: int | None = None,
    max_memory: int | str | None = None,
    **values: object,
) -> Threshold:
    """Find the smallest or largest value of a parameter at which a measure meets a target.

    Only whole numbers are tried for a parameter that counts something, unless an end is written with a decimal point.

    Args:
        model: A model, or whatever `load` takes.
        measure: A name, an expression or a function of the chain. It should only rise or only fall over the range.
        parameters: Fixed values, by name.
        smallest: The parameter whose smallest such value is wanted.
        largest: Or the parameter whose largest is.
        between: The ends of the range to search.
        at_most: The target, as an upper limit.
        at_least: Or the target as a lower limit.
        exact: Compute in fractions.
        tol: The largest error to accept.
        solver: As for `Chain.stationary`.
        max_states: As for `Model.build`.
        max_memory: As for `Model.build`.
        **values: Further fixed values, by keyword.
    Returns:
        The value, with the measure there and at the nearest value that misses the target.
    Raises:
        InputError: The arguments conflict, or no value in the range meets the target.
    Example:
        >>> markov.threshold("mmck", "job_loss", at_most=0.01, smallest="capacity", between=(2, 50)).value
        12
    """
    if (smallest is None) == (largest is None):
        raise InputError('name the parameter to find, with either smallest="capacity" or largest="arrival_rate".')
    if (at_most is None) == (at_least is None):
        raise InputError("give the target, with either at_most= or at_least=.")
    name = parameter_name(largest if smallest is None else smallest)
    goal = ("<=", at_most) if at_least is None else (">=", at_least)
    settings, fixed = Settings(exact, tol, solver, max_states, max_memory), fixed_values(parameters, values, [name])
    source = load(model) if isinstance(model, str) else model
    return Search(source, name, between, fixed, measure, goal, settings).find(smallest=largest is None)


class Search:
    def __init__(
        self,
        model: Any,
        name: str,
        between: Any,
        fixed: Mapping[str, Any],
        measure: Any,
        goal: tuple[str, object],
        settings: Settings,
        properties: Any = None,
    ) -> None:
        if not isinstance(between, tuple | list) or len(between) != 2:
            raise InputError(f"give the range of {name!r} as its two ends, not as {between!r}.")
        self._low, self._high = (exact_number(end, f"each end of the range of {name!r}") for end in between)
        self._relation, self._target = goal[0], exact_number(goal[1], "the target")
        if any(map(is_symbolic, (self._low, self._high, self._target))) or self._low > self._high:
            raise InputError(f"the range of {name!r} and the target must be numbers, with the lower end first.")
        self._name, self._points = name, dict[Any, Point]()
        # One measure, or if there are properties, the name of one or of a declared measure.
        asked = properties and not (isinstance(model, Model) and spec_of(model).measure(measure) is not None)
        settings = replace(settings, only=(measure,)) if asked else settings
        measures, properties = (None, properties) if asked else ([measure], None)
        self._new_study = partial(Study, model, {**fixed, name: self._low}, measures, properties)
        self._study, self._settings = self._new_study(settings), settings
        self._whole = not any(isinstance(end, float) or "." in str(end) for end in between) and self._counts()

    def find(self, *, smallest: bool) -> Threshold:
        below = above = None  # the answer changes between them
        for value in self._climb():
            meets = self._meets(value)
            if meets if smallest else below is not None and not meets:
                above = value
                break
            if meets or smallest:
                below = value
        while below is not None and above is not None and (middle := self._middle(below, above)) is not None:
            below, above = (below, middle) if self._meets(middle) == smallest else (middle, above)
        value, beyond = (above, below) if smallest else (below, above)
        points = [self._points[key] for key in sorted(self._points)]
        if value is None:
            raise self._none_found(points)
        pass_on_warnings([self._points[value]])
        (measure,) = self._study.names
        question = f"{'smallest' if smallest else 'largest'}{' whole' * self._whole} {self._name} with {self._goal()}"
        tried = Sweep([self._name], [measure], points)
        return Threshold(value, self._points[value].results[measure], beyond, tried, question)

    def _goal(self) -> str:
        return f"{self._study.names[0]} {self._relation} {report.setting_text(self._target)}"

    def _counts(self) -> bool:
        """Whether the parameter seems to be a count: it has whole values, and does more than scale rates."""
        spec = self._study.spec
        if spec is None or (parameter := spec.parameters.get(self._name)) is None:
            whole = isinstance(self._low, int) and isinstance(self._high, int)
            if not whole or self._name in self._study.constants:
                return whole
            # An entry of a list, which the rules read from a table and so never as a plain factor.
            return not self._study.keeps_states(self._name, [self._low + Fraction(1, 2), self._low + Fraction(1, 3)])
        if parameter.kind not in ("number", "integer"):
            raise InputError(
                f"{self._name!r} is not a number, so it has no smallest or largest value; sweep it instead."
            )
        ends = self._low, self._high, 0 if parameter.default is None else parameter.default
        if not all(isinstance(end, int) for end in ends):
            return False
        if parameter.kind == "integer" or parameter.default is None:
            return parameter.kind == "integer"
        return not self._study.scales_rates(self._name, self._low + Fraction(1, 2), self._low + Fraction(1, 3))

    def _climb(self) -> Iterator[Any]:
        low, high = self._low, self._high
        if not self._whole:
            yield from dict.fromkeys(tidy(low + (high - low) * Fraction(k, _STRIDES)) for k in range(_STRIDES + 1))
            return
        value, step, before = low, 1, 0
        while value < high:
            yield value
            states = self._points[value].states or 0
            if value - low >= _ONE_BY_ONE:  # long steps only while the chain grows slowly
                step = 2 * step if states <= 2 * before else max(1, step // 2)
            value, before = value + step, states
        yield high

    def _middle(self, below: Any, above: Any) -> Any:
        """A short number near the middle, or None once the ends are close enough."""
        if self._whole:
            return (below + above) // 2 if above - below > 1 else None
        gap = Fraction(above - below)
        if gap * 10**_DIGITS <= max(abs(below), abs(above)) or gap * 10**30 < self._high - self._low:
            return None
        places = math.ceil(math.log10(gap.denominator * 4) - math.log10(gap.numerator))
        return tidy(round(below + gap / 2, places))

    def _meets(self, value: Any) -> bool:
        """A value at which the model makes no sense, as when a queue is unstable, does not meet the target."""
        with progress.within(f"{self._name} = {report.setting_text(value)}"):
            point = self._points[value] = self._study.at({self._name: value})
        if point.error and (isinstance(point.error, LimitError) or not isinstance(point.error, InputError)):
            raise type(point.error)(f"at {report.place(point)}: {point.error}")
        if point.error:
            return False
        outcomes = self._outcomes(point)
        if len(outcomes) > 1 and (point.states or math.inf) <= _EXACT_STATES:
            study = self._new_study(replace(self._settings, exact=True, solver=None))
            if not (sharp := study.at({self._name: value})).error:
                self._points[value], outcomes = sharp, self._outcomes(sharp)
        if len(outcomes) > 1 and self._whole:
            raise ToleranceError(
                f"at {report.place(point)}, it is too close to call whether {self._goal()}; use exact mode, or move "
                "the target a little."
            )
        return outcomes == {True}

    def _outcomes(self, point: Point) -> set[bool]:
        (result,) = point.results.values()
        if is_symbolic(result) or isinstance(result, bool):
            raise InputError(f"{self._study.names[0]} is {result}, which cannot be compared with a target.")
        ends = [result]
        radius = result.uncertainty if isinstance(result, Estimate) else getattr(result, "error_bound", 0)
        if isinstance(result, Bounded | Estimate) and math.isfinite(result) and radius > 0:
            ends = (
                [-radius, radius] if radius == math.inf else [Fraction(result) + Fraction(r) for r in (-radius, radius)]
            )
        return {bool(RELATIONS[self._relation](end, self._target)) for end in ends}

    def _none_found(self, points: list[Point]) -> Exception:
        solved = [point for point in points if point.results]
        if not solved:
            return InputError(f"every point failed. At {report.place(points[0])}: {points[0].error}")
        (name,) = self._study.names
        best = (min if "<" in self._relation else max)(solved, key=lambda point: point.results[name])
        return LimitError(
            f"no value of {self._name} that was tried from {report.setting_text(self._low)} to "
            f"{report.setting_text(self._high)} gives {self._goal()}; the nearest is {value_text(best.results[name])} "
            f"at {report.place(best)}. Widen the range, or ease the target."
        )
