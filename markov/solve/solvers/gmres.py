"""SciPy's restarted GMRES, preconditioned on the right."""

from dataclasses import dataclass

import numpy as np

from markov.errors import InputError
from markov.solve.monitor import Inverse, Monitor
from markov.solve.rounding import Vector
from markov.solve.solvers.krylov import Krylov
from markov.solve.system import System


@dataclass(frozen=True, kw_only=True)
class GMRES(Krylov):
    """The generalised minimal residual method, restarted, with a preconditioner."""

    name = "gmres"
    restart: int = 30

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.restart >= 1:
            raise InputError(f"restart must be at least 1, not {self.restart!r}.")

    def _prepare(self, system: System) -> Inverse:
        from scipy.sparse.linalg import LinearOperator, gmres

        preconditioner = self._preconditioner(system)

        def inverse(b: Vector, left: bool, monitor: Monitor) -> Vector:
            weights = monitor.weights if len(monitor.weights) else 1.0
            x, residual, step, product = np.zeros(len(b)), b.copy(), np.empty_like(b), np.empty_like(b)

            def apply(scaled: Vector) -> Vector:
                preconditioner.precondition(scaled / weights, left, step, product)
                return product * weights

            operator = LinearOperator((len(b), len(b)), apply, dtype=np.float64)
            more = monitor.wants_more(x, residual, 0)
            while more:
                norms: list[float] = []
                length = int(min(self.restart, monitor.limit - monitor.iterations))
                options = {"restart": length, "maxiter": 1, "callback": norms.append, "callback_type": "pr_norm"}
                apply(gmres(operator, residual * weights, rtol=1e-13, **options)[0])
                x += step
                residual -= product
                more = monitor.wants_more(x, residual, max(1, len(norms)))
            return x

        return inverse
