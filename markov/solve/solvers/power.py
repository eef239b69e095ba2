"""The power method on the uniformised chain."""

from collections.abc import Iterator
from dataclasses import dataclass

from scipy.sparse import csr_array

from markov.solve.products import Product
from markov.solve.rounding import Vector
from markov.solve.solvers.base import Solver


@dataclass(frozen=True, kw_only=True)
class Power(Solver):
    """Every state keeps a chance of staying put, so a periodic chain converges too."""

    name = "power"

    def iterate(self, rates: csr_array, start: Vector) -> Iterator[Vector]:
        out, inflow, x = rates.sum(axis=1), Product(rates), start
        pace = 1.05 * out.max()
        stay = 1 - out / pace
        while True:
            x = x * stay + inflow(x) / pace
            yield x
