import math
from fractions import Fraction
from itertools import accumulate, pairwise

import pytest
import sympy

import markov
from closedform import discover, reversible
from markov import CTMC, Chain


def names(expr):
    return sympy.sympify(expr).subs({s: sympy.Symbol(s.name) for s in sympy.sympify(expr).free_symbols})


def test_mmck(mmck):
    lam, mu = sympy.symbols("lam mu")
    factors = discover(mmck.model, seconds=0).factors["n"]
    assert [names(factors[n]) for n in range(7)] == [1, *((lam / mu) ** n / 2 ** (n - 1) for n in range(1, 7))]
    assert reversible(mmck.model).level == "symbolic" and reversible(mmck.model)


def test_closed_jackson_network(jackson):
    verdict = discover(jackson.model, seconds=0)
    mu_0, mu_1, mu_2, p = sympy.symbols("mu_0 mu_1 mu_2 routing_0_1")
    assert verdict.level == "symbolic"
    assert {name: [names(f) for f in table.values()] for name, table in verdict.factors.items()} == {
        "n[1]": [(p * mu_0 / mu_1) ** n for n in range(5)],
        "n[2]": [(mu_0 / mu_2) ** n for n in range(5)],
    }


def test_lcfs_batch():
    verdict = discover("lcfs_batch", level="exact")
    sizes = verdict.factors["(stack.k, sum of k below)"]
    b = {1: Fraction(1, 2), 2: Fraction(1, 3), 3: Fraction(1, 6)}
    assert verdict.factors["stack.r"] == {1: 1, 2: Fraction(3, 4)} and len(verdict.factors) == 2
    assert sizes == {(k, n): Fraction(4, 15) * sum(p for j, p in b.items() if k <= j <= 4 - n) for k, n in sizes}
    chain = markov.load("lcfs_batch").build()
    law = chain.stationary(exact=True).probabilities
    for state, probability in zip(chain.states, law, strict=True):
        below = accumulate((e.k for e in state.stack), initial=0)
        factors = (sizes[e.k, n] * verdict.factors["stack.r"][e.r] for e, n in zip(state.stack, below, strict=False))
        assert probability == law[0] * math.prod(factors)


def test_a_tandem_with_blocking_has_none(tandem):
    verdict = discover(tandem.model)
    first, second = verdict.counterexample.sides.values()
    assert not verdict and not verdict.factors and first != second


def test_features_of_the_users_own():
    m = CTMC()
    lam, x, y = m.parameter("lam", 2), m.integer("x", 0, 3), m.integer("y", 0, 3)
    for n in (x, y):
        m.rule("arrive", rate=lam, when=n < 3, then=n.add(1))
        m.rule("leave", rate=n / (x + y), when=n > 0, then=n.add(-1))
    assert not discover(m, level="exact")
    for feature in (x + y, lambda s: s.x + s.y):
        assert "total" in discover(m, features={"total": feature}, seconds=0).factors


def test_a_product_form_that_is_a_coincidence_is_called_one():
    m = CTMC()
    extra, x, y = m.parameter("extra", 1), m.integer("x", 0, 1), m.integer("y", 0, 1)
    m.rule("x", rate=markov.where((x == 1) & (y == 1), extra, 1), then=x.set(1 - x))
    m.rule("y", rate=1, then=y.set(1 - y))
    assert "special to these values" in discover(m).shown
    assert not discover(m, level="symbolic")


@pytest.mark.parametrize("level", ["numeric", "exact", "symbolic"])
def test_a_violating_cycle_is_a_cycle_of_the_chain(level, tandem):
    ring = Chain.from_matrix([[0, 1, 1, 0], [1, 0, 0, 1], [1, 0, 0, 2], [0, 1, 1, 0]], "ctmc")
    for chain in (ring, tandem.model.build()):
        cycle = reversible(chain, level=level).counterexample.cycle
        forwards, backwards = (
            math.prod(sum(move.rate for move in chain.moves(a, b)) for a, b in pairwise(path))
            for path in (cycle, cycle[::-1])
        )
        assert cycle[0] == cycle[-1] and forwards not in (0, backwards)
    assert reversible(Chain.from_matrix([[0, 1, 2], [3, 0, 2], [3, 1, 0]], "ctmc"), level=level)


def test_a_feature_that_tests_a_parameter_keeps_its_value(mmck):
    found = discover(mmck.model, features={"f": lambda s, p: s.n if p.lam > 1 else 0}, seconds=0)
    assert "for every mu, with" in found.shown


def test_a_clock_with_one_phase_is_no_feature():
    m = CTMC()
    n = m.integer("n", 0, 3)
    m.rule("arrive", rate=1, when=n < 3, then=n.add(1))
    m.rule("leave", after=m.clock("service", "exp(1/2)"), when=n > 0, then=n.add(-1))
    assert discover(m, level="exact").factors == {"n": {k: Fraction(1, 2) ** k for k in range(4)}}
