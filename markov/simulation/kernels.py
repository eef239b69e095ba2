"""A random walk on packed states. One compiled copy serves every model."""

from typing import Any

import numpy as np

from markov.explore.native.intrinsics import call_successors
from markov.explore.native.kernels import number_states
from markov.jit import int64, kernel, uint64

DONE, STUCK = 0, 1  # beside DECLINED and FULL
STEP, STATES = range(2)


@kernel
def walk(
    address: Any, sums: Any, given: Any, draws: Any, at: Any, state: Any, store: Any, shift: Any, buffer: Any
) -> Any:
    """Take a step for each of `draws` from `at[STEP]` on, and add the mean time of each visit to its state's weight.

    `given`, unless negative, is the number of moves of the first state that the caller has put in the buffer. A row
    whose sum is outside `sums` is declined. The store must have room for a new state at every step.
    """
    states, table, weights = store
    targets, rates, rules, numbers = buffer
    width, discrete = len(state), sums[1] < np.inf
    step, count, status = at[STEP], at[STATES], DONE
    here, there = int64(state.ctypes.data), int64(targets.ctypes.data)
    while step < len(draws):
        made, given, checked = given, -1, given >= 0
        if not checked:
            made = call_successors(address, here, there, int64(rates.ctypes.data), int64(rules.ctypes.data), len(rates))
        total = 0.0
        for move in range(made):
            total += rates[uint64(move)]
        if made < 0 or not (checked or sums[0] <= total <= sums[1]):
            status = min(made, -1)
            break
        count = number_states(state, 1, width, states, count, table, shift, numbers)
        if made == 0:
            status = STUCK
            break
        weights[numbers[0]] += 1.0 if discrete else 1.0 / total
        point = draws[uint64(step)] * (1.0 if discrete else total)
        step += 1
        if discrete and point >= total:
            continue
        chosen = 0
        for move in range(made - 1):  # no branch, since none could be predicted
            point -= rates[uint64(move)]
            chosen += point >= 0
        for k in range(width):
            state[uint64(k)] = targets[uint64(chosen * width + k)]
    at[STEP], at[STATES] = step, count
    return status
