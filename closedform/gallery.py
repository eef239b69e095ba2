"""The papers' finite queues as benchmark problems. Their closed forms give the true error at any size."""

import math
from functools import cache

import numpy as np

from closedform.claims import van_dijk_1987, van_dijk_1989, van_dijk_1991
from closedform.formulas import batch_queues
from markov import Chain, Problem
from markov.extend import Array, in_each_state, nearest

# The counts of states hold for the default pmfs, and serve only to choose a capacity.
_LARGEST_BATCH, _PHASES = 3, 2


@cache
def _stacks(batches: int, room: int) -> int:
    if not batches:
        return 1
    return sum(_PHASES * _stacks(batches - 1, room - k) for k in range(1, min(_LARGEST_BATCH, room) + 1))


def _lcfs_size(states: int) -> dict[str, int]:
    return {"capacity": nearest(lambda room: sum(_stacks(n, room) for n in range(room + 1)), states)}


def _finite_source_size(states: int) -> dict[str, int]:
    def shape(step: int) -> tuple[int, int]:
        return step // 2 + 1, (step + 1) // 2

    def count(step: int) -> int:
        room, sources = shape(step)
        return sum(_stacks(n, room) * math.perm(sources, n) * _PHASES ** (sources - n) for n in range(sources + 1))

    return dict(zip(("capacity", "sources"), shape(nearest(count, states)), strict=True))


def _fcfs_weights(chain: Chain) -> Array:
    p, model = chain.parameters, van_dijk_1991.fcfs
    table = batch_queues.slotted_fcfs_table(
        p["capacity"], p["arrival_prob"], p["send_prob"], p["batch_size"], p["segments"]
    )
    weights: Array = table[tuple(in_each_state(chain, model[name]).astype(np.intp) for name in ("jobs", "left"))]
    return weights


PROBLEMS = [
    Problem(van_dijk_1989.lcfs, van_dijk_1989.THEOREM, _lcfs_size),
    Problem(van_dijk_1987.lcfs, van_dijk_1987.THEOREM, _finite_source_size),
    Problem(van_dijk_1991.lcfs, van_dijk_1991.THEOREM, _lcfs_size),
    Problem(van_dijk_1991.fcfs, _fcfs_weights, lambda states: {"capacity": max(1, states // _PHASES)}),
]
