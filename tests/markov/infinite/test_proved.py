"""Long-run bounds from a Lyapunov function, against answers that are known by other means."""

import json
import math
import random
from fractions import Fraction as F

import mpmath
import numpy as np
import pytest

import markov
from markov import (
    CTMC,
    DTMC,
    Bounded,
    InputError,
    LimitError,
    ToleranceError,
    exp,
    maximum,
    mean,
    minimum,
    probability,
    throughput,
    where,
)

coarse = pytest.mark.filterwarnings("ignore::markov.AccuracyWarning")


def assert_inside(value, truth, tol=1e-9):
    assert isinstance(value, Bounded)
    assert abs(F(value) - F(truth)) <= value.error_bound + (1e-14 * abs(truth) if isinstance(truth, float) else 0)
    assert value.error_bound <= tol * abs(value)


def birth_death(up, down):
    m = CTMC()
    n = m.level("n")
    m.rule("arrive", rate=up(n), then=n.add(1))
    m.rule("serve", rate=down(n), when=n > 0, then=n.add(-1))
    return m, n


def tandem():
    m = CTMC()
    a, b = m.level("a"), m.level("b")
    m.rule("arrive", rate=m.parameter("load", "1/2"), then=a.add(1))
    m.rule("pass", rate=1, when=a > 0, then=[a.add(-1), b.add(1)])
    m.rule("leave", rate=1, when=b > 0, then=b.add(-1))
    m.measure("jobs", mean(a + b))
    return m, a, b


def random_network(rng, heaviest):
    """The flows are drawn first, so the loads are known without solving anything."""
    nodes = range(rng.choice([2, 2, 3]))
    flows = [F(rng.randint(4, 8)) for _ in nodes]
    routing = [[F(rng.randint(0, 3), 20) for _ in nodes] for _ in nodes]
    loads = [F(rng.randint(10, 50), 100) for _ in nodes]
    loads[rng.choice(nodes)] = heaviest
    values = {
        "arrival_rates": [flows[j] - sum(flows[i] * routing[i][j] for i in nodes) for j in nodes],
        "service_rates": [flow / load for flow, load in zip(flows, loads, strict=True)],
        "routing": routing,
    }
    return markov.load("jackson_network"), values, loads


@coarse
@pytest.mark.parametrize("seed", range(9))
def test_random_jackson_networks_have_their_product_form_inside_the_bounds(seed):
    rng, tol = random.Random(seed), [0.5, 1e-2, 1e-5][seed % 3]
    model, values, loads = random_network(rng, F(rng.randint(50, 80), 100))
    law, at = model.build(values).stationary(tol=tol), model["at"]
    for k, load in enumerate(loads):
        assert_inside(law[f"node_mean_jobs[{k}]"], load / (1 - load), tol)
    assert_inside(law["p_empty"], math.prod(1 - load for load in loads), tol)
    assert_inside(law[probability(at[0] > 2)], loads[0] ** 3, tol)
    assert_inside(law[mean(at[0] * at[1])], math.prod(load / (1 - load) for load in loads[:2]), tol)
    joint = law.marginal(*[at[k] for k in range(len(loads))])
    true = [math.prod(float(1 - load) * float(load) ** n for load, n in zip(loads, key, strict=True)) for key in joint]
    assert np.abs(np.array(true) - list(joint.values())).sum() + 1 - sum(true) <= law.error_bound <= tol


@pytest.mark.parametrize("seed", range(6))
def test_random_overloaded_networks_are_refused(seed):
    rng = random.Random(seed)
    model, values, _ = random_network(rng, 1 + F(1, rng.choice([2, 100, 10_000])))
    with pytest.raises(InputError, match=r"unstable: .*at\[\d\].* drift is at least \+"):
        model.build(values).stationary()


def law_from_cuts(jumps, down, top):
    """Of a chain that falls one step at a time. `jumps(n)` lists (rate, size) upwards."""
    with mpmath.workdps(40):
        weights, crossing = [mpmath.mpf(1)], [0] * (top + 1)
        for n in range(top):
            for rate, size in jumps(n):
                for cut in range(n, min(n + size, top)):
                    crossing[cut] += weights[n] * rate.numerator / rate.denominator
            weights.append(crossing[n] / down(n + 1))
        total = sum(weights)
        return [float(weight / total) for weight in weights]


