"""Every row of the operator table, through every back end. SymPy is the judge."""

import dataclasses
from fractions import Fraction
from typing import get_args

import numpy as np
import pytest
import sympy

import markov
from markov import CTMC, Bounded, InputError, ToleranceError, mean
from markov.analysis.intervals import bounded
from markov.api.model import spec_of
from markov.arithmetic.operators import OPERATORS, DivisionByZero, Op, Overflow
from markov.codegen.compiler import evaluate
from markov.explore import vectorised
from markov.explore.interpreter import Interpreter
from markov.explore.limits import Limits
from markov.explore.rule_space import NativeSpace
from markov.formats.prism.export import prism_text
from markov.ground.closures import Closures
from markov.ground.derivatives import Differentiator
from markov.ground.program import Program
from markov.ground.terms import Terms
from markov.infinite.rays import Irregular, Periodic, Ray, RayClosures, Varying
from markov.language.expressions import Expr, apply

MEANINGS = {
    "add": sympy.Add,
    "mul": sympy.Mul,
    "min": sympy.Min,
    "max": sympy.Max,
    "neg": lambda a: -a,
    "div": lambda a, b: a / b,
    "floordiv": lambda a, b: sympy.floor(a / b),
    "mod": lambda a, b: a - b * sympy.floor(a / b),
    "floor": sympy.floor,
    "pow": sympy.Pow,
    "exp": sympy.exp,
    "log": sympy.log,
    "sqrt": sympy.sqrt,
    "eq": sympy.Eq,
    "lt": sympy.Lt,
    "le": sympy.Le,
    "not": lambda a: sympy.Eq(a, 0),
    "nonzero": lambda a: sympy.Ne(a, 0),
}
OPERANDS = {
    "whole": lambda n, exp: (n + 2, 7 - n, n + 3),
    "fraction": lambda n, exp: ((n + 4) / 3, (9 - n) / 2, n + 3),
    "irrational": lambda n, exp: (exp((n + 1) / 3), exp((6 - n) / 4), n + 3),
}
CASES = [(op, count) for op, row in OPERATORS.items() for count in row.arity[:3] if count > 1 or len(row.arity) < 3]
STATES = range(6)


def truth(op, *operands):
    value = MEANINGS[op](*operands)
    return int(bool(value)) if value in (sympy.true, sympy.false) else Fraction(str(value.evalf(90)))


def near(value, true, error):
    return abs(Fraction(value) - true) <= (Fraction(error) + Fraction(1, 10**85)) * abs(true)


def walker():
    model = CTMC()
    n = model.integer("n", 0, STATES[-1])
    model.rule("on", 1, then=n.set((n + 1) % len(STATES)))
    return model, n


@pytest.fixture(scope="module")
def space():
    model, _ = walker()
    return NativeSpace(Interpreter(Program(spec_of(model), {})), Limits())


def test_the_table_is_closed():
    assert set(MEANINGS) == set(OPERATORS) <= set(get_args(Op))
    with pytest.raises(dataclasses.FrozenInstanceError):
        OPERATORS["add"].fallible = True


@pytest.mark.parametrize("kind", OPERANDS)
@pytest.mark.parametrize(("op", "count"), CASES)
def test_every_row_in_every_back_end(op, count, kind, space, tmp_path):
    def written(n):
        return apply(op, n > 2) if op == "not" else apply(op, *OPERANDS[kind](n, markov.exp)[:count])

    def operands(k):
        return [int(k > 2)] if op == "not" else OPERANDS[kind](sympy.Integer(k), sympy.exp)[:count]

    program, truths = space.program, [truth(op, *operands(k)) for k in STATES]
    term = program.quantity(written(space.spec.handle("n")))
    compiled, error = evaluate(term, space.packing, space.words)
    arrays = vectorised.evaluate(term, space).floats()
    assert np.isnan(compiled).sum() <= 2, "native code declines little but ties"
    for k, true in enumerate(truths):
        folded = program.quantity(written(Expr("const", data=k)))
        assert folded.constant and near(folded.data, true, 2**-200)
        assert near(Closures().of(term)((k,), {}), true, 2**-200)
        assert term.kind == "real" or term.low <= true <= term.high
        assert np.isnan(compiled[k]) or near(compiled[k], true, error)
        assert np.isnan(arrays[k]) or near(arrays[k], true, 1e-12)
        try:
            along = RayClosures().of(term)(Ray(k, 1).state((k,), 0), {})
        except (Irregular, Periodic):
            continue
        if isinstance(along, Varying):  # a quotient of polynomials, here at the foot of the ray
            along = Fraction(str(along._above[0] / along._below[0]))
        assert near(along, true, 2**-190)
    if op != "nonzero":  # which users never write
        model, n = walker()
        model.measure("m", mean(written(n)))
        (tmp_path / "model.prism").write_text(prism_text(spec_of(model), {}))
        again = markov.load(tmp_path / "model.prism").build().check('R{"m"}=? [ S ]')
        assert again == pytest.approx(float(sum(truths) / len(truths)), rel=1e-9)


