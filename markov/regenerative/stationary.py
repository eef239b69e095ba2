"""The long-run distribution of a model with general clocks. A result is refined until lost paths matter little."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from markov import progress
from markov.analysis.marginals import marginal
from markov.analysis.measures import Measure
from markov.analysis.seen import never_fires
from markov.analysis.stationary import Stationary
from markov.analysis.weights import Weights, doubt, quotient
from markov.errors import LimitError, ToleranceError
from markov.explore.rates import Row
from markov.explore.rule_space import TermObservable
from markov.explore.space import Observable
from markov.infinite.geometric import SUMMED
from markov.infinite.rays import Irregular, Periodic
from markov.infinite.repetition import Blocks
from markov.infinite.tails import pieces
from markov.language.clocks import Timer
from markov.language.expressions import Expr
from markov.language.measures import throughput
from markov.regenerative.cycles import FINEST, Cycles, Table
from markov.regenerative.losses import Drift, check_one_class, find_drift
from markov.regenerative.moves import marked
from markov.regenerative.process import REMEDY, Process, with_phases
from markov.regenerative.rewards import Rewards
from markov.regenerative.stage import Stage
from markov.regenerative.weights import weights
from markov.results import Bounded, Estimate
from markov.solve.rounding import SLACK, Indices, Vector, grouped_sums
from markov.times.counts import is_enclosed

_FIRST_BLOCKS = 64
_MOST_STATES = 500_000  # listed of an unbounded chain
_LONGEST_PERIOD = 1000
_MOST_DOUBLINGS = 4  # of the listed levels, for a quantity that is only summed
_QUADRATURE = 1e-10  # the likely relative error of a SciPy law's atoms
_NEAR_ZERO = 1e-40  # of the largest reward; a mean that comes out as 0 is not pursued further
_REMEDY = "The value may be too small for floating point, its terms may cancel, or a time's tail may be too heavy."


class RegenerativeStationary(Stationary[Any]):
    """Of an unbounded chain, `probabilities` lists the lowest states, which together miss less than `error_bound`."""

    def __init__(self, process: Process, start: Row | None, tol: float, solver: Any) -> None:
        self._process, self._start, self._tol, self._method = process, start, tol, solver
        self._depth, self._count = max(min(tol, 1e-3) * (1e-21 if process.blocks else 1e-12), FINEST), _FIRST_BLOCKS
        self._rewards: Rewards | None = None  # of the listed states, until there are to be more
        self._drift: Drift | None = None
        self._spent: Exception | None = None  # why there can be no finer stage
        self._listings: dict[float, Stage] = {}
        self._stage = self._solve()
        self._refine(lambda stage: stage.loss() / (tol / 100))
        stage = self._stage
        bound = stage.distance + _both_ways(stage.loss())
        if not bound <= tol:
            raise ToleranceError(
                f"the stationary distribution is proved only to {min(bound, 2):.2g}, not {tol:g}"
                + (f": {self._spent}" if self._spent else f". Raise the tolerance. Or else: {REMEDY}"),
                bound,
            )
        laws = [process.program.laws[clock] for clock in process.program.general]
        self.reason = next((f"{law} is integrated numerically" for law in laws if not is_enclosed(law)), "")
        error = Estimate(bound + _QUADRATURE, method="quadrature") if self.reason else bound
        super().__init__(stage.space, stage.shares[0].values, error, "Markov regeneration")
        self._first = stage  # whose states `probabilities` follows

    def of(self, state: Any) -> Any:
        if not self._process.blocks:
            return super().of(state)
        flat, blocks = self._stage.space.flat_of(state), self._process.blocks
        if flat in self._stage.table.numbers:
            return self._by_label(self._stage, *_only(self._stage.table.numbers[flat], self._stage.table.size))[1]
        block = max((flat[blocks.cell] - blocks.base) // blocks.width, 0)
        lowered = (*flat[: blocks.cell], flat[blocks.cell] - block * blocks.width, *flat[blocks.cell + 1 :])
        self._stage.space.number(self._process.program.layout.decode(lowered))
        return self._labelled(Bounded(0.0, _both_ways(self._stage.loss())))

    def __repr__(self) -> str:
        size = "unbounded" if self._process.blocks else f"{len(self._first.space):,} states"
        error = "estimated error" if self.reason else "error bound"
        return f"<Stationary: {size}, by {self.solver}, {error} {self.error_bound:.1e}>"

    def _evaluate(self, measure: Measure) -> Bounded | Estimate:
        return measure.labelled(self._mean, self._tol, _REMEDY)

    def _mean(self, statistic: Expr, tol: float) -> Bounded | Estimate:
        growth = self._growth(statistic)
        means: list[Bounded] = []

        def excess(stage: Stage) -> float:
            reward = stage.rewards[statistic]
            above, degree = growth or (0.0, 0)
            size = max(stage.rewards.largest(reward) or float(not growth), above)
            value, lost = stage.mean(reward, tol, size, degree)
            means.append(Bounded(value, (value.error_bound + (lost if growth else 0)) * SLACK))
            if not growth:  # it may grow above the listed states, which only more of them show
                return 2.0 * (not _has_settled(means, tol) and len(means) <= _MOST_DOUBLINGS)
            if abs(value) > 1e4 * FINEST * size / tol:
                return lost / (max(tol * abs(value), value.error_bound) / 4)
            if lost and not self._process.blocks and stage.misses(reward):
                return math.inf
            return lost / (size * (_NEAR_ZERO if tol < 1e-3 else 1)) if size else 0.0

        self._refine(excess, levels=growth is None)
        if not math.isfinite(means[-1].error_bound):
            raise ToleranceError(f"{statistic} could not be bounded: {self._spent or 'it grows too fast; rescale it.'}")
        if growth:
            return self._labelled(means[-1])
        if not _has_settled(means, tol):
            raise ToleranceError(
                f"{statistic} has not settled over {self._stage.table.size:,} states, and may be infinite. Write it "
                "with polynomials and comparisons of the level, which are bounded above the listed states."
            )
        return Estimate(means[-1], means[-1].error_bound + abs(means[-1] - means[-2]), SUMMED)

    def _marginal(self, quantities: list[Expr]) -> dict[Any, Any]:
        return marginal(self._first.space, quantities, self._sums)

    def _seen(self, quantities: list[Expr], rules: tuple[str, ...]) -> dict[Any, Any]:
        flow = throughput(*rules)
        found = self._mean(flow, self._tol / 16)
        whole = Bounded(found, doubt(found))
        if not whole.error_bound:
            raise never_fires(rules)
        if not whole > 2 * whole.error_bound:
            raise ToleranceError(f"{flow} is too small for floating point, so nothing is seen; rescale the rates.")
        stage, growth = self._first, self._growth(flow)
        assert growth is not None  # the rates repeat
        reward = stage.rewards[flow]
        size = max(stage.rewards.largest(reward), growth[0])
        if not self._process.blocks or stage.mean(reward, 1.0, size, growth[1])[1] > self._tol * whole:
            stage, reward = self._stage, self._stage.rewards[flow]
        lost = stage.mean(reward, 1.0, size, growth[1])[1]
        parts = list(zip(stage.shares, reward[:2], strict=True))
        values = np.add(*[shares.values * rates for shares, rates in parts])
        bounds = np.add(*[(shares.bounds + 4 * reward.error * shares.values) * rates for shares, rates in parts])

        def sums(labels: Indices, count: int) -> list[Any]:
            pairs = zip(*_grouped(values, bounds, labels, count), strict=True)
            return [self._labelled(quotient(Bounded(value, bound * SLACK + lost), whole)) for value, bound in pairs]

        return marginal(stage.space, quantities, sums)

    def _weights(self, clock: Timer | None, rest: float) -> Weights:
        if rest not in self._listings:  # every clock must get the same states
            if self._process.blocks and any(rest < known < 1 for known in self._listings):  # it asks for more states
                self._count, self._rewards = self._count + 1, None
                self._stage = self._solve()
            self._refine(lambda stage: stage.loss() / (rest if self._process.blocks else rest * 1e-20))
            self._listings[rest] = self._stage
        return weights(self._listings[rest], clock)

    def _sums(self, labels: Indices, count: int) -> list[Any]:
        return self._by_label(self._first if self._process.blocks else self._stage, labels, count)

    def _of(self, number: int) -> Any:
        return self._sums(*_only(number, len(self._first.space)))[1]

    def _by_label(self, stage: Stage, labels: Indices, count: int) -> list[Any]:
        shares, lost = stage.shares[0], _both_ways(stage.loss())
        values, bounds = _grouped(shares.values, shares.bounds, labels, count)
        bounds = np.minimum(bounds, 2 * stage.distance) + lost
        return [self._labelled(Bounded(*pair)) for pair in zip(values.tolist(), bounds.tolist(), strict=True)]

    def _labelled(self, value: Bounded) -> Bounded | Estimate:
        return Estimate(value, value.error_bound + _QUADRATURE * abs(value), "quadrature") if self.reason else value

    def _growth(self, statistic: Expr) -> tuple[float, int] | None:
        """K and d such that the reward is at most K (1 + height)^d above the first block, if that can be proved."""
        process, stage = self._process, self._stage
        if (blocks := process.blocks) is None:
            return 0.0, 0
        phases = blocks.states[: blocks.phases]
        dwelling, ending = stage.rewards.observe(statistic)
        try:
            size, degree = _polynomial_bound(blocks, dwelling)
            rows = zip(phases, process.outflows(phases), strict=True)
            if ending is None or not (
                running := [marked(state, row.cell) for state, row in rows if row.cell is not None]
            ):
                return size, degree
            more, higher = _polynomial_bound(with_phases(blocks, running), ending)
        except Irregular:
            return None
        return max(size, more / float(stage.table.speeds.min()) * SLACK), max(degree, higher)

    def _refine(self, excess: Callable[[Stage], float], *, levels: bool = False) -> None:
        """Until `excess`, the factor by which what is lost should shrink, is at most 1; or a limit is reached."""
        while (factor := excess(self._stage)) > 1 and self._spent is None:
            unbounded = bool(self._process.blocks)
            if levels or self._stage.needs_levels() or (unbounded and (factor == math.inf or self._depth <= FINEST)):
                if not levels and self._stage.loss() < 1e3 * FINEST:
                    return
                self._count, self._rewards = 2 * self._count, None
            elif self._depth > FINEST:
                self._depth = max(self._depth / min(factor * 1e6, 1e60 if factor == math.inf else 1e300), FINEST)
            else:
                return
            try:
                self._stage = self._solve()
            except (LimitError, ToleranceError) as error:
                self._spent = type(error)(str(error))

    def _solve(self) -> Stage:
        process = self._process
        while True:
            if process.blocks and self._count * process.blocks.phases > process.limits.most_states(_MOST_STATES):
                raise LimitError(
                    f"{process.program.spec.levels[0].name} would have to be listed over more than "
                    f"{process.limits.most_states(_MOST_STATES):,} states, as the queue is unstable or nearly so. "
                    "Lower the load, bound the level, or raise --max-states (max_states=)."
                )
            self._rewards = self._rewards or Rewards(Table(process, process.states or process.window(self._count)))
            table = self._rewards.table
            progress.report(f"solving the regenerations of {table.size:,} states")
            cycles = Cycles(table, self._depth)
            if process.blocks and self._drift is None:
                check_one_class(cycles)
                self._drift = find_drift(cycles)
                if self._drift is None:
                    self._count, self._rewards = 2 * self._count, None
                    continue
            start = self._start or {table.numbers[process.program.starts[0]]: 1}
            return Stage(cycles, self._rewards, self._drift, start, self._tol / 2, self._method)


def _polynomial_bound(blocks: Blocks, observable: Observable) -> tuple[float, int]:
    if not isinstance(observable, TermObservable):
        raise Irregular
    stride = 1
    while stride <= _LONGEST_PERIOD:
        try:
            rays = [pieces(blocks, observable.term, first, stride) for first in range(1, stride + 1)]
            found = [polynomial for ray in rays for _, polynomials in ray for polynomial in polynomials]
        except Periodic as periodic:
            stride *= periodic.factor
            continue
        return float(min(max(sum(map(abs, p)) for p in found), 10**300)) * SLACK, max(map(len, found)) - 1
    raise Irregular


def _has_settled(means: list[Bounded], tol: float) -> bool:
    return len(means) > 1 and abs(means[-1] - means[-2]) <= tol * abs(means[-1]) + 2 * means[-1].error_bound


def _both_ways(loss: float) -> float:
    """What the lost paths can add to the mean of a quantity that is at most 1 in magnitude."""
    return 2 * loss * SLACK / (1 - loss) if loss < 0.5 else math.inf


def _grouped(values: Vector, bounds: Vector, labels: Indices, count: int) -> tuple[Vector, Vector]:
    sums, rounding = grouped_sums(values, labels, count)
    return sums, (np.bincount(labels, bounds, count) + rounding * sums) * SLACK


def _only(number: int, size: int) -> tuple[Indices, int]:
    """Labels that set one state apart."""
    return (np.arange(size) == number).astype(np.intp), 2
