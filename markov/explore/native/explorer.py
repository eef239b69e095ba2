"""Drives the native search: grows its arrays, hands declined states to the interpreter, and watches the limits."""

from __future__ import annotations

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from markov import progress
from markov.arithmetic.floats import UNIT
from markov.arithmetic.operators import Fault
from markov.codegen.compiler import successor_function
from markov.codegen.moves import FULL
from markov.codegen.packing import Packing
from markov.codegen.reals import accuracy
from markov.errors import InputError, LimitError
from markov.explore.interpreter import Interpreter
from markov.explore.limits import MOST_ITEMS, NATIVE_STATES, Limits, too_many_states, too_much_memory
from markov.explore.native import kernels
from markov.explore.native.growable import Growable
from markov.explore.native.kernels import EDGES, HEAD, MERGED, STATES, WIDE
from markov.explore.rates import Transitions, float_rate
from markov.ground.closures import deep_recursion
from markov.ground.slack import ROW_SLACK
from markov.threads import WORKERS, workers

_GROWTH = 1.5
_SECONDS_PER_CALL = 0.1
_SOLVE_BYTES_PER_STATE, _SOLVE_BYTES_PER_EDGE = 140, 18  # what a solver needs beside the chain
_BLOCK_ROWS, _BLOCK_WORDS = 1 << 14, 1 << 16  # about a millisecond of work, which stays in the cache
_interpreting = threading.Lock()


class Successors:
    """A program's compiled successor function, a buffer for its moves, and the interpreter as its stand-in."""

    def __init__(self, interpreter: Interpreter, *, draft: bool = False) -> None:
        program = interpreter.program
        self.interpreter = interpreter
        self.packing = Packing(program.layout.columns)
        self.compiled = successor_function(program, self.packing, draft=draft)
        self.error = accuracy(irrational=program.irrational)
        if program.slack:  # of a probability, of its row's sum, and of their quotient
            self.error = 2 * self.error + 2.1 * UNIT
        slack = ROW_SLACK / 2  # the interpreter decides the close calls
        self.sums = (0.0, math.inf) if program.kind == "ctmc" else (0.0 if program.stay else 1 - slack, 1 + slack)
        self.reserve(1024)

    def reserve(self, moves: int) -> None:
        self.targets = np.empty(moves * self.packing.words, dtype=np.uint64)
        self.rates = np.empty(moves)
        self.rules = np.empty(moves, dtype=np.int32)
        self.numbers = np.empty(moves, dtype=np.uint64)

    def interpret(self, words: NDArray[np.uint64]) -> int:
        """Put the moves of a declined state in the buffer and return their count, or raise the model's error."""
        program, width = self.interpreter.program, self.packing.words
        state = self.packing.unpack(words.tolist())
        with deep_recursion():
            firings = self.interpreter.moves(state)
        if len(firings) > len(self.rates):
            self.reserve(len(firings))
        for move, firing in enumerate(firings):
            try:
                self.rates[move] = float_rate(firing.rate)
            except Fault as fault:
                name = program.rules[firing.rule].name
                raise InputError(f"rule {name!r}, in state {program.layout.decode(state)}: {fault}.") from None
            self.targets[move * width : (move + 1) * width] = self.packing.pack(firing.target)
            self.rules[move] = firing.rule
        return len(firings)


