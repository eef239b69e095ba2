"""The true behaviour of GI/M/m with batch service, by routes that share no mathematics with its formulas."""

from __future__ import annotations

from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply, splu

from closedform.formulas.simulators import average, simulate_batch_service
from markov import InputError, load, mean, minimum
from markov.extend import phases
from markov.times import as_time

model = load("gi_m_m_batch")


class Solved:
    """The catalogue model gives the state that a customer finds. A second chain follows that customer to service."""

    name = "the solved chain"

    def __init__(self, values: dict[str, Any]) -> None:
        chain = model.build(values)
        p, law = chain.parameters, chain.stationary()
        self._servers, self._rate, self._gap = p["servers"], float(p["service_rate"]), phases(p["interarrival"])
        sizes = np.array([float(p["batch_size"].get(j + 1, 0)) for j in range(max(p["batch_size"]))])
        self._completes, self._leaving = sizes / np.cumsum(sizes[::-1])[::-1], np.array(self._gap.exit, dtype=float)
        self._levels = max(2 * max(law.marginal("batches")), self._servers + 10)  # far more than the tolerance needs
        joint = law.marginal(minimum(model["batches"], self._levels - 1), model["gathered"], model["arrival_phase"])
        self._arrivals = np.zeros((self._levels, len(sizes)))  # per unit of time, by what they find
        for n, gathered, phase in joint:
            self._arrivals[n, gathered] += joint[n, gathered, phase] * self._leaving[phase]
        formed = self._arrivals @ self._completes
        self._found = formed / formed.sum()
        self.mean_batches = float(law[mean(model["batches"])])
        self._follow = cache(self._tagged)

    def after(self, function: Any) -> float:
        """The mean of a function of the number of batches just after one forms."""
        return float(self._found @ function(np.arange(1, self._levels + 1)))

    def transform(self, s: float, of: str, discipline: str) -> float:
        at_once, start, generator, served = self._follow(of, discipline)
        return float(at_once + start @ splu(s * sparse.eye_array(len(start), format="csc") - generator).solve(served))

    def tail(self, x: float, of: str, discipline: str) -> float:
        _, start, generator, served = self._follow(of, discipline)
        return float(start @ expm_multiply(generator * x, splu(-generator).solve(served)))

    def moment(self, order: int, of: str, discipline: str) -> float:
        _, start, generator, vector = self._follow(of, discipline)
        factors = splu(-generator)
        for k in range(order + 1):
            vector = factors.solve(vector) * max(k, 1)
        return float(start @ vector)

    def _tagged(self, of: str, discipline: str) -> tuple[float, Any, Any, Any]:
        """The share of zero waits, and the start, generator and rates into service of the others.

        A state is (batches, gathered, phase) while the tagged batch forms, and (rivals, gathered, phase) while it
        waits. As a member's batch forms, its weight is divided by the size.
        """
        gap, completes, levels, c = self._gap, self._completes, self._levels, self._servers
        kron, eye, diags = sparse.kron, sparse.eye_array, sparse.diags_array
        count, sizes, n = gap.count, len(completes), np.arange(levels)
        steps, sources = np.zeros((count, count)), np.repeat(np.arange(count), np.diff(gap.first))
        steps[sources, list(gap.target[: len(sources)])] = gap.rate[: len(sources)]
        steps -= np.diag(steps.sum(axis=1) + self._leaving)
        fresh, first, inner = np.eye(1, count), np.eye(1, sizes * count), eye(sizes * count)
        gather = np.eye(sizes, k=1) * (1 - completes)[:, None]
        gathering = kron(eye(levels), np.kron(np.eye(sizes), steps) + np.kron(gather, self._leaving[:, None] * fresh))
        weight = completes / np.arange(1, sizes + 1) if of == "member" else completes
        forms, counts = np.kron(completes, self._leaving), np.kron(weight, self._leaving)

        busy, full = np.minimum(n, c) * self._rate, c * self._rate
        forming = gathering + kron(diags([-busy, busy[1:]], offsets=[0, -1]), inner)
        rivals = 0 * n[c:] if discipline == "lcfs" else n[c:] - c
        joins = sparse.csr_array((np.ones(levels - c), (n[c:], rivals)), shape=(levels, levels))
        chosen = 1 / (n + 1) if discipline == "ros" else 1.0 * (n == 0)
        later = n if discipline == "fcfs" else np.minimum(n + 1, levels - 1)
        waiting = (
            gathering
            + kron(sparse.csr_array((np.ones(levels), (n, later)), shape=(levels, levels)), forms[:, None] * first)
            + kron(diags([np.full(levels, -full), full * (1 - chosen[1:])], offsets=[0, -1]), inner)
        )
        generator = sparse.block_array([[forming, kron(joins, counts[:, None] * first)], [None, waiting]], format="csc")
        served = np.concatenate([np.kron(n < c, counts), np.repeat(full * chosen, sizes * count)])
        completing, early = self._arrivals @ weight, np.kron(self._arrivals @ gather, fresh).ravel() * (of != "batch")
        start = np.concatenate([early, np.kron(completing @ joins, first).ravel()])
        total = self._arrivals.sum() if of == "customer" else (self._arrivals @ completes).sum()
        return completing[:c].sum() / total, start / total, generator, served


class Simulated:
    """For gaps that are not phase-type. The catalogue model gives the numbers of batches, but follows no customer."""

    name = "the solved model and, for waits, a simulation of the customers and servers"

    def __init__(self, values: dict[str, Any]) -> None:
        self._law = cache(lambda: model.build(values).stationary())
        self._log = cache(lambda discipline: simulate_batch_service(**values, discipline=discipline, batches=150_000))

    @property
    def mean_batches(self) -> float:
        return float(self._law()[mean(model["batches"])])

    def after(self, function: Any) -> float:
        found = self._law().marginal("batches", seen_by="form")
        return float(np.array(list(found.values())) @ function(np.array(list(found)) + 1))

    def transform(self, s: float, of: str, discipline: str) -> float:
        return self._mean(lambda waits: np.exp(-s * waits), of, discipline)

    def tail(self, x: float, of: str, discipline: str) -> float:
        return self._mean(lambda waits: 1.0 * (waits > x * (1 + 1e-9)), of, discipline)  # sums of equal gaps round

    def moment(self, order: int, of: str, discipline: str) -> float:
        return self._mean(lambda waits: waits**order, of, discipline)

    def _mean(self, function: Any, of: str, discipline: str) -> float:
        log = self._log(discipline)
        return average(function(log.waits[of]), log.weights[of])


def route(p: Any) -> Solved | Simulated:
    """The chain if the gaps are phase-type, and else the simulation."""
    names = "interarrival", "batch_size", "servers", "service_rate"
    return _route(tuple((name, _frozen(getattr(p, name))) for name in names))


@lru_cache(maxsize=8)
def _route(items: tuple[tuple[str, Any], ...]) -> Solved | Simulated:
    values = dict(items)
    gap = as_time(values["interarrival"], "interarrival")
    try:
        phases(gap)
    except InputError:
        return Simulated(values)
    return Solved(values)


def _frozen(value: Any) -> Any:
    return ",".join(f"{key}:{mass}" for key, mass in value.items()) if isinstance(value, dict) else value
