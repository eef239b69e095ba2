"""A refutation is a proof, and a verdict that holds says exactly what it covers."""

import math
from fractions import Fraction

import pytest
import sympy

from closedform import Balance, discover, equations, insensitive, reversible, verify
from markov import CTMC, DTMC, Chain, InputError, binomial, exp, factorial, maximum, minimum, span, sqrt, where

levels = pytest.mark.parametrize("level", ["numeric", "exact", "symbolic"])


def queue(size=3, serve=lambda m, n: m["mu"], **defaults):
    m = CTMC("queue")
    for name, value in ({"lam": 1, "mu": 2} | defaults).items():
        m.parameter(name, value)
    n = m.integer("n", 0, size)
    m.rule("arrive", rate=m["lam"], when=n < size, then=n.add(1))
    m.rule("serve", rate=serve(m, n), when=n > 0, then=n.add(-1))
    return m, n, m["lam"] / m["mu"]


def law(jobs, p):
    return (p.lam / p.mu) ** jobs


@pytest.mark.parametrize("over", [None, "n"])
def test_floats_that_cancel_refute_nothing(over):
    m, n, _ = queue(24, lam="1/10", mu=1, balk="9/10")

    def function(s, p):
        jobs = s if over else s.n
        return sum(math.comb(jobs, j) * (-p.balk) ** j for j in range(jobs + 1))

    for formula in (span(0, n).sum(lambda j: binomial(n, j) * (-m["balk"]) ** j), function):
        assert verify(m, formula, level="numeric", over=over)
        assert not verify(m, formula, level="numeric", over=over, balk="8/10", fixed=["lam", "mu", "balk"])


def test_a_float_that_python_rounded_refutes_nothing_but_a_fraction_as_close_does():
    m, n, _ = queue(lam="1/100", mu=1)
    assert verify(m, (0.1**2) ** n, fixed=["lam", "mu"]).level == "numeric"
    with pytest.raises(InputError, match="rounding"):
        verify(m, (0.1**2) ** n, level="exact")
    assert not verify(m, sympy.Rational(0.1**2) ** n, level="exact")
    assert "returns floats" in verify(m, lambda s: 0.1**s.n).shown


def test_floats_in_a_model_refute_nothing_either():
    m = CTMC()
    m.parameter("a", 3), m.parameter("b", 7)
    m.moves(start=0)(lambda n, p: [("flip", 1 if n else (p.a / p.b) ** 9, 1 - n)])
    assert verify(m, lambda n, p: (p.a / p.b) ** (9 * n), a=3).level == "numeric"
    assert not verify(m, lambda n, p: (p.a / p.b) ** (8 * n), a=3)
    m, _, _ = queue()
    assert verify(m, 1, lam=0.1 + 0.2, mu=0.3).level == "numeric"
    weights = [math.pi, math.e, 1 / 7.1]
    metropolis = Chain.from_matrix([[min(1, b / a) * (a != b) for b in weights] for a in weights], "ctmc")
    assert reversible(metropolis).level == "numeric" and reversible(metropolis)


@pytest.mark.parametrize(
    "special",
    [
        lambda p: 0.5 * p.mu == 1.5,
        lambda p: sympy.simplify(p.mu - 3) == 0,
        lambda p: sympy.sqrt(2) * p.mu == 3 * sympy.sqrt(2),
        lambda p: sympy.Integer(3) == p.mu,
        lambda p: str(p.mu) == "3",
        lambda p: f"{p.mu}" == "3",
        lambda p: {3: True}.get(p.mu),
        lambda p: p.mu.numerator == 3,
        lambda p: math.isclose(p.mu, 3),
        lambda p: 2**p.mu == 8,
        lambda p: (p.mu, 1) == (3, 1),
    ],
)
def test_a_branch_is_seen_whichever_way_it_is_taken(special):
    m, _, _ = queue(33)

    def formula(s, p):
        return law(s.n, p) * (2 if s.n == 33 and special(p) else 1)

    verdict = verify(m, formula)
    assert verdict and verdict.parameters["mu"] == 2 and "more than arithmetic with" in verdict.shown
    assert not verify(m, formula, mu=3, level="exact")


