"""Queues that the remarks of van Dijk's papers speak of, and that are of no use beyond checking them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import product
from typing import Any

from markov import CTMC, DTMC, Model, exp, factorial, span
from markov.extend import inherit

Batches = tuple[tuple[int, ...], ...]  # oldest first; the phases that each job has left
Shares = Callable[[Batches], list[tuple[int, int, Fraction]]]  # a batch, a job in it, and its share of the server


def within(position: int) -> Shares:
    """The jobs of the oldest batch (0) or the newest (-1) share the server."""
    return lambda batches: [
        (position % len(batches), j, Fraction(1, len(batches[position]))) for j in range(len(batches[position]))
    ]


def by_batch(batches: Batches) -> list[tuple[int, int, Fraction]]:
    return [(i, j, Fraction(1, len(batches) * len(jobs))) for i, jobs in enumerate(batches) for j in range(len(jobs))]


def by_job(batches: Batches) -> list[tuple[int, int, Fraction]]:
    return [(i, j, Fraction(1, sum(map(len, batches)))) for i, j, _ in by_batch(batches)]


def in_turn(position: int, job: int) -> Shares:
    """One job at a time: the first (0) or last (-1) of the oldest batch (0) or the newest (-1)."""
    return lambda batches: [(position % len(batches), job % len(batches[position]), Fraction(1))]


def job_by_job(name: str, shares: Shares, like: Model, *, ordered: bool = False, counts: Any = len) -> Model:
    """A queue with the parameters of `like` that follows every job. `counts` gives a batch's use of the capacity.

    Think times, if there are sources, are exponential with the same mean.
    """
    model: Model = DTMC(name, stay=True) if like.kind == "dtmc" else CTMC(name)
    inherit(model, like)

    @model.moves(start=())
    def moves(batches: Batches, p: Any) -> Iterator[tuple[str, Any, Batches]]:
        arrival, service, work = _rates(p, len(batches))
        room = p.capacity - sum(map(counts, batches))
        for k in (k for k in p.batch_size if k <= room):
            for jobs in (jobs for jobs in product(work, repeat=k) if counts(jobs) <= room):
                chance = p.batch_size[k] * math.prod(work[r] for r in jobs)
                yield "accept", arrival * chance, (*batches, jobs if ordered else tuple(sorted(jobs)))
        for i, j, share in shares(batches) if batches else ():
            left = [r - (job == j) for job, r in enumerate(batches[i]) if r > (job == j)]
            rest = (tuple(left if ordered else sorted(left)),) if left else ()
            yield "serve", service * share, (*batches[:i], *rest, *batches[i + 1 :])

    model.distribution("jobs", lambda batches: sum(map(len, batches)))
    model.distribution("work", lambda batches: sum(map(sum, batches)))
    return model


def _rates(p: Any, busy: int) -> tuple[Any, Any, dict[int, Any]]:
    """The rates of batches and of phases, and the pmf of a job's phases."""
    if hasattr(p, "segments"):
        return p.arrival_prob, (1 - p.arrival_prob) * p.send_prob, p.segments
    if hasattr(p, "sources"):
        thinking = sum(t * mass for t, mass in p.think_phases.items())
        return p.think_rate * Fraction(1) / thinking * (p.sources - busy), p.phase_rate, p.phases
    return p.arrival_rate, p.phase_rate, p.phases


def renewal() -> Model:
    """The residual life of a renewal process on the whole numbers."""
    m = DTMC("renewal")
    life = m.pmf("lifetime", {1: "1/2", 2: "1/5", 3: "1/5", 4: "1/10"})
    left = m.integer("left", 1, life.largest)
    m.rule("age", prob=1, when=left > 1, then=left.add(-1))
    m.rule("renew", prob=1, when=left == 1, then=left.set(life.draw()))
    return m


def erlang_input() -> Model:
    """Single arrivals after two exponential stages, with exponential service."""
    m = CTMC("erlang_input")
    capacity, lam, mu = m.parameter("capacity", 3), m.parameter("arrival_rate", 1), m.parameter("service_rate", 1)
    jobs, due = m.integer("jobs", 0, capacity), m.boolean("due")
    m.rule("stage", rate=2 * lam, then=[due.set(~due), jobs.add(1).when(due & (jobs < capacity))])
    m.rule("leave", rate=mu, when=jobs > 0, then=jobs.add(-1))
    return m


def poisson_slots() -> Model:
    """`slotted_lcfs` with a Poisson number of packets in each slot."""
    m = DTMC("poisson_slots", stay=True)
    capacity, x, nu = (
        m.parameter("capacity", 3),
        m.parameter("packets_per_slot", "1/2"),
        m.parameter("send_prob", "2/3"),
    )
    a = m.pmf("segments", {1: "1/4", 2: "3/4"})
    stack = m.sequence("stack", capacity, k=(1, capacity), r=(1, a.largest))
    top, k, r, send = stack.last, span(1, capacity - stack.sum("k")).index("k"), a.draw(), exp(-x) * nu
    m.rule("accept", prob=exp(-x) * x**k / factorial(k), then=stack.append(k=k, r=r))
    m.rule("segment", prob=send, when=top.r > 1, then=top.set(r=top.r - 1))
    m.rule("next", prob=send, when=(top.r == 1) & (top.k > 1), then=top.set(k=top.k - 1, r=r))
    m.rule("leave", prob=send, when=(top.r == 1) & (top.k == 1), then=stack.pop())
    return m
