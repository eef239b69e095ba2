"""The long-run law of a chain that is proved neither stable nor unstable. All that comes of it is an estimate.

Either way to cut a chain can mislead: a dropped move hides where it leads, and one that is sent back drains a far well.
So the two must agree, and the flow that leaves counts against both.
"""

from __future__ import annotations

import math
import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from markov import progress
from markov.analysis.marginals import marginal
from markov.analysis.measures import integrand
from markov.analysis.weights import Weights
from markov.errors import AccuracyWarning, LimitError, ToleranceError
from markov.ground.layout import Flat
from markov.infinite.envelopes import envelope, term_of
from markov.infinite.kept import Kept, KeptSpace
from markov.infinite.kept_law import AFFORDABLE, METHOD, KeptStationary, indicator
from markov.infinite.lookout import Lookout, is_turning
from markov.infinite.truncation import FAINTEST, Stage
from markov.language.clocks import Timer
from markov.language.expressions import Expr
from markov.results import Estimate
from markov.solve.classes import classify, reachable
from markov.solve.rounding import Indices
from markov.solve.stationary import solve_stationary

_FIRST = 64  # states
_CHEAP = 1000
_HOPELESS = 1e-2  # the doubt above which a truncation of `AFFORDABLE` states is given up
_USABLE = 1e-4
_MARGIN = 16  # levels past a threshold
_JUDGED, _JUDGED_THRESHOLDS = 100, 10  # the likeliest states, and the farthest thresholds at which they are tried


