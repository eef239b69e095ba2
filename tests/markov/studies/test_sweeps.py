import csv
import math
import sys
from fractions import Fraction

import pytest

import markov
from markov import CTMC, DTMC, InputError, LimitError, mean, probability, throughput
from markov.codegen import compiler
from markov.explore.rule_space import NativeSpace


def queue(capacity=5):
    m = CTMC("queue")
    K, lam, mu = m.parameter("capacity", capacity), m.parameter("lam", 1), m.parameter("mu", 2)
    limit, renege, flush = m.parameter("limit", 10**6), m.parameter("renege", 0), m.parameter("flush", 0)
    n = m.integer("n", 0, K)
    m.rule("arrive", lam, (n < K) & (n < limit), n.add(1))
    m.rule("serve", mu + renege * n, n > 0, n.add(-1))
    m.rule("flush", flush, n > 1, n.set(0))
    m.measure("loss", probability(n == K))
    m.measure("jobs", mean(n))
    m.measure("served", throughput("serve"))
    m.measure("cost", mean(lam * n))
    return m


def loss(rho, capacity):
    return Fraction(rho) ** capacity / sum(Fraction(rho) ** k for k in range(capacity + 1))


def encloses(value, truth):
    return abs(Fraction(value) - Fraction(truth)) <= value.error_bound + getattr(truth, "error_bound", 0)


@pytest.fixture
def counted(monkeypatch):
    def count(owner, name):
        calls, original = [], getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *args, **more: calls.append(1) or original(*args, **more))
        return calls

    return count


def test_a_grid_follows_the_formula_in_the_order_given():
    table = markov.sweep(queue(), {"lam": "1/2:3:6", "capacity": [2, 4]}, mu=3, exact=True)
    assert table["lam"] == [Fraction(k, 2) for k in range(1, 7) for _ in range(2)]
    assert table["loss"] == [loss(Fraction(lam, 3), K) for lam, K in zip(table["lam"], table["capacity"], strict=True)]


@pytest.mark.parametrize(
    ("text", "values"),
    [("3:1", [3, 2, 1]), ("1:100:3:log", [1, 10, 100]), ("1, 2.5", [1, Fraction(5, 2)]), ("2:2:1", [2])],
)
def test_forms_of_a_range(text, values):
    assert markov.sweep(queue(), {"lam": text})["lam"] == values


@pytest.mark.parametrize("text", ["1:2:0", "1:2:1", "0.5:2", "1:2:3:4", "0:1:3:log", "a:b:3", "", "1:2:2.5"])
def test_bad_ranges(text):
    with pytest.raises(InputError):
        markov.sweep(queue(), {"lam": text})


@pytest.mark.parametrize(
    ("vary", "explorations"),
    [
        ({"lam": "1:2.02:4"}, 1),
        ({"renege": [1, 2, 3]}, 1),  # not a factor of the rate
        ({"limit": [1500, 1600, 1700]}, 3),  # in a guard
        ({"flush": [0, 1]}, 2),  # edges appear
        ({"flush": [1, 0]}, 2),  # edges vanish
        ({"lam": [1, 2, 3], "capacity": [1500, 1600]}, 2),
    ],
)
def test_states_are_reused_only_while_the_edges_stay(vary, explorations, counted):
    model, built = queue(2000), counted(NativeSpace, "__init__")
    table = markov.sweep(model, vary, measures=["jobs", "served", "cost"])
    assert len(built) == explorations
    for point in table.points:
        chain = model.build(point.parameters)
        law = chain.stationary()
        assert point.states == len(chain)
        assert all(encloses(value, law[name]) for name, value in point.results.items())


def test_more_points_compile_nothing_more(counted):
    compiled = counted(compiler.Compiled, "__init__")
    markov.sweep(queue(2000), {"lam": "2:3:3"})
    few = len(compiled)
    markov.sweep(queue(2000), {"lam": "2:3:9"})
    assert len(compiled) == 2 * few


def test_a_reused_dtmc_is_still_checked():
    m = DTMC(stay=True)
    p, n = m.parameter("p", "1/4"), m.integer("n", 0, 2000)
    m.rule("up", p, n < 2000, n.add(1))
    m.rule("down", "1/2", n > 0, n.add(-1))
    m.measure("empty", probability(n == 0))
    with pytest.warns(UserWarning, match="1 of 3 points failed.*more than 1"):
        table = markov.sweep(m, {"p": ["1/4", "3/4", "1/8"]})
    assert table["empty"] == [pytest.approx(1 / 2), None, pytest.approx(3 / 4)]


