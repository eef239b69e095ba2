"""Zhang Fu-ji and Chen Yong-yi (1986), Queueing system GI/M/m with batch service."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property, partial
from itertools import accumulate
from operator import mul
from typing import Any

import numpy as np

from closedform.claims.batch_queues import erratum, paper
from closedform.claims.batch_service_routes import model, route
from closedform.claims.claim import Checker, Claim
from closedform.claims.comparison import Rows, comparison
from closedform.formulas.gi_m_m_batch import VIEWS, BatchServiceQueue
from closedform.formulas.gi_m_m_delay import DISCIPLINES
from closedform.formulas.inversion import invert
from markov import Estimate, InputError
from markov.extend import Transforms, exact_number, exact_pmf, is_symbolic, positive, real, spec_of, whole
from markov.times import as_time

_claim = paper("Zhang and Chen 1986")
_QUEUE = {
    "interarrival": "exp(1)",
    "batch_size": "1:1/2,4:1/2",
    "servers": 2,
    "service_rate": "1/4",
    "at": 1,
    "s": "0.2",
}
_SINGULAR = {"batch_size": "2:1", "servers": 4, "service_rate": "1/3"}
_MANY_SERVERS = {"servers": 40, "service_rate": "1/80"}


class _Case:
    """One queue: its true values, its corrected formulas, and the paper's symbols."""

    def __init__(self, p: Any) -> None:
        self.gap, self.sizes = as_time(p.interarrival, "interarrival"), exact_pmf(p.batch_size, "batch_size")
        self.m, self.mu = whole(p.servers, "servers", most=500), positive(p.service_rate, "service_rate")
        self.x, self.s = real(positive(p.at, "at"), "at"), real(positive(p.s, "s"), "s")
        self.queues = {d: BatchServiceQueue(self.gap, self.sizes, self.m, self.mu, d) for d in DISCIPLINES}
        self.queue, self.true = self.queues["fcfs"], route(p)
        self.a, self.omega = self.queue.a, self.queue.omega

    def formation(self, s: Any) -> Any:
        f = self.gap.transform(s)
        return sum((float(mass) if isinstance(s, np.ndarray) else mass) * f**j for j, mass in self.sizes.items())

    def after(self, count: int) -> float:
        return self.true.after(lambda n: n == count)

    def forming(self, s: Any) -> Any:
        """The transform of a member's wait for the rest of the batch."""
        f = self.gap.transform(s)
        return sum(float(mass) / j * f**r for j, mass in self.sizes.items() for r in range(j))

    @cached_property
    def root(self) -> Fraction:
        """Omega, exactly if it is a simple fraction, and else to far more digits than (2.8) cancels."""

        def excess(z: Fraction) -> Any:
            return self.formation(self.m * self.mu * (1 - z)) - z

        scale, a, b = 2 ** (200 + 4 * self.m), Fraction(self.omega).limit_denominator(10**6), Fraction(self.omega)
        if is_symbolic(at_a := excess(a)) or isinstance(at_a, float):
            raise InputError("(2.8) is evaluated in fractions, so give a phase-type interarrival time.")
        while at_a and a != b:  # secants
            at_b = excess(b)
            a, at_a, b = b, at_b, Fraction(round((b - at_b * (b - a) / (at_b - at_a)) * scale), scale)
        return a

    def printed(self, number: Callable[[Any], Any]) -> list[Any]:
        """P_1, ..., P_(m+2) by (2.8), in the arithmetic of `number`."""
        m, omega = self.m, number(self.root)
        g = [number(self.formation(j * self.mu)) for j in range(1, m + 1)]
        c = [1, *accumulate((x / (1 - x) for x in g), mul)]
        try:
            t = [
                math.comb(m, j) / (c[j] * (1 - x)) * (m * (1 - x) - j) / (m * (1 - omega) - j)
                for j, x in enumerate(g, 1)
            ]
        except ZeroDivisionError:
            return [math.nan] * (m + 2)
        a = 1 / (1 / (1 - omega) + sum(t))
        u = [a * c[r] * sum(t[r:]) for r in range(m)]
        low = [sum((-1) ** (r - k) * math.comb(r, k) * u[r] for r in range(k, m)) for k in range(m)]
        return [float(x) for x in (*low, a, a * omega)]


def _check(rows: Callable[..., Rows], *args: Any, **defaults: Any) -> Checker:
    return comparison(lambda p: rows(_Case(p), *args), lambda p: route(p).name, _QUEUE | defaults)


