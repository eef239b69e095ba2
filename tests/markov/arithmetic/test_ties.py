"""Comparisons, floors and differences of irrational numbers are right, or refused."""

import math
import random
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy

import markov
from markov import CTMC, AccuracyWarning, InputError, ceil, exp, floor, log, maximum, mean, probability, span
from markov.api.model import spec_of
from markov.codegen import libm
from markov.codegen.compiler import evaluate
from markov.explore import vectorised
from markov.explore.interpreter import Interpreter
from markov.explore.limits import Limits
from markov.explore.rule_space import InterpretedSpace, NativeSpace
from markov.ground.program import Program

HALF, THIRD = Fraction(1, 2), Fraction(1, 3)
# Ways to write a positive x.
DISGUISES = [
    lambda x: log(exp(x)),
    lambda x: exp(log(x)),
    lambda x: (x**HALF) ** 2,
    lambda x: markov.sqrt(x * x),
    lambda x: (x**3) ** THIRD,
    lambda x: log(2**x) / log(2),
    lambda x: log(1000**x, 10) / 3,
    lambda x: (2 * x) ** HALF * (8 * x) ** HALF / 4,
    lambda x: x * (log(6) - log(2)) / log(3),
    lambda x: x * exp(x) * exp(1 - x) / exp(1),
    lambda x: x + span(1, 4).sum(lambda k: log(k)) - log(24),
]


def uniform(guard=lambda n: True):
    model = CTMC()
    n = model.integer("n", 0, 7)
    model.rule("up", rate=1, when=(n < 7) & guard(n), then=n.add(1))
    model.rule("down", rate=1, when=n > 0, then=n.add(-1))
    return model, n


def spaces_of(model):
    interpreter = Interpreter(Program(spec_of(model), spec_of(model).bind({})))
    return InterpretedSpace(interpreter, Limits()), NativeSpace(interpreter, Limits())


@pytest.fixture(scope="module")
def spaces():
    model, n = uniform()
    return n, *spaces_of(model)


@pytest.mark.parametrize("seed", range(40))
def test_ties_and_near_ties_are_decided_alike_by_all_back_ends(seed, spaces):
    n, interpreted, native = spaces
    pick = random.Random(seed).choice
    disguise, scale = DISGUISES[seed % len(DISGUISES)], pick([1, 1, HALF, 3])
    shift = pick([0, 0, 1, -1]) * Fraction(1, 10 ** pick([12, 17, 40, 90, 500]))
    decide = pick(
        [
            lambda x, y: x >= y,
            lambda x, y: x > y,
            lambda x, y: x == y,
            lambda x, y: math.floor(x),
            lambda x, y: math.ceil(x),
            lambda x, y: x // HALF,
        ]
    )
    expr = decide(disguise((n + 1) * scale) + shift, (n + 1) * scale)
    truths = [decide((k + 1) * scale + shift, (k + 1) * scale) for k in range(8)]
    assert interpreted.observe(expr).exact() == truths
    assert native.observe(expr).floats()[0].tolist() == truths
    arrays = vectorised.evaluate(native.program.quantity(expr), native).floats()
    assert (np.isnan(arrays) | (arrays == truths)).all()


@pytest.mark.parametrize("seed", range(20))
def test_cancellation_stays_inside_the_stated_error(seed, spaces):
    n, *both = spaces
    pick = random.Random(seed).choice
    h = Fraction(pick([1, 3, 7]), 10 ** pick([3, 9, 20, 70, 90, 250]))
    form = [
        lambda x, h, f: (1 - f.exp(-x * h)) / h,
        lambda x, h, f: (f.exp(x * h) - 1 - x * h) / h**2,
        lambda x, h, f: (f.log(2 + x * h) - f.log(2)) / h,
        lambda x, h, f: ((1 + x * h) ** (x / 4) - 1) / h,
        lambda x, h, f: x * (f.exp(h) - 1) / h,
    ][seed % 5]
    for space in both:
        values, error = space.observe(form(n, h, markov)).floats()
        with mpmath.workprec(4000):
            for k, value in enumerate(values.tolist()):
                true = form(mpmath.mpf(k), mpmath.mpf(h.numerator) / h.denominator, mpmath)
                assert abs(value - true) <= error * abs(true)


