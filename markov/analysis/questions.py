"""Sets of states, rewards and times as users give them, and answers as they get them."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable, Mapping, Sequence, Set
from functools import reduce
from typing import Any

import numpy as np

from markov.analysis.measures import checked, integrand
from markov.analysis.paths import Paths
from markov.analysis.values import Mask, Values
from markov.errors import InputError
from markov.explore.rates import Row
from markov.explore.space import Observable, Space, States
from markov.language.expressions import Expr, walk
from markov.language.measures import as_quantity


def state_set(space: Space, given: Any) -> Mask:
    """From a condition, a function of the state, a mask, a state, some states, or the name of a set."""
    if isinstance(given, str) and space.spec and given in space.spec.labels:
        given = space.spec.labels[given]
    if isinstance(given, Expr) or callable(given):
        labels, values = space.observe(as_quantity(given)).groups()
        for value in values:
            if value not in (True, False):
                raise InputError(f"a set of states needs a condition that is true or false, not one that is {value}.")
        return np.asarray(np.array(values, bool)[labels])
    if isinstance(given, np.ndarray) and given.dtype == bool:
        if given.shape != (len(space),):
            raise InputError(f"a mask needs one entry for each of the {len(space):,} states.")
        return given.copy()
    if isinstance(given, str) and given in space.state_sets and given not in States(space):
        return np.asarray(space.state_sets[given])
    several = isinstance(given, list | set | range | np.ndarray) or (
        isinstance(given, Set | tuple) and given not in States(space)
    )
    mask = np.zeros(len(space), bool)
    mask[[space.number(state) for state in (given if several else [given])]] = True
    return mask


def reward_rate(paths: Paths, given: Any) -> Values:
    """From a quantity, a sum of throughputs and means or its name, a list of values, or {state: value}."""
    space = paths.space
    if isinstance(given, Mapping):
        by_number = {space.number(state): value for state, value in given.items()}
        return paths.observe(Observable(space, lambda number: by_number.get(number, 0), "the reward"))
    if isinstance(given, Sequence | np.ndarray) and not isinstance(given, str):
        if len(given) != len(space):
            raise InputError(f"a list of rewards needs one for each of the {len(space):,} states, not {len(given):,}.")
        return paths.observe(Observable(space, given.__getitem__, "the reward"))
    return reduce(operator.add, [paths.observe(part) for part in reward_parts(space, given)])


def reward_parts(space: Space, given: Any) -> list[Expr]:
    """The quantities that a reward adds up, as `Space.observe` takes them."""
    quantity = None if isinstance(given, str) and given[:1].isalpha() else as_quantity(given)
    if quantity is not None and not any(part.op in ("mean", "throughput") for part in walk(quantity)):
        return [quantity]
    from markov.analysis.vocabulary import Vocabulary, as_reward

    parts = Vocabulary(space.spec).reward(given) if quantity is None else as_reward(quantity)
    if parts is None:
        raise InputError(f"{given} is not a sum of means and throughputs, so it does not add up along a path.")
    return [integrand(part) for part in parts]


def is_several(times: Any) -> bool:
    return isinstance(times, Iterable) and not isinstance(times, str) and getattr(times, "ndim", 1) > 0


def listed(times: Any) -> list[Any]:
    return list(times) if is_several(times) else [times]


def answer(values: Values, start: Row, tol: float, label: str) -> Any:
    """The value from a start, with a warning if its bound is wider than was asked."""
    value = values.mean(start)
    if isinstance(value, float) and math.isnan(value):
        raise InputError(
            f"{label} has no value that can be found: gains and losses both go on for ever, and neither is proved to "
            "win on every path. Ask for them apart, or up to a time."
        )
    return value if values.exact else checked(value, tol, label)
