"""Certified solutions of M x = b and x M = b on transient states, where M = diag(total rate out) - rates among them.

For a DTMC that M is I - P, though it is never formed. With `a = Absorbing(rates, transient, rate_error=...)`:

    a.solve(np.ones(len(a.states)))         mean time, or number of steps, until the chain leaves the transient states
    a.solve(reward[a.states])               mean reward gathered until then; rewards may have either sign
    a.chance(target)                        the probability of leaving them for a state of `target`
    a.solve(initial[a.states], left=True)   mean time spent in each state

Each returns values and absolute bounds, entry by entry, in the order of `a.states`. Factors are kept between calls.
`markov.solve.exact.solve_absorbing_exact` is the exact and symbolic twin.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from markov.errors import InputError, ToleranceError
from markov.solve.blocks import Blocks
from markov.solve.brackets import Bracket
from markov.solve.classes import rates_into, reachable, restrict
from markov.solve.rounding import NEGLIGIBLE, SLACK, UNIT, Indices, Vector, log_error, quietly
from markov.solve.solvers import find_solver
from markov.solve.solvers.automatic import Automatic
from markov.solve.solvers.base import LinearSolver, Solver
from markov.solve.system import System
from markov.threads import Lock

_FEW_STATES = 1000  # which elimination solves without compiled kernels


class Absorbing:
    """`transient` is a mask or increasing indices, and the chain must be able to leave it from each of its states."""

    def __init__(
        self,
        rates: csr_array,
        transient: Indices | NDArray[np.bool_],
        *,
        rate_error: float = 0.0,
        solver: str | Solver | None = None,
    ) -> None:
        inside = np.zeros(rates.shape[0], bool)
        inside[transient] = True
        self.states = np.flatnonzero(inside)
        self._rates, self._rate_error, self._outside = rates, rate_error, ~inside
        if not (leaves := reachable(rates, self._outside, backwards=True)).all():
            raise InputError(
                f"state {leaves.argmin()} never leaves the given states. Take its closed class out of them."
            )
        chosen = find_solver(solver)  # one for stationary vectors alone leaves this to the automatic choice
        self._solver = chosen if isinstance(chosen, LinearSolver) else Automatic()
        self._untried: Iterator[Bracket] | None = None
        self._current: Bracket | None = None
        self._lock = Lock()

    @cached_property
    def _system(self) -> System:
        return System(restrict(self._rates, self.states), *self.rates_into(self._outside))

    @cached_property
    def _blocks(self) -> Blocks | None:
        wanted = isinstance(self._solver, Automatic) and len(self.states) > _FEW_STATES
        return Blocks(self._rates, ~self._outside, self._rate_error) if wanted else None

    def rates_into(self, target: NDArray[np.bool_]) -> tuple[Vector, float]:
        """The total rate from each transient state into the states of a mask, and its relative error."""
        sums, rounding = rates_into(self._rates, self.states, target)
        return sums, (self._rate_error + rounding) * SLACK

    def chance(
        self, target: NDArray[np.bool_], *, tol: float = 1e-9, at: Indices | None = None
    ) -> tuple[Vector, Vector]:
        """The probability that the first state outside the transient ones is in `target`, a mask over all states."""
        b, error = self.rates_into(target & self._outside)
        x, bounds = self.solve(b, b_error=error, tol=tol, at=at)
        return np.minimum(x, 1.0), bounds

    @quietly
    def solve(
        self,
        b: Vector,
        *,
        left: bool = False,
        b_error: float | Vector = 0.0,
        tol: float = 1e-9,
        at: Indices | None = None,
    ) -> tuple[Vector, Vector]:
        """x with M x = b, or with x M = b if `left`, and bounds on |x - true x|.

        `b_error` is a relative error if it is a number, and absolute errors if it is an array.
        The entries `at` (places in `states`; all by default) are refined to the relative error `tol`, for the positive
        and the negative part of b apart. Where that fails, the true, wider bounds come back: the caller checks them.
        An entry that no non-zero of b can affect is exactly 0, with bound 0. If nothing is proved, ToleranceError.
        """
        b = np.asarray(b, np.float64)
        if b.shape != self.states.shape or not np.isfinite(b).all():
            raise InputError(f"give one finite number for each of the {len(self.states):,} transient states.")
        where = slice(None) if at is None else at
        share = 0.0 if isinstance(b_error, np.ndarray) else log_error(b_error)
        x, bounds = self._solve_positive(np.maximum(b, 0), left, tol * 0.9, where)
        bounds += share * (x + bounds)
        if b.min(initial=0) < 0:
            loss, errors = self._solve_positive(np.maximum(-b, 0), left, tol * 0.9, where)
            bounds += errors + share * (loss + errors) + UNIT * np.abs(x - loss) * ((x != 0) & (loss != 0))
            x -= loss
        if isinstance(b_error, np.ndarray):
            bounds += np.add(*self._solve_positive(b_error, left, 1e-3, where))
        bounds *= SLACK
        return x, bounds

    def _solve_positive(self, b: Vector, left: bool, tol: float, at: Indices | slice) -> tuple[Vector, Vector]:
        x, bounds = np.zeros(len(b)), np.zeros(len(b))
        if not b.any():
            return x, bounds
        in_one_pass = self._blocks.solve(b) if not left and self._blocks else None
        if in_one_pass and (in_one_pass[1][at] <= tol * in_one_pass[0][at] + NEGLIGIBLE).all():
            return in_one_pass
        affected = reachable(self._system.rates, b > 0, backwards=not left)
        bounds[affected] = math.inf
        wanted = np.arange(len(b))[at]
        wanted = wanted[affected[wanted]]
        with self._lock:
            for bracket in self._brackets():
                values, errors, is_final = bracket(b, left, tol, wanted)
                better = errors < bounds
                x[better], bounds[better] = np.maximum(values[better], 0), errors[better]
                if np.isfinite(bounds).all() and (is_final or (bounds <= tol * x + NEGLIGIBLE)[wanted].all()):
                    break
        if not np.isfinite(bounds).all():
            raise ToleranceError(
                "no error bound could be proved for the transient states: the answer is too large for a double, or the "
                "chain leaves them too rarely for its size. Solve exactly, or use fewer states."
            )
        return x, bounds

    def _brackets(self) -> Iterator[Bracket]:
        if self._current is not None:
            yield self._current
        self._untried = self._untried or self._solver._brackets(self._system)
        for bracket in self._untried:
            self._current = bracket
            yield bracket
        # One hopeless question must not leave the next with only the last resort.
        self._current = self._untried = None
