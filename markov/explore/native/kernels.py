"""Breadth-first search over packed states, writing CSR as it goes. One compiled copy serves every model.

The hash table is open-addressed. A slot holds the top half of a state's hash and its number plus 1; 0 is empty. The top
bits of the hash pick the slot, so the table can grow without looking at the states.
"""

from typing import Any

import numpy as np

from markov.codegen.ir import DECLINED
from markov.explore.native.intrinsics import call_successors, prefetch
from markov.jit import bare_kernel, int64, uint64

HEAD, STATES, EDGES, MERGED = range(4)
LOOPS_MERGED, EDGES_MERGED = 1, 2  # each kind of sum adds one rounding
WIDE = 4096  # waiting states, from which a second thread repays its overhead

_IN_FLIGHT = 2048  # moves that are numbered together
_AHEAD = 48
_LOW = np.uint64(0xFFFFFFFF)
_HALF = np.uint64(32)
_ONE = np.uint64(1)


@bare_kernel
def state_hash(words: Any, start: Any, width: Any) -> Any:
    mixed = uint64(0)
    for k in range(width):
        mixed = (mixed ^ words[uint64(start + k)]) * uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> _HALF
    return mixed * uint64(0xD6E8FEB86659FD93)


@bare_kernel
def _same(states: Any, state: Any, targets: Any, move: Any, width: Any) -> Any:
    differ = uint64(0)
    for k in range(width):
        differ |= states[uint64(state * width + k)] ^ targets[uint64(move * width + k)]
    return not differ


@bare_kernel
def is_crowded(states: Any, slots: Any) -> Any:
    return 5 * states > 3 * slots


@bare_kernel
def rehash(old: Any, table: Any, shift: Any) -> None:
    mask = uint64(len(table) - 1)
    for entry in old:
        if entry:
            slot = entry >> uint64(shift)
            while table[slot]:
                slot = (slot + _ONE) & mask
            table[slot] = entry