@pytest.mark.parametrize(("op", "count"), [case for case in CASES if case[0] != "not"])
def test_intervals_hold_the_value_at_every_point(op, count):
    terms, centres = Terms(), [Fraction(19, 8), Fraction(13, 8), Fraction(7, 2)][:count]
    term = terms.apply(op, *map(terms.leaf, range(count)))
    result = bounded(term, {k: Bounded(float(centre), 1 / 64) for k, centre in enumerate(centres)})
    assert result.error_bound < 1
    for shifts in np.random.default_rng(0).integers(-2, 3, (8, count)).tolist():
        point = [sympy.Rational(centre + Fraction(shift, 128)) for centre, shift in zip(centres, shifts, strict=True)]
        assert abs(Fraction(result) - truth(op, *point)) <= result.error_bound


@pytest.mark.parametrize(("op", "count"), [case for case in CASES if OPERATORS[case[0]].slope])
def test_derivatives(op, count):
    terms, x, at = Terms(), sympy.Symbol("x", positive=True), Fraction(3, 2)
    leaves = [x + 1, x * x, 1 / x][:count]
    term = terms.apply(op, *map(terms.leaf, range(count)))
    values = {k: Fraction(str(leaf.subs(x, at))) for k, leaf in enumerate(leaves)}
    values |= {("slope", k): Fraction(str(leaf.diff(x).subs(x, at))) for k, leaf in enumerate(leaves)}
    slope = Closures().of(Differentiator(terms, x, at).slope(term))((), values)
    assert near(slope, Fraction(str(MEANINGS[op](*leaves).diff(x).subs(x, at).evalf(90))), 2**-200)


@pytest.mark.parametrize(("op", "count"), [case for case in CASES if case[0] != "nonzero"])
def test_the_printed_form_reads_back(op, count):
    model = CTMC()
    names = {name: model.integer(name, 0, 1) for name in "abc"[:count]}
    functions = {name: lambda *args, name=name: apply(name, *args) for name in OPERATORS}
    again = eval(str(apply(op, *names.values())), functions | names)
    assert again.op == op and list(map(id, again.args)) == list(map(id, names.values()))


def test_back_ends_decline_a_row_that_they_lack(space, monkeypatch):
    monkeypatch.setitem(OPERATORS, "double", dataclasses.replace(OPERATORS["exp"], exact=lambda x: 2 * x))
    model, n = walker()
    expr = apply("double", space.spec.handle("n"))
    term = space.program.quantity(expr)
    assert np.isnan(evaluate(term, space.packing, space.words)[0]).all()
    assert np.isnan(vectorised.evaluate(term, space).floats()).all()
    assert space.observe(expr).floats()[0].tolist() == [2 * k for k in STATES]
    with pytest.raises(Irregular):
        RayClosures().of(term)(Ray(0, 1).state((0,), 0), {})
    model.measure("m", mean(apply("double", n)))
    with pytest.raises(InputError, match="no double"):
        prism_text(spec_of(model), {})


@pytest.mark.parametrize(("op", "operands", "fault"), [("div", (1, 0), DivisionByZero), ("pow", (3, 10**9), Overflow)])
def test_a_folded_fault_keeps_its_class(op, operands, fault):
    terms = Terms()
    with pytest.raises(fault):
        Closures().of(terms.apply(op, *map(terms.const, operands)))((), {})


@pytest.mark.parametrize("op", ["div", "log"])
def test_an_interval_across_a_pole_is_refused(op):
    terms = Terms()
    with pytest.raises(ToleranceError):
        bounded(terms.apply(op, terms.const(2), terms.leaf(0)), {0: Bounded(0.1, 0.2)})
