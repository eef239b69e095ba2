"""Jacobi's iteration, which is the power method on the jump chain."""

from collections.abc import Iterator
from dataclasses import dataclass

from scipy.sparse import csr_array

from markov.solve.products import Product
from markov.solve.rounding import Vector
from markov.solve.solvers.base import Solver

_DAMPING = 0.9  # a full step oscillates when the jump chain is periodic


@dataclass(frozen=True, kw_only=True)
class Jacobi(Solver):
    """Damped Jacobi iteration, which updates all states at once."""

    name = "jacobi"

    def iterate(self, rates: csr_array, start: Vector) -> Iterator[Vector]:
        out, inflow, x = rates.sum(axis=1), Product(rates), start
        while True:
            x = (1 - _DAMPING) * x + _DAMPING * inflow(x) / out
            yield x
