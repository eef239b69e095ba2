import math
import re
from fractions import Fraction

import pytest
import sympy

import markov
from closedform import Balance, equations, insensitive, verify, verify_claim
from markov import CTMC, DTMC, Chain, InputError, exp, factorial, where
from markov.api.chain import space_of

levels = pytest.mark.parametrize("level", ["numeric", "exact", "symbolic"])


def batch_queue(mutation=None):
    """The LCFS batch queue and its product form, with one rule or one factor changed."""
    m = CTMC("batches")
    capacity, lam, theta = m.parameter("capacity", 4), m.parameter("lam", "2/3"), m.parameter("theta", "5/2")
    b, a = m.pmf("b", {1: "1/2", 2: "1/3", 3: "1/6"}), m.pmf("a", {1: "1/4", 2: "3/4"})
    stack = m.sequence("stack", capacity, k=(1, capacity), r=(1, a.largest))
    jobs, top, k, r = stack.sum("k"), stack.last, b.draw(), a.draw()

    def pick(name, right, wrong):
        return wrong if mutation == name else right

    join = pick("discipline", stack.append(k=k, r=r), stack.insert(0, k=k, r=r))
    m.rule("accept", rate=lam, when=jobs + k <= pick("guard", capacity, capacity - 1), then=join)
    m.rule("phase", rate=pick("rate", theta, 2 * theta), when=top.r > 1, then=top.set(r=top.r - 1))
    m.rule("next", rate=theta, when=(top.r == 1) & (top.k > 1), then=top.set(k=top.k - 1, r=pick("update", r, 1)))
    m.rule("leave", rate=theta, when=(top.r == 1) & (top.k == 1), then=stack.pop())

    def factor(e):
        room = capacity - pick("below", e.before.sum("k"), e.position)
        return pick("excess", a.tail(e.r), a[e.r]) * pick("fit", b.between(e.k, room), b.tail(e.k))

    nudge = pick("nudge", 1, where(stack.length == capacity, 1 + Fraction(1, 10**7), 1))
    return m, (lam / theta) ** pick("exponent", stack.length, jobs) * stack.product(factor) * nudge


@levels
def test_a_true_formula_holds(level, mmck, jackson):
    for model, formula in [
        batch_queue(),
        (mmck.model, mmck.law),
        (mmck.model, mmck.stepwise),
        (jackson.model, jackson.law),
    ]:
        verdict = verify(model, formula, level=level)
        assert verdict and verdict.level == level and verdict.counterexample is None


@levels
@pytest.mark.parametrize(
    "mutation", ["discipline", "guard", "rate", "update", "below", "excess", "fit", "nudge", "exponent"]
)
def test_a_changed_rule_or_factor_is_refuted(level, mutation):
    model, formula = batch_queue(mutation)
    verdict = verify(model, formula, level=level)
    assert not verdict and verdict.level == level
    example = verdict.counterexample
    assert example.parameters["capacity"] <= 3
    chain = model.build(example.parameters)
    law, weights = chain.stationary(exact=True).probabilities, space_of(chain).observe(formula).exact()
    assert any(p * weights[0] != w * law[0] for p, w in zip(law, weights, strict=True))


def test_a_refutation_gives_the_smallest_size_both_sides_and_the_ratio():
    example = verify(*batch_queue("exponent")).counterexample
    assert example.parameters["capacity"] == 2 and example.state.stack == ((2, 1),)
    assert example.sides["outflow"] != example.sides["inflow"] and set(example.rules) == {"accept", "next"}
    assert str(example.ratio) == "theta/lam"


def test_symbols_catch_a_formula_that_is_right_only_at_the_given_values(mmck):
    lucky = mmck.law * mmck.model["mu"] ** mmck.n
    assert verify(mmck.model, lucky, level="exact")
    verdict = verify(mmck.model, lucky, level="symbolic")
    assert not verdict and verdict.counterexample.parameters["mu"] != 1
    assert verify(mmck.model, lucky, level="symbolic", fixed=["mu"])
    assert verify(mmck.model, lucky, mu=1).level == "exact"


def test_a_symbolic_verdict_says_what_stayed_a_number(mmck):
    assert "for every lam, mu, with capacity=6 servers=2" in verify(mmck.model, mmck.law).shown


def test_symbols_of_the_users_own_keep_their_relation(mmck):
    x = sympy.Symbol("x", positive=True)
    assert verify(mmck.model, 2**mmck.n, servers=1, lam=2 * x, mu=x).level == "symbolic"
    assert verify(mmck.model, 2**mmck.n, servers=1, lam=2 * x, mu=x)
    assert not verify(mmck.model, 2**mmck.n, servers=1, lam=2 * x, mu=x * x)


