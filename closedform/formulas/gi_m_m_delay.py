"""The wait D of a batch that finds every server busy in GI/M/m: Theorems 2 to 4 of Zhang and Chen.

The transforms are those of the tail, (1 - E exp(-sD)) / s, which have no cancellation at small s.
"""

import math

import numpy as np

from closedform.formulas.formation import Formation
from markov import ToleranceError
from markov.extend import Array, poisson, progress

DISCIPLINES = ("fcfs", "ros", "lcfs")


def tail_transform(formation: Formation, discipline: str, s: Array) -> Array:
    if discipline == "fcfs":
        return 1 / (s + formation.theta)
    root = formation.busy_root(s)
    if discipline == "lcfs":
        return 1 / (s + formation.rate * root)
    values, pending = _collocate(formation, s, root, 12), np.arange(s.size)
    for intervals in (24, 48, 96, 192, 384):
        parts = np.array_split(pending, 1 + pending.size * intervals**2 // 2**21)
        finer = np.concatenate([_collocate(formation, s[part], root[part], intervals) for part in parts])
        # Convergence is geometric, so the finer value has about twice as many digits as the two have in common.
        moved = ~(abs(finer - values[pending]) <= max(1e-9, formation.accuracy) * abs(finer))
        values[pending] = finer
        if not (pending := pending[moved]).size:
            return values
    raise ToleranceError("the random-order equation did not converge; lower the load, or simulate the queue.")


def _collocate(formation: Formation, s: Array, root: Array, intervals: int) -> Array:
    """Solve Theorem 3's equation on Chebyshev points from its singular point gamma(s) to omega.

    With y = 1 - z = exp(t), u = s + cy and chi = (1 - y sigma) / s it reads
    (1 - (1 - G(u)) / y) (chi' - chi) + chi = (1 - G(u)) / (uy). The first factor vanishes at gamma(s), so that row is
    the boundary condition. Working in t keeps the pole at z = 1 away in heavy traffic.
    """
    k = np.arange(intervals + 1)
    points, weights = np.sin(np.pi * k / (2 * intervals)) ** 2, (-1.0) ** k * np.where(k % intervals, 1, 0.5)
    identity = np.eye(intervals + 1)
    derivative = weights / weights[:, None] / (points[:, None] - points + identity) - identity
    derivative -= np.diag(derivative.sum(axis=1))
    length = np.log(formation.theta / formation.rate / root)[:, None]
    y = root[:, None] * np.exp(length * points)
    u = s[:, None] + formation.rate * y
    source = formation.tail_transform(u) / y
    short = abs(length) < 1e-14  # gamma(s) is omega, and the boundary value is the answer
    factor = np.where(short | (k == 0), 0, 1 - u * source)[:, :, None]
    matrix = factor * (derivative / np.where(short, 1, length)[:, :, None] - identity) + identity
    return np.linalg.solve(matrix, source[:, :, None])[:, -1, 0]


def series(formation: Formation, discipline: str, order: int) -> Array:
    """The Taylor coefficients of E exp(-sD) in e = s / theta, up to `order`.

    With z = omega + (1 - omega) w, (G(s + c(1 - z)) - omega) / (1 - omega) is a known series B(w - e).
    """
    size = order + 1
    if discipline == "fcfs":
        return (-1.0) ** np.arange(size)
    b = formation.counts(formation.theta, size + 1) * (formation.rate / formation.theta)
    b[0] = 0
    return (_lcfs_series if discipline == "lcfs" else _random_order_series)(b, size)


def compose(coefficients: Array, inner: Array) -> Array:
    """A polynomial of a power series, to the length of that series."""
    total = np.zeros_like(inner)
    for coefficient in coefficients[::-1]:
        total = np.convolve(total, inner)[: inner.size]
        total[0] += coefficient
    return total


def _lcfs_series(b: Array, size: int) -> Array:
    """D = (1 - w) / (1 - w + e), where w = B(w - e)."""
    e, w = 1.0 * (np.arange(size) == 1), np.zeros(size)
    for n in range(1, size):
        w[n] = compose(b, w - e)[n] / (1 - b[1])
    return np.append(1, -compose(np.ones(size), w - e)[:-1])


def _random_order_series(b: Array, size: int) -> Array:
    """D = tau(e, 0), where (w - B) dtau/dw + tau = (1 - B) / ((1 - w)(1 + e - w)). Entry [i, j] goes with e^i w^j."""
    b_terms, source, tau = np.zeros((3, size + 1, size + 1))
    quotient = np.append(1, -b[1:]).cumsum()  # (1 - B) / (1 + e - w), in powers of w - e
    for degree in range(size):
        for i in range(degree + 1):
            j, binomial = degree - i, (-1.0) ** i * math.comb(degree, i)
            b_terms[i, j] = b[degree] * binomial
            source[i, j] = quotient[degree] * binomial + (source[i, j - 1] if j else 0)
        for i in range(degree + 1):
            j = degree - i
            slope = tau[: i + 1, 1 : j + 2] * np.arange(1, j + 2)
            known = (slope * b_terms[i::-1, j::-1]).sum()
            tau[i, j] = (source[i, j] + known) / (1 + j * (1 - b[1]))
    return tau[:size, 0]


def stepping_work(formation: Formation, gap: float, steps: int) -> float:
    """About the nanoseconds that `stepped_tails` takes."""
    rivals = 60 * formation.rate / formation.theta
    events = min(rivals, _reach(formation.rate * gap))
    return min(steps + 1, 1e18) * (3e4 + len(formation.sizes) * (rivals + events) * (10 + events / 3))


def stepped_tails(formation: Formation, discipline: str, gap: float, steps: int, rest: float, count: int) -> Array:
    """P(D > (steps - r) gap + rest) for r < count <= steps + 1, when customers arrive every `gap`.

    Such tails have kinks that spoil inversion, so this follows the law of (customers that the forming batch lacks,
    rivals). A free server takes the waiting batch with probability 1 / (rivals + 1) in random order, and if it has no
    rival under LCFS. Either way the rivals just count down, once random order's law is divided by rivals + 1.
    """
    slack, random = formation.theta / formation.rate, discipline == "ros"
    rivals = slack * formation.omega ** np.arange(int(45 / slack)) if random else np.ones(1)
    sizes = formation.sizes[1:]
    state, tails = np.outer(sizes, rivals), np.zeros(count)
    whole_gap, last_part = (
        poisson(np.arange(_reach(min(mean, 1e5))), mean) for mean in formation.rate * np.array([gap, rest])
    )

    def serve(state: Array, events: Array) -> Array:
        rows, width = state.shape
        events, weight = events[:width], np.arange(1, width + 1) if random else 1
        padded = np.zeros((rows, width + events.size))
        padded[:, :width] = state / weight
        return np.correlate(padded.ravel(), events, "full")[events.size - 1 :].reshape(padded.shape)[:, :width] * weight

    for step in range(steps + 1):
        waiting = state.sum(axis=0)
        if not waiting.sum() > 1e-280:
            break
        if steps - step < count:
            tails[steps - step] = serve(waiting[None], last_part).sum()
        if step % 1000 == 999:
            progress.report(f"{step + 1:,} of {steps:,} arrivals")
        width = np.flatnonzero(waiting > 1e-25 * waiting.max())[-1] + 1
        served, state = serve(state[:, :width], whole_gap), np.zeros((sizes.size, width + 1))
        state[:-1, :-1] = served[1:]
        state[:, 1:] += np.outer(sizes, served[0])
    return tails


def _reach(mean: float) -> int:
    """A Poisson count exceeds this with probability under 1e-22."""
    return int(mean + 10 * math.sqrt(mean) + 20)