class Block:
    """The moves of some consecutive states. Any thread fills and writes it, but the main one numbers it."""

    def __init__(self, successors: Successors, rows: int, room: int) -> None:
        self._successors = successors
        self.rows, self.seconds = 0, 0.0
        self.ends = np.zeros(rows + 1, dtype=np.int64)
        self._merged, self._stays = np.zeros(1, dtype=np.int64), np.zeros(rows)
        self.targets, self.rates = np.empty(0, dtype=np.uint64), np.empty(0)
        self._reserve(room)

    @property
    def moves(self) -> tuple[Any, ...]:
        return self.targets, self.rates, self._rules, self._numbers, self.ends, self._merged, self._stays

    def fill(self, states: NDArray[np.uint64], check_room: Callable[[int], None]) -> Block:
        successors, width = self._successors, self._successors.packing.words
        done, self.rows = 0, len(states) // width
        began = time.perf_counter()
        while True:
            address = successors.compiled.address
            done, status = kernels.expand(address, width, successors.sums, states, done, self.rows, self.moves)
            if done == self.rows:
                self.seconds = time.perf_counter() - began
                return self
            if status == FULL:
                check_room(len(self.rates))
                self._reserve(2 * len(self.rates))
            else:
                self._interpret(states[done * width : (done + 1) * width], done)
                done += 1

    def _interpret(self, state: NDArray[np.uint64], row: int) -> None:
        successors, width = self._successors, len(state)
        with _interpreting:
            count, start = successors.interpret(state), self.ends[row]
            stop = self.ends[row + 1] = start + count
            if stop > len(self.rates):
                self._reserve(2 * stop)
            self.targets[start * width : stop * width] = successors.targets[: count * width]
            self.rates[start:stop], self._stays[row] = successors.rates[:count], 0

    def _reserve(self, room: int) -> None:
        old = self.targets, self.rates
        self.targets, self.rates = np.empty(room * self._successors.packing.words, dtype=np.uint64), np.empty(room)
        self.targets[: len(old[0])], self.rates[: len(old[1])] = old
        self._rules, self._numbers = np.empty(room, dtype=np.int32), np.empty(room, dtype=np.uint64)


