"""Questions about the paths of unbounded chains, against closed forms and against finite chains."""

import math
from fractions import Fraction as F

import pytest

from markov import (
    CTMC,
    DTMC,
    AccuracyWarning,
    Bounded,
    Estimate,
    InputError,
    LimitError,
    ToleranceError,
    mean,
    probability,
    throughput,
    where,
)


def assert_inside(value, truth, tol=1e-9):
    assert isinstance(value, Bounded)
    assert abs(value - truth) <= value.error_bound + getattr(truth, "error_bound", 1e-13 * abs(truth))
    assert value.error_bound <= tol * abs(value)


def queue(arrivals, rate, start=0):
    m = CTMC()
    n = m.level("n", start=start)
    m.rule("arrive", rate=arrivals, then=n.add(1))
    m.rule("serve", rate=rate(n), when=n > 0, then=n.add(-1))
    m.measure("jobs", mean(n))
    return m, n


@pytest.mark.parametrize("tol", [1e-2, 1e-9])
def test_infinitely_many_servers_are_poisson_at_every_time(tol):
    m, n = queue(100, lambda n: n)
    chain, load = m.build(), 100 * -math.expm1(-2)
    at_once, law = chain.transient([0, 2], tol=tol)
    assert at_once["jobs"] == 0 and law.error_bound <= tol
    assert_inside(law["jobs"], load, tol)
    assert_inside(law[mean(n * n)], load + load**2, tol)
    assert_inside(law[probability(n == 300)], math.exp(300 * math.log(load) - load - math.lgamma(301)), tol)
    assert_inside(chain.total_reward(n, time=2, tol=tol), 200 - load, tol)
    assert_inside(chain.total_reward(throughput("serve"), time=[1, 2], tol=tol)[1], 200 - load, tol)
    assert_inside(chain.transient(2, initial={"n": 500}, tol=tol)["jobs"], load + 500 * math.exp(-2), tol)


def test_a_rare_jump_far_out_counts_in_a_mean():
    m, n = queue(1, lambda n: 0)
    m.rule("flood", rate="1e-12", then=n.add(10**12))
    assert_inside(m.build().transient(3, tol=1e-3)["jobs"], 6, 1e-3)


def test_a_population_that_grows_exponentially():
    m = CTMC()
    n = m.level("n", start=1)
    m.rule("birth", rate=n, then=n.add(1))
    law = m.build().transient(2)
    assert_inside(law[mean(n)], math.exp(2))
    assert isinstance(law[mean(lambda state: state.n)], Estimate)


def test_what_escapes_from_too_few_states_is_reported():
    with pytest.raises(LimitError, match=r"leave the 50 likeliest states with a probability of up to 0\.[5-9]"):
        queue(60, lambda n: 0)[0].build(max_states=50).transient(1)


def test_steps_of_a_walk():
    m = DTMC(stay=True)
    n = m.level("n")
    m.rule("up", prob="0.3", then=n.add(1))
    assert_inside(m.build().transient(1000)[mean(n * n)], 210 + 300**2)
    assert_inside(m.build().check("P=? [ F<=3 n = 2 ]"), 0.216)


@pytest.mark.parametrize(
    "question",
    [
        "P=? [ F<=5 n >= 12 ]",
        "P=? [ G<=2 n < 6 ]",
        "P=? [ n < 9 U[1,2] n = 5 ]",
        "P=? [ n > 0 U n = 9 ]",
        "P=? [ X n = 1 ]",
        "T=? [ F n = 9 ]",
        'R{"jobs"}=? [ I=2 ] / R{"jobs"}=? [ C<=2 ]',
        'R{"jobs"}=? [ F n = 0 ]',
        'R{"jobs"}=? [ S ] + S=? [ n > 7 ]',
    ],
)
def test_properties_agree_with_a_finite_chain_that_loses_next_to_nothing(question):
    chain = queue(5, lambda n: n, start=2)[0].build()
    assert_inside(chain.check(question), chain.truncated(70).check(question), 1e-8)


def test_truth_values_and_what_is_refused():
    chain = queue(5, lambda n: n)[0].build()
    assert chain.check("P>=1 [ F n = 20 ] & P<0.5 [ F<=1 n = 20 ] & S>0.1 [ n = 5 ]") is True
    for question in ("P=? [ F<=1 P>0.5 [ X n > 2 ] ]", "filter(max, P=? [ F<=1 n = 0 ])"):
        with pytest.raises(InputError, match="truncated"):
            chain.check(question)


