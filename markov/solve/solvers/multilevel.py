"""Multilevel aggregation, for nearly decomposable and slowly mixing chains, as a preconditioner of BiCGStab.

States that exchange much flow merge into one, weighted by a rough stationary vector (Horton and Leutenegger). Merging
pairs twice makes a level (Notay). Each level is again a chain, so its rates are sums and nothing cancels.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from markov.solve.monitor import Inverse, Preconditioner
from markov.solve.rounding import Indices, Vector
from markov.solve.solvers.base import LinearSolver
from markov.solve.solvers.bicgstab import bicgstab
from markov.solve.system import System

_COARSEST = 1000
_WEAK = 0.02  # a pair merges again only along an edge with this share of its flow
_OVERCORRECTION = 1.5  # a correction that is constant on groups falls short of a smooth error
_SWEEPS = 10


@dataclass(frozen=True, kw_only=True)
class Multilevel(LinearSolver):
    """Multilevel aggregation, for chains that are stiff or mix slowly."""

    name = "multilevel"
    max_iterations: int = 500

    def _prepare(self, system: System) -> Inverse:
        return partial(bicgstab, _hierarchy(system))


def _hierarchy(system: System) -> Preconditioner:
    from markov.solve.factors import SparseFactors

    return _Level(system) if system.size > _COARSEST else SparseFactors(system)


class _Level:
    def __init__(self, system: System) -> None:
        from markov.solve.sweeps import Sweeps

        self._system, self._smoother = system, Sweeps(system, factorise=True)
        self._weights = weights = _local_weights(system)
        flows = csr_array(system.rates * weights[:, None])
        pairs, flows = _merge(flows, np.zeros(system.size), system.anchor)
        anchor = None if system.anchor is None else int(pairs[system.anchor])
        groups, flows = _merge(flows, _WEAK * _sums(pairs, weights * system.out), anchor)
        self._groups, self._count = groups[pairs], flows.shape[0]
        anchor = None if anchor is None else int(groups[anchor])
        self._coarse: Preconditioner | None = None
        if self._count < 0.8 * system.size:
            leak = _sums(self._groups, weights * system.leak)
            self._coarse = _hierarchy(System(flows, leak, anchor=anchor))
        self._visits = 2 if self._count > _COARSEST and flows.nnz < 0.45 * system.rates.nnz else 1

    def precondition(self, b: Vector, left: bool, x: Vector, product: Vector) -> None:
        from markov.solve.sweeps import multiply

        self._smoother.precondition(b, left, x, product)
        if self._coarse is None:
            return
        rest = b - product
        coarse_rest = _sums(self._groups, rest if left else rest * self._weights)
        correction, step, change = np.zeros((3, self._count))
        for _ in range(self._visits):
            self._coarse.precondition(coarse_rest, left, step, change)
            correction += step
            coarse_rest -= change
        correction *= _OVERCORRECTION
        x += correction[self._groups] * self._weights if left else correction[self._groups]
        multiply(self._system, x, left, product)
        step, change = np.empty_like(b), np.empty_like(b)
        self._smoother.precondition(np.subtract(b, product, out=rest), left, step, change)
        x += step
        product += change


def _local_weights(system: System) -> Vector:
    """Positive weights that are about in balance among neighbours."""
    from markov.solve.sweeps import rough_law

    weights = rough_law(system, np.ones(system.size), _SWEEPS, settle=False)
    weights /= weights.max()
    return weights.clip(min=1e-12)


def _sums(groups: Indices, values: Vector) -> Vector:
    return np.asarray(np.bincount(groups, values), np.float64)


def _merge(flows: csr_array, least: Vector, anchor: int | None) -> tuple[Indices, csr_array]:
    """Groups of about two states, and the flows between groups. The anchor stays alone."""
    from markov.solve.sweep_kernels import match

    links = csr_array(flows + flows.T)
    if anchor is not None:
        links.data[links.indices == anchor] = 0
        least[anchor] = np.inf
    groups, count = match(links.indptr, links.indices, links.data, least)
    sources, targets = np.repeat(groups, np.diff(flows.indptr)), groups[flows.indices]
    between = sources != targets
    return groups, csr_array((flows.data[between], (sources[between], targets[between])), shape=(count, count))
