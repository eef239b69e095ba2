from fractions import Fraction

import pytest
import sympy

from markov import CTMC, Estimate, InputError, load, mean, probability


def repair_shop(sources=4, rate="1/2"):
    m = CTMC("shop")
    down = m.integer("down", 0, sources)
    m.rule("fail", rate=(sources - down) * m.parameter("rate", rate), then=down.add(1))
    m.rule("mend", rate=1, when=down > 0, then=down.add(-1))
    m.distribution("found", down, seen_by="fail")
    return m, down


@pytest.mark.parametrize("rate", ["1/2", sympy.Symbol("r", positive=True)])
def test_a_failure_finds_the_shop_with_one_source_fewer(rate):
    """The arrival theorem."""
    (m, down), (smaller, fewer) = repair_shop(4, rate), repair_shop(3, rate)
    pi, expected = m.build().stationary(exact=True), smaller.build().stationary(exact=True)
    assert pi["found"] == expected.marginal(fewer) | {4: 0} == pi.marginal(down, seen_by=["fail"])
    assert pi[mean(down, seen_by="fail")] == expected[mean(fewer)]
    assert pi[probability(down == 1, given=down > 0, seen_by="fail")] == expected[probability(fewer == 1, fewer > 0)]


def test_floats_lumps_and_simulation_agree_with_fractions():
    m, _ = repair_shop()
    chain = m.build()
    exact, simulated = chain.stationary(exact=True)["found"], m.simulate(events=2e5, seed=1)["found"]
    for law in (chain.stationary()["found"], chain.lump().stationary()["found"]):
        assert all(abs(Fraction(law[k]) - exact[k]) <= law[k].error_bound < 1e-9 for k in exact)
    assert list(simulated) == [0, 1, 2, 3]
    assert all(abs(p - exact[k]) < 2 * p.uncertainty < 0.02 for k, p in simulated.items())


def test_departures_leave_behind_what_arrivals_find_in_an_unbounded_queue():
    m = load("mph1")
    pi = m.build().stationary()
    left, found = pi.marginal(m["jobs"] - 1, seen_by="leave"), pi.marginal("jobs")
    for k in range(20):
        assert abs(left[k] - found[k]) <= left[k].error_bound + found[k].error_bound < 1e-9


def test_two_levels():
    m = load("preemptive_priority")
    law = m.build().stationary().marginal("high", seen_by="accept")
    assert abs(law[1] - 7 / 64) <= (law[1].uncertainty if isinstance(law[1], Estimate) else law[1].error_bound) < 1e-7


def test_mistakes():
    m, down = repair_shop()
    m.rule("never", rate=1, when=down > 9)
    pi = m.build().stationary()
    for rules, message in [
        ("fial", "Did you mean 'fail'"),
        ([], "names no rule"),
        (3, "in quotes"),
        ("never", "rate 0"),
    ]:
        with pytest.raises(InputError, match=message):
            pi.marginal(down, seen_by=rules)
    with pytest.raises(InputError, match="different rules"):
        pi.marginal("found", seen_by="mend")
