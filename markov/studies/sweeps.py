"""Results over a range or a grid of parameter values."""

from __future__ import annotations

import itertools
import math
import os
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from markov import progress
from markov.api.loading import load
from markov.api.model import Model, spec_of
from markov.arithmetic.values import exact_number, tidy
from markov.errors import AccuracyWarning, InputError, LimitError, unknown
from markov.language.expressions import Expr
from markov.language.parameters import Parameter, parameter_name
from markov.results import Number
from markov.studies import tables as report
from markov.studies.study import Point, Settings, Study, fixed_values

if TYPE_CHECKING:
    from pandas import DataFrame

    from markov.api.chain import Chain
    from markov.solve.solvers.base import Solver

Wanted: TypeAlias = "str | Expr | Callable[[Chain], object]"

_MOST_POINTS = 1_000_000
_FORMS = "FROM:TO:COUNT, FROM:TO:COUNT:log, FROM:TO for whole numbers, or a list such as 1,2,5"


class Sweep:
    """A table with a row for each point. `table[name]` is a column, with None where a point failed."""

    def __init__(self, varied: Sequence[str], names: Sequence[str], points: Sequence[Point]) -> None:
        self.varied, self.names, self.points = tuple(varied), tuple(names), tuple(points)

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, name: str | Expr) -> list[Number | None]:
        name = parameter_name(name)
        if name in self.varied:
            return [point.parameters[name] for point in self.points]
        if name not in self.names:
            raise unknown("column", name, [*self.varied, *self.names])
        return [point.results.get(name) for point in self.points]

    def to_csv(self, path: str | os.PathLike[str], *, bounds: bool = False) -> None:
        """With `bounds`, each result is followed by its error bound."""
        report.write_csv(self, Path(path), bounds)

    def to_pandas(self, *, bounds: bool = False) -> DataFrame:
        """A DataFrame with the columns of the CSV file."""
        return report.frame(self, bounds)

    def __repr__(self) -> str:
        return report.text(self)

    def _repr_html_(self) -> str:
        return report.html(self)


def sweep(
    model: Model | str,
    vary: Mapping[str, Iterable[object]] | Mapping[Expr, Iterable[object]],
    parameters: Mapping[str, object] | None = None,
    /,
    *,
    measures: Wanted | Iterable[Wanted] | Mapping[str, Wanted] | None = None,
    properties: str | os.PathLike[str] | Iterable[str | os.PathLike[str]] | None = None,
    exact: bool = False,
    tol: float = 1e-9,
    solver: str | Solver | None = None,
    max_states: int | None = None,
    max_memory: int | str | None = None,
    **values: object,
) -> Sweep:
    """Solve a model at every combination of some parameter values.

    Args:
        model: A model, or whatever `load` takes.
        vary: For each parameter, a list of values or text such as "0.1:0.9:5".
        parameters: Fixed values, by name.
        measures: Names, expressions or functions of the chain, in a list or by column name. The default is all that
            the model declares.
        properties: PRISM properties to answer at each point.
        exact: Compute in fractions.
        tol: The largest error to accept.
        solver: As for `Chain.stationary`.
        max_states: As for `Model.build`.
        max_memory: As for `Model.build`.
        **values: Further fixed values, by keyword.
    Returns:
        A table with a row for each point. A point that fails is marked, with a warning, and the others are kept.
    Raises:
        InputError: There is no such parameter or measure.
    Example:
        >>> markov.sweep("mmck", {"capacity": [1, 2]}, servers=1, arrival_rate=1, exact=True)["job_loss"]
        [Fraction(1, 2), Fraction(1, 3)]
    """
    settings = Settings(exact, tol, solver, max_states, max_memory)
    plan = Plan(
        load(model) if isinstance(model, str) else model, vary, parameters, values, measures, properties, settings
    )
    plan.run()
    return plan.table()


