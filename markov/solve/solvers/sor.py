"""Successive over-relaxation, and Gauss-Seidel as its special case."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from markov.errors import InputError
from markov.solve.rounding import Vector
from markov.solve.solvers.base import Solver
from markov.solve.system import System

_KEPT = 0.05  # of the old vector, because plain sweeps can cycle
_CHECK_EVERY = 50


@dataclass(frozen=True, kw_only=True)
class GaussSeidel(Solver):
    """Gauss-Seidel sweeps, which update one state after another."""

    name = "gauss-seidel"

    def iterate(self, rates: csr_array, start: Vector) -> Iterator[Vector]:
        return _sweeps(rates, start, 1.0)


@dataclass(frozen=True, kw_only=True)
class SOR(Solver):
    """Over-relaxation can diverge, so `omega` moves halfway to 1 whenever the residual has not fallen for a while."""

    name = "sor"
    omega: float = 1.3

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.omega < 2:
            raise InputError(f"omega must lie between 0 and 2, not {self.omega!r}.")

    def iterate(self, rates: csr_array, start: Vector) -> Iterator[Vector]:
        return _sweeps(rates, start, float(self.omega))


def _sweeps(rates: csr_array, start: Vector, omega: float) -> Iterator[Vector]:
    from markov.solve.sweep_kernels import multiply, relax

    system, x, net = System.irreducible(rates), start, np.empty_like(start)
    before = np.inf
    while True:
        for _ in range(_CHECK_EVERY):
            multiply(*system.arrays, system.out, True, -x, net)
            swept = x.copy()
            relax(*system.arrays, system.out, omega, swept, net)
            mixed = np.abs(_KEPT * x + (1 - _KEPT) * swept)
            if not mixed.sum() < np.inf:  # an overshoot can grow along a sweep
                break
            x = mixed / mixed.sum()
            yield x
        now = system.imbalance(x)
        if not now < 0.99 * before:
            omega = (omega + 1) / 2
        before = now
        yield x
