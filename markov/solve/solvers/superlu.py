"""SciPy's sparse LU factorisation. It subtracts, so stiff chains rely on refinement."""

import weakref
from dataclasses import dataclass
from threading import Lock

from markov.solve.monitor import Inverse, Monitor
from markov.solve.ordering import LU_OPTIONS
from markov.solve.rounding import Vector
from markov.solve.solvers.base import LinearSolver
from markov.solve.system import System, Unsuitable
from markov.threads import interruptibly


@dataclass(frozen=True, kw_only=True)
class SuperLU(LinearSolver):
    """A sparse LU factorisation, for chains that are small or narrow."""

    name = "superlu"

    def _prepare(self, system: System) -> Inverse:
        from scipy.sparse.linalg import splu

        lock, matrix = Lock(), system.matrix().T
        try:
            factors, free = interruptibly(lambda: splu(matrix, **LU_OPTIONS))
        except (RuntimeError, MemoryError):
            raise Unsuitable("the matrix is singular in doubles, or its factors are too large") from None

        def inverse(b: Vector, left: bool, monitor: Monitor) -> Vector:
            with lock:
                x: Vector = factors[0].solve(b, "N" if left else "T")
            return x

        weakref.finalize(inverse, free)
        return inverse
