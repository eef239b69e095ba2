"""A walker for models with general clocks. It draws each time as it starts, and goes from event to event."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import accumulate
from typing import Any

import numpy as np

from markov.arithmetic.floats import Floats
from markov.arithmetic.values import is_symbolic
from markov.errors import InputError
from markov.explore.interpreter import Firing
from markov.explore.rates import float_rate
from markov.explore.space import Observable, Space
from markov.ground.closures import deep_recursion
from markov.ground.layout import Flat
from markov.ground.program import Program
from markov.language.expressions import Expr
from markov.regenerative.moves import ClockMoves, marked
from markov.simulation.walkers import Walker
from markov.times.counts import is_enclosed
from markov.times.laws import Constant, Time

_TIE = 1e-9  # constant times that end within this share of their length end together, since their sums round
_DRAWS = 2048


class _Clock:
    """`done` is the work that each running copy has had, and `due` is a heap of the amounts at which they end."""

    def __init__(self, law: Time, random: np.random.Generator) -> None:
        self.times, self._length = _draws(law.sample, random), float(law.mean)
        self.tie, self.far = _TIE * self._length * isinstance(law, Constant), 16 * self._length
        self.done = 0.0
        self.due: list[float] = []
        self._started: list[float] = []  # the same, in the order of their starts

    def start(self, kept: int, total: int) -> None:
        """A move keeps all running copies or none. New ones then make up the total."""
        if not kept:
            self.done, self.due, self._started = 0.0, [], []
        elif self.done > self.far:  # small numbers keep their digits
            self.due, self._started = ([due - self.done for due in each] for each in (self.due, self._started))
            self.done = 0.0
        for _ in range(total - kept):
            self._started.append(self.done + next(self.times))
            heappush(self.due, self._started[-1])

    def end(self) -> int:
        """Take out the copy that is due, and give its place in the order of starts."""
        del self._started[place := self._started.index(heappop(self.due))]
        return place


@dataclass(eq=False)
class _Choice:
    """Firings, with their rates added up. `found` keeps where each has led, and the clocks that it changed."""

    firings: list[Firing]
    number: int  # of the weight that it adds to
    speed: float = 1.0
    found: dict[int, tuple[_Node, list[tuple[int, int, int]]]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        *self.ends, self.total = accumulate((float_rate(firing.rate) for firing in self.firings), initial=0.0)


@dataclass(eq=False)
class _Node:
    """A state in which every clock that can run has been started."""

    state: Flat
    ordinary: _Choice
    running: list[tuple[int, _Choice]]  # by the cell of the mark, in the order of declaration


class TimedWalker(Walker):
    """Its weights are the time in each state, and how often each general clock has ended there."""

    stride, default_events, room = 2**13, 1_000_000, 200_000

    def __init__(self, program: Program) -> None:
        moments = [program.laws[clock].moment(2) for clock in program.general if is_enclosed(program.laws[clock])]
        if program.symbolic or any(is_symbolic(moment) and moment.free_symbols for moment in moments):
            raise InputError("a simulation needs numbers for its rates and times; give the symbols values.")
        self._program, self._moves = program, ClockMoves(program)
        self._nodes: dict[Flat, _Node] = {}
        self._entries: list[tuple[Flat, bool]] = []  # for each weight, its state and whether it counts endings
        self._weights: list[float] = []
        # It hears each event: the state, its choice of firings, the one made, the time before it, and the ended copy.
        self.listener: Callable[[Flat, list[Firing], int, float, int], None] | None = None

    @property
    def state(self) -> Flat:
        return self._state

    def __len__(self) -> int:
        return len(self._entries)

    def restart(self, draw: float) -> None:
        random, starts = np.random.default_rng(int(draw * 2**53)), self._program.starts
        self._waits = _draws(lambda size, source: source.standard_exponential(size), random)
        self._clocks = {cell: _Clock(self._program.laws[clock], random) for cell, clock in self._moves.clocks.items()}
        self._state = self._node(starts[int(draw * len(starts))]).state
        for cell, clock in self._clocks.items():
            clock.start(0, self._state[cell])

    def advance(self, draws: Floats) -> int | None:
        node, clocks, weights, waits = self._node(self._state), self._clocks, self._weights, self._waits
        for step, draw in enumerate(draws.tolist()):
            choice, ended, copy = node.ordinary, None, 0
            wait = early = next(waits) / choice.total if choice.total else math.inf
            for cell, ending in node.running:
                clock = clocks[cell]
                left, tie = (clock.due[0] - clock.done) / ending.speed, clock.tie / ending.speed
                # To go before a clock that was declared earlier, it must lead by more than the rounding of both.
                if left + (tie if left and ended is not None else 0) < early:
                    wait, early, choice, ended = left, left - tie, ending, clock
            if wait == math.inf:
                self.steps = step
                return choice.number
            weights[node.ordinary.number] += wait
            for cell, ending in node.running:
                clock = clocks[cell]
                clock.done += wait * ending.speed
                if clock.due[0] - clock.done <= clock.tie:
                    clock.done = clock.due[0]
            if ended is not None:
                copy = ended.end()
                weights[choice.number] += 1 / choice.speed
            picked = bisect_right(choice.ends, draw * choice.total) - 1
            if self.listener is not None:
                self.listener(node.state, choice.firings, picked, wait, copy)
            node, changes = choice.found.get(picked) or self._follow(node, choice, picked)
            for cell, kept, total in changes:
                clocks[cell].start(kept, total)
        self._state = node.state
        return None

    def take(self) -> Floats:
        weights, self._weights = np.array(self._weights), [0.0] * len(self)
        return weights

    def forget(self) -> Space:
        space = Visits(self._moves, self._entries)
        self._nodes, self._entries, self._weights = {}, [], []
        return space

    def lasting(self, space: Space) -> Floats | float:
        assert isinstance(space, Visits)
        return np.where(space.instants, 0.0, 1.0)

    def _follow(self, node: _Node, choice: _Choice, picked: int) -> tuple[_Node, list[tuple[int, int, int]]]:
        target = choice.firings[picked].target
        reached = self._node(target)
        marks = [(cell, target[cell], reached.state[cell]) for cell in self._clocks]
        changes = [(cell, kept, total) for cell, kept, total in marks if not node.state[cell] == kept == total]
        choice.found[picked] = reached, changes
        return reached, changes

    def _node(self, given: Flat) -> _Node:
        state = given
        with deep_recursion():
            while state not in self._nodes:
                split = self._moves.split(state)
                if split.starts:
                    state = tuple(value + (cell in split.starts) for cell, value in enumerate(state))
                    continue
                proper, running = self._moves.unmarked(state), []
                for cell, firings in sorted(split.endings.items()):
                    speed = float_rate(sum(firing.rate for firing in firings)) / state[cell]
                    running.append((cell, _Choice(firings, self._entry(marked(proper, cell), ends=True), speed)))
                self._nodes[state] = _Node(state, _Choice(split.ordinary, self._entry(proper, ends=False)), running)
        return self._nodes.setdefault(given, self._nodes[state])

    def _entry(self, state: Flat, *, ends: bool) -> int:
        self._entries.append((state, ends))
        self._weights.append(0.0)
        return len(self._entries) - 1


class Visits(Space):
    """What a walk has met: states, and among them the `instants` at which a general clock ends in one."""

    def __init__(self, moves: ClockMoves, entries: list[tuple[Flat, bool]]) -> None:
        super().__init__("ctmc", len(entries), moves.program.spec, moves.program.values)
        self.instants = np.array([ends for _, ends in entries], bool)
        self._proper = moves.dwelling([moves.unmarked(state) for state, _ in entries])
        self._ending = moves.ending([state for state, _ in entries])

    def state(self, number: int) -> Any:
        return self._proper.state(number)

    def observe(self, quantity: Expr) -> Observable:
        if quantity.op != "throughput":
            return self._proper.observe(quantity)
        parts = self._proper.observe(quantity), self._ending.observe(quantity)
        return Observable(self, lambda number: parts[int(self.instants[number])].at([number])[0], str(quantity))

    def number(self, state: Any) -> int:
        raise NotImplementedError

    def moves(self, number: int) -> Any:
        raise NotImplementedError

    def exact_rows(self) -> Any:
        raise NotImplementedError


def _draws(sample: Any, random: np.random.Generator) -> Iterator[float]:
    while True:
        yield from sample(_DRAWS, random).tolist()
