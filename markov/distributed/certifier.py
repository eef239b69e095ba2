"""Solves a distributed chain with PETSc, and proves the error from the residual as one process would.

Residuals come from the same kernels, in two doubles (docs/error-bounds.md). Every decision rests on numbers that all
ranks share, so they stay in step.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from markov.distributed.enclosure import SharedEnclosure, grand_total
from markov.distributed.ranks import world
from markov.distributed.share import Share
from markov.solve.enclosure import Enclosure
from markov.solve.petsc import Krylov, Rows
from markov.solve.refinement import Iterate, added, balance
from markov.solve.rounding import NEGLIGIBLE, SLACK, TINY, UNIT, Vector, dot, log_error
from markov.solve.sweeps import Sweeps, multiply
from markov.solve.system import Unsuitable

_HEADROOM = 100  # solving this far past the tolerance spares most means a second round
_POOR_ANCHOR = 1e-2  # the share of the busiest state's flow below which another anchor pays
_TELLING = 1e-2  # the imbalance below which a vector shows where the busy states are
_MAX_MOVES = 6
_DEEPEST_ROUND = 1e-10
_FINEST = 1e-27  # about what two doubles can hold
_FLOOR_STEP, _ROUGH = 1e-8, 1e-11


class Method(NamedTuple):
    """PETSc's options for one rung of the ladder, and the iterations that it may spend on one system."""

    defaults: str
    options: str = ""
    limit: float = math.inf
    least_gain: float = 3  # that a run must bring if it uses up its iterations


class _Moved(Exception):
    """The anchor has moved, so the work starts again."""


class SharedIterate(Iterate):
    """It keeps the own entries only. A state that is not `free` has no equation."""

    def __init__(self, share: Share, free: NDArray[np.bool_], b: Vector, left: bool, high: Vector, low: Vector) -> None:
        super().__init__(share.system, b, left, high, low)
        self._share, self._free = share, free

    @cached_property
    def _balance(self) -> tuple[Vector, Vector, Vector]:
        share, system = self._share, self.system
        if not world.count(self.high.any()):
            return self.b * self._free, self.low, self.low
        b = share.with_ghosts(self.b) if world.count(self.b.any()) else system.leak
        vectors = b, share.with_ghosts(self.high), share.with_ghosts(self.low)
        parts = list(balance(system, self.left, *vectors))
        del b, vectors
        first, second, third = (np.where(self._free, parts.pop(0)[share.own], 0) for _ in range(3))
        return first, second, third

    def plus(self, step: Vector) -> SharedIterate:
        step[~self._free] = 0  # the proofs rely on it, so it is not left to the solver
        high, low = added(self.high, self.low, step)
        return SharedIterate(self._share, self._free, self.b, self.left, high, low)


