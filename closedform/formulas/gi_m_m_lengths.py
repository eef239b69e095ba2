"""The number of batches that a new batch finds in GI/M/m: Theorem 1 of Zhang and Chen, after Takacs.

From m on the law is A omega^(k - m). Their formula for A adds positive terms, and is used in logarithms. Their formula
for the lower probabilities alternates in sign and is useless in floats beyond 30 servers, so those come from the
balance of flow across each level.
"""

import math

import numpy as np
from numpy.polynomial.polynomial import polyval

from closedform.formulas.formation import TINY, Formation
from markov import LimitError
from markov.extend import Array

_NEGLIGIBLE = 1e-30
_CHEAP_EVENTS = 2**12
_MAX_EVENTS = 2**15
_MAX_WORK = 1e8


def takacs_constants(formation: Formation, servers: int) -> tuple[float, float, float]:
    """log A, the binomial moment U_1, and the relative error that the logarithms add."""
    c, theta, j = formation.rate, formation.theta, np.arange(1, servers + 1)
    u = j * (c / servers)
    survive, finish = formation.transform(u).clip(TINY), u * formation.tail_transform(u)
    # h is a divided difference of G, 0/0 where m(1 - omega) is whole. Near there it is a series about theta.
    offset = 1 - u / theta
    near = abs(offset) < 0.5
    series = 1 - c / theta * polyval(np.where(near, offset, 0), formation.counts(theta, 64)[1:])
    h = np.where(near, series, (c * finish - u) / np.where(near, 1, theta - u))
    odds = np.log(survive / finish)
    steps = np.log((servers - j + 1) / j) - odds
    log_t = np.cumsum(steps) + np.log(h / finish)
    log_a = -np.logaddexp.reduce(log_t, initial=math.log(c / theta))
    u1 = np.exp(log_a + odds[0] + log_t[1:]).sum()
    return float(log_a), float(u1), formation.gap._accuracy * (servers + float(abs(steps).sum()))


def found_probabilities(formation: Formation, servers: int) -> tuple[Array, float]:
    """P(a new batch finds k others) for k = 0..m, and an absolute error beside the relative one."""
    m, omega, slack = servers, formation.omega, formation.theta / formation.rate
    events, missing = _events(formation, m)
    complete = missing < _NEGLIGIBLE
    # beyond[n]: n events are left when the queue, of geometric length, has just emptied.
    beyond = np.zeros_like(events)
    for n in range(events.size - 2, -1, -1):
        beyond[n] = events[n + 1] + omega * beyond[n + 1]
    # Each event frees one of k busy servers with probability k / m. `row` is where m busy servers end up.
    k = np.arange(m + 1)
    busy, row, flow, leave = 1.0 * (k == m), np.zeros(m + 1), np.zeros(m + 1), k / m
    for a, b in zip(events, beyond, strict=True):
        row += a * busy
        flow += b * busy
        freed = busy * leave
        busy *= leave[::-1]
        busy[:-1] += freed[1:]
    if not complete:  # after so many events every server is idle
        row[0] += max(0, 1 - row.sum())
        flow[0] += max(0, 1 - flow.sum())
    x = 1.0 * (k == m)
    for level in range(m, 0, -1):
        down, up = flow[:level].sum(), row[level]
        x *= up / (up + down)
        x[level - 1] = down / (up + down)
        flow = (flow[:level] * up + row[:level] * down) / (up + down)
        row = (row[:-1] * (level - k[:level]) + row[1:] * k[1 : level + 1]) / level  # ignore one busy server
    return x / (x[:-1].sum() + x[-1] / slack), 100 * missing if complete else m * formation.gap._accuracy


def _events(formation: Formation, servers: int) -> tuple[Array, float]:
    """The law of the number of events at rate c while a batch forms, and about the mass that it leaves out.

    It may leave out much, but then only counts so high that every server is idle after them.
    """
    enough = int(servers * (math.log(servers) + 45) + 45 * formation.rate / formation.theta)
    size = 128
    while size <= _MAX_EVENTS and servers * (size + servers) <= _MAX_WORK:
        events = formation.counts(formation.rate, size)
        missing = float(events[size * 3 // 4 :].sum()) if events.sum() > 1 - 1e-9 else 1.0
        if missing < 1e-100 or (size >= _CHEAP_EVENTS and (missing < _NEGLIGIBLE or size >= enough)):
            return events, missing
        size = min(2 * size, max(enough, _CHEAP_EVENTS))
    raise LimitError(f"the distribution of batches is too slow with {servers} servers at this load; use its mean.")