class EstimatedStationary(KeptStationary):
    """`reason` says why nothing is proved. `error_bound` is an estimate too."""

    def __init__(self, kept: Kept, reason: str, tol: float, solver: Any) -> None:
        self.reason, self._kept, self._tol, self._method = reason, kept, tol, solver
        self._starts = kept.numbers(kept.interpreter.program.starts)
        self._states = self._widened(kept.including(self._starts[:0], self._starts), _FIRST)
        lookouts = self._look_beyond()
        self._last, self._most = self._solve(), kept.most
        while len(self._states) < _CHEAP and self._deepen():  # a second mode may lie just beyond
            pass
        while (error := self._doubt()) > tol:
            is_large = len(self._states) > AFFORDABLE and len(kept.levels) > 1
            if (self._before and error > _HOPELESS and is_large) or not self._deepen():
                self._give_up(error)
                break
        self._most = min(kept.most, max(3 * len(self._states), AFFORDABLE))
        self._warn_of(lookouts)
        super().__init__(self._last, Estimate(error, method=METHOD), "truncation", tol)

    def __repr__(self) -> str:
        kept = f"{len(self.probabilities):,} states kept"
        return f"<Stationary: unbounded, {kept}, an estimate by {METHOD}, uncertainty {self.error_bound:.1e}>"

    @property
    def _stage(self) -> Stage:
        return self._last

    def _mean(self, statistic: Expr, tol: float) -> Estimate:
        self._last.cut.space.observe(quantity := integrand(statistic))
        return self._settled(statistic, tol, tame=bool(envelope(term_of(self._kept.interpreter.program, quantity))))

    def _chance(self, state: Flat) -> Estimate:
        earlier, value = (s.solution.expectation(indicator(s, state)) for s in (self._before or self._last, self._last))
        return Estimate(value, abs(value - earlier) + value.error_bound if value else self.error_bound, METHOD)

    def _marginal(self, quantities: list[Expr]) -> dict[Any, Any]:
        stage = self._last
        return marginal(stage.cut.space, quantities, lambda labels, count: self._grouped(stage, labels, count))

    def _sums(self, labels: Any, count: int) -> list[Any]:
        return self._grouped(self._first, self._labels(labels), count)

    def _grouped(self, stage: Stage, labels: Any, count: int) -> list[Estimate]:
        return [Estimate(p, self.error_bound, METHOD) for p in stage.solution.grouped(labels, count)[0].tolist()]

    def _weights(self, clock: Timer | None, rest: float) -> Weights:
        return Weights(self._last.cut.space, self._last.solution)

    def _widened(self, states: Indices, count: int) -> Indices:
        """With the nearest other states, however unlikely."""
        rim, room = self._kept.cut(states).rim, max(self._kept.most - len(states), 0)
        return self._kept.grown(states, rim, np.ones(len(rim)), min(count, room), math.inf)

    def _deepen(self) -> bool:
        last, size = self._last, len(self._states)
        if size >= self._most or not len(last.cut.rim) or (self._before and self._is_faint(last)):
            return False
        count = min(max(size, _FIRST), self._most - size)
        fresh = ~np.isin(last.cut.rim, self._states)
        states = self._kept.grown(self._states, last.cut.rim[fresh], last.outflow[fresh], count * 2 // 3)
        self._states = self._widened(states, size + count - len(states))
        self._before, self._last = last, self._solve()
        return len(self._states) > size

    def _is_faint(self, stage: Stage) -> bool:
        return bool(stage.outflow.sum() <= FAINTEST and self._change(self._before, stage) <= self._tol / 2)

    def _solve(self) -> Stage:
        """With the moves that leave dropped. Late states with no way back would hold the chain, so they stay out."""
        cut = self._kept.cut(self._states, self._starts)
        rates, places = cut.transitions.rates, np.arange(len(cut) + len(cut.rim))
        back, out = (reachable(rates, ends, backwards=True) for ends in (places <= len(cut) // 2, places >= len(cut)))
        if not (staying := (back | ~out)[: len(cut)]).all():
            cut = self._kept.cut(cut.states[staying], self._starts)
        progress.report(f"solving a truncation with {len(cut):,} states")
        rates, error = cut.closed(None)
        start = np.isin(cut.states, self._starts) / len(self._starts)
        tol = min(self._tol / 4, 1e-6)
        return Stage(cut, solve_stationary(rates, start, rate_error=error, tol=tol, solver=self._method))

    def _doubt(self) -> float:
        """About the L1 error. The way back from a state is taken to be as many moves as the square of its size."""
        last = self._last
        cut, p, error = last.cut, last.solution.probabilities, last.solution.error_bound
        if not len(cut.rim):
            return error
        flows = p * cut.transitions.rates.sum(axis=1)[: len(cut)]
        error += float(last.outflow @ self._kept.sizes(cut.rim) ** 2 / (flows.sum() or 1))
        error += self._change(self._before, last)
        if error <= self._tol and len(classify(cut.closed(None)[0]).closed) == 1:
            rates, rate_error = cut.closed(int(flows.argmax()))
            with suppress(ToleranceError):
                sent_back = solve_stationary(rates, p, rate_error=rate_error, tol=self._tol / 4, guess=p)
                error += float(np.abs(sent_back.probabilities - p).sum())
        return error

    def _change(self, before: Stage | None, last: Stage) -> float:
        if before is None:
            return 2.0
        states = np.append(before.cut.states, last.cut.states)
        return float(
            np.abs(np.bincount(states, np.append(-before.solution.probabilities, last.solution.probabilities))).sum()
        )

    def _give_up(self, error: float) -> None:
        kept = f"{len(self._states):,} states"
        if error > _USABLE:
            raise LimitError(
                f"there is no proved answer, since {self.reason}. Nor is there an estimate: a truncation has not "
                f"settled at {kept}. Lower the load, give a Lyapunov function with lyapunov=, raise --max-states, or "
                "simulate it."
            )
        warnings.warn(
            f"at {kept}, the estimates are still uncertain by about {error:.2g}; raise --max-states or --tol.",
            AccuracyWarning,
            stacklevel=5,
        )

    def _look_beyond(self) -> list[Lookout]:
        """Keep the states up to every threshold within reach: a level that is seldom reached can still hold all the
        probability. It returns what was seen above each level."""
        kept, levels, first = self._kept, self._kept.levels, self._states
        space, cells, lookouts = KeptSpace(kept, first), kept.cells(first), []
        budget = min(AFFORDABLE, kept.most // 2)
        for place, low in zip(levels.places, levels.lows, strict=True):
            highest = np.flatnonzero(2 * (cells[place] - low) >= cells[place].max() - low)
            lookout = Lookout(kept.interpreter.program, place, len(levels) == 1, space, highest)
            reach = low + (cells[place].max() - low + 1) * (budget / len(first)) ** (1 / len(levels)) / 2
            needed = max([top for top in lookout.changes + lookout.rises if top <= reach], default=low - _MARGIN)
            while not lookout.escapes and len(self._states) < budget:
                cut = kept.cut(self._states, self._starts)
                if not len(cut.rim) or kept.cells(cut.states[: len(cut) // 2 + 1])[place].max() >= needed + _MARGIN:
                    break
                self._states = self._widened(self._states, len(self._states))
            lookouts.append(lookout)
        return lookouts

    def _warn_of(self, lookouts: list[Lookout]) -> None:
        kept, cut, p = self._kept, self._last.cut, self._last.solution.probabilities
        likely = {cut.space.flat(number): float(p[number]) for number in np.argsort(-p)[:_JUDGED].tolist()}
        for name, place, lookout in zip(kept.levels.names, kept.levels.places, lookouts, strict=True):
            top = int(kept.cells(cut.states)[place].max()) if len(cut.rim) else math.inf
            rises, changes = ([level for level in found if level > top] for found in (lookout.rises, lookout.changes))
            turns = (
                level for level in changes[-_JUDGED_THRESHOLDS:] if is_turning(kept.interpreter, likely, place, level)
            )
            if rises:
                what = f"{rises[0]:,} it drifts upwards again, so the queue may be unstable in the end"
            elif turn := next(turns, None):
                what = f"{turn:,} the rules change, so the long run may be quite different in the end"
            else:
                continue
            warnings.warn(
                f"these estimates hold only while {name} stays below {top:,}, as it does for a very long time. At "
                f"{name} = {what}. Check the rules there, or bound the queue.",
                AccuracyWarning,
                stacklevel=5,
            )
