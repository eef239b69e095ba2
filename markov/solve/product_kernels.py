"""Kernels of the sparse product, in the sliced ELLPACK format with sorted windows (Kreutzer and others, 2014).

The rows of a window are sorted by length and cut into slices of LANES rows. A slice holds the first entries of its
rows, then the second ones, and so on, padded with zeros. A `Sliced` matrix is where each slice starts, the place in
its window of each lane's row, and the entries: columns, codes and rates. If there are codes, `rates` is their table.
"""

import numpy as np

from markov.jit import bare_kernel
from markov.solve.intrinsics import LANES, shared_add, shared_read, shared_swap, slice_sums
from markov.solve.rounding import Array

WINDOW = 128
SLICES = WINDOW // LANES  # in a window
CODE_SLOTS = 1 << 12
STRIDE = 16  # words between those that different threads write, so that no two share a cache line
DONE, LIMIT, ALONE, DROPPED, CLAIMS = (STRIDE * k for k in range(5))  # the words of a `board`
Sliced = tuple[Array, Array, Array, Array, Array]


@bare_kernel
def code_slot(bits: Array, keys: Array) -> Array:
    """Where a rate is, or belongs, in a hash table."""
    slot = (bits * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(52)
    while keys[slot] != bits and keys[slot]:
        slot = (slot + np.uint64(1)) & np.uint64(CODE_SLOTS - 1)
    return slot


@bare_kernel
def find_codes(bits: Array, keys: Array, numbers: Array, table: Array) -> bool:
    """Number the distinct rates, if `table` has room for them. Code 0 is the rate 0."""
    count = 1
    for p in range(len(bits)):
        slot = code_slot(bits[p], keys)
        if keys[slot] != bits[p]:
            if count == len(table):
                return False
            keys[slot], numbers[slot], table[count] = bits[p], count, bits[p]
            count += 1
    return True


@bare_kernel
def count_columns(targets: Array, counts: Array) -> None:
    for p in range(len(targets)):
        counts[targets[p]] += 1


@bare_kernel
def lay_out(lengths: Array, starts: Array, places: Array, cursors: Array, tally: Array) -> None:
    """Sort each window, and set each row's cursor to its first entry. Very long rows are sorted roughly."""
    top = len(tally) - 1
    for base in range(0, len(lengths), WINDOW):
        longest = 0
        for k in range(WINDOW):
            longest = max(longest, lengths[np.uint64(base + k)])
        shift = 0
        while longest >> shift > top:
            shift += 1
        tally[: (longest >> shift) + 1] = 0
        for k in range(WINDOW):
            tally[np.uint64(lengths[np.uint64(base + k)] >> shift)] += 1
        before = 0
        for length in range((longest >> shift) + 1):
            before, tally[length] = before + tally[length], before
        for k in range(WINDOW):
            key = np.uint64(lengths[np.uint64(base + k)] >> shift)
            places[np.uint64(base + tally[key])] = k
            tally[key] += 1
        for s in range(base // LANES, base // LANES + SLICES):
            width = 0
            for lane in range(LANES):
                row = np.uint64(base + places[np.uint64(s * LANES + lane)])
                cursors[row], width = starts[s] + lane, max(width, lengths[row])
            starts[s + 1] = starts[s] + width * LANES


@bare_kernel
def fill(
    pointers: Array,
    targets: Array,
    bits: Array,
    left: bool,
    keys: Array,
    numbers: Array,
    cursors: Array,
    entries: Array,
) -> None:
    columns, codes, rates = entries
    for i in range(len(pointers) - 1):
        for p in range(pointers[i], pointers[i + 1]):
            row, column = (targets[p], np.uint32(i)) if left else (np.uint32(i), targets[p])
            at = np.uint64(cursors[row])
            cursors[row] += LANES
            columns[at] = column
            if len(codes):
                codes[at] = numbers[code_slot(bits[p], keys)]
            else:
                rates[at] = bits[p]


@bare_kernel
def link_windows(pointers: Array, targets: Array, seen: Array, ends: Array, links: Array) -> bool:
    """For each window, those that its rows have an edge into. Returns whether `links` had room."""
    count, size = 0, len(pointers) - 1
    for window in range(len(ends) - 1):
        if count + len(seen) > len(links):
            return False
        for p in range(pointers[window * WINDOW], pointers[min(window * WINDOW + WINDOW, size)]):
            other = targets[p] // np.uint32(WINDOW)
            if seen[other] != window + 1:
                seen[other], links[count] = window + 1, other
                count += 1
        ends[window + 1] = count
    return True


@bare_kernel
def _multiply_window(sliced: Sliced, window: int, x: Array, y: Array) -> None:
    starts, places, columns, codes, rates = sliced
    base, size = np.uint64(window * WINDOW), np.uint64(len(y))
    for s in range(np.uint64(window * SLICES), np.uint64(window * SLICES + SLICES)):
        sums = slice_sums(columns, codes, rates, x, starts[s], starts[s + np.uint64(1)], len(codes) > 0)
        for lane in range(LANES):
            row = base + places[s * np.uint64(LANES) + np.uint64(lane)]
            if row < size:
                y[row] = sums[lane]


@bare_kernel
def _finish_window(rows: tuple[Array, Array], diagonal: Array, floor: float, x: Array, y: Array) -> tuple[bool, bool]:
    """Add the diagonal's share, and drop what is below the floor. Says whether anything was kept, and dropped."""
    kept = dropped = 0
    for i in range(rows[0], rows[1]):
        value = y[i] + diagonal[i] * x[i]
        small = abs(value) < floor
        kept += not small
        dropped += small & (value != 0)
        y[i] = 0.0 if small else value
    return kept > 0, dropped > 0


@bare_kernel
def _accumulate(rows: tuple[Array, Array], weight: float, x: Array, total: Array) -> None:
    for i in range(rows[0], rows[1]):
        total[i] += weight * x[i]


@bare_kernel
def take_steps(
    sliced: Sliced,
    diagonal: Array,
    plan: tuple[Array, Array, Array],
    floor: float,
    even: Array,
    odd: Array,
    weights: Array,
    sums: Array,
    total: Array,
    board: Array,
    own: int,
    patience: int,
) -> bool:
    """Multiply `even` into `odd` and back, until the board's limit. Step k adds its vector to `total`, and
    weights[k, j] times it to sums[j].

    The plan is the windows to compute, where their shares start, and which windows end the run once they hold mass.
    Threads call this side by side. Each takes its `own` share of a step, then any that is still free, so a step never
    waits for a thread that has not begun. A thread that has waited too long for another returns False.
    """
    windows, cuts, guarded = plan
    shares, idle = len(cuts) - 1, 0
    while True:
        step = shared_read(board, DONE) // shares
        if step >= shared_read(board, LIMIT):
            return True
        if idle > patience or (own and shared_read(board, ALONE)):
            return False
        idle += 1
        x, y = (odd, even) if step % 2 else (even, odd)
        for turn in range(shares):
            share = (own + turn) % shares
            claim = CLAIMS + STRIDE * share
            if shared_read(board, claim) != step or not shared_swap(board, claim, step, step + 1):
                continue
            lost = spilled = False
            for window in windows[cuts[share] : cuts[share + 1]]:
                _multiply_window(sliced, window, x, y)
                if not len(diagonal):
                    continue
                rows = np.uint64(window * WINDOW), np.uint64(min(window * WINDOW + WINDOW, len(y)))
                kept, dropped = _finish_window(rows, diagonal, floor, x, y)
                lost, spilled = lost | dropped, spilled | (kept & guarded[window])
                if len(total):
                    _accumulate(rows, 1.0, x, total)
                for j in range(len(sums)):
                    _accumulate(rows, weights[step, j], x, sums[j])
            if lost and not shared_read(board, DROPPED):
                shared_add(board, DROPPED, 1)
            if spilled:
                shared_swap(board, LIMIT, len(weights), step + 1)
            shared_add(board, DONE, 1)
            idle = 0


@bare_kernel
def mark_windows(x: Array, windows: Array, marks: Array) -> None:
    """Mark those of the windows in which x is not 0."""
    for window in windows:
        for i in range(np.uint64(window * WINDOW), np.uint64(min(window * WINDOW + WINDOW, len(x)))):
            if x[i]:
                marks[window] = True
                break
