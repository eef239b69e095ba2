"""Markovian arrival processes, and the lognormal law."""

from fractions import Fraction

import pytest

import closedform
from markov import CTMC, InputError, load, mean, throughput, times

D0, D1 = [[-3, 1], [0, -1]], [[2, 0], [Fraction(1, 2), Fraction(1, 2)]]


def test_a_stream_as_a_clock_is_the_chain_that_one_writes_by_hand():
    clocked, plain = CTMC("clocked"), CTMC("plain")
    n = clocked.integer("n", 0, 3)
    clocked.rule("arrive", after="map(-3,1;0,-1;2,0;1/2,1/2)", when=n < 3, then=n.add(1))  # frozen while full
    clocked.rule("leave", rate=2, when=n > 0, then=n.add(-1))
    k, phase = plain.integer("n", 0, 3), plain.integer("arrive_phase", 0, 1)
    plain.rule("leave", rate=2, when=k > 0, then=k.add(-1))
    plain.rule("quiet", rate=D0[0][1], when=(k < 3) & (phase == 0), then=phase.set(1))
    for i, j in ((0, 0), (1, 0), (1, 1)):
        plain.rule("arrive", rate=D1[i][j], when=(k < 3) & (phase == i), then=[k.add(1), phase.set(j)])
    one, other = (model.build().stationary(exact=True) for model in (clocked, plain))
    assert one.marginal("n", "arrive_phase") == other.marginal("n", "arrive_phase")
    assert one[throughput("arrive", weight=n)] == other[throughput("arrive", weight=k)]


def test_endings_that_no_rule_takes_move_the_phase_too():
    m = CTMC("lossy")
    n, stream = m.integer("n", 0, 1), times.markovian(D0, D1)
    clock = m.clock("stream", stream)
    m.rule("accept", after=clock, when=n == 0, then=n.set(1))
    m.rule("leave", rate=1, then=n.set(0))
    law = m.build().stationary(exact=True)
    assert law[throughput("accept", "stream unused")] == 1 / Fraction(stream.mean) == Fraction(4, 3)
    assert law[mean(m["stream_phase"])] == Fraction(2, 3)


def test_an_interrupted_poisson_stream_has_hyperexponential_gaps():
    stream = times.mmpp([3, 0], [[-2, 2], [1, -1]])
    gap = times.phase_type([1, 0], [[-5, 2], [1, -1]])
    assert (stream.mean, stream.variance) == (gap.mean, gap.variance)
    waits = [
        load("g_g_c").build(interarrival=law, service="det(1/2)").stationary()["wait_mean"] for law in (stream, gap)
    ]
    assert waits[0] == pytest.approx(waits[1], rel=1e-9)
    assert load("map_ph_1").build(arrivals=str(stream), service="exp(1/2)").parameters["arrivals"] == stream


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("map(-3,1;0,-1;2,0)", r"write it as map\(ROW OF D0"),
        ("map(-3,1;0,-1;2,0;1,1)", r"row 1 of D0 \+ D1 sums to 1"),
        ("map(-1,0;0,-1;1,0;0,1)", "not irreducible"),
        ("mmpp(0,0;-1,1;1,-1)", "no arrivals"),
        ("mmpp(1,-2;-1,1;1,-1)", "make it 0 or more"),
        ("mmpp(1;-1,1;1,-1)", "one arrival rate for each"),
        ("mmpp(1,2;-1,1;1,-1;0,0)", "not square"),
    ],
)
def test_a_bad_stream_is_explained(text, message):
    with pytest.raises(InputError, match=message):
        load("map_ph_1").build(arrivals=text)


def test_a_stream_is_no_time():
    with pytest.raises(InputError, match="takes no copies"):
        load("g_g_c_k").build(service="mmpp(3,1;-1,1;1,-1)")
    with pytest.raises(InputError, match="gaps are not independent"):
        closedform.formula("gi_m_m_batch", interarrival="mmpp(3,1;-1,1;1,-1)")


def test_a_lognormal_time_has_the_mean_and_deviation_that_it_is_given():
    law = times.as_time("lognormal(2,3/2)")
    draws = law.sample(100_000, seed=1)
    assert (law.mean, law.variance, str(law)) == (2, Fraction(9, 4), "lognormal(2,3/2)")
    assert (draws.mean(), draws.std()) == pytest.approx((2, 1.5), rel=0.02)
    assert law.cdf(1.6) == pytest.approx(0.5)
