"""The distribution that rules see: each state weighs by how often they fire there."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from markov.analysis.marginals import exact_sum, marginal
from markov.analysis.weights import Entrywise, Sums, doubt, quotient
from markov.errors import InputError, ToleranceError
from markov.explore.rates import to_float
from markov.explore.space import Space
from markov.language.expressions import Expr
from markov.language.measures import throughput
from markov.results import Bounded, Estimate
from markov.solve.rounding import SLACK, TINY, UNIT, Indices, Vector, grouped_sums

if TYPE_CHECKING:
    from markov.analysis.distribution import Distribution


def observed(quantities: Sequence[Expr], rules: tuple[str, ...] | None) -> tuple[list[Expr], tuple[str, ...] | None]:
    """The plain quantities, and the rules that see them, whether those were asked for or declared."""
    declared = [quantity.data for quantity in quantities if quantity.op == "seen"]
    choices = [*([rules] if rules else []), *declared]
    if len({frozenset(choice) for choice in choices}) > 1:
        raise InputError("these quantities are seen by different rules; ask for each by itself.")
    return [q.args[0] if q.op == "seen" else q for q in quantities], choices[0] if choices else None


def exact_seen(space: Space, probabilities: Sequence[Any], quantities: list[Expr], rules: tuple[str, ...]) -> Any:
    flows = [p * rate for p, rate in zip(probabilities, space.observe(throughput(*rules)).exact(), strict=True)]
    if (whole := exact_sum(flows)) == 0:
        raise never_fires(rules)

    def sums(labels: Indices, count: int) -> list[Any]:
        members = defaultdict(list)
        for label, flow in zip(labels.tolist(), flows, strict=True):
            members[label].append(flow)
        return [quotient(exact_sum(members[label]), whole) for label in range(count)]

    return marginal(space, quantities, sums)


def bounded_seen(law: Distribution[Any], quantities: list[Expr], rules: tuple[str, ...], tol: float) -> Any:
    """Of an unbounded chain, whatever the listed states miss of the rules' firings counts against every value."""
    whole = law._mean(throughput(*rules), tol / 16)
    if whole == 0 and doubt(whole) == 0:
        raise never_fires(rules)
    if not whole > 2 * doubt(whole):
        raise ToleranceError(f"{_listed(rules)} too rarely for floating point; solve exactly, or rescale the rates.")
    weights = law._weights(None, tol / 100)
    rates, error = weights.space.observe(throughput(*rules)).floats()
    rest = 0.0
    if weights.space.spec and weights.space.spec.levels:
        rest = unlisted(law, weights.outside, rules, weights.sums.expectation(rates, error))
    estimate = next((each for each in (law.error_bound, whole, rest) if isinstance(each, Estimate)), None)

    def sums(labels: Indices, count: int) -> list[Bounded]:
        values, bounds = _by_label(weights.sums, rates, error, labels, count)
        bounds += rest
        return [quotient(Bounded(*pair), whole) for pair in zip(values.tolist(), bounds.tolist(), strict=True)]

    found = marginal(weights.space, quantities, sums)
    return found if estimate is None else {k: Estimate(p, p.error_bound, estimate.method) for k, p in found.items()}


def seen_from_joint(joint: Mapping[tuple[Any, ...], Bounded], rules: tuple[str, ...]) -> dict[Any, Bounded]:
    """From the distribution of some quantities together with the rules' rate, which comes last."""
    keys: dict[Any, int] = {}
    labels = np.array([keys.setdefault(key[:-1] if len(key) > 2 else key[0], len(keys)) for key in joint])
    shares = Entrywise(np.array(list(joint.values())), np.array([p.error_bound for p in joint.values()]))
    rates = np.array([to_float(key[-1]) for key in joint])
    if not (whole := shares.expectation(rates, UNIT)) > 2 * whole.error_bound:
        raise never_fires(rules)
    values, bounds = _by_label(shares, rates, UNIT, labels, len(keys))
    return {key: quotient(Bounded(values[k], bounds[k]), whole) for key, k in keys.items()}


def _by_label(sums: Sums, rates: Vector, error: float, labels: Indices, count: int) -> tuple[Vector, Vector]:
    """States with one label and one rate are summed first, since a certificate may bound such a sum best."""
    distinct, codes = np.unique(rates, return_inverse=True)
    pairs, groups = np.unique(labels * len(distinct) + codes, return_inverse=True)
    shares, bounds = sums.grouped(groups, len(pairs))
    owners, rates = pairs // len(distinct), distinct[pairs % len(distinct)]
    values, rounding = grouped_sums(shares * rates, owners, count)
    errors = np.bincount(owners, bounds * rates + TINY * (rates * (shares + bounds) > 0), count)
    return values, (errors * (1 + 2 * error) + (rounding + 2 * error + UNIT) * values) * SLACK


def unlisted(law: Distribution[Any], outside: Expr | None, rules: tuple[str, ...], listed: Bounded) -> float:
    """A bound on how often some rules fire in the states that are not listed, given how often in those that are."""
    if outside is not None:
        found = law._mean(throughput(*rules, weight=outside), 0.01)
        bound = float(found + doubt(found)) * SLACK
    else:
        found = law._mean(throughput(*rules), law._tol / 16)
        bound = float(max(found - listed + doubt(found) + listed.error_bound, 0.0) + 4 * UNIT * found) * SLACK
    return Estimate(bound, method=found.method) if isinstance(found, Estimate) else bound


def _listed(rules: tuple[str, ...]) -> str:
    return f"rule {rules[0]!r} fires" if len(rules) == 1 else f"the rules {', '.join(map(repr, rules))} fire"


def never_fires(rules: tuple[str, ...]) -> InputError:
    return InputError(f"{_listed(rules)} at the rate 0 here, so nothing is seen; name other rules in seen_by=.")