def test_warm_starts_save_iterations_and_keep_their_bounds(monkeypatch):
    from markov.studies import study

    m, K = CTMC(), 7
    lam, cells = m.parameter("lam", 1), [m.integer(f"n{i}", 0, K) for i in range(5)]
    for i, n in enumerate(cells):
        m.rule("up", lam if i == 0 else 1, n < K, n.add(1))
        m.rule("down", 2 + i, n > 0, n.add(-1))
    m.measure("loss", probability(cells[0] == K))
    iterations, solve = [], study.solve_stationary

    def watched(*args, **more):
        solution = solve(*args, **more)
        iterations.append(solution.iterations)
        return solution

    monkeypatch.setattr(study, "solve_stationary", watched)
    table = markov.sweep(m, {"lam": "1:3/2:14"})
    assert all(encloses(v, loss(Fraction(lam, 2), K)) for lam, v in zip(table["lam"], table["loss"], strict=True))
    assert sum(iterations[-4:]) < iterations[0]


def test_failures_are_marked_and_the_rest_kept(tmp_path):
    with pytest.warns(UserWarning, match="2 of 4 points failed"):
        table = markov.sweep(queue(), {"capacity": [2, 1.5, 50, 3]}, max_states=10)
    assert [type(point.error) for point in table.points] == [type(None), InputError, LimitError, type(None)]
    table.to_csv(tmp_path / "t.csv", bounds=True)
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    assert abs(Fraction(rows[3]["loss"]) - Fraction(1, 15)) <= float(rows[3]["loss_error_bound"]) < 1e-12
    assert rows[2]["loss"] == "" and rows[2]["note"].startswith("failed: the model has more than 10 states")
    assert table.to_pandas()["loss"].isna().tolist() == [False, True, True, False]


def test_slips_are_raised_at_once():
    with pytest.raises(InputError, match="Did you mean 'lam'"):
        markov.sweep(queue(), {"lamb": [1]})
    with pytest.raises(InputError, match="Did you mean 'loss'"):
        markov.sweep(queue(), {"lam": [1]}, measures="los")
    with pytest.raises(InputError, match="both fixed and varied"):
        markov.sweep(queue(), {"lam": [1]}, lam=2)
    with pytest.raises(InputError, match="every point failed"):
        markov.sweep(queue(), {"lam": [-1, -2]})


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    markov.sweep(queue(), {"lam": [1]}, measures={"=1+1": "loss", 'a,"b"': "jobs"}).to_csv(tmp_path / "t.csv")
    assert next(csv.reader((tmp_path / "t.csv").read_text().splitlines())) == ["lam", "'=1+1", 'a,"b"']


def test_without_pandas(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(InputError, match=r"markov-balance\[pandas\]"):
        markov.sweep(queue(), {"lam": [1]}).to_pandas()


def test_properties_their_constants_and_functions_of_the_chain(counted):
    built = counted(markov.Model, "build")
    table = markov.sweep(
        queue(), {"T": [1, 2], "lam": [1, 3]}, properties='"p": P=? [ F<=T n=1 ]', measures={"size": len}
    )
    assert table["p"] == pytest.approx([1 - math.exp(-x) for x in (1, 3, 2, 6)])
    assert table["size"] == [6] * 4 and len(built) == 2


def unbounded():
    m = CTMC()
    lam, n = m.parameter("lam", 1), m.level("n")
    m.rule("arrive", lam, True, n.add(1))
    m.rule("serve", 2, n > 0, n.add(-1))
    m.measure("jobs", mean(n))
    return m


def test_an_unbounded_queue_fails_only_where_it_is_unstable():
    with pytest.warns(UserWarning, match="unstable"):
        assert markov.sweep(unbounded(), {"lam": "1:2:3"})["jobs"] == [pytest.approx(1), pytest.approx(3), None]
    found = markov.threshold(unbounded(), "jobs", at_most=9, largest="lam", between=(1, 10))
    assert Fraction("1.799999") < found.value <= Fraction("1.8") <= found.beyond


@pytest.mark.parametrize(("lam", "target"), [(1, "1e-3"), ("1.9", "1e-4"), (1, "1/15"), (1, 1)])
def test_smallest_capacity(lam, target):
    found = markov.threshold(queue(), "loss", at_most=target, smallest="capacity", between=(1, 10**9), lam=lam)
    expected = next(K for K in range(1, 999) if loss(Fraction(lam) / 2, K) <= Fraction(target))
    assert (found.value, found.beyond) == (expected, expected - 1 or None)


def test_rates_are_not_taken_for_counts():
    found = markov.threshold(queue(), "loss", at_most=0.05, largest="lam", between=(1, 4))
    assert loss(found.value / 2, 5) <= Fraction(1, 20) < loss(found.beyond / 2, 5)
    assert found.beyond - found.value < 1e-6
    assert markov.threshold(queue(), "served", at_least=1.5, smallest="lam", between=(0, 9)).result == pytest.approx(
        1.5
    )
    assert markov.threshold(queue(), "jobs", at_most=0.8, largest="capacity", between=(1, 99)).value == 3


def test_a_target_out_of_reach():
    with pytest.raises(LimitError, match=r"nearest is 0\.0666.* at capacity=3"):
        markov.threshold(queue(), "loss", at_most=1e-3, smallest="capacity", between=(1, 3))
