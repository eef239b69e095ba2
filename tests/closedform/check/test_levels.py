"""Formulas on models with unbounded levels."""

import pytest

from closedform import Balance, equations, insensitive, reversible, verify
from markov import CTMC, DTMC, InputError, LimitError, maximum, minimum, where

levels = pytest.mark.parametrize("level", ["numeric", "exact", "symbolic"])


def mm1():
    m = CTMC("mm1")
    load, n = m.parameter("load", "1/2"), m.level("n")
    m.rule("arrive", rate=load, then=n.add(1))
    m.rule("serve", rate=1, when=n > 0, then=n.add(-1))
    return m, load, n


@levels
def test_low_levels_are_checked_and_named(level):
    m, load, n = mm1()
    verdict = verify(m, load**n, level=level, balance=["detailed", Balance(out="serve", into="arrive")], within=20)
    assert verdict and verdict.level == level
    assert "up to the level 20 of n" in verdict.shown and "global balance in 21 states" in verdict.shown
    assert "invariant measure" in verdict.shown and "stationary law" not in verdict.shown
    assert verify(m, load ** minimum(n, 150), level=level, fixed="load").counterexample.state.n == 150
    assert "negative" in verify(m, -(load**n), level=level).counterexample.reason
    with pytest.raises(LimitError, match="positive in no state"):
        verify(m, 0 * n, level=level)


@levels
def test_a_network_whose_truncation_has_no_product_form(level):
    m = CTMC()
    lam, first, second = (m.parameter(name, value) for name, value in {"lam": 1, "first": 2, "second": 3}.items())
    a, b = m.level("a"), m.level("b")
    m.rule("arrive", rate=lam, then=a.add(1))
    m.rule("pass", rate=first, when=a > 0, then=[a.add(-1), b.add(1)])
    m.rule("leave", rate=second, when=b > 0, then=b.add(-1))
    formula = (lam / first) ** a * (lam / second) ** b
    assert "in 49 states" in verify(m, formula, level=level, within=6).shown
    assert not verify(m, formula * where((a == 6) & (b == 7), 2, 1), level=level, within=6)
    assert not verify(m.build().truncated(6), formula, level=level)


@levels
def test_a_state_that_is_entered_from_any_height_is_left_out(level):
    m = CTMC()
    lam, n = m.parameter("lam", 2), m.level("n")
    m.rule("arrive", rate=lam, then=n.add(1))
    m.rule("flush", rate=1, when=n > 0, then=n.set(0))
    verdict = verify(m, (lam / (lam + 1)) ** n, level=level, within=9)
    assert verdict and "in 9 states" in verdict.shown and "1 other state" in verdict.shown
    with pytest.raises(LimitError, match="any height"):
        equations(m, {"n": 0})


def test_a_way_back_that_starts_above_the_window_refutes_nothing():
    """The server rests until 30 jobs wait, so the empty state is entered only after that level."""
    m = CTMC()
    n, on = m.level("n"), m.integer("on", 0, 1)
    m.rule("arrive", rate=1, then=[n.add(1), on.set(where(n == 29, 1, on))])
    m.rule("serve", rate=2, when=(on == 1) & (n > 0), then=[n.add(-1), on.set(where(n == 1, 0, 1))])
    formula = where(on == 0, 1, (2 ** minimum(n, 30) - 1) / 2**n)
    assert "1 other state" in verify(m, formula, within=5).shown
    assert "other state" not in (verdict := verify(m, formula)).shown and verdict
    assert not verify(m, formula * (1 + on))


@pytest.mark.parametrize(("jump", "checked"), [(1, 22), (7, 3)])  # 0 might be entered from a level such as 3
def test_long_jumps_and_discrete_time(jump, checked):
    m = DTMC()
    p, n = m.parameter("p", "1/3"), m.level("n")
    m.rule("up", prob=p, then=n.add(jump))
    m.rule("down", prob=1 - p, then=n.set(maximum(n - jump, 0)))
    verdict = verify(m, (p / (1 - p)) ** (n // jump), within=21)
    assert verdict and f"in {checked} states" in verdict.shown
    m.rule("halve", prob=0, then=n.set(n // 2))
    with pytest.raises(LimitError, match="'halve' may lower n by any amount"):
        verify(m, 1)


def test_a_level_that_the_rules_bound_is_a_finite_chain():
    m = CTMC()
    load, n = m.parameter("load", "1/2"), m.level("n")
    m.rule("arrive", rate=load, when=n < 4, then=n.add(1))
    m.rule("serve", rate=1, when=n > 0, then=n.add(-1))
    assert "is the stationary law" in verify(m, load**n).shown and verify(m, load**n).level == "symbolic"


@levels
def test_a_truncated_chain_is_named(level):
    m, load, n = mm1()
    verdict = verify(m.build().truncated(10), load**n, level=level)
    assert verdict and verdict.states == 11 and verdict.level == level and "truncated chain" in verdict.shown


def test_equations_of_a_high_state():
    m, _, _ = mm1()
    assert [flow.state.n for flow in equations(m, {"n": 120})[0].inflow] == [119, 121]


def test_what_needs_all_the_states_says_so():
    m, load, n = mm1()
    m.pmf("size", {1: 1})
    for check in (reversible, lambda m: verify(m, 1, over=n), lambda m: insensitive(m, n, "size")):
        with pytest.raises(InputError, match="n has no bound"):
            check(m)
    with pytest.raises(InputError, match="leave out normalised"):
        verify(m, (1 - load) * load**n, normalised=True)
