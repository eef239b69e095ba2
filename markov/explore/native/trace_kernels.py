"""Runs a successor function over states that are already numbered, and adds up moves into edges."""

from typing import Any

import numpy as np

from markov.explore.native.intrinsics import call_successors
from markov.jit import int64, kernel, uint64


@kernel
def expand(address: Any, width: Any, states: Any, first: Any, stop: Any, buffer: Any, ends: Any) -> Any:
    """Buffer the moves of states from `first` on, noting where those of each end.

    Returns how many states that was, or if there was none, what the successor function said.
    """
    targets, rates, rules = buffer
    moves = 0
    for state in range(first, stop):
        made = call_successors(
            address,
            int64(states.ctypes.data) + 8 * width * state,
            int64(targets.ctypes.data) + 8 * width * moves,
            int64(rates.ctypes.data) + 8 * moves,
            int64(rules.ctypes.data) + 4 * moves,
            len(rates) - moves,
        )
        if made < 0:
            return state - first if state > first else made
        moves += made
        ends[state] = moves
    return stop - first


@kernel
def find_slots(starts: Any, targets: Any, indptr: Any, indices: Any, slots: Any) -> Any:
    """Each move's place among the edges; self-loops come after them all. False if some move makes no known edge."""
    for state in range(len(starts) - 1):
        row = indices[indptr[state] : indptr[state + 1]]
        for move in range(starts[state], starts[state + 1]):
            target = targets[move]
            if target == state:
                slots[move] = len(indices) + state
                continue
            place = np.searchsorted(row, target)
            if place == len(row) or row[place] != target:
                return False
            slots[move] = indptr[state] + place
    return True


@kernel
def add_up(slots: Any, rules: Any, rates: Any, scales: Any, sums: Any) -> None:
    for move in range(len(slots)):
        sums[uint64(slots[move])] += rates[move] * scales[uint64(rules[move])]
