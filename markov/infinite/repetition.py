"""Where a chain repeats, proved from its rules, and the blocks that it has from there on.

Levels are grouped into blocks so wide that no move skips one. So jumps of any bounded size, up (M/G/1 type) or down
(GI/M/1 type), give a quasi-birth-death process. A move may also fall from every block to one fixed state.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from markov import progress
from markov.arithmetic.values import Exact
from markov.errors import InputError
from markov.explore.interpreter import Firing, Interpreter, RuleRunner, in_range
from markov.explore.rates import Row
from markov.ground.closures import Indices, deep_recursion
from markov.ground.layout import Flat
from markov.ground.program import Program
from markov.ground.terms import Column
from markov.infinite.rays import Irregular, Periodic, Ray, RayClosures, Varying, coefficients

_MOST_PIECES = 100_000


@dataclass(frozen=True, eq=False)
class Blocks:
    """Block k holds the `width` levels from `base + k * width`, for k = 0, 1, ...

    `states` are the `phases` states of block 0 and then those of the boundary below it, and `rows` their moves, except
    up from block 0. In every later block, `up`, `local` and `down` lead from phase to phase and `fall` to a position in
    `states`. Some phases may be unreachable.
    """

    cell: int  # of the level in a flat state
    base: int
    width: int
    states: list[Flat]
    start: int
    rows: list[Row]
    up: list[Row]
    local: list[Row]
    down: list[Row]
    fall: list[Row]
    jumps: list[dict[int, Exact]]  # by phase, the rate of each change in level

    @property
    def phases(self) -> int:
        return len(self.up)

    @property
    def kind(self) -> str:
        sizes = {size for jumps in self.jumps for size in jumps}
        rises, drops = max(sizes, default=0) > 1, min(sizes, default=0) < -1 or any(self.fall)
        return "banded" if rises and drops else "M/G/1-type" if rises else "GI/M/1-type" if drops else "QBD"

    def lifted(self, phase: int, block: int) -> Flat:
        state, cell = self.states[phase], self.cell
        return (*state[:cell], state[cell] + block * self.width, *state[cell + 1 :])


class _Regroup(Exception):
    """The base or the width has grown."""


def find_blocks(program: Program, most_states: int, most_phases: int) -> Blocks:
    """Raises Irregular, with the reason, where no repetition is proved."""
    if len(program.spec.levels) > 1 or program.spec.levels[0].shape != "scalar":
        raise Irregular("it has several levels")
    search = _Search(program, most_states, most_phases)
    with deep_recursion():
        while True:
            try:
                return search.run()
            except _Regroup:
                continue
            except InputError:  # perhaps in a state that is never reached; a truncation meets only those that are
                raise Irregular("a rule fails in a state that its repeating part would have") from None


class RayRule(RuleRunner):
    def _target(self, state: Flat, indices: Indices) -> Flat:
        cells: list[Any] = list(state)
        for column, slot, position, value, condition in self.effect[1]:
            for cell in range(position(state, indices)) if slot is not None else [None]:
                if cell is not None:
                    indices[slot] = cell
                elif condition(state, indices):
                    cell = position(state, indices)
                else:
                    continue
                new = value(state, indices)
                varies = isinstance(new, Varying) and self._may_vary(column, state[column.base + cell])
                cells[column.base + cell] = new if varies and new >= column.low else in_range(column, _fixed(new))
        return tuple(cells)

    def _may_vary(self, column: Column, old: Any) -> bool:
        return isinstance(old, Varying)


class _Search:
    def __init__(self, program: Program, most_states: int, most_phases: int) -> None:
        self._program, self._most_states, self._most_phases = program, most_states, most_phases
        self._interpreter, closures = Interpreter(program), RayClosures()
        self._rules = [RayRule(number, rule, closures) for number, rule in enumerate(program.rules)]
        self._breaches = [closures.of(breach) for breach, _ in program.invariants]
        self._cell = program.layout.fields[program.spec.levels[0]][""].base
        self._base, self._width = program.starts[0][self._cell] + 1, 1
        self._known: dict[Flat, list[Firing]] = {}
        self._period, self._work = 1, 0

    def run(self) -> Blocks:
        """Close the boundary and the phases under all moves. Phases go first, since they can move the base."""
        cell, base, width = self._cell, self._base, self._width
        boundary: dict[Flat, list[Firing]] = {}
        phases: dict[Flat, list[tuple[int | None, Flat, Exact]]] = {}
        seen = {self._program.starts[0]}
        low, high = list(seen), list[Flat]()
        while low or high:
            state = (high or low).pop()
            targets = []
            if state[cell] >= base:
                phases[state] = self._repeating(state)
                targets = [target for _, target, _ in phases[state]]
            boundary[state] = self._moves(state)
            targets += [f.target for f in boundary[state] if state[cell] < base or f.target[cell] < base]
            for target in targets:
                if target[cell] >= base + width:
                    self._repeating(target)
                    self._regroup(target[cell] - width + 1, width)
                if target not in seen:
                    seen.add(target)
                    (high if target[cell] >= base else low).append(target)
            self._work += 1
            if len(phases) > self._most_phases:
                raise Irregular(f"its repeating part has over {self._most_phases:,} phases")
            if len(seen) > self._most_states or self._work > 20 * self._most_states:
                raise Irregular(f"it does not repeat within {self._most_states:,} states")
            if self._work % 1000 == 0:
                progress.report(f"finding where the chain repeats: {len(seen):,} states")
        return self._blocks(boundary, phases)

    def _moves(self, state: Flat) -> list[Firing]:
        if state not in self._known:
            self._known[state] = self._interpreter.moves(state)
        return self._known[state]

    def _regroup(self, base: int, width: int) -> None:
        if width > self._most_phases:
            raise Irregular(f"its jumps or its period span over {self._most_phases:,} levels")
        self._base, self._width = max(base, self._base), width
        raise _Regroup

    def _repeating(self, state: Flat) -> list[tuple[int | None, Flat, Exact]]:
        """The moves that a phase has in every block: (change of block or None for a fall, target, rate)."""
        cell, base, width = self._cell, self._base, self._width
        first = state[cell]
        for _ in range(_MOST_PIECES):
            ray = Ray(first, width)
            try:
                firings = self._fire(ray.state(state, cell))
            except Periodic as periodic:
                self._period = width * periodic.factor
                self._regroup(base, self._period)
            except Irregular:
                if ray.until == math.inf:
                    raise
            if ray.until == math.inf:
                break
            first += width * int(ray.until)
        else:
            raise Irregular("its rules keep changing with the level")
        if first > state[cell]:
            self._regroup(first - width + 1, width)
        levels = [coefficients(firing.target[cell]) for firing in firings]
        if (longest := max([abs(level - first) for level, *slope in levels if slope], default=0)) > width:
            self._regroup(base, longest + -longest % self._period)
        moves: list[tuple[int | None, Flat, Exact]] = []
        # The interpreter has the same moves, and has divided a row of probabilities that misses 1 by its sum.
        for firing, (level, *slope) in zip(self._moves(state), levels, strict=True):
            shift = (level - base) // width if slope else None
            target = (*firing.target[:cell], level - (shift or 0) * width, *firing.target[cell + 1 :])
            moves.append((shift, target, firing.rate))
        return moves

    def _fire(self, state: Any) -> list[Firing]:
        found: list[Firing] = []
        where = "an invariant"
        try:
            if any(breach(state, {}) for breach in self._breaches):
                raise Irregular
            for rule in self._rules:
                where, before = rule.label, len(found)
                rule.run(0, state, {}, found)
                for firing in found[before:]:
                    _fixed(firing.rate)
                    if coefficients(firing.target[self._cell])[1:] not in ([], [self._width]):
                        raise Irregular
        except (Irregular, InputError):
            raise Irregular(f"{where} keeps changing with the level") from None
        return found

    def _blocks(
        self, boundary: dict[Flat, list[Firing]], phases: dict[Flat, list[tuple[int | None, Flat, Exact]]]
    ) -> Blocks:
        cell, top = self._cell, self._base + self._width
        states = [*sorted(phases), *sorted(boundary.keys() - phases.keys(), key=lambda state: (-state[cell], state))]
        number = {state: position for position, state in enumerate(states)}
        rows: list[Row] = [defaultdict(int) for _ in states]
        for state, row in zip(states, rows, strict=True):
            for firing in boundary[state]:
                if firing.target[cell] < top:
                    row[number[firing.target]] += firing.rate
        parts: dict[int | None, list[Row]] = {key: [defaultdict(int) for _ in phases] for key in (1, 0, -1, None)}
        jumps: list[dict[int, Exact]] = [defaultdict(int) for _ in phases]
        for phase, state in enumerate(states[: len(phases)]):
            for shift, target, rate in phases[state]:
                if shift != 0 or target != state:
                    parts[shift][phase][number[target]] += rate
                if shift is not None:
                    jumps[phase][target[cell] + shift * self._width - state[cell]] += rate
        start = number[self._program.starts[0]]
        return Blocks(
            cell, self._base, self._width, states, start, rows, parts[1], parts[0], parts[-1], parts[None], jumps
        )


def _fixed(value: Any) -> Any:
    if isinstance(value, Varying):
        raise Irregular
    return value