class Plan:
    def __init__(
        self,
        model: Any,
        vary: Mapping[Any, Any],
        parameters: Mapping[str, object] | None,
        values: Mapping[str, object],
        measures: Any,
        properties: Any,
        settings: Settings,
    ) -> None:
        if not isinstance(vary, Mapping) or not vary:
            raise InputError('say what to vary, as in {"capacity": [1, 2, 3]} or {"arrival_rate": "0.1:0.9:5"}.')
        vary = {parameter_name(name): axis for name, axis in vary.items()}
        known = spec_of(model).parameters if isinstance(model, Model) else {}
        self.axes = {name: axis(known.get(name) or Parameter(name, "number", 0), vary[name]) for name in vary}
        if math.prod(map(len, self.axes.values())) > _MOST_POINTS:
            raise _too_many()
        given = fixed_values(parameters, values, vary) | {name: axis[0] for name, axis in self.axes.items()}
        self.study = Study(model, given, measures, properties, settings)
        if clash := set(self.study.names) & set(self.axes):
            raise InputError(f"{min(clash)!r} names both a varied parameter and a result; rename the result.")
        self._done: dict[tuple[int, ...], Point] = {}

    def run(self) -> None:
        """Parameters that change the states change slowest, and constants of properties fastest."""
        study, axes = self.study, self.axes
        pace = {name: 2 if name in study.constants else int(study.keeps_states(name, axes[name])) for name in axes}
        names = sorted(axes, key=pace.__getitem__)
        orders = [_coarse_first(len(axes[name])) if pace[name] == 1 else range(len(axes[name])) for name in names]
        total = math.prod(map(len, orders))
        for positions in itertools.product(*orders):
            at = dict(zip(names, positions, strict=True))
            with progress.within(f"point {len(self._done) + 1:,} of {total:,}"):
                self._done[tuple(at[name] for name in axes)] = study.at({n: axes[n][at[n]] for n in axes})

    def table(self) -> Sweep:
        """The points done so far. If none of them gave anything, the first error is raised."""
        points = [self._done[key] for key in sorted(self._done)]
        failed = [point for point in points if point.error]
        if failed and failed[0].error and not any(point.results for point in points):
            raise type(failed[0].error)(f"every point failed. At {report.place(failed[0])}: {failed[0].error}")
        if failed:
            message = f"{len(failed):,} of {len(points):,} points failed. At {report.place(failed[0])}: "
            warnings.warn(f"{message}{failed[0].error}", stacklevel=3)
        pass_on_warnings(points)
        return Sweep(list(self.axes), self.study.names, points)


def pass_on_warnings(points: Sequence[Point]) -> None:
    if warned := [point for point in points if point.warnings]:
        others = f" and {len(warned) - 1:,} more" if len(warned) > 1 else ""
        warnings.warn(f"at {report.place(warned[0])}{others}: {warned[0].warnings[0]}", AccuracyWarning, stacklevel=4)


def axis(parameter: Parameter, given: Any) -> list[Any]:
    name = parameter.name
    if isinstance(given, str):
        if parameter.kind in ("number", "integer") and ":" in given:
            given = _spaced(name, given)
        else:  # a pmf or a list has commas of its own, and so has a time between its brackets
            given = re.split(";" if parameter.kind in ("pmf", "list", "function") else r",(?![^()]*\))", given)
            given = [item.strip() for item in given]
    if not isinstance(given, Iterable) or isinstance(given, Mapping):
        raise InputError(f"give the values of {name!r} as a list, or as text: {_FORMS}.")
    values = [parameter.convert(value) for value in itertools.islice(given, _MOST_POINTS + 1)]
    if not values:
        raise InputError(f"there are no values for {name!r}; give at least one.")
    return values


def _spaced(name: str, text: str) -> list[Any]:
    parts = [part.strip() for part in text.split(":")]
    if len(parts) > 4 or parts[3:] not in ([], ["log"]):
        raise InputError(f"the values of {name!r} must be {_FORMS}; not {text!r}.")
    first, last = (exact_number(part, f"each end of the range of {name!r}") for part in parts[:2])
    if len(parts) == 2 and not (isinstance(first, int) and isinstance(last, int)):
        raise InputError(f"say how many values of {name!r} you want, as in {text}:10.")
    count = exact_number(parts[2], f"the count of values of {name!r}") if parts[2:] else abs(last - first) + 1
    if not isinstance(count, int) or count < 1 + (first != last):
        raise InputError(f"in {name}={text}, the third part counts the points; make it a whole number, 2 or more.")
    if count > _MOST_POINTS:
        raise _too_many()
    if first == last:
        return [first]
    if len(parts) < 4:
        return [tidy(first + (last - first) * Fraction(step, count - 1)) for step in range(count)]
    if min(first, last) <= 1e-300 or max(first, last) >= 1e300:
        raise InputError(f"a logarithmic range of {name!r} needs ends between 1e-300 and 1e300; change them.")
    low, high = math.log(first), math.log(last)
    inner = [exact_number(f"{math.exp(low + (high - low) * k / (count - 1)):.12g}") for k in range(1, count - 1)]
    return [first, *inner, last]


def _coarse_first(count: int) -> list[int]:
    """Both ends, then ever finer halvings, so that most points lie between some that are solved."""
    return sorted(range(count), key=lambda k: -count if k in (0, count - 1) else -(k & -k))


def _too_many() -> LimitError:
    return LimitError(f"a sweep has at most {_MOST_POINTS:,} points; use fewer values.")