@coarse
@pytest.mark.parametrize("seed", range(12))
def test_random_chains_with_long_jumps_have_the_law_of_their_cuts_inside_the_bounds(seed):
    rng, tol = random.Random(seed), [0.9, 0.1, 1e-3, 1e-8][seed % 4]
    arrivals, rare, servers = F(rng.randint(1, 40), 4), F(1, 10 ** rng.randint(1, 6)), rng.randint(1, 9)
    size, below = rng.randint(50, 400), rng.randint(1, 12)
    m, n = birth_death(lambda n: arrivals, lambda n: minimum(n, servers) + n / 4)
    m.rule("batch", rate=rare, when=n < below, then=n.add(size))
    true = law_from_cuts(
        lambda k: [(arrivals, 1), (rare, size)][: 1 + (k < below)], lambda k: min(k, servers) + k / 4, 700
    )
    law = m.build().stationary(tol=tol)
    for quantity, f in [
        (n, lambda k: k),
        (n * n, lambda k: k * k),
        (n > 20, lambda k: k > 20),
        (n % 3, lambda k: k % 3),
    ]:
        assert_inside(law[mean(quantity)], math.fsum(p * f(k) for k, p in enumerate(true)), tol)
    assert_inside(law.of({"n": 1}), true[1], tol)
    assert_inside(law[throughput("batch")], float(rare) * math.fsum(true[:below]), tol)


@pytest.mark.parametrize("seed", range(4))
def test_random_chains_that_only_a_rare_long_jump_overloads_are_refused(seed):
    rng = random.Random(seed)
    size = rng.randint(20_000, 10**9)
    m, n = birth_death(lambda n: "1/2", lambda n: n / (n + rng.randint(1, 5)))
    m.rule("batch", rate=F(rng.randint(51, 99), 100 * size), then=n.add(size))
    with pytest.raises(InputError, match="unstable: n can grow"):
        m.build().stationary()


def test_the_reference_values_lie_inside_their_bounds(shared):
    large = [("jackson.py", "0.8"), ("polling.py", "0.5"), ("shortest_queue.py", "0.99")]  # the benchmark has these
    for case in json.loads((shared / "reference" / "unbounded.json").read_text())["cases"]:
        if (case["file"], case["parameters"].get("load")) not in large:
            law = markov.load(shared / "unbounded" / case["file"]).build(case["parameters"]).stationary()
            for name, truth in case["results"].items():
                assert_inside(law[name], F(truth))


@pytest.mark.parametrize("name", ["jackson_network", "shortest_queue", "polling", "preemptive_priority"])
def test_the_function_that_is_shown_has_its_drift_by_the_moves_of_the_chain(name):
    chain, rng = markov.load(name).build(), random.Random(1)
    proof = chain.stationary(tol=1e-2).lyapunov
    for _ in range(30):
        levels = [
            rng.choice([0, 1, 2, rng.randint(3, 10**6)]) for _ in range(2 if name[0] == "s" or "prior" in name else 3)
        ]
        levels[server := rng.randrange(len(levels))] += 1000
        state = dict(zip(["high", "low"], levels, strict=True)) if "prior" in name else {"at": levels}
        if name == "polling":
            state |= {"server": server, "serving": rng.random() < 0.5}
        drift = sum(move.rate * (proof(move.target) - proof(state)) for move in chain.moves(state))
        assert proof(state) >= 0 and drift <= -(1 + sum(levels))


def test_a_poisson_law_keeps_the_digits_of_its_far_tail():
    m, n = birth_death(lambda n: 3, lambda n: n)
    law = m.build().stationary()
    assert_inside(law[mean(n**3)], 57)
    assert_inside(law[probability(n == 100)], math.exp(-3) * (3**100 / math.factorial(100)))
    assert_inside(law.of({"n": 0}), math.exp(-3))
    assert_inside(law.marginal(n)[2], 4.5 * math.exp(-3))
    assert law[probability(n * n == 2)] == 0 == law[probability(n * n == 2)].error_bound


