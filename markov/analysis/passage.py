"""First passage to a set of states, and absorption in closed classes."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Generic, TypeAlias, cast, overload

import numpy as np
from scipy.sparse import csr_array, diags_array

from markov.analysis.distribution import Distribution, StateLike
from markov.analysis.marginals import exact_sum
from markov.analysis.measures import checked
from markov.analysis.paths import Paths
from markov.analysis.questions import answer, is_several, listed, state_set
from markov.analysis.values import Values
from markov.explore.rates import Row, raised_mass, to_float
from markov.results import Bounded, NumberLike, Value
from markov.solve.rounding import SLACK, UNIT
from markov.solve.stationary import solve_stationary

Start: TypeAlias = StateLike | Mapping[Any, NumberLike] | Distribution | None


class FirstPassage(Generic[Value]):
    """The time, or number of steps, until a chain is first in a target. It is 0 from inside, and may be infinite.

    `initial` is a state or {state: probability}, by default the chain's own start. One solve serves many starts.
    """

    def __init__(self, paths: Paths, target: Any, avoid: Any, start: Callable[[Any], Row]) -> None:
        self._paths, self._start = paths, start
        self._target = state_set(paths.space, target)
        if not self._target.any():
            warnings.warn(
                "no state of the chain is in the target, so it is never reached; check the condition and the ranges.",
                stacklevel=3,
            )
        self._open = ~self._target if avoid is None else ~self._target & ~state_set(paths.space, avoid)
        self._solved: dict[int, Values] = {}  # by the order of the moment, with the probability at 0

    def probability(self, *, initial: Start = None) -> Value:
        """The probability that the target is ever reached.

        Args:
            initial: A state or {state: probability}. The default is the chain's own start.
        Returns:
            The probability.
        Raises:
            InputError: The chain has no start.
        Example:
            >>> bet = markov.Chain.from_matrix([[1, 0, 0], [0.6, 0, 0.4], [0, 0, 1]])
            >>> bet.first_passage(2, exact=True).probability(initial=1)
            Fraction(2, 5)
        """
        start = self._start(initial)
        values = self._solve(0, start, lambda at: self._paths.eventually(self._open, self._target, at))
        return cast(Value, answer(values, start, self._paths.tol, "the hitting probability"))

    def mean(self, *, initial: Start = None) -> Value:
        """The mean time. It is infinite if the target may be missed."""
        return self.moment(1, initial=initial)

    def moment(self, order: int, *, initial: Start = None) -> Value:
        """The mean of the time raised to a power.

        Args:
            order: The power.
            initial: A state or {state: probability}. The default is the chain's own start.
        Returns:
            The moment. It is infinite if the target may be missed.
        Raises:
            InputError: The order is not a whole number of at least 1.
        Example:
            >>> markov.Chain.from_matrix([[0.5, 0.5], [0, 1]]).first_passage(1, exact=True).moment(2, initial=0)
            6
        """
        start = self._start(initial)
        return cast(
            Value, answer(self._moments(order, start), start, self._paths.tol, f"moment {order} of the passage time")
        )

    def variance(self, *, initial: Start = None) -> Value:
        """The variance of the time. It is infinite if the target may be missed."""
        start = self._start(initial)
        first, second = (self._moments(order, start).mean(start) for order in (1, 2))
        if first == math.inf:
            return cast(Value, first)
        if self._paths.exact:
            return cast(Value, exact_sum([second, -first * first]))
        bound = second.error_bound + first.error_bound * (2 * first + first.error_bound) + 3 * UNIT * second
        variance = Bounded(max(second - first * first, 0.0), bound * SLACK)
        return cast(Value, checked(variance, self._paths.tol, "the variance of the passage time"))

    @overload
    def cdf(self, time: NumberLike, *, initial: Start = ...) -> Value: ...  # type: ignore[overload-overlap]
    @overload
    def cdf(self, time: Iterable[NumberLike], *, initial: Start = ...) -> list[Value]: ...
    def cdf(self, time: NumberLike | Iterable[NumberLike], *, initial: Start = None) -> Value | list[Value]:
        """The probability of reaching the target by a time.

        Args:
            time: One time, or several, which are then served in one pass.
            initial: A state or {state: probability}. The default is the chain's own start.
        Returns:
            The probability, or a list of them for several times.
        Raises:
            InputError: A time is negative.
        Example:
            >>> coin = markov.Chain.from_matrix([[0.5, 0.5], [0, 1]])
            >>> coin.first_passage(1, exact=True).cdf([1, 2], initial=0)
            [Fraction(1, 2), Fraction(3, 4)]
        """
        start, paths = self._start(initial), self._paths
        times = [paths.time(each) for each in listed(time)]
        return self._each(paths.reached_by(self._open, self._target, times, list(start)), start, time)

    @overload
    def tail(self, time: NumberLike, *, initial: Start = ...) -> Value: ...  # type: ignore[overload-overlap]
    @overload
    def tail(self, time: Iterable[NumberLike], *, initial: Start = ...) -> list[Value]: ...
    def tail(self, time: NumberLike | Iterable[NumberLike], *, initial: Start = None) -> Value | list[Value]:
        """The probability of not having reached the target by a time. A small value keeps its digits.

        Args:
            time: One time, or several, which are then served in one pass.
            initial: A state or {state: probability}. The default is the chain's own start.
        Returns:
            The probability, or a list of them for several times.
        Raises:
            InputError: A time is negative.
        Example:
            >>> markov.Chain.from_matrix([[0.5, 0.5], [0, 1]]).first_passage(1, exact=True).tail(3, initial=0)
            Fraction(1, 8)
        """
        start, paths = self._start(initial), self._paths
        times, at = [paths.time(each) for each in listed(time)], list(start)
        waiting = paths.evolve(paths.indicator(self._open), times, within=self._open, at=at)
        lost = paths.reached_by(self._open, ~self._open & ~self._target, times, at)
        return self._each([(a + b).capped() for a, b in zip(waiting, lost, strict=True)], start, time)

    def __repr__(self) -> str:
        return f"<FirstPassage to {self._target.sum():,} of {len(self._target):,} states>"

    def _each(self, chances: list[Values], start: Row, time: Any) -> Value | list[Value]:
        answers: list[Value] = [answer(chance, start, self._paths.tol, "the probability") for chance in chances]
        return answers if is_several(time) else answers[0]

    def _moments(self, order: int, start: Row) -> Values:
        key = self._paths.order(order)
        return self._solve(key, start, lambda at: self._paths.passage_time(self._target, at, order, self._open))

    def _solve(self, key: int, start: Row, solve: Callable[[list[int]], Values]) -> Values:
        at, known = list(start), self._solved.get(key)
        if known is None or not (known.exact or (known.bounds[at] <= self._paths.tol * known.values[at]).all()):
            self._solved[key] = solve(at)
        return self._solved[key]


def absorption(paths: Paths, start: Row) -> list[Any]:
    """Stopping the chain where it enters a closed class turns this into a long-run question."""
    space, classes = paths.space, paths.classes
    if len(classes.closed) == 1:
        return [1 if paths.exact else Bounded(1)]
    moving = ~np.isin(classes.labels, classes.closed)
    if paths.exact:
        from markov.solve.exact import solve_exact

        ends = solve_exact([row if moves else {} for row, moves in zip(space.rows, moving, strict=True)], start)
        shares: dict[int, list[Any]] = {label: [] for label in classes.closed.tolist()}
        for state in np.flatnonzero(~moving).tolist():
            shares[classes.labels[state]].append(ends[state])
        return [exact_sum(parts) for parts in shares.values()]
    rates = csr_array(diags_array(moving.astype(float)) @ space.transitions.rates)
    rates.eliminate_zeros()
    rates.sort_indices()
    initial = np.zeros(len(space))
    initial[list(start)] = [to_float(weight) for weight in start.values()]
    solution = solve_stationary(rates, initial, rate_error=space.transitions.error, tol=paths.tol)
    sums, bounds = solution.grouped(classes.labels, classes.count)
    bounds = bounds + 2 * raised_mass(start)
    return [checked(Bounded(sums[k], bounds[k]), paths.tol, "an absorption probability") for k in classes.closed]
