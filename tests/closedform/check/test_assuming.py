"""Side conditions on the parameters."""

import pytest

from closedform import equations, insensitive, verify
from closedform.claims.files import claims_in
from markov import CTMC, InputError, span

levels = pytest.mark.parametrize("level", ["numeric", "exact", "symbolic"])


def network():
    m = CTMC("closed_network")
    jobs, rates = m.parameter("jobs", 3), m.parameter("rates", [1, 2, 3])
    routing, visits = (
        m.parameter("routing", [[0, "1/2", "1/2"], [1, 0, 0], [1, 0, 0]]),
        m.parameter("visits", [2, 1, 1]),
    )
    at, stations = m.array("at", 3, (0, jobs), start={0: jobs}), span(0, 2)
    i, j = at.index(), at.index("j")
    m.rule("move", rate=rates[i] * routing[i, j], when=at[i] > 0, then=[at[i].add(-1), at[j].add(1)])
    traffic = stations.all(lambda b: visits[b] == stations.sum(lambda a: visits[a] * routing[a, b]))
    return m, stations.product(lambda a: (visits[a] / rates[a]) ** at[a]), traffic


@pytest.fixture
def queue():
    m = CTMC()
    lam, mu, e, n = m.parameter("lam", 3), m.parameter("mu", 4), m.parameter("e", 5), m.integer("n", 0, 3)
    m.rule("arrive", rate=lam, when=n < 3, then=n.add(1))
    m.rule("serve", rate=mu, when=n > 0, then=n.add(-1))
    return m, lam, mu, e, n


def test_traffic_equations_are_solved_in_symbols():
    m, formula, traffic = network()
    verdict = verify(m, formula, assuming=traffic)
    assert verdict and "every rates (zeros kept), routing (zeros and sums of 1 kept), visits" in verdict.shown
    assert str(traffic) in verdict.shown
    assert not verify(m, formula), "the assumption must not stay with the model"
    m.invariant(traffic)
    assert verify(m, formula, level="symbolic")


def test_a_counterexample_meets_the_assumptions():
    m, formula, traffic = network()
    lucky = formula * (2 * m["routing"][0, 1]) ** m["at"][1]
    assert verify(m, lucky, assuming=traffic, level="exact")
    values = verify(m, lucky, assuming=traffic).counterexample.parameters
    visits, routing = values["visits"], values["routing"]
    assert all(visits[b] == sum(visits[a] * routing[a][b] for a in range(3)) for b in range(3))


@levels
def test_values_that_break_an_assumption_are_bad_input(level):
    m, formula, traffic = network()
    with pytest.raises(InputError, match="break the assumption"):
        verify(m, formula, assuming=[traffic], visits=[1, 1, 1], level=level)


def test_an_inequality_bounds_the_search_and_is_stated(queue):
    m, lam, mu, _, n = queue
    formula = (1 - lam / mu) * (lam / mu) ** n
    assert not verify(m, formula)
    verdict = verify(m, formula, assuming=lam < mu)
    assert verdict and "lam < mu" in verdict.shown
    narrow = (lam < mu) & (mu < lam * 1.34) & (mu > lam * 1.33)
    values = verify(m, (3 / mu) ** n, assuming=narrow).counterexample.parameters
    assert 1.33 < values["mu"] / values["lam"] < 1.34


def test_conditions_that_cannot_be_solved_keep_their_parameters(queue):
    m, lam, mu, e, n = queue
    formula = (lam * mu / (e**2 - lam**2)) ** n
    for condition in (lam**2 + mu**2 == e**2, (lam**2 + mu**2 <= e**2) & (lam**2 + mu**2 >= e**2)):
        verdict = verify(m, formula, assuming=condition)
        assert verdict and verdict.level == "exact"


def test_solving_states_the_divisor_that_it_needs(queue):
    m, lam, mu, e, n = queue
    verdict = verify(m, (lam / mu) ** n, assuming=(e - lam) * (e - mu) == 2)
    assert verdict and " != 0" in verdict.shown


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        (lambda m: True, "takes conditions"),
        (lambda m: "lam < mu", "takes conditions"),
        (lambda m: m["n"] < 9, "reads the state"),
        (lambda m: m["lam"], "where a condition is needed"),
    ],
)
def test_what_is_no_condition_is_refused(queue, condition, message):
    with pytest.raises(InputError, match=message):
        verify(queue[0], 1, assuming=condition(queue[0]))


def test_equations_and_insensitivity_take_assumptions(queue):
    m, lam, mu, _, _ = queue
    (equation,) = equations(m, {"n": 1}, assuming=3 * mu == 4 * lam)
    assert {str(flow.rate) for flow in equation.outflow} == {"lam", "4*lam/3"}
    m = CTMC()
    size, fast, slow = m.pmf("size", {1: "1/3", 2: "1/3", 3: "1/3"}), m.parameter("fast", 2), m.parameter("slow", 2)
    left = m.integer("left", 0, size.largest)
    m.rule("start", rate=1, when=left == 0, then=left.set(size.draw()))
    m.rule("work", rate=slow + (fast - slow) * (left == 3), when=left > 0, then=left.add(-1))
    assert insensitive(m, left > 0, size, assuming=fast == slow) and not insensitive(m, left > 0, size)


def test_a_file_may_assume(tmp_path):
    text = """from markov import CTMC
m = CTMC()
lam, e, n = m.parameter("lam", 1), m.parameter("e", 2), m.level("n")
m.rule("arrive", rate=2 * lam, then=n.add(1))
m.rule("serve", rate=3, when=n > 0, then=n.add(-1))
formula, within = (e / 3) ** n, 7
"""
    verdicts = []
    for name, line in (("free", ""), ("tied", "assuming = e == 2 * lam")):
        (tmp_path / f"{name}.py").write_text(text + line)
        verdicts += [claim.check({}, None) for claim in claims_in(str(tmp_path / f"{name}.py"))]
    assert [verdict.holds for verdict in verdicts] == [False, True] and "level 7" in verdicts[1].shown