@pytest.mark.parametrize(
    ("up", "down", "truth"),
    [
        (lambda n: 5 / (n + 1), lambda n: 1, 5),
        (lambda n: 1 + n * F(9, 10), lambda n: n, 10),
        (lambda n: F(3, 10**12), lambda n: n / 10**12, 3),
        (lambda n: 3 * 10**12, lambda n: n * 10**12, 3),
        (lambda n: exp(-1), lambda n: n * exp(-2), math.e),
        (lambda n: 1, lambda n: 1 + 6 / n, F(1, 4)),  # its tail falls as a power
    ],
)
def test_rates_of_many_forms(up, down, truth):
    m, n = birth_death(up, down)
    assert_inside(m.build().stationary()[mean(n)], truth)


def test_a_second_mode_that_holds_all_the_probability_is_found():
    m, n = birth_death(lambda n: where(n < 20, 1, 150), lambda n: n)
    true = law_from_cuts(lambda k: [(F(1 if k < 20 else 150), 1)], lambda k: k, 400)
    assert true[1] < 1e-20
    assert_inside(m.build().stationary()[mean(n)], math.fsum(k * p for k, p in enumerate(true)))


def test_states_that_parity_rules_out_do_not_spoil_the_proof():
    m = CTMC()
    n = m.level("n", -4, start=-1)
    m.rule("arrive", rate=3, then=n.add(2))
    m.rule("serve", rate=(n + 3) / 2, when=n > -3, then=n.add(-2))
    assert_inside(m.build().stationary()[mean(n)], 3)


def test_levels_that_are_set_from_each_other():
    m = CTMC()
    waiting, gated = m.level("waiting"), m.level("gated")
    m.rule("arrive", rate="1/2", then=waiting.add(1))
    m.rule("open", rate=2, when=gated == 0, then=[gated.set(waiting), waiting.set(0)])
    m.rule("serve", rate=1, when=gated > 0, then=gated.add(-1))
    assert_inside(m.build().stationary()[mean(waiting + gated)], F(3, 2))  # by pseudo-conservation


def test_discrete_time():
    m = DTMC()
    n = m.level("n")
    m.rule("up", prob=1 / (n + 2), then=n.add(1))
    m.rule("reset", prob=1 - 1 / (n + 2), then=n.set(0))
    assert_inside(m.build().stationary()[probability(n == 0)], 1 / (math.e - 1))


@pytest.mark.parametrize(
    ("rate", "target", "truth"),
    [("1/10", lambda n: 20 * (n + 10), 11.8427406664), ("1/10000", lambda n: 200_000, 18.1756728556)],
)
def test_an_order_is_followed_however_far_it_jumps(rate, target, truth):
    m, n = birth_death(lambda n: "1/10", lambda n: n)
    m.rule("order", rate=rate, when=n == 0, then=n.set(target(n)))
    value = m.build().stationary(tol=1e-7)[mean(n)]
    assert abs(value - truth) <= value.error_bound + 1e-10 < 1e-5


def test_a_batch_that_does_not_fit_is_not_lost():
    m, n = birth_death(lambda n: 1, lambda n: n)
    m.rule("batch", rate="1/1000", then=n.add(2000))
    assert_inside(m.build().stationary(tol=1e-4)[mean(n)], 3, 1e-4)
    with pytest.raises(LimitError, match="stable"):
        m.build(max_states=1000).stationary()


def test_when_states_run_out_the_bound_that_was_reached_is_reported():
    m, a, _ = tandem()
    with pytest.raises(ToleranceError, match=r"is stable, but its 400 likeliest states give a bound of") as caught:
        m.build(max_states=400).stationary()
    assert 1e-9 < caught.value.error_bound < 1e-2
    with pytest.warns(markov.AccuracyWarning, match="max_states"):
        rare = m.build(max_states=400).stationary(tol=1e-2)[probability(a > 40)]
    assert abs(rare - 2**-41) <= rare.error_bound


def test_a_drift_that_turns_upwards_far_out_is_proved_unstable():
    m, _ = birth_death(lambda n: 1 + n * n / 50, lambda n: n)
    with pytest.raises(InputError, match="unstable: n can grow"):
        m.build().stationary()


