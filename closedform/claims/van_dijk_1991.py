"""N. M. van Dijk (1991), An exact solution for a finite slotted server model.

Here tau = mean(segments) / send_prob is the mean time to send a packet, and rho = tau alpha / (1 - alpha).
"""

from __future__ import annotations

from collections import defaultdict
from fractions import Fraction
from functools import partial
from itertools import accumulate, product
from math import prod
from typing import Any

from closedform.check.balance import Balance
from closedform.check.case import Case
from closedform.check.marginals import Pairs
from closedform.claims import batch_queues as q
from closedform.claims import batch_variants as variants
from closedform.claims.batch_queues import THREE_PHASES, at
from closedform.claims.claim import Checker, Claim, Formula, Insensitive, agreement, denial
from markov import Expr, Model, factorial, load, span

lcfs, fcfs, ps = load("slotted_lcfs"), load("slotted_fcfs"), load("slotted_ps")
poisson, renewal = variants.poisson_slots(), variants.renewal()

_claim = q.paper("van Dijk 1991")
_n, _alpha = lcfs["stack"].length, lcfs["arrival_prob"]
_tau = lcfs["segments"].mean / lcfs["send_prob"]
_rest = (_alpha / (1 - _alpha)) ** _n * q.stack_product(lcfs, "segments")
PRINTED, THEOREM = _tau ** lcfs["jobs"] * _rest, _tau**_n * _rest
PER_BATCH = Balance(per={"accept": _n + 1, "segment": _n, "next": _n, "leave": _n}, name="batch balance")


def tau(p: Any) -> Any:
    return q.mean(p.segments) / p.send_prob


def odds(p: Any) -> Any:
    return p.arrival_prob / (Fraction(1) - p.arrival_prob)


def rho(p: Any) -> Any:
    return tau(p) * odds(p)


def _poisson_factor(e: Any) -> Any:
    x, room = poisson["packets_per_slot"], poisson["capacity"] - e.before.sum("k")
    return poisson["segments"].tail(e.r) / poisson["send_prob"] * span(e.k, room).sum(lambda j: x**j / factorial(j))


def _sizes(exponent: Expr) -> Checker:
    law = _tau**exponent * (_alpha / (1 - _alpha)) ** _n * q.sizes_law(lcfs)
    return Formula(lcfs, law, at(), over=q.sizes, joint=THEOREM)


def _second_ratio(case: Case, printed: bool) -> Pairs:
    p = case.parameters
    for name, pi, rest, below, k, r in q.tops(case):
        ratio = q.fits(p, k + 1, below) * q.excess(p.segments, 1) / (q.fits(p, k, below) * q.excess(p.segments, r))
        yield name, pi[*rest, (k + 1, 1)], pi[*rest, (k, r)] * ratio * (tau(p) if printed else 1)


def _flux(case: Case, printed: bool) -> Pairs:
    """The inflow (3.6) over the state's probability, which should be 1."""
    p = case.parameters
    alpha, nu, a = p.arrival_prob, p.send_prob, p.segments
    for name, _, _, below, k, r in q.tops(case):
        starts = q.fits(p, k + 1, below) / (1 if printed else tau(p)) + p.batch_size.get(k, 0) / tau(p)
        sent = (nu * q.excess(a, r + 1) + a.get(r, 0) * starts / q.fits(p, k, below)) / q.excess(a, r)
        offered = q.fits(p, 1, below + k) + q.between(p.batch_size, p.capacity - below - k + 1)
        yield name, 1, (1 - alpha) * (1 - nu + sent) + alpha * offered


def _other_ratios(case: Case) -> Pairs:
    p = case.parameters
    for name, pi, rest, below, k, r in q.tops(case):
        here, left = pi[*rest, (k, r)], partial(q.excess, p.segments)
        yield f"{name}, line 1", pi[*rest, (k, r + 1)], here * left(r + 1) / left(r)
        yield f"{name}, line 3", pi[*rest, (k, r), (1, 1)], here * q.fits(p, 1, below + k) * left(1) * rho(p)
        yield f"{name}, line 4", pi[rest], here / (q.fits(p, k, below) * left(r) * rho(p))


def _carries_over(model: Model, **defaults: Any) -> Checker:
    """The packet count has the law that the corrected theorem gives for LCFS."""
    return agreement(
        model, lambda case: q.versus(case, "jobs", q.buffer(case).job_weights(rho(case.parameters))), at(**defaults)
    )


