"""Walkers follow a model's moves, and keep the time spent in each state that they have met since they last forgot."""

from __future__ import annotations

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Mapping
from itertools import accumulate
from typing import Any

import numpy as np

from markov.arithmetic.floats import Floats
from markov.errors import InputError
from markov.explore.function_space import FunctionMoves, FunctionSpace
from markov.explore.interpreter import Interpreter
from markov.explore.limits import Limits
from markov.explore.rates import float_rate
from markov.explore.rule_space import InterpretedSpace, NativeSpace, RuleSpace
from markov.explore.space import Space
from markov.ground.program import Program
from markov.language.spec import ModelSpec

_WORDS_KEPT = 2**21
_FEW_STATES = 2000  # the interpreter observes these sooner than a term is compiled


class Walker(ABC):
    stride: int  # the most steps in one call
    steps: int  # of the last call, if it stopped early
    default_events: int
    room: int  # states to keep before they are observed and forgotten

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def restart(self, draw: float) -> None: ...

    @abstractmethod
    def advance(self, draws: Floats) -> int | None:
        """Take a step for each draw. If a state has no way out, stop and return its number."""

    @abstractmethod
    def take(self) -> Floats:
        """The time in each state since the last call."""

    @abstractmethod
    def forget(self) -> Space:
        """The states met so far, in the order of their numbers, which then start again."""

    def lasting(self, space: Space) -> Floats | float:
        """For each state of what `forget` gave, 1 if its weight is a time and 0 if it counts instants."""
        return 1.0


class NativeWalker(Walker):
    default_events = 10_000_000

    def __init__(self, program: Program) -> None:
        from markov.explore.native.explorer import Successors

        if program.symbolic:
            raise InputError("a simulation needs numbers for its rates; give the symbols values.")
        self._successors = Successors(Interpreter(program))
        self._width = width = self._successors.packing.words
        self.room = max(_WORDS_KEPT // (width + 1), 1024)
        self.stride = min(self.room // 4, 2**16)
        most = self.room + self.stride + 1
        self._states, self._weights = np.zeros(most * width, np.uint64), np.zeros(most)
        self._table, self._at = np.zeros(2 ** (2 * most).bit_length(), np.uint64), np.zeros(2, np.int64)

    def __len__(self) -> int:
        return int(self._at[1])

    def restart(self, draw: float) -> None:
        starts = self._successors.interpreter.program.starts
        self._state = np.array(self._successors.packing.pack(starts[int(draw * len(starts))]), np.uint64)

    def advance(self, draws: Floats) -> int | None:
        from markov.codegen.moves import FULL
        from markov.simulation import kernels

        moves, given, shift = self._successors, -1, 65 - len(self._table).bit_length()
        store, self._at[kernels.STEP] = (self._states, self._table, self._weights), 0
        while True:
            buffer = moves.targets, moves.rates, moves.rules, moves.numbers
            status = kernels.walk(
                moves.compiled.address, moves.sums, given, draws, self._at, self._state, store, shift, buffer
            )
            if status >= 0:
                self.steps = int(self._at[kernels.STEP])
                return int(moves.numbers[0]) if status == kernels.STUCK else None
            if status == FULL:
                moves.reserve(2 * len(moves.rates))
            given = -1 if status == FULL else moves.interpret(self._state)

    def take(self) -> Floats:
        weights = self._weights[: len(self)].copy()
        self._weights[: len(self)] = 0
        return weights

    def forget(self) -> Space:
        interpreter, packing = self._successors.interpreter, self._successors.packing
        words = self._states[: len(self) * self._width].reshape(-1, self._width).copy()
        space: Any = object.__new__(NativeSpace if len(words) > _FEW_STATES else InterpretedSpace)  # nothing to explore
        RuleSpace.__init__(space, interpreter, len(words), Limits())
        if len(words) > _FEW_STATES:
            space.packing, space.words = packing, words
        else:
            space.flats = [packing.unpack(state) for state in words.tolist()]
        self._table, self._at[1] = np.zeros(len(self._table), np.uint64), 0
        return space  # type: ignore[no-any-return]


class FunctionWalker(Walker):
    """For a @moves function, which is called once for each state that is kept."""

    stride, default_events, room = 2**13, 1_000_000, 200_000

    def __init__(self, spec: ModelSpec, values: Mapping[str, Any]) -> None:
        self._spec, self._values, self._moves = spec, values, FunctionMoves(spec, values)
        self._known: dict[Any, tuple[int, list[float], float, list[Any]]] = {}
        self._weights: list[float] = []

    def __len__(self) -> int:
        return len(self._known)

    def restart(self, draw: float) -> None:
        self._state = self._moves.start

    def advance(self, draws: Floats) -> int | None:
        state, known, weights = self._state, self._known, self._weights
        for step, draw in enumerate(draws.tolist()):
            number, ends, total, targets = known.get(state) or self._meet(state)
            if not ends:
                self.steps = step
                return number
            weights[number] += 1 / total
            state = targets[bisect_right(ends, draw * total)]
        self._state = state
        return None

    def take(self) -> Floats:
        weights, self._weights = np.array(self._weights), [0.0] * len(self)
        return weights

    def forget(self) -> Space:
        space = object.__new__(FunctionSpace)  # nothing to explore
        Space.__init__(space, self._spec.kind, len(self), self._spec, self._values)
        space._moves, space._states = self._moves, list(self._known)
        self._known, self._weights = {}, []
        return space

    def _meet(self, state: Any) -> tuple[int, list[float], float, list[Any]]:
        moves = self._moves(state)
        ends = list(accumulate(float_rate(rate) for _, rate, _ in moves))
        total = ends[-1] if ends and self._spec.kind == "ctmc" else 1.0
        self._weights.append(0.0)
        entry = self._known[state] = len(self._known), ends, total, [*[target for _, _, target in moves], state]
        return entry
