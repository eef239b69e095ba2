"""The textbook product forms, as expressions in the parameters and state of their catalogue models."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any

from closedform.check.case import Values
from closedform.claims.claim import Formula
from closedform.formulas.classic_networks import traffic, visits
from markov import Expr, Model, binomial, factorial, load, minimum, span, where
from markov.extend import inherit, spec_of


def station(offered: Expr, jobs: Expr, servers: Expr) -> Expr:
    """The weight of a number of jobs at exponential servers."""
    return span(1, jobs).product(lambda k: offered / minimum(k, servers))


def mmck() -> Formula:
    m = load("mmck")
    n, c = m["jobs"], m["servers"]
    busy = minimum(n, c)
    return Formula(m, (m["arrival_rate"] / m["service_rate"]) ** n / (factorial(busy) * c ** (n - busy)))


def engset() -> Formula:
    m = load("engset")
    return Formula(m, binomial(m["sources"], m["jobs"]) * (m["think_rate"] / m["service_rate"]) ** m["jobs"])


def retrial() -> Formula:
    m = load("retrial")
    lam, mu, theta, n = (m[name] for name in ("arrival_rate", "service_rate", "retry_rate", "orbit"))
    idle = span(1, n).product(lambda i: lam * (lam + (i - 1) * theta) / (i * theta * mu))
    return Formula(m, idle * where(m["busy"], (lam + n * theta) / mu, 1))


def geo_geo() -> Formula:
    m = load("geo_geo_1k")
    a, s, n = m["arrival_prob"], m["service_prob"], m["jobs"]
    down = s * (1 - a)
    return Formula(m, where(n > 0, a / down * (a * (1 - s) / down) ** (n - 1), 1))


def sharing() -> Formula:
    m = load("ps_multiclass")
    present, lam, mu = m["present"], m["arrival_rates"], m["service_rates"]
    classes = span(0, present.length - 1).product(lambda i: (lam[i] / mu[i]) ** present[i] / factorial(present[i]))
    return Formula(m, factorial(present.sum()) * classes)


def jackson() -> Formula:
    model = load("jackson_open")
    return _network(
        model, lambda j: model["arrival_rates"][j], lambda p: traffic(p["arrival_rates"], p["routing"], "the outside")
    )


def gordon_newell() -> Formula:
    return _network(load("jackson_closed"), lambda j: 0, lambda p: visits(p["routing"]))


def _network(like: Model, arrivals: Callable[[Expr], Expr | int], solve: Callable[[Values], Sequence[Any]]) -> Formula:
    """The claim adds the parameter `flows`, for any solution of the traffic equations. A check solves them itself."""
    m = copy(like)
    inherit(m, like)
    flows = m.parameter("flows", list(solve(like.parameters)), "through each node")
    at, mu, servers, routing = (m[name] for name in ("at", "service_rates", "servers", "routing"))
    nodes = span(0, at.length - 1)
    law = nodes.product(lambda i: station(flows[i] / mu[i], at[i], servers[i % servers.length]))
    balanced = nodes.all(lambda j: flows[j] == arrivals(j) + nodes.sum(lambda i: flows[i] * routing[i, j]))

    def defaults(given: Values) -> Values:
        values = spec_of(m).bind(given)
        sizes = {len(values["routing"]), len(values["routing"][0]), len(values.get("arrival_rates", values["routing"]))}
        return {"servers": [2]} | ({"flows": list(solve(values))} if len(sizes) == 1 else {})

    return Formula(m, law, defaults, assuming=[flows.length == at.length, balanced])
