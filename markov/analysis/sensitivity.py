"""Derivatives of a long-run measure with respect to parameters, by the adjoint equation.

For the mean m of f, let h solve Q h = m - f. Then m' is the mean of Q' h + f'. One h serves every parameter. It is
u - m t, where u and t are the mean reward and time until the chain reaches a busy state.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from markov import progress
from markov.analysis import intervals
from markov.analysis.measures import Measure, integrand
from markov.analysis.stationary import stationary
from markov.arithmetic.floats import Floats
from markov.arithmetic.values import Exact, tidy
from markov.errors import AccuracyWarning, InputError, unknown
from markov.explore.function_space import FunctionSpace
from markov.explore.perturbation import AtBoundary, Perturbation
from markov.explore.rule_space import RuleSpace
from markov.explore.space import Observable, Space
from markov.ground.closures import Closures, deep_recursion
from markov.ground.program import context
from markov.ground.terms import Term
from markov.language.expressions import Expr
from markov.language.parameters import parameter_name
from markov.results import Bounded
from markov.solve.absorbing import Absorbing
from markov.solve.rounding import SLACK, TINY, UNIT
from markov.solve.stationary import check_tolerance

_MARGIN = 1e-5  # u and m t nearly cancel, so they are found this much more sharply than the tolerance
_FINEST, _COARSEST = 1e-14, 1e-9


def sensitivities(space: Space, measure: Any, parameters: Any, exact: bool, tol: float) -> dict[str, Any]:
    check_tolerance(tol)
    space.require_rates()
    if space.unbounded:
        raise InputError("sensitivities need a finite chain; ask those of chain.truncated(level).")
    if not isinstance(space, RuleSpace | FunctionSpace) or space.spec is None:
        raise InputError("this chain has no rules with parameters; ask the chain that model.build(...) returns.")
    if space.symbolic:
        raise InputError("the rates are symbolic; differentiate the symbolic result instead, with SymPy's diff.")
    if len(space.classes.closed) > 1:
        raise InputError("sensitivities need a chain with one closed class; start the model inside one of them.")
    name, declared = measure if isinstance(measure, str) else None, space.spec.measures
    if name not in declared and not isinstance(measure, Expr):
        raise unknown("measure", measure, declared)
    expr = measure if name is None else declared[name]
    asked = Measure(expr, space.stateless, name)
    entries = {label: entry for label, *entry in _entries(space)}
    chosen = list(entries) if parameters is None else _chosen(entries, parameters)
    adjoint = _ExactAdjoint(space) if exact else _Adjoint(space, tol)
    means = {statistic: adjoint.mean(statistic) for statistic in asked.statistics}
    results, message = {}, "declare its rates with .parameter(...)."
    for label in chosen:
        progress.report(f"differentiating with respect to {label}")
        try:
            change = Perturbation(space, *entries[label])
            with deep_recursion():
                slope = change.of_results.slope(change.twin.stateless.term(expr))
            quantities = [change.quantity(integrand(statistic)) for statistic in asked.statistics]
            moves = change.exact if exact else change.floats()
        except InputError as error:
            message = f"there is no derivative with respect to {label}: {error}"
            if parameters is not None:
                raise InputError(f"{message} Sweep it instead.") from None
            if isinstance(error, AtBoundary):
                warnings.warn(message, stacklevel=3)
            continue
        leaves: dict[Any, Any] = dict(means)
        for statistic, direct in zip(asked.statistics, quantities, strict=True):
            leaves["slope", statistic] = adjoint.slope(statistic, means[statistic], moves, direct)
        with context(asked.label):
            results[label] = adjoint.combine(slope, leaves)
        if not exact:
            _check(results[label], asked, means, change.value, tol, label)
    if not results:
        raise InputError(f"the model has no rate parameters; {message}")
    return results


def _entries(space: RuleSpace | FunctionSpace) -> Iterator[tuple[str, Any, Any]]:
    """Each number among the parameters: its label, its parameter, and its place there."""
    for name, parameter in space.spec.parameters.items() if space.spec else ():
        if parameter.kind in ("number", "list", "matrix"):
            for place in np.ndindex(np.array(space.values[name], dtype=object).shape):
                yield name + "".join(f"[{position}]" for position in place), name, place
        elif parameter.kind == "time":
            yield f"{name}.mean", name, ()


def _chosen(entries: dict[str, Any], parameters: Any) -> list[str]:
    chosen, given = [], parameter_name(parameters)
    for wanted in map(parameter_name, given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        if not (labels := [label for label, (name, _) in entries.items() if wanted in (label, name)]):
            raise unknown("rate parameter", wanted, entries)
        chosen += labels
    return chosen


def _check(slope: Bounded, asked: Measure, means: dict[Expr, Bounded], value: Exact, tol: float, label: str) -> None:
    """A derivative may well be 0, so its error also counts as small beside measure / parameter."""
    if slope.error_bound > tol * max(abs(slope), abs(asked.combine(means)) / (abs(value) or 1)):
        warnings.warn(
            f"the derivative of {asked.label} with respect to {label} is {float(slope):.3g} with an error of up to "
            f"{slope.error_bound:.2g}, more than was asked. The bound holds; exact mode gives every digit.",
            AccuracyWarning,
            stacklevel=4,
        )


class _ExactAdjoint:
    def __init__(self, space: Space) -> None:
        self._space, self._law = space, stationary(space, space.initial, exact=True)
        self._potentials: dict[Expr, list[Exact]] = {}

    def mean(self, statistic: Expr) -> Any:
        return self._law[statistic]

    def slope(self, statistic: Expr, mean: Any, moves: Any, direct: Observable | None) -> Any:
        from markov.solve.exact import solve_absorbing_exact

        pi = self._law.probabilities
        if statistic not in self._potentials:
            anchor, f = pi.index(max(pi)), self._space.observe(integrand(statistic)).exact()
            others = [state for state in range(len(pi)) if state != anchor]
            h = solve_absorbing_exact(self._space.rows, others, [f[state] - mean for state in others])
            self._potentials[statistic] = [*h[:anchor], 0, *h[anchor:]]
        h = self._potentials[statistic]
        total = sum(pi[i] * slope * (h[j] - h[i]) for i, j, slope in moves)
        return total + (sum(p * value for p, value in zip(pi, direct.exact(), strict=True)) if direct else 0)

    def combine(self, term: Term, leaves: dict[Any, Any]) -> Any:
        if term.irrational:
            raise InputError("it uses exp, log or a fractional power, so it has no exact rational value.")
        return tidy(Closures().of(term)((), leaves))


class _Adjoint:
    def __init__(self, space: Space, tol: float) -> None:
        self._space, self._tol = space, min(max(tol * _MARGIN, _FINEST), _COARSEST)
        law: Any = stationary(space, space.initial, tol=_COARSEST)
        self._solution = law._solution
        self._rewards: dict[Expr, tuple[Floats, Floats]] = {}

    def mean(self, statistic: Expr) -> Any:
        return self._expectation(*self._space.observe(integrand(statistic)).floats())

    def slope(self, statistic: Expr, mean: Any, moves: Any, direct: Observable | None) -> Any:
        sources, targets, slopes, error = moves
        own = self._expectation(*direct.floats()) if direct else Bounded(0)
        if not len(slopes) or len(self._space) == 1:
            return own
        if statistic not in self._rewards:
            self._rewards[statistic] = self._until_anchor(*self._space.observe(integrand(statistic)).floats())
        (u, u_error), (t, t_error), size = self._rewards[statistic], self._times, len(self._space)
        h = u - float(mean) * t
        h_error = u_error + abs(mean) * t_error + mean.error_bound * (t + t_error) + 2 * UNIT * (abs(h) + abs(mean) * t)
        rounding = error + (int(np.bincount(sources).max()) + 3) * UNIT
        steps = h[targets] - h[sources]
        change: Any = np.bincount(sources, slopes * steps, size)
        doubts = np.abs(slopes) * ((h_error[targets] + h_error[sources]) * (1 + error) + rounding * np.abs(steps))
        doubt = self._solution.expectation(np.bincount(sources, doubts + TINY, size), rounding, 0.1)
        through = self._expectation(change, 0.0)
        bound = through.error_bound + own.error_bound + doubt + doubt.error_bound
        return Bounded(through + own, bound * SLACK + math.ulp(through + own))

    def combine(self, term: Term, leaves: dict[Any, Any]) -> Any:
        return intervals.bounded(term, leaves)

    def _expectation(self, f: Floats, error: float) -> Bounded:
        """Gains and losses apart, so that no effort goes into the relative error of a mean that is 0."""
        gain, loss = (self._solution.expectation(np.maximum(part, 0), error, self._tol) for part in (f, -f))
        bound = gain.error_bound + loss.error_bound + (math.ulp(gain - loss) if gain and loss else 0)
        return Bounded(gain - loss, bound * SLACK + np.finfo(float).tiny * bool(bound))

    @cached_property
    def _absorbing(self) -> Absorbing:
        numeric, pi = self._space.transitions, self._solution.probabilities
        flows = pi * numeric.rates.sum(axis=1)
        anchor = (flows if flows.any() else pi).argmax()
        return Absorbing(numeric.rates, np.arange(len(pi)) != anchor, rate_error=numeric.error)

    @cached_property
    def _times(self) -> tuple[Floats, Floats]:
        return self._until_anchor(np.ones(len(self._space)), 0.0)

    def _until_anchor(self, f: Floats, error: float) -> tuple[Floats, Floats]:
        states, (values, bounds) = self._absorbing.states, np.zeros((2, len(f)))
        values[states], bounds[states] = self._absorbing.solve(f[states], b_error=error, tol=self._tol)
        return values, bounds
