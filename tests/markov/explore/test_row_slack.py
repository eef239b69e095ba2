"""A DTMC whose rows miss 1 a little is the chain with each row divided by its sum, however it is given."""

import random
from fractions import Fraction

import numpy as np
import pytest

import markov
from markov import CTMC, DTMC, Chain, InputError, throughput
from markov.explore import rule_space

SIZE, STEPS = 3, 300


def rows_with_slack(seed, stay=False):
    draw, rows = random.Random(seed), []
    for _ in range(SIZE):
        weights = [draw.randint(1, 9) for _ in range(SIZE)]
        miss = draw.choice([9e-13, 4e-13, 3e-14, 1e-15]) * (1 if stay else draw.choice([1, -1]))
        rows.append([round(weight / sum(weights) * (1 + miss), 15) for weight in weights])
    written = [[Fraction(repr(p)) for p in row] for row in rows]
    totals = [max(sum(row), 1) if stay else sum(row) for row in written]
    true = [[p / total for p in row] for row, total in zip(written, totals, strict=True)]
    for i, row in enumerate(true):
        row[i] += 1 - sum(row)
    return written, true


def in_rules(rows, stay=False):
    m = DTMC(stay=stay)
    p, n = m.parameter("p", rows), m.integer("n", 0, SIZE - 1)
    j = p.index()
    m.rule("step", prob=p[n, j], then=n.set(j))
    return m


def in_python(rows):
    m = DTMC()
    m.moves(start=0)(lambda n: [("step", p, j) for j, p in enumerate(rows[n])])
    return m


def after(rows, steps):
    return np.linalg.matrix_power(np.array(rows, dtype=object), steps)[0]


@pytest.mark.parametrize("form", ["floats", "fractions", "rules", "compiled", "staying", "python"])
@pytest.mark.parametrize("seed", range(4))
def test_results_are_those_of_the_rescaled_chain(seed, form, monkeypatch):
    written, true = rows_with_slack(seed, form == "staying")
    if form in ("compiled", "staying"):
        monkeypatch.setattr(rule_space, "_SMALL", 0)
    if form in ("floats", "fractions"):
        chain = Chain.from_matrix(np.array(written, dtype=float if form == "floats" else object))
    else:
        chain = (in_python(written) if form == "python" else in_rules(written, form == "staying")).build()
    start = {"initial": 0} if form in ("floats", "fractions") else {}
    law, exact = chain.transient(STEPS, **start), chain.transient(4, exact=True, **start)
    assert (
        sum(abs(Fraction(a) - b) for a, b in zip(law.probabilities, after(true, STEPS), strict=True)) <= law.error_bound
    )
    assert sum(exact.probabilities) == 1
    assert list(exact.probabilities) == (
        pytest.approx(after(true, 4), rel=1e-15) if form == "floats" else list(after(true, 4))
    )
    if form in ("rules", "compiled", "python"):
        flow = chain.stationary()[throughput("step")]
        assert abs(flow - 1) <= flow.error_bound
        assert chain.stationary(exact=True)[throughput("step")] == 1


def test_slack_does_not_grow_with_the_steps():
    chain = Chain.from_matrix([[0, 1 + 9e-13], [1 + 9e-13, 0]])
    back = chain.transient(5000, initial=0).of(0)
    assert abs(back - 1) <= back.error_bound < 1e-10
    assert chain.transient(4, initial=0, exact=True).of(0) == 1


def test_a_bad_rate_names_its_parameters():
    with pytest.raises(InputError, match=r"negative.*arrival_rate=-1"):
        markov.load("lcfs_batch").build(arrival_rate=-1)
    m = CTMC()
    m.rule("go", rate=1 / m.parameter("mean_time", 0), then=m.boolean("up").set(True))
    with pytest.raises(InputError, match=r"division by zero.*mean_time=0"):
        m.build()
    with pytest.raises(InputError, match=r"more than 1.*p=1,1,1;"):
        in_rules([[1] * SIZE] * SIZE).build()
