"""Improves a stationary vector and proves its error, with the first of several methods that makes headway.

The vector is pinned at a busy state, the anchor. Its error is then the residual times the inverse of M, and the mean
times to reach the anchor weigh the residual into a bound (docs/error-bounds.md).
"""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Protocol, TypeVar

import numpy as np

from markov import progress
from markov.solve.crew import in_parts, spare_cores
from markov.solve.enclosure import Enclosure, normalised
from markov.solve.factors import SparseFactors
from markov.solve.law import Record
from markov.solve.monitor import UNWEIGHTED, Inverse
from markov.solve.refinement import Entrywise, Iterate, Majorant, Method, Stalled, refine
from markov.solve.rounding import SLACK, TINY, UNIT, Vector, dot, log_error, quietly
from markov.solve.sweeps import norms, rough_law
from markov.solve.system import System, Unsuitable

Result = TypeVar("Result")

_HEADROOM = 100  # solving this far past the tolerance spares most means a second round
_LEAST_MASS = 1e-22
_POOR_ANCHOR = 1e-3  # the share of the busiest state's flow below which another anchor pays
_MAX_MOVES = 3
_JUMP_SHARE = 0.1  # of the mean time between jumps
_THREADED_STATES = 20_000


class Preparer(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def max_iterations(self) -> int: ...
    def _prepare(self, system: System) -> Inverse: ...


Ladder = Sequence[tuple[Preparer, float]]  # solvers in the order to try them, and the patience for each


class Certifier:
    _x: Iterate

    def __init__(self, system: System, ladder: Ladder, record: Record, start: Vector | None, *, trusted: bool) -> None:
        """A start that is not `trusted` to show the busy states is swept a few times first."""
        self._system, self._ladder, self._record = system, list(ladder), record
        self._tree_spread = (system.size - 1) * log_error(system.rate_error)
        self._method: Method | None = None
        self._times: Vector | None = None  # upper bounds on the mean times to reach the anchor
        self._entrywise: Entrywise | None = None
        self._moves = 0
        self._earlier = record.iterations  # of other methods; the present one keeps its count when the anchor moves
        if start is None:
            self._start_afresh(rough_law(system, np.full(system.size, 1 / system.size)))
        else:
            self._anchor_at_busiest(start if trusted else rough_law(system, start))

    def fall_back_on(self, ladder: Ladder) -> None:
        self._ladder += ladder

    def solve(self, tol: float) -> list[Enclosure]:
        """Proofs for a vector within `tol`, or as close as the methods get."""
        direct: list[Enclosure] = []

        def task(method: Method) -> None:
            if isinstance(method.inverse, SparseFactors):  # its own bound holds however stiff the chain is
                direct[:] = [method.inverse.stationary()]
                self._restart(direct[0].x.copy())
                if direct[0].distance <= tol:
                    return
                self._require_good_anchor(direct[0].x)
            self._reduce(method, tol / _HEADROOM, self._record)

        self._climb(task)
        self._record, self._earlier = Record(), 0
        return self.proofs() + direct

    def check(self, x: Vector) -> list[Enclosure]:
        """Proofs for x as it is."""
        if self._times is None or self._is_poor(x):
            self._anchor_at_busiest(x)
        self._restart(x)
        self._climb(self._find_times)
        return self.proofs()

    def sharpen(self, f: Vector, tol: float) -> Iterator[list[Enclosure]]:
        """Ever sharper proofs for the mean of f: first from a smaller residual, then entry by entry."""
        f = f / np.abs(f).max()
        size = np.abs(f)

        def magnitude(x: Vector) -> float:
            return max(abs(dot(x, f)), 1e-6 * abs(dot(x, size)))

        mass = tol * magnitude(self._x.high) / self._x.high.sum() / 10
        if self._is_poor(self._x.high) and self._times is None:
            self._anchor_at_busiest(self._x.high)
        if not self._climb(self._find_times):
            return
        floor = self._mass(self._x.doubt(true_rates=self._tree_spread > tol / 4)) / self._x.high.sum()
        if mass > max(floor / 4, _LEAST_MASS):
            self._climb(lambda method: self._reduce(method, mass, Record()))
            yield self.proofs()

        def bound_entries(method: Method, factor: float) -> tuple[Vector, Vector]:
            self._find_times(method)
            solution = self._entrywise = self._entrywise or Entrywise(self._x)
            solution.iterate = self._x
            try:
                if factor < 1:
                    solution.bounds(method)
                    solution.tighten(method, factor)
                else:
                    solution.descend(method, magnitude)
                return solution.bounds(method)
            finally:
                self._x = solution.iterate

        factor = 1.0
        for _ in range(3):
            if not (entries := self._climb(partial(bound_entries, factor=factor))):
                return
            yield self.proofs(entries[0])
            x, stored = self._x.high, entries[0][1]
            error = dot(stored, size) + stored.sum() / x.sum() * abs(dot(x, size)) + TINY
            if not 0 < (factor := 0.02 * tol * magnitude(x) / error) < 0.5:
                return

    def proofs(self, entries: tuple[Vector, Vector] | None = None) -> list[Enclosure]:
        """One proof covers errors in the rates through the residual, and one by the Markov chain tree theorem."""
        x = np.maximum(self._x.high, 0)
        divisor = normalised(x)
        if self._times is None:
            return [Enclosure(x, math.inf)]
        found = []
        for true_rates in (True, False) if self._tree_spread else (True,):
            mass = self._mass(self._x.residual_bound(true_rates=true_rates)) / divisor * SLACK + TINY
            each = None if entries is None else entries[not true_rates] / divisor * SLACK
            spread = 3 * UNIT + (0 if true_rates else self._tree_spread * SLACK)
            found.append(Enclosure(x, spread, mass if math.isfinite(mass) else math.inf, each))
        return found

    def _mass(self, residual_bound: Vector) -> float:
        assert self._times is not None
        return dot(residual_bound, self._times) + len(residual_bound) * TINY

    def _climb(self, task: Callable[[Method], Result]) -> tuple[Result] | None:
        """Run a task, going on to a better anchor or the next method whenever it stalls."""
        ladder = self._ladder.copy()
        while self._ladder:
            solver, patience = self._ladder[0]
            try:
                if self._method is None:
                    with self._record.setting_up():
                        self._method = Method(solver._prepare(self._system), solver.max_iterations, patience)
                    self._record.solver = solver.name
                return (task(self._method),)
            except Unsuitable as failure:
                self._record.obstacle = str(failure) if self._method is None else ""
                self._method = None
                if isinstance(failure, _Misanchored):
                    self._moves += 1
                    self._start_afresh(failure.hint)
                else:
                    del self._ladder[0]
                    self._earlier = self._record.iterations
        self._ladder = ladder[:1]  # one hopeless task must not leave the next without a method, nor cost as much again
        return None

    def _iterations_left(self) -> int:
        return self._ladder[0][0].max_iterations - (self._record.iterations - self._earlier)

    def _is_poor(self, x: Vector) -> bool:
        flows = x * self._system.out
        return bool(flows[self._system.anchor] < _POOR_ANCHOR * flows.max())

    def _anchor_at_busiest(self, x: Vector) -> None:
        flows = x * self._system.out
        self._system, pace = self._system.anchored(int(flows.argmax())), float(flows.sum() / x.sum())
        self._pace = pace if pace > 1e-100 * self._system.out.max() else math.inf  # jumps per unit of time
        self._method = self._times = None
        self._restart(x)

    def _start_afresh(self, hint: Vector) -> None:
        """The anchor alone is a better start than a rough vector, whose mass elsewhere is out of scale with it."""
        self._anchor_at_busiest(hint)
        alone = np.zeros(len(hint))
        alone[self._system.anchor] = 1
        self._restart(alone)

    def _restart(self, x: Vector) -> None:
        self._x = Iterate(self._system, np.zeros(len(x)), True, x)
        self._entrywise = None

    def _find_times(self, method: Method, pending: Future[Vector] | None = None) -> Vector:
        if self._times is None:
            self._times = pending.result() if pending else _hitting_times(self._system, method, self._pace)
        return self._times

    def _reduce(self, method: Method, mass: float, record: Record) -> None:
        """Refine until the weighted residual is below `mass`. The hitting times are found meanwhile."""
        system, over = self._system, threading.Event()
        latest: tuple[Vector, Vector | None] = self._x.high, None
        pending: Future[Vector] | None = None
        deadline, settled_flow = record.iterations + method.patience, 0.0

        def give_up_if_over(iterations: int, norm: float) -> None:
            if over.is_set():
                raise Unsuitable

        def find_times_aside(core: ExitStack) -> Vector:
            with core:
                return _hitting_times(system, method, self._pace, give_up_if_over)

        def watch(iterations: int, norm: float) -> None:
            record.iterations += iterations
            record.history.append((record.iterations, norm))
            progress.report(f"{record.solver}: iteration {record.iterations:,}, residual {norm:.0e}")
            if record.iterations > deadline:  # x alone is of no use if this method cannot find the times
                self._find_times(method, pending)

        def judge(x: Iterate, step: Vector | None, residual: Vector) -> tuple[float, bool]:
            nonlocal latest, settled_flow
            latest = x.high, step
            parts = [x.high] if step is None else [x.high, step]
            if step is None:
                settled_flow = dot(x.high, system.out)
            flow = abs(settled_flow + (0 if step is None else sum(in_parts(dot, step, system.out))))
            norm = norms(residual, UNWEIGHTED)[0] / flow if flow else math.inf
            # Waiting at a set point, rather than polling, keeps the result the same from run to run.
            if not norm < max(1e3 * mass, 1e-13):
                return norm, False
            allowed = mass * sum(part.sum() for part in parts) * (4 if step is None else 1)
            return norm, norms(residual, self._find_times(method, pending))[0] <= allowed

        with ThreadPoolExecutor(1) as pool:
            if self._times is None and system.size >= _THREADED_STATES:
                (core := ExitStack()).enter_context(spare_cores(1))
                pending = pool.submit(find_times_aside, core)
            try:
                self._x = refine(self._x, replace(method, limit=self._iterations_left()), judge, watch=watch)
            except Stalled as stalled:
                last = latest[0] if latest[1] is None else latest[0] + latest[1]
                if stalled.best.left:
                    self._x = stalled.best
                elif len(self._ladder) == 1 and np.isfinite(last).all():  # another method may yet find the times for it
                    self._restart(np.abs(last))
                self._require_good_anchor(last)
                raise
            finally:
                over.set()
        from_rates = min(self._mass(self._x.doubt(true_rates=True)) / self._x.high.sum(), self._tree_spread)
        if from_rates > mass * _HEADROOM / 2:  # shorter hitting times would shrink this too
            self._require_good_anchor(self._x.high)

    def _require_good_anchor(self, x: Vector) -> None:
        """With a rare anchor M is nearly singular, and even an iteration that fails drifts towards the busy states."""
        x = np.nan_to_num(np.abs(x), nan=0, posinf=1e200)
        if self._moves < _MAX_MOVES and self._iterations_left() > 0 and self._is_poor(x):
            raise _Misanchored(rough_law(self._system, x / x.max()))


@quietly
def _hitting_times(
    system: System, method: Method, pace: float, watch: Callable[[int, float], None] | None = None
) -> Vector:
    """Upper bounds. In a state far faster than the chain's `pace`, a unit of time would drown in rounding, so each
    jump counts for a little time at least."""
    majorant = Majorant.find(system, method, np.maximum(system.out * (_JUMP_SHARE / pace), 1), False, watch)
    return majorant.w / float(majorant.gain.min())


class _Misanchored(Unsuitable):
    def __init__(self, hint: Vector) -> None:
        super().__init__()
        self.hint = hint
