"""Textbook formulas for networks and lines, in the conventions of `classic_queues`."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from closedform.formulas.arithmetic import Number
from closedform.formulas.classic_queues import Results, station
from markov import InputError


def traffic(arrivals: Sequence[Number], routing: Sequence[Sequence[Number]], goal: str) -> list[Number]:
    """Solves x = arrivals + x routing by bypassing one node after another. Flint's solvers would take no symbols."""
    flows, rows = list(arrivals), [list(row) for row in routing]
    for k in reversed(range(len(rows))):
        try:
            stays = Fraction(1) / (1 - rows[k][k])
        except ZeroDivisionError:
            raise InputError(f"the formula needs a route from every node to {goal}; change routing.") from None
        for row in (flows, *rows[:k]):
            row[k] = row[k] * stays
            row[:k] = [row[j] + row[k] * rows[k][j] for j in range(k)]
    for k in range(len(rows)):
        flows[k] += sum(flows[i] * rows[i][k] for i in range(k))
    return flows


def visits(routing: Sequence[Sequence[Number]]) -> list[Number]:
    """To each node of a closed network, for one visit to the first."""
    return [1, *traffic(routing[0][1:], [row[1:] for row in routing[1:]], "the first")]


def jackson_results(p: Any) -> Results:
    """With no cap, each node is an M/M/c queue at the flow that the traffic equations give it."""
    flows, results = traffic(p.arrival_rates, p.routing, "the outside"), dict[str, Number](p_empty=1)
    servers = p.servers * len(flows) if len(p.servers) == 1 else p.servers
    for k, (flow, mu, c) in enumerate(zip(flows, p.service_rates, map(int, servers), strict=True)):
        load = flow / (c * mu)
        waiting = station(flow / mu, c, c) / (1 - load)
        mass = sum(station(flow / mu, n, c) for n in range(c)) + waiting
        results["p_empty"] /= mass
        results[f"node_mean_jobs[{k}]"] = flow / mu + waiting / mass * load / (1 - load)
        results[f"node_throughput[{k}]"] = flow
    return results


def shortest_queue_balance(p: Any) -> Results:
    """The servers pass on what arrives. Two of them have equal queues with the probability 1 / (1 + 2 load)."""
    busy = p.arrival_rate / p.service_rate
    return {"mean_busy": busy} | ({"p_equal": 1 / (1 + busy)} if p.servers == 2 else {})


def pseudo_conservation(p: Any) -> Results:
    """The work in a polling system is that of one shared queue, plus what is present during a walk."""
    loads = [lam / mu for lam, mu in zip(p.arrival_rates, p.service_rates, strict=True)]
    load, walk = sum(loads), 1 / p.walk_rate
    cycle = len(loads) * walk
    shared = sum(part / mu for part, mu in zip(loads, p.service_rates, strict=True)) / (1 - load)
    walking = load * (cycle + walk) / 2 + cycle * (load**2 - sum(part**2 for part in loads)) / (2 * (1 - load))
    return {"p_serving": load, "mean_work": shared + walking}


def mean_value_analysis(p: Any) -> Results:
    """For single servers. An arriving job sees the network as it would be with one job fewer."""
    ratios = visits(p.routing)
    queues: list[Number] = [0] * len(ratios)
    for population in range(1, p.population + 1):
        stays = [v * (1 + queue) / mu for v, queue, mu in zip(ratios, queues, p.service_rates, strict=True)]
        flow = population / sum(stays)
        queues = [flow * stay for stay in stays]
    throughputs = {f"node_throughput[{k}]": flow * ratio for k, ratio in enumerate(ratios)}
    return {f"node_mean_jobs[{k}]": queue for k, queue in enumerate(queues)} | throughputs


def two_stations_law(state: Any, p: Any) -> Number:
    """Poisson arrivals at two servers with no waiting room."""
    lam, (first, second) = p.arrival_rate, p.service_rates
    both = lam**2 / (second * (first + second))
    weights = {
        (0, 0): 1,
        (1, 0): (lam + second * both) / first,
        (0, 1): lam / second,
        (1, 1): both,
        (0, 2): both * first / second,
    }
    return weights[tuple(state.due)]


def saturated_pair(p: Any) -> Results:
    """The second node, with the blocked job as one more place, is an M/M/1/K queue that the first server feeds."""
    first, second = p.service_rates
    weights = [(first / second) ** n for n in range(p.capacities[1] + 2)]
    return {"throughput": second * (1 - 1 / sum(weights)), "p_blocked": weights[-1] / sum(weights)}
