"""A chain with an unbounded level."""

from __future__ import annotations

from typing import Any

from markov.analysis.stationary import Stationary
from markov.api.chain import Chain
from markov.arithmetic.numerics import whole
from markov.errors import InputError
from markov.explore.interpreter import Interpreter
from markov.explore.limits import Limits
from markov.explore.rule_space import explore
from markov.ground.program import Program
from markov.infinite.rays import Irregular
from markov.infinite.repetition import Blocks, find_blocks
from markov.infinite.spaces import UnboundedSpace
from markov.infinite.stability import check_stable
from markov.infinite.truncation import TruncatedStationary, truncate
from markov.solve.stationary import check_tolerance

_MOST_STATES = 200_000  # of the boundary, which the interpreter explores
_MOST_PHASES = 10_000
_MOST_DENSE = 600  # phases; the proof takes their cube in ball arithmetic


def build(program: Program, limits: Limits) -> Chain:
    """An ordinary chain if the rules turn out to bound the level."""
    if program.symbolic:
        raise InputError("a model with an unbounded level needs numbers for its rates; give its symbols values.")
    try:
        blocks = find_blocks(program, min(limits.most_states(_MOST_STATES), _MOST_STATES), _MOST_PHASES)
    except Irregular as reason:
        return InfiniteChain(program, limits, str(reason))
    return InfiniteChain(program, limits, blocks) if any(blocks.up) else Chain(explore(program, limits))


class InfiniteChain(Chain):
    """It has a long-run distribution, moves, and finite truncations. Whatever needs a list of states is refused."""

    def __init__(self, program: Program, limits: Limits, blocks: Blocks | str) -> None:
        super().__init__(UnboundedSpace(Interpreter(program)))
        self._program, self._limits, self._blocks = program, limits, blocks

    def stationary(
        self, *, exact: bool = False, tol: float = 1e-9, solver: Any = None, initial: Any = None
    ) -> Stationary[Any]:
        """With proved bounds where the rules repeat, and else as estimates. `solver` is for the finite part."""
        if exact:
            raise InputError(
                "a chain with an unbounded level has no exact solution, since its results need not be rational; "
                "leave out exact mode."
            )
        if initial is not None:
            raise InputError("a chain with an unbounded level starts where its variables say; set their start=.")
        check_tolerance(tol)
        stable = False
        try:
            if isinstance(self._blocks, str):
                raise Irregular(self._blocks)
            check_stable(self._program, self._blocks)
            stable = True
            if self._blocks.phases > _MOST_DENSE:
                raise Irregular(f"its blocks have {self._blocks.phases:,} phases, more than {_MOST_DENSE}")
            from markov.infinite.geometric import GeometricStationary

            return GeometricStationary(self._program, self._blocks, tol, solver)
        except Irregular as reason:
            why = str(reason)
        return TruncatedStationary(self._program, why, self._limits, tol, solver, stable=stable)

    def truncated(self, level: int) -> Chain:
        """The finite chain in which a move that would take a level above `level` changes nothing."""
        program = self._program
        cells = [program.layout.fields[variable][""].base for variable in program.spec.levels]
        top = whole(level, "the level to truncate at", least=max(program.starts[0][cell] for cell in cells))
        return Chain(truncate(program, [top] * len(cells), self._limits))

    def __bool__(self) -> bool:
        return True

    def __repr__(self) -> str:
        return f"<Chain {self._program.spec.name}: {self.kind.upper()}, {self.structure()}>"

    def structure(self) -> str:
        blocks, levels = self._blocks, self._program.spec.levels
        text = f"unbounded in {', '.join(level.name for level in levels)}"
        if isinstance(blocks, str):
            return text
        wide = f" in {blocks.width} levels" if blocks.width > 1 else ""
        count = f"{blocks.phases:,} phase{'s' * (blocks.phases > 1)}"
        return f"{text}, repeating from {levels[0].name} = {blocks.base} with {count}{wide}"
