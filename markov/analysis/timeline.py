"""Questions with a deadline to a model with schedules. They walk piece by piece, and the pieces' errors add up."""

from __future__ import annotations

import math
import operator
import warnings
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np

from markov.analysis.passage import FirstPassage
from markov.analysis.paths import Paths
from markov.analysis.questions import answer, is_several, listed, reward_rate, state_set
from markov.analysis.rewards import check_rewards
from markov.analysis.transient import CertifiedTransient, ExactTransient, transients
from markov.analysis.values import Mask, Values
from markov.errors import ToleranceError
from markov.explore.rates import Row
from markov.explore.scheduled_space import Piece, ScheduledSpace
from markov.results import Bounded
from markov.solve.rounding import SLACK, TINY, UNIT, Indices, Vector, dot, grouped_sums, total


class Stakes(NamedTuple):
    """During one piece: a path goes on in `going`, and earns `reward` there. It ends elsewhere, with 1 if in `won`."""

    going: Mask
    won: Mask | None = None
    reward: Values | None = None


class Timeline:
    def __init__(self, space: ScheduledSpace, *, exact: bool, tol: float) -> None:
        self.space, self.paths = space, {piece: Paths(piece, exact=exact, tol=tol) for piece in space.pieces}
        self.first = self.paths[space.first]
        self.tol = self.first.tol

    def until(
        self,
        sets: Callable[[Piece], tuple[Mask, Mask]],
        low: Fraction,
        high: Fraction,
        *,
        negated: bool = False,
        open_end: bool = False,
    ) -> Values:
        """The probability of `allowed` U[low,high] `target`, or of the opposite. `sets` gives the two for a piece.

        With `open_end`, a piece that takes over at `high` comes too late.
        """

        def early(piece: Piece) -> Stakes:
            return Stakes(sets(piece)[0], ~sets(piece)[0] if negated else None)

        def late(piece: Piece) -> Stakes:
            allowed, target = sets(piece)
            return Stakes(allowed & ~target, ~allowed & ~target if negated else target)

        last = self.space.spans(low, high)[-1][0] if open_end and low < high else self.space.piece_at(high)
        chance = self.first.indicator(sets(last)[1] ^ negated)
        chance = self.back(chance, low, high, late, self.tol / 2 if low else self.tol)
        return self.back(chance, Fraction(0), low, early, self.tol).capped()

    def instantaneous(self, reward: Values, time: Fraction, tol: float | None = None) -> Values:
        return self.back(reward, Fraction(0), time, lambda _: Stakes(self.first.everywhere), tol or self.tol)

    def cumulative(self, stakes: Callable[[Piece], Stakes], time: Fraction) -> Values:
        return self.back(self.first.indicator(~self.first.everywhere), Fraction(0), time, stakes, self.tol)

    def back(
        self, values: Values, start: Fraction, end: Fraction, stakes: Callable[[Piece], Stakes], tol: float
    ) -> Values:
        """What a path is worth in each state at `start`, given what it is worth at `end`."""
        spans = self.space.spans(start, end)
        for done, (piece, length) in enumerate(reversed(spans)):
            paths, (going, won, reward) = self.paths[piece], stakes(piece)
            aim = tol * (len(spans) + done) / (2 * len(spans))  # each piece may add its share to the error so far
            ends = paths.indicator(~paths.everywhere if won is None else won)
            if self.space.kind == "dtmc":  # the state after the last step is judged by the next piece
                values, length = paths.evolve(values, [Fraction(1)], tol=aim)[0], length - 1
                values = values if reward is None else values + reward
            gain = paths.inflow(ends) if reward is None else reward
            values = paths.evolve(values, [length], within=going, tol=aim)[0]
            values += paths.evolve(gain, [length], within=going, summing=True, tol=tol / 2)[0]
            values = values.where(going, ends)
        return values

    def transients(self, start: Row, time: Any) -> Any:
        given = listed(time)
        times = [self.first.time(each) for each in given]
        if self.first.exact and times:
            self.first.exact_steps(times)
        stops = sorted(set(times))
        legs = [self.space.spans(early, late) for early, late in zip([0, *stops], stops, strict=False)]
        share, found, weights, error = self.tol / (2 * sum(map(len, legs)) + 1), {}, start, 4 * UNIT
        for stop, spans in zip(stops, legs, strict=True):
            for piece, length in spans:
                weights, error = self._forward(piece, length, weights, error, share)
            found[stop] = self._law(start, stop, weights, error)
        laws = [found[each] for each in times]
        return laws if is_several(time) else laws[0]

    def total_reward(self, rewards: Sequence[Any], start: Row, time: Any, until: Any) -> Any:
        check_rewards(rewards)
        if not is_several(time) and time in (None, math.inf):
            self.space.require_rates()

        @cache
        def stakes(piece: Piece) -> Stakes:
            paths = self.paths[piece]
            going = paths.everywhere if until is None else ~state_set(piece, until)
            return Stakes(going, None, reduce(operator.add, [reward_rate(paths, each) for each in rewards]))

        stakes(self.space.first)
        totals = [self.cumulative(stakes, self.first.time(each)) for each in listed(time)]
        answers = [answer(values, start, self.tol, "the total reward") for values in totals]
        return answers if is_several(time) else answers[0]

    def _forward(self, piece: Piece, length: Fraction, start: Row, error: float, tol: float) -> tuple[Row, float]:
        """No piece enlarges the L1 error that it starts with."""
        if self.first.exact:
            return dict(enumerate(transients(self.paths[piece], start, length).probabilities)), 0.0
        try:
            law = transients(Paths(piece, tol=tol), start, length)
        except ToleranceError:  # other pieces may leave it more than its share
            law = transients(self.paths[piece], start, length)
        mass, rounding = total(law.probabilities)
        weights = {state: share for state, share in enumerate((law.probabilities / mass).tolist()) if share}
        return weights, (error + law.error_bound + 2 * abs(mass - 1) + 4 * (rounding + UNIT)) * SLACK

    def _law(self, start: Row, time: Fraction, weights: Row, error: float) -> Any:
        piece = self.space.piece_at(time)
        law: Any
        if self.first.exact:
            law = ExactTransient(piece, [weights.get(state, 0) for state in range(len(piece))])
        elif error <= self.tol:
            law = CertifiedTransient(piece, _Snapshot(self, start, time, piece.dense(weights), error), self.tol)
        else:
            raise ToleranceError(
                f"the transient distribution could not be proved to {self.tol:g}: rounding leaves an error of up to "
                f"{error:.2g}. Ask for a larger tolerance or a shorter time.",
                error,
            )
        law.time = time.numerator if time.denominator == 1 else time
        return law


