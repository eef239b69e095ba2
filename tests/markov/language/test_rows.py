"""Updates of every cell, arrays of two dimensions, and arrays of sequences and of levels, against plain Python."""

import math
import random
from fractions import Fraction

import pytest

import closedform
import markov
from markov import CTMC, InputError, mean, probability, span, where
from markov.api.model import spec_of
from markov.explore.interpreter import Interpreter
from markov.explore.limits import Limits
from markov.explore.native.explorer import Successors
from markov.explore.rule_space import InterpretedSpace, NativeSpace
from markov.formats.prism.export import prism_text
from markov.ground.program import Program


def agree(model, name, moves, monkeypatch):
    """In both explorers, each state has the moves that `moves` gives, as (rate, value of the one variable)."""
    monkeypatch.setattr(Successors, "interpret", lambda *_: pytest.fail("native code declined a state"))
    interpreter = Interpreter(Program(spec_of(model), spec_of(model).bind({})))
    plain, native = InterpretedSpace(interpreter, Limits()), NativeSpace(interpreter, Limits())
    assert len(plain) == len(native) > 3
    for i, row in enumerate(plain.rows):
        state, wanted = plain.state(i), {}
        assert native.number(state) == i
        for rate, target in moves(state[name]):
            j = plain.number({name: target})
            wanted[j] = wanted.get(j, 0) + rate
        assert row == wanted
        rates = native.transitions.rates[[i]].todok()
        assert {j: rate for (_, j), rate in rates.items()} == pytest.approx({j: r for j, r in row.items() if j != i})


def test_every_cell_reads_the_old_state(monkeypatch):
    m = CTMC()
    size = m.parameter("size", 3)
    at = m.array("at", size, (0, 2))
    i = at.index()
    m.rule("one", rate=1, when=at[i] < 2, then=at[i].add(1))
    m.rule("rotate", rate=2, then=at.set(lambda k: at[(k + 1) % size]))
    m.rule("clear from", rate=3, then=at[i:].set(0))
    m.rule("serve all", rate=5, when=at[0] < 2, then=[at.add(lambda k: where(at[k] > 0, -1, 0)), at[0].add(1)])
    m.rule("copy", rate=7, then=at[1:].set(lambda k: at[:k].max()).when(at[0] == 1))

    def moves(x):
        yield from [(1, (*x[:k], x[k] + 1, *x[k + 1 :])) for k in range(3) if x[k] < 2]
        yield 2, (*x[1:], x[0])
        yield from [(3, (*x[:k], *[0] * (3 - k))) for k in range(3)]
        if x[0] < 2:
            yield 5, tuple(max(n - 1, 0) + (k == 0) for k, n in enumerate(x))
        yield 7, (x[0], x[0], max(x[:2])) if x[0] == 1 else x

    agree(m, "at", moves, monkeypatch)
    assert "at[k] = at[(k + 1) % size] for k over 0..size - 1" in str(m)


def test_a_constraint_sees_an_update_of_every_cell():
    m = CTMC()
    at = m.array("at", 3, (0, 9))
    m.rule("grow", rate=1, then=at.add(lambda k: k))
    m.constraint(at.sum() <= 7)
    assert [state.at for state in m.build().states] == [(0, 0, 0), (0, 1, 2), (0, 2, 4)]


def grid():
    m = CTMC()
    x = m.array("x", (m.parameter("rows", 2), 3), (0, 2), start={(0, 0): 2})
    i, j, k = x.index(), x[0].index("j"), x.index("k")
    m.rule("hop", rate=1 + x[k].sum(), when=x[i, j] > 0, then=[x[i][j].add(-1), x[k, (j + 1) % 3].add(1)])
    m.rule("flip", rate=2, then=x.set(lambda row, column: x[1 - row, 2 - column]))
    m.rule("turn", rate=x.sum(lambda row: row[0]), then=x[i].set(lambda column: x[i, 2 - column]))
    m.invariant(x.sum() == 2)
    m.measure("corner", mean(x[-1, -1]))
    return m


