"""Where a path formula may hold and where it may fail. That settles CTL, and the bounds 0 and 1, with no arithmetic."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction

import numpy as np

from markov.analysis.paths import Paths
from markov.analysis.values import Mask
from markov.solve.classes import components

Outcomes = tuple[Mask, Mask]  # where the probability is above 0, and where it is below 1


def next_outcomes(paths: Paths, target: Mask) -> Outcomes:
    before = _predecessors(paths)
    return before(target), before(~target)


def long_run_outcomes(paths: Paths, states: Mask) -> Outcomes:
    recurrent = np.isin(paths.classes.labels, paths.classes.closed)
    return paths.reaching(recurrent & states, paths.everywhere), paths.reaching(recurrent & ~states, paths.everywhere)


def until_outcomes(
    paths: Paths, allowed: Mask, target: Mask, low: Fraction, high: Fraction | None, *, every_path: bool = False
) -> Outcomes:
    """With `every_path`, as in CTL, a path that goes round a cycle for ever counts though its probability is 0."""
    continuous = paths.space.kind == "ctmc"
    before = None if continuous or (high is None and not low) else _predecessors(paths)
    if high is None:
        never, surely = paths.certainty(allowed, target)
        hold, fail = ~never, ~surely
        if every_path:
            fail |= paths.reaching(_on_cycles(paths, ~target), ~target)
    elif before is None:
        hold, fail = paths.reaching(target, allowed) if high > low else target, ~target
    else:
        hold = _repeat(lambda states: target | (allowed & before(states)), target, int(high - low))
        fail = _repeat(lambda states: ~target & (~allowed | before(states)), ~target, int(high - low))
    if not low:
        return hold, fail
    if before is None:
        return paths.reaching(hold & allowed, allowed), paths.reaching(fail | ~allowed, paths.everywhere)
    return (
        _repeat(lambda states: allowed & before(states), hold, int(low)),
        _repeat(lambda states: ~allowed | before(states), fail, int(low)),
    )


def _on_cycles(paths: Paths, within: Mask) -> Mask:
    """The states that can come back to themselves without leaving a set."""
    cyclic, labels = within & paths.space.can_stay(), components(paths.graph, within)[1][within]
    cyclic[within] |= np.bincount(labels)[labels] > 1
    return np.asarray(cyclic)


def _predecessors(paths: Paths) -> Callable[[Mask], Mask]:
    loops = paths.space.can_stay() | (np.diff(paths.graph.indptr) == 0)
    return lambda states: np.asarray((paths.graph @ states.astype(float) > 0) | (loops & states))


def _repeat(step: Callable[[Mask], Mask], states: Mask, count: int) -> Mask:
    """The sets soon come round again, and Brent's method then skips the whole turns."""
    marked, since, patience = states, 0, 1
    while count:
        states, count, since = step(states), count - 1, since + 1
        if np.array_equal(states, marked):
            count %= since
        if since == patience:
            marked, since, patience = states, 0, 2 * patience
    return states
