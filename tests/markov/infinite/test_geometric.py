import math
import random
from fractions import Fraction as F

import pytest

from markov import (
    CTMC,
    DTMC,
    Bounded,
    Estimate,
    InputError,
    ToleranceError,
    maximum,
    mean,
    minimum,
    probability,
    throughput,
    where,
)
from markov.times import as_time


def queue(arrival, service):
    """`service` gives the rate from the level."""
    m = CTMC("queue")
    n = m.level("n")
    m.rule("arrive", rate=arrival, then=n.add(1))
    m.rule("serve", rate=service(n), when=n > 0, then=n.add(-1))
    return m, n


def assert_proved(value, truth, relative=1e-9):
    assert isinstance(value, Bounded)
    assert abs(F(value) - truth) <= value.error_bound <= relative * abs(truth)


@pytest.mark.parametrize("load", [F(1, 1000), F(1, 2), F(9999, 10000), F(999999, 1000000)])
def test_mm1_is_right_to_nine_digits(load):
    m, n = queue(load, lambda n: 1)
    law = m.build().stationary()
    assert_proved(law[mean(n)], load / (1 - load))
    assert_proved(law[mean(n**2) - mean(n) ** 2], load / (1 - load) ** 2)
    assert_proved(law[probability(n == 0)], 1 - load)
    assert_proved(law[probability(n > 90)], load**91)
    assert_proved(law[probability(n % 3 == 1)], load * (1 - load) / (1 - load**3))
    assert_proved(law[mean(maximum(n - 7, 0))], load**8 / (1 - load))
    assert_proved(law[throughput("serve")], load)
    assert_proved(law.of({"n": 70}), (1 - load) * load**70)


def test_a_far_tail_costs_no_listing():
    m, n = queue("0.9999", lambda n: 1)
    tail = m.build().stationary()[probability(n >= 10**6)]
    assert tail == pytest.approx(math.exp(10**6 * math.log1p(-1e-4)), rel=1e-12, abs=0)


def test_marginals():
    m, n = queue(1, lambda n: 2)
    law = m.build().stationary()
    counts = law.marginal(n)
    assert sum(counts.values()) == pytest.approx(1, abs=1e-9)
    for value, p in counts.items():
        assert_proved(p, F(1, 2 ** (value + 1)))
    capped = law.marginal(minimum(n, 100))
    assert list(capped) == list(range(101))
    assert_proved(capped[100], F(1, 2**100))
    parity = law.marginal(n % 2)[1]
    assert abs(F(parity) - F(1, 3)) <= parity.error_bound < 1e-9
    assert_proved(law.marginal(n > 0, n > 2)[True, False], F(3, 8))
    assert abs(sum(law.probabilities) - 1) < 1e-9


def test_a_change_far_up_is_not_missed():
    m, n = queue(1, lambda n: where(n < 700, 1, 2))
    law = m.build().stationary()
    assert_proved(law[probability(n == 0)], F(1, 701))


def test_erlang_c():
    m, n = queue(45, lambda n: minimum(n, 50))
    top = F(45**50, math.factorial(50)) * 10
    waits = top / (top + sum(F(45**k, math.factorial(k)) for k in range(50)))
    assert_proved(m.build().stationary()[probability(n >= 50)], waits)


@pytest.mark.parametrize("time", ["erlang(5,1)", "hyperexp(1/10,11/2,9/10,1/2)", "coxian(1/2,1/2,1)"])
@pytest.mark.parametrize("load", [F(7, 10), F(9999, 10000)])
def test_pollaczek_khinchine(time, load):
    m = CTMC()
    n = m.level("n")
    m.rule("arrive", rate=load, then=n.add(1))
    m.rule("serve", after=time, when=n > 0, then=n.add(-1))
    assert_proved(m.build().stationary()[mean(n)], load + load**2 * as_time(time).moment(2) / (2 * (1 - load)))


def test_batch_arrivals_are_of_m_g_1_type():
    m = CTMC()
    n, size = m.level("n"), m.pmf("size", {1: "1/2", 7: "1/2"})
    m.rule("arrive", rate="1/5", then=n.add(size.draw()))
    m.rule("serve", rate=1, when=n > 0, then=n.add(-1))
    law = m.build().stationary()
    assert "M/G/1" in law.solver
    assert_proved(law[mean(n)], 4 * F(25 + 4, 2 * 4))


def test_bulk_service_and_catastrophes_are_of_gi_m_1_type():
    for emptied, arrival, ratio in [(lambda n: maximum(n - 2, 0), "3/4", F(1, 2)), (lambda n: 0, 3, F(3, 4))]:
        m = CTMC()
        n = m.level("n")
        m.rule("arrive", rate=arrival, then=n.add(1))
        m.rule("serve", rate=1, then=n.set(emptied(n)))
        law = m.build().stationary()
        assert "GI/M/1" in law.solver
        assert_proved(law[mean(n)], ratio / (1 - ratio))


