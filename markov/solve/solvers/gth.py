"""The elimination of Grassmann, Taksar and Heyman. It never subtracts, so every entry has a small relative error."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from markov.solve.blocks import tree_law
from markov.solve.brackets import Bracket, by_elimination, by_residual
from markov.solve.enclosure import Enclosure
from markov.solve.law import Law, Record
from markov.solve.monitor import Inverse
from markov.solve.ordering import minimum_degree_order
from markov.solve.rounding import Vector
from markov.solve.small import DecimalFactors, DenseFactors, OrderedFactors, WideFactors
from markov.solve.solvers.base import Fallback, LinearSolver, checker
from markov.solve.system import System, Unsuitable

if TYPE_CHECKING:
    from markov.solve.factors import SparseFactors

_CHEAP_EFFORT = 24  # updates per edge; a preconditioned iteration costs several times as much in all
_CHEAP_BAND_WORK = 3e8
_FEW_STATES = 500  # not worth loading the compiled kernels for
_MANY_STATES = 20_000
_THIN_BAND = 48  # up to here, finding a better order costs more than it saves
_MAX_ENTRIES = 150_000_000  # 1.8 GB
_MAX_LEVEL = 20_000
_MAX_ORDERED_EDGES = 20_000_000


@dataclass(frozen=True, kw_only=True)
class GTH(LinearSolver):
    """The elimination of Grassmann, Taksar and Heyman, which never subtracts."""

    name = "gth"

    def _factor(self, system: System) -> "SparseFactors":
        from markov.solve.factors import SparseFactors

        try:
            return cheap_factors(system)
        except Unsuitable:
            if _is_hopeless(system):
                raise
            return SparseFactors(system, minimum_degree_order(system), max_entries=_MAX_ENTRIES)

    def _prepare(self, system: System) -> Inverse:
        return self._factor(system)

    def _law(self, system: System, tol: float, guess: Vector | None, record: Record, fallback: Fallback) -> Law:
        def with_fill(start: Vector | None) -> Law:
            return LinearSolver._law(self, system, tol, guess if start is None else start, record, fallback)

        return eliminate_first(system, tol, record, fallback, with_fill)

    def _brackets(self, system: System) -> Iterator[Bracket]:
        yield from wide_brackets(DenseFactors, system)
        yield from sparse_brackets(self._factor, system)
        yield from last_brackets(system)

    def _sparse_brackets(self, system: System, patience: float) -> Iterator[Bracket]:
        return sparse_brackets(self._factor, system)


def cheap_factors(system: System) -> "SparseFactors":
    """The last state first. In breadth-first order that makes little or no fill in thin and tree-like chains."""
    from markov.solve.factors import SparseFactors

    effort = _CHEAP_BAND_WORK / (system.rates.nnz + 1) if is_thin(system) else 0
    return SparseFactors(system, effort=max(_CHEAP_EFFORT, effort))


def _is_hopeless(system: System) -> bool:
    """Finding an order can take minutes, so skip it when a breadth-first level, far from tree-like, is huge."""
    if system.rates.nnz > _MAX_ORDERED_EDGES:
        return True
    if system.bandwidth <= _MAX_LEVEL or system.rates.nnz < 4 * system.size:
        return False
    from scipy.sparse import csgraph

    depths = csgraph.dijkstra(system.rates, indices=0, unweighted=True)
    return bool(np.unique(depths, return_counts=True)[1].max() > _MAX_LEVEL)


def is_narrow(system: System) -> bool:
    return system.size * system.bandwidth**2 <= _CHEAP_BAND_WORK


def is_thin(system: System) -> bool:
    return is_narrow(system) and system.bandwidth <= _THIN_BAND


def eliminate_first(
    system: System, tol: float, record: Record, fallback: Fallback, otherwise: Callable[[Vector | None], Law]
) -> Law:
    """Eliminate if that is cheap. If that proves too little, `otherwise` goes on from its vector, if any."""

    def dense() -> Enclosure | None:
        with record.setting_up():
            return _wide_proof(DenseFactors, system)

    def compiled() -> Enclosure | None:
        try:
            with record.setting_up():
                factors = cheap_factors(system)
        except Unsuitable:
            return None
        return factors.stationary()

    proof, is_small = None, system.size <= _FEW_STATES
    attempts: list[Callable[[], Enclosure | None]] = [dense, compiled] if is_small else [compiled, dense]
    if system.size > _MANY_STATES:
        attempts.insert(0, partial(tree_law, system))
    for attempt in attempts:
        if attempt is dense and not (is_small or proof):  # it fills in, and iteration is quicker
            continue
        if (found := attempt()) and found.distance <= tol:
            return Law([found], None if attempt is dense else _LazySharpen(system, found, fallback))
        if found and (proof is None or found.distance < proof.distance):
            proof = found
    law = otherwise(proof.x if proof else None)
    if law.best.distance > tol and (last := _wide_proof(OrderedFactors, system) or _wide_proof(DecimalFactors, system)):
        record.solver, proof = GTH.name, last
    return Law([proof]) if proof and proof.distance < law.best.distance else law


class _LazySharpen:
    """Elimination is accurate in every entry, so its vector rarely needs the machinery of refinement."""

    def __init__(self, system: System, proof: Enclosure, fallback: Fallback) -> None:
        self._system, self._proof, self._fallback = system, proof, fallback
        self._sharpen: Callable[[Vector, float], Iterator[list[Enclosure]]] | None = None

    def __call__(self, f: Vector, tol: float) -> Iterator[list[Enclosure]]:
        if self._proof.spread > tol / 1e4:
            self._sharpen = self._sharpen or checker(self._system, self._proof.x.copy(), self._fallback).sharpen
            yield from self._sharpen(f, tol)


def _wide_proof(kind: Callable[[System], WideFactors], system: System) -> Enclosure | None:
    try:
        return kind(system).stationary()
    except Unsuitable:
        return None


def wide_brackets(kind: Callable[[System], WideFactors], system: System) -> Iterator[Bracket]:
    try:
        factors = kind(system)
    except Unsuitable:
        return
    yield by_elimination(factors, is_final=kind is DecimalFactors)


def last_brackets(system: System) -> Iterator[Bracket]:
    yield from wide_brackets(OrderedFactors, system)
    yield from wide_brackets(DecimalFactors, system)


def sparse_brackets(factor: Callable[[System], "SparseFactors"], system: System) -> Iterator[Bracket]:
    from markov.solve.refinement import Method

    try:
        factors = factor(system)
    except Unsuitable:
        return
    yield by_elimination(factors, is_final=False)
    yield by_residual(system, Method(factors))
