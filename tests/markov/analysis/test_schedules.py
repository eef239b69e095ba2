"""Parameters that change in time, against products of matrix exponentials and sums over paths."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.linalg import expm

from markov import CTMC, DTMC, InputError, load, steps, throughput

MODEL = load("mmck")
JOBS, SERVERS = MODEL["jobs"], MODEL["servers"]
PIECES = [(1, 1, 3), (0.5, 4, 3), (0.5, 4, 1), (1, 1, 1), (0.5, 4, 1)]  # length, arrival rate, servers; up to time 3.5
N = np.arange(7)


@pytest.fixture(scope="module")
def day():
    return MODEL.build(arrival_rate="steps(0:1,1:4;2)", servers=steps({0: 3, 1.5: 1}), capacity=6)


def generator(rate, servers):
    q = np.diag(np.full(6, float(rate)), 1) + np.diag(np.minimum(N[1:], servers), -1)
    return q - np.diag(q.sum(axis=1))


def walk(kept=lambda servers: N >= 0, reward=lambda rate, servers: 0 * N):
    """The mass that is still in the kept states at time 3.5, and the reward that it has gathered."""
    x = np.eye(1, 8)[0]
    for length, rate, servers in PIECES:
        q, mask = np.zeros((8, 8)), kept(servers)
        q[:7, :7], q[:7, 7] = generator(rate, servers) * np.outer(mask, mask), reward(rate, servers) * mask
        x = (x * np.append(mask, True)) @ expm(q * length)
    return x[:7], x[7]


def close(value, true):
    assert abs(value - true) <= value.error_bound + 1e-14 and value.error_bound <= 1e-9 * true


def test_the_law_at_a_time_reads_the_values_in_force(day):
    late, start, switch = day.transient([3.5, 0, 1])
    assert np.abs(late.probabilities - walk()[0]).sum() <= late.error_bound + 1e-14
    close(late[throughput("leave")], walk()[0][1:].sum())
    close(start[throughput("accept")], 1)
    close(switch[throughput("accept", "reject")], 4)


def test_a_target_may_change_with_the_schedule(day):
    survives = walk(lambda servers: servers >= N)[0].sum()
    passage = day.first_passage(JOBS > SERVERS)
    close(passage.tail(3.5), survives)
    close(passage.cdf(3.5), 1 - survives)
    close(day.check("P=? [ G<=3.5 jobs<=servers ]"), survives)
    close(day.check("P=? [ F<=3.5 jobs>servers ]"), 1 - survives)
    close(day.check("P=? [ F[3.5,3.5] jobs>servers ]"), walk()[0][2:].sum())
    assert day.check("P>0 [ F<=3.5 jobs>servers ]") is True and day.check("P>=1 [ F<=3.5 jobs>servers ]") is False


def test_rewards_add_up_over_the_pieces(day):
    lost = walk(reward=lambda rate, servers: rate * (N == 6))[1]
    close(day.total_reward(throughput("reject"), time=3.5), lost)
    close(day.total_reward(JOBS, time=3.5, until=JOBS == 4), walk(lambda _: N != 4, lambda *_: N)[1])
    close(day.check('R{"mean_jobs"}=? [ C<=3.5 ]'), walk(reward=lambda *_: N)[1])
    close(day.check('R{"mean_jobs"}=? [ I=3.5 ]'), walk()[0] @ N)


def test_a_dtmc_is_exact_and_judges_each_step_by_its_own_values():
    m = DTMC("walk", stay=True)
    p, bar, n = m.parameter("p", "1/2"), m.parameter("bar", 2), m.integer("n", 0, 5)
    m.rule("up", prob=p, when=n < 5, then=n.add(1))
    chain = m.build(p="steps(0:1/2,2:1/3)", bar="steps(0:1,1:2,2:3,4:2)")
    chances, bars = [Fraction(1, 2)] * 2 + [Fraction(1, 3)] * 3, [1, 2, 3, 3, 2, 2]
    paths = [
        (math.prod(c if up else 1 - c for c, up in zip(chances, ups, strict=True)), [0, *itertools.accumulate(ups)])
        for ups in itertools.product((0, 1), repeat=5)
    ]
    for time in range(6):
        hit = sum(w for w, path in paths if any(path[k] >= bars[k] for k in range(time + 1)))
        assert chain.first_passage(n >= bar, exact=True).cdf(time) == hit
        assert chain.total_reward(n * bar, time=time, exact=True) == sum(
            w * path[k] * bars[k] for w, path in paths for k in range(time)
        )
    held = sum(w for w, x in paths if any(x[k] == 2 and all(x[j] < bars[j] for j in range(k)) for k in (2, 3, 4)))
    assert chain.check("P=? [ n<bar U[2,4] n=2 ]", exact=True) == held
    assert chain.transient(5, exact=True).marginal(n)[5] == paths[-1][0]


def test_questions_with_no_deadline_are_refused(day, tmp_path):
    questions = [
        day.stationary,
        day.generator,
        day.lump,
        day.first_passage(JOBS == 3).mean,
        lambda: day.total_reward(JOBS, until=JOBS == 3),
        lambda: day.sensitivities("mean_jobs"),
        lambda: day.export(tmp_path / "day.mtx"),
        lambda: MODEL.simulate(arrival_rate="steps(0:1,1:2)"),
        *[lambda text=text: day.check(text) for text in ("S=? [ jobs=0 ]", "P=? [ F jobs=3 ]", "E [ F jobs=3 ]")],
    ]
    for question in questions:
        with pytest.raises(InputError, match="follows a schedule"):
            question()
    with pytest.raises(InputError, match="cannot stand inside another"):
        day.check("P=? [ F<=1 P>0.5 [ F<=1 jobs=3 ] ]")


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("mmck", {"arrival_rate": "steps(1:2)"}, "start at 0"),
        ("mmck", {"arrival_rate": "steps(0:2,3:1,2:1)"}, "make them rise"),
        ("mmck", {"arrival_rate": "steps(0:2,3:1;3)"}, "greater than the last time"),
        ("mmck", {"arrival_rate": "steps(0,2)"}, r"write it as steps\(TIME:VALUE"),
        ("mmck", {"arrival_rate": "steps(0:2,1:-1)"}, "from time 1: arrival_rate must be positive"),
        ("mmck", {"capacity": "steps(0:4,1:5)"}, "the range of jobs would change"),
        ("mmc", {"arrival_rate": "steps(0:1,1:1/2)"}, "bound jobs"),
        ("g_g_c_k", {"servers": "steps(0:1,1:2)"}, "not phase-type"),
        ("g_g_c_k", {"servers": "steps(0:2,1:1)", "service": "erlang(2,1)"}, "could stop the clock 'departure'"),
    ],
)
def test_a_bad_schedule_is_explained(name, values, message):
    with pytest.raises(InputError, match=message):
        load(name).build(values)


def test_states_that_only_a_mix_of_pieces_reaches_are_there():
    m = CTMC("lock")
    turn, n = m.parameter("turn", 0), m.integer("n", 0, 4)
    m.rule("step", rate=1, when=(n % 2 == turn) & (n < 4), then=n.add(1))
    law = m.build(turn="steps(0:0,1:1;2)").transient(4)
    close(law.of({"n": 4}), (1 - math.exp(-1)) ** 4)


def test_a_target_that_takes_over_at_an_open_deadline_comes_too_late():
    m = CTMC("threshold")
    n, k = m.integer("n", 0, 1), m.parameter("k", 1)
    m.rule("up", rate=1, when=n == 0, then=n.add(1))
    m.label("hit", n >= k)
    chain = m.build(k=steps({0: 1, 2: 0}))
    close(chain.check('P=? [ F<=2 "hit" ]'), 1)
    close(chain.check('P=? [ F<2 "hit" ]'), 1 - math.exp(-2))
    close(chain.check('P=? [ G<2 !"hit" ]'), math.exp(-2))
    assert chain.check('P<1 [ F<2 "hit" ]') is True
