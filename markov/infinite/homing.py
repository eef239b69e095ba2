"""From a drift to a bound on the way home: from any state y, the integral of w until `home` has a mean of at most
V(y) + G, where w = (1 + |x|) ** degree. docs/infinite.md has the proof."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from markov import progress
from markov.arithmetic.floats import Floats
from markov.errors import ToleranceError
from markov.infinite.kept import Cut, Kept, KeptSpace
from markov.infinite.lyapunov import Lyapunov
from markov.infinite.rays import Irregular
from markov.solve.absorbing import Absorbing
from markov.solve.classes import reachable
from markov.solve.rounding import SLACK, Indices
from markov.solve.stationary import solve_stationary

_ROUGH = 1e-3
_FIRST_MARGIN = 30  # states
_MODERATE = 1e6  # times the largest V in the finite set; a G up to here is not worth improving
_PATIENCE = 300_000  # states, beyond a few times the finite set


@dataclass(frozen=True, eq=False)
class Homing:
    lyapunov: Lyapunov
    home: int  # by its number in `Kept`
    constant: float  # G
    states: Indices  # those on which it was shown

    def costs(self, kept: Kept, states: Indices) -> Floats:
        """V + G, from above."""
        return (self.lyapunov.function.enclose(KeptSpace(kept, states))[1] + self.constant) * SLACK


def prove_homing(kept: Kept, lyapunov: Lyapunov, home: int | None = None) -> Homing:
    """It also shows that the chain has one stationary law. Unless `home` is given, a busy state is chosen."""
    kernel, starts = kept.numbers(lyapunov.kernel), kept.numbers(kept.interpreter.program.starts)
    states = kept.including(starts[:0], np.concatenate([kernel, starts, [] if home is None else [home]]).astype(int))
    most, count = min(kept.most, 4 * len(states) + _PATIENCE), len(states) // 2 + _FIRST_MARGIN
    cut, origin, best, overflows = kept.cut(states), int(starts[0]), None, 0
    while True:
        count = max(min(count, most - len(states)), 0)
        states = kept.grown(states, cut.rim, np.ones(len(cut.rim)), count, math.inf)
        progress.report(f"bounding the way back from {len(states):,} states")
        cut, tried, earlier = kept.cut(states), list[int](), best
        while len(tried) < 3:
            candidate = _busiest(kept, states, origin, tried) if home is None else home
            if candidate in tried:
                break
            tried.append(candidate)
            constant, scale, worst = _constant(cut, lyapunov, kernel, candidate)
            if constant < (best.constant if best else math.inf):
                best = Homing(lyapunov, candidate, constant, states)
            if constant <= _MODERATE * scale:
                break
            origin = worst  # perhaps in a deeper well, or in the only closed class
        is_last = len(states) >= most or not len(cut.rim)
        if best and (earlier or best.constant <= _MODERATE * scale or is_last):
            return best
        overflows += constant == math.inf
        if not best and overflows > 1:
            raise Irregular("it is stable, but can take longer to reach its likely states than floating point holds")
        if is_last or (not best and _is_trapped(cut, kernel)):
            raise Irregular(
                "its drift leads back to a finite set, but no one state was shown to be reached from all of that set, "
                "as when there are several closed classes"
            )
        count = len(states)


def _busiest(kept: Kept, states: Indices, origin: int, tried: list[int]) -> int:
    """Where the most flow is, when the chain starts anew at the origin whenever it leaves.

    A state that was tried is preferred, unless it has far less.
    """
    cut = kept.cut(states, [origin])
    rates, _ = cut.closed(0)
    try:
        p = solve_stationary(rates, np.eye(1, len(cut))[0], tol=_ROUGH).probabilities
    except ToleranceError:
        return origin
    flows = p * rates.sum(axis=1) * np.where(np.isin(cut.states, tried), 1 / _ROUGH, 1)
    return int(cut.states[(flows if flows.any() else p).argmax()])


def _is_trapped(cut: Cut, kernel: Indices) -> bool:
    """Whether the finite set leads to two closed classes, which more states cannot join."""
    from markov.solve.classes import classify

    rates = cut.transitions.rates
    classes, seen = classify(rates), reachable(rates, np.isin(np.append(cut.states, cut.rim), kernel))
    return len(np.intersect1d(classes.labels[: len(cut)][seen[: len(cut)]], classes.closed)) > 1


def _constant(cut: Cut, lyapunov: Lyapunov, kernel: Indices, home: int) -> tuple[float, float, int]:
    """G, the size of V in the finite set, and the state that needs so large a G.

    G is NaN where a state has no path home, and infinite where the way is too long for floats.

    Stop the chain at home or on the rim. Let a be the mean of the integral of w until then, plus V on the rim, and s
    the chance of getting home. G is the largest (a - V) / s in the finite set.
    """
    kept, rates, everyone = cut.kept, cut.transitions.rates, np.append(cut.states, cut.rim)
    low, high = lyapunov.function.enclose(KeptSpace(kept, everyone))
    is_home, on_rim = everyone == home, np.arange(len(everyone)) >= len(cut)
    asked = np.isin(everyone, kernel) & ~is_home
    scale = float(high[asked].max(initial=0)) + 1
    if not asked.any():
        return 0.0, scale, home
    hopeful, leaving = (reachable(rates, ends, backwards=True) for ends in (is_home, is_home | on_rim))
    if (lost := (asked & ~hopeful) | ~leaving).any():
        return math.nan, scale, int(everyone[np.flatnonzero(lost)[low[lost].argmin()]])
    inside = ~is_home & ~on_rim
    gains = (kept.sizes(everyone) ** lyapunov.degree + rates @ (high * on_rim))[inside]
    gains *= (1 + 2 * cut.transitions.error) * SLACK
    at, absorbing = np.flatnonzero(asked[inside]), Absorbing(rates, inside, rate_error=cut.transitions.error)
    try:
        chance, doubt = absorbing.chance(is_home, tol=_ROUGH, at=at)
        total = np.add(*absorbing.solve(gains, tol=_ROUGH, at=at))[at] * SLACK
    except ToleranceError:
        return math.inf, scale, int(everyone[asked][low[asked].argmax()])
    chance = (chance - doubt)[at] / SLACK
    with np.errstate(all="ignore"):
        needs = np.where(chance > 0, np.maximum(total - low[asked], 0) / chance * SLACK, math.inf)
    return float(needs.max()), scale, int(everyone[asked][needs.argmax()])
