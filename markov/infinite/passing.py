"""The law at a time, first passage and rewards, for an unbounded chain."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from markov.analysis.distribution import mean_under, sums_by_label
from markov.analysis.measures import NO_EXACT, Measure, checked, integrand
from markov.analysis.passage import FirstPassage
from markov.analysis.questions import is_several, listed, reward_parts, reward_rate, state_set
from markov.analysis.rewards import check_rewards
from markov.analysis.transient import Transient, transients, warn_of_little
from markov.analysis.values import Mask, Values
from markov.analysis.weights import doubt
from markov.errors import InputError, ToleranceError
from markov.ground.layout import Flat
from markov.ground.program import Program
from markov.infinite.envelopes import CHANCE, Envelope, envelope, term_of
from markov.infinite.horizon import Going, Horizon, Stopped
from markov.infinite.kept_law import METHOD
from markov.infinite.spaces import UnboundedSpace
from markov.language.expressions import Expr
from markov.results import Bounded, Estimate
from markov.solve.rounding import SLACK, UNIT

_HEADROOM = 1e-4  # of the tolerance may escape, which spares most means a second round
_REMEDY = "The bound holds; more states (max_states) may narrow it."


class UnboundedTransient(Transient[Any]):
    """`probabilities` lists the kept states, and those to which a path has escaped."""

    def __init__(self, horizon: Horizon, law: Transient[Any], escape: float, tol: float) -> None:
        self._horizon, self._stopped, self._law, self._escape = horizon, horizon.stopped, law, escape
        self.time, self._tol = law.time, tol
        super().__init__(self._stopped.space, law.probabilities, (law.error_bound + 2 * escape) * SLACK, law.solver)

    def of(self, state: Any) -> Bounded:
        whole = UnboundedSpace(self._stopped.space.interpreter)
        number = self._stopped.space.find(whole.flat(whole.number(state)))
        return Bounded(0, self._escape) if number is None else self._of(number)

    def __repr__(self) -> str:
        kept = f"{len(self._stopped.cut):,} states kept"
        return f"<Transient at {self.time}: unbounded, {kept}, by {self.solver}, error bound {self.error_bound:.1e}>"

    def _evaluate(self, measure: Measure) -> Bounded | Estimate:
        warn_of_little(measure, self.time)
        return measure.labelled(self._mean, self._tol, NO_EXACT)

    def _mean(self, statistic: Expr, tol: float) -> Bounded | Estimate:
        horizon, quantity, time = self._horizon, integrand(statistic), self._stopped.paths.time(self.time)
        value = mean_under(self._law, statistic, tol / 2)
        shape = envelope(term_of(self._stopped.space.program, quantity))
        gap = horizon.gap(shape, time, self._stopped)
        if gap is not None and gap * self._escape <= tol * abs(value) / 2:
            return Bounded(value, (value.error_bound + gap * self._escape) * SLACK)

        def ask(s: Stopped) -> list[Bounded]:
            return [s.paths.instantaneous(s.paths.observe(quantity), time, s.at).mean(s.start)]

        return horizon.by_time(ask, time, shape)[0]

    def _sums(self, labels: Any, count: int) -> list[Any]:
        return [Bounded(p, (p.error_bound + self._escape) * SLACK) for p in sums_by_label(self._law, labels, count)]

    def _of(self, number: int) -> Bounded:
        value = self._law.of(self._space.state(number))
        return Bounded(value, (value.error_bound + self._escape) * SLACK)

    def _seen(self, quantities: list[Expr], rules: tuple[str, ...]) -> Any:
        raise InputError(
            "at a given time, an unbounded chain has no distribution with seen_by=; ask for "
            "probability(..., seen_by=...), or use chain.truncated(LEVEL)."
        )


def laws_at(horizon: Horizon, time: Any, tol: float) -> Any:
    times = [horizon.stopped.paths.time(each) for each in listed(time)]
    escape = horizon.follow(max(times, default=Fraction(0)), _HEADROOM * tol)
    if escape > tol / 4:
        raise horizon.too_far(escape, max(times))
    laws = transients(horizon.stopped.paths, horizon.stopped.start, listed(time))
    found = [UnboundedTransient(horizon, law, escape if t else 0.0, tol) for law, t in zip(laws, times, strict=True)]
    return found if is_several(time) else found[0]


class UnboundedPassage(FirstPassage[Any]):
    def __init__(self, horizon: Callable[[Any], Horizon], target: Any, avoid: Any, tol: float) -> None:
        self._horizon, self._tol, self._target, self._avoid = horizon, tol, target, avoid
        self._is_target, self._is_avoided = states_of(target), states_of([] if avoid is None else avoid)

    def probability(self, *, initial: Any = None) -> Any:
        horizon = self._horizon(initial)
        if self._is_unmet(horizon):
            return Bounded(0)
        if not self._avoids(horizon) and horizon.is_certain(self._is_target):
            return Bounded(1)
        value = horizon.ever(
            lambda s: [s.paths.eventually(self._going(s), self._is_target(s), s.at).mean(s.start)], self._going
        )
        return answered(value, self._tol, "the hitting probability")

    def moment(self, order: int, *, initial: Any = None) -> Any:
        horizon = self._horizon(initial)

        def ask(s: Stopped) -> list[Bounded]:
            ends = self._is_target(s) | (s.rim & self._going(s))
            return [s.paths.passage_time(ends, s.at, order, self._going(s)).mean(s.start)]

        is_mean, avoids = horizon.stopped.paths.order(order) == 1, self._avoids(horizon)
        if order and self._is_unmet(horizon):
            return Bounded(math.inf)
        if is_mean and not avoids:
            value = horizon.total(lambda s: s.paths.indicator(s.paths.everywhere), CHANCE, self._is_target, needed=True)
        else:
            value = horizon.estimate(ask, self._going, None if avoids else self._is_target)
        return answered(value, self._tol, f"moment {order} of the passage time")

    def variance(self, *, initial: Any = None) -> Any:
        first, second = (self.moment(order, initial=initial) for order in (1, 2))
        if first == math.inf:
            return first
        value = max(second - first * first, 0.0)
        error = (doubt(second) + doubt(first) * (2 * first + doubt(first)) + 3 * UNIT * second) * SLACK
        if isinstance(first, Estimate) or isinstance(second, Estimate):
            return Estimate(value, error, METHOD)
        return checked(Bounded(value, error), self._tol, "the variance of the passage time", _REMEDY)

    def cdf(self, time: Any, *, initial: Any = None) -> Any:
        return self._by(
            time, initial, lambda s, times: s.paths.reached_by(self._going(s), self._is_target(s), times, s.at)
        )

    def tail(self, time: Any, *, initial: Any = None) -> Any:
        def tails(s: Stopped, times: list[Fraction]) -> list[Values]:
            going = self._going(s)
            waiting = s.paths.evolve(s.paths.indicator(going), times, within=going, at=s.at)
            lost = s.paths.reached_by(going, ~going & ~self._is_target(s), times, s.at)
            return [(a + b).capped() for a, b in zip(waiting, lost, strict=True)]

        return self._by(time, initial, tails)

    def __repr__(self) -> str:
        return "<FirstPassage in an unbounded chain>"

    def _is_unmet(self, horizon: Horizon) -> bool:
        return not self._is_target(horizon.stopped).any() and horizon.never_meets(self._target)

    def _avoids(self, horizon: Horizon) -> bool:
        if self._avoid is None:
            return False
        return bool(self._is_avoided(horizon.stopped).any()) or not horizon.never_meets(self._avoid)

    def _going(self, stopped: Stopped) -> Mask:
        return ~self._is_target(stopped) & ~self._is_avoided(stopped)

    def _by(self, time: Any, initial: Any, chances: Callable[[Stopped, list[Fraction]], list[Values]]) -> Any:
        horizon = self._horizon(initial)
        if not (times := [horizon.stopped.paths.time(each) for each in listed(time)]):
            return []
        found = horizon.by_time(lambda s: [c.mean(s.start) for c in chances(s, times)], max(times), CHANCE, self._going)
        answers = [answered(value, self._tol, "the probability") for value in found]
        return answers if is_several(time) else answers[0]


def total_reward(horizon: Horizon, rewards: Sequence[Any], time: Any, until: Any, tol: float) -> Any:
    check_rewards(rewards)
    space, stop = horizon.stopped.space, states_of([] if until is None else until)
    if any(isinstance(each, Mapping | Sequence | np.ndarray) and not isinstance(each, str) for each in rewards):
        raise InputError("an unbounded chain has no list of states; give each reward as an expression or a function.")
    parts = [part for each in rewards for part in reward_parts(space, each)]
    shape = shape_of(space.program, parts)

    def reward(s: Stopped) -> Values:
        return sum((reward_rate(s.paths, each) for each in rewards[1:]), reward_rate(s.paths, rewards[0]))

    if not is_several(time) and time in (None, math.inf):
        if until is None:
            return answered(horizon.for_ever(reward, shape, parts), tol, "the total reward")
        return answered(horizon.total(reward, shape, stop, needed=False), tol, "the total reward")
    if not (times := [horizon.stopped.paths.time(each) for each in listed(time)]):
        return []

    def ask(s: Stopped) -> list[Bounded]:
        return [each.mean(s.start) for each in s.paths.evolve(reward(s), times, within=~stop(s), summing=True, at=s.at)]

    found = horizon.by_time(ask, max(times), shape, lambda s: ~stop(s), summing=True)
    answers = [answered(value, tol, "the total reward") for value in found]
    return answers if is_several(time) else answers[0]


def shape_of(program: Program, quantities: Sequence[Expr]) -> Envelope | None:
    """Of their sum."""
    terms = [term for quantity in quantities if (term := term_of(program, quantity))]
    return envelope(program.terms.apply("add", *terms)) if len(terms) == len(quantities) else None


def states_of(given: Any) -> Going:
    """From a condition, a function of the state, a label, a state or some states."""

    def members(stopped: Stopped) -> Mask:
        space = stopped.space
        if isinstance(given, Expr | str) or callable(given):
            return state_set(space, given)
        whole, mask = UnboundedSpace(space.interpreter), np.zeros(len(space), bool)
        flats: list[Flat] = [
            whole.flat(whole.number(s)) for s in (given if isinstance(given, list | set | tuple) else [given])
        ]
        mask[[number for flat in flats if (number := space.find(flat)) is not None]] = True
        return mask

    last: dict[Stopped, Mask] = {}

    def remembered(stopped: Stopped) -> Mask:
        if stopped not in last:
            last.clear()
            last[stopped] = members(stopped)
        return last[stopped]

    return remembered


def answered(value: Bounded | Estimate, tol: float, label: str) -> Bounded | Estimate:
    if math.isnan(value):
        raise ToleranceError(f"{label} has no value that can be found: gains and losses both go on for ever.")
    return checked(value, tol, label, _REMEDY) if isinstance(value, Bounded) else value