def test_a_busy_period():
    m, n = queue("0.9", lambda n: 1, start=1)
    chain = m.build()
    busy = chain.first_passage(n == 0)
    assert busy.probability() == 1
    assert_inside(busy.mean(), 10)
    assert_inside(busy.mean(initial={"n": 5}), 50)
    assert_inside(chain.total_reward(n, until={"n": 0}), 100)
    assert_inside(busy.tail(20), chain.truncated(150).first_passage(n == 0).tail(20))
    assert_inside(chain.first_passage(n == 0, avoid=n == 3).probability(), 1 - 1 / (1 + F(10, 9) + F(100, 81)))
    assert isinstance(variance := busy.variance(), Estimate) and variance == pytest.approx(1900)
    assert chain.total_reward(n) == math.inf


def test_ruin_against_the_drift_is_an_estimate():
    m, n = queue(2, lambda n: 1, start=5)
    ruin = m.build().first_passage(n == 0).probability()
    assert isinstance(ruin, Estimate) and ruin == pytest.approx(2**-5)


def test_the_command_answers_a_deadline(cli):
    answer = cli("solve", "shortest_queue", "-p", '"soon": R{"mean_jobs"}=? [ I=0.001 ]', "--json").json
    assert answer["results"]["soon"]["value"] == pytest.approx(0.0015, rel=1e-3)
    assert (answer["states"], answer["error_bound"]) == ("inf", answer["results"]["soon"]["error_bound"])


def test_a_path_that_breaks_the_condition_of_a_late_until_is_decided():
    chain = queue(1, lambda n: 2, start=3)[0].build()
    assert_inside(chain.check("P=? [ n > 0 U>=1 n = 0 ]"), chain.first_passage({"n": 0}).tail(1))


def test_a_target_that_no_state_meets():
    m, n = queue(1, lambda n: 2, start=1)
    chain = m.build()
    assert chain.first_passage(n < 0).probability() == 0
    assert chain.first_passage(n < 0).mean() == chain.check("T=? [ F n < 0 ]") == math.inf
    assert chain.check("P=? [ G n >= 0 ]") == 1
    assert chain.check("P>=1 [ G n >= 0 ]") is True
    assert_inside(chain.first_passage(n == 0, avoid=n < 0).mean(), 1)
    for far in (n == 10**6, lambda state: state.n < 0):
        with pytest.raises(LimitError, match="Give a deadline"):
            chain.first_passage(far).probability()


def branching(trap):
    m = CTMC()
    n = m.level("n", start=1)
    m.rule("birth", rate=n, when=n != trap, then=n.add(1))
    m.rule("death", rate=2 * n, when=n != trap, then=n.add(-1))
    return m.build(), n


def test_the_faintest_chance_of_missing_the_target_makes_the_mean_infinite():
    chain, n = branching(500)
    assert chain.first_passage(n == 0).mean() == chain.first_passage(n == 0).moment(2) == math.inf
    assert chain.total_reward(n, until=n == 0) == math.inf
    chain, n = branching(-1)
    assert chain.first_passage(n == 0, avoid=n == 5000).mean() == math.inf
    with pytest.warns(AccuracyWarning, match="can make the answer infinite"):
        assert isinstance(chain.first_passage(n == 0, avoid=n == 10**6).mean(), Estimate)


def test_an_estimate_of_nothing_is_not_certain():
    m = DTMC(stay=True)
    n = m.level("n")
    m.rule("up", prob="1/2", then=n.add(1))
    m.rule("down", prob="1/2", when=n > 0, then=n.add(-1))
    with pytest.warns(AccuracyWarning):
        value = m.build().transient(1100)[mean(where(n == 1100, 10**290, 0))]
    assert abs(value - F(10**290, 2**1100)) <= value.uncertainty
    with pytest.warns(AccuracyWarning) as said:
        value = queue(1, lambda n: 2)[0].build(max_states=300).transient(1)[mean(lambda state: state.n > 10**6)]
    assert value == 0 < value.uncertainty and "nothing counts" in str(said[0].message)


def test_a_reward_of_both_signs_over_all_time_follows_its_long_run_mean():
    m, n = queue(1, lambda n: n)
    chain = m.build()
    assert chain.total_reward(n - F(1, 2)) == math.inf
    assert chain.total_reward(throughput("arrive") - 2 * mean(n)) == -math.inf
    with pytest.raises(ToleranceError, match="not shown to differ from 0"):
        chain.total_reward(n - 1)
