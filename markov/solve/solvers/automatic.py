"""The automatic choice: eliminate if that is cheap, else climb a ladder of ever stronger and dearer methods.

A method is dropped when it stops making headway. The certificate does not depend on how a vector was found, so a
wrong guess here costs time only.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from markov.solve.brackets import Bracket
from markov.solve.law import Law, Record
from markov.solve.rounding import Vector
from markov.solve.small import DenseFactors
from markov.solve.solvers.base import Fallback, LinearSolver, Solver, as_distribution
from markov.solve.solvers.bicgstab import BiCGStab
from markov.solve.solvers.gth import (
    GTH,
    cheap_factors,
    eliminate_first,
    is_narrow,
    is_thin,
    last_brackets,
    sparse_brackets,
    wide_brackets,
)
from markov.solve.solvers.multilevel import Multilevel
from markov.solve.solvers.superlu import SuperLU
from markov.solve.system import System

_DEEP = 80  # breadth-first levels. A sweep carries news about one level against the order of the states
_STIFF = 1e5  # the ratio of the fastest rate to the slowest
_SEPARATOR = 120
_MAX_SUPERLU_STATES = 1_000_000
_FEW_EDGES = 50_000


@dataclass(frozen=True, kw_only=True)
class Automatic(Solver):
    name = "auto"

    def iterate(self, rates: csr_array, start: Vector) -> Iterator[Vector]:
        yield self._law(System.irreducible(rates), 1e-12, start, Record(), ladder).best.x

    def _law(self, system: System, tol: float, guess: Vector | None, record: Record, fallback: Fallback) -> Law:
        def climb(eliminated: Vector | None) -> Law:
            from markov.solve.certifier import Certifier

            if eliminated is None:
                certifier = Certifier(
                    system, ladder(system), record, as_distribution(guess, system.size), trusted=False
                )
            else:
                certifier = Certifier(system, [(GTH(), 1)], record, eliminated, trusted=True)
            return Law(certifier.solve(tol), certifier.sharpen)

        return eliminate_first(system, tol, record, fallback, climb)

    def _brackets(self, system: System) -> Iterator[Bracket]:
        yield from wide_brackets(DenseFactors, system)
        cheap = list(sparse_brackets(cheap_factors, system))
        yield from cheap
        if not cheap:
            for solver, patience in ladder(system):
                yield from solver._sparse_brackets(system, patience)
        yield from last_brackets(system)


def ladder(system: System) -> list[tuple[LinearSolver, float]]:
    """Solvers, each with the iterations that it gets before it must show progress."""
    if is_narrow(system):
        return [(GTH(), 1)] if is_thin(system) else [(BiCGStab(), 12), (SuperLU(), 1), (GTH(), 1)]
    light, heavy = (BiCGStab(preconditioner="incomplete-gth", drop=drop) for drop in (1e-2, 1e-4))
    is_deep = system.size > _DEEP * system.bandwidth
    rungs: list[tuple[LinearSolver, float]] = [
        (light, 12) if is_deep else (BiCGStab(), 30 if _is_stiff(system) else 50)
    ]
    if _has_small_separators(system):
        rungs.append((SuperLU(), 1))
    rungs.append((Multilevel(), 30))
    if not is_deep:  # where rates differ widely, most of the fill is negligible
        rungs.append((light, 12))
    if system.rates.nnz < (10 * _FEW_EDGES if is_deep else _FEW_EDGES):
        return [*rungs, (GTH(), 1), (heavy, 50), (BiCGStab(), 500)]
    return [*rungs, (heavy, 50), (BiCGStab(), 500), (GTH(), 1)]


def _is_stiff(system: System) -> bool:
    """A slow start on such a chain points to weakly coupled blocks, which only aggregation resolves quickly."""
    rates = system.rates.data
    return bool(rates.max(initial=0) > _STIFF * rates.min(initial=np.inf))


def _has_small_separators(system: System) -> bool:
    """SuperLU cannot be interrupted, so it gets only what it is sure to finish soon: no edge may be long."""
    pointers = system.rates.indptr
    rows = np.flatnonzero(pointers[1:] > pointers[:-1])
    width = max(system.bandwidth, int((rows - system.rates.indices[pointers[rows]]).max()))
    return width <= _SEPARATOR and system.size <= _MAX_SUPERLU_STATES
