"""The growth of a truncation: the outside states with the most flow come in, and pass that flow on."""

from typing import Any

from markov.codegen.ir import DECLINED
from markov.explore.native.intrinsics import call_successors
from markov.explore.native.kernels import is_crowded, number_states
from markov.jit import int64, kernel

STATES, EDGES, HEAD, TAIL, WANTED, SUPPLIED = range(6)
DONE, NO_ROOM, PAUSED = 0, 1, 2  # any other status is that of the successor function, for the state at the head
OUTSIDE, WAITING, KEPT = 0, 1, 2

_STEP = 2.0  # states whose flows are within this factor come in together
_RESCALE = 1e100
_SLICE = 200_000


@kernel
def _refill(count: Any, flows: Any, marks: Any, queue: Any, at: Any) -> Any:
    """Queue the outside states with the most flow. Return the least flow that now counts, or 0 if there is none."""
    most = 0.0
    for state in range(count):
        if marks[state] == OUTSIDE:
            most = max(most, flows[state])
    if 0 < most < 1 / _RESCALE:
        for state in range(count):
            if marks[state] == OUTSIDE:
                flows[state] = flows[state] / most
        most = 1.0
    at[HEAD] = at[TAIL] = 0
    for state in range(count):
        if marks[state] == OUTSIDE and flows[state] > most / _STEP:
            marks[state], queue[at[TAIL]] = WAITING, state
            at[TAIL] += 1
    return most / _STEP


@kernel
def spread(code: Any, buffer: Any, store: Any, table: Any, shift: Any, at: Any, gain: Any, least: Any) -> Any:
    """Keep up to `at[WANTED]` more states. `at[SUPPLIED]` moves of the first may already be in the buffer."""
    address, width, sums = code
    found, found_rates, rules, numbers = buffer
    words, firsts, counts, marks, flows, queue, targets, rates = store
    scans = 0
    for _ in range(_SLICE):
        if not at[WANTED]:
            return DONE
        if at[HEAD] == at[TAIL]:
            scans += 1
            # A scan of all states must pay for itself, so along a thin path the threshold falls without one.
            if scans > 16 and scans % 64 and least[0] > 1 / _RESCALE**2 and _follow(store, at):
                least[0] = flows[queue[at[HEAD]]] / _STEP
            else:
                least[0] = _refill(at[STATES], flows, marks, queue, at)
            if at[HEAD] == at[TAIL]:
                return DONE
        state = queue[at[HEAD]]
        if firsts[state] < 0:
            made = at[SUPPLIED]
            if made < 0:
                source = int64(words.ctypes.data) + 8 * width * state
                buffers = int64(found.ctypes.data), int64(found_rates.ctypes.data), int64(rules.ctypes.data)
                made = call_successors(address, source, buffers[0], buffers[1], buffers[2], len(found_rates))
                if made >= 0 and not sums[0] <= found_rates[:made].sum() <= sums[1]:
                    made = DECLINED
                if made < 0:
                    return made
            most = at[STATES] + made
            if most > len(firsts) or at[EDGES] + made > len(rates) or is_crowded(most, len(table)):
                return NO_ROOM
            at[STATES] = number_states(found, made, width, words, at[STATES], table, shift, numbers)
            firsts[state], counts[state], at[SUPPLIED] = at[EDGES], made, -1
            for move in range(made):
                targets[at[EDGES]], rates[at[EDGES]] = numbers[move], found_rates[move]
                at[EDGES] += 1
        marks[state] = KEPT
        at[HEAD] += 1
        at[WANTED] -= 1
        first, out = firsts[state], 0.0
        for edge in range(first, first + counts[state]):
            if targets[edge] != state:
                out += rates[edge]
        for edge in range(first, first + counts[state]):
            target = targets[edge]
            if marks[target] != KEPT:
                flows[target] = min(flows[target] + flows[state] * min(gain * (rates[edge] / out), 1.0), _RESCALE)
                if marks[target] == OUTSIDE and flows[target] > least[0]:
                    marks[target], queue[at[TAIL]] = WAITING, target
                    at[TAIL] += 1
    return PAUSED


@kernel
def _follow(store: Any, at: Any) -> Any:
    """If the last batch was of a few states, queue the best of their targets."""
    _, firsts, counts, marks, flows, queue, targets, _ = store
    best, most = -1, 0.0
    for state in queue[: at[TAIL]] if at[TAIL] <= 8 else queue[:0]:
        for target in targets[firsts[state] : firsts[state] + counts[state]]:
            if marks[target] == OUTSIDE and flows[target] > most:
                best, most = target, flows[target]
    if best >= 0:
        marks[best], queue[0], at[HEAD], at[TAIL] = WAITING, best, 0, 1
    return best >= 0


@kernel
def rows_of(states: Any, firsts: Any, counts: Any, targets: Any, rates: Any, ends: Any, into: Any, data: Any) -> None:
    """Copy the moves of some states, which end at `ends`."""
    for row, state in enumerate(states):
        for k in range(counts[state]):
            into[ends[row] + k], data[ends[row] + k] = targets[firsts[state] + k], rates[firsts[state] + k]
