import math
import runpy
from fractions import Fraction

import pytest
import sympy

import markov
from closedform import discover, verify
from closedform.guessing.source import Source
from markov import CTMC, InputError, LimitError, minimum, span, where

LOSS = """
from markov import CTMC
model = CTMC("loss")
servers, lam, mu = model.parameter("servers", 4), model.parameter("lam", "3/2"), model.parameter("mu", 2)
n = model.integer("n", 0, servers)
model.rule("arrive", rate=lam, when=n < servers, then=n.add(1))
model.rule("leave", rate=n * mu, then=n.add(-1))
"""
NETWORK = """
from markov import CTMC
model = CTMC("network")
jobs, mu = model.parameter("jobs", 3), model.parameter("mu", [1, 2, 3])
routing = model.parameter("routing", [["1/2", "1/2", 0], [0, "1/3", "2/3"], [1, 0, 0]])
at = model.array("at", mu.length, (0, jobs), start={0: jobs})
i, j = at.index(), at.index("j")
model.rule("move", rate=mu[i] * routing[i, j], when=at[i] > 0, then=[at[i].add(-1), at[j].add(1)])
"""


def line(found):
    return found.source.splitlines()[-1].removeprefix("formula = ")


def pasted(found, model):
    names = {"model": model}
    exec(found.source, names)
    return names["formula"]


def birth_death(up, down, room=4):
    m = CTMC()
    K, lam, mu = m.parameter("room", room), m.parameter("lam", 2), m.parameter("mu", 3)
    n = m.integer("n", 0, K)
    m.rule("up", rate=lam * up(m, n), when=n < K, then=n.add(1))
    m.rule("down", rate=mu * down(m, n), when=n > 0, then=n.add(-1))
    return m


def test_erlangs_loss_system_from_one_command(cli, tmp_path):
    (path := tmp_path / "loss.py").write_text(LOSS)
    outcome = cli("discover", path, "--proof", tmp_path / "loss.md")
    assert outcome.code == 0 and "Formula: proved" in outcome.out
    assert "formula = (lam / mu) ** n / factorial(n)" in outcome.out
    assert "for every: servers, lam, mu" in outcome.out and (tmp_path / "loss.smt2").exists()
    assert cli("discover", path, "--seconds", 0, "--proof", tmp_path / "none.md").code == 3


def test_a_closed_network_gets_its_traffic_equations(cli, tmp_path):
    (path := tmp_path / "network.py").write_text(NETWORK)
    found = cli("discover", path, "--json", "--seconds", 300).json["formula"]
    assert found["status"] == "proved" and {"jobs", "mu", "routing"} <= set(found["proof"]["for"])
    assert "(flows[i] / mu[i]) ** at[i]" in found["source"]
    path.write_text(NETWORK + found["source"])
    assert cli("verify", path, "-c", "jobs=5").code == 0
    assert runpy.run_path(str(path))["model"].build().parameters["flows"] == (1, Fraction(3, 4), Fraction(1, 2))


def test_the_users_model_is_left_alone():
    model = markov.load("jackson_closed")
    found = discover(model, seconds=0)
    assert found.status == "verified" and found.proof is None
    assert verify(found.model, found.formula, assuming=found.assuming, population=3, servers=[2, 1, 3])
    assert "flows" not in model.build().parameters


@pytest.mark.parametrize(
    ("name", "part", "other"),
    [
        ("mmck", "minimum(k, servers)", {"servers": 7, "capacity": 11}),
        ("engset", "binomial(sources, jobs)", {"servers": 6, "sources": 9}),
        ("retrial", "** busy", {"capacity": 9}),
        ("geo_geo_1k", "(1 - service_prob) ** (jobs > 0)", {"capacity": 8}),
        ("ps_multiclass", "factorial(present.sum())", {"arrival_rates": [1, 2], "service_rates": [5, 3]}),
        ("lcfs_batch", "phases.tail(e.r)", {"capacity": 3, "phases": {1: "1/5", 3: "4/5"}}),
    ],
)
def test_the_pasted_formula_holds_at_a_size_that_was_never_seen(name, part, other):
    found = discover(name, seconds=0)
    assert found and part in line(found)
    assert verify(name, pasted(found, markov.load(name)), other, level="exact")


def test_a_function_parameter():
    found = discover(birth_death(lambda m, n: 1, lambda m, n: m.function("speed", lambda k: minimum(k, 2))(n)))
    assert line(found) == "(lam / mu) ** n / span(1, n).product(lambda k: speed(k))"
    assert found.status == "proved" and "speed" in found.proof.covers