def test_a_branch_is_seen_in_a_quantity_a_label_and_a_start():
    m, n, rho = queue()
    options = [
        (law, {"over": lambda s, p: min(s.n, 1) if p.mu == 3 else s.n}),
        (law, {"over": where(m["mu"] == 3, minimum(n, 1), n)}),
        (rho**n, {"over": n * (m["mu"] - 3)}),
        (rho**n, {"balance": Balance(per=lambda move, p: move.rule if p.mu == 3 else 0)}),
        (rho**n, {"balance": Balance(per=lambda move: move.rule if move.rate == 3 else 0)}),
        (rho**n, {"balance": Balance(per={"arrive": where(m["mu"] == 3, 1, 0), "serve": 0})}),
    ]
    for formula, option in options:
        verdict = verify(m, formula, **option)
        assert verdict and verdict.parameters["mu"] == 2
    walk = CTMC()
    walk.parameter("side", 0), walk.parameter("rate", 2)
    walk.moves(start=lambda p: 2 * (p.side == 1))(lambda n, p: [("flip", p.rate + n // 3, n ^ 1)])
    assert "for every rate, with side=0" in verify(walk, lambda n, p: 1).shown
    assert not verify(walk, lambda n, p: 1, side=1)


def test_a_function_that_tells_symbols_from_fractions_is_caught():
    m, _, _ = queue()
    assert not verify(m, lambda s, p: 1 if isinstance(p.mu, Fraction) else law(s.n, p))


def test_a_way_that_the_given_values_hide_is_not_proved():
    def formula(s, p):
        try:
            return law(s.n, p) / (p.lam - p.mu) ** 2 * (2 if s.n and p.other == 3 else 1)
        except ZeroDivisionError:
            return 1

    m, n, rho = queue(mu=1, other=1, back=0)
    assert verify(m, formula, fixed="back").parameters["mu"] == 1
    m.rule("stay", rate=m["back"])
    label = Balance(out={"stay": lambda move, p: p.other == 3, "serve": 0}, into={"stay": 0, "arrive": 0})
    assert verify(m, rho**n, balance=label).parameters["back"] == 0
    assert not verify(m, rho**n, balance=label, back=1, other=3)


def test_a_default_of_zero_is_watched_too():
    m = CTMC()
    m.parameter("lam", 1), m.parameter("spare", 0)
    m.moves(start=0)(lambda n, p: [("flip", 1 + (p.spare == 1) if n else p.lam, 1 - n)])
    assert "for every lam, with spare=0" in verify(m, lambda n, p: p.lam**n).shown


def test_the_signs_that_a_proof_uses_are_stated():
    m, _, _ = queue(serve=lambda m, n: m["mu"] + m["bias"] - m["drag"], bias="1/2", drag=-1)
    verdict = verify(m, lambda s, p: (p.lam / (p.mu + abs(p.bias) - p.drag)) ** s.n if p.lam > 0 else 0)
    assert verdict and "lam > 0, mu > 0, bias > 0, drag < 0" in verdict.shown


def test_a_symbol_stands_for_one_thing():
    m, n, _ = queue(serve=lambda m, n: m["rate"][1], rate=[1, 2], rate_1=2)
    assert verify(m, (m["lam"] / m["rate"][1]) ** n).level == "symbolic"
    assert not verify(m, (m["lam"] / m["rate_1"]) ** n)
    with pytest.raises(InputError, match="two things"):
        verify(m, (sympy.Symbol("lam") / sympy.Symbol("rate_1")) ** sympy.Symbol("n"))
    x, twin = sympy.Symbol("x"), sympy.Symbol("x", positive=True)
    with pytest.raises(InputError, match="two different symbols"):
        verify(m, 1, lam=x, rate=[1, twin])
    with pytest.raises(InputError, match="two different symbols"):
        verify(Chain.from_matrix([[0, x], [twin, 0]], "ctmc"), lambda state: 1)
    assert not verify(m, (m["rate"][0] / m["rate"][1]) ** n, lam=sympy.Symbol("rate_0", positive=True))


def test_a_symbol_with_a_parameters_name_is_that_parameter():
    m, n, _ = queue()
    tie = {"mu": 2 * sympy.Symbol("lam")}
    assert verify(m, 1 / 2**n, tie).level == "symbolic" and not verify(m, 1 / 3**n, tie)
    assert verify(m, (1 / m["mu"] * 5) ** n, tie, lam=5).parameters["mu"] == 10
    walk = DTMC()
    p, q, x = walk.parameter("p", "1/3"), walk.parameter("q", "2/3"), walk.integer("x", 0, 3)
    walk.rule("up", prob=p, then=x.set(minimum(x + 1, 3)))
    walk.rule("down", prob=q, then=x.set(maximum(x - 1, 0)))
    assert verify(walk, (p / q) ** x, q=1 - sympy.Symbol("p")).level == "symbolic"


def test_a_counterexample_respects_what_a_symbol_was_declared_to_be():
    m, n, _ = queue(serve=lambda m, n: m["mu"] ** 2)
    formula = -m["mu"] * (m["lam"] / m["mu"] ** 2) ** n
    assert "x is negative" in verify(m, formula, mu=sympy.Symbol("x", negative=True)).shown
    assert not verify(m, formula, mu=sympy.Symbol("x", positive=True))


@levels
def test_a_lumped_chain_is_checked_as_lumped_and_named(level):
    m = CTMC()
    odds, down = m.parameter("odds", "1/2"), m.array("down", 3, (0, 1))
    i = down.index()
    m.rule("flip", rate=where(down[i] == 0, odds, 1), then=down[i].set(1 - down[i]))
    count = down.sum()
    lumped = m.build().lump(count)
    right, wrong = (verify(lumped, ways * odds**count, level=level) for ways in (binomial(3, count), 1))
    assert right and not wrong and right.states == 4
    assert all("lumped" in verdict.shown for verdict in (right, wrong, reversible(lumped), discover(lumped)))
    with pytest.raises(InputError, match="lumped"):
        verify(lumped, 1, odds=2)
    with pytest.raises(InputError, match="lumped together"):
        verify(lumped, 1 + down[0], level=level)


def test_a_pmf_that_stays_in_numbers_proves_no_insensitivity():
    def server(threshold):
        m = CTMC()
        lam, size = m.parameter("lam", 1), m.pmf("size", {1: "1/3", 2: "1/3", 3: "1/3"})
        left = m.integer("left", 0, size.largest)
        m.rule("start", rate=lam, when=left == 0, then=left.set(size.draw()))
        m.rule("work", rate=where(threshold(size), 2, 1), when=left > 0, then=left.add(-1))
        return insensitive(m, left > 0, "size")

    assert not server(lambda size: 2 * size[2] > 1)
    unseen = server(lambda size: 2 * size[2] == 1)
    assert "tried are 1:1/2,3:1/2 and 2:1" in unseen.shown and "only through its mean" not in unseen.shown


@levels
@pytest.mark.parametrize("alpha", [2, "1/2", "2/3"])
def test_a_power_of_the_state(level, alpha):
    m, n, _ = queue(12, lambda m, n: m["mu"] * n ** m["alpha"], alpha=alpha)
    formula = (m["lam"] / m["mu"]) ** n / factorial(n) ** m["alpha"]
    verdict = verify(m, formula, level=level)
    assert verdict and verdict.level == level and (level != "symbolic" or "every lam, mu, alpha" in verdict.shown)
    assert not verify(m, formula * where(n == 12, 2 ** m["alpha"], 1), level=level)


@levels
@pytest.mark.parametrize("root", [sqrt, sympy.sqrt])
def test_roots(level, root):
    m, n, rho = queue()
    assert verify(m, rho**n * root(2), level=level).level == level
    assert verify(m, (rho * (root(3) - 1) * (root(3) + 1) / 2) ** n, level=level)
    assert not verify(m, (rho * root(2)) ** n, level=level)
    assert not verify(m, rho**n * where(n < root(2), 1, 2), level=level)
    assert "zero" in verify(m, rho**n * ((root(2) + 1) * (root(2) - 1) - 1), level=level).counterexample.reason
    assert str(equations(m, 0, formula=root(2), level=level)[0].outflow[0].weight) == "sqrt(2)"
    m, n, rho = queue(serve=lambda m, n: m["mu"] * (1 + root(2)))
    verdict = verify(m, (rho * (root(2) - 1)) ** n, level=level)
    assert verdict and verdict.level == level and not verify(m, (rho * (root(2) + 1)) ** n, level=level)
    assert verify(m, (rho * (root(2) - 1)) ** n, over=n, level=level) and reversible(m, level=level)


@levels
def test_roots_in_discrete_time(level):
    m = DTMC()
    x, up = m.integer("x", 0, 3), 1 / sqrt(3)
    m.rule("up", prob=up, then=x.set(minimum(x + 1, 3)))
    m.rule("down", prob=1 - up, then=x.set(maximum(x - 1, 0)))
    verdict = verify(m, ((sqrt(3) + 1) / 2) ** x, level=level)
    assert verdict and verdict.level == ("numeric" if level == "numeric" else "exact")


def test_roots_that_differ_beyond_all_printed_digits_are_not_called_equal():
    m, n, rho = queue(serve=lambda m, n: m["mu"] * sqrt(2))
    near = (rho / sqrt(2 + Fraction(1, 10**90))) ** n
    assert verify(m, near).level == "numeric" and "exact level did not settle it" in verify(m, near).shown
    with pytest.raises(InputError, match="not shown exactly"):
        verify(m, near, level="exact")


def test_rates_that_are_irrational_in_symbols():
    m, n, rho = queue(serve=lambda m, n: m["mu"] * exp(m["beta"] * n), beta="1/3")
    assert "every lam, mu, beta" in verify(m, rho**n * exp(-m["beta"] * n * (n + 1) / 2)).shown
    assert not verify(m, rho**n * exp(-n * (n + 1) / 6))
    assert "exp(beta)" in str(equations(m, {"n": 1})[0])


@levels
def test_a_function_as_a_parameter(level):
    m, n, _ = queue(12, lambda m, n: m.function("speed", lambda k: minimum(k, 2))(n))
    for formula in (
        span(1, n).product(lambda k: m["lam"] / m["speed"](k)),
        lambda s, p: math.prod(p.lam / p.speed(k) for k in range(1, s.n + 1)),
    ):
        verdict = verify(m, formula, level=level)
        assert verdict and (level != "symbolic" or "every lam, mu, speed" in verdict.shown)
    lucky = span(1, n).product(lambda k: m["lam"] / m["speed"](minimum(k, 11)))
    verdict = verify(m, lucky, level=level)
    assert verdict.holds == (level != "symbolic")
    if not verdict:
        assert not verify(m, lucky, verdict.counterexample.parameters, level="exact")
        tested = verify(m, lambda s, p: math.prod(p.lam / min(p.speed(k), 2) for k in range(1, s.n + 1)))
        assert "with speed=" in tested.shown


@pytest.mark.parametrize("level", [None, "numeric", "exact"])
def test_insensitivity_to_a_time(level):
    def system(room):
        m = CTMC()
        lam, service, n = m.parameter("lam", 1), m.time("service", "erlang(3,1/2)"), m.integer("n", 0, room)
        m.rule("arrive", rate=lam, when=n < room, then=n.add(1))
        m.rule("leave", after=m.clock("work", service, when=n > 0, copies=minimum(n, 2)), then=n.add(-1))
        return insensitive(m, n, service, level=level)

    assert system(2) and "only other times tried" in system(2).shown
    assert not system(3)
