"""The law of a delay, as users read it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, overload

from markov.analysis.delays.cohort import Cohort
from markov.analysis.delays.quantiles import Curve, bracket, whole_bracket
from markov.analysis.delays.results import probability_level
from markov.analysis.delays.truncation import METHOD, Truncation
from markov.analysis.distribution import CertifiedDistribution, Distribution, ExactDistribution, space_under
from markov.analysis.marginals import exact_sum
from markov.analysis.measures import checked
from markov.analysis.paths import Paths
from markov.analysis.questions import is_several, listed
from markov.analysis.values import Values
from markov.analysis.weights import doubt, quotient
from markov.arithmetic.values import is_zero
from markov.errors import InputError, LimitError, ToleranceError
from markov.explore.rule_space import RuleSpace
from markov.explore.tagging.space import declared_delay, declared_delays
from markov.ground.program import Program
from markov.language.measures import mean
from markov.results import Bounded, Estimate, Number, NumberLike
from markov.solve.rounding import SLACK, UNIT

_REMEDY = "The bound holds."
_EXACT = f"{_REMEDY} Exact mode gives every digit."
_LEAST_REST = 1e-280
_NEGLIGIBLE = 1e-40
_MOST_GROWN = 500_000  # tagged states that a sharper bound is worth
_FEW_STATES = 2000  # up to here, a tie is settled by solving exactly


class Delay:
    """The law of one customer's wait or sojourn, which `pi.delay(name)` gives. A DTMC counts steps.

    Each number is exact or `Bounded`, and an `Estimate` where no bound can be proved.
    """

    def __init__(self, law: Distribution[Number], name: str) -> None:
        self.name, self._tol = name, min(law._tol, 0.01)
        self._law: Distribution[Any] = law
        self._delay = declared_delay(_program(law), name)
        self._prepare(self._tol * 1e-4)
        while not self._has_started() and self._deepen(0.0):
            pass
        if not self._has_started():
            raise self._never_starts()

    def mean(self) -> Number:
        """The mean delay."""
        return self._answer(self._moment(1, self._tol), 1, "mean")

    def moment(self, order: int) -> Number:
        """The mean of the delay raised to a power.

        Args:
            order: A whole number from 1 to 100.
        Returns:
            That mean.
        Raises:
            InputError: The order is not such a number.
        Example:
            >>> queue = markov.load("mmck").build(capacity=1, servers=1, service_rate=2)
            >>> queue.stationary(exact=True).delay("sojourn").moment(3)
            Fraction(3, 4)
        """
        order = self._cohort.paths.order(order)
        return self._answer(self._moment(order, self._tol), order, f"moment {order}")

    def variance(self) -> Number:
        """The variance of the delay."""
        second, first = (self._moment(order, self._tol / 16) for order in (2, 1))
        if self._cohort.exact:
            return self._answer(exact_sum([second, -first * first]), 2, "variance")
        bound = second.error_bound + first.error_bound * (2 * first + first.error_bound) + 3 * UNIT * second
        return self._answer(Bounded(max(second - first * first, 0.0), bound * SLACK), 2, "variance")

    @overload
    def tail(self, time: NumberLike) -> Number: ...  # type: ignore[overload-overlap]
    @overload
    def tail(self, time: Iterable[NumberLike]) -> list[Number]: ...
    def tail(self, time: NumberLike | Iterable[NumberLike]) -> Number | list[Number]:
        """The probability that the delay is longer than a time.

        Args:
            time: A time, 0 or more. Several give a list, in one pass.
        Returns:
            P(delay > time), whose digits hold however small it is.
        Raises:
            InputError: The time is negative, or the rates of a CTMC have symbols and the time is not 0.
        Example:
            >>> queue = markov.load("mmck").build(capacity=2, servers=1, arrival_rate=1, service_rate=2)
            >>> queue.stationary(exact=True).delay("wait").tail(0)
            Fraction(1, 3)
        """
        return self._each(time, ended=False)

    @overload
    def cdf(self, time: NumberLike) -> Number: ...  # type: ignore[overload-overlap]
    @overload
    def cdf(self, time: Iterable[NumberLike]) -> list[Number]: ...
    def cdf(self, time: NumberLike | Iterable[NumberLike]) -> Number | list[Number]:
        """P(delay <= time), which is 1 - tail(time), computed without the subtraction."""
        return self._each(time, ended=True)

    def quantile(self, probability: NumberLike) -> Number:
        """The least time t with P(delay <= t) >= `probability`.

        Args:
            probability: A number between 0 and 1, such as 0.99.
        Returns:
            That time. It is exactly 0 if so many customers have no delay at all.
        Raises:
            InputError: The probability is not between 0 and 1, or the rates have symbols.
        Example:
            >>> pi = markov.load("mmc").build(servers=1, arrival_rate=0.5).stationary()
            >>> round(pi.delay("wait").quantile(0.99), 6)
            7.824046
        """
        level, tol = probability_level(probability), self._tol
        if self._cohort.tagged.symbolic:
            raise InputError("a quantile has no formula; give every symbol a value, or ask for moments.")
        label, discrete = f"quantile {probability}", self._cohort.tagged.kind == "dtmc"
        at_once = self._sides(level, [Fraction(0)], tol / 16)[0] or self._exact_side(level, 0)
        if at_once == 1:
            return self._answer(0 if self._cohort.exact else Bounded(0), 0, label)
        time, slope = self._proposal(level, on_edge=not at_once and not discrete)
        if discrete:
            low, high = whole_bracket(int(time), lambda times, aim: self._sides(level, times, aim), tol)
            while low < high and (side := self._exact_side(level, middle := (low + high) // 2)):
                low, high = (low, middle) if side == 1 else (middle + 1, high)
            return self._answer(low if self._cohort.exact and low == high else Bounded(low, high - low), 0, label)
        first, last = bracket(time, slope, lambda times, aim: self._sides(level, times, aim), tol)
        if first == 0 and not at_once:  # it may be the atom's very edge
            return self._labelled(Bounded(0, last), 0)
        return self._answer(Bounded(time, max(time - first, last - time) * SLACK), 0, label)

    def __repr__(self) -> str:
        return f"<Delay {self.name}: a tagged chain of {len(self._cohort.tagged):,} states>"

    def _prepare(self, rest: float) -> None:
        self._rest, self._cohort = rest, Cohort(self._law, self._delay, rest, self._tol)
        self._cut = Truncation(self._cohort)
        self._check_little()

    def _deepen(self, factor: float) -> bool:
        """Keep more of an unbounded chain, if that can be had, so as to miss about this share of what is missed now."""
        if self._cut.is_none or self._rest <= _LEAST_REST:
            return False
        rest, before = max(self._rest * (factor or self._rest), _LEAST_REST), (self._cohort, self._cut)
        try:
            growth = len(self._law._weights(None, rest).space) / len(self._cohort.space)
            if growth > 1 and growth * len(self._cohort.tagged) <= _MOST_GROWN:
                self._prepare(rest)
                return True
        except LimitError:
            self._cohort, self._cut = before
        self._rest = _LEAST_REST
        return False

    def _ratios(self, values: Callable[[], list[Values]], order: int, tol: float) -> list[Any]:
        """The means of values of the first tagged state, which are those of a power of the delay or of a chance."""
        while True:
            cohort, cut = self._cohort, self._cut
            found = values()
            below = cohort.total(cohort.moment(0) if found[0].exact else self._counted()[1], tol / 4)
            totals = [cohort.total(each, tol / 4) for each in found]
            if cut.is_none:
                return [quotient(total, self._positive(below)) for total in totals]
            errors = cut.error(order), cut.error(0)
            # A total next to 0 is no reason to look for ever: nobody may wait at all.
            least = min(totals) or below * _NEGLIGIBLE if order else max(min(totals), below * _NEGLIGIBLE)
            excess = max(errors[0] / least, errors[1] / below) / (tol / 4)
            if excess <= 1 or not self._deepen(max(excess, 1e3) ** -1.3 if excess < 1e100 else 0.0):
                below = self._positive(Bounded(below, below.error_bound + errors[1]))
                return [quotient(Bounded(total, total.error_bound + errors[0]), below) for total in totals]

    def _positive(self, rate: Any) -> Any:
        if isinstance(rate, Bounded) and not rate > 2 * rate.error_bound:
            raise ToleranceError(f"delay {self.name!r} starts too rarely for floating point; solve exactly instead.")
        return rate

    def _moment(self, order: int, tol: float) -> Any:
        value = self._ratios(lambda: [self._cohort.moment(order)], order, tol)[0]
        if isinstance(value, Bounded) and not math.isfinite(value.error_bound):
            raise ToleranceError(
                f"no bound is proved for moment {order} of delay {self.name!r}, since the queue has too long a tail "
                "or the moment is too large; lower the load or the order, or bound the queue."
            )
        return value

    def _counted(self) -> tuple[Paths, Values]:
        """The tagged chain in floats, and the chance that a delay counts."""
        return self._in_floats if self._cohort.exact else (self._cohort.paths, self._cohort.moment(0))

    @cached_property
    def _in_floats(self) -> tuple[Paths, Values]:
        paths = Paths(self._cohort.tagged, tol=self._tol / 16)
        return paths, self._cohort.counted(paths)

    def _chances(self, times: Sequence[Fraction], tol: float, *, ended: bool, exact: bool) -> list[Any]:
        def values() -> list[Values]:
            cohort = self._cohort
            paths, counted = (cohort.paths, cohort.moment(0)) if exact else self._counted()
            first = counted.where(cohort.ends == ended)
            return paths.evolve(first, times, at=cohort.first, tol=tol / 2)

        return self._ratios(values, 0, tol)

    def _each(self, time: Any, *, ended: bool) -> Number | list[Number]:
        cohort = self._cohort
        times = [cohort.paths.time(each) for each in listed(time)]
        # An exact law still gives floats where there is no fraction to give.
        exact = [cohort.exact and (cohort.tagged.symbolic or cohort.tagged.kind == "dtmc" or not t) for t in times]
        found: dict[Fraction, Any] = {}
        for kind in set(exact):
            chosen = [t for t, each in zip(times, exact, strict=True) if each == kind]
            found |= zip(chosen, self._chances(chosen, self._tol, ended=ended, exact=kind), strict=True)
        capped = [Bounded(min(p, 1.0), p.error_bound) if isinstance(p, Bounded) else p for p in map(found.get, times)]
        answers = [self._answer(chance, 0, "cdf" if ended else "tail") for chance in capped]
        return answers if is_several(time) else answers[0]

    def _sides(self, level: Fraction, times: Sequence[Fraction], aim: float, *, exact: bool = False) -> list[int]:
        """Whether P(delay <= time) is proved to reach the level or to fall short, from the smaller side."""
        ended = level < Fraction(1, 2)
        sides = []
        for chance in self._chances(times, aim, ended=ended, exact=exact):
            excess = Fraction(chance) - level if ended else 1 - level - Fraction(chance)
            bound = Fraction(doubt(chance))
            sides.append(1 if excess >= bound else -1 if excess < -bound else 0)
        return sides

    def _exact_side(self, level: Fraction, time: int) -> int:
        """Settles what floats cannot, such as a probability that is the very mass of an atom."""
        delay: Delay | None = self if self._cohort.exact else self._exact_twin
        return 0 if delay is None or time > _FEW_STATES else delay._sides(level, [Fraction(time)], 0.01, exact=True)[0]

    @cached_property
    def _exact_twin(self) -> Delay | None:
        cohort = self._cohort
        space, small = cohort.space, max(len(cohort.space), len(cohort.tagged)) <= _FEW_STATES
        plain = isinstance(self._law, CertifiedDistribution) and not space.irrational
        if not (small and plain and len(space.classes.closed) == 1):
            return None
        from markov.solve.exact import solve_exact

        rows = [{j: rate for j, rate in row.items() if j != i} for i, row in enumerate(space.rows)]
        return Delay(_Solved(space, solve_exact(rows)), self.name)

    def _proposal(self, level: Fraction, *, on_edge: bool) -> tuple[float, float]:
        """A time, and the slope of the logarithm of the chance there. `on_edge` says that it is next to 0."""
        ended = level < Fraction(1, 2)
        share = float(level if ended else 1 - level)
        if not self._cut.is_none:
            while self._cut.error(0) > self._tol / 100 * share * self._rate() and self._deepen(min(share, 1e-3)):
                pass
        cohort, (paths, counted) = self._cohort, self._counted()
        first = counted.where(cohort.ends == ended).values
        times = paths.reward_until(counted, cohort.ends).values if cohort.exact else cohort.moment(1).values
        waiting = cohort.start @ (counted.values * ~cohort.ends)
        guess = float(cohort.start @ times / waiting) if waiting > 0 else 1.0
        if on_edge:
            return 0.0, 1 / guess
        return Curve(paths, cohort.start, first, share * self._rate(), rising=ended).crossing(guess)

    def _rate(self) -> float:
        return float(self._cohort.start @ self._counted()[1].values)

    def _answer(self, value: Any, order: int, what: str) -> Number:
        if isinstance(value, Bounded):
            has_exact = order and self._cut.is_none and not self._cohort.program.general
            checked(value, self._tol, f"the {what} of delay {self.name!r}", _EXACT if has_exact else _REMEDY)
        return self._labelled(value, order)

    def _labelled(self, value: Number, order: int) -> Number:
        return value if self._cut.is_proved(order) else Estimate(float(value), doubt(value), METHOD)

    def _has_started(self) -> bool:
        cohort = self._cohort
        if not cohort.moment(0).support()[cohort.first].any():
            return False
        return self._cut.is_none or cohort.total(cohort.moment(0)) > 0

    def _never_starts(self) -> InputError:
        delay, cohort = self._delay, self._cohort
        if cohort.first:
            return InputError(f"in delay {self.name!r} no customer is {delay.among} in the long run; change among=.")
        hint = "check start=, and " if delay.start is not None else "check "
        if cohort.follower.is_path and delay.start is None:
            hint = "follow those who join one line with start=, or check "
        return InputError(
            f"delay {self.name!r} never starts, since nobody joins its line in the long run; {hint}that a rule adds "
            "to the line at these parameters."
        )

    def _check_little(self) -> None:
        """Little's law: the delays that start in a unit of time add up to the mean number that are under way."""
        cohort = self._cohort
        if (followed := cohort.follower.followed()) is None or not cohort.first or not self._cut.is_proved(0):
            return
        spent, present = cohort.total(cohort.moment(1, "all")), self._law._mean(mean(followed), self._tol)
        if cohort.exact:
            agree = is_zero(exact_sum([spent, -present]))
        else:
            slack = (spent.error_bound + doubt(present) + 4 * UNIT * present) * SLACK
            cut = self._cut.error(1) if self._cut.is_proved(1) else max(100 * self._cut.error(1), 1e-6 * present)
            agree = abs(spent - present) <= slack + cut
        if not agree:
            raise ToleranceError(
                f"delay {self.name!r} fails its check by Little's law: its customers spend {spent} per unit of time, "
                f"but the mean of {followed} is {present}. Some customers may never leave; check order=, servers= and "
                "the rules that change the line."
            )


class _Solved(ExactDistribution):
    def _title(self) -> str:
        return "Stationary"


def delay_names(law: Distribution[Any], names: Iterable[str] = ()) -> list[str]:
    """The delays of these names, with every member of a family; or all."""
    return list(declared_delays(_program(law), names))


def is_discrete(delay: Delay) -> bool:
    """Whether it counts steps."""
    return delay._cohort.tagged.kind == "dtmc"


def _program(law: Distribution[Any]) -> Program:
    space = space_under(law)
    if space.general:
        space = law._weights(None, math.inf).space
    if not isinstance(space, RuleSpace):
        raise InputError(
            "a delay needs the states and rules of a model, which a matrix, a lumped chain or a @moves function "
            "does not have; declare variables and rules, and then model.delay(...)."
        )
    return space.program