def _same(model: Model, other: Model, name: str, **defaults: Any) -> Checker:
    def pairs(case: Case) -> Pairs:
        law, claimed = case.law(name), case.but(other).law(name)
        return [(f"P({name} = {key})", law.get(key, 0), claimed.get(key, 0)) for key in {**law, **claimed}]

    return agreement(model, pairs, at(**defaults))


def _fcfs_weights(case: Case) -> list[list[Any]]:
    alpha, nu = (case.field.lift(case.values[name]) for name in ("arrival_prob", "send_prob"))
    return q.buffer(case).fcfs_weights(alpha, (1 - alpha) * nu, q.listed(case, "segments"))


def _fcfs_jobs(case: Case) -> Pairs:
    return q.versus(case, "jobs", [case.field.total(row) for row in _fcfs_weights(case)])


def _fcfs_segments(case: Case) -> Pairs:
    return q.versus(
        case, "segments", q.buffer(case).fcfs_segment_weights(_fcfs_weights(case), q.listed(case, "segments"))
    )


def _lcfs_segments(case: Case) -> Pairs:
    return q.versus(
        case, "segments", q.buffer(case).lcfs_segment_weights(rho(case.parameters), q.listed(case, "segments"))
    )


def _empty(case: Case, printed: bool) -> Pairs:
    weights = q.buffer(case).batch_weights(odds(case.parameters) if printed else rho(case.parameters))
    yield "p_empty", case.measure("p_empty"), 1 / case.field.total(weights)


def _cumulative(case: Case, printed: bool) -> Pairs:
    p, law = case.parameters, case.law("jobs")
    weights = q.buffer(case).job_weights(rho(p))
    for t, true in enumerate(accumulate(law.get(j, 0) for j in range(p.capacity + 1))):
        claimed = sum(rho(p) ** n * q.phi(p, n, t) for n in range(t + 1)) if printed else sum(weights[: t + 1])
        yield f"P(jobs <= {t})", true, claimed / case.field.total(weights)


def _in_segments(shares: variants.Shares) -> Checker:
    """A queue that admits by segments, beside the theorem with each segment as a packet."""

    def pairs(case: Case) -> Pairs:
        p, totals = case.parameters, defaultdict[int, Any](int)
        for k in (k for k in p.batch_size if k <= p.capacity):
            for lengths in product(p.segments, repeat=k):
                totals[sum(lengths)] += p.batch_size[k] * prod(p.segments[r] for r in lengths)
        weights = [case.field.lift(1)]
        for j in range(1, p.capacity + 1):
            flows = (weights[i] * q.between(totals, j - i, p.capacity - i) for i in range(j))
            weights.append(odds(p) / p.send_prob * case.field.total(flows))
        return q.versus(case, "work", weights)

    return agreement(variants.job_by_job("in_segments", shares, lcfs, ordered=True, counts=sum), pairs, at())


def _slip(name: str, place: str, printed: str, corrected: str, pairs: Any) -> list[Claim]:
    wrong, right = (agreement(lcfs, partial(pairs, printed=flag), at()) for flag in (True, False))
    return q.erratum(_claim(name, place, printed, wrong), corrected, right)


