"""Python that reads well but cannot mean what it says in a model is refused, with what to write instead."""

import math
import operator
from fractions import Fraction as F
from types import SimpleNamespace

import pytest

from markov import CTMC, DTMC, InputError, mean, probability, throughput, times
from markov.api.declaration import model_json
from markov.extend import spec_of


@pytest.fixture
def q():
    m = CTMC()
    n, up, mode = m.integer("n", 0, 3), m.boolean("up"), m.named("mode", ["idle", "busy"])
    m.rule("arrive", 1, n < 3, n.add(1))
    m.rule("serve", 2, n > 0, n.add(-1))
    return SimpleNamespace(m=m, n=n, up=up, mode=mode)


@pytest.mark.parametrize("slip", [lambda q: q.n in {1, 2}, lambda q: q.up is True], ids=["in", "is"])
@pytest.mark.parametrize(
    "use",
    [
        lambda q, c: q.m.rule("x", 1, c),
        lambda q, c: DTMC().rule("x", 1, c),
        lambda q, c: q.m.rule("x", after="erlang(2,1)", when=c),
        lambda q, c: q.m.rule("x", after=q.m.clock("c", "erlang(2,1)"), when=c),
        lambda q, c: q.m.clock("c", "erlang(2,1)", when=c),
        lambda q, c: q.n.add(1).when(c),
        lambda q, c: probability(c),
        lambda q, c: mean(q.n, given=c),
        lambda q, c: q.m.label("x", c),
        lambda q, c: q.m.constraint(c),
    ],
)
def test_a_condition_that_python_decided_is_refused(q, slip, use):
    with pytest.raises(InputError, match=r"plain False.*`in`, `is`.*Python `if`"):
        use(q, slip(q))


def test_a_parameter_still_switches_a_rule_off(q):
    q.m.rule("reset", 1, q.m.parameter("resets", False), q.n.set(0))
    assert q.m.build().stationary(exact=True)[mean(q.n)] == F(11, 15)


@pytest.mark.parametrize("join", [lambda a, b: a and b, lambda a, b: a or b, operator.and_, operator.or_, operator.add])
def test_updates_are_joined_by_a_list_only(q, join):
    with pytest.raises(InputError, match="as a list"):
        join(q.n.add(-1), q.up.set(False))


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda q: (q.n > 1) & q.up == False, "parentheses around each comparison"),  # noqa: E712
        (lambda q: q.up | q.n < 2, "parentheses around each comparison"),
        (lambda q: (q.n > 0) & q.mode == "busy", r"\(n > 0\) & \(mode == 'idle'\)"),
        (lambda q: q.n in (1, 2), r"for 'x in \(1, 2\)'"),
        (lambda q: q.m.rule("x", rate="mu"), "'mu' is text.*without quotes"),
        (lambda q: mean("n"), "'n' is text.*without quotes"),
        (lambda q: q.m.rule("x", rate=times.erlang(2, 1)), "after="),
        (lambda q: q.m.rule("x", rate="erlang(2,1)"), "after="),
        (lambda q: q.m.integer("z", 0, math.inf), r"\.level\('z'\)"),
        (lambda q: q.m.integer("z", 0, None), r"\.level\('z'\)"),
        (lambda q: q.m.simulate(time=100), "events="),
    ],
)
def test_a_slip_names_its_remedy(q, slip, message):
    with pytest.raises(InputError, match=message):
        slip(q)


def test_two_conditions_may_still_be_compared(q):
    odd = ((q.n > 0) & (q.n < 3)) != (q.n > 1)
    assert q.m.build().stationary(exact=True)[probability(odd)] == F(4 + 1, 15)


@pytest.mark.parametrize("exact", [False, True])
def test_a_measure_names_the_divisor_that_is_zero(q, exact):
    q.m.rule("never", 1, q.n > 9)
    law = q.m.build().stationary(exact=exact)
    with pytest.raises(InputError, match="the condition n > 9 has probability 0"):
        law[mean(q.n / 2, given=q.n > 9)]
    with pytest.raises(InputError, match=r"since throughput\('never'\) is 0"):
        law[mean(q.n) / throughput("serve") / throughput("never")]


def test_a_short_list_is_told_to_grow(q):
    q.m.rule("x", q.m.parameter("rates", [1, 2])[q.n])
    with pytest.raises(InputError, match="rates has no entry at position 2; give it more entries"):
        q.m.build()


def test_a_level_has_no_upper_end_to_print():
    m = CTMC()
    n = m.level("n")
    m.rule("up", 1, then=n.add(1))
    m.rule("down", 2, then=n.add(-1))
    with pytest.raises(InputError, match="n would become -1, below 0; guard"):
        m.build().stationary()


def test_lists_may_be_written_with_brackets():
    m = CTMC()
    m.integer("n", 0, 0)
    m.parameter("rates", [1])
    m.parameter("routing", [[1]])
    values = m.build(rates="[1, 1/2]", routing="[ [0,1], [2,3] ]").parameters
    assert values == {"rates": (1, F(1, 2)), "routing": ((0, 1), (2, 3))}
    assert m.build(routing="[[4,5]]").parameters["routing"] == ((4, 5),)


def test_timed_rules_are_shown_as_they_were_declared(q):
    q.m.rule("fix", after="erlang(2,1)", when=~q.up, then=q.up.set(True))
    q.m.rule("fail", after=q.m.clock("wear", "erlang(3,1)", when=q.up, resume=True), prob="1/2", when=q.n > 0)
    shown = model_json(spec_of(q.m))
    assert shown["rules"][2:] == [
        {"name": "fix", "after": "erlang(2,1)", "when": "~up", "then": "up = true"},
        {"name": "fail", "after": "wear", "prob": "1/2", "when": "n > 0", "then": ""},
    ]
    assert shown["clocks"] == {"wear": "erlang(3,1); when up; resumes"}
    assert "after wear; prob 1/2" in q.m._repr_html_()