class _Snapshot:
    solver = "uniformisation"

    def __init__(self, timeline: Timeline, start: Row, time: Fraction, probabilities: Vector, error: float) -> None:
        self._timeline, self._start, self._time = timeline, start, time
        self.probabilities, self.error_bound = probabilities, error
        probabilities.flags.writeable = False

    def expectation(self, f: Vector, f_error: float = 0.0, tol: float | None = None) -> Bounded:
        tol, sizes = tol or self._timeline.tol, np.abs(f)
        value, rounding = total(self.probabilities * f)
        bound = self.error_bound * float(sizes.max()) * (1 + f_error) + TINY * np.count_nonzero(sizes)
        mean = Bounded(value, (bound + (rounding + f_error + UNIT) * dot(self.probabilities, sizes)) * SLACK)
        if mean.error_bound <= tol * abs(mean):
            return mean
        # A walk backwards from the quantity itself keeps the digits of a small mean.
        values = self._timeline.instantaneous(Values.rounded(f, f_error), self._time, tol)
        return min(mean, values.mean(self._start), key=lambda each: each.error_bound)

    def grouped(self, labels: Indices, count: int) -> tuple[Vector, Vector]:
        sums, rounding = grouped_sums(self.probabilities, labels, count)
        return sums, (self.error_bound + rounding * sums) * SLACK


class ScheduledPassage(FirstPassage[Any]):
    """It has `cdf` and `tail`. The rest has no deadline, and is refused."""

    def __init__(self, timeline: Timeline, target: Any, avoid: Any, start: Callable[[Any], Row]) -> None:
        self._timeline, self._paths, self._start, self._sets = timeline, timeline.first, start, {}
        for piece in timeline.space.pieces:
            allowed = self._paths.everywhere if avoid is None else ~state_set(piece, avoid)
            self._sets[piece] = allowed, state_set(piece, target)
        self._target = np.any([reached for _, reached in self._sets.values()], axis=0)
        if not self._target.any():
            warnings.warn("no state of the chain is ever in the target; check the condition.", stacklevel=3)

    def cdf(self, time: Any, *, initial: Any = None) -> Any:
        """The probability of reaching the target by a time, or by each of several."""
        return self._by(time, initial, negated=False)

    def tail(self, time: Any, *, initial: Any = None) -> Any:
        """1 - cdf(time), computed without the subtraction, so that a small value keeps its digits."""
        return self._by(time, initial, negated=True)

    def _by(self, time: Any, initial: Any, *, negated: bool) -> Any:
        start, times = self._start(initial), [self._paths.time(each) for each in listed(time)]
        chances = [self._timeline.until(self._sets.__getitem__, Fraction(0), each, negated=negated) for each in times]
        return self._each(chances, start, time)

    def _solve(self, key: int, start: Row, solve: Callable[[list[int]], Values]) -> Values:
        self._timeline.space.require_rates()