def test_two_dimensions(monkeypatch):
    def moves(x):
        for i, j, k in [(i, j, k) for i in range(2) for j in range(3) for k in range(2) if x[i][j]]:
            y = [list(row) for row in x]
            y[i][j] -= 1
            y[k][(j + 1) % 3] += 1
            yield 1 + sum(x[k]), y
        yield 2, [row[::-1] for row in x[::-1]]
        if rate := x[0][0] + x[1][0]:
            yield from [(rate, [x[0][::-1], x[1]]), (rate, [x[0], x[1][::-1]])]

    agree(grid(), "x", moves, monkeypatch)
    assert "x: rows rows, each of 3 cells of 0..2" in str(grid()) and "x[i][j] += -1" in str(grid())
    assert str(grid().build().states[0]) == "x=[[2, 0, 0], [0, 0, 0]]"


def test_two_dimensions_go_to_prism(tmp_path):
    (path := tmp_path / "grid.prism").write_text(prism_text(spec_of(grid()), {}))
    true = grid().build().stationary(exact=True)["corner"]
    assert markov.load(path).build().check('R{"corner"}=? [ S ]', exact=True) == true
    assert grid().build().check("S=? [ x_1_2 = 2 ]") == pytest.approx(
        markov.load(path).build().check("S=? [ x_1_2 = 2 ]")
    )


@pytest.mark.parametrize("seed", range(6))
def test_random_networks_of_sequences(seed, monkeypatch):
    pick, m = random.Random(seed).choice, CTMC()
    q = m.sequences("q", m.parameter("nodes", 2), max_length=2, c=(0, 1), start={1: [{"c": 1}]})
    i, j = q.index(), q.index("j")
    p = q[i].index("p")
    leaves, joins = pick(["first", "last", "any"]), pick(["front", "end"])
    job, where_from = {"first": (q[i].first, 0), "last": (q[i].last, -1), "any": (q[i][p], p)}[leaves]
    join = q[j].append(job, c=1 - job.c) if joins == "end" else q[j].insert(0, c=1 - job.c)
    m.rule("arrive", rate=1 + i, when=q[i].length < 2, then=q[i].append(c=0))
    m.rule(
        "move",
        rate=2 + job.before.sum("c"),
        when=(q[i].length > 0) & ((q[j].length < 2) | (i == j)),
        then=[q[i].pop(where_from), join],
    )
    m.rule("mark", rate=5, when=q[i][p].c == 0, then=q[i][p].set(c=1))
    m.rule("flush", rate=q.sum(lambda one: one.length), then=q[0].clear())

    def moves(state):
        def changed(**rows):
            return [[(c,) for c in rows.get("ab"[k], x[k])] for k in range(2)]

        x = [[entry.c for entry in one] for one in state]
        for a, one in enumerate(x):
            if len(one) < 2:
                yield 1 + a, changed(**{"ab"[a]: [*one, 0]})
            for at, c in enumerate(one):
                if not c:
                    yield 5, changed(**{"ab"[a]: [*one[:at], 1, *one[at + 1 :]]})
                for b in range(2) if {"first": at == 0, "last": at == len(one) - 1, "any": True}[leaves] else ():
                    y = [list(each) for each in x]
                    del y[a][at]
                    y[b].insert(0 if joins == "front" else len(y[b]), 1 - c)
                    if len(y[b]) <= 2:
                        yield 2 + sum(one[:at]), changed(a=y[0], b=y[1])
        if any(x):
            yield sum(map(len, x)), changed(a=[])

    agree(m, "q", moves, monkeypatch)


