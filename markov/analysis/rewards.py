"""The reward that a path gathers, from one start."""

from __future__ import annotations

import math
import numbers
import operator
from collections.abc import Sequence
from functools import reduce
from typing import Any

from markov.analysis.paths import Paths
from markov.analysis.questions import answer, is_several, listed, reward_rate, state_set
from markov.errors import InputError
from markov.explore.rates import Row
from markov.language.expressions import Expr

_CONDITIONS = ("eq", "ne", "lt", "le", "gt", "ge", "and", "or", "not")


def check_rewards(rewards: Sequence[Any]) -> None:
    if not rewards:
        raise InputError('give a reward, as in total_reward(jobs) or total_reward(throughput("arrive")).')
    for extra in rewards[1:]:
        if keyword := _meant_for(extra):
            raise InputError(
                f"total_reward adds up its arguments, so {extra} would be one more reward. Write {keyword}={extra}; "
                "or if it is a reward, add it to another with +."
            )


def total_reward(paths: Paths, rewards: Sequence[Any], start: Row, time: Any, until: Any) -> Any:
    check_rewards(rewards)
    reward = reduce(operator.add, [reward_rate(paths, each) for each in rewards])
    stop = ~paths.everywhere if until is None else state_set(paths.space, until)
    if not is_several(time) and time in (None, math.inf):
        return answer(paths.total(reward, list(start), stop), start, paths.tol, "the total reward")
    times = [paths.time(each) for each in listed(time)]
    totals = paths.evolve(reward, times, within=~stop, summing=True, at=list(start))
    answers = [answer(values, start, paths.tol, "the total reward") for values in totals]
    return answers if is_several(time) else answers[0]


def _meant_for(given: Any) -> str | None:
    """The keyword that a bare number or a condition most likely lacks."""
    if not isinstance(given, Expr):
        return "time" if isinstance(given, numbers.Number) or (isinstance(given, str) and given[:1].isdigit()) else None
    if given.op == "load":
        return "until" if given.data[0].fields[given.data[1]].boolean else None
    op = given.data[0] if given.op == "fold" else given.op
    return "until" if op in _CONDITIONS else "time" if op == "parameter" else None
