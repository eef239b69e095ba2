"""Daegyu Yang and Dong-Won Seo (2017), Closed-form formulae for moment, tail probability, and blocking probability of
waiting time in a buffer-sharing deterministic system.

The available text ends before its closed forms. Those checked here were derived for this project.
"""

from __future__ import annotations

import random
from collections.abc import Callable
from fractions import Fraction
from itertools import accumulate
from typing import Any

import numpy as np

from closedform.claims.batch_queues import erratum, paper
from closedform.claims.claim import Checker
from closedform.claims.comparison import Rows, comparison
from closedform.formulas import max_plus
from closedform.formulas.simulators import average, simulate_tandem
from closedform.formulas.tandem import SharedBufferTandem
from markov.extend import Exact, positive, real

_claim = paper("Yang and Seo 2017")
_LINE = {"times": "0.6,1,0.4", "capacity": 4, "arrival_rate": "0.8"}
_EVENTS, _RECURRENCE = "the line, run event by event in fractions", "a simulation of the max-plus recurrence"
_JOBS = 40


def _check(rows: Callable[..., Rows], route: str, *args: Any, **defaults: Any) -> Checker:
    def at(p: Any) -> Rows:
        return rows(SharedBufferTandem(p.times, p.capacity, p.arrival_rate), p, *args)

    return comparison(at, route, _LINE | defaults)


def _arrivals(line: SharedBufferTandem) -> list[Exact]:
    draws = random.Random(0)
    return list(accumulate(Fraction(draws.randrange(20), 12) / line.arrival_rate for _ in range(_JOBS)))


def _run(line: SharedBufferTandem, arrivals: list[Exact]) -> list[list[Exact]]:
    """The start of each job at nodes 0 to m. Jobs are moved between queues, with no recurrence."""
    times, outside, now, inside = line.times, list(range(len(arrivals))), arrivals[0], 0
    queues: list[list[int]] = [[] for _ in times]
    ends: dict[int, Exact] = {}
    starts: list[list[Exact]] = [[] for _ in arrivals]
    while outside or inside:
        for node in [node for node, end in ends.items() if end <= now]:
            del ends[node]
            job = queues[node].pop(0)
            if node + 1 < len(times):
                queues[node + 1].append(job)
            else:
                inside -= 1
        while outside and arrivals[outside[0]] <= now and inside < line.capacity:
            starts[outside[0]].append(now)
            queues[0].append(outside.pop(0))
            inside += 1
        for node, queue in enumerate(queues):
            if queue and node not in ends:
                starts[queue[0]].append(now)
                ends[node] = now + times[node]
        now = min([*ends.values(), *[arrivals[job] for job in outside if arrivals[job] > now]], default=now)
    return starts


def _recurrence(line: SharedBufferTandem, p: Any) -> Rows:
    arrivals = _arrivals(line)
    for job, (true, claimed) in enumerate(zip(_run(line, arrivals), line.start_times(arrivals), strict=True)):
        for node, start in enumerate(true):
            yield f"the start of job {job} at node {node}", start, claimed[node]


def _series(line: SharedBufferTandem, p: Any) -> Rows:
    arrivals = _arrivals(line)
    for job, starts in enumerate(_run(line, arrivals)):
        for node, start in enumerate(starts):
            lags = enumerate(line.d_sequence(job + 1, node))
            claimed = max(d - (arrivals[job] - arrivals[job - k]) for k, d in lags)
            yield f"the wait of job {job} for node {node}", start - arrivals[job], claimed


def _meaning(line: SharedBufferTandem, p: Any, printed: bool) -> Rows:
    last, arrivals = len(line.times), _arrivals(line)
    d, starts = line.d_sequence(_JOBS, last), _run(line, arrivals)
    for job, arrival in enumerate(arrivals):
        present = sum(earlier[last] + line.times[-1] > arrival for earlier in starts[:job])
        wait, what = starts[job][last] - arrival, f"the time to node {last} of job {job}, which finds {present}"
        yield what, wait, d[present] if printed else min(wait, d[present])
    for job, together in enumerate(_run(line, [0] * _JOBS)):
        yield f"the time to node {last} behind {job} that came with it", together[last], d[job]