@levels
@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda q: 0 * q.law, "zero"),
        (lambda q: -q.law, "negative"),
        (lambda q: where(q.n == 6, 0, q.law), "zero"),
        (lambda q: q.law * (q.n - 3) / (q.n - 3), "undefined"),
    ],
)
def test_a_degenerate_formula_never_passes(level, change, reason, mmck):
    verdict = verify(mmck.model, change(mmck), level=level)
    assert not verdict and reason in verdict.counterexample.reason


def test_a_formula_that_turns_negative_at_other_rates_is_refuted_in_symbols(mmck):
    formula = (mmck.rho - 1) * mmck.law
    assert verify(mmck.model, formula, level="exact")
    verdict = verify(mmck.model, formula, level="symbolic")
    assert "negative" in verdict.counterexample.reason and "only its constant factor" in verdict.shown
    assert "constant factor" not in verify(mmck.model, formula * (mmck.n + 1), level="symbolic").shown


@levels
def test_several_closed_classes_never_pass(level):
    chain = Chain.from_matrix([[0, 1, 0, 0], [1, 0, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]], "ctmc")
    assert "closed classes" in verify(chain, lambda state: 1, level=level).counterexample.reason


@levels
def test_transient_states_must_have_no_weight(level):
    m = CTMC()
    rate, n = m.parameter("rate", 2), m.integer("n", 0, 2)
    m.rule("on", rate=rate, then=n.set(where(n == 1, 2, 1)))
    assert verify(m, where(n == 0, 0, 1), level=level)
    assert "no time" in verify(m, 1, level=level).counterexample.reason


@levels
def test_normalised_formulas_must_sum_to_one(level, mmck):
    rho, capacity = mmck.rho, mmck.model["capacity"]
    for exponent, right in [(capacity + 1, True), (capacity, False)]:
        formula = rho**mmck.n * (1 - rho) / (1 - rho**exponent)
        assert verify(mmck.model, formula, level=level, servers=1)
        assert verify(mmck.model, formula, level=level, servers=1, normalised=True).holds == right


@levels
def test_python_functions(level, mmck):
    def law(s, p):
        return (p.lam / p.mu) ** s.n / math.prod(min(i, p.servers) for i in range(1, s.n + 1))

    assert verify(mmck.model, law, level=level, lam=1, mu=3).level == level
    assert verify(mmck.model, law, level=level, lam=1, mu=3)
    assert not verify(mmck.model, lambda s, p: (p.lam / p.mu) ** s.n, level=level)
    lam, mu = sympy.symbols("lam mu")
    assert verify(mmck.model, lambda s: (lam / mu) ** s.n, level=level, servers=1)
    assert not verify(mmck.model, lambda s: (mu / lam) ** s.n, level=level, servers=1)
    assert "undefined" in verify(mmck.model, lambda s, p: p.lam / s.n, level=level).counterexample.reason


def test_sympy_formulas():
    m = CTMC("engset")
    sources, think, n = m.parameter("M", 5), m.parameter("think", "2/5"), m.integer("n", 0, 3)
    m.rule("arrive", rate=(sources - n) * think, when=n < 3, then=n.add(1))
    m.rule("leave", rate=n, then=n.add(-1))
    count, rate, busy, x = sympy.symbols("M think n x")
    for ways in (
        sympy.binomial(count, busy),
        sympy.factorial(count) / sympy.factorial(count - busy) / sympy.factorial(busy),
    ):
        assert "for every M, think" in verify(m, ways * rate**busy).shown
    assert not verify(m, (count * rate) ** busy / sympy.factorial(busy))
    assert "for every think=x, with M=5" in verify(m.build(think=x), lambda s: math.comb(5, s.n) * x**s.n).shown
    assert not verify(m.build(think=x), lambda s: x**s.n)
    with pytest.raises(InputError, match="SymPy symbol"):
        verify(m, n * x + 1)


def test_a_function_with_numbers_written_in_is_checked_at_those_numbers_only(mmck):
    assert verify(mmck.model, lambda s: Fraction(3, 2) ** s.n, fixed="servers", servers=1).level == "exact"
    example = verify(mmck.model, lambda s: Fraction(3, 2) ** s.n).counterexample
    assert example.parameters == mmck.model.parameters and example.state.n == 1


