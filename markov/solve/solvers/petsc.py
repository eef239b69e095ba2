"""PETSc's Krylov methods and preconditioners, in one process or under `markov.distributed`."""

import math
import threading
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from markov.errors import InputError
from markov.solve.monitor import Inverse, Monitor
from markov.solve.rounding import Vector
from markov.solve.solvers.base import LinearSolver
from markov.solve.system import System

_ROUND, _REDUCTION = 200, 1e-7  # the iterations and the gain after which the monitor has its say
_one_thread = threading.Lock()  # PETSc is not thread-safe


@dataclass(frozen=True, kw_only=True)
class PETScSolver(LinearSolver):
    """`options` are PETSc's own, as in "-pc_type asm -sub_pc_factor_levels 1"."""

    _method: ClassVar[str]
    options: str = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.options, str):
            raise InputError(f"options must be text, as in '-pc_type ilu', not {self.options!r}.")

    def defaults(self, iterations: int) -> str:
        """The PETSc options that hold unless `options` changes them."""
        return f"{self._method} -pc_type bjacobi -ksp_max_it {int(min(iterations, self.max_iterations))}"

    def _prepare(self, system: System) -> Inverse:
        from markov.solve.petsc import Krylov, PETSc, Rows, explained
        from markov.solve.sweeps import multiply

        states = np.arange(system.size)
        rows = Rows(system.rates, system.out, states != system.anchor, slice(0, system.size), states)

        def prepared(flows: Vector | None = None, left: bool = True) -> Krylov:
            krylov = Krylov(PETSc.COMM_SELF, rows, flows, left)
            with _one_thread:
                try:
                    krylov.assemble()
                    krylov.choose(self.defaults(_ROUND), self.options)
                except PETSc.Error as error:
                    raise explained(error) from None
            return krylov

        plain = prepared()

        def inverse(b: Vector, left: bool, monitor: Monitor) -> Vector:
            weights = monitor.weights
            krylov = prepared(1 / weights, left) if len(weights) and weights.min() < weights.max() else plain
            x, residual, product = np.zeros(len(b)), b.copy(), np.empty_like(b)
            more = monitor.wants_more(x, residual, 0)
            while more:
                with _one_thread:  # the monitor may wait for the other thread, so it is asked outside
                    try:
                        step, iterations = krylov.solve(residual, left, _REDUCTION)
                    except PETSc.Error as error:
                        raise explained(error) from None
                multiply(system, step, left, product)
                x += step
                residual -= product
                more = monitor.wants_more(x, residual, max(1, iterations)) and math.isfinite(x.sum())
            if krylov is not plain:
                with _one_thread:
                    krylov.close()
            return x

        return inverse


@dataclass(frozen=True, kw_only=True)
class PETScBiCGStab(PETScSolver):
    """PETSc's BiCGStab, which can also run on several ranks."""

    name = "petsc-bicgstab"
    _method = "-ksp_type bcgs"


@dataclass(frozen=True, kw_only=True)
class PETScGMRES(PETScSolver):
    """PETSc's GMRES, which can also run on several ranks."""

    name = "petsc-gmres"
    _method = "-ksp_type gmres"