def _root(case: _Case) -> Rows:
    for k in (1, 2):
        beyond = [case.true.after(partial(np.less, case.m + k - step)) for step in (0, 1)]
        ratio = case.omega * beyond[1]
        yield f"P(over {case.m + k} batches)", beyond[0], Estimate(ratio, 5 * getattr(beyond[1], "uncertainty", 0))
    circle = (1 - (1 - case.omega) / 10) * np.exp(2j * np.pi * np.linspace(-1, 1, 40_001) ** 3 / 2)
    angle = np.unwrap(np.angle(circle - case.formation(float(case.m * case.mu) * (1 - circle))))
    yield "the number of roots inside the circle", round((angle[-1] - angle[0]) / (2 * np.pi)), 1


def _theorem_1(case: _Case, number: Callable[[Any], Any] | None) -> Rows:
    claimed = case.printed(number) if number else [case.queue.batches_after(k + 1) for k in range(case.m + 2)]
    for k, value in enumerate(claimed, 1):
        yield f"P_{k}", case.after(k), value


def _stability(p: Any) -> Rows:
    """1 for a queue that has a long-run law, and 0 for one that does not."""
    values = spec_of(model).bind({name: value for name, value in vars(p).items() if name in model.parameters})
    size = sum(j * mass for j, mass in values["batch_size"].items())
    critical = 1 / Fraction(whole(p.servers, "servers") * size * exact_number(values["interarrival"].mean))
    for rate in (values["service_rate"], critical * Fraction(101, 100), critical, critical * Fraction(4, 5)):
        chain = model.build(values | {"service_rate": rate})
        try:
            stable = bool(chain.stationary())
        except InputError:
            stable = False
        yield f"whether service_rate={rate} gives a long-run law", int(stable), int(rate > critical)


def _waiting(case: _Case, printed: bool) -> Rows:
    for j in range(4):
        shown = [0.0, 1 - case.a * case.omega / (1 - case.omega)][j] if j < 2 else case.a * case.omega ** (j - 1)
        true = case.true.after(lambda n, j=j: (n - case.m).clip(0) == j)
        yield f"P({j} batches wait)", true, shown if printed else case.queue.waiting_after(j)


def _mean_waiting(case: _Case, printed: bool) -> Rows:
    claimed = 1 + case.a * case.omega / (1 - case.omega) ** 2 if printed else case.queue.mean_waiting_after
    yield "the mean number that wait", case.true.after(lambda n: (n - case.m).clip(0)), claimed


def _waits(case: _Case, disciplines: tuple[str, ...], views: tuple[str, ...], what: str) -> Rows:
    for discipline in disciplines:
        queue, true = case.queues[discipline], case.true
        for of in views:
            who = f"the wait of a {of} under {discipline}"
            if "tail" in what:
                yield f"P({who} > {case.x:g})", true.tail(case.x, of, discipline), queue.wait_tail(case.x, of)
            if "transform" in what:
                claimed = queue.wait_transform(case.s, of)
                yield f"the transform of {who} at {case.s:g}", true.transform(case.s, of, discipline), claimed
            for order in [1, 2] if "moments" in what else [1] if "mean" in what else []:
                yield f"moment {order} of {who}", true.moment(order, of, discipline), queue.wait_moment(order, of)


def _convolution(case: _Case) -> Rows:
    def tail_transform(s: Any) -> Any:
        return (1 - (1 - case.queue.p_delay * s / (s + case.queue.theta)) * case.forming(s)) / s

    value, error, _ = invert(
        tail_transform, case.x, Transforms(case.gap).accuracy, 640, case.queue.formation.ripples(case.x)[0]
    )
    yield f"P(wait > {case.x:g})", case.true.tail(case.x, "member", "fcfs"), Estimate(value, error)


def _mean_wait(case: _Case, of: str) -> Rows:
    size = sum(j * mass for j, mass in case.sizes.items())
    claimed = case.a / ((1 - case.omega) ** 2 * case.m * case.mu) + case.gap.mean * (size - 1) / 2
    for discipline in DISCIPLINES:
        yield f"the mean wait of a {of} under {discipline}", case.true.moment(1, of, discipline), claimed


def _product(case: _Case, discipline: str, inner_sum: bool) -> Rows:
    f = case.gap.transform(case.s)
    factor = case.forming(case.s) if inner_sum else sum(mass / j * f ** (j - 1) for j, mass in case.sizes.items())
    claimed = case.queues[discipline].wait_transform(case.s).real * factor
    yield f"the transform at {case.s:g}", case.true.transform(case.s, "member", discipline), claimed


def _transforms(name: str, place: str, discipline: str, order: str) -> list[Claim]:
    printed = f"{order}, a member's wait has the batch's transform times the sum of (phi_j / j) f(s)^(j-1)."
    return [
        *erratum(
            _claim(name, place, printed, _check(_product, discipline, False)),
            "It is the sum of w_j [f(s)^r - (Pw / omega) (1 - D(s)) f(s + theta)^r f(theta)^(j-r)] over r < j.",
            _check(_waits, (discipline,), VIEWS[1:], "transform, tail, moments"),
        ),
        Claim(
            f"{name}-sum",
            f"Zhang and Chen 1986, {place}",
            "It is enough to restore the sum over the positions in a batch.",
            _check(_product, discipline, True),
            expected=False,
        ),
    ]


