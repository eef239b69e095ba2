"""A positive function as a parameter, against the product form of a birth-death chain."""

import math
from fractions import Fraction

import pytest
import sympy

import markov
from markov import CTMC, InputError, mean, minimum


def queue(top=4):
    m = CTMC("scaled")
    c = m.parameter("servers", 2)
    speed = m.function("speed", lambda k: minimum(k, c), "work per unit of time")
    n = m.level("n") if top is None else m.integer("n", 0, top)
    m.rule("arrive", rate=1, when=True if top is None else n < top, then=n.add(1))
    m.rule("serve", rate=speed(n), when=n > 0, then=n.add(-1))
    m.measure("jobs", mean(n))
    return m


def mean_jobs(speed, top=4):
    weights = [Fraction(1)]
    for k in range(1, top + 1):
        weights.append(weights[-1] / speed(k))
    return sum(k * weight for k, weight in enumerate(weights)) / sum(weights)


@pytest.mark.parametrize(
    ("values", "speed"),
    [
        ({}, lambda k: min(k, 2)),
        ({"servers": 3}, lambda k: min(k, 3)),
        ({"speed": lambda k: 1 + 1 / k}, lambda k: 1 + Fraction(1, k)),
        ({"speed": "0,1/2,3"}, lambda k: Fraction(1, 2) if k == 1 else 3),
        ({"speed": 5}, lambda k: 5),
    ],
)
def test_values_of_every_form(values, speed):
    assert queue().build(values).stationary(exact=True)["jobs"] == mean_jobs(speed)


@pytest.mark.parametrize("top", [5000, None])
def test_in_compiled_code_and_without_a_bound(top):
    assert queue(top).build(speed=[0, 1, 3]).stationary()["jobs"] == pytest.approx(9 / 10, rel=1e-9)


def test_an_irrational_speed():
    jobs = queue().build(speed=markov.sqrt).stationary()["jobs"]
    assert jobs == pytest.approx(mean_jobs(math.sqrt), rel=1e-12)


def test_a_sympy_function_gives_a_formula():
    s = sympy.Function("s", positive=True)
    assert sympy.cancel(queue(2).build(speed=s).stationary(exact=True)["jobs"] - mean_jobs(s, 2)) == 0


def test_two_arguments():
    m = CTMC()
    speed, at = m.function("speed", [[0, 1, 2], [0, 3, 3]]), m.array("at", 2, (0, 2), start=[2, 0])
    i = at.index()
    m.rule("move", rate=speed(i, at[i]), when=at[i] > 0, then=[at[i].add(-1), at[1 - i].add(1)])
    law = m.build().stationary(exact=True).marginal(at[0])
    assert law == {0: Fraction(2, 17), 1: Fraction(6, 17), 2: Fraction(9, 17)}
    with pytest.raises(InputError, match="2 argument"):
        m.build(speed=lambda k: k)


def test_python_code_can_call_it():
    m = CTMC()
    c = m.parameter("servers", 2)
    m.function("speed", lambda k: minimum(k, c))

    @m.moves(start=0)
    def moves(n, p):
        yield from [("arrive", 1, n + 1)] if n < 4 else []
        yield from [("serve", p.speed(n), n - 1)] if n else []

    assert m.build(servers=3).stationary(exact=True)[mean(lambda n: n)] == mean_jobs(lambda k: min(k, 3))


def test_show_and_sweep():
    m = queue()
    assert "speed = k -> min(k, servers)  (work per unit of time)" in str(m)
    points = markov.sweep(m, {"speed": "0,1;0,1,3"})
    assert list(points["jobs"]) == pytest.approx([2, float(mean_jobs(lambda k: 1 if k == 1 else 3))])


@pytest.mark.parametrize(
    ("speed", "message"),
    [
        ([0, 1, 0], r"rule 'serve', in state n=2: speed\(2\) is 0, not positive"),
        (lambda k: min(k, 2), "parameter 'speed'.*minimum"),
        (math.sqrt, "parameter 'speed'.*lambda n"),
        ("fast", "parameter 'speed'"),
    ],
)
def test_bad_values_are_named(speed, message):
    with pytest.raises(InputError, match=message):
        queue().build(speed=speed)


def test_it_may_not_read_the_state():
    m = queue()
    with pytest.raises(InputError, match="reads n"):
        m.build(speed=lambda k: k + m["n"])
