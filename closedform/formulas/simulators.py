"""Seeded simulations of the real systems, which share no mathematics with the formulas and so can check them.

They give the waits that no declared delay follows: of a customer whose batch is still forming, and up to each node.
"""

import heapq
import math
from dataclasses import dataclass

import numpy as np

from closedform.formulas.checks import counts_pmf
from closedform.formulas.gi_m_m_delay import DISCIPLINES
from markov import Estimate
from markov.extend import Array, exact_list, generator, not_negative, positive, real, unknown, whole
from markov.times import as_time

_BLOCKS = 30


def average(values: Array, weights: Array = None) -> Estimate:
    """The mean of a correlated series, less a warm-up. The uncertainty is one standard error, by batch means."""
    weights = np.ones(len(values)) if weights is None else weights
    sums, sizes = (
        np.array([part.sum() for part in np.array_split(x, _BLOCKS + 1)[1:]]) for x in (values * weights, weights)
    )
    mean = sums.sum() / sizes.sum()
    error = (sums - mean * sizes).std(ddof=1) / sizes.mean() / math.sqrt(_BLOCKS)
    return Estimate(mean, error, "simulation, with one standard error")


@dataclass(frozen=True)
class BatchServiceLog:
    """`waits[of]` and `weights[of]` go to `average`, for a "batch", a "member" or a "customer"."""

    waits: dict[str, Array]
    weights: dict[str, Array]


def simulate_batch_service(
    interarrival: object,
    batch_size: object,
    servers: object,
    service_rate: object,
    discipline: str = "fcfs",
    *,
    batches: int = 100_000,
    seed: int = 0,
) -> BatchServiceLog:
    """Single customers fill batches, and each server keeps the time at which its batch ends."""
    if discipline not in DISCIPLINES:
        raise unknown("discipline", discipline, DISCIPLINES)
    rng, pmf, count = generator(seed), counts_pmf(batch_size, "batch_size"), whole(batches, "batches", least=1000)
    limit, rate = whole(servers, "servers"), real(positive(service_rate, "service_rate"))
    sizes = rng.choice(list(pmf), count, p=[real(p) for p in pmf.values()])
    arrived = as_time(interarrival, "interarrival").sample(int(sizes.sum()), rng).cumsum()
    formed = arrived[sizes.cumsum() - 1]
    work, luck = rng.exponential(1 / rate, count).tolist(), rng.random(count).tolist()
    started = np.empty(count)
    ends: list[float] = []
    waiting: list[int] = []
    for n, now in enumerate([*formed.tolist(), math.inf]):
        while ends and ends[0] <= now:
            free = heapq.heappop(ends)
            if waiting:
                place = {"fcfs": 0, "lcfs": -1, "ros": int(luck[n - len(waiting)] * len(waiting))}[discipline]
                started[chosen := waiting.pop(place)] = free
                heapq.heappush(ends, free + work[chosen])
        if n < count and len(ends) < limit:
            started[n] = now
            heapq.heappush(ends, now + work[n])
        else:
            waiting.append(n)
    each = started.repeat(sizes) - arrived
    return BatchServiceLog(
        {"batch": started - formed, "member": each, "customer": each},
        {"batch": None, "member": 1 / sizes.repeat(sizes), "customer": None},
    )


def simulate_tandem(
    times: object, capacity: object, arrival_rate: object, *, lose: bool = False, jobs: int = 100_000, seed: int = 0
) -> Array:
    """Row n holds the times from the arrival of job n to its start at nodes 0 to m, by the max-plus recurrence.

    With `lose`, a job that finds the buffer full is lost, and its row is nan.
    """
    sigma = [real(not_negative(time, "each entry of times")) for time in exact_list(times, "times")]
    size, rate = whole(capacity, "capacity"), real(positive(arrival_rate, "arrival_rate"))
    arrivals = generator(seed).exponential(1 / rate, whole(jobs, "jobs", least=1000)).cumsum()
    free, rows = [0.0] * len(sigma), []
    departures: list[float] = []
    for arrival in arrivals.tolist():
        now = max(arrival, departures[-size]) if len(departures) >= size else arrival
        if lose and now > arrival:
            rows.append([math.nan] * (len(sigma) + 1))
            continue
        rows.append([now])
        for i, time in enumerate(sigma):
            rows[-1].append(start := max(now, free[i]))
            now = free[i] = start + time
        departures.append(now)
    return np.array(rows) - arrivals[:, None]
