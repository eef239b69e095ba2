"""Properties of a model with schedules: those that have a deadline, with no operator inside."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from markov.analysis.paths import Paths
from markov.analysis.timeline import Stakes, Timeline
from markov.analysis.values import Mask, Values
from markov.analysis.vocabulary import STATISTICS
from markov.errors import InputError, ToleranceError
from markov.explore.rates import Row
from markov.explore.scheduled_space import Piece, ScheduledSpace
from markov.language.expressions import Expr, walk
from markov.logic import qualitative
from markov.logic.checking import Checker
from markov.logic.properties import Operator

_FINEST = 1e-14


class ScheduledChecker(Checker):
    """Outside an operator it is time 0. Inside, conditions and rewards read the values in force."""

    def __init__(self, space: ScheduledSpace, initial: Row | None, *, exact: bool, tol: float) -> None:
        super().__init__(space.first, initial, exact=exact, tol=tol)
        self.paths = Paths(space, exact=exact, tol=tol)  # it refuses whatever needs one chain
        self._timeline = Timeline(space, exact=exact, tol=tol)
        self._pieces = {piece: Checker(piece, initial, exact=exact, tol=tol) for piece in space.pieces}

    @cached_property
    def _finer(self) -> Checker:
        return ScheduledChecker(self._timeline.space, self._initial, exact=False, tol=min(self.paths.tol, _FINEST))

    @cached_property
    def _rational(self) -> Checker:
        return ScheduledChecker(self._timeline.space, self._initial, exact=True, tol=self.paths.tol)

    def _operator(self, expr: Expr, at: Any) -> Values:
        return self._value(expr.data, expr.args)

    def _outcomes(self, expr: Expr) -> qualitative.Outcomes:
        operator: Operator = expr.data
        hold, fail = (
            self._value(replace(operator, negated=operator.negated ^ flip), expr.args) for flip in (False, True)
        )
        for values in (hold, fail):
            if not values.exact and (values.support() & (values.values <= values.bounds)).any():
                raise ToleranceError("a probability is too near 0 or 1 to compare with it; ask for its value with =?.")
        return hold.support(), fail.support()

    def _value(self, operator: Operator, args: tuple[Expr, ...]) -> Values:
        timeline = self._timeline
        operator.require_plain("with a schedule")
        if operator.letter not in "PR" or operator.high is None:
            timeline.space.require_rates()
        if any(part.op in ("operator", *STATISTICS) for part in walk(*args)):
            raise InputError("with a schedule, an operator cannot stand inside another; ask for each by itself.")
        if operator.letter == "P":

            def sets(piece: Piece) -> tuple[Mask, Mask]:
                allowed, target = (self._pieces[piece]._truth(arg, self._all) for arg in args)
                return allowed, target

            low, high, possible = self._interval(operator, sets(timeline.space.first)[0])
            assert high is not None
            open_end = operator.strict and timeline.space.kind == "ctmc"  # in steps, the interval is closed already
            chance = timeline.until(sets, low, high, negated=operator.negated, open_end=open_end)
            return chance.where(possible, int(operator.negated))
        time = self._time(operator.high)
        parts = [part for part in operator.reward if operator.path != "I" or part.op == "mean"]
        if operator.path == "I":
            return timeline.instantaneous(self._pieces[timeline.space.piece_at(time)]._reward(parts), time)
        rewards = {piece: checker._reward(parts) for piece, checker in self._pieces.items()}
        return timeline.cumulative(lambda piece: Stakes(np.ones_like(self._all), None, rewards[piece]), time)
