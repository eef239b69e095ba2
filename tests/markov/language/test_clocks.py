import math
from fractions import Fraction as F

import pytest
import sympy

from markov import CTMC, InputError, mean, minimum, probability, throughput
from markov.times import as_time

TIMES = [
    "exp(2)",
    "erlang(3,2)",
    "gamma(2,2)",
    "hyperexp(1/3,4,2/3,1)",
    "erlangmix(1:1/2,3:1/2;1)",
    "ph(1/4,3/4;-3,1;2,-5/2)",
    "ph(0,1;-3,1;2,-5/2)",
]


def solve(m, **values):
    return m.build(**values).stationary(exact=True)


@pytest.mark.parametrize("time", TIMES)
def test_a_race_with_an_exponential_gives_the_transform(time):
    m = CTMC()
    limit, waiting = m.time("limit", "exp(1)"), m.boolean("waiting")
    m.rule("ask", rate=1, when=~waiting, then=waiting.set(True))
    m.rule("answer", rate="3/7", when=waiting, then=waiting.set(False))
    m.rule("expire", after=limit, when=waiting, then=waiting.set(False))
    assert solve(m, limit=time)[throughput("expire") / throughput("ask")] == as_time(time).transform("3/7")


@pytest.mark.parametrize("time", TIMES)
def test_erlangs_loss_formula_is_insensitive(time):
    m = CTMC()
    n = m.integer("n", 0, 3)
    m.rule("arrive", rate=1, when=n < 3, then=n.add(1))
    m.rule("serve", after=m.clock("servers", time, copies=n), then=n.add(-1))
    weights = [F(as_time(time).mean) ** k / math.factorial(k) for k in range(4)]
    assert solve(m)[probability(n == 3)] == weights[3] / sum(weights)


def test_processor_sharing_is_insensitive():
    m = CTMC()
    n = m.integer("n", 0, 3)
    m.rule("arrive", rate=1, when=n < 3, then=n.add(1))
    m.rule("serve", after=m.clock("jobs", "hyperexp(1/3,4,2/3,1)", copies=n, speed=1 / n), then=n.add(-1))
    assert solve(m).marginal(n) == {k: F(2**k, 15) for k in range(4)}


@pytest.mark.parametrize("style", ["guard", "constraint", "rule"])
def test_a_clock_goes_on_when_no_rule_takes_its_end(style):
    m = CTMC()
    n, arrivals = m.integer("n", 0, 1), m.clock("arrivals", "erlang(2,1)")
    m.rule("accept", after=arrivals, when=style == "constraint" or n == 0, then=n.add(1))
    if style == "rule":
        m.rule("lose", after=arrivals, when=n == 1)
    m.constraint(n <= 1)
    m.rule("serve", rate=n, then=n.add(-1))
    assert solve(m)[throughput("accept")] == 1 - F(2, 3) ** 2  # Palm's formula for GI/M/1/1


def test_a_clock_that_resumes_loses_no_work():
    rates = {}
    for resume in (True, False):
        m = CTMC()
        up = m.boolean("up", start=True)
        m.rule("flip", rate=1, then=up.set(~up))
        m.rule("done", after=m.clock("work", "erlang(2,1)", when=up, resume=resume))
        rates[resume] = solve(m)[throughput("done")]
    assert rates == {True: F(1, 2), False: F(1, 2) * F(4, 9) / (1 - F(4, 9))}


@pytest.mark.parametrize("most", [1, 2])
def test_a_rule_over_an_array_has_a_clock_for_each_position(most):
    laws = []
    for loop in (True, False):
        m = CTMC()
        jobs = m.array("jobs", 2, (0, most))
        for i in range(2) if loop else [jobs.index()]:
            m.rule("arrive", rate=i + 1, when=jobs[i] < most, then=jobs[i].add(1))
            m.rule("serve", after="hyperexp(1/2,1,1/2,3)", when=jobs[i] > 0, then=jobs[i].add(-1))
        m.rule("flush", rate=1, when=jobs[1] > 0, then=jobs[0].set(0))
        laws.append(solve(m).marginal(jobs[0], jobs[1]))
    assert laws[0] == laws[1]


def test_restart_and_outcomes():
    m = CTMC()
    work = m.clock("work", "erlang(2,1)")
    m.rule("push out", rate=1, then=work.restart())
    m.rule("good", after=work, prob="3/4")
    assert solve(m)[throughput("good")] == F(3, 4) * F(4, 5)


def test_symbols_and_moments():
    m, t = CTMC(), sympy.Symbol("t", positive=True)
    from markov.times import erlang

    service, busy = m.time("service", "exp(1)"), m.boolean("busy")
    m.rule("arrive", rate=1, then=busy.set(True))
    m.rule("serve", after=service, when=busy, then=busy.set(False))
    law = solve(m, service=erlang(2, t))
    assert sympy.cancel(law[mean(busy) / service.mean] - 1 / (1 + t)) == 0


def test_mistakes():
    m = CTMC()
    service, n = m.time("service", "erlang(2,1)"), m.integer("n", 0, 3)
    servers = m.clock("servers", service, copies=minimum(n, 2))
    m.rule("arrive", rate=1, when=n < 3, then=n.add(1))
    m.rule("serve", after=servers, then=n.add(-1))
    with pytest.raises(InputError, match=r"n=2, several copies of the clock .servers. \(det\(1\)\).*simulate.*erlang"):
        m.build(service="det(1)")
    with pytest.raises(InputError, match="must be a time distribution"):
        m.build(service=2)
    with pytest.raises(InputError, match="after="):
        m.rule("wrong", rate=service)
    with pytest.raises(InputError, match="share a clock"):
        m.rule("wrong", after=service, prob="1/2")
    m.rule("abandon", rate=1, when=n > 0, then=n.add(-1))
    with pytest.raises(InputError, match=r"'abandon'.*nothing says which"):
        m.build()


def test_rules_on_one_clock_may_not_overlap():
    m = CTMC()
    clock = m.clock("tick", "erlang(2,1)")
    m.rule("a", after=clock)
    m.rule("b", after=clock)
    with pytest.raises(InputError, match="sum to more than 1"):
        m.build()
