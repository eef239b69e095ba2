"""Finding a quantile: floats propose a time, and proved probabilities on both sides of it decide."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from markov.analysis.paths import MAX_TIME, Paths
from markov.analysis.values import Values
from markov.errors import ToleranceError
from markov.solve.rounding import Vector

# For each time, 1 if the quantile is proved to be no later, -1 if it is proved to be later, and else 0.
Sides: TypeAlias = Callable[[Sequence[Fraction], float], list[int]]
_MOST_TRIALS = 400


class Curve:
    """`start` times the mean of `first` at each time, which rises or falls through `goal`. Nothing here is proved."""

    def __init__(self, paths: Paths, start: Vector, first: Vector, goal: float, *, rising: bool) -> None:
        self._paths, self._start, self._goal, self._sign = paths, start, goal, 1 if rising else -1
        self._at = np.flatnonzero(start).tolist()
        self._low, self._vector = 0.0, first  # the latest time that is known to be too early

    def crossing(self, guess: float) -> tuple[float, float]:
        """The time, and the slope of the curve's logarithm there. Newton's steps are kept inside a bracket."""
        discrete, high, time, slope = self._paths.space.kind == "dtmc", math.inf, guess, 0.0
        for _ in range(_MOST_TRIALS):
            time = max(math.ceil(time), self._low + 1) if discrete else time
            if time > MAX_TIME:
                raise ToleranceError("the quantile is beyond 1e100; rescale the rates.")
            gap, slope = self._try(time)
            high = time if gap >= 0 else high
            step = -gap / slope if slope > 0 and math.isfinite(gap) else math.nan
            if discrete and high - self._low <= 1:
                return high, slope
            if not discrete and (abs(step) <= 1e-11 * time or high - self._low <= 1e-14 * time):
                return time + (step if abs(step) <= 1e-11 * time else 0), slope
            time = min(math.ceil(time + step), high - 1) if discrete and math.isfinite(step) else time + step
            if not self._low < time < min(high, 2 * max(self._low, guess)):
                time = 2 * max(self._low, guess) if high == math.inf else (self._low + high) / 2
        return time, slope

    def _try(self, time: float) -> tuple[float, float]:
        """How far past the goal the curve is, in logarithms, and the slope of that."""
        paths, given = self._paths, Values(self._vector, np.zeros(len(self._vector)))
        span = Fraction(time) - Fraction(self._low)
        vector = paths.evolve(given, [span], at=self._at, tol=1e-10)[0].values
        value = float(self._start @ vector)
        gap = self._sign * (math.log(value / self._goal) if value > 0 else -math.inf)
        if gap < 0:
            self._low, self._vector = time, vector
        change = paths.graph @ vector - paths.graph.sum(axis=1) * vector
        return gap, self._sign * float(self._start @ change) / value if value > 0 else 0.0


def bracket(time: float, slope: float, sides: Sides, tol: float) -> tuple[float, float]:
    """Times on both sides of a proposal, as close as can be proved. The lower one may be 0."""
    width, ends = max(time * tol / 4, 1e-15 / slope if slope > 0 else 0, 1e-100), {}
    for _ in range(40):
        times = {side: max(time + side * width, 0.0) for side in (-1, 1) if side not in ends}
        aim = min(max(slope * width / 4, 1e-14), 0.01)
        for (side, end), found in zip(times.items(), sides(list(map(Fraction, times.values())), aim), strict=True):
            if found == side or end == 0:
                ends[side] = end
        if len(ends) == 2:
            return ends[-1], ends[1]
        width *= 16
    raise unproved()


def whole_bracket(time: int, sides: Sides, tol: float) -> tuple[int, int]:
    """The first and the last step that the quantile may be."""
    ends = {}
    for side, end in ((-1, time - 1), (1, time)):
        for power in range(40):
            if end < 0 or sides([Fraction(end)], tol / 16) == [side]:
                ends[side] = max(end, -1)
                break
            end += side * 2**power
        else:
            raise unproved()
    return ends[-1] + 1, ends[1]


def unproved() -> ToleranceError:
    return ToleranceError("no time is proved to lie beyond this quantile; ask for a probability further from 0 and 1.")
