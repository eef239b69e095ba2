"""N. M. van Dijk (1989), A LCFS finite buffer model with batch input and non-exponential services."""

from __future__ import annotations

from functools import partial
from itertools import product
from typing import Any

from closedform.check.balance import Balance
from closedform.check.case import Case
from closedform.check.marginals import Pairs
from closedform.claims import batch_queues as q
from closedform.claims import batch_variants as variants
from closedform.claims.batch_queues import THREE_PHASES, at
from closedform.claims.claim import Checker, Claim, Formula, Insensitive, agreement, denial
from markov import Expr, Model, load, span, where

lcfs, finite_source = load("lcfs_batch"), load("lcfs_finite_source")
fcfs, ps = load("fcfs_batch"), load("ps_batch")
renewal, erlang_input = variants.renewal(), variants.erlang_input()

_claim = q.paper("van Dijk 1989")
_n = lcfs["stack"].length
_rho = lcfs["arrival_rate"] * lcfs["phases"].mean / lcfs["phase_rate"]
THEOREM = _rho**_n * q.stack_product(lcfs, "phases")
PER_BATCH = Balance(per={"accept": _n + 1, "phase": _n, "next": _n, "leave": _n}, name="batch balance")
PER_JOB = Balance(out=["phase", "next", "leave"], into=["accept", "phase"], name="balance of the job in service")


def rho(p: Any) -> Any:
    return q.mean(p.phases) * p.arrival_rate / p.phase_rate


def finite_source_rho(p: Any) -> Any:
    return q.mean(p.phases) * p.think_rate / (q.mean(p.think_phases) * p.phase_rate)


def finite_source_laws(model: Model) -> tuple[Expr, Expr]:
    """The law of the whole state, and that of the batch sizes."""
    c, n = model["think_phases"], model["stack"].length
    load_ = model["phases"].mean / model["phase_rate"] * model["think_rate"] / c.mean
    thinking = model["think"].product(lambda t: where(t > 0, c.tail(t) / c.mean, 1))
    arrangements = span(0, n - 1).product(lambda i: model["sources"] - i)
    return load_**n * q.stack_product(model, "phases") * thinking, load_**n * arrangements * q.sizes_law(model)


def _inflow(case: Case, printed: bool) -> Pairs:
    """(3.3) beside (3.4)."""
    p = case.parameters
    lam, theta, a, b = p.arrival_rate, p.phase_rate, p.phases, p.batch_size
    for name, pi, rest, below, k, r in q.tops(case):
        stack = (*rest, (k, r))
        served = pi[*rest, (k, r + 1)] + pi[*rest, (k + 1, 1)] * a.get(r, 0) + pi[*stack, (1, 1)]
        lost = q.between(b, p.capacity - (below if printed else below + k) + 1)
        yield (
            name,
            pi[stack] * (theta + lam),
            theta * served + lam * (pi[rest] * b.get(k, 0) * a.get(r, 0) + pi[stack] * lost),
        )


def _third_ratio(case: Case, printed: bool) -> Pairs:
    p = case.parameters
    for name, pi, rest, below, k, r in q.tops(case):
        ratio = q.fits(p, k + 1, below) / q.fits(p, k, below)
        phases = 1 if printed else q.excess(p.phases, 1) / q.excess(p.phases, r)
        yield name, pi[*rest, (k + 1, 1)], pi[*rest, (k, r)] * ratio * phases


def _rejection(case: Case, printed: bool) -> Pairs:
    p = case.parameters
    for level in range(p.capacity + 1):
        yield (
            f"l = {level}",
            1 - q.fits(p, 1, level),
            q.between(p.batch_size, (level if printed else p.capacity - level) + 1),
        )


def _reachable(case: Case, printed: bool) -> Pairs:
    """1 for a stack that recurs, and 0 for one that does not."""
    p, recurrent = case.parameters, {case.state(i).stack for i in case.closed[0].tolist()}
    for ks in q.compositions(p.capacity):
        for rs in product(range(1, max(p.phases) + 1), repeat=len(ks)):
            stack = tuple(zip(ks, rs, strict=True))
            yield f"whether {list(stack)} occurs", int(stack in recurrent), int(printed or q.sizes_product(p, ks) != 0)


def _jobs(case: Case) -> Pairs:
    return q.versus(case, "jobs", q.buffer(case).job_weights(rho(case.parameters)))


def _carries_over(model: Model, **defaults: Any) -> Checker:
    """The job count of another discipline has the law of the product form."""
    return agreement(model, _jobs, at(**defaults))


def _slip(name: str, place: str, printed: str, corrected: str, pairs: Any, **defaults: Any) -> list[Claim]:
    wrong, right = (agreement(lcfs, partial(pairs, printed=flag), at(**defaults)) for flag in (True, False))
    return q.erratum(_claim(name, place, printed, wrong), corrected, right)


_source_law, _source_sizes = finite_source_laws(finite_source)

