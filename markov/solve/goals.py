"""What a transient solution is asked for, and what comes back."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from markov.solve.rounding import NEGLIGIBLE, SLACK, TINY, UNIT, Indices, Vector, dot
from markov.solve.walks import Walk

_RARE = 1e-30  # a distribution goes further than its L1 norm needs, for the sake of its rare states
_FEW_STATES = 2000  # dropping some of these saves nothing


@dataclass(frozen=True, eq=False)
class Outcome:
    """The error is within `bounds` entry by entry, but for a part whose L1 norm is at most `mass`."""

    values: Vector
    bounds: Vector
    mass: float = 0.0
    method: str = "uniformisation"

    def scaled(self, exponent: int, divisor: float = 1.0) -> "Outcome":
        """Times 2^exponent / divisor."""
        if not exponent and divisor == 1:
            return self
        fraction, down = math.frexp(divisor)
        with np.errstate(over="ignore", under="ignore"):
            errors = (self.bounds + UNIT * (fraction != 0.5) * self.values) * SLACK
            parts = self.values, errors, self.mass * SLACK
            values, bounds, mass = (np.ldexp(part / fraction, exponent - down) for part in parts)
        small = np.finfo(float).tiny
        bounds[((values < small) & (self.values > 0)) | ((bounds < small) & (errors > 0))] += TINY
        return Outcome(values, bounds, float(mass) + TINY * (self.mass > 0), self.method)


@dataclass(frozen=True, eq=False)
class Goal:
    """A relative error `tol`: for a column at the entries `at`, and for a row in the L1 norm or in its product with
    `sizes` >= 0. An error below `negligible` is as good as none."""

    left: bool
    tol: float
    at: Indices | slice
    sizes: Vector | None = None
    negligible: float = NEGLIGIBLE

    @property
    def tail(self) -> float:
        """The chance of further steps at which a first look is worth while."""
        return _RARE if self.left and self.sizes is None else 1e-4 * self.tol

    def outcome(self, values: Vector, bounds: Vector, norm: float) -> Outcome:
        """`norm` bounds a further error: in the L1 norm for a row, and in the maximum norm for a column."""
        return Outcome(values, bounds, norm * SLACK) if self.left else Outcome(values, bounds + norm * SLACK)

    def met(self, found: Outcome) -> bool:
        if not self.left:
            return bool((found.bounds[self.at] <= self.tol * found.values[self.at] + self.negligible).all())
        if self.sizes is None:
            return bool(found.bounds.sum() + found.mass <= self.tol * found.values.sum())
        error = dot(found.bounds, self.sizes) + found.mass * self._largest
        return error <= self.tol * dot(found.values, self.sizes) + self.negligible

    def ignores(self, values: Vector, norm: float) -> bool:
        """Whether an error of this norm is far within the tolerance."""
        return self.met(self.outcome(values, np.zeros(len(values)), 1e4 * norm))

    def floor(self, walk: Walk, size: int, steps: float, summing: bool) -> float:
        """An entry so small that a walk can drop all such at every step. A bad guess costs accuracy, which shows."""
        if not self.left or size <= _FEW_STATES:
            return 0.0
        if self.sizes is None:
            return _RARE / (size * steps)
        # A total only grows, but a mean may yet fall far.
        spare = 1e-2 / steps if summing else 1e-8
        return spare * self.tol * walk.gathered(self.sizes, summing) / (self._largest * size * steps)

    @cached_property
    def _largest(self) -> float:
        assert self.sizes is not None
        return float(self.sizes.max())