class Explorer:
    def __init__(self, interpreter: Interpreter, limits: Limits) -> None:
        self._successors = Successors(interpreter, draft=True)
        self.packing = self._successors.packing
        self._most_states, self._most_memory = limits.most_states(NATIVE_STATES), limits.most_memory()
        self._at = np.zeros(4, dtype=np.int64)
        self._table = np.zeros(1 << 14, dtype=np.uint64)
        self._store = [Growable(dtype) for dtype in (np.uint64, np.int32, np.int32, np.float64, np.float64)]
        self._states, _, _, self._data, self._loops = self._store
        self._spare: list[Block] = []
        self._writing: tuple[Block, Future[None]] | None = None
        self._work = 10_000
        self._delay = 0.0  # rough seconds for which the successor function has held up the search

    def run(self) -> tuple[NDArray[np.uint64], Transitions]:
        """The packed states, a row each, and the rates between them."""
        at, narrow = self._at, Block(self._successors, 64, 2048)
        self._start()
        filling: deque[Future[Block]] = deque()
        handed_out = 0
        with workers() as pool:
            while at[HEAD] < at[STATES]:
                if not filling:
                    self._finish_writing()
                    self._crawl(narrow)
                    handed_out = int(at[HEAD])
                while handed_out < at[STATES] and len(filling) <= WORKERS:
                    block, states = self._next_block(handed_out)
                    filling.append(pool.submit(block.fill, states, self._check_memory))
                    handed_out += len(states) // self.packing.words
                    if at[STATES] - handed_out < WIDE // 2:
                        break
                if filling:
                    self._absorb(filling.popleft().result(), pool)
                if at[STATES] > self._most_states:
                    raise too_many_states(self._most_states)
                self._successors.compiled.expect(self._delay * at[STATES] / max(at[HEAD], 1))
                progress.report(f"exploring: {at[STATES]:,} states, {at[EDGES]:,} transitions")
            self._finish_writing()
        return self._result()

    @property
    def _shift(self) -> int:
        return 65 - len(self._table).bit_length()

    def _start(self) -> None:
        starts = self._successors.interpreter.program.starts
        packed = np.array([self.packing.pack(start) for start in starts], dtype=np.uint64).ravel()
        self._grow(len(starts))
        numbers = np.empty(len(starts), dtype=np.uint64)
        self._at[STATES] = kernels.number_states(
            packed, len(starts), self.packing.words, self._states.view(), 0, self._table, self._shift, numbers
        )

    def _crawl(self, block: Block) -> None:
        """A narrow frontier stays in native code. Whatever stops it, the next block deals with."""
        self._grow(len(block.rates))
        successors, began = self._successors, time.perf_counter()
        code = successors.compiled.address, self.packing.words, successors.sums
        if kernels.crawl(*code, block.moves, self._work, self._at, self._views(), self._table, self._shift):
            self._work = 2 * self._work if time.perf_counter() - began < _SECONDS_PER_CALL else self._work // 2 + 1
        self._delay += (time.perf_counter() - began) / 4  # numbering the states takes the rest

    def _next_block(self, first: int) -> tuple[Block, NDArray[np.uint64]]:
        at, width = self._at, self.packing.words
        degree = 1 + at[EDGES] // max(at[HEAD], 1)
        rows = min(at[STATES] - first, _BLOCK_WORDS // (degree * width) + 1, _BLOCK_ROWS, at[HEAD] + 1)
        block = self._spare.pop() if self._spare else Block(self._successors, _BLOCK_ROWS, _BLOCK_WORDS // width + 1)
        return block, self._states.view()[first * width : (first + rows) * width].copy()

    def _absorb(self, block: Block, pool: Executor) -> None:
        """Its rows are written while the next block is numbered."""
        blocks = [block, self._writing[0]] if self._writing else [block]
        self._grow(sum(int(each.ends[each.rows]) for each in blocks))
        width, at = self.packing.words, self._at
        kernels.number_moves(block.moves, block.rows, width, at, self._states.view(), self._table, self._shift)
        self._finish_writing()
        self._writing = block, pool.submit(self._write, block)
        self._delay += block.seconds / WORKERS

    def _finish_writing(self) -> None:
        if self._writing:
            (block, written), self._writing = self._writing, None
            self._write(block) if written.cancel() else written.result()  # the others may have enough to do
            self._spare.append(block)

    def _write(self, block: Block) -> None:
        kernels.write_rows(block.moves, block.rows, self._at, self._views())

    def _check_memory(self, moves: int) -> None:
        states, edges = int(self._at[STATES]) + moves, int(self._at[EDGES]) + moves
        if edges > MOST_ITEMS:
            raise LimitError(f"the model has over {MOST_ITEMS:,} transitions, the most that one process handles.")
        chain = states * (8 * self.packing.words + 12) + 12 * edges
        if chain + states * _SOLVE_BYTES_PER_STATE + edges * _SOLVE_BYTES_PER_EDGE > self._most_memory:
            raise too_much_memory(int(self._at[STATES]), self._most_memory)

    def _grow(self, moves: int) -> None:
        self._check_memory(moves)
        states, edges = int(self._at[STATES]) + moves, int(self._at[EDGES]) + moves
        if states > self._loops.size or edges > self._data.size:
            self._finish_writing()
            self._resize(
                self._loops.size if states <= self._loops.size else int(_GROWTH * states) + 4096,
                self._data.size if edges <= self._data.size else min(int(_GROWTH * edges) + 16384, MOST_ITEMS),
            )
        while kernels.is_crowded(states, len(self._table)):
            old, self._table = self._table, np.zeros(2 * len(self._table), dtype=np.uint64)
            kernels.rehash(old, self._table, self._shift)

    def _resize(self, states: int, edges: int) -> None:
        for array, size in zip(
            self._store, (states * self.packing.words, states + 1, edges, edges, states), strict=True
        ):
            array.resize(size)

    def _views(self) -> tuple[Any, ...]:
        return tuple([array.view() for array in self._store])

    def _result(self) -> tuple[NDArray[np.uint64], Transitions]:
        count = int(self._at[STATES])
        self._resize(count, int(self._at[EDGES]))
        states, indptr, indices, data, loops = self._views()
        rates = csr_array((data, indices, indptr), shape=(count, count), copy=False)
        rates.has_canonical_format = True
        error = self._successors.error + 1.01 * UNIT * int(self._at[MERGED]).bit_count()
        return states.reshape(count, self.packing.words), Transitions(rates, loops, error)