def test_rounded_floats_are_not_mistaken_for_a_counterexample(mmck):
    def rounded(s):
        return math.pi * 1.5**s.n

    assert verify(mmck.model, rounded, servers=1).level == "numeric"
    with pytest.raises(InputError, match="floats"):
        verify(mmck.model, rounded, servers=1, level="exact")


@levels
def test_a_model_that_is_a_python_function(level):
    m = DTMC("walk", stay=True)
    m.parameter("size", 4), m.parameter("up", "1/3"), m.parameter("down", "1/2")

    @m.moves(start=0)
    def moves(n, p):
        if n != p.size:
            yield "up", p.up, n + 1
        if n:
            yield "down", p.down, n - 1

    verdict = verify(m, lambda n, p: (p.up / p.down) ** n, level=level, balance="detailed")
    assert verdict and verdict.level == level
    assert verify(m, lambda n, p: p.up**n, level=level).counterexample.parameters["size"] == 1


def test_a_symbolic_matrix():
    a, b = sympy.symbols("a b", positive=True)
    chain = Chain.from_matrix([[-a, a], [b, -b]])
    assert verify(chain, lambda state: [b, a][state]).level == "symbolic"
    assert not verify(chain, lambda state: [a, b][state])


def test_irrational_formulas_hold_numerically_and_in_symbols(mmck):
    poisson = exp(-mmck.rho) * mmck.rho**mmck.n / factorial(mmck.n)
    assert verify(mmck.model, poisson, servers=6, level="numeric")
    assert verify(mmck.model, poisson, servers=6, level="symbolic")
    with pytest.raises(InputError, match="numeric level"):
        verify(mmck.model, poisson, servers=6, level="exact")


@pytest.mark.parametrize("lam", ["1/1000", 1000])
def test_numeric_checks_reach_states_far_below_the_smallest_float(lam, mmck):
    size = {"capacity": 3000, "servers": 2000, "lam": lam}
    for formula in (mmck.law, mmck.stepwise):
        assert verify(mmck.model, formula, size, level="numeric")
    verdict = verify(mmck.model, mmck.law * where(mmck.n == 2900, 2, 1), size, level="numeric", fixed=list(size))
    assert verdict.counterexample.state.n == 2899
    assert verify(mmck.model, lambda s, p: (p.lam / p.mu) ** s.n, size | {"servers": 1}, level="numeric")


def test_floats_that_lose_digits_inside_a_function_refute_nothing(mmck):
    size = {"capacity": 1000, "servers": 1, "lam": "1/5", "mu": "3/10"}
    assert verify(mmck.model, lambda s, p: p.lam**s.n / p.mu**s.n, size, level="numeric")
    with pytest.raises(InputError, match="underflow"):
        verify(mmck.model, lambda s: 0.1**s.n, size, level="numeric")


@pytest.mark.parametrize("level", ["numeric", "symbolic"])
def test_a_large_chain_is_refuted_by_a_small_one(level):
    verdict = verify(*batch_queue("nudge"), capacity=8, level=level)
    assert verdict.states > 2000 and verdict.counterexample.parameters["capacity"] == 1


def test_numeric_checks_catch_a_wrong_split_between_nearly_separate_halves():
    weak = 1e-12
    chain = Chain.from_matrix([[0, 1, 0, 0], [1, 0, weak, 0], [0, weak, 0, 1], [0, 0, 1, 0]], "ctmc")
    assert verify(chain, lambda state: 1, level="numeric")
    assert not verify(chain, lambda state: 1 if state < 2 else 3, level="numeric")


@levels
def test_marginals(level, jackson):
    model = markov.load("lcfs_batch")
    jobs, rho = model["jobs"], model["arrival_rate"] * model["phases"].mean / model["phase_rate"]
    assert verify(model, rho**jobs, over=jobs, level=level, batch_size={1: 1}, capacity=3)
    assert not verify(model, rho**jobs, over="jobs", level=level, capacity=3)
    assert verify(
        model, lambda j, p: (p.arrival_rate / p.phase_rate) ** j, over="jobs", level=level, batch_size=1, phases=1
    )
    with pytest.raises(InputError, match="that quantity alone"):
        verify(model, 2 ** model["stack"].length, over=jobs, level=level)


def test_a_numeric_marginal_says_when_values_were_too_rare_to_check(mmck):
    size = {"capacity": 200, "servers": 1, "lam": "1/1000"}
    assert "too small" in verify(mmck.model, mmck.law, size, over=mmck.n, level="numeric").shown


