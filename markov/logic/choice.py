"""The checker that suits a space."""

from __future__ import annotations

from typing import TYPE_CHECKING

from markov.explore.rates import Row
from markov.explore.scheduled_space import ScheduledSpace
from markov.explore.space import Space
from markov.logic.checking import Checker

if TYPE_CHECKING:
    from markov.solve.solvers.base import Solver


def checker_for(
    space: Space, initial: Row | None, *, exact: bool, tol: float, solver: str | Solver | None = None
) -> Checker:
    if isinstance(space, ScheduledSpace):
        from markov.logic.scheduled import ScheduledChecker

        return ScheduledChecker(space, initial, exact=exact, tol=tol)
    if space.general:
        from markov.logic.regenerative import RegenerativeChecker
        from markov.regenerative.space import ClockSpace

        assert isinstance(space, ClockSpace)
        return RegenerativeChecker(space, initial, exact=exact, tol=tol, solver=solver)
    if space.unbounded:
        from markov.infinite.whole import WholeSpace
        from markov.logic.unbounded import UnboundedChecker

        if isinstance(space, WholeSpace):
            return UnboundedChecker(space, initial, exact=exact, tol=tol, solver=solver)
    return Checker(space, initial, exact=exact, tol=tol, solver=solver)