@bare_kernel
def number_states(
    targets: Any, moves: Any, width: Any, states: Any, count: Any, table: Any, shift: Any, out: Any
) -> Any:
    """Put the number of each of `moves` targets in `out`, adding those that are new. Return the new count."""
    mask, base = uint64(len(table) - 1), int64(table.ctypes.data)
    for move in range(moves):
        out[uint64(move)] = mixed = state_hash(targets, move * width, width)
        if move < _AHEAD:
            prefetch(base + 8 * int64(mixed >> uint64(shift)))
    for move in range(moves):
        if move + _AHEAD < moves:  # fetch a slot, and once that is here, the state that it most likely names
            prefetch(base + 8 * int64(out[uint64(move + _AHEAD)] >> uint64(shift)))
            likely = table[out[uint64(move + _AHEAD // 4)] >> uint64(shift)] & _LOW
            prefetch(int64(states.ctypes.data) + 8 * width * (int64(likely) - 1))
        mixed = out[uint64(move)]
        slot, tag = mixed >> uint64(shift), mixed & ~_LOW
        while True:
            entry = table[slot]
            if not entry:
                for k in range(width):
                    states[uint64(count * width + k)] = targets[uint64(move * width + k)]
                out[uint64(move)] = count
                count += 1
                table[slot] = tag | uint64(count)
                break
            if entry & ~_LOW == tag:
                number = int64(entry & _LOW) - 1
                if _same(states, number, targets, move, width):
                    out[uint64(move)] = number
                    break
            slot = (slot + _ONE) & mask
    return count


@bare_kernel
def _row_sum(rates: Any, start: Any, stop: Any) -> Any:
    total = lost = 0.0
    for k in range(start, stop):
        rate = rates[uint64(k)]
        added = total + rate
        lost += (max(total, rate) - added) + min(total, rate)
        total = added
    return total + lost


@bare_kernel
def _sort_row(numbers: Any, rates: Any, start: Any, stop: Any) -> None:
    """Shell sort, which for the usual short row is one pass of insertion."""
    gap = 1
    while 9 * gap < stop - start - 16:
        gap = 3 * gap + 1
    while gap:
        for k in range(start + gap, stop):
            number, rate, hole = numbers[uint64(k)], rates[uint64(k)], k
            while hole - gap >= start and numbers[uint64(hole - gap)] > number:
                numbers[uint64(hole)], rates[uint64(hole)] = numbers[uint64(hole - gap)], rates[uint64(hole - gap)]
                hole -= gap
            numbers[uint64(hole)], rates[uint64(hole)] = number, rate
        gap //= 3


@bare_kernel
def _take_loops(states: Any, source: Any, width: Any, targets: Any, rates: Any, start: Any, stop: Any) -> Any:
    """Take out the self-loops, to spare their probes. Return where the other moves now end, and the loops' rate."""
    kept, total, lost = start, 0.0, 0.0
    for k in range(start, stop):
        rate = rates[uint64(k)]
        if _same(states, source, targets, k, width):
            added = total + rate
            lost += (max(total, rate) - added) + min(total, rate)
            total = added
            continue
        if kept < k:
            rates[uint64(kept)] = rate
            for word in range(width):
                targets[uint64(kept * width + word)] = targets[uint64(k * width + word)]
        kept += 1
    return kept, total + lost


@bare_kernel
def expand(address: Any, width: Any, sums: Any, states: Any, first: Any, stop: Any, moves: Any) -> Any:
    """Append the moves of `states[first:stop]` to those of the states before. Return where it stopped, and why.

    The moves of state k end at `ends[k + 1]`, and `stays[k]` is the rate of its self-loops.
    A row whose sum is outside `sums` is declined.
    """
    targets, rates, rules, _, ends, merged, stays = moves
    for state in range(first, stop):
        start = ends[uint64(state)]
        made = call_successors(
            address,
            int64(states.ctypes.data) + 8 * width * state,
            int64(targets.ctypes.data) + 8 * width * start,
            int64(rates.ctypes.data) + 8 * start,
            int64(rules.ctypes.data) + 4 * start,
            len(rates) - start,
        )
        if made >= 0 and sums[1] < np.inf and not sums[0] <= _row_sum(rates, start, start + made) <= sums[1]:
            made = DECLINED
        if made < 0:
            return state, made
        end, stays[uint64(state)] = _take_loops(states, state, width, targets, rates, start, start + made)
        ends[uint64(state + 1)] = end
        if end + 1 < start + made:
            merged[0] |= LOOPS_MERGED
    return stop, 0


@bare_kernel
def number_moves(moves: Any, rows: Any, width: Any, at: Any, states: Any, table: Any, shift: Any) -> None:
    """Number the targets of the next `rows` states."""
    targets, _, _, numbers, ends, _, _ = moves
    for first in range(0, ends[rows], _IN_FLIGHT):
        count, rest = min(_IN_FLIGHT, ends[rows] - first), targets[first * width :]
        at[STATES] = number_states(rest, count, width, states, at[STATES], table, shift, numbers[first:])


@bare_kernel
def write_rows(moves: Any, rows: Any, at: Any, store: Any) -> None:
    """Write the rows of the next states, whose targets have numbers: sorted, merged, and with self-loops apart."""
    _, indptr, indices, data, loops = store
    _, rates, _, numbers, ends, merged, stays = moves
    head, edges, k = at[HEAD], at[EDGES], 0
    for row in range(rows):
        stop = ends[uint64(row + 1)]
        if stays[uint64(row)]:
            loops[uint64(head + row)] = stays[uint64(row)]
        _sort_row(numbers, rates, k, stop)
        while k < stop:
            first, number, rate = k, int64(numbers[uint64(k)]), rates[uint64(k)]
            k += 1
            while k < stop and int64(numbers[uint64(k)]) == number:
                k += 1
            if k > first + 1:
                rate = _row_sum(rates, first, k)
                merged[0] |= EDGES_MERGED
            if number == head + row:
                loops[uint64(number)] = rate
            else:
                indices[uint64(edges)], data[uint64(edges)] = number, rate
                edges += 1
        indptr[uint64(head + row + 1)] = edges
    at[HEAD], at[EDGES], at[MERGED] = head + rows, edges, at[MERGED] | merged[0]


@bare_kernel
def crawl(
    address: Any, width: Any, sums: Any, moves: Any, work: Any, at: Any, store: Any, table: Any, shift: Any
) -> Any:
    """Search on while few states wait, for about `work` moves. Return whether it used them up."""
    states, _, indices, _, loops = store
    ends = moves[4]
    while 0 < at[STATES] - at[HEAD] < WIDE and work > 0:
        waiting = min(at[STATES] - at[HEAD], len(ends) - 1)
        rows, _ = expand(address, width, sums, states[at[HEAD] * width :], int64(0), waiting, moves)
        most = at[STATES] + ends[rows]
        if not rows or most > len(loops) or at[EDGES] + ends[rows] > len(indices) or is_crowded(most, len(table)):
            break
        number_moves(moves, rows, width, at, states, table, shift)
        write_rows(moves, rows, at, store)
        work -= rows + ends[rows]
    return work <= 0
