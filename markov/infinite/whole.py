"""An unbounded chain as a whole, and the choice of method for its long run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from markov.analysis.stationary import Stationary
from markov.errors import InputError
from markov.explore.interpreter import Interpreter
from markov.explore.limits import Limits
from markov.explore.rates import Row
from markov.ground.program import Program
from markov.infinite.rays import Irregular
from markov.infinite.repetition import Blocks
from markov.infinite.spaces import UnboundedSpace
from markov.infinite.stability import check_stable
from markov.language.expressions import Expr
from markov.solve.stationary import check_tolerance

if TYPE_CHECKING:
    from markov.infinite.horizon import Horizon

_MOST_DENSE = 600  # phases; the proof takes their cube in ball arithmetic


class WholeSpace(UnboundedSpace):
    """It has `blocks` if it repeats."""

    def __init__(self, program: Program, limits: Limits, blocks: Blocks | None) -> None:
        super().__init__(Interpreter(program))
        self.limits, self.blocks = limits, blocks

    def long_run(self, tol: float, solver: Any, hint: Expr | Sequence[Expr] | None = None) -> Stationary[Any]:
        """`hint` is a Lyapunov function, or a list of parts for one. By default it is the model's."""
        check_tolerance(tol)
        program, blocks = self.program, self.blocks
        hint = program.spec.lyapunov if hint is None else hint
        if blocks and not isinstance(hint, Expr):
            try:
                check_stable(program, blocks)
                if blocks.phases <= _MOST_DENSE:
                    from markov.infinite.geometric import GeometricStationary

                    return GeometricStationary(program, blocks, tol, solver)
            except Irregular:
                pass
        from markov.infinite.long_run import long_run

        return long_run(program, self.limits, hint, tol, solver)

    def horizon(self, start: Row, tol: float) -> Horizon:
        from markov.infinite.horizon import Horizon

        check_tolerance(tol)
        return Horizon(self.interpreter, self.limits, {self.flat(i): mass for i, mass in start.items() if mass}, tol)


def refuse_exact(exact: bool) -> None:
    if exact:
        raise InputError(
            "a chain with an unbounded level has no exact solution, since its results need not be rational; "
            "leave out exact mode."
        )
