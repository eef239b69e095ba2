"""Properties of a model with a general clock: those of the long run."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

from markov.analysis.stationary import Stationary
from markov.explore.rates import Row
from markov.language.expressions import walk
from markov.logic.checking import Checker
from markov.logic.properties import Property
from markov.logic.unbounded import UnboundedChecker
from markov.regenerative.space import ClockSpace
from markov.regenerative.stationary import RegenerativeStationary
from markov.results import Estimate

if TYPE_CHECKING:
    from markov.solve.solvers.base import Solver

_FINEST = 1e-12


class RegenerativeChecker(UnboundedChecker):
    """As for an unbounded chain, its own space holds only the starts, and the long-run law answers an operator."""

    def __init__(
        self, space: ClockSpace, initial: Row | None, *, exact: bool, tol: float, solver: str | Solver | None = None
    ) -> None:
        if exact:
            space.require_rates()
        self._clocked, self._given, self._tol, self._estimates = space, initial, tol, list[Estimate]()
        process, start = space.process, initial or {0: 1}
        self._numbers = list(start)
        starts = process.moves.dwelling([(process.states or process.program.starts)[number] for number in start])
        Checker.__init__(self, starts, dict(enumerate(start.values())), exact=False, tol=tol, solver=solver)

    def answer(self, question: Property) -> Any:
        for part in walk(question.expr):
            is_path = (
                part.op == "operator" and part.data.letter != "S" and (part.data.letter, part.data.path) != ("R", "S")
            )
            if is_path or part.op in ("filter", "deadlock", "states"):
                self._clocked.require_rates()
        return super().answer(question)

    def method(self) -> tuple[str, float | None]:
        return "Markov regeneration", super().method()[1]

    @cached_property
    def _law(self) -> Stationary[Any]:
        return RegenerativeStationary(self._clocked.process, self._given, self._tol, self._solver)

    @cached_property
    def _finer(self) -> Checker:
        finer = RegenerativeChecker(self._clocked, self._given, exact=False, tol=min(self._tol, _FINEST))
        finer._estimates = self._estimates
        return finer