CLAIMS = [
    _claim(
        "A1",
        "Theorem 3.1",
        "A stack of n batches has probability P0 rho^n prod u(r_i) V(k_i | k_1 + ... + k_(i-1)).",
        Formula(lcfs, THEOREM, at(4, phases=THREE_PHASES)),
    ),
    _claim(
        "A1-sizes",
        "Theorem 3.2",
        "The batch sizes have probability P0 rho^n prod V(k_i | k_1 + ... + k_(i-1)).",
        Formula(lcfs, _rho**_n * q.sizes_law(lcfs), at(), over=q.sizes, joint=THEOREM),
    ),
    _claim(
        "A1-insensitive",
        "Theorem 3.2",
        "The law of the batch sizes depends on service only through its mean.",
        Insensitive(lcfs, q.sizes, "phases", at(phases=THREE_PHASES), joint=THEOREM),
    ),
    _claim(
        "A2",
        "(3.5), (3.6), (3.8), (3.9)",
        "Service out of a state balances the flow in by its top batch, and arrivals balance departures.",
        Formula(
            lcfs,
            THEOREM,
            at(),
            balance=[
                Balance(out=["phase", "next", "leave"], into=["accept", "phase", "next"], name="(3.5)"),
                Balance(out=["accept", "reject"], into=["leave", "reject"], name="(3.8)"),
            ],
        ),
    ),
    _claim(
        "A2-excess",
        "(2.2), (2.3)",
        "u(r) = (a(r) + a(r+1) + ...) / mean is the law of the phases left until a renewal.",
        Formula(renewal, renewal["lifetime"].tail(renewal["left"]) / renewal["lifetime"].mean, normalised=True),
    ),
    *_slip(
        "A3",
        "(3.4)",
        "In the inflow, a batch is rejected from the size N - (k_1 + ... + k_(n-1)) + 1 up.",
        "It is rejected from N - (k_1 + ... + k_n) + 1 up.",
        _inflow,
    ),
    *_slip(
        "A4",
        "after (3.4)",
        "A top batch (k+1, 1) is V(k+1 | l) / V(k | l) times as likely as (k, r).",
        "That ratio has the further factor u(1) / u(r).",
        _third_ratio,
    ),
    *_slip(
        "A5",
        "(3.7)",
        "The sum of b(t) over t > l is 1 - V(1 | l).",
        "The sum of b(t) over t > N - l is 1 - V(1 | l).",
        _rejection,
    ),
    *_slip(
        "A6",
        "section 3",
        "The chain is irreducible on all stacks that fit, whatever the batch sizes.",
        "It is irreducible on the stacks whose factors V are all positive.",
        _reachable,
        batch_size={2: 1},
    ),
    _claim(
        "A7",
        "Remark 3.1",
        "The flows balance for each batch by itself.",
        Formula(lcfs, THEOREM, at(4, phases=THREE_PHASES), balance=PER_BATCH),
    ),
    _claim("A7-job", "Remark 3.1", "Balance per job fails.", denial(Formula(lcfs, THEOREM, at(), balance=PER_JOB))),
    _claim("A8", "Remark 3.1", "The result does not extend to processor sharing.", denial(_carries_over(ps))),
    _claim(
        "A8-batch",
        "Remark 3.1",
        "Nor does it extend to equal shares for the batches.",
        denial(_carries_over(variants.job_by_job("by_batch", variants.by_batch, lcfs), capacity=2)),
    ),
    _claim(
        "A8-top",
        "Remark 3.1",
        "Nor does it extend to sharing within the newest batch.",
        denial(_carries_over(variants.job_by_job("within_top", variants.within(-1), lcfs), capacity=2)),
    ),
    _claim(
        "A8-single",
        "Remark 3.1",
        "With single arrivals the job count has the same law under processor sharing.",
        _carries_over(ps, batch_size={1: 1}),
    ),
    _claim(
        "A8-exponential",
        "Remark 3.1",
        "With exponential service the job count has the same law under processor sharing.",
        _carries_over(ps, phases={1: 1}),
    ),
    _claim("A9", "implied", "The result does not extend to first-come first-served.", denial(_carries_over(fcfs))),
    _claim(
        "A9-exponential",
        "implied",
        "With exponential service the job count has the same law under first-come first-served.",
        _carries_over(fcfs, phases={1: 1}),
    ),
    _claim("A10", "Remark 3.2", "g(j) = rho sum g(i) V(j - i | i) gives the job count and P0.", _carries_over(lcfs)),
    _claim(
        "A10-joint",
        "Remark 3.2",
        "h(n, j) = rho sum h(n-1, i) V(j - i | i) gives the joint law of batches and jobs.",
        agreement(lcfs, lambda case: q.versus(case, ["batches", "jobs"], q.joint(case, rho(case.parameters))), at()),
    ),
    _claim(
        "A10-batches",
        "Remark 3.2",
        "The scheme of the 1987 report gives the number of batches.",
        agreement(
            lcfs, lambda case: q.versus(case, "batches", q.buffer(case).batch_weights(rho(case.parameters))), at()
        ),
    ),
    _claim(
        "A10-loss",
        "Remark 3.2",
        "The losses of batches and of jobs follow from the law of the job count.",
        agreement(lcfs, lambda case: q.losses(case, q.buffer(case).job_weights(rho(case.parameters))), at()),
    ),
    _claim(
        "A11",
        "Remark 3.3",
        "With M sources, and think and service times in phases, Theorem 3.2 gains the factor M! / (M - n)!.",
        Formula(finite_source, _source_sizes, at(2, sources=2), over=q.sizes, joint=_source_law),
    ),
    _claim(
        "A12",
        "Remark 3.4",
        "With single Poisson arrivals the job count is geometric: P(j) = P0 rho^j.",
        Formula(lcfs, _rho ** lcfs["jobs"], at(batch_size={1: 1}, phases=THREE_PHASES), over="jobs"),
    ),
    _claim(
        "A12-renewal",
        "Remark 3.4",
        "That formula does not extend to renewal input.",
        denial(
            Formula(
                erlang_input,
                (erlang_input["arrival_rate"] / erlang_input["service_rate"]) ** erlang_input["jobs"],
                over="jobs",
            )
        ),
    ),
]
