"""A finite set of states that grows where it is told to, with every move out of it, however far that jumps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from markov import progress
from markov.arithmetic.floats import UNIT, Floats
from markov.codegen.moves import FULL
from markov.explore.interpreter import Interpreter
from markov.explore.limits import Limits
from markov.explore.native import kernels
from markov.explore.native.explorer import Successors
from markov.explore.rates import Row, Transitions
from markov.explore.rule_space import NativeSpace, RuleSpace
from markov.ground.closures import deep_recursion
from markov.ground.layout import Flat
from markov.infinite import kept_kernels
from markov.infinite.cells import Levels
from markov.infinite.kept_kernels import DONE, EDGES, HEAD, KEPT, NO_ROOM, OUTSIDE, STATES, SUPPLIED, TAIL, WANTED
from markov.solve.rounding import Indices

MOST_STATES = 2_000_000
_BYTES_PER_STATE, _BYTES_PER_EDGE = 350, 90  # to keep and to solve


class Kept:
    """States are numbered as they are met. The moves of a state are found once, when it is first kept."""

    def __init__(self, interpreter: Interpreter, limits: Limits) -> None:
        self.interpreter, self.limits, self.levels = interpreter, limits, Levels(interpreter.program)
        self._successors = Successors(interpreter)
        self.packing = self._successors.packing
        self._at = np.array([0, 0, 0, 0, 0, -1])
        self._table = np.zeros(1 << 10, np.uint64)
        self._words = np.zeros(0, np.uint64)
        self._firsts, self._counts = np.zeros(0, np.int64), np.zeros(0, np.int32)
        self._marks, self._flows, self._queue = np.zeros(0, np.int8), np.zeros(0), np.zeros(0, np.int32)
        self._targets, self._rates = np.zeros(0, np.int32), np.zeros(0)
        self._memory = limits.most_memory()

    @property
    def most(self) -> int:
        """How many states may be kept, under the limits on states and memory."""
        degree = self._at[EDGES] / max(self._at[STATES], 1)
        fitting = self._memory / (_BYTES_PER_STATE + 16 * self.packing.words + _BYTES_PER_EDGE * degree)
        return max(min(self.limits.most_states(MOST_STATES), int(fitting)), 1)

    def numbers(self, flats: Sequence[Flat] | NDArray[np.int64]) -> Indices:
        cells = np.asarray(flats, np.int64).reshape(len(flats), len(self.packing.cells))
        words = np.zeros((len(cells), self.packing.words), np.uint64)
        for column, (word, shift, _, low) in zip(cells.T, self.packing.cells, strict=True):
            words[:, word] |= (column - low).astype(np.uint64) << np.uint64(shift)
        self._reserve(len(cells))
        found, count = np.empty(len(cells), np.uint64), int(self._at[STATES])
        self._at[STATES] = kernels.number_states(
            words.ravel(), len(cells), self.packing.words, self._words, count, self._table, self._shift, found
        )
        return found.astype(np.int32)

    def words(self, states: Indices) -> NDArray[np.uint64]:
        return self._words.reshape(-1, self.packing.words)[states]

    def cells(self, states: Indices) -> NDArray[np.int64]:
        """The flat states, as columns."""
        return KeptSpace(self, states).cells()

    def sizes(self, states: Indices) -> Floats:
        """1 + |x|, to within a few roundings."""
        heights = self.cells(states)[self.levels.places] - np.array(self.levels.lows, np.int64)[:, None]
        return np.asarray(1 + heights.sum(axis=0, dtype=np.float64))

    def grown(self, states: Indices, sources: Indices, flows: Floats, count: int, gain: float = 1.0) -> Indices:
        """These states and up to `count` more. The outside `sources` with the most flow come first, and pass it on by
        the odds of their moves times `gain`. With equal flows and an infinite gain, the search is breadth-first."""
        self._marks[:], self._flows[:] = OUTSIDE, 0
        self._marks[states], self._flows[sources] = KEPT, flows / (flows.max(initial=0) or 1)
        at, least, successors = self._at, np.zeros(1), self._successors
        at[HEAD], at[TAIL], at[WANTED] = 0, 0, count
        while True:
            code = successors.compiled.address, self.packing.words, successors.sums
            buffer = successors.targets, successors.rates, successors.rules, successors.numbers
            store = self._words, self._firsts, self._counts, self._marks, self._flows, self._queue
            edges = self._targets, self._rates
            status = kept_kernels.spread(
                code, buffer, (*store, *edges), self._table, self._shift, at, float(gain), least
            )
            if status == DONE:
                return np.flatnonzero(self._marks == KEPT)
            if status == NO_ROOM:
                self._reserve(len(successors.rates))
                progress.report(f"exploring: {at[STATES]:,} states")
            elif status == FULL:
                successors.reserve(2 * len(successors.rates))
            elif status < 0:
                at[SUPPLIED] = successors.interpret(self.words(self._queue[at[HEAD]]))

    def including(self, states: Indices, more: Indices) -> Indices:
        """Both sets of states."""
        fresh = np.setdiff1d(more, states)
        return self.grown(states, fresh, np.ones(len(fresh)), len(fresh), 0.0)

    def cut(self, states: Indices, first: Indices | Sequence[int] = ()) -> Cut:
        """Kept states and their moves. With `first`, only the states that those lead to, which then come first."""
        from scipy.sparse.csgraph import breadth_first_order

        ends, targets, rates = self._rows(states)
        places = self._places(states)
        if len(first):
            size, inner = len(states), places[targets]
            inner = np.append(np.where(inner < 0, size, inner), places[first]).astype(np.int32)
            graph = csr_array(
                (np.ones(len(inner)), inner, np.append(ends, len(inner)).astype(np.int32)), (size + 1,) * 2
            )
            states = states[breadth_first_order(graph, size, return_predecessors=False)[1:]]
            ends, targets, rates = self._rows(states)
            places = self._places(states)
        rim = np.unique(targets[places[targets] < 0])
        places[rim] = len(states) + np.arange(len(rim))
        columns, size = places[targets], len(states) + len(rim)
        loops = np.zeros(size)
        sources = np.repeat(np.arange(len(states), dtype=np.int32), np.diff(ends))
        staying = np.flatnonzero(sources == columns)
        np.add.at(loops, sources[staying], rates[staying])
        rates[staying] = 0
        matrix = csr_array((rates, columns, np.pad(ends, (0, len(rim)), "edge")), (size, size))
        matrix.sum_duplicates()
        merged = int((np.diff(ends) - np.diff(matrix.indptr[: len(ends)])).max(initial=0))
        matrix.eliminate_zeros()
        return Cut(self, states, rim, Transitions(matrix, loops, self._successors.error + 1.01 * UNIT * merged))

    def _rows(self, states: Indices) -> tuple[Any, Any, Any]:
        ends = np.append(0, np.cumsum(self._counts[states])).astype(np.int32)
        targets, rates = np.empty(ends[-1], np.int32), np.empty(ends[-1])
        store = self._firsts, self._counts, self._targets, self._rates
        kept_kernels.rows_of(states.astype(np.int64), *store, ends, targets, rates)
        return ends, targets, rates

    def _places(self, states: Indices) -> NDArray[np.int32]:
        places = np.full(self._at[STATES], -1, np.int32)
        places[states] = np.arange(len(states))
        return places

    @property
    def _shift(self) -> int:
        return 65 - len(self._table).bit_length()

    def _reserve(self, moves: int) -> None:
        def longer(array: Any, size: int, fill: int = 0) -> Any:
            return np.pad(array, (0, size - len(array)), constant_values=fill)

        states, edges = int(self._at[STATES]) + moves, int(self._at[EDGES]) + moves
        if states > len(self._firsts):
            size = states * 3 // 2
            self._words, self._firsts = longer(self._words, size * self.packing.words), longer(self._firsts, size, -1)
            self._counts, self._marks = longer(self._counts, size), longer(self._marks, size)
            self._flows, self._queue = longer(self._flows, size), longer(self._queue, size)
        if edges > len(self._rates):
            self._targets, self._rates = longer(self._targets, edges * 3 // 2), longer(self._rates, edges * 3 // 2)
        while kernels.is_crowded(states, len(self._table)):
            old, self._table = self._table, np.zeros(2 * len(self._table), np.uint64)
            kernels.rehash(old, self._table, self._shift)


@dataclass(frozen=True, eq=False)
class Cut:
    """`states`, and after them the `rim`: the outside states that they lead to, which have no moves here."""

    kept: Kept
    states: Indices
    rim: Indices
    transitions: Transitions

    def __len__(self) -> int:
        return len(self.states)

    @cached_property
    def exits(self) -> Any:
        """The rates from the states to the rim."""
        return self.transitions.rates[: len(self), len(self) :]

    @cached_property
    def space(self) -> KeptSpace:
        """For quantities over the states."""
        return KeptSpace(self.kept, self.states)

    def closed(self, home: int | None) -> tuple[Any, float]:
        """The rates among the states and their error, when exits lead to position `home`, or with None are dropped."""
        size = len(self)
        rates, error = self.transitions.rates[:size, :size], self.transitions.error
        if home is not None:
            returns, roundings = self.exits.sum(axis=1), np.diff(self.exits.indptr).max(initial=0)
            returns[home] = 0
            rows = np.flatnonzero(returns).astype(np.int32)
            rates = rates + csr_array((returns[rows], (rows, np.full_like(rows, home))), (size, size))
            error += 1.01 * UNIT * roundings
        rates.sort_indices()
        return rates, error


class KeptSpace(NativeSpace):
    """Some states of an unbounded chain."""

    def __init__(self, kept: Kept, states: Indices) -> None:
        self.packing, self.words = kept.packing, kept.words(states)
        RuleSpace.__init__(self, kept.interpreter, len(states), kept.limits)

    def cells(self) -> NDArray[np.int64]:
        """The flat states, as columns."""
        words, cells = self.words, self.packing.cells
        return np.array([(words[:, w] >> shift & mask).astype(np.int64) + low for w, shift, mask, low in cells])


class StoppedSpace(KeptSpace):
    """The chain that stops when it leaves the kept states, in the state that it has moved to."""

    def __init__(self, cut: Cut) -> None:
        super().__init__(cut.kept, np.append(cut.states, cut.rim))
        self.rim = np.arange(len(self)) >= len(cut)
        loops = np.where(self.rim, float(self.kind == "dtmc"), cut.transitions.loops)
        self.transitions = Transitions(cut.transitions.rates, loops, cut.transitions.error)

    def rounded_stays(self) -> tuple[Floats, float]:
        stays, error = super().rounded_stays()
        return np.where(self.rim, self.transitions.loops, stays), error

    def exact_rows(self) -> list[Row]:
        numbers = {self.flat(number): number for number in range(len(self))}
        rows: list[Row] = [{} for _ in numbers]
        with deep_recursion():
            for (flat, number), row in zip(numbers.items(), rows, strict=True):
                for firing in [] if self.rim[number] else self.interpreter.moves(flat):
                    row[numbers[firing.target]] = row.get(numbers[firing.target], 0) + firing.rate
                if self.rim[number] and self.kind == "dtmc":
                    row[number] = 1
        return rows