@levels
def test_partial_balances(level, jackson, mmck):
    stations = Balance(out={"move": jackson.i}, into={"move": jackson.j}, name="station balance")
    assert "station balance" in verify(jackson.model, jackson.law, balance=stations, level=level).shown
    assert verify(jackson.model, jackson.law, balance=Balance(out={"move": "i"}, into={"move": "j"}), level=level)
    assert verify(mmck.model, mmck.law, balance=["detailed", Balance(out="leave", into="arrive")], level=level)
    assert verify(mmck.model, mmck.law, balance=Balance(per=lambda move: move.source.n + move.target.n), level=level)
    for balance in ("detailed", Balance(per=jackson.i)):
        example = verify(jackson.model, jackson.law, balance=balance, level=level).counterexample
        assert example.parameters["jobs"] == 1 and "global" not in example.reason
    assert not verify(mmck.model, mmck.law, balance=Balance(out="leave", into="leave"), level=level)


@pytest.mark.parametrize(("name", "size"), [("A7", {"capacity": 5}), ("B2", {"capacity": 4, "sources": 4})])
def test_partial_balance_in_arrays_counts_the_same_equations(name, size):
    fast, slow = (
        re.findall(r"balance in [\d,]+", verify_claim(name, size, level=level).shown) for level in ("numeric", "exact")
    )
    assert fast == slow and len(fast) == 2


def test_partial_balance_in_arrays_finds_a_rare_failure(jackson):
    rare = jackson.n[1] == 50
    into = {"move": where(rare & (jackson.j == 1), 7, jackson.j)}
    options = {"jobs": 60, "level": "numeric", "fixed": "jobs"}
    assert verify(jackson.model, jackson.law, balance=Balance(out={"move": "i"}, into={"move": "j"}), **options)
    example = verify(
        jackson.model, jackson.law, balance=Balance(out={"move": "i"}, into=into), **options
    ).counterexample
    assert example.state.n[1] == 51


@levels
def test_insensitivity(level):
    assert insensitive("lcfs_batch", "jobs", "phases", level=level, capacity=3)
    example = insensitive("fcfs_batch", "jobs", "phases", level=level).counterexample
    laws = []
    for name, value in example.sides.items():
        chain = markov.load("fcfs_batch").build({**example.parameters, "phases": name.split("=")[1]})
        assert chain.stationary(exact=True)["jobs"][example.state] == value
        laws.append(chain.parameters["phases"])
    first, second = (sum(r * mass for r, mass in law.items()) for law in laws)
    assert first == second and len(set(example.sides.values())) == 2


def test_equations_as_text_and_latex(mmck):
    whole, part = equations(mmck.model, {"n": 6}, balance=Balance(out="leave", into="arrive", name="50% {cut}"))
    assert str(whole) == "global balance of (n=6)\n  out: pi(n=6) * 2*mu   [leave]\n   in: pi(n=5) * lam   [arrive]"
    assert whole.latex().endswith(r"= \underbrace{\pi(\text{n=5}) \cdot \text{lam}}_{\text{arrive}}")
    assert part.part == "50% {cut}"
    (exact,) = equations(mmck.model, "n=1", formula=mmck.law, level="exact")
    assert (
        sum(f.weight * f.rate for f in exact.outflow) == sum(f.weight * f.rate for f in exact.inflow) == Fraction(15, 4)
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": "proof"}, "unknown level"),
        ({"capacty": 3}, "Did you mean 'capacity'"),
        ({"fixed": ["nu"]}, "unknown parameter"),
        ({"balance": Balance(out="depart")}, "unknown rule"),
        ({"balance": Balance(per="s")}, "does not range over"),
        ({"balance": Balance(per=lambda move: None)}, "covers no move"),
        ({"balance": "local"}, "balance takes"),
        ({"over": "m"}, "unknown name"),
    ],
)
def test_bad_input(options, message, mmck):
    with pytest.raises(InputError, match=message):
        verify(mmck.model, mmck.law, **options)


def test_a_mistake_in_a_python_formula_is_bad_input_and_no_refutation(mmck):
    with pytest.raises(InputError, match="unknown variable"):
        verify(mmck.model, lambda s: s.jobs)
    with pytest.raises(InputError, match="names no parameter"):
        verify(mmck.model, lambda s: sympy.Symbol("rho") ** s.n)


def test_a_loaded_model_gives_its_parameters_and_variables_by_name(jackson):
    model = jackson.model
    assert verify(model, jackson.law * model["jobs"] * model["routing"][0][1] * model["n"].sum() / model["mu"][2])
    assert not verify(model, jackson.law * (1 + model["n"][1]))
