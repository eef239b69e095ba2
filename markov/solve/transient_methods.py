"""Ways to find the distribution of a CTMC at a time, for `benchmark` to compare."""

from abc import ABC, abstractmethod
from fractions import Fraction
from typing import ClassVar

import numpy as np
from scipy.sparse import csr_array, diags_array

from markov.errors import InputError, ToleranceError, unknown
from markov.solve.rounding import Vector
from markov.solve.system import System
from markov.solve.uniformisation import evolve
from markov.solve.walks import Motion


class TransientMethod(ABC):
    """A way to approximate the distribution of a CTMC at a time. Subclass it and write `evolve`."""

    name: ClassVar[str] = "custom"

    @abstractmethod
    def evolve(self, rates: csr_array, start: Vector, time: float, tol: float) -> Vector:
        """Return the distribution at `time`, aiming at the L1 error `tol`.

        `rates` holds the off-diagonal rates, with a row for each source. `start` is the distribution at time 0.
        """


class Uniformisation(TransientMethod):
    name = "uniformisation"

    def evolve(self, rates: csr_array, start: Vector, time: float, tol: float) -> Vector:
        motion = Motion(System(rates, np.zeros(len(start))), None, left=True)
        return evolve(motion, start, [Fraction(time)], tol=tol)[0].values


class Taylor(TransientMethod):
    """SciPy's `expm_multiply`, the scaled Taylor series of Al-Mohy and Higham."""

    name = "taylor"

    def evolve(self, rates: csr_array, start: Vector, time: float, tol: float) -> Vector:
        from scipy.sparse.linalg import expm_multiply

        return np.asarray(expm_multiply(_transposed_generator(rates) * time, start))


class Radau(TransientMethod):
    """SciPy's implicit Runge-Kutta method, whose steps do not shrink with the fastest rate."""

    name = "radau"

    def evolve(self, rates: csr_array, start: Vector, time: float, tol: float) -> Vector:
        from scipy.integrate import solve_ivp

        matrix, tol = _transposed_generator(rates), max(tol, 1e-13)
        found = solve_ivp(
            lambda _, x: matrix @ x, (0, time), start, "Radau", [time], jac=matrix, rtol=tol, atol=tol / len(start)
        )
        if not found.success:
            raise ToleranceError(f"Radau's method stopped early: {found.message}")
        return np.asarray(found.y[:, -1])


METHODS: dict[str, TransientMethod] = {method.name: method for method in (Uniformisation(), Taylor(), Radau())}


def find_method(method: object) -> TransientMethod:
    if isinstance(method, TransientMethod):
        return method
    if not isinstance(method, str):
        raise InputError(
            "with a time, a solver is the name of a transient method, or a markov.solvers.TransientMethod that has "
            f"evolve(self, rates, start, time, tol); not {method!r}."
        )
    if method not in METHODS:
        raise unknown("transient method", method, METHODS)
    return METHODS[method]


def _transposed_generator(rates: csr_array) -> csr_array:
    return csr_array(rates.T - diags_array(rates.sum(axis=1)))
