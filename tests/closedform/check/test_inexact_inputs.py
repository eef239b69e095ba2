"""Floats, irrational labels and defaults of 0 must neither refute a true claim nor prove a false one."""

import math
from fractions import Fraction

import numpy as np
import pytest

from closedform import Balance, reversible, verify
from markov import CTMC, DTMC, Chain, InputError, exp, log, sqrt, times
from markov.display.answers import answers_json


def queue(arrive=lambda m, n: {"rate": 1}):
    m = CTMC("queue")
    n = m.integer("n", 0, 3)
    m.rule("arrive", when=n < 3, then=n.add(1), **arrive(m, n))
    m.rule("leave", rate=1, when=n > 0, then=n.add(-1))
    return m, n


@pytest.mark.parametrize(("meant", "rounded"), [(Fraction(10**6, 3), 1e6 / 3), (Fraction(10**22, 3), 1e22 / 3)])
def test_a_large_float_refutes_nothing(meant, rounded):
    m, n = queue(lambda m, n: {"rate": meant})
    assert verify(m, rounded**n).level == "numeric" and verify(m, rounded**n)
    assert not verify(m, (rounded * 1.001) ** n)
    m, n = queue(lambda m, n: {"rate": rounded})
    assert verify(m, meant**n)


def test_floats_in_a_function_or_a_time_refute_nothing():
    m, n = queue(lambda m, n: {"rate": m.function("speed", lambda k: 0.1**2)(n)})
    assert verify(m, Fraction(1, 100) ** n, fixed=["speed"])
    m, n = queue(lambda m, n: {"after": times.exponential(0.1**2)})
    assert verify(m, 100**n)


def test_dividing_a_row_by_its_sum_does_not_hide_its_floats():
    weights = np.array([[1, 2.3, 0.7], [2.3, 0.4, 1.1], [0.7, 1.1, 5]]) ** 0.5
    walk = weights / weights.sum(axis=1)[:, None]
    m = DTMC("walk")
    m.moves(start=0)(lambda i: [("step", float(p), j) for j, p in enumerate(walk[i])])
    for chain in (Chain.from_matrix(walk), m):
        verdict = reversible(chain)
        assert verdict and verdict.level == "numeric"


def test_a_tiny_gap_in_exact_numbers_still_refutes():
    assert not reversible(Chain.from_matrix([[0, 10**15 + 1, 10**15], [1, 0, 1], [1, 1, 0]], "ctmc"))


def test_a_float_that_underflows_to_zero_refutes_nothing():
    m, n = queue(lambda m, n: {"rate": "1e-200"})
    with pytest.raises(InputError, match="underflow"):
        verify(m, lambda state: 1e-200**state.n)
    with pytest.raises(InputError, match="underflow"):
        verify(m, lambda jobs: 1e-200**jobs, over=n)
    assert not verify(queue()[0], lambda state: float(state.n < 3))


def test_a_proof_that_rests_on_floats_says_so():
    m, _ = queue()
    assert "floats" in verify(m, lambda state: math.exp(1e-20 * state.n)).shown


@pytest.mark.parametrize("level", ["numeric", "exact"])
def test_irrational_labels_are_compared_exactly(level):
    m, n = queue()

    def holds(arrive, leave):
        return verify(m, 1, balance=Balance(per={"arrive": arrive, "leave": leave}), level=level).holds

    assert holds(log(exp(n + 1)), n) and holds(sqrt(n + 1) * sqrt(3), sqrt(3 * n))
    assert not holds(1 + exp(-800 * (n + 1)), 1 + exp(-800 * (n + 1)))


@pytest.mark.parametrize("quantity", [lambda n: exp(-800 * (n + 1)), lambda n: 1 + exp(-200 * (n + 1))])
def test_values_that_floats_cannot_tell_apart_stay_apart(quantity):
    m, n = queue(lambda m, n: {"rate": 2})
    law = m.build().stationary(exact=True).marginal(quantity(n))
    assert sorted(15 * p for p in law.values()) == [1, 2, 4, 8]
    assert not verify(m, lambda value: 1, over=quantity(n))
    assert verify(m, 2**n, over=quantity(n))


def test_keys_that_agree_to_twelve_digits_lose_no_probability_in_json():
    m, n = queue()
    law = m.build().stationary().marginal(sqrt(2) + n * Fraction(1, 10**14))
    assert sum(answers_json({}, {"x": law})["distributions"]["x"].values()) == pytest.approx(1)


def test_a_zero_that_cannot_be_positive_keeps_its_number():
    m, n = queue(lambda m, n: {"rate": m.parameter("lam", 2) + sqrt(m.parameter("z", 0) ** 2)})
    lam, z = m["lam"], m["z"]
    for condition in (z == 0, z <= 0):
        verdict = verify(m, (lam + z) ** n, assuming=condition)
        assert verdict.parameters["z"] == 0 and "z > 0" not in verdict.shown
    assert "z > 0" in verify(m, (lam + z) ** n, assuming=z < lam).shown


def test_reversibility_under_a_side_condition():
    m = CTMC("ring")
    on, back, n = m.parameter("on", 1), m.parameter("back", 1), m.integer("n", 0, 2)
    m.rule("on", rate=on, then=n.set((n + 1) % 3))
    m.rule("back", rate=back, then=n.set((n + 2) % 3))
    assert not reversible(m)
    verdict = reversible(m, assuming=on == back)
    assert verdict and verdict.level == "symbolic"
