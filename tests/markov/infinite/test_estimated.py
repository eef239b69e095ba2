import math
import warnings

import pytest

from markov import CTMC, AccuracyWarning, Estimate, LimitError, ToleranceError, mean, probability, sqrt, where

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
    assert isinstance(value, Estimate)
    assert value == pytest.approx(truth, rel=1e-8, abs=0)


def test_a_rate_that_cannot_be_checked_gives_estimates_under_their_own_heading():
    m, n = servers(lambda n: 3, rate=lambda n: sqrt(n * n))
    law = m.build().stationary()
    assert isinstance(law.error_bound, Estimate) and "rule 'serve'" in law.reason
    assert_estimate(law[mean(n) / 2], 1.5)
    assert_estimate(law.marginal(n)[2], 4.5 * math.exp(-3))
    assert_estimate(law.of({"n": 0}), math.exp(-3))
    assert_estimate(law[probability(n == 100)], math.exp(-3) * 3**100 / math.factorial(100))
    for text in (repr(law), law._repr_html_()):
        assert "estimate" in text and "error bound" not in text


def test_an_estimate_follows_a_long_jump():
    m, n = servers(lambda n: "1/10", rate=lambda n: sqrt(n * n))
    m.rule("order", rate="1/10", when=n == 0, then=n.set(20 * (n + 10)))
    assert_estimate(m.build().stationary()[mean(n)], 11.8427406664)


def test_a_measure_with_no_polynomial_bound_is_an_estimate_beside_proved_ones():
    m, n = servers()
    law = m.build().stationary()
    assert_estimate(law[mean(2**n) + mean(n)], math.e + 1)
    assert_estimate(law[mean(lambda state: state.n)], 1)
    assert not isinstance(law[mean(n)], Estimate)
    with pytest.warns(AccuracyWarning):  # most of it comes from states with a probability near 1e-158
        assert law[mean(n + 100**n / 10**43)] == pytest.approx(1 + math.exp(99) / 1e43, rel=1e-7)


def test_a_property_that_rests_on_an_estimate_is_one():
    chain = servers(rate=lambda n: sqrt(n * n))[0].build()
    assert_estimate(chain.check("2 * S=? [ n = 0 ]"), 2 / math.e)
    with pytest.raises(ToleranceError, match="rests on an estimate"):
        chain.check("S>0.1 [ n = 0 ]")


def test_several_closed_classes_are_weighted():
    m = CTMC()
    n, kind = m.level("n"), m.integer("kind", 0, 2)
    for value, rate in (1, 1), (2, 3):
        m.rule("choose", rate=rate, when=kind == 0, then=kind.set(value))
    m.rule("arrive", rate=2 * kind, then=n.add(1))
    m.rule("serve", rate=n, then=n.add(-1))
    law = m.build(max_states=2000).stationary()
    assert "several closed classes" in law.reason
    assert_estimate(law[mean(n)], 3.5)


def test_where_neither_proof_is_found_the_message_says_just_that():
    m, _ = servers(rate=lambda n: n / (n + 1))  # it is transient, but its drift tends to 0
    with pytest.raises(LimitError, match="no Lyapunov function was found, and no proof that it is unstable either"):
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


def servers(arrivals=lambda n: 1, serving=lambda n: n > 0, rate=lambda n: n):
    m = CTMC()
    n = m.level("n")
    m.rule("arrive", rate=arrivals(n), then=n.add(1))
    m.rule("serve", rate=rate(n), when=serving(n), then=n.add(-1))
    return m, n


def test_a_floor_far_above_the_likely_levels_is_found():
    m, n = servers(serving=lambda n: (n > 0) & (n != 100), rate=lambda n: sqrt(n * n))
    weights = [math.prod(1 / (100 + j) for j in range(1, k + 1)) for k in range(20)]
    assert_estimate(m.build().stationary()[mean(n)], 100 + sum(k * w for k, w in enumerate(weights)) / sum(weights))


def test_a_second_mode_that_holds_all_the_probability_is_found():
    m, n = servers(arrivals=lambda n: where(n < 70, 1, 600), rate=lambda n: sqrt(n * n))
    assert_estimate(m.build().stationary()[mean(n)], 600)


def test_a_drift_that_turns_upwards_beyond_reach_is_pointed_out():
    with pytest.warns(AccuracyWarning, match="drifts upwards again"):
        servers(lambda n: where(n > 10**9, 2 * n, 1))[0].build().stationary()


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
        assert "Erlang times" in out and "for constant times" in out


def test_a_far_threshold_is_pointed_out_if_it_turns_one_of_several_levels_upwards():
    m, _ = servers(arrivals=lambda n: where(n > 10**6, 2 * n, 1))
    other = m.level("other")
    m.rule("join", rate=1, then=other.add(1))
    m.rule("leave", rate=other, then=other.add(-1))
    with pytest.warns(AccuracyWarning, match="the rules change"):
        m.build().stationary(tol=1e-3)


def test_a_far_threshold_is_pointed_out_if_it_throws_a_switch():
    m, n = servers()
    broken = m.boolean("broken")
    m.rule("break", rate=1, when=n == 10**6, then=broken.set(True))
    with pytest.warns(AccuracyWarning, match="n = 1,000,000 the rules change"):
        m.build().stationary()


def test_an_upward_drift_is_seen_in_a_rate_with_a_root():
    with pytest.warns(AccuracyWarning, match="drifts upwards again"):
        servers(lambda n: 1 + n * sqrt(n) / 10**4)[0].build().stationary()
