"""The two number systems of the checker, each against plain exact arithmetic."""

import operator
import random
from fractions import Fraction

import numpy as np
import pytest
import sympy

import markov
from closedform.check.algebra import Functions
from closedform.check.case import Case
from closedform.check.symbols import General
from markov import CTMC, binomial, exp, factorial, log, lookup, maximum, minimum, span, where
from markov.api.model import spec_of
from markov.arithmetic.wide import Wide
from markov.explore import vectorised


@pytest.mark.parametrize("seed", range(20))
def test_factored_arithmetic_agrees_with_fractions(seed):
    generator, symbols, field = random.Random(seed), sympy.symbols("x y z"), Functions(3, {})
    point = dict(zip(symbols, (Fraction(3, 101), Fraction(-17, 7), Fraction(1009, 13)), strict=True))
    pool = [(field.lift(s), value) for s, value in point.items()] + [(field.lift(2), Fraction(2))]
    for _ in range(9):
        (a, p), (b, q) = generator.choice(pool), generator.choice(pool)
        step = generator.choice([operator.add, operator.sub, operator.mul, operator.truediv][: 4 if q else 3])
        pool.append((step(a, b), step(p, q)))
    for number, value in pool:
        assert sympy.sympify(field.exact(number)).subs(point) == value
        assert field.is_negative(number, point) == (value < 0)
        assert [number == other for other, _ in pool] == [value == other for _, other in pool]


@pytest.mark.parametrize("name", ["lcfs_finite_source", "ps_batch", "slotted_fcfs"])
def test_symbolic_solutions_agree_with_exact_ones(name):
    """The first has partial balance, and the others are left to elimination."""
    model = markov.load(name)
    base = Case(model, spec_of(model).bind({"capacity": 2}), "exact")
    general = General(base, base.values, (), lambda case: None)
    case, point = general.case(), general.typical
    solved = [sympy.sympify(case.field.exact(p, named=False)).xreplace(point) for p in case.probabilities]
    assert len(general.free) > 3 and solved == base.probabilities


def test_vectorised_values_agree_with_the_interpreter():
    m = CTMC()
    rho, pmf = m.parameter("rho", "7/3"), m.pmf("pmf", {1: "1/7", 2: "2/7", 4: "4/7"})
    n, line = m.integer("n", 0, 12), m.sequence("line", 3, k=(1, 2))
    m.rule("up", rate=1, when=n < 12, then=n.add(1))
    m.rule("join", rate=1, when=line.length < 3, then=line.append(k=span(1, 2).index()))
    space = m.build()._space
    formulas = [
        rho ** (5 - n) * n**n * (-2) ** n,
        rho ** (900 * n) / factorial(40 * n),
        binomial(12, n) + binomial(n, line.length),
        where(line.length > 0, line.last.k * rho, n // 5 - n % 3),
        line.product(lambda e: pmf.between(e.k, 4 - e.before.sum("k")) + rho),
        span(1, n).sum(lambda i: rho**i / factorial(i)) + span(2, n).product(lambda i: rho / minimum(i, 4)),
        maximum(rho, n / 2) - minimum(rho / 5, n) + lookup([rho, 1 / rho], n % 2),
        where((n / 3 < rho / 2) | line.any(lambda e: e.k == 2), exp(-rho * n), log(n + rho) ** (rho / 2)),
    ]
    for formula in formulas:
        term = space.program.quantity(formula)
        fast = vectorised.evaluate(term, space)
        slow = Wide.of(space.observe(formula).at(range(len(space))))
        known = ~np.isnan(fast.mantissa)
        assert known.mean() > 0.4, formula
        assert np.allclose(fast[known].floats(slow.exponent[known]), slow.mantissa[known], rtol=1e-12, atol=0), formula
    for doubtful in (1 / (n - 3), (rho + 10**30 * (n == 3)) - 10**30 * (n == 3), line[3 - n].k * (n == 3)):
        unknown = np.isnan(vectorised.evaluate(space.program.quantity(doubtful), space).mantissa)
        assert unknown[space.number({"n": 3, "line": []})]