def test_a_closed_network_of_multiclass_queues_has_its_product_form():
    m = CTMC()
    mu = m.parameter("mu", [1, 2, 5])
    q = m.sequences("q", mu.length, max_length=3, kind=["a", "b"], start={0: [{"kind": k} for k in "aab"]})
    i, j = q.index(), q.index("j")
    m.rule("serve", rate=mu[i], when=q[i].length > 0, then=[q[i].pop(0), q[j].append(q[i].first)])
    chain = m.build()
    weights = [
        math.prod(Fraction(1, rate) ** len(one) for rate, one in zip([1, 2, 5], s.q, strict=True)) for s in chain.states
    ]
    assert list(chain.stationary(exact=True).probabilities) == [weight / sum(weights) for weight in weights]
    law = span(0, 2).product(lambda k: mu[k] ** -q[k].length)
    assert closedform.verify(m, law) and not closedform.verify(m, law * (1 + q[0].length))
    assert closedform.discover(m, seconds=0)
    assert "q[i].pop(0), q[j].append(kind=q[i][0].kind)" in str(m)


@pytest.mark.parametrize("shape", [1, 2, (1, 2)])
def test_an_array_of_levels_is_a_jackson_network(shape):
    m = CTMC()
    cells = m.array("n", shape, (0, None))
    n = cells[0] if isinstance(shape, tuple) else cells
    i = n.index()
    m.rule("arrive", rate=1, then=n[0].add(1))
    m.rule("pass", rate=3 + i, when=(n[i] > 0) & (i + 1 < n.length), then=[n[i].add(-1), n[i + 1].add(1)])
    m.rule("leave", rate=2 + n.length, when=n[-1] > 0, then=n[-1].add(-1))
    jobs = m.build().stationary()[mean(n.sum())]
    assert abs(jobs - (1 / 2 if shape == 1 else 5 / 6)) <= jobs.error_bound + 1e-15 < 1e-8
    assert "cells of 0 or more" in str(m)


def test_a_disaster_empties_every_level():
    m = CTMC()
    n = m.array("n", 2, (0, math.inf))
    i = n.index()
    m.rule("arrive", rate=1, then=n[i].add(1))
    m.rule("disaster", rate=3, then=n.set(0))
    assert m.build().stationary()[probability(n.sum() == 0)] == pytest.approx(3 / 5, rel=1e-9)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m, x, q: m.rule("r", 1, then=x[x[0, 0] + 2, 0].set(1)), "x has no entry at position 2"),
        (lambda m, x, q: m.rule("r", 1, then=x[0, x[0, 0] + 3].set(1)), r"x\[0\] has no entry at position 3"),
        (lambda m, x, q: m.rule("r", 1, then=q[1].append(c=0)), r"q\[1\] would have 3 entries"),
        (lambda m, x, q: m.rule("r", 1, then=[x.set(1), x[0, 0].set(0)]), "different values"),
        (lambda m, x, q: x.set(lambda k: 0), "a function of the position"),
        (lambda m, x, q: x[0].set(lambda k: x.index()), "cells cannot each have their own"),
        (lambda m, x, q: x[:, 0], "sum a column"),
        (lambda m, x, q: x == 0, "pick one row"),
        (lambda m, x, q: m.array("y", (2, 2), bool, start=[[True, True]]), "2 rows but 1 start"),
        (lambda m, x, q: m.sequences("p", 2, 1, c=bool, start={2: []}), "sets row 2"),
        (lambda m, x, q: m.sequences("p", 2, 1, c=bool, start=[{"c": True}]), "starts as a list"),
        (lambda m, x, q: m.sequence("p", 2, c=(0, None)), "no upper end"),
    ],
)
def test_mistakes_are_named(mistake, message):
    m = CTMC()
    x, q = m.array("x", (2, 3), (0, 1)), m.sequences("q", 2, max_length=2, c=(0, 1))
    with pytest.raises(InputError, match=message):
        mistake(m, x, q)
        m.build()


def test_each_sequence_may_have_a_clock():
    m = CTMC()
    q = m.sequences("q", 2, max_length=1, c=bool, start=[[{"c": True}], []])
    i = q.index()
    busy = q[i].length > 0
    m.rule("serve", after="erlang(2,1)", when=busy, then=[q[i].pop(), q[1 - i].append(c=~q[i].last.c)])
    chain = m.build()
    assert len(chain) == 4 and chain.stationary(exact=True)[probability(q[0].any("c"))] == Fraction(1, 2)
