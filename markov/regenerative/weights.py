"""The long-run law as delays read it: how often each move of the stand-in is truly made."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np

from markov.analysis.weights import Entrywise, Return, Weights
from markov.errors import InputError
from markov.infinite.rays import Irregular, Periodic
from markov.infinite.repetition import find_blocks
from markov.infinite.returns import geometric_return
from markov.infinite.spaces import ListedSpace
from markov.infinite.tails import pieces
from markov.language.clocks import Timer
from markov.language.expressions import Expr, as_number
from markov.regenerative.process import Process
from markov.regenerative.rewards import Reward
from markov.regenerative.stage import Stage
from markov.results import Bounded
from markov.solve.rounding import SLACK, Indices, Vector

_SLOWER = Fraction(1, 2**30)


def weights(stage: Stage, clock: Timer | None) -> Weights:
    """The states proper have the weights for moves with rates, and the marked states those for a clock's endings."""
    table, process = stage.table, stage.table.process
    if process.is_cut:
        raise InputError("with a general clock, a truncation has no delays; ask the whole model, or bound its level.")
    space = ListedSpace(process.moves.interpreter, [*table.states, *stage.rewards.marked])
    sums = _Sums(stage, clock)
    if (blocks := process.blocks) is None:
        return Weights(space, sums)
    spec, count = process.program.spec, (table.size - len(blocks.states)) // blocks.phases
    level = spec.handle(spec.levels[0].name)
    above = level >= blocks.base + (count + 1) * blocks.width
    return Weights(space, sums, above, partial(_return, process, level, count))


@dataclass(frozen=True, eq=False)
class _Sums:
    stage: Stage
    clock: Timer | None

    def expectation(self, f: Vector, f_error: float = 0.0, tol: float | None = None) -> Bounded:
        stage, parts = self.stage, np.zeros((2, self.stage.table.size))
        own, places = self._places()
        parts[int(self.clock is not None), own] = f[places]
        value, lost = stage.mean(Reward(parts[0], parts[1], f_error), tol or 1e-9, self._scale() * float(abs(f).max()))
        return Bounded(value, (value.error_bound + lost) * SLACK)

    def grouped(self, labels: Indices, count: int) -> tuple[Vector, Vector]:
        stage, (own, places) = self.stage, self._places()
        shares = stage.shares[self.clock is not None]
        sums, bounds = Entrywise(shares.values[own], shares.bounds[own]).grouped(labels[places], count)
        ones = np.ones(stage.table.size)
        return sums, bounds + stage.mean(Reward(ones, ones), 1.0, self._scale())[1]

    def _places(self) -> tuple[Indices, Indices]:
        """The states that have a weight, by their numbers in the stage and in the listing."""
        table = self.stage.table
        if self.clock is None:
            return np.arange(table.size), np.arange(table.size)
        own = np.array(table.members.get(self.clock, []), np.intp)
        return own, table.size + np.searchsorted(self.stage.rewards.running, own)

    def _scale(self) -> float:
        return max(1.0, float(1 / self.stage.table.speeds.min())) * SLACK


def _return(process: Process, level: Expr, count: int) -> Return | None:
    """A delay that no general clock affects is the same if those clocks are slow and have phases, as the stand-in's.

    That a clock does not affect it is seen in the listed states. It carries over to the others if the numbers of
    servers repeat, as the rules do.
    """
    blocks, program = process.blocks, process.program
    assert blocks is not None
    delays = program.spec.delays.values()
    if any(callable(delay.servers) for delay in delays):
        return None
    servers = [as_number(delay.servers) for delay in delays if delay.servers is not None]
    try:
        for expr in [*servers, *[clock.copies for clock in program.spec.clocks if clock.copies is not None]]:
            length, polynomials = next(pieces(blocks, program.quantity(expr), 0))
            if length < math.inf or max(map(len, polynomials)) > 1:
                return None
        slow = find_blocks(process.moves.slowed(_SLOWER), 4 * len(blocks.states) + 1000, 4 * blocks.phases + 1000)
    except (Irregular, Periodic):
        return None
    return geometric_return(slow, level, count) if (slow.base, slow.width) == (blocks.base, blocks.width) else None
