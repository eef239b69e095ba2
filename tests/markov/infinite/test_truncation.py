import math
import warnings

import pytest

from markov import CTMC, DTMC, AccuracyWarning, Bounded, Estimate, InputError, mean, probability, where

INFINITE_SERVERS = """
from markov import CTMC, mean
m = CTMC("servers")
n = m.level("n")
m.rule("arrive", rate=m.parameter("load", 30), then=n.add(1))
m.rule("serve", rate=(n * n) ** "1/2", then=n.add(-1))
m.measure("mean", mean(n))
m.distribution("count", n)
"""


def assert_estimate(value, truth):
    assert isinstance(value, Estimate | Bounded)
    assert value == pytest.approx(truth, rel=1e-8, abs=0)


def test_infinitely_many_servers():
    m = CTMC()
    n = m.level("n")
    m.rule("arrive", rate=3, then=n.add(1))
    m.rule("serve", rate=n, then=n.add(-1))
    law = m.build().stationary()
    assert_estimate(law[mean(n)], 3)
    assert_estimate(law.marginal(n)[2], 4.5 * math.exp(-3))
    assert_estimate(law.of({"n": 0}), math.exp(-3))
    assert_estimate(law[probability(n == 100)], math.exp(-3) * 3**100 / math.factorial(100))


def test_retrials():
    m, load, retry = CTMC(), 0.8, 0.5
    orbit, busy = m.level("orbit"), m.boolean("busy")
    m.rule("arrive", rate=load, then=[busy.set(True), orbit.add(1).when(busy)])
    m.rule("retry", rate=orbit * retry, when=~busy, then=[busy.set(True), orbit.add(-1)])
    m.rule("serve", rate=1, when=busy, then=busy.set(False))
    assert_estimate(m.build().stationary()[mean(orbit)], load**2 / (1 - load) * (1 + 1 / retry))


def test_two_levels_make_a_jackson_network():
    m = CTMC()
    a, b = m.level("a"), m.level("b")
    m.rule("arrive", rate=1, then=a.add(1))
    m.rule("pass", rate=3, when=a > 0, then=[a.add(-1), b.add(1)])
    m.rule("leave", rate=4, when=b > 0, then=b.add(-1))
    assert_estimate(m.build().stationary()[mean(a * b)], 1 / 6)


def test_discrete_time_rows_stay_whole():
    m = DTMC()
    n = m.level("n")
    m.rule("up", prob=1 / (n + 2), then=n.add(1))
    m.rule("reset", prob=1 - 1 / (n + 2), then=n.set(0))
    assert_estimate(m.build().stationary()[probability(n == 0)], 1 / (math.e - 1))


def test_an_unstable_queue_never_settles():
    m = CTMC()
    n = m.level("n")
    m.rule("arrive", rate=2, then=n.add(1))
    m.rule("serve", rate=n / (n + 1), then=n.add(-1))
    with pytest.raises(InputError, match="unstable"):
        m.build(max_states=500).stationary()


def test_the_command_labels_estimates(cli, tmp_path):
    (file := tmp_path / "servers.py").write_text(INFINITE_SERVERS)
    answer = cli("solve", file, "--json", "--states").json
    assert (answer["states"], answer["error_bound"], answer["estimate"]) == ("inf", None, True)
    result = answer["results"]["mean"]
    assert (result["value"], result["error_bound"], result["estimate"]) == (pytest.approx(30), None, True)
    assert answer["stationary"][0] == {"state": "n=0", "probability": pytest.approx(math.exp(-30))}
    table = cli("solve", file).out
    assert "Estimated by growing truncation" in table
    assert "estimate, ±" in table


def servers(arrivals=lambda n: 1, serving=lambda n: n > 0):
    m = CTMC()
    n = m.level("n")
    m.rule("arrive", rate=arrivals(n), then=n.add(1))
    m.rule("serve", rate=n, when=serving(n), then=n.add(-1))
    return m, n


def test_a_floor_far_above_the_likely_levels_is_found():
    m, n = servers(serving=lambda n: (n > 0) & (n != 300))
    weights = [math.prod(1 / (300 + j) for j in range(1, k + 1)) for k in range(20)]
    assert_estimate(m.build().stationary()[mean(n)], 300 + sum(k * w for k, w in enumerate(weights)) / sum(weights))


def test_a_second_mode_that_holds_all_the_probability_is_found():
    m, n = servers(arrivals=lambda n: where(n < 100, 1, 900))
    assert_estimate(m.build().stationary()[mean(n)], 900)


@pytest.mark.parametrize("arrivals", [lambda n: where(n > 10**9, 2 * n, 1)])
def test_a_drift_that_turns_upwards_far_out_is_pointed_out(arrivals):
    with pytest.warns(AccuracyWarning, match="drifts upwards again"):
        servers(arrivals)[0].build().stationary()


def test_a_harmless_threshold_far_out_changes_nothing():
    m, n = servers(arrivals=lambda n: where(n < 10**7, 3, 1))
    with warnings.catch_warnings(action="error"):
        assert_estimate(m.build().stationary()[mean(n)], 3)


@pytest.mark.parametrize("repeats", [False, True])
def test_exact_mode_is_not_offered_for_an_unbounded_chain(repeats):
    m = CTMC()
    n = m.level("n")
    m.rule("arrive", rate=1, then=n.add(1))
    m.rule("serve", rate=2 if repeats else n, when=n > 0, then=n.add(-1))
    with pytest.warns(AccuracyWarning) as caught:
        m.build().stationary()[mean(n) - 1]
    assert "exact" not in str(caught[0].message)


def test_the_tandem_says_that_its_times_are_not_constant(cli):
    for blocked in ("wait", "leave"):
        out = cli("solve", "shared_buffer_tandem", "-c", "times=1", "-c", f"blocked={blocked}").out
        assert "Erlang times" in out and "markov extrapolate" in out