def _taylor(line: SharedBufferTandem, p: Any, terms: int) -> Rows:
    def total(coefficients: list[Exact]) -> float:
        return float(sum(q * line.arrival_rate**k for k, q in enumerate(coefficients)))

    for node in sorted({1, len(line.times)}):
        for order in (1, 2):
            series = line.taylor_coefficients(terms, node, moment=order)
            yield f"moment {order} at node {node}", float(line.wait_moment(order, node)), total(series)
        series = line.taylor_coefficients(terms, node, tail=p.at)
        yield f"P(wait > {p.at}) at node {node}", float(line.wait_tail(p.at, node)), total(series)


def _range(line: SharedBufferTandem, p: Any, closed: bool) -> Rows:
    """1 where the wait is finite: where arrivals are further apart than the mean weight of the heaviest cycle."""
    cycle, limit = max_plus.lyapunov_exponent(line.matrices()[0]), 1 / Fraction(line.lyapunov_exponent)
    for rate in (line.arrival_rate, limit * Fraction(99, 100), limit, limit * Fraction(101, 100)):
        claimed = rate <= limit if closed else rate < limit
        yield f"whether the wait is finite at arrival_rate={rate}", int(cycle - 1 / Fraction(rate) < 0), int(claimed)


def _waits(line: SharedBufferTandem, p: Any) -> Rows:
    full, x = line.p_full, real(positive(p.at, "at"), "at")
    waits = simulate_tandem(p.times, p.capacity, p.arrival_rate, jobs=200_000)
    yield "P(the buffer is full)", average(1.0 * (waits[:, 0] > 0)), full
    for node, column in enumerate(waits.T):
        yield f"P(wait > {p.at}) at node {node}", average(1.0 * (column > x + 1e-7)), line.wait_tail(p.at, node)
        for order in (1, 2):
            yield f"moment {order} at node {node}", average(column**order), line.wait_moment(order, node)


def _loss(line: SharedBufferTandem, p: Any) -> Rows:
    claimed, waits = line.p_loss, simulate_tandem(p.times, p.capacity, p.arrival_rate, lose=True, jobs=200_000)
    yield "P(a job is lost)", average(1.0 * np.isnan(waits[:, 0])), claimed


_SUMS = "the sums of positive terms for the waits"
CLAIMS = [
    _claim(
        "b1", "(4), (5)", "The starts of service follow a max-plus linear recurrence.", _check(_recurrence, _EVENTS)
    ),
    _claim(
        "b2",
        "(2)",
        "The wait is the largest D_k - T_-k, reading T_-k as the time since the k-th earlier arrival.",
        _check(_series, _EVENTS),
    ),
    *erratum(
        _claim(
            "b3", "after (2)", "D_n is the time to reach a node with n jobs present.", _check(_meaning, _EVENTS, True)
        ),
        "It is that time if they all arrived together, and otherwise an upper bound.",
        _check(_meaning, _EVENTS, False),
    ),
    _claim(
        "b4",
        "(3)",
        "The polynomials q are the Taylor coefficients of moments and tails in the arrival rate.",
        _check(_taylor, _SUMS, 14, arrival_rate="0.1", at="3/2"),
    ),
    *erratum(
        _claim(
            "b5", "(3)", "It holds for arrival rates up to and at 1 / a.", _check(_range, "Karp's cycle mean", True)
        ),
        "It holds below 1 / a, where a = max(longest time, total time / capacity). At 1 / a the wait is infinite.",
        _check(_range, "Karp's cycle mean", False),
    ),
    *erratum(
        _claim("b6", "implied", "The series (3), to order 20, is a way to compute.", _check(_taylor, _SUMS, 21, at=1)),
        "Sums of positive terms give the moments, the tails and P(full) at any load. Checked by simulation.",
        _check(_waits, _RECURRENCE, at="3/2"),
    ),
    _claim(
        "b6-short",
        "derived",
        "They hold too where the buffer, not a server, limits the flow. Checked by simulation.",
        _check(_waits, _RECURRENCE, times="1,1/2,1,1", capacity=2, arrival_rate="0.4", at=3),
    ),
    _claim(
        "b6-loss",
        "derived",
        "With a capacity of 2, the loss of blocked jobs has a closed form. Checked by simulation.",
        _check(_loss, _RECURRENCE, times="0.5,1", capacity=2, arrival_rate="0.7"),
    ),
]
