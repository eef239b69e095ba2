"""The results of delays by name, such as wait.mean and wait.quantile(0.99)."""

from __future__ import annotations

import re
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, NamedTuple

from markov import progress
from markov.arithmetic.values import exact_number, is_symbolic
from markov.errors import InputError

_RESULT = re.compile(r"(.+)\.(?:(mean|variance)|(tail|cdf|quantile|moment)\((.*)\))", re.DOTALL)


class DelayResult(NamedTuple):
    delay: str
    question: str
    argument: str | None

    def __str__(self) -> str:
        return f"{self.delay}.{self.question}" + ("" if self.argument is None else f"({self.argument})")

    def of(self, delay: Any) -> Any:
        """Its value, from a solved or a simulated delay."""
        arguments = [] if self.argument is None else [self.argument]
        return getattr(delay, self.question)(
            *(map(exact_number, arguments) if self.question == "moment" else arguments)
        )


def parsed(label: str) -> DelayResult | None:
    """None if this is not the name of a delay's result."""
    if not (match := _RESULT.fullmatch(label)):
        return None
    return _checked(DelayResult(match[1], match[2] or match[3], match[4]))


def asked(times: Iterable[str], levels: Iterable[str]) -> list[DelayResult]:
    """What a command reports of each delay, whose name is left to fill in."""
    questions = [("mean", None), ("variance", None), *[("tail", t) for t in times], *[("quantile", p) for p in levels]]
    return [_checked(DelayResult("", *question)) for question in questions]


def answered(delays: Iterable[Any], questions: list[DelayResult]) -> dict[str, Any]:
    """Each question about each delay, by the name of its result."""
    results = {}
    for delay in delays:
        for question in [question._replace(delay=delay.name) for question in questions]:
            progress.report(f"computing {question}")
            results[str(question)] = question.of(delay)
    return results


def probability_level(given: object) -> Fraction:
    """The probability of a quantile, exactly."""
    level = exact_number(given, "the probability of a quantile")
    if is_symbolic(level) or not 0 < level < 1:
        raise InputError(f"the probability of a quantile must lie between 0 and 1, as 0.99 does, not {given}.")
    if min(level, 1 - level) < 1e-200:
        raise InputError(f"the probability of a quantile must be 1e-200 or more away from 0 and 1, not {given}.")
    return Fraction(level)


def length_of_time(given: object) -> Fraction:
    """The argument of a tail, exactly."""
    time = exact_number(given, "a time")
    if is_symbolic(time) or time < 0:
        raise InputError(f"a time must be a number, 0 or more, not {given}.")
    return Fraction(time)


def _checked(result: DelayResult) -> DelayResult:
    """A slip shows before any work is done."""
    if result.question == "quantile":
        probability_level(result.argument)
    elif result.question in ("tail", "cdf"):
        length_of_time(result.argument)
    return result
