"""Values of a number parameter that change piecewise in time."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import count, pairwise

from markov.arithmetic.values import Exact, exact_number, is_symbolic
from markov.errors import InputError
from markov.results import NumberLike

_USAGE = "steps(TIME:VALUE,TIME:VALUE,...), or steps(TIME:VALUE,...;PERIOD) if it repeats"


@dataclass(frozen=True, repr=False)
class Schedule:
    """Each of `values` holds from its time in `times` until the next. With a `period`, all repeats."""

    times: tuple[Exact, ...]
    values: tuple[Exact, ...]
    period: Exact | None = None

    def at(self, time: Exact) -> Exact:
        """The value in force at a time."""
        return self.values[bisect_right(self.times, time if self.period is None else time % self.period) - 1]

    def changes(self) -> Iterator[Exact]:
        """The times at which a value takes over, from 0 on. There is no end to them if the schedule repeats."""
        for start in [0] if self.period is None else count(0, self.period):
            yield from (start + time for time in self.times)

    def __repr__(self) -> str:
        pairs = ",".join(f"{time}:{value}" for time, value in zip(self.times, self.values, strict=True))
        return f"steps({pairs}{'' if self.period is None else f';{self.period}'})"


def steps(values: Mapping[NumberLike, NumberLike], period: NumberLike | None = None) -> Schedule:
    """A schedule: a value for a number parameter that changes at given times.

    Args:
        values: {time: the value from that time on}. The times rise from 0.
        period: The length after which the schedule repeats. Without one, the last value holds for ever.
    Returns:
        What `build` takes in place of a number. The chain then answers questions with a deadline.
    Raises:
        InputError: The times do not rise from 0, or the period does not come after the last of them.
    Example:
        >>> day = markov.load("mmck").build(arrival_rate=markov.steps({0: 1, 2: 4}, period=5))
        >>> round(day.transient(3)["mean_jobs"], 4)
        3.0535
    """
    if not isinstance(values, Mapping) or not values:
        raise InputError(f"a schedule takes {{time: value}}, as in steps({{0: 1, 2: 4}}), not {repr(values)[:60]}.")
    return _schedule(values.items(), period, "the schedule")


def is_schedule(value: object) -> bool:
    return isinstance(value, Schedule) or (isinstance(value, str) and value.lstrip().startswith("steps"))


def as_schedule(value: object, what: str) -> Schedule:
    if isinstance(value, Schedule):
        return value
    call = re.fullmatch(r"\s*steps\s*\(([^();]*)(?:;([^();]*))?\)\s*", str(value))
    pairs = [part.split(":") for part in call[1].split(",")] if call else []
    if not call or any(len(pair) != 2 for pair in pairs):
        raise InputError(f"{what} is {str(value)[:60]}; write it as {_USAGE}.")
    return _schedule([(time, number) for time, number in pairs], call[2], what)


def changes_in_time(name: str) -> InputError:
    return InputError(
        f"parameter {name!r} follows a schedule, so there is no one chain and no long run. Ask a question with a "
        "deadline (transient, first_passage(...).cdf, total_reward(time=), or a property with F<=t, F[t,t], I=t or "
        "C<=t), or give the parameter one value."
    )


def _schedule(pairs: Iterable[tuple[object, object]], period: object, what: str) -> Schedule:
    times, values = zip(
        *[(exact_number(t, f"each time of {what}"), exact_number(v, f"each value of {what}")) for t, v in pairs],
        strict=True,
    )
    length = None if period is None else exact_number(period, f"the period of {what}")
    if any(map(is_symbolic, (*times, *values, length))):
        raise InputError(f"{what} has a symbol in it; give numbers.")
    if times[0] != 0 or any(early >= late for early, late in pairwise(times)):
        raise InputError(f"the times of {what} are {', '.join(map(str, times))}; start at 0, and make them rise.")
    if length is not None and length <= times[-1]:
        raise InputError(f"the period of {what} is {length}; make it greater than the last time, {times[-1]}.")
    return Schedule(times, values, length)
