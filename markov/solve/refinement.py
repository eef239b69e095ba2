"""Iterative refinement of a solution of x M = b or M x = b, and the proofs that its residual allows.

The inverse of M has no negative entry. So if M w >= |residual| entry by entry, then w bounds the error, however w was
found (docs/error-bounds.md).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from markov.solve import residual_kernels
from markov.solve.crew import in_parts, side_by_side, spans
from markov.solve.monitor import UNWEIGHTED, Inverse, Monitor
from markov.solve.rounding import NEGLIGIBLE, SLACK, UNIT, Vector, log_error
from markov.solve.sweeps import norms
from markov.solve.system import System, Unsuitable
from markov.threads import WORKERS

_FLOOR_STEP = 1e-8
_ROUGH = 1e-11  # a relative residual that resolves the entries one step below the floor
_FINEST = 1e-28  # about what two doubles can hold
_DEEPEST_ROUND = 1e-15  # one solve in doubles reduces a true residual no further


@dataclass(frozen=True)
class Method:
    """A prepared solver, and how long to bear with it."""

    inverse: Inverse
    limit: float = math.inf
    patience: float = math.inf


def balance(system: System, left: bool, b: Vector, high: Vector, low: Vector) -> tuple[Vector, Vector, Vector]:
    """The residual b - x M if `left`, else b - M x. Also a bound on its error, and on the sum of the magnitudes of the
    terms that hold a rate: a relative change of the rates moves the residual by at most that share of it."""
    found = np.empty(len(b)), np.empty(len(b)), np.empty(len(b))

    def find(span: slice) -> None:
        sums, own = (
            np.zeros((max((span.stop - span.start) * left, 2), 4)),
            (found[0][span], found[1][span], found[2][span]),
        )
        residual_kernels.residual((*system.arrays, system.leak), left, (b, high, low), span.start, sums, own)

    side_by_side(*[partial(find, span) for span in spans(len(b), WORKERS)])
    return found


def added(high: Vector, low: Vector, step: Vector) -> tuple[Vector, Vector]:
    total = np.empty(len(high)), np.empty(len(high))
    in_parts(residual_kernels.add, high, low, step, *total)
    return total


class Iterate:
    """A vector in two doubles, high + low, and its residual. The anchor has no equation, so its residual is 0."""

    def __init__(self, system: System, b: Vector, left: bool, high: Vector, low: Vector | None = None) -> None:
        self.system, self.b, self.left, self.high = system, b, left, high
        self.low = np.zeros(len(b)) if low is None else low

    @cached_property
    def _balance(self) -> tuple[Vector, Vector, Vector]:
        system = self.system
        if self.high.any():
            parts = balance(system, self.left, self.b, self.high, self.low)
        else:
            parts = self.b.copy(), np.zeros(system.size), np.zeros(system.size)
        if system.anchor is not None:
            for part in parts:
                part[system.anchor] = 0
        return parts

    @property
    def residual(self) -> Vector:
        return self._balance[0]

    def doubt(self, *, true_rates: bool) -> Vector:
        """A bound on how far `residual` is from the exact one, for the true or the stored rates."""
        _, error, traffic = self._balance
        return error + log_error(self.system.rate_error) * traffic if true_rates else error

    def residual_bound(self, *, true_rates: bool) -> Vector:
        return np.abs(self.residual) + self.doubt(true_rates=true_rates)

    def plus(self, step: Vector) -> "Iterate":
        if self.system.anchor is not None:
            step[self.system.anchor] = 0  # the proofs rely on it, so it is not left to the solver
        return Iterate(self.system, self.b, self.left, *added(self.high, self.low, step))


class Stalled(Unsuitable):
    """The method got no further than `best`."""

    def __init__(self, best: Iterate) -> None:
        super().__init__()
        self.best = best


def refine(
    start: Iterate,
    method: Method,
    judge: Callable[[Iterate, Vector | None, Vector], tuple[float, bool]],
    weights: Vector = UNWEIGHTED,
    watch: Callable[[int, float], None] | None = None,
) -> Iterate:
    """Add corrections until `judge(iterate, pending step, residual)`, which also gives a norm, is content."""
    current = best = start
    norm, met = judge(current, None, current.residual)
    least, spent, idle = norm, 0, 0
    while not met:

        def judge_step(step: Vector, residual: Vector, x: Iterate = current, first: float = norm) -> tuple[float, bool]:
            size, enough = judge(x, step, residual)
            return size, enough or size < _DEEPEST_ROUND * first

        monitor = Monitor(judge_step, weights, method.limit - spent, method.patience, watch)
        current = current.plus(method.inverse(current.residual, current.left, monitor))
        norm, met = judge(current, None, current.residual)
        spent += max(1, monitor.iterations)
        if watch and not monitor.iterations:  # a direct solve
            watch(1, norm)
        idle = 0 if norm < least / 2 else idle + 1
        if norm < least:
            best, least = current, norm
        if not met and (monitor.failed or idle == 3 or spent >= method.limit or not math.isfinite(norm)):
            raise Stalled(best)
    return current


def level(
    start: Iterate, method: Method, scale: Vector, goal: float, watch: Callable[[int, float], None] | None = None
) -> Iterate:
    """Refine until |residual| <= goal * scale in every entry."""
    weights = 1 / scale

    def judge(_: Iterate, step: Vector | None, residual: Vector) -> tuple[float, bool]:
        largest = norms(residual, weights)[1]
        return largest, largest <= (goal if step is None else 0.8 * goal)

    return refine(start, method, judge, weights, watch)


@dataclass(frozen=True, eq=False)
class Majorant:
    """A vector w, with a proof that M w (or w M) >= `gain` > 0 for the true rates and the stored ones."""

    w: Vector
    gain: Vector

    @classmethod
    def find(
        cls, system: System, method: Method, b: Vector, left: bool, watch: Callable[[int, float], None] | None = None
    ) -> "Majorant":
        """Solve roughly for a positive b."""
        return cls.proved(level(Iterate(system, b, left, np.zeros(len(b))), method, b, 0.3, watch))

    @classmethod
    def proved(cls, found: Iterate) -> "Majorant":
        b = found.b
        gain = b - (found.residual + found.doubt(true_rates=True)) - 4 * UNIT * b
        if not (gain > b / 1024).all():
            raise Stalled(found)
        return cls(found.high * SLACK, gain)

    def cover(self, residual_bound: Vector) -> Vector:
        """Bounds on the errors that go with such a residual."""
        return self.w * (float((residual_bound / self.gain).max()) * SLACK)


class Entrywise:
    """Makes a non-negative solution accurate in every entry down to `floor`, and proves it.

    Residuals are measured against the flow (x + floor) * out. The floor comes down in steps, because that scale has to
    be about right before the entries below it can be found.
    """

    def __init__(self, iterate: Iterate) -> None:
        self.iterate = iterate
        self._floor = float(iterate.high.max())
        self._majorant: Majorant | None = None

    def _scale(self) -> Vector:
        x = self.iterate
        return np.maximum((np.abs(x.high) + self._floor) * x.system.out + x.b, 1e-10 * NEGLIGIBLE)

    def descend(self, method: Method, wanted: Callable[[Vector], float]) -> None:
        """Lower the floor to the size that `wanted(x)` says matters."""
        # In a row vector the floors of all states can pile up in one.
        margin = self.iterate.system.size if self.iterate.left else 1
        while True:
            self.iterate = level(self.iterate, method, self._scale(), _ROUGH)
            goal = max(wanted(self.iterate.high) / margin, NEGLIGIBLE)
            if self._floor <= goal:
                return
            self._floor, self._majorant = max(self._floor * _FLOOR_STEP, goal / 10), None

    def tighten(self, method: Method, factor: float) -> None:
        """Reduce the residual, and with it the bounds, by this factor."""
        assert self._majorant is not None
        gain = self._majorant.gain
        goal = factor * float((np.abs(self.iterate.residual) / gain).max())
        self.iterate = level(self.iterate, method, gain, max(goal, _FINEST))

    def bounds(self, method: Method) -> tuple[Vector, Vector]:
        """Bounds on the error of high + low: for the true rates, and for the stored ones."""
        x = self.iterate
        if self._majorant is None:
            self._majorant = Majorant.find(x.system, method, self._scale(), x.left)
        cover = self._majorant.cover
        return cover(x.residual_bound(true_rates=True)), cover(x.residual_bound(true_rates=False))
