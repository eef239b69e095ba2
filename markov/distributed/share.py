"""One rank's share of the rates: every edge into or out of its own states."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from markov import progress
from markov.distributed.exploration import Directory, to_directory
from markov.distributed.patches import Surveyor, Words
from markov.distributed.ranks import Route, world
from markov.explore.native.growable import Growable
from markov.solve.petsc import PETSc
from markov.solve.rounding import Indices, Vector
from markov.solve.system import System


class Share:
    """`system` is a chain on the `own` states and their neighbours on other ranks, the ghosts.

    `numbers` are their numbers in the whole chain. Given a vector `with_ghosts`, the one-process kernels give the right
    residual at every own state.
    """

    def __init__(self, pointers: Indices, targets: Indices, rates: Vector, rate_error: float) -> None:
        """From the own rows, with targets by their numbers in the whole chain."""
        count = len(pointers) - 1
        ends = np.cumsum(world.each(count))
        stop, first = int(ends[world.rank]), int(ends[world.rank]) - count
        cut = np.flatnonzero((targets < first) | (targets >= stop))
        self.size, self.transitions, self.cut = int(ends[-1]), world.count(len(targets)), world.count(len(cut))
        route = Route(np.searchsorted(ends, targets[cut], side="right"))
        sources = route.send((np.searchsorted(pointers, cut, side="right") + (first - 1)).astype(targets.dtype))
        entered, inflows = route.send(targets[cut]), route.send(rates[cut])
        ghosts = np.union1d(sources, targets[cut])
        below, split = int(np.searchsorted(ghosts, first)), int(np.searchsorted(sources, first))
        self.own = slice(below, below + count)
        self.numbers = np.concatenate([ghosts[:below], np.arange(first, stop, dtype=ghosts.dtype), ghosts[below:]])

        def around(ghostly: NDArray[Any], own: NDArray[Any], split: int) -> NDArray[Any]:
            return np.concatenate([ghostly[:split], own, ghostly[split:]])

        lengths = around(np.bincount(np.searchsorted(ghosts, sources), minlength=len(ghosts)), np.diff(pointers), below)
        columns = around(entered, targets, split)
        columns -= first - below
        columns[cut + split] = np.searchsorted(self.numbers, targets[cut])
        parts = around(inflows, rates, split), columns.astype(np.int32, copy=False), np.append(0, np.cumsum(lengths))
        matrix = csr_array((*parts[:2], parts[2].astype(np.int32)), shape=(len(lengths),) * 2)
        matrix.sort_indices()
        self.system = System(matrix, np.zeros(len(lengths)), world.max(rate_error))
        self.is_own = np.zeros(len(lengths), bool)
        self.is_own[self.own] = True
        self._ghosts = np.flatnonzero(~self.is_own)
        world.roll_call()
        self._whole = PETSc.Vec().createMPI((count, self.size), comm=world.comm)
        self._copies = PETSc.Vec().createSeq(len(ghosts), comm=PETSc.COMM_SELF)
        wanted = PETSc.IS().createGeneral(ghosts.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
        self._scatter = PETSc.Scatter().create(self._whole, wanted, self._copies, None)

    @classmethod
    def of(cls, states: Words, surveyor: Surveyor, directory: Directory, numbers: Indices) -> Share:
        """Expand the states once more. The directory's `numbers` say where their targets have gone."""
        numbers = numbers.astype(PETSc.IntType)
        pointers, targets, rates = np.zeros(len(states) + 1, np.int64), Growable(PETSc.IntType), Growable(np.float64)
        for part in batches(len(states), surveyor):
            near, rows = surveyor.survey(states[part])
            route = to_directory(near)
            found = route.reply(numbers[directory.number(route.send(near))])
            pointers[part.start + 1 : part.stop + 1] = pointers[part.start] + rows.indptr[1:]
            for store, values in ((targets, found[rows.indices]), (rates, rows.data)):
                store.resize(int(pointers[part.stop]))
                store.view()[pointers[part.start] :] = values
            progress.report(f"building the matrix: {part.stop / max(len(states), 1):.0%}")
        return cls(pointers, targets.view(), rates.view(), surveyor.rate_error)

    def refresh(self, vector: NDArray[Any]) -> NDArray[Any]:
        """Give each ghost its owner's value, in place."""
        self._whole.array[:] = vector[self.own]
        world.roll_call()
        self._scatter.scatter(self._whole, self._copies)
        vector[self._ghosts] = self._copies.array
        return vector

    def with_ghosts(self, own: NDArray[Any]) -> NDArray[Any]:
        vector = np.empty(len(self.numbers), own.dtype)
        vector[self.own] = own
        return self.refresh(vector)

    def argmax(self, own: NDArray[Any]) -> int:
        """The number in the whole chain of the state with the largest value."""
        best = int(own.argmax()) if len(own) else None
        top = (-np.inf, 0) if best is None else (own[best], self.numbers[self.own][best])
        tops = world.each(np.array(top, np.float64))
        return int(tops[tops[:, 0].argmax(), 1])


def batches(count: int, surveyor: Surveyor) -> Iterator[slice]:
    """As many on every rank; the last may be empty."""
    start = 0
    while world.count(start < count):
        stop = min(start + surveyor.batch, count)
        yield slice(start, stop)
        start = stop
