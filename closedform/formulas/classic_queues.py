"""Textbook formulas for single queues. They use only arithmetic, so they take fractions, floats or symbols.

`p` has the parameters of the catalogue model as attributes. A function of `p` gives results under the model's names for
them. The stationary laws are expressions, in `closedform.claims.classic_laws`.
"""

from math import comb, factorial
from typing import Any

from closedform.formulas.arithmetic import Number
from markov.times import as_time

Results = dict[str, Number]


def station(load: Number, jobs: int, servers: int) -> Number:
    """The weight of a number of jobs at exponential servers."""
    busy = min(jobs, servers)
    return load**jobs / (factorial(busy) * servers ** (jobs - busy))


def erlang_b(servers: int, load: Number) -> Number:
    loss = 1
    for c in range(1, servers + 1):
        loss = load * loss / (c + load * loss)
    return loss


def erlang_loss(p: Any) -> Results:
    load = p.arrival_rate / p.service_rate
    loss = erlang_b(p.servers, load)
    return {"job_loss": loss, "mean_jobs": load * (1 - loss)}


def erlang_delay(p: Any) -> Results:
    load = p.arrival_rate / p.service_rate
    loss = erlang_b(p.servers, load)
    delay = p.servers * loss / (p.servers - load * (1 - loss))
    wait = delay / (p.servers * p.service_rate - p.arrival_rate)
    return {"p_delay": delay, "wait_mean": wait, "mean_jobs": load + p.arrival_rate * wait}


def engset_congestion(p: Any) -> Results:
    """A call sees the system as it would be without its own source."""

    def full(sources: int) -> Number:
        weights = [comb(sources, n) * (p.think_rate / p.service_rate) ** n for n in range(p.servers + 1)]
        return weights[-1] / sum(weights)

    return {"p_full": full(p.sources), "job_loss": full(p.sources - 1)}


def batch_cuts(p: Any) -> Results:
    """Services cross the cut below each number of jobs as often as batches jump over it."""
    load, weights = p.arrival_rate / p.service_rate, [1]
    for n in range(1, p.capacity + 1):
        jumps = (
            weights[i] * chance
            for k, chance in p.batch_size.items()
            for i in range(max(n - k, 0), n)
            if p.admit == "part" or i + k <= p.capacity
        )
        weights.append(load * sum(jumps))
    total, offered = sum(weights), load * sum(k * chance for k, chance in p.batch_size.items())
    return {
        "p_empty": 1 / total,
        "mean_jobs": sum(n * weight for n, weight in enumerate(weights)) / total,
        "job_loss": 1 - (1 - 1 / total) / offered,
    }


def pollaczek_khinchine(p: Any) -> Results:
    load = p.arrival_rate * p.service.mean
    wait = p.arrival_rate * as_time(p.service, "service").moment(2) / (2 * (1 - load))
    return {"p_empty": 1 - load, "wait_mean": wait, "mean_jobs": load + p.arrival_rate * wait}


def priority_sojourns(p: Any) -> Results:
    """A class waits for the work of its own and higher classes, and is slowed by the higher ones."""
    results, above, residual = {}, 0, 0
    for name, lam, mu in zip(("high", "low"), p.arrival_rates, p.service_rates, strict=True):
        residual += lam / mu**2
        results[f"{name}_mean_sojourn"] = (1 / mu + residual / (1 - above - lam / mu)) / (1 - above)
        above += lam / mu
    return results
