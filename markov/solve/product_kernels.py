"""Kernels that multiply by a sliced matrix, and that sweep through its triangles. Several threads run each at once."""

import numpy as np

from markov.jit import bare_kernel, uint64
from markov.solve.crew import ALONE, CLAIMS, DONE, FLAG, LIMIT, STRIDE
from markov.solve.intrinsics import LANES, shared_add, shared_read, shared_swap, slice_sums
from markov.solve.rounding import Array
from markov.solve.sliced import Sliced
from markov.solve.sliced_kernels import SLICES, WINDOW

FLUSH = 1e-305  # subnormal numbers are slow, and zeros are free
_FINISHED, _GIVEN_UP = -1, -2


@bare_kernel
def _next_share(board: Array, own: int, patience: int) -> tuple[int, int]:
    """Claim a share of the step that is due: the thread's own, or else any that is free. Add 1 to DONE after it.

    So a step never waits for a thread that has not begun. A thread that waits too long for another gives up.
    """
    shares = (len(board) - CLAIMS) // STRIDE
    for _ in range(patience):
        step = shared_read(board, DONE) // shares
        if step >= shared_read(board, LIMIT):
            return _FINISHED, 0
        if own and shared_read(board, ALONE):
            break
        for turn in range(shares):
            share = (own + turn) % shares
            claim = CLAIMS + STRIDE * share
            if shared_read(board, claim) == step and shared_swap(board, claim, step, step + 1):
                return step, share
    return _GIVEN_UP, 0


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
def _multiply(sliced: Sliced, first: int, stop: int, x: Array, y: Array) -> None:
    starts, rows, columns, codes, rates = sliced
    for s in range(uint64(first), uint64(stop)):
        sums = slice_sums(columns, codes, rates, x, starts[s], starts[s + uint64(1)], len(codes) > 0)
        for lane in range(LANES):
            row = rows[s * uint64(LANES) + uint64(lane)]
            if row < len(y):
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
    steps: int,
    gains: tuple[Array, Array, Array],
    board: Array,
    own: int,
    patience: int,
) -> bool:
    """Multiply `even` into `odd` and back, until the board's limit. `gains` are as in `Stepper.run`, but flat.

    The plan is the windows to compute, where their shares start, and which windows end the run once they hold mass.
    The board's flag says that the floor took something. Returns whether the run is over.
    """
    (windows, cuts, guarded), (weights, sums, total) = plan, gains
    count = len(weights) // steps
    while True:
        step, share = _next_share(board, own, patience)
        if step < 0:
            return step == _FINISHED
        x, y = (odd, even) if step % 2 else (even, odd)
        lost = spilled = False
        for window in windows[cuts[share] : cuts[share + 1]]:
            _multiply(sliced, window * SLICES, window * SLICES + SLICES, x, y)
            if not len(diagonal):
                continue
            rows = uint64(window * WINDOW), uint64(min(window * WINDOW + WINDOW, len(y)))
            kept, dropped = _finish_window(rows, diagonal, floor, x, y)
            lost, spilled = lost | dropped, spilled | (kept & guarded[window])
            if len(total):
                _accumulate(rows, 1.0, x, total)
            for j in range(count):
                _accumulate(rows, weights[step * count + j], x, sums[j * len(x) :])
        if lost and not shared_read(board, FLAG):
            shared_add(board, FLAG, 1)
        if spilled:
            shared_swap(board, LIMIT, steps, step + 1)
        shared_add(board, DONE, 1)


@bare_kernel
def _backwards(i: int, inverses: Array, b: Array, x: Array) -> None:
    value = (b[i] + x[i]) * inverses[i]
    x[i] = value if abs(value) > FLUSH else 0.0


@bare_kernel
def _forwards(i: int, out: Array, inverses: Array, b: Array, x: Array, work: Array, product: Array) -> None:
    inverse, own = inverses[i], x[i]
    pivot = 1 / inverse if inverse else 0.0
    value = (b[i] + own * (out[i] - 2 * pivot) + work[i]) * inverse
    work[i] = value = value if abs(value) > FLUSH else 0.0
    product[i] = (value + own) * pivot


@bare_kernel
def sweep_levels(
    sliced: Sliced,
    plan: tuple[Array, Array, int],
    pivots: tuple[Array, Array],
    vectors: tuple[Array, Array, Array, Array],
    board: Array,
    own: int,
    patience: int,
) -> bool:
    """`split_sweep`, a level at a time. The plan is the unsorted rows, where in them each level starts, and from which
    place on they are swept forwards."""
    (listed, stages, middle), (out, inverses), (b, x, work, product) = plan, pivots, vectors
    shares = (len(board) - CLAIMS) // STRIDE
    while True:
        step, share = _next_share(board, own, patience)
        if step < 0:
            return step == _FINISHED
        start, stop = stages[step], stages[step + 1]
        windows, sums = (stop - start + WINDOW - 1) // WINDOW, x if start < middle else work
        for window in range(windows * share // shares, windows * (share + 1) // shares):
            first = start + window * WINDOW
            last = min(first + WINDOW, stop)
            _multiply(sliced, first // LANES, last // LANES, sums, sums)
            while listed[last - 1] == len(b):
                last -= 1
            low, high = uint64(listed[first]), uint64(listed[last - 1] + 1)
            if high - low > last - first:
                for i in listed[first:last]:
                    _backwards(i, inverses, b, x) if start < middle else _forwards(
                        i, out, inverses, b, x, work, product
                    )
            elif start < middle:  # consecutive rows take vector instructions
                for k in range(low, high):
                    _backwards(k, inverses, b, x)
            else:
                for k in range(low, high):
                    _forwards(k, out, inverses, b, x, work, product)
        shared_add(board, DONE, 1)


@bare_kernel
def mark_windows(x: Array, windows: Array, marks: Array) -> None:
    """Mark those of the windows in which x is not 0."""
    for window in windows:
        for i in range(uint64(window * WINDOW), uint64(min(window * WINDOW + WINDOW, len(x)))):
            if x[i]:
                marks[window] = True
                break
