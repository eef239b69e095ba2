"""Kernels that lay out a matrix in slices.

`cursors` has a row for each state, with one column, or with one for the entries below the diagonal and one for those
above. A cursor is the place of a row's next entry.
"""

import numpy as np

from markov.jit import bare_kernel, uint64
from markov.solve.intrinsics import LANES
from markov.solve.rounding import Array

WINDOW = 128
SLICES = WINDOW // LANES  # in a window
CODE_SLOTS = 1 << 12


@bare_kernel
def find_codes(bits: Array, keys: Array, numbers: Array, codes: Array, table: Array) -> bool:
    """Number the distinct rates through a hash table, if `table` has room for them. Code 0 is the rate 0."""
    count = 1
    for p in range(len(bits)):
        slot = (bits[p] * uint64(0x9E3779B97F4A7C15)) >> uint64(52)
        while keys[slot] != bits[p]:
            if keys[slot]:
                slot = (slot + uint64(1)) & uint64(CODE_SLOTS - 1)
            elif count == len(table):
                return False
            else:
                keys[slot], numbers[slot], table[count] = bits[p], count, bits[p]
                count += 1
        codes[p] = numbers[slot]
    return True


@bare_kernel
def count_entries(pointers: Array, targets: Array, left: bool, lengths: Array) -> None:
    split = lengths.shape[1] > 1
    for i in range(uint64(len(pointers) - 1)):
        if left:
            for p in range(pointers[i], pointers[i + uint64(1)]):
                lengths[targets[p], uint64(split & (i > targets[p]))] += 1
        else:
            above = 0
            for p in range(pointers[i], pointers[i + uint64(1)] if split else pointers[i]):
                above += targets[p] > i
            lengths[i, uint64(split)] = above
            lengths[i, 0] = pointers[i + uint64(1)] - pointers[i] - above


@bare_kernel
def lay_out(rows: Array, groups: Array, middle: int, cursors: Array, starts: Array, scratch: Array) -> None:
    """Sort each window, very long rows only roughly, and turn the length of each row into its cursor."""
    tally, given, lengths = scratch[0], scratch[1], scratch[2]
    for group in range(len(groups) - 1):
        part = uint64(groups[group] < middle)
        for base in range(groups[group], groups[group + 1], WINDOW):
            count, longest, shift, before = min(WINDOW, groups[group + 1] - base), 0, 0, 0
            for k in range(count):
                given[k] = rows[uint64(base + k)]
                lengths[k] = cursors[uint64(given[k]), part]
                longest = max(longest, lengths[k])
            while longest >> shift >= WINDOW:
                shift += 1
            tally[: (longest >> shift) + 1] = 0
            for k in range(count):
                tally[uint64(lengths[k] >> shift)] += 1
            for key in range((longest >> shift) + 1):
                before, tally[key] = before + tally[key], before
            for k in range(count):
                key = uint64(lengths[k] >> shift)
                rows[uint64(base + tally[key])] = given[k]
                tally[key] += 1
            for s in range(base // LANES, (base + count) // LANES):
                width = 0
                for lane in range(LANES):
                    row = rows[uint64(s * LANES + lane)]
                    if row < len(cursors) - 1:
                        width, cursors[row, part] = max(width, cursors[row, part]), starts[s] + lane
                starts[s + 1] = starts[s] + width * LANES


@bare_kernel
def fill(
    pointers: Array, targets: Array, codes: Array, rates: Array, left: bool, cursors: Array, sliced: Array
) -> None:
    split, (_, _, columns, own_codes, own_rates) = cursors.shape[1] > 1, sliced
    for i in range(len(pointers) - 1):
        for p in range(pointers[i], pointers[i + 1]):
            row, column = (targets[p], np.uint32(i)) if left else (np.uint32(i), targets[p])
            part = uint64(split & (column > row))
            at = cursors[row, part]
            cursors[row, part], columns[at] = at + LANES, column
            if len(codes):
                own_codes[at] = codes[p]
            else:
                own_rates[at] = rates[p]
