"""Van der Vorst's BiCGStab, preconditioned on the right.

SciPy's cannot weight its inner products, which small probabilities need, and it makes a dozen temporaries a step.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from markov.solve.crew import in_parts
from markov.solve.monitor import Inverse, Monitor, Preconditioner
from markov.solve.rounding import Vector
from markov.solve.solvers.krylov import Krylov
from markov.solve.system import System


@dataclass(frozen=True, kw_only=True)
class BiCGStab(Krylov):
    """The stabilised biconjugate gradient method, with a preconditioner."""

    name = "bicgstab"

    def _prepare(self, system: System) -> Inverse:
        if self.preconditioner != "ilu":
            return partial(bicgstab, self._preconditioner(system))
        from markov.solve.sweeps import SplitSweeps

        sweeps = SplitSweeps(system)
        return lambda b, left, monitor: bicgstab(sweeps, sweeps.enter(b, left), left, monitor)


def bicgstab(preconditioner: Preconditioner, b: Vector, left: bool, monitor: Monitor) -> Vector:
    from markov.solve import sweep_kernels as kernels

    def shadow(a: Vector) -> float:
        return sum(in_parts(kernels.shadow, a, weights))

    weights = monitor.weights
    x, residual, direction = np.zeros(len(b)), b.copy(), b.copy()
    step, v, t = np.empty_like(b), np.empty_like(b), np.empty_like(b)
    del b
    rho = shadow(residual)
    monitor.wants_more(x, residual, 0)
    while True:
        preconditioner.precondition(direction, left, step, v)
        alpha = _ratio(rho, shadow(v))
        in_parts(kernels.advance, x, residual, alpha, step, v)
        preconditioner.precondition(residual, left, step, t)
        omega = _ratio(*map(sum, zip(*in_parts(kernels.products, t, residual, weights), strict=True)))
        in_parts(kernels.advance, x, residual, omega, step, t)
        if not monitor.wants_more(x, residual) or not (alpha and omega):  # after a breakdown the caller starts afresh
            return x
        previous, rho = rho, shadow(residual)
        in_parts(kernels.redirect, direction, residual, rho / previous * alpha / omega, omega, v)


def _ratio(a: float, b: float) -> float:
    return a / b if b else 0.0