CLAIMS = [
    _claim(
        "a1", "(2.5), (2.6), (2.10)", "Batches form a GI/M/m queue, with one root omega in the circle.", _check(_root)
    ),
    _claim(
        "a2", "(2.8)", "P_k is the law of the number of batches just after one forms.", _check(_theorem_1, Fraction)
    ),
    *erratum(
        _claim("a3", "(2.8)", "That holds where m (1 - omega) is whole.", _check(_theorem_1, Fraction, **_SINGULAR)),
        "There the last factor of term j is 0/0, and its limit is 1 + m mu G'(j mu).",
        _check(_theorem_1, None, **_SINGULAR),
    ),
    *erratum(
        _claim("a4", "implied", "(2.8) can be evaluated in floats.", _check(_theorem_1, float, **_MANY_SERVERS)),
        "Its signs alternate, so P_k comes from the balance of flow across each level instead.",
        _check(_theorem_1, None, **_MANY_SERVERS),
    ),
    _claim(
        "a5",
        "(2.9)",
        "There is a long-run law only if m mu d beta > 1.",
        comparison(_stability, "the drift of the chain", {name: _QUEUE[name] for name in list(_QUEUE)[:4]}),
    ),
    _claim(
        "a6",
        "(2.11)",
        "Just after a batch forms, 1 + U_1 + A (omega + m (1 - omega)) / (1 - omega)^2 batches are present on average.",
        _check(lambda case: [("the mean", case.true.after(lambda n: n), case.queue.mean_batches_after)]),
    ),
    _claim(
        "a6-average",
        "derived",
        "Over time, the mean is (Pw / theta + 1 / mu) / (d beta).",
        _check(lambda case: [("the mean", case.true.mean_batches, case.queue.mean_batches)]),
    ),
    *erratum(
        _claim(
            "a7",
            "(2.12)",
            "The number of waiting batches has P(1) = 1 - A omega / (1 - omega) and P(j) = A omega^(j-1) for j > 1.",
            _check(_waiting, True),
        ),
        "P(0) = 1 - A / (1 - omega), and P(j) = A omega^(j-1) for j >= 1.",
        _check(_waiting, False),
    ),
    *erratum(
        _claim("a8", "(2.13)", "On average 1 + A omega / (1 - omega)^2 batches wait.", _check(_mean_waiting, True)),
        "On average A / (1 - omega)^2 batches wait.",
        _check(_mean_waiting, False),
    ),
    _claim(
        "a9",
        "(2.14), (2.15)",
        "Served in order, a batch waits over x with probability Pw exp(-theta x), and Pw / theta on average.",
        _check(_waits, ("fcfs",), ("batch",), "tail, moments"),
    ),
    *erratum(
        _claim(
            "a10", "(2.16)", "A member waits for the batch to form, and independently with it.", _check(_convolution)
        ),
        "P(V <= x) is the sum of w_j F^(*r)(x) [1 - (Pw / omega) f(theta)^(j-r) exp(-theta x)] over r < j.",
        _check(_waits, ("fcfs",), VIEWS[1:], "tail, transform"),
    ),
    _claim(
        "a10-constant",
        "derived",
        "The corrected tails hold for constant gaps, in every order of service. Checked by simulation.",
        _check(_waits, tuple(DISCIPLINES), VIEWS, "tail", interarrival="det(1)", at="5/2"),
    ),
    *erratum(
        _claim(
            "a11", "(2.17)", "Customers wait Pw / theta + beta (d - 1) / 2 on average.", _check(_mean_wait, "customer")
        ),
        "They wait (Pw / theta) E[eta f(theta)^eta] / (d omega) + beta E[eta (eta - 1)] / (2 d).",
        _check(_waits, tuple(DISCIPLINES), ("customer",), "mean"),
    ),
    _claim(
        "a11-member", "(2.17)", "It is the mean if one picks a batch, and then a member.", _check(_mean_wait, "member")
    ),
    _claim(
        "a12",
        "Theorem 3, (2.18)",
        "In random order, a batch's wait has the transform that the differential equation gives.",
        _check(_waits, ("ros",), ("batch",), "transform, tail, moments"),
    ),
    *_transforms("a13", "(2.19)", "ros", "In random order"),
    _claim(
        "a14",
        "(2.20)",
        "Served newest first, a delayed batch's wait has the transform y / (s + y), with y = m mu (1 - gamma(s)).",
        _check(_waits, ("lcfs",), ("batch",), "transform, tail, moments"),
    ),
    *_transforms("a15", "(2.21)", "lcfs", "Served newest first"),
]
