"""Properties of a chain with unbounded levels: from its start, with no operator inside another."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cached_property, reduce
from operator import add
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from markov.analysis.distribution import mean_under
from markov.analysis.measures import integrand
from markov.analysis.stationary import Stationary
from markov.analysis.values import Mask, Values
from markov.analysis.vocabulary import STATISTICS
from markov.analysis.weights import doubt
from markov.errors import InputError, ToleranceError
from markov.explore.rates import Row
from markov.infinite.spaces import ListedSpace
from markov.infinite.whole import WholeSpace, refuse_exact
from markov.language.expressions import Expr, walk
from markov.language.measures import probability
from markov.logic import qualitative
from markov.logic.checking import Checker
from markov.logic.properties import LEAVES, Operator, Property
from markov.results import Bounded, Estimate

if TYPE_CHECKING:
    from markov.infinite.horizon import Stopped
    from markov.solve.solvers.base import Solver

_FINEST = 1e-12


class UnboundedChecker(Checker):
    """Its own space holds only the starts. An operator is answered by the long-run law, or on a stopped chain."""

    def __init__(
        self, space: WholeSpace, initial: Row | None, *, exact: bool, tol: float, solver: str | Solver | None = None
    ) -> None:
        refuse_exact(exact)
        self._whole, self._given, self._tol = space, initial, tol
        start = initial or space.initial or {}
        self._numbers, self._estimates = list(start), list[Estimate]()
        starts = ListedSpace(space.interpreter, [space.flat(number) for number in start])
        super().__init__(starts, dict(enumerate(start.values())), exact=False, tol=tol, solver=solver)

    def answer(self, question: Property) -> Any:
        self._estimates.clear()
        self._known.clear()
        value = super().answer(question)
        if not self._estimates:
            return value
        if isinstance(value, bool):
            raise ToleranceError(
                f"property {question.name[:80]!r} rests on an estimate, so it is undecided; ask for its value with =?."
            )
        return Estimate(value, doubt(value), self._estimates[0].method)

    def method(self) -> tuple[str, float | None]:
        law = vars(self).get("_law")
        return (
            (law.solver, law.error_bound) if law and not isinstance(law.error_bound, Estimate) else ("truncation", None)
        )

    @cached_property
    def _law(self) -> Stationary[Any]:
        if self._given not in (None, self._whole.initial):
            raise InputError("in the long run, an unbounded chain starts where its variables say; set their start=.")
        return self._whole.long_run(self._tol, self._solver)

    @cached_property
    def _finer(self) -> Checker:
        finer = UnboundedChecker(
            self._whole, self._given, exact=False, tol=min(self._tol, _FINEST), solver=self._solver
        )
        finer._estimates = self._estimates
        return finer

    def _sharpened(self, compute: Any, states: Mask, may_cancel: bool) -> Values:
        return compute(self)  # type: ignore[no-any-return]

    def _settled(self, decide: Any, wanted: Mask) -> Mask:
        for checker in (self, self._finer):
            holds, open_ = decide(checker, wanted)
            if not open_.any():
                return holds  # type: ignore[no-any-return]
        raise ToleranceError("two values are too close to compare; move the threshold, or ask for the value with =?.")

    def _selected(self, expr: Expr) -> NoReturn:
        raise InputError(
            "a filter needs a list of all states; start from one with initial=, or use chain.truncated(LEVEL)."
        )

    def _compute(self, expr: Expr, wanted: Mask) -> Values:
        if expr.op in STATISTICS:
            return self._at_starts([self._long_run([expr])] * len(wanted))
        return super()._compute(expr, wanted)

    def _outcomes(self, expr: Expr) -> qualitative.Outcomes:
        values = self._operator(expr, None)
        low, high = values.values - values.bounds, values.values + values.bounds
        if ((values.bounds > 0) & ((low <= 0) | (high >= 1))).any():
            raise ToleranceError("a probability is too near 0 or 1 to compare with it; ask for its value with =?.")
        return high > 0, low < 1

    def _operator(self, expr: Expr, at: Any) -> Values:
        operator: Operator = expr.data
        operator.require_plain("on an unbounded chain")
        if any(part.op in LEAVES - {"python"} for part in walk(*expr.args)) or operator.letter not in "PRST":
            raise InputError(
                "on an unbounded chain, P, R, S and T take plain conditions on the variables; for anything else use "
                "chain.truncated(LEVEL)."
            )
        if operator.letter == "S" or (operator.letter, operator.path) == ("R", "S"):
            parts = [probability(expr.args[0])] if operator.letter == "S" else list(operator.reward)
            return self._at_starts([self._long_run(parts)] * len(self._numbers))
        return self._at_starts([self._from(number, expr) for number in self._numbers])

    def _at_starts(self, values: list[Any]) -> Values:
        self._estimates += [value for value in values if isinstance(value, Estimate)]
        return Values(np.array(values, float), np.array([doubt(value) for value in values]))

    def _long_run(self, parts: list[Expr]) -> Any:
        values = [mean_under(self._law, part, self._tol / 2) for part in parts]
        self._estimates += [value for value in values if isinstance(value, Estimate)]
        return reduce(add, [Values(np.array([v], float), np.array([doubt(v)])) for v in [*values, 0.0]])[0]

    def _from(self, number: int, expr: Expr) -> Any:
        from markov.infinite.envelopes import CHANCE
        from markov.infinite.passing import shape_of

        operator: Operator = expr.data
        horizon, last = self._whole.horizon({number: 1}, self._tol), dict[Any, Checker]()

        def inner(stopped: Stopped) -> Checker:
            if stopped not in last:
                last.clear()
                last[stopped] = Checker(stopped.space, stopped.start, exact=False, tol=self._tol / 2)
            return last[stopped]

        def ask(stopped: Stopped) -> list[Bounded]:
            return [inner(stopped)._operator(expr, stopped.at).mean(stopped.start)]

        def holds(stopped: Stopped, position: int = -1) -> Mask:
            return inner(stopped)._truth(expr.args[position], stopped.paths.everywhere)

        def going(stopped: Stopped) -> Mask:
            """Before a lower time bound, the target does not end a path."""
            return holds(stopped, 0) & ~holds(stopped) if operator.low is None else holds(stopped, 0)

        high = None if operator.high is None else self._time(operator.high)
        waits = high is None and operator.path not in ("X", "C", "I")
        if waits and not holds(horizon.stopped).any() and horizon.never_meets(expr.args[-1]):
            return Bounded(operator.negated if operator.letter == "P" else math.inf)
        if operator.letter == "T":
            return horizon.total(lambda s: s.paths.indicator(s.paths.everywhere), CHANCE, holds, needed=True)
        if operator.letter == "P":
            if operator.path == "X":
                return horizon.by_time(ask, Fraction(0), CHANCE)[0]
            if high is not None:
                return horizon.by_time(ask, high, CHANCE, going)[0]
            if self._constant(expr.args[0]) == 1 and horizon.is_certain(holds):
                return Bounded(not operator.negated)
            return horizon.ever(ask, going)
        parts = [part for part in operator.reward if operator.path != "I" or part.op == "mean"]
        shape = shape_of(self._whole.program, [integrand(part) for part in parts])
        if high is not None:
            return horizon.by_time(ask, high, shape, summing=operator.path == "C")[0]
        if operator.path == "C":
            return horizon.for_ever(lambda s: inner(s)._reward(parts), shape, [integrand(part) for part in parts])
        return horizon.total(lambda s: inner(s)._reward(parts), shape, holds, needed=True)