def test_processor_sharing_cancels_the_level():
    m = CTMC()
    n = m.level("n")
    m.rule("arrive", rate="1/2", then=n.add(1))
    m.rule("serve", after=m.clock("jobs", "exp(1)", copies=n, speed=1 / n), then=n.add(-1))
    assert_proved(m.build().stationary()[mean(n)], 1)


def test_discrete_time():
    m = DTMC(stay=True)
    n = m.level("n", 1)
    m.rule("up", prob="1/5", then=n.add(1))
    m.rule("down", prob="3/5", when=n > 1, then=n.add(-1))
    assert_proved(m.build().stationary()[mean(n)], F(3, 2))


@pytest.mark.parametrize("seed", range(25))
def test_random_queues_agree_with_a_deep_truncation(seed):
    rng, m = random.Random(seed), CTMC()
    n, phase = m.level("n", start=rng.choice([0, 0, 6])), m.integer("phase", 0, 2)
    m.rule("turn", rate=1, then=phase.set((phase + 1) % 3))
    m.rule("drain", rate=20, when=n > 0, then=n.add(-1))
    m.rule("arrive", rate=1, then=n.add(1))
    for _ in range(4):
        guard = rng.choice([n >= 0, n > rng.randint(0, 9), n % 2 == 0, n * n < 30, n != 4, n // 3 > phase])
        move = rng.choice([n + 1, n + 3, maximum(n - 2, 0), minimum(n, 5), 0 * n, n + phase])
        rate = rng.choice([1, minimum(n, 3) / 3, phase / 2])
        m.rule("r", rate=rate, when=guard, then=[n.set(move), phase.set(rng.randint(0, 2))])
    chain = m.build()
    law, deep = chain.stationary(), chain.truncated(110).stationary()
    for measure in (mean(n * (phase + 1)), probability(n > 8), throughput("r", weight=n)):
        assert isinstance(law[measure], Bounded)
        assert law[measure] == pytest.approx(deep[measure], rel=1e-9)
    joint = deep.marginal(n + phase, phase)
    for key, p in law.marginal(n + phase, phase).items():
        assert p == pytest.approx(joint.get(key, 0), abs=p.error_bound + 1e-12)


@pytest.mark.parametrize(("arrival", "drift"), [("3/2", r"drift of \+0.5"), (1, "drift of exactly 0")])
def test_an_unstable_queue_gets_its_drift(arrival, drift):
    with pytest.raises(InputError, match=f"unstable.*{drift}"):
        queue(arrival, lambda n: 1)[0].build().stationary()


def test_a_level_that_the_rules_bound_gives_a_finite_chain():
    m = CTMC()
    n = m.level("n")
    m.rule("arrive", rate=2, when=n < 2, then=n.add(1))
    m.rule("serve", rate=1, when=n > 0, then=n.add(-1))
    assert m.build().stationary(exact=True).marginal(n) == {0: F(1, 7), 1: F(2, 7), 2: F(4, 7)}


def test_a_level_tied_to_a_phase_is_not_called_unstable():
    m = CTMC()
    n, on = m.level("n"), m.boolean("on")
    m.rule("up", rate=1, when=~on, then=[n.add(1), on.set(True)])
    m.rule("down", rate=3, when=on, then=[n.add(-1), on.set(False)])
    assert m.build().stationary()[mean(n)] == pytest.approx(1 / 4)


def test_a_mean_with_no_closed_form_is_an_estimate():
    m, n = queue(1, lambda n: 2)
    law = m.build().stationary()
    for measure in (mean(1 / (n + 1)), mean(lambda state: 1 / (state.n + 1))):
        assert isinstance(law[measure], Estimate)
        assert law[measure] == pytest.approx(math.log(2), rel=1e-9)
    with pytest.raises((ToleranceError, InputError)):
        law[mean(3**n)]


def test_what_needs_every_state_is_refused():
    chain = queue(1, lambda n: 2)[0].build()
    for ask in (len, lambda c: c.generator(), lambda c: c.classes(), lambda c: list(c.states)):
        with pytest.raises(InputError, match="truncated"):
            ask(chain)
    with pytest.raises(InputError, match="exact"):
        chain.stationary(exact=True)
    assert [move.target.n for move in chain.moves({"n": 10**9})] == [10**9 + 1, 10**9 - 1]


def test_going_below_the_level_is_an_error():
    m = CTMC()
    n = m.level("n")
    m.rule("arrive", rate=1, then=n.add(1))
    m.rule("serve", rate=2, then=n.add(-1))
    with pytest.raises(InputError, match="rule 'serve', in state n=0"):
        m.build().stationary()


def test_a_row_that_misses_1_is_divided_by_its_sum_at_every_level():
    m, back = DTMC(), F(1, 2) - F(1, 10**13)
    n = m.level("n")
    m.rule("rise", prob="1/2", then=n.add(1))
    m.rule("reset", prob=back, then=n.set(0))
    tail = m.build().stationary()[probability(n >= 10)]
    assert abs(F(tail) - (1 / (1 + 2 * back)) ** 10) <= tail.error_bound