class Certifier:
    _x: Iterate
    _free: NDArray[np.bool_]  # the recurrent states but the anchor
    _floor: float  # above which the entries of x are accurate

    def __init__(self, share: Share, recurrent: NDArray[np.bool_], ladder: list[Method]) -> None:
        self._share, self._ladder, self.members = share, ladder, recurrent[share.own]
        self._out, self._zeros = share.refresh(share.system.out)[share.own], share.system.leak[share.own]
        self._size = world.count(self.members.sum())
        self._tree_spread = (self._size - 1) * log_error(share.system.rate_error)
        self._krylov: Krylov | None = None
        self._flows: Vector | None = None  # that weigh the residual in `_krylov`
        self._times: Vector | None = None  # upper bounds on the mean times to reach the anchor
        self._moves, self._may_move = 0, True
        self.solver, self.iterations = "petsc", 0

    def solve(self, tol: float) -> list[Enclosure]:
        """Proofs for a vector within `tol`, or as close as the methods get."""
        if self._size == 1:
            return [SharedEnclosure(np.ones(self.members.sum()), 0.0)]
        self._anchor_at(self._rough_law())
        while True:
            try:
                self._reduce(lambda x: self._imbalance(x) / 1e-8)
                self._find_times()
                self._reduce(lambda x: self._relative_mass(x, np.abs(x.residual)) * _HEADROOM / tol)
                if min(self._relative_mass(self._x, self._x.doubt(true_rates=True)), self._tree_spread) > tol / 8:
                    self._require_good_anchor(self._x.high, 0.5)  # shorter hitting times would shrink this too
            except _Moved:
                continue
            except Unsuitable:
                pass
            self._may_move = False
            return self._proofs()

    def sharpen(self, f: Vector, tol: float) -> Iterator[list[Enclosure]]:
        """Ever sharper proofs for the mean of f: first from a smaller residual, then entry by entry."""
        if self._times is None or not (largest := world.max(np.abs(f))):
            return
        f, members = f / largest, self.members

        def magnitude() -> float:
            x = self._x.high[members]
            return max(abs(world.sum(dot(x, f))), 1e-6 * abs(world.sum(dot(x, np.abs(f)))))

        mass = tol * magnitude() / world.sum(self._x.high.sum()) / 10
        try:
            if mass > max(self._relative_mass(self._x, self._x.doubt(true_rates=self._tree_spread > tol / 4)), 1e-22):
                self._reduce(lambda x: self._relative_mass(x, np.abs(x.residual)) / mass)
                yield self._proofs()
            flows = self._descend(lambda: magnitude() / self._share.size)
            w, gain = self._majorant(flows, True)
            for _ in range(3):
                bounds = [self._x.residual_bound(true_rates=true_rates) for true_rates in (True, False)]
                entries = [w[members] * (world.max(bound / gain) * SLACK) for bound in bounds]
                yield self._proofs(entries)
                x, size = world.sum(self._x.high.sum()), magnitude()
                error = world.sum(dot(entries[1], np.abs(f) + size / x)) + TINY
                if not 0 < (factor := 0.02 * tol * size / error) < 0.5:
                    return
                self._level(flows, max(factor * world.max(np.abs(self._x.residual) / flows), _FINEST))
        except Unsuitable:
            return

    def _proofs(self, entries: list[Vector] | None = None) -> list[Enclosure]:
        """One proof covers errors in the rates through the residual, and one by the Markov chain tree theorem."""
        x = np.maximum(self._x.high[self.members], 0)
        x /= (divisor := grand_total(x)[0])
        if self._times is None:
            return [SharedEnclosure(x, math.inf)]
        found: list[Enclosure] = []
        for true_rates in (True, False):
            mass = self._mass(self._x.residual_bound(true_rates=true_rates)) / divisor * SLACK + TINY
            each = None if entries is None else entries[not true_rates] / divisor * SLACK
            spread = 3 * UNIT + (0 if true_rates else self._tree_spread * SLACK)
            found.append(SharedEnclosure(x, spread, mass if math.isfinite(mass) else math.inf, each))
        return found

    def _mass(self, residual_bound: Vector) -> float:
        assert self._times is not None
        return world.sum(dot(residual_bound, self._times)) + self._share.size * TINY

    def _relative_mass(self, x: Iterate, residual_bound: Vector) -> float:
        return self._mass(residual_bound) / max(world.sum(x.high.sum()), 1.0)

    def _imbalance(self, x: Iterate) -> float:
        return world.sum(np.abs(x.residual).sum()) / world.sum(dot(np.abs(x.high), self._out))

    def _find_times(self) -> None:
        w, gain = self._majorant(None, False)
        self._times = w * (SLACK / -world.max(-gain, -math.inf))

    def _majorant(self, flows: Vector | None, left: bool) -> tuple[Vector, Vector]:
        """A vector w, and a proved lower bound on w M (or M w) near `flows` (or 1), for true and stored rates alike."""
        b = np.ones(len(self._out)) if flows is None else flows
        found: list[Iterate] = [SharedIterate(self._share, self._free, b, left, self._zeros, self._zeros)]
        self._refine(found, flows, lambda w: world.max(np.abs(w.residual) / b) / 0.3, 0.003)
        gain = b - (found[0].residual + found[0].doubt(true_rates=True)) - 4 * UNIT * b
        if not world.max(-gain / b, -math.inf) < -1 / 1024:
            raise Unsuitable
        return found[0].high * SLACK, gain

    def _descend(self, wanted: Callable[[], float]) -> Vector:
        """Make x accurate in every entry down to the size that is `wanted`, and return the flows that go with it.

        The floor comes down in steps, because the flows must be about right before smaller entries can be found.
        """
        while True:
            flows: Vector = np.maximum((np.abs(self._x.high) + self._floor) * self._out, 1e-10 * NEGLIGIBLE)
            self._level(flows, _ROUGH)
            if self._floor <= (goal := max(wanted(), NEGLIGIBLE)):
                return flows
            self._floor = max(self._floor * _FLOOR_STEP, goal / 10)

    def _level(self, flows: Vector, goal: float) -> None:
        self._reduce(lambda x: world.max(np.abs(x.residual) / flows) / goal, flows)

    def _reduce(self, excess: Callable[[Iterate], float], flows: Vector | None = None) -> None:
        best = [self._x]
        del self._x  # so that each iterate is freed as soon as there is a better one
        try:
            self._refine(best, flows, excess)
        finally:
            if not hasattr(self, "_x"):
                self._x = best[0]

    def _refine(
        self, best: list[Iterate], flows: Vector | None, excess: Callable[[Iterate], float], margin: float = 0.1
    ) -> None:
        """Correct `best[0]` until its `excess` is at most 1. A method that stalls gives way to the next."""
        over, spent = excess(best[0]), 0
        while not over <= 1:
            reduction = max(margin / max(over, 10), _DEEPEST_ROUND)
            trial, iterations = self._corrected(best[0], flows, reduction)
            if self._may_move and trial.left and self._imbalance(trial) < _TELLING:
                self._require_good_anchor(trial.high, _POOR_ANCHOR)
            spent, after = spent + iterations, excess(trial)
            assert self._krylov is not None
            slow = not after <= max(over / (self._ladder[0].least_gain if self._krylov.exhausted else 3), 1)
            if after < over:
                best[0], over = trial, after
            del trial
            if slow and self._krylov.converged and reduction > _DEEPEST_ROUND:
                margin /= 1000  # PETSc's norm is not the one that counts
            elif slow or (over > 1 and spent >= self._ladder[0].limit):
                if len(self._ladder) == 1:
                    raise Unsuitable
                spent, self._ladder = 0, self._ladder[1:]
                self._choose()

    def _corrected(self, x: Iterate, flows: Vector | None, reduction: float) -> tuple[Iterate, int]:
        share = self._share
        if self._krylov is None or flows is not self._flows:
            self._discard()
            rows = Rows(share.system.rates, share.system.out, share.with_ghosts(self._free), share.own, share.numbers)
            self._krylov = Krylov(world.comm, rows, None if flows is None else share.with_ghosts(flows))
            self._flows = flows
            self._krylov.assemble(world.roll_call)
            self._choose()
        step, iterations = self._krylov.solve(x.residual, x.left, reduction)
        self.iterations += iterations
        return x.plus(step), iterations

    def _choose(self) -> None:
        assert self._krylov is not None
        self._krylov.choose(*self._ladder[0][:2])
        self.solver = self._krylov.name

    def _discard(self) -> None:
        if self._krylov is not None:
            world.roll_call()
            self._krylov.close()
        self._krylov = None

    def _rough_law(self) -> Vector:
        """A few sweeps within each rank, until the busiest state stays."""
        share, recurrent = self._share, self._share.with_ghosts(self.members)
        fixed: Any = np.flatnonzero(~(recurrent & share.is_own))  # like an anchor, these are never corrected
        system = share.system.anchored(fixed)
        sweeps, x, busiest = Sweeps(system), recurrent.astype(np.float64), -1
        net, step, product = np.empty_like(x), np.empty_like(x), np.empty_like(x)
        for count in range(12):
            multiply(system, -x, True, net)
            sweeps.precondition(net, True, step, product)
            x = share.refresh(np.nan_to_num(np.abs(x + 0.9 * step), posinf=1e200))  # a full step can cycle
            previous, busiest = busiest, share.argmax(x[share.own] * self._out)
            if count > 1 and busiest == previous:
                break
        return x[share.own]

    def _anchor_at(self, hint: Vector) -> None:
        share = self._share
        is_anchor = share.numbers[share.own] == share.argmax(np.where(self.members, hint * self._out, -1))
        self._discard()
        self._free = self.members & ~is_anchor
        # From the anchor alone the residual would be sparse, and PETSc's BiCGStab would soon break down.
        start = np.where(self._free, np.nan_to_num(hint / world.max(hint[is_anchor]), posinf=0), is_anchor)
        self._x = SharedIterate(share, self._free, self._zeros, True, start, self._zeros)
        self._times, self._floor = None, 1.0

    def _require_good_anchor(self, x: Vector, least: float) -> None:
        """With a rare anchor M is nearly singular, and even an iteration that fails drifts towards the busy states."""
        x = np.nan_to_num(np.abs(x), nan=0, posinf=0)
        flows = x * self._out
        at_anchor = world.max(flows[self.members & ~self._free])
        if self._moves < _MAX_MOVES and at_anchor < least * world.max(flows):
            self._moves += 1
            self._anchor_at(x)
            raise _Moved
