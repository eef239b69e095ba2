"""Every firing of every rule over the states of a space that has been explored already."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from markov import progress
from markov.arithmetic.floats import Floats
from markov.codegen.moves import FULL
from markov.explore.interpreter import Interpreter
from markov.explore.native import kernels, trace_kernels
from markov.explore.native.explorer import Successors
from markov.explore.native.growable import Growable

if TYPE_CHECKING:
    from markov.explore.rule_space import NativeSpace

_MOVES_AT_ONCE = 1 << 14


@dataclass(frozen=True, eq=False)
class Trace:
    """State i has the moves starts[i] to starts[i + 1], in the interpreter's order."""

    starts: Any
    targets: Any
    rules: Any
    rates: Floats
    error: float  # relative, of each rate

    def sources(self) -> Any:
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int32), np.diff(self.starts))


class Tracer:
    def __init__(self, space: NativeSpace) -> None:
        self._count, self._width = space.words.shape
        self._states = np.zeros(0, dtype=np.uint64)
        self._table = np.zeros(0, dtype=np.uint64)
        self._words = space.words.ravel()

    def trace(self, interpreter: Interpreter) -> Trace | None:
        """The moves of a program with the space's layout, or None if one of them leaves the space."""
        successors, count, width = Successors(interpreter), self._count, self._width
        successors.reserve(_MOVES_AT_ONCE)
        starts = np.zeros(count + 1, dtype=np.int64)
        store = [Growable(dtype) for dtype in (np.int32, np.int32, np.float64)]
        first = 0
        while first < count:
            buffer = successors.targets, successors.rates, successors.rules
            stop = min(count, first + _MOVES_AT_ONCE)
            done = trace_kernels.expand(
                successors.compiled.address, width, self._words, first, stop, buffer, starts[1:]
            )
            if done == FULL:
                successors.reserve(2 * len(successors.rates))
                continue
            if done < 0:
                starts[first + 1], done = successors.interpret(self._words[first * width : (first + 1) * width]), 1
            before, moves = int(starts[first]), int(starts[first + done])
            if not self._number(successors, moves):
                return None
            parts: list[Any] = [successors.numbers, successors.rules, successors.rates]
            for array, part in zip(store, parts, strict=True):
                if array.size < before + moves:
                    array.resize(2 * (before + moves))
                array.view()[before : before + moves] = part[:moves]
            starts[first + 1 : first + done + 1] += before
            first += done
            progress.report(f"following the rules: {first:,} of {count:,} states")
        for array in store:
            array.resize(int(starts[-1]))
        targets, rules, rates = (array.view() for array in store)
        return Trace(starts, targets, rules, rates, successors.error)

    def _number(self, successors: Successors, moves: int) -> bool:
        """Look up the buffered targets. The look-up adds strangers, so it needs room for them and spoils the table."""
        count, width, room = self._count, self._width, self._count + len(successors.rates)
        if not len(self._table) or len(self._states) < room * width:
            self._states = np.empty(room * width, dtype=np.uint64)
            self._table = np.zeros(1 << (5 * room // 3).bit_length(), dtype=np.uint64)
            self._look_up(self._words, count, 0, np.empty(count, dtype=np.uint64))
        if self._look_up(successors.targets, moves, count, successors.numbers) == count:
            return True
        self._table = self._table[:0]
        return False

    def _look_up(self, targets: Any, moves: int, known: int, numbers: Any) -> int:
        shift = 65 - len(self._table).bit_length()
        return int(kernels.number_states(targets, moves, self._width, self._states, known, self._table, shift, numbers))
