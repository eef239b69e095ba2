import math

import numpy as np
import pytest

import markov
from markov import InputError, solvers


class Euler(solvers.TransientMethod):
    name = "euler"

    def evolve(self, rates, start, time, tol):
        inflow, out, x = solvers.Product(rates), rates.sum(axis=1), start
        for _ in range(100):
            x = x + (inflow(x) - x * out) * (time / 100)
        return x


class Short(solvers.TransientMethod):
    def evolve(self, rates, start, time, tol):
        return np.ones(1)


def test_transient_methods_side_by_side():
    m = markov.CTMC("decay")
    gone = m.boolean("gone")
    m.rule("decay", rate=1, when=~gone, then=gone.set(True))
    rows = markov.benchmark(m, ["uniformisation", "taylor", "radau", Euler, Short()], time="3/2", time_limit=60).rows
    assert [row.status for row in rows] == ["ok", "ok", "ok", "failed", "failed"]
    error = 2 * (math.exp(-1.5) - 0.985**100)
    assert rows[3].true_error == pytest.approx(error) and error <= rows[3].error_bound < 1.001 * error
    assert "each of the 2 states" in rows[4].note


@pytest.mark.parametrize(
    ("model", "solver", "time", "message"),
    [
        ("mmck", "gth", 1, "unknown transient method"),
        ("mmck", solvers.GTH(), 1, "TransientMethod"),
        ("mmck", None, -1, "the time must be"),
        ("slotted_lcfs", None, 1, "is a DTMC"),
    ],
)
def test_bad_input(model, solver, time, message):
    with pytest.raises(InputError, match=message):
        markov.benchmark(model, solver, time=time)