def test_an_overload_that_the_start_cannot_reach_is_no_instability():
    m, n = birth_death(lambda n: where(n == 5, 0, 2 * n + 1), lambda n: n)
    assert_inside(m.build().stationary()[probability(n == 0)], F(8, 1 * 8 + 8 + 12 + 20 + 35 + 63))


def test_the_users_function_is_scaled_and_used():
    m, a, b = tandem()
    law = m.build().stationary(lyapunov=(a + b) ** 2 + 5 * a * a + maximum(a - b, 0))
    assert "max(a - b, 0)" in str(law.lyapunov)
    assert_inside(law["jobs"], 2)
    m.lyapunov([a * b, maximum(a, b)])
    assert_inside(m.build().stationary()["jobs"], 2)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda a, b: a + b, r"in the state a=\d+, b=0 its drift is \+0.5"),
        (lambda a, b: a * a, r"in the state a=0, b=\d+ it is 0, and it does not grow"),
        (lambda a, b: -((a + b) ** 2) - 5 * a * a, "does not grow"),
        (lambda a, b: 2**a + b, "cannot be checked in all states"),
        (lambda a, b: lambda state: state.a, "A Python function cannot be checked"),
    ],
)
def test_a_wrong_function_is_refused(function, message):
    m, a, b = tandem()
    with pytest.raises(InputError, match=message):
        m.build().stationary(lyapunov=function(a, b))


@pytest.mark.parametrize("scale", [F(1, 10**30), 10**12])
def test_the_scale_of_the_users_function_does_not_matter(scale):
    m, a, b = tandem()
    assert_inside(m.build().stationary(lyapunov=((a + b) ** 2 + 5 * a * a) * scale)["jobs"], 2)


def test_a_threshold_does_not_take_a_failing_function_for_an_overload():
    m = CTMC()
    load, n = m.parameter("load", "0.5"), m.level("n")
    m.rule("arrive", rate=load * n + 1, then=n.add(1))
    m.rule("serve", rate=2 * n, then=n.add(-1))
    m.measure("jobs", mean(n))  # 1 / (2 - load), so the answer is 1.5
    m.lyapunov(n + n % 2 / 3)  # it fails from a load of 1 on
    with pytest.raises(InputError, match=r"at load.*is refused as a Lyapunov function"):
        markov.threshold(m, "jobs", at_most=2, largest="load", between=(0.1, 3))
    with pytest.raises(InputError, match=r"is refused as a Lyapunov function.*the chain is unstable"):
        m.build(load=3).stationary()


def test_sweeps_and_thresholds():
    m, _, _ = tandem()
    assert list(markov.sweep(m, {"load": ["1/4", "1/2"]})["jobs"]) == pytest.approx([2 / 3, 2], rel=1e-9)
    found = markov.threshold(m, "jobs", largest="load", between=("0.3", "0.4"), at_most=1, tol=1e-3)
    assert found.value == pytest.approx(1 / 3, rel=1e-2)


def test_the_command_shows_the_proof(cli):
    answer = cli("solve", "shortest_queue", "--json", "--states").json
    assert answer["error_bound"] <= 1e-9 and "estimate" not in answer
    assert answer["lyapunov"]["drift"] == "-(1 + at[0] + at[1])" and "at[0]**2" in answer["lyapunov"]["function"]
    assert answer["stationary"][0] == {
        "state": "at=[0, 0]",
        "probability": pytest.approx(answer["results"]["p_empty"]["value"]),
    }
    assert "Proved stable by V = " in cli("solve", "shortest_queue").out
    unstable = cli("solve", "shortest_queue", "-c", "arrival_rate=2.02")
    assert unstable.code == 2 and "at[0] + at[1] can grow for ever" in unstable.err and "+0.02" in unstable.err


def test_a_queue_with_too_many_phases_for_a_matrix_is_proved_too():
    m, n = birth_death(lambda n: "1/4", lambda n: 1)
    dial = m.integer("dial", 0, 609)
    m.rule("turn", rate=1, then=dial.set((dial + 1) % 610))
    law = m.build().stationary(tol=1e-4)
    assert law.lyapunov is not None
    assert_inside(law[mean(n)], F(1, 3), 1e-4)
