"""Pictures of results: distributions, and measures against time or a parameter."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from numbers import Rational, Real
from typing import TYPE_CHECKING, Any

import numpy as np

from markov.analysis.distribution import Distribution, space_under
from markov.analysis.marginals import marginal, quantity_in
from markov.api.chain import space_of
from markov.arithmetic.values import exact_number
from markov.display.answers import key_text
from markov.errors import InputError, unknown
from markov.language.expressions import Expr
from markov.language.measures import as_quantity
from markov.plot.figures import axes, entry, legend, literal, number, require_chain
from markov.results import Bounded, Estimate
from markov.studies.tables import setting_text

if TYPE_CHECKING:
    from markov.api.chain import Chain
    from markov.studies.sweeps import Sweep

_MOST_BARS = 150
_MOST_NAMES = 40  # along an axis
_MOST_MARKERS = 30
_MOST_IN_LEGEND = 12
_VISIBLE = 1e-3  # of the tallest bar
_WIDE = 1e3  # the ratio of largest to smallest that calls for a logarithmic axis


def distribution(law: Any, quantity: Any = None, *, log: bool = False, ax: Any = None) -> Any:
    """Bars for a marginal: `law` is {value: probability}, or a result, of which `quantity` is taken.

    That is the name of a distribution or variable, an expression or a function; by default, the first declared.
    """
    masses, label = _marginal(law, quantity)
    ax = axes(ax)
    places = _places(ax, list(masses))
    _bars(ax, places, list(masses.values()), None)
    if not log and all(map(_is_number, masses)):
        _crop(ax, np.array(places), np.array([*map(number, masses.values())]))
    return _finish(ax, label, log)


def comparison(solution: Any, formula: Any, quantity: Any = None, *, log: bool = False, ax: Any = None) -> Any:
    """Bars for a solution and dots for a formula, each given as to `distribution`.

    The formula may also be a weight for each state, as an expression or a function, which is then normalised.
    """
    if quantity is None and not isinstance(solution, Mapping):
        quantity = _first_declared(solution)
    if isinstance(formula, Expr) or callable(formula):
        formula = _weighted(solution, formula, quantity)
    (solved, label), (claimed, _) = _marginal(solution, quantity), _marginal(formula, quantity)
    keys, ax = list({**solved, **claimed}), axes(ax)
    places = dict(zip(keys, _places(ax, keys), strict=True))
    _bars(ax, [places[key] for key in solved], list(solved.values()), "solution")
    style = "o" if len(claimed) <= _MOST_BARS else "--"
    ax.plot([places[key] for key in claimed], [*map(number, claimed.values())], style, color="C1", label="formula")
    gap = max(abs(number(solved.get(key, 0)) - number(claimed.get(key, 0))) for key in keys)
    ax.set_title(f"largest difference {gap:.2g}", loc="right", fontsize="small")
    legend(ax)
    return _finish(ax, label, log)


def transient(
    chain: Chain, times: Any, measures: Any = None, *, initial: Any = None, tol: float = 1e-9, ax: Any = None
) -> Any:
    """Measures against time: at the `times` of a list, or from 0 to one time. By default, all that are declared."""
    require_chain(chain)
    spec = space_of(chain).spec
    wanted = _named(measures, spec.measures if spec else ())
    if isinstance(times, str) or not isinstance(times, Iterable):
        last = exact_number(times, "the time")
        steps = np.linspace(0, float(last), 101)
        times = (
            [float(f"{step:.12g}") for step in steps] if chain.kind == "ctmc" else np.unique(steps.astype(int)).tolist()
        )
    laws = sorted(chain.transient(list(times), initial=initial, tol=tol), key=lambda law: exact_number(law.time))
    curves = {label: _over_time(laws, measure) for label, measure in wanted.items()}
    ax = axes(ax)
    for label, values in curves.items():
        _curve(ax, [number(exact_number(law.time)) for law in laws], values, label)
    ax.set(xlabel="time" if chain.kind == "ctmc" else "step", ylabel=_sole(wanted))
    if chain.kind == "dtmc":
        ax.xaxis.get_major_locator().set_params(integer=True)
    legend(ax)
    return ax


def sweep(table: Sweep, measures: Any = None, *, x: str | None = None, log: bool | None = None, ax: Any = None) -> Any:
    """Results against `x`, by default the parameter with the most values; a curve for each value of the others.

    A cross on the axis marks a point that failed. Unless `log` says, values that span many decades get a log scale.
    """
    from markov.studies.sweeps import Sweep

    if not isinstance(table, Sweep):
        raise InputError(f"give the table that markov.sweep(...) returns, not this {type(table).__name__}.")
    names = list(_named(measures, table.names))
    x = x or max(table.varied, key=lambda name: len(set(map(setting_text, table[name]))))
    if x not in table.varied:
        raise unknown("varied parameter", x, table.varied)
    columns, ax = {name: table[name] for name in names}, axes(ax)
    keys = [value if _is_number(value) else setting_text(value) for value in table[x]]
    distinct = list(dict.fromkeys(keys))
    places = dict(zip(distinct, _places(ax, distinct), strict=True))
    series = defaultdict(list)
    for row in sorted(range(len(table)), key=lambda row: places[keys[row]]):
        fixed = [f"{name}={setting_text(value)}" for name, value in table.points[row].parameters.items() if name != x]
        series[", ".join(fixed)].append(row)
    for name, column in columns.items():
        for others, rows in series.items():
            label = name if not others else others if len(names) == 1 else f"{name}, {others}"
            _curve(ax, [places[keys[row]] for row in rows], [column[row] for row in rows], label)
    if failed := sorted(
        {places[keys[row]] for column in columns.values() for row, v in enumerate(column) if v is None}
    ):
        at_foot = {"transform": ax.get_xaxis_transform(), "clip_on": False, "zorder": 5}
        ax.plot(failed, [0] * len(failed), "x", color="C3", label="failed", **at_foot)
    if _is_wide([number(value) for column in columns.values() for value in column]) if log is None else log:
        ax.set_yscale("log")
    spots = sorted(places.values())
    if len(spots) > 2 and spots[0] > 0 and spots[-1] >= 50 * spots[0] and np.ptp(np.diff(np.log(spots))) < 0.3:
        ax.set_xscale("log")
    ax.set(xlabel=literal(x), ylabel=_sole(names))
    if len(series) * len(names) <= _MOST_IN_LEGEND:
        legend(ax)
    return ax


def _named(measures: Any, declared: Iterable[str]) -> dict[str, Any]:
    if not isinstance(measures, Mapping):
        listed = declared if measures is None else [measures] if isinstance(measures, str | Expr) else measures
        measures = {str(measure): measure for measure in listed}
    if not measures:
        raise InputError("there is nothing to draw; give a measure, such as mean(n) or probability(lambda s: s == 0).")
    return dict(measures)


def _sole(names: Collection[str]) -> str:
    return literal(next(iter(names))) if len(names) == 1 else ""


def _over_time(laws: Sequence[Any], measure: Any) -> list[Any]:
    """A ratio may have no value at the start."""
    values = []
    for law in laws:
        try:
            values.append(law[measure])
        except InputError:
            if law is laws[-1]:
                raise
            values.append(None)
    if any(isinstance(value, Mapping) for value in values):
        raise InputError(f"{measure} is a distribution; draw its mean over time, or draw it at one time.")
    return values


def _declared(law: Any) -> Mapping[str, Any]:
    if not hasattr(law, "distributions"):
        raise InputError(f"give a result, such as chain.stationary(), or {{value: probability}}; not {law!r}.")
    return law.distributions() if callable(law.distributions) else law.distributions  # type: ignore[no-any-return]


def _first_declared(law: Any) -> str:
    if (name := next(iter(_declared(law)), None)) is None:
        raise InputError("no distribution is declared; say what to draw, as in distribution(pi, n).")
    return name


def _marginal(law: Any, quantity: Any) -> tuple[Mapping[Any, Any], str]:
    if isinstance(law, Mapping):
        if not law:
            raise InputError("the distribution is empty; give {value: probability}.")
        return law, "" if quantity is None else str(quantity)
    quantity = _first_declared(law) if quantity is None else quantity
    if isinstance(quantity, str):
        if quantity in (declared := _declared(law)):
            return declared[quantity], quantity
        if not hasattr(law, "marginal"):
            raise unknown("distribution", quantity, declared)
    if not hasattr(law, "marginal"):
        raise InputError(f"this result has only its named distributions; choose from: {', '.join(_declared(law))}.")
    return law.marginal(quantity), getattr(quantity, "__name__", "") if callable(quantity) else str(quantity)


def _weighted(solution: Any, weight: Any, quantity: Any) -> dict[Any, Any]:
    """The marginal that a candidate for the stationary distribution implies."""
    if not isinstance(solution, Distribution) or ((spec := space_under(solution).spec) and spec.levels):
        raise InputError("weights need the solution of a finite chain; give the formula as {value: probability}.")
    space = space_under(solution)
    weights = space.observe(as_quantity(weight)).floats()[0]
    if not 0 < weights.sum() < np.inf:
        raise InputError("the weights of the formula do not add up to a positive number; correct it.")

    def sums(labels: Any, count: int) -> list[Bounded]:
        return [Bounded(share, math.inf) for share in np.bincount(labels, weights / weights.sum(), count)]

    return marginal(space, [quantity_in(space, quantity)], sums)


def _is_number(key: Any) -> bool:
    return isinstance(key, Real) and not isinstance(key, bool)


def _places(ax: Any, keys: list[Any]) -> list[float]:
    """Numbers stand where they are, and anything else in turn."""
    if all(map(_is_number, keys)):
        if all(isinstance(key, Rational) and key.denominator == 1 for key in keys) and ax.get_xscale() == "linear":
            ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        return list(map(number, keys))
    ticks = range(0, len(keys), -(-len(keys) // _MOST_NAMES))
    names = [literal(key_text(keys[tick]), 30) for tick in ticks]
    slanted = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if sum(map(len, names)) > 40 else {}
    ax.set_xticks(ticks, names, fontsize="x-small" if len(names) > 15 else None, **slanted)
    return list(range(len(keys)))


def _bars(ax: Any, places: list[float], masses: list[Any], label: str | None) -> None:
    order = np.argsort(places)
    x, heights = np.array(places)[order], np.array([*map(number, masses)])[order]
    if len(x) > _MOST_BARS:
        ax.plot(x, heights, drawstyle="steps-mid", color="C0", label=label)
        return
    width = 0.8 * (np.diff(x).min() if len(x) > 1 else 1)
    errors = _uncertainties(masses)
    ax.bar(x, heights, width, yerr=None if errors is None else errors[order], color="C0", alpha=0.75, label=label)


def _crop(ax: Any, x: Any, heights: Any) -> None:
    """End the axis with the bars that can be seen, if most of a long tail cannot."""
    visible = x[heights >= _VISIBLE * heights.max()]
    if len(x) > _MOST_MARKERS and len(visible) and 2 * (visible.max() - x.min()) < np.ptp(x):
        margin = 0.05 * (visible.max() - x.min()) + np.diff(np.sort(x)).min()
        ax.set_xlim(x.min() - margin, visible.max() + margin)


def _curve(ax: Any, x: list[float], values: list[Any], label: str) -> None:
    y, errors = np.array([*map(number, values)]), _uncertainties(values)
    marker = "o" if len(x) <= _MOST_MARKERS else None
    (line,) = ax.plot(x, y, marker=marker, markersize=4, label=entry(label + " (estimate)" * (errors is not None)))
    if errors is not None:
        ax.fill_between(x, y - errors, y + errors, color=line.get_color(), alpha=0.2, linewidth=0)
    ax.grid(alpha=0.25)


def _uncertainties(values: list[Any]) -> Any:
    if not any(isinstance(value, Estimate) for value in values):
        return None
    return np.nan_to_num([getattr(value, "uncertainty", 0.0) for value in values], posinf=0)


def _is_wide(values: list[float]) -> bool:
    known = [value for value in values if not np.isnan(value)]
    return bool(known) and min(known) > 0 and max(known) > _WIDE * min(known)


def _finish(ax: Any, label: str, log: bool) -> Any:
    ax.set(xlabel=literal(label), ylabel="probability")
    if log:
        ax.set_yscale("log")
    return ax
