"""Chains whose states fill only a part of all the levels, and chains with a counter."""

import math
import re

import pytest

from markov import CTMC, Bounded, InputError, mean, probability, throughput


def assert_inside(value, truth):
    assert isinstance(value, Bounded)
    assert abs(value - truth) <= value.error_bound + 1e-14


def served_by_copies(law, sharing):
    m = CTMC()
    n = m.level("n")
    m.rule("arrive", rate="1/4", then=n.add(1))
    m.rule("leave", after=m.clock("jobs", law, copies=n, speed=1 / n if sharing else 1), then=n.add(-1))
    return m.build(), n


@pytest.mark.parametrize("tol", [1e-2, 1e-8])
@pytest.mark.parametrize("law", ["erlang(2,2)", "hyperexp(1/3,4,2/3,1)"])
def test_copies_of_a_clock_are_insensitive_to_its_law(law, tol):
    chain, n = served_by_copies(law, sharing=False)
    pi = chain.stationary(tol=tol)
    assert_inside(pi[mean(n * n)], 3 / 4)
    assert_inside(pi[probability(n == 0)], math.exp(-1 / 2))
    assert_inside(pi[throughput("leave")], 1 / 4)
    chain, n = served_by_copies(law, sharing=True)
    assert_inside(chain.stationary(tol=tol)[mean(n)], 1)
    assert_inside(chain.truncated(2).stationary()[mean(n)], 4 / 7)


@pytest.mark.parametrize("tol", [1e-2, 1e-8])
def test_a_constraint_that_orders_two_queues(tol):
    m = CTMC()
    x, y = m.level("x"), m.level("y")
    m.constraint((y <= x) & (y >= 0))
    for name, level in (("x", x), ("y", y)):
        m.rule(f"raise {name}", rate=1, then=level.add(1))
        m.rule(f"lower {name}", rate=2, then=level.add(-1))
    pi = m.build().stationary(tol=tol)
    assert_inside(pi[mean(y)], 1 / 3)
    assert_inside(pi[mean(x)], 4 / 3)


def counted(when):
    m = CTMC()
    x, y = m.level("x"), m.level("y")
    m.rule("arrive", rate=1, then=x.add(1))
    m.rule("leave", rate=x, then=x.add(-1))
    m.rule("count", rate=1, when=when(x, y), then=y.add(1))
    return m.build(), y


def test_a_counter_beside_a_stable_queue_is_refused_with_its_drift():
    with pytest.raises(InputError, match="unstable: y never falls") as refusal:
        counted(lambda x, y: x == 3)[0].stationary()
    drift, truth = float(re.search(r"\+(\S+) per", str(refusal.value))[1]), math.exp(-1) / 6
    assert 0.9 * truth < drift <= truth


def test_processor_sharing_under_too_much_load_is_refused():
    with pytest.raises(InputError, match=r"unstable: n - .*jobs_phases"):
        served_by_copies("erlang(2,5)", sharing=True)[0].stationary()
