"""Pictures of results: distributions, and measures against time."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from numbers import Rational, Real
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from markov.analysis.distribution import Distribution, space_under
from markov.analysis.marginals import marginal, quantity_in
from markov.analysis.measures import rests_on_littles_law
from markov.api.chain import space_of
from markov.arithmetic.values import exact_number
from markov.display.answers import key_text
from markov.errors import InputError, unknown
from markov.language.expressions import Expr
from markov.language.measures import Quantity, as_quantity
from markov.plot.figures import axes, entry, grid, legend, literal, number, require_chain
from markov.results import Bounded, Estimate, NumberLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from markov.analysis.passage import Start
    from markov.api.chain import Chain

_MOST_BARS = 150
_MOST_NAMES = 40  # along an axis
_MOST_MARKERS = 30
_VISIBLE = 1e-3  # of the tallest bar

Measures: TypeAlias = str | Expr | Iterable[str | Expr] | Mapping[str, str | Expr] | None


def distribution(law: object, quantity: Quantity | None = None, *, log: bool = False, ax: Axes | None = None) -> Axes:
    """Draw bars for the distribution of a quantity.

    Args:
        law: A stationary, transient, simulated or closed-form result, or {value: probability}.
        quantity: A name, an expression or a function of the state. The default is the first declared distribution.
        log: Whether probabilities get a logarithmic axis.
        ax: Axes to draw on.
    Returns:
        The axes.
    Raises:
        InputError: There is no such quantity, or a value is symbolic.
    Example:
        >>> markov.plot.distribution(markov.load("mmck").build().stationary()).get_xlabel()
        'jobs'
    """
    masses, label = _marginal(law, quantity)
    ax = axes(ax)
    places = places_along(ax, list(masses))
    _bars(ax, places, list(masses.values()), None)
    if not log and all(map(is_number, masses)):
        _crop(ax, np.array(places), np.array([*map(number, masses.values())]))
    return _finish(ax, label, log)


def comparison(
    solution: object, formula: object, quantity: Quantity | None = None, *, log: bool = False, ax: Axes | None = None
) -> Axes:
    """Draw bars for a solution, and dots for a formula.

    Args:
        solution: A result, or {value: probability}.
        formula: Another; or a weight for each state, as an expression or a function, which is then normalised.
        quantity: As for `distribution`.
        log: Whether probabilities get a logarithmic axis.
        ax: Axes to draw on.
    Returns:
        The axes, whose title gives the largest difference.
    Raises:
        InputError: There is no such quantity, or the weights do not add up to a positive number.
    Example:
        >>> markov.plot.comparison({0: 0.5, 1: 0.5}, {0: 0.4, 1: 0.6}).get_title("right")
        'largest difference 0.1'
    """
    if quantity is None and not isinstance(solution, Mapping):
        quantity = _first_declared(solution)
    if isinstance(formula, Expr) or callable(formula):
        formula = _weighted(solution, formula, quantity)
    (solved, label), (claimed, _) = _marginal(solution, quantity), _marginal(formula, quantity)
    keys, ax = list({**solved, **claimed}), axes(ax)
    places = dict(zip(keys, places_along(ax, keys), strict=True))
    _bars(ax, [places[key] for key in solved], list(solved.values()), "solution")
    style = "o" if len(claimed) <= _MOST_BARS else "--"
    ax.plot([places[key] for key in claimed], [*map(number, claimed.values())], style, color="C1", label="formula")
    gap = max(abs(number(solved.get(key, 0)) - number(claimed.get(key, 0))) for key in keys)
    ax.set_title(f"largest difference {gap:.2g}", loc="right", fontsize="small")
    legend(ax)
    return _finish(ax, label, log)


def transient(
    chain: Chain,
    times: NumberLike | Iterable[NumberLike],
    measures: Measures = None,
    *,
    initial: Start = None,
    tol: float = 1e-9,
    ax: Axes | None = None,
) -> Axes:
    """Draw measures against time.

    Args:
        chain: A built chain.
        times: A list of times, or the last one.
        measures: Names or expressions, each for a panel of its own. The default is all that are declared, but for
            mean times by Little's law, which holds only in the long run.
        initial: A state or {state: probability}. The default is the chain's own start.
        tol: The largest error to accept.
        ax: Axes to draw everything on, in place of new panels.
    Returns:
        The first axes.
    Raises:
        InputError: There is nothing to draw, or a measure is a distribution.
    Example:
        >>> markov.plot.transient(markov.load("mmck").build(), 5, "mean_jobs").get_ylabel()
        'mean_jobs'
    """
    require_chain(chain)
    spec = space_of(chain).spec
    declared = spec.measures if spec else {}
    wanted = named(measures, [name for name, expr in declared.items() if not rests_on_littles_law(expr)])
    if isinstance(times, str) or not isinstance(times, Iterable):
        last = exact_number(times, "the time")
        steps = np.linspace(0, float(last), 101)
        times = (
            [float(f"{step:.12g}") for step in steps] if chain.kind == "ctmc" else np.unique(steps.astype(int)).tolist()
        )
    laws = sorted(chain.transient(list(times), initial=initial, tol=tol), key=lambda law: exact_number(law.time))
    curves = {label: _over_time(laws, measure) for label, measure in wanted.items()}
    drawn = panels(list(curves), ax)
    for panel, labels in drawn:
        for label in labels:
            curve(panel, [number(exact_number(law.time)) for law in laws], curves[label], label)
        panel.set_xlabel("time" if chain.kind == "ctmc" else "step")
        panel.locator_params(axis="x", integer=chain.kind == "dtmc")
        legend(panel)
    return drawn[0][0]


def named(measures: Any, declared: Iterable[str]) -> dict[str, Any]:
    if not isinstance(measures, Mapping):
        listed = declared if measures is None else [measures] if isinstance(measures, str | Expr) else measures
        measures = {str(measure): measure for measure in listed}
    if not measures:
        raise InputError("there is nothing to draw; give a measure, such as mean(n) or probability(lambda s: s == 0).")
    return dict(measures)


def panels(names: list[str], ax: Axes | None) -> list[tuple[Axes, list[str]]]:
    """Axes with the results that each is to hold. Only the members of a family, `name[k]`, share new axes."""
    families = defaultdict(list)
    for name in names:
        families[re.sub(r"\[\d+\]$", "", name)].append(name)
    if ax is not None or len(families) == 1:
        drawn = [(axes(ax), names)]
        drawn[0][0].set_ylabel(literal(", ".join(families)))
        return drawn
    drawn = list(zip(grid(len(families)), families.values(), strict=True))
    for (panel, _), family in zip(drawn, families, strict=True):
        panel.set_ylabel(literal(family))
    return drawn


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


def is_number(key: Any) -> bool:
    return isinstance(key, Real) and not isinstance(key, bool)


def places_along(ax: Any, keys: list[Any]) -> list[float]:
    """Numbers stand where they are, and anything else in turn."""
    if all(map(is_number, keys)):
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


def curve(ax: Any, x: list[float], values: list[Any], label: str | None, **style: Any) -> None:
    y, errors = np.array([*map(number, values)]), _uncertainties(values)
    marker = "o" if len(x) <= _MOST_MARKERS else None
    (line,) = ax.plot(
        x, y, marker=marker, markersize=4, label=label and entry(label + " (estimate)" * (errors is not None)), **style
    )
    if errors is not None:
        ax.fill_between(x, y - errors, y + errors, color=line.get_color(), alpha=0.2, linewidth=0)
    ax.grid(alpha=0.25)


def _uncertainties(values: list[Any]) -> Any:
    if not any(isinstance(value, Estimate) for value in values):
        return None
    return np.nan_to_num([getattr(value, "uncertainty", 0.0) for value in values], posinf=0)


def _finish(ax: Axes, label: str, log: bool) -> Axes:
    ax.set(xlabel=literal(label or "value"), ylabel="probability")
    if log:
        ax.set_yscale("log")
    return ax