CLAIMS = [
    *q.erratum(
        _claim(
            "C1",
            "Theorem 3.1",
            "A stack has probability P0 tau^(k_1 + ... + k_n) (alpha / (1 - alpha))^n prod R(r_i) V(k_i | ...), "
            "where tau = mean(segments) / send_prob.",
            Formula(lcfs, PRINTED, at(4)),
        ),
        "The exponent of tau is n, the number of batches.",
        Formula(lcfs, THEOREM, at(4, segments=THREE_PHASES)),
    ),
    *q.erratum(
        _claim(
            "C1-sizes",
            "Theorem 3.2",
            "The law of the batch sizes has the factor tau^(k_1 + ... + k_n).",
            _sizes(lcfs["jobs"]),
        ),
        "It has the factor tau^n.",
        _sizes(_n),
    ),
    _claim(
        "C1-insensitive",
        "Theorem 3.2",
        "Under LCFS the law of the batch sizes depends on packet lengths only through their mean.",
        Insensitive(lcfs, q.sizes, "segments", at(segments=THREE_PHASES), joint=THEOREM),
    ),
    *_slip(
        "C2",
        "(3.5), line 2",
        "A top batch (k+1, 1) is tau V(k+1 | l) R(1) / (V(k | l) R(r)) times as likely as (k, r).",
        "That ratio has no factor tau.",
        _second_ratio,
    ),
    *_slip(
        "C2-flux",
        "(3.6)",
        "The inflow (3.6) reduces to the state's probability.",
        "It does once the term in V(k+1 | l) is divided by tau.",
        _flux,
    ),
    _claim(
        "C3",
        "(3.3), (3.4), Remark 3.2",
        "With tau^n, every state balances, the empty one too, and so does each batch by itself.",
        Formula(lcfs, THEOREM, at(segments=THREE_PHASES), balance=PER_BATCH),
    ),
    _claim("C3-ratios", "(3.5)", "Lines 1, 3 and 4 give the true ratios.", agreement(lcfs, _other_ratios, at())),
    *q.erratum(
        _claim("C4", "(3.10)", "Under FCFS the packet count has the same law as under LCFS.", _carries_over(fcfs)),
        "Under FCFS it follows a recursion over the packets and the segments left of the first.",
        agreement(fcfs, _fcfs_jobs, at()),
    ),
    _claim(
        "C4-insensitive",
        "after (3.10)",
        "Under FCFS the packet count depends on packet lengths only through their mean.",
        Insensitive(fcfs, "jobs", "segments", at()),
        False,
    ),
    _claim(
        "C4-unit",
        "(3.10)",
        "FCFS and LCFS agree if every packet is one segment.",
        _carries_over(fcfs, segments={1: 1}),
    ),
    *q.erratum(
        _claim(
            "C5",
            "(3.10)",
            "Under processor sharing the packet count has the same law as under LCFS.",
            _carries_over(ps),
        ),
        "It has if packets arrive one at a time.",
        _carries_over(ps, batch_size={1: 1}, segments=THREE_PHASES),
    ),
    _claim("C5-unit", "(3.10)", "It also has if every packet is one segment.", _carries_over(ps, segments={1: 1})),
    *q.erratum(
        _claim(
            "C6",
            "section 2",
            "The number of segments waiting has the same law under FCFS and LCFS.",
            _same(fcfs, lcfs, "segments"),
        ),
        "Under LCFS it has a generating function of its own, built batch by batch.",
        agreement(lcfs, _lcfs_segments, at()),
    ),
    _claim(
        "C6-fcfs",
        "section 2",
        "Under FCFS the number of segments follows from the recursion of C4-corrected.",
        agreement(fcfs, _fcfs_segments, at()),
    ),
    _claim(
        "C7",
        "section 2",
        "Under FCFS the packets of one batch may go in another order, here the reverse, if each stays whole.",
        _same(variants.job_by_job("reversed", variants.in_turn(0, -1), fcfs, ordered=True), fcfs, "jobs", capacity=2),
    ),
    _claim(
        "C7-interleaved",
        "section 2",
        "Interleaving the segments of one batch changes the packet count.",
        denial(_same(variants.job_by_job("interleaved", variants.within(0), fcfs), fcfs, "jobs", capacity=2)),
    ),
    *_slip(
        "C8",
        "(4.13)",
        "phi^n(t) = sum U_t(k) phi^(n-1)(t - k), put into (4.12), gives P0.",
        "It does with a factor tau in every step.",
        _empty,
    ),
    *_slip(
        "C9",
        "(4.12)",
        "P(jobs <= t) = P0 (1 + sum (alpha / (1 - alpha))^n phi^n(t)), with tau^n in phi.",
        "P(jobs <= t) is a partial sum of g(j) = rho sum g(i) V(j - i | i), over the whole sum.",
        _cumulative,
    ),
    _claim(
        "C10",
        "(4.11), (4.13)",
        "With U_t read for U_i, (4.13) computes the sum in (4.11) without its power of tau.",
        agreement(lcfs, q.phi_recursion, at(4, segments={1: 1})),
    ),
    _claim(
        "C11",
        "Remark 2.2",
        "With tau^n, the theorem covers a Poisson number of packets per slot: rho b(k) = tau x^k / k!.",
        Formula(poisson, poisson["stack"].product(_poisson_factor)),
        unproved=True,
    ),
    *(
        _claim(
            f"C12{suffix}",
            "Remark 2.3",
            f"With tau^n, it gives the segments under {name} when capacity counts segments: take each as a packet.",
            _in_segments(shares),
        )
        for suffix, name, shares in [
            ("", "FCFS", variants.in_turn(0, 0)),
            ("-lcfs", "LCFS", variants.in_turn(-1, 0)),
            ("-ps", "processor sharing", variants.by_job),
        ]
    ),
    _claim(
        "C13",
        "Remark 3.1, (3.9)",
        "R, and V over the mean batch size if capacity is unbounded, are the excess laws of a renewal process.",
        Formula(renewal, renewal["lifetime"].tail(renewal["left"]) / renewal["lifetime"].mean, normalised=True),
    ),
]
