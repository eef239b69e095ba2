"""The states of a model in which at most one general clock runs at a time, and the moves out of each."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from markov.arithmetic.values import Exact
from markov.errors import InputError
from markov.explore.limits import Limits
from markov.explore.search import OverBudget, search
from markov.ground.closures import deep_recursion, no_collection
from markov.ground.layout import Flat
from markov.ground.program import Program
from markov.infinite.rays import Irregular
from markov.infinite.repetition import Blocks, find_blocks
from markov.language.variables import LEVEL_TOP
from markov.regenerative.moves import ClockMoves
from markov.times.counts import is_rational

REMEDY = (
    "Estimate its results with markov simulate, or make the time phase-type with erlang(STAGES,MEAN), "
    "fit(MEAN,SECOND_MOMENT) or markov.times.erlang_approximation."
)
_FIRST_LOOK = 5000  # moves of an unbounded model, among which two clocks most likely meet if they ever do
_MOST_BOUNDARY, _MOST_PHASES = 200_000, 4000

Edges = list[tuple[Flat, Exact]]


class Outflow(NamedTuple):
    """The moves out of a state. Where a general clock runs, rates are per unit of its own time."""

    cell: int | None  # of that clock's mark
    speed: Exact
    inner: Edges  # they leave it running, and change the state
    exits: Edges  # they stop or restart it, or there is no clock
    endings: Edges  # with the chance of each at its end

    def targets(self) -> list[Flat]:
        return [target for edges in (self.inner, self.exits, self.endings) for target, _ in edges]


class Process:
    """It has either `states`, or the `blocks` in which an unbounded level repeats.

    With `top`, a move that would take a level above it changes nothing.
    """

    def __init__(self, program: Program, limits: Limits, top: int | None = None) -> None:
        if program.symbolic or not all(is_rational(program.laws[clock]) for clock in program.general):
            raise InputError(
                "a model with a time that is not phase-type needs numbers; give its symbols values, and write the "
                "parameters of that time as fractions or decimals."
            )
        self.program, self.limits, self.moves, self._top = program, limits, ClockMoves(program), top
        columns = [column for column in program.layout.columns if column.high == LEVEL_TOP]
        self.levels = [column.base + k for column in columns for k in range(column.size)]
        self._known: dict[Flat, Outflow] = {}
        self.states: list[Flat] = []
        self.blocks = self._repeating() if self.levels and top is None else None
        if self.blocks is None:
            self.states = self._search()
        self.outflows(self.states or self.window(2))

    @property
    def is_cut(self) -> bool:
        return self._top is not None

    def window(self, count: int) -> list[Flat]:
        """The boundary, and then the first `count` blocks."""
        blocks = self.blocks
        assert blocks is not None
        lifted = [blocks.lifted(phase, block) for block in range(count) for phase in range(blocks.phases)]
        return [*reversed(blocks.states[blocks.phases :]), *lifted]

    def outflows(self, states: Sequence[Flat]) -> list[Outflow]:
        with deep_recursion(), no_collection():
            rows = [self.outflow(state) for state in states]
            for row in rows:
                for target, _ in row.inner:
                    if self.outflow(target).cell != row.cell:
                        raise self._paused(row.cell, target)
        return rows

    def outflow(self, state: Flat) -> Outflow:
        if (row := self._known.get(state)) is None:
            row = self._known[state] = self._outflow(state)
        return row

    def _outflow(self, state: Flat) -> Outflow:
        moves = self.moves
        split = moves.split(state)
        if not split.starts:
            return Outflow(None, 1, [], [(f.target, f.rate) for f in split.ordinary if self._fits(f.target)], [])
        cell, start = next(iter(split.starts.items()))
        split = moves.split(start.target)
        if split.starts:
            raise self._together(cell, next(iter(split.starts)), state)
        row = Outflow(cell, start.rate, [], [], [])
        pace = 1 if start.rate == 1 else Fraction(1) / start.rate
        for firing in split.ordinary:
            if self._fits(firing.target) and firing.target != start.target:
                edges = row.inner if firing.target[cell] else row.exits
                edges.append((moves.unmarked(firing.target), firing.rate if pace == 1 else firing.rate * pace))
        row.endings.extend((f.target if self._fits(f.target) else state, f.rate * pace) for f in split.endings[cell])
        return row

    def _fits(self, state: Flat) -> bool:
        return self._top is None or all(state[cell] <= self._top for cell in self.levels)

    def _search(self, budget: float = float("inf")) -> list[Flat]:
        def edges(state: Flat) -> Edges:
            return [(target, 1) for target in self.outflow(state).targets()]

        with deep_recursion(), no_collection():
            return list(search(self.program.starts, edges, self.limits, budget).numbers)

    def _repeating(self) -> Blocks | None:
        """None if the rules turn out to bound the level. Only the states and their repetition carry over."""
        with suppress(OverBudget):
            self._search(_FIRST_LOOK)
            return None
        try:
            found = find_blocks(self.program, self.limits.most_states(_MOST_BOUNDARY), _MOST_PHASES)
        except Irregular as reason:
            raise InputError(
                f"model {self.program.spec.name!r} cannot be solved: the time of {self.program.general[0].name!r} is "
                f"not phase-type, so an unbounded level must repeat, but {reason}. Bound the level with .integer(...). "
                f"Or else: {REMEDY}"
            ) from None
        if not any(found.up):
            return None
        states = [self.moves.unmarked(state) for state in found.states]
        return with_phases(
            found, list(dict.fromkeys(states[: found.phases])), list(dict.fromkeys(states[found.phases :]))
        )

    def _together(self, first: int, second: int, state: Flat) -> InputError:
        laws, name = self.program.laws, self.moves.name
        one, other = (f"{name(cell)} ({laws[self.moves.clocks[cell]]})" for cell in (first, second))
        who = f"several copies of the clock {one}" if first == second else f"the clocks {one} and {other}"
        return InputError(
            f"in state {self.program.layout.decode(state)}, {who} run at once. A model is solved only if at most one "
            f"time that is not phase-type runs at a time. {REMEDY}"
        )

    def _paused(self, cell: int | None, state: Flat) -> InputError:
        assert cell is not None
        return InputError(
            f"in state {self.program.layout.decode(state)}, the clock {self.moves.name(cell)} stands still and keeps "
            f"its progress, through resume= or a speed of 0. Its time, {self.program.laws[self.moves.clocks[cell]]}, "
            f"is not phase-type, so the model cannot be solved. {REMEDY}"
        )


def with_phases(blocks: Blocks, phases: list[Flat], boundary: Sequence[Flat] = ()) -> Blocks:
    """The same blocks of levels, with other states in them. Of the rates, it keeps only whether any is a fall."""
    none: list[dict[int, Exact]] = [{} for _ in phases]
    falls = [row for row in blocks.fall if row]
    return replace(blocks, states=[*phases, *boundary], rows=[], up=none, local=none, down=none, fall=falls, jumps=none)
