"""N. M. van Dijk (1987), A LCFS finite buffer model with finite source batch input, as in the research report.

Service is exponential there, so `phases` is 1 unless a claim says otherwise.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any

from closedform.check.balance import Balance
from closedform.check.case import Case
from closedform.check.marginals import Pairs
from closedform.claims import batch_queues as q
from closedform.claims import batch_variants as variants
from closedform.claims.claim import Checker, Formula, Insensitive, agreement, denial
from closedform.claims.van_dijk_1989 import PER_JOB, finite_source_laws
from closedform.claims.van_dijk_1989 import finite_source_rho as rho
from markov import Model, load

lcfs, fcfs = load("lcfs_finite_source"), load("fcfs_finite_source")
infinite = load("infinite_server_finite_source")
shared = variants.job_by_job("within_top", variants.within(-1), lcfs)

_claim = q.paper("van Dijk 1987")
at = partial(q.at, sources=2, phases={1: 1})
_top = lcfs["stack"].last.source
THEOREM, _sizes = finite_source_laws(lcfs)
PER_SOURCE = Balance(
    per=dict.fromkeys(["think", "accept", "reject"], "s") | dict.fromkeys(["phase", "next", "leave"], _top),
    name="source balance",
)


def _jobs(case: Case, sources: int) -> list[Any]:
    weights = q.joint(case, rho(case.parameters), sources) if sources else {(0, 0): 1}
    levels = range(case.parameters.capacity + 1)
    return [case.field.total(weight for (_, jobs), weight in weights.items() if jobs == j) for j in levels]


def _carries_over(model: Model, **defaults: Any) -> Checker:
    return agreement(model, lambda case: q.versus(case, "jobs", _jobs(case, case.parameters.sources)), at(**defaults))


def _definition(case: Case) -> Pairs:
    """(4.4) with Phi as (4.3) defines it, and the recursion (4.6) for that Phi."""
    p = case.parameters
    counts = range(min(p.sources, p.capacity) + 1)
    yield from q.versus(
        case, "batches", [rho(p) ** n * math.perm(p.sources, n) * q.phi(p, n, p.capacity) for n in counts]
    )
    yield from q.phi_recursion(case)


def _scheme(case: Case, printed: bool) -> Pairs:
    p = case.parameters
    weights = q.buffer(case).batch_weights(rho(p), None if printed else p.sources)
    return q.versus(case, "batches", weights[: p.sources + 1])


def _first_phi(case: Case, printed: bool) -> Pairs:
    p, law = case.parameters, case.law("batches")
    sizes = range(1, p.capacity + 1)
    claimed = sum(p.batch_size.get(k if printed else j, 0) for k in sizes for j in sizes if j >= k)
    yield "P(batches = 1), as M rho Phi_1(K) P0", law.get(1, 0), p.sources * rho(p) * claimed * law[0]


CLAIMS = [
    _claim(
        "B1",
        "Theorem 3.1",
        "A state has probability P0 rho^n prod u(t_s) prod V(k_i | ...), where s runs over idle sources.",
        Formula(lcfs, THEOREM, at(sources=3)),
    ),
    _claim(
        "B1-sizes",
        "Theorem 3.2",
        "The batch sizes have probability P0 rho^n M! / (M - n)! prod V(k_i | k_1 + ... + k_(i-1)).",
        Formula(lcfs, _sizes, at(), over=q.sizes, joint=THEOREM),
    ),
    _claim(
        "B1-insensitive",
        "Theorem 3.2",
        "The law of the batch sizes depends on think times only through their mean.",
        Insensitive(lcfs, q.sizes, "think_phases", at(2, think_phases=q.THREE_PHASES), joint=THEOREM),
    ),
    _claim(
        "B2",
        "(3.3) to (3.7)",
        "The flows balance for each source by itself.",
        Formula(lcfs, THEOREM, at(sources=3), balance=PER_SOURCE),
    ),
    _claim(
        "B3",
        "section 2",
        "The jobs of the newest batch may share the server (checked for equal shares and exponential think times).",
        _carries_over(shared),
    ),
    _claim(
        "B3-phases",
        "section 2",
        "That freedom is lost once service is not exponential.",
        denial(_carries_over(shared, capacity=2, phases={2: 1})),
    ),
    _claim("B4", "Remark 3.3", "Balance per job fails.", denial(Formula(lcfs, THEOREM, at(), balance=PER_JOB))),
    _claim(
        "B5",
        "section 1",
        "The result does not extend to first-come first-served.",
        denial(_carries_over(fcfs, think_phases={1: 1})),
    ),
    _claim(
        "B5-sensitive",
        "section 1",
        "Under first-come first-served the job count depends on more than the mean think time.",
        denial(Insensitive(fcfs, "jobs", "think_phases", at())),
    ),
    _claim(
        "B6",
        "section 1",
        "Insensitivity does not extend to infinite servers: the job count depends on more than the mean service time.",
        denial(Insensitive(infinite, "jobs", "phases", at(2, think_phases={1: 1}))),
    ),
    _claim(
        "B6-think",
        "section 1",
        "With infinite servers it depends on more than the mean think time as well.",
        denial(Insensitive(infinite, "jobs", "think_phases", at())),
    ),
    _claim(
        "B7",
        "(4.1) to (4.6)",
        "P(n) = P0 rho^n M! / (M - n)! Phi_n(K), and Phi_n(t) = sum U_t(k) Phi_(n-1)(t - k).",
        agreement(lcfs, _definition, at()),
    ),
    _claim(
        "B7-joint",
        "Remark 3.4",
        "h(n, j) = rho (M - n + 1) sum h(n-1, i) V(j - i | i) gives the joint law of batches and jobs.",
        agreement(
            lcfs,
            lambda case: q.versus(
                case, ["batches", "jobs"], q.joint(case, rho(case.parameters), case.parameters.sources)
            ),
            at(),
        ),
    ),
    _claim(
        "B7-loss",
        "Remark 3.4",
        "The losses follow from the law of the job count with one source fewer.",
        agreement(lcfs, lambda case: q.losses(case, _jobs(case, case.parameters.sources - 1)), at()),
    ),
    *q.erratum(
        _claim(
            "B8",
            "final scheme",
            "P(n) = c rho^n Phi_n(K), where 1 / c = 1 + sum rho^n Phi_n(K).",
            agreement(lcfs, partial(_scheme, printed=True), at()),
        ),
        "Both lines need the factor M! / (M - n)!.",
        agreement(lcfs, partial(_scheme, printed=False), at()),
    ),
    *q.erratum(
        _claim(
            "B9",
            "final scheme",
            "Phi_1(t) is the sum over k <= j <= t of b(k), as the scanned text reads.",
            agreement(lcfs, partial(_first_phi, printed=True), at()),
        ),
        "It is the sum of b(j).",
        agreement(lcfs, partial(_first_phi, printed=False), at()),
    ),
]