def test_sympy_numbers_that_cancel():
    h, root = sympy.Rational(1, 10**400), sympy.sqrt(2)
    model, n = uniform()
    slope = model.build().stationary()[mean(n * ((sympy.log(2 + h) - sympy.log(2)) / h))]
    assert abs(slope - 1.75) <= slope.error_bound < 1e-13
    for nothing in (sympy.log(6) - sympy.log(2) - sympy.log(3), sympy.sqrt(3 + 2 * root) - 1 - root):
        model = CTMC()
        model.rule("never", rate=nothing, then=model.boolean("up").set(True))
        assert len(model.build()) == 1


def test_numpy_does_not_compare_after_repeated_cancellation(spaces):
    n, _, native = spaces
    x = (n + 1) / 1000
    rest = exp(x)
    for k in range(1, 7):
        rest = (rest - 1) * k / x
    arrays = vectorised.evaluate(native.program.quantity(rest > 1), native).floats()
    assert (np.isnan(arrays) | (arrays == 1)).all()


def test_results_in_floats_and_in_exact_mode():
    model, n = uniform(lambda n: log(exp(n)) >= n)
    assert [len(space) for space in spaces_of(model)] == [8, 8]
    rounded, exact = model.build().stationary(), model.build().stationary(exact=True)
    for measure, true in [
        (probability(log(exp(n)) >= n), 1),
        (mean(floor(log(n + 1) / log(2))), Fraction(13, 8)),
        (mean(ceil(log(n + 1, 2))), Fraction(17, 8)),
        (mean(n * floor(log(8) / log(2))), Fraction(21, 2)),
        (mean(n * log(8, 4)), Fraction(21, 4)),
    ]:
        assert exact[measure] == true
        assert abs(Fraction(rounded[measure]) - true) <= rounded[measure].error_bound
    with pytest.raises(InputError, match="no exact rational"):
        exact[mean(n * exp(Fraction(1, 10**200)))]


def test_an_irrational_value_is_never_a_fraction_in_a_marginal():
    model, n = uniform()
    law = model.build().stationary(exact=True).marginal(maximum(log(n + 1) + log(8 - n), log(14)))
    assert law == {math.log(14): HALF, math.log(18): HALF / 2, math.log(20): HALF / 2}


def test_a_simulation_passes_a_tie():
    model, n = uniform(lambda n: log(exp(n)) >= n)
    assert model.simulate(events=4000, seed=1, measures={"top": probability(n == 7)})["top"] > 0.05


def test_a_sweep_tells_apart_constants_that_agree_to_a_hundred_digits():
    from markov.ground.shapes import Shapes

    model = CTMC()
    n, h = model.integer("n", 0, 1), model.parameter("h", 1)
    model.rule("on", rate=exp(h) - n, then=n.set(1 - n))
    first, second = (Program(spec_of(model), {"h": Fraction(k, 10**100)}) for k in (1, 2))
    assert Shapes().scales(first, second) is None


def test_a_tie_in_a_prism_file(tmp_path):
    (path := tmp_path / "ties.prism").write_text(
        "ctmc const int top = floor(log(1000, 10)); module m n : [0..9] init 1;\n"
        "[] n < 9 & pow(pow(n, 0.5), 2) >= n & floor(log(n, 2) / log(2, 2)) < top -> 1 : (n' = n + 1); endmodule"
    )
    assert len(markov.load(path).build()) == 8


def test_a_tie_that_cannot_be_settled_names_the_expression_and_the_state():
    # The cube of 1 + sqrt(2) is 7 + 5 sqrt(2).
    model, _ = uniform(lambda n: (7 + 5 * (n + 2) ** HALF) ** THIRD >= 1 + (n + 2) ** HALF)
    with pytest.raises(InputError, match=r"rule 'up', in state n=0: .*5\*sqrt\(2\).* cannot be proved to be 0"):
        model.build()


def test_a_poor_c_library_is_not_used(spaces, monkeypatch):
    n, _, native = spaces
    assert libm.is_accurate()
    monkeypatch.setattr(libm, "is_accurate", libm.is_accurate.__wrapped__)
    monkeypatch.setattr(libm, "linked", lambda name: lambda *args: getattr(math, name)(*args) * (1 + 1e-15))
    with pytest.warns(AccuracyWarning, match="C library"):
        assert np.isnan(evaluate(native.program.quantity(exp(n)), native.packing, native.words)[0]).all()
        assert native.observe(exp(n)).floats()[0] == pytest.approx(np.exp(np.arange(8)), rel=3e-16)
