"""The native explorer, run on a batch of states at a time."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from markov.arithmetic.floats import UNIT
from markov.explore.limits import too_much_memory
from markov.explore.native import kernels
from markov.explore.native.explorer import Block, Successors

Words: TypeAlias = NDArray[np.uint64]  # packed states, a row each

_MOST_ROWS, _WORDS = 1 << 15, 1 << 18  # in one batch
_AHEAD = 1 << 14  # words


class Patch(NamedTuple):
    """The first of `states` have a row of `rates` each. The rest are the other states that they lead to."""

    states: Words
    rates: csr_array


class Surveyor:
    def __init__(self, successors: Successors, most_memory: int) -> None:
        self._successors, self._most_memory = successors, most_memory
        self._width = successors.packing.words
        self._block = Block(successors, _MOST_ROWS, _WORDS // self._width + 1)
        self._narrow = Block(successors, 64, 2048)
        self._merged = False
        self.rows = self.edges = 0  # seen so far

    @property
    def batch(self) -> int:
        """How many states to take at once."""
        degree = 1 + self.edges // max(self.rows, 1)
        return min(_MOST_ROWS, _WORDS // (degree * self._width) + 1, 4 * self.rows + 64)

    @property
    def rate_error(self) -> float:
        return self._successors.error + 1.01 * UNIT * self._merged

    def survey(self, seeds: Words, *, ahead: bool = False) -> Patch:
        """With `ahead`, a few seeds are followed for many steps, so that a deep chain takes few exchanges."""
        width, successors, flat = self._width, self._successors, seeds.flatten()
        block = self._block.fill(flat, self._check_room)
        moves = int(block.ends[len(seeds)])
        work = _AHEAD // width - moves if ahead and len(seeds) else 0
        room = len(seeds) + moves + (work + len(self._narrow.rates) if work > 0 else 0)
        states, table = np.empty(room * width, np.uint64), np.zeros(4 << room.bit_length() >> 1, np.uint64)
        pointers, targets, rates = np.zeros(room + 1, np.int32), np.empty(room, np.int32), np.empty(room)
        store, at = (states, pointers, targets, rates, np.empty(room)), np.zeros(4, np.int64)
        shift, numbers = 65 - len(table).bit_length(), np.empty(len(seeds), np.uint64)
        at[kernels.STATES] = kernels.number_states(flat, len(seeds), width, states, 0, table, shift, numbers)
        kernels.number_moves(block.moves, len(seeds), width, at, store[0], table, shift)
        kernels.write_rows(block.moves, len(seeds), at, store)
        if work > 0:
            code = successors.compiled.address, width, successors.sums
            kernels.crawl(*code, self._narrow.moves, work, at, store, table, shift)
        rows, count, edges = (int(at[index]) for index in (kernels.HEAD, kernels.STATES, kernels.EDGES))
        self._merged |= bool(at[kernels.MERGED] & kernels.EDGES_MERGED)
        self.rows, self.edges = self.rows + rows, self.edges + edges
        matrix = csr_array((rates[:edges], targets[:edges], pointers[: rows + 1]), shape=(rows, count))
        return Patch(states[: count * width].reshape(count, width), matrix)

    def _check_room(self, moves: int) -> None:
        if moves * (32 * self._width + 128) > self._most_memory:
            raise too_much_memory(self.rows, self._most_memory)