def test_a_counterexample_leads_to_a_better_guess():
    model = birth_death(lambda m, n: 1, lambda m, n: where(n > 9, 2, 1))
    assert line(discover(model, seconds=0)) == "(lam / mu) ** n"
    found = discover(model)
    assert found.status == "proved" and verify(model, found.formula, room=14)


def test_a_formula_that_fails_at_a_larger_size_is_not_called_proved():
    model = birth_death(lambda m, n: 1, lambda m, n: 1)
    model.rule("collapse", rate=1, when=model["n"] == 9, then=model["n"].set(0))
    found = discover(model)
    assert found.status == "verified" and found.proof.verdict == "refuted"
    assert found.proof.counterexample.parameters["room"] == 9 and "verified at this size only" in repr(found)


def test_no_product_form_no_formula():
    found = discover("fcfs_batch")
    assert not found and found.formula is found.status is found.proof is None and found.source == ""


def test_a_large_chain_is_guessed_at_its_declared_size():
    found = discover(birth_death(lambda m, n: 1, lambda m, n: 1), room=1600, fixed=["lam", "mu"], lam=3, seconds=0)
    assert found.check.states == 1601 and found.status == "verified"


def test_unbounded_levels(cli):
    found = discover("mmc")
    assert found.unbounded and found.status == "proved" and "servers" in found.proof.covers
    assert cli("discover", "mmc", "--seconds", 0, "--json").json["reversible"] is None
    m = CTMC()
    n = m.level("n")
    m.rule("pair", rate=m.parameter("lam", 1), then=n.add(2))
    m.rule("leave", rate=m.parameter("mu", 3), when=n > 0, then=n.add(-1))
    with pytest.raises(LimitError, match="does not show that there is none"):
        discover(m)


def test_the_total_of_an_array_and_natural_scales():
    factors = discover("ps_multiclass", level="exact").factors
    assert factors["present.sum()"] == {n: math.factorial(n) for n in range(5)}
    assert factors["present[0]"] == {n: Fraction(1, 6) ** n / math.factorial(n) for n in range(5)}


def test_the_set_of_classes_ahead():
    m = CTMC()
    lam, mu = m.parameter("lam", [1, 2]), m.parameter("mu", [3, 5])
    q = m.sequence("q", m.parameter("room", 4), kind=(0, 1))
    i, c = q.index(), lam.index("c")
    m.rule("arrive", rate=lam[c], when=q.length < m["room"], then=q.append(kind=c))
    for k in (0, 1):
        m.rule("serve", rate=mu[k], when=(q[i].kind == k) & q[i].before.all(lambda e, k=k: e.kind != k), then=q.pop(i))
    found = discover(m, seconds=0)
    a, b = sympy.symbols("mu_0 mu_1", positive=True)
    assert found.factors["set of q.kind so far"] == {(0,): 1 / a, (1,): 1 / b, (0, 1): 1 / (a + b)}
    assert verify(m, pasted(found, m), room=6)


def test_names_that_python_cannot_use():
    m = CTMC()
    lam, mu, n = m.parameter("lambda", 2), m.parameter("span", 3), m.integer("k", 0, 4)
    m.rule("up", rate=lam, when=n < 4, then=n.add(1))
    m.rule("down", rate=mu * (n + Fraction(1, 2)), when=n > 0, then=n.add(-1))
    assert verify(m, pasted(discover(m, seconds=0), m))


def test_written_expressions_read_back_with_the_same_values():
    model = markov.load("lcfs_batch")
    stack, K, b = model["stack"], model["capacity"], model["batch_size"]
    law = model.build().stationary(exact=True)
    for expr in (
        K - (stack.length - 1) - -K / (2 * K) ** 2,
        (-K) ** 2 + (K**2) ** 3 + Fraction(1, 3) * (stack.length > 1) + K // (3 % K),
        stack.sum(lambda e: e.before.count(lambda f: (f.k < e.k) | ~(f.r == 1)) * e.position + b.tail(e.k)),
        span(1, stack.length).sum(lambda n: stack[:n].sum("k") + stack[n - 1].r),
        stack.sum(lambda e: stack[e.position :].sum("r")),
    ):
        source = Source(model)
        assert law[markov.mean(abs(source.read(source.text(expr)) - expr))] == 0


@pytest.mark.parametrize("options", [{"seconds": -1}, {"seconds": "long"}, {"fixed": ["room"]}, {"assuming": 1}])
def test_bad_options(options):
    with pytest.raises(InputError):
        discover("mmck", **options)
