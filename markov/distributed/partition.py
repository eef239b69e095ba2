"""Deals the states out anew, so that most edges stay within a rank and block preconditioners work.

The states are sorted by their cells and cut into equal runs. The cell that sorts first is the one that moves change
least, measured against its variance: of all cells, it is the best stand-in for the Fiedler vector of the chain.
"""

from bisect import bisect_left

import numpy as np
from numpy.typing import NDArray

from markov.codegen.packing import Packing
from markov.distributed.patches import Surveyor, Words
from markov.distributed.ranks import Route, world

Cell = tuple[int, int, int]  # its word, shift and mask

_SAMPLE = 2048  # states of a rank, from which to judge the cells
_SPLITS_PER_RANK = 64  # with that many samples for each cut, a share is within 2% of the mean
_ROWS_AT_ONCE = 1 << 15


def deal(states: Words, packing: Packing, surveyor: Surveyor) -> tuple[Words, NDArray[np.int64]]:
    """This rank's new share, in order, and the number in the whole chain of each of the given states."""
    cells = _slowest_first(states, [cell[:3] for cell in packing.cells if cell[2]], surveyor)
    route = Route(_destinations(_keys(states, cells)))
    arrived = route.send(states)
    order = _order(_keys(arrived, cells))
    numbers = np.empty(len(order), np.int64)
    numbers[order] = np.arange(len(order)) + world.each(len(order))[: world.rank].sum()
    return arrived[order], route.reply(numbers)


def _slowest_first(states: Words, cells: list[Cell], surveyor: Surveyor) -> list[Cell]:
    count = min(len(states), _SAMPLE, surveyor.batch)
    picks = np.random.default_rng(0).choice(len(states), count, replace=False)
    near, rates = surveyor.survey(states[picks])
    edges = rates.tocoo()
    chances = edges.data / rates.sum(axis=1)[edges.row]
    sums = np.zeros((3, len(cells)))
    for number, cell in enumerate(cells):
        values = _values(near, cell).astype(np.float64)
        change = chances * (values[edges.row] - values[edges.col]) ** 2
        sums[:, number] = values[:count].sum(), (values[:count] ** 2).sum(), change.sum()
    mean, square, change = world.each(sums).sum(axis=0) / (total := world.count(count))
    # A change that the sample has missed may still happen about once in as many states.
    quotients = (change + 1 / total) / np.maximum(square - mean**2, 1e-9)
    return [cells[number] for number in np.argsort(quotients, kind="stable")]


def _values(states: Words, cell: Cell) -> NDArray[np.uint64]:
    word, shift, mask = cell
    return states[:, word] >> np.uint64(shift) & np.uint64(mask)


def _keys(states: Words, cells: list[Cell]) -> Words:
    """Fuller states come first, since elimination from the leaves of a tree makes no fill."""
    groups: list[list[Cell]] = [[]]
    used = 0
    for cell in cells:
        used += cell[2].bit_length()
        if used > 64:
            groups.append([])
            used = cell[2].bit_length()
        groups[-1].append(cell)
    keys = np.zeros((len(states), len(groups)), np.uint64)
    for start in range(0, len(states), _ROWS_AT_ONCE):
        part = slice(start, start + _ROWS_AT_ONCE)
        for key, group in zip(keys[part].T, groups, strict=True):
            for cell in group:
                key <<= np.uint64(cell[2].bit_length())
                key |= _values(states[part], cell)
    return np.invert(keys, out=keys)


def _order(keys: Words) -> NDArray[np.intp]:
    return np.argsort(keys[:, 0]) if keys.shape[1] == 1 else np.lexsort(keys.T[::-1])


def _destinations(keys: Words) -> NDArray[np.int32]:
    """Sorting by regular sampling: the ranks agree on where to cut from evenly spaced keys of each."""
    order = _order(keys)
    step = max(1, world.count(len(keys)) // (world.size * max(_SPLITS_PER_RANK, 1024 // world.size)))
    samples = world.joined(keys[order[step // 2 :: step]])
    cuts = samples[_order(samples)][np.arange(1, world.size) * len(samples) // world.size]
    ends = [bisect_left(order, cut, key=lambda row: keys[row].tolist()) for cut in cuts.tolist()]
    destinations = np.empty(len(keys), np.int32)
    destinations[order] = np.repeat(np.arange(world.size, dtype=np.int32), np.diff([0, *ends, len(keys)]))
    return destinations
