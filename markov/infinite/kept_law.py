"""What the long-run laws from a truncation share, whether they are proved or estimated."""

from __future__ import annotations

import sys
from abc import abstractmethod
from typing import Any

import numpy as np

from markov.analysis.measures import NO_EXACT, Measure, integrand
from markov.analysis.stationary import Stationary
from markov.errors import ToleranceError
from markov.ground.layout import Flat
from markov.infinite.kept import KeptSpace
from markov.infinite.spaces import UnboundedSpace
from markov.infinite.truncation import FAINTEST, Stage
from markov.language.expressions import Expr
from markov.results import Bounded, Estimate

METHOD = "growing truncation"
AFFORDABLE = 200_000  # states, which a small result may ask for
_DEEP = 4000  # states; fewer cannot show what a fast-growing quantity does far out
_LATE = 1e10 * FAINTEST
_REMEDY = f"More states (max_states) may help. {NO_EXACT}"


class KeptStationary(Stationary[Any]):
    """`probabilities` lists the states that were kept at first. A result may keep more."""

    _before: Stage | None = None  # the stage before the latest, if it was kept

    def __init__(self, stage: Stage, error_bound: float, solver: str, tol: float) -> None:
        cut, self._tol = stage.cut, tol
        self._order = np.lexsort([*cut.kept.cells(cut.states)[::-1], cut.kept.sizes(cut.states)])
        self._first = stage
        space = KeptSpace(cut.kept, cut.states[self._order])
        super().__init__(space, stage.solution.probabilities[self._order], error_bound, solver)

    def of(self, state: Any) -> Any:
        whole = UnboundedSpace(self._first.cut.kept.interpreter)
        return self._chance(whole.flat(whole.number(state)))

    @property
    @abstractmethod
    def _stage(self) -> Stage:
        """The latest."""

    @abstractmethod
    def _deepen(self) -> bool:
        """Keep more states, if that can be afforded."""

    @abstractmethod
    def _chance(self, state: Flat) -> Any: ...

    def _of(self, number: int) -> Any:
        return self.of(self._space.state(number))

    def _labels(self, labels: Any) -> Any:
        """From the order of `probabilities` to that of the first stage."""
        placed = np.empty_like(labels)
        placed[self._order] = labels
        return placed

    def _evaluate(self, measure: Measure) -> Bounded | Estimate:
        return measure.labelled(self._mean, self._tol, _REMEDY)

    def _settled(self, statistic: Expr, tol: float, *, tame: bool) -> Estimate:
        """A mean on which two truncations agree. One that is not `tame` may grow faster than any polynomial."""
        while not tame and len(self._stage.cut) < _DEEP and self._deepen():
            pass
        earlier = _likely_mean(self._before, statistic, tol / 4)[0] if self._before else None
        while True:
            stage = self._stage
            value, size, late, outer = _likely_mean(stage, statistic, tol / 4)
            is_whole = stage.outflow.sum() <= FAINTEST
            change = late if is_whole else outer if earlier is None else abs(value - earlier)
            if (size and change <= tol * size / 2 + 2 * value.error_bound) or not self._deepen():
                break
            earlier = value
        if change > size / 100 > 0:
            raise ToleranceError(
                f"{statistic} has not settled over {len(stage.cut):,} states, and may be infinite. Write it with "
                "polynomials and comparisons of the levels, or raise max_states."
            )
        return Estimate(value, value.error_bound + (change if size else max(stage.outflow.sum(), FAINTEST)), METHOD)


def indicator(stage: Stage, state: Flat) -> Any:
    return (stage.cut.states == stage.cut.kept.numbers([state])[0]).astype(np.float64)


def certified_mean(stage: Stage, values: Any, error: float, tol: float) -> Bounded:
    mean = stage.solution.expectation(values, error, tol)
    # Values too small for a float were rounded up to the smallest one.
    return Bounded(mean, mean.error_bound + sys.float_info.min) if mean.error_bound else mean


def _likely_mean(stage: Stage, statistic: Expr, tol: float) -> tuple[Bounded, float, float, float]:
    """The mean over the states whose probability does not underflow, and that of its size. Then the parts of that size
    which come from the states that nearly underflow, and from the least likely quarter."""
    cut, p = stage.cut, stage.sharpest()
    values, likely = np.zeros(len(cut)), p > FAINTEST
    values[likely], error = KeptSpace(cut.kept, cut.states[likely]).observe(integrand(statistic)).floats()
    parts = np.abs(values) * p
    late, outer = (float(parts[p <= limit].sum()) for limit in (_LATE, np.quantile(p, 0.25)))
    return certified_mean(stage, values, error, tol), float(parts.sum()), late, outer
