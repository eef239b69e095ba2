"""A chain with an unbounded level."""

from __future__ import annotations

from functools import cache
from typing import Any

from markov.analysis.passage import FirstPassage
from markov.analysis.stationary import Stationary
from markov.api.chain import Chain
from markov.arithmetic.numerics import whole
from markov.errors import InputError
from markov.explore.limits import Limits
from markov.explore.rule_space import explore
from markov.ground.program import Program
from markov.infinite.boxes import truncate
from markov.infinite.cells import Levels
from markov.infinite.rays import Irregular
from markov.infinite.repetition import find_blocks
from markov.infinite.whole import WholeSpace, refuse_exact
from markov.language.spec import as_hint

_MOST_STATES = 200_000  # of the boundary, which the interpreter explores
_MOST_PHASES = 10_000


def build(program: Program, limits: Limits) -> Chain:
    """An ordinary chain if the rules turn out to bound the level."""
    if program.symbolic:
        raise InputError("a model with an unbounded level needs numbers for its rates; give its symbols values.")
    try:
        blocks = find_blocks(program, min(limits.most_states(_MOST_STATES), _MOST_STATES), _MOST_PHASES)
    except Irregular:
        return InfiniteChain(WholeSpace(program, limits, None))
    return InfiniteChain(WholeSpace(program, limits, blocks)) if any(blocks.up) else Chain(explore(program, limits))


class InfiniteChain(Chain):
    """Each question keeps the states that it needs. Whatever needs a list of them all is refused."""

    _space: WholeSpace

    def stationary(
        self, *, exact: bool = False, tol: float = 1e-9, solver: Any = None, initial: Any = None, lyapunov: Any = None
    ) -> Stationary[Any]:
        """With proved bounds where it repeats or has a Lyapunov function, and else as estimates."""
        refuse_exact(exact)
        if initial is not None:
            raise InputError("a chain with an unbounded level starts where its variables say; set their start=.")
        return self._space.long_run(tol, solver, None if lyapunov is None else as_hint(lyapunov))

    def transient(self, time: Any, *, initial: Any = None, exact: bool = False, tol: float = 1e-9) -> Any:
        """The probability that has escaped from the kept states counts against the bound."""
        from markov.infinite.passing import laws_at

        refuse_exact(exact)
        return laws_at(self._space.horizon(self._start(initial), tol), time, tol)

    def first_passage(
        self, target: Any, *, avoid: Any = None, exact: bool = False, tol: float = 1e-9
    ) -> FirstPassage[Any]:
        """Each set is a condition, a function of the state, one state, or a list of states."""
        from markov.infinite.passing import UnboundedPassage

        refuse_exact(exact)
        horizons = cache(lambda start: self._space.horizon(dict(start), tol))
        return UnboundedPassage(lambda initial: horizons(tuple(self._start(initial).items())), target, avoid, tol)

    def total_reward(
        self,
        *rewards: Any,
        time: Any = None,
        until: Any = None,
        initial: Any = None,
        exact: bool = False,
        tol: float = 1e-9,
    ) -> Any:
        """Each reward is an expression or a function of the state."""
        from markov.infinite.passing import total_reward

        refuse_exact(exact)
        return total_reward(self._space.horizon(self._start(initial), tol), rewards, time, until, tol)

    def truncated(self, level: int) -> Chain:
        """The finite chain in which a move that would take a level above `level` changes nothing."""
        program = self._space.program
        least = max([program.starts[0][place] for place in Levels(program).places], default=0)
        top = whole(level, "the level to truncate at", least=least)
        return Chain(truncate(program, [top] * len(program.spec.levels), self._space.limits))

    def __bool__(self) -> bool:
        return True

    def __repr__(self) -> str:
        return f"<Chain {self._space.program.spec.name}: {self.kind.upper()}, {self.structure()}>"

    def structure(self) -> str:
        blocks, levels = self._space.blocks, self._space.program.spec.levels
        text = f"unbounded in {', '.join(level.name for level in levels)}"
        if blocks is None:
            return text
        wide = f" in {blocks.width} levels" if blocks.width > 1 else ""
        count = f"{blocks.phases:,} phase{'s' * (blocks.phases > 1)}"
        return f"{text}, repeating from {levels[0].name} = {blocks.base} with {count}{wide}"
