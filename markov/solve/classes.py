"""The communicating classes of a chain. A class is closed when no edge leaves it."""

import inspect
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse  # its csgraph loads on first use, since that brings in all of SciPy's linear algebra
from scipy.sparse import csr_array

from markov.errors import InputError
from markov.solve import class_kernels as kernels
from markov.solve.class_kernels import BLOCKED, FOUND, OPEN
from markov.solve.rounding import SLACK, UNIT, Indices, Vector, unsigned
from markov.solve.system import Unsuitable

Mask: TypeAlias = NDArray[np.bool_]

COMPILED_WORK = 2500  # states and edges; Python searches fewer in about the time that it takes to load a kernel
_SWEEPS = 12


@dataclass(frozen=True, eq=False)
class Classes:
    labels: Indices  # the class of each state
    count: int
    closed: Indices  # the labels of the closed classes, ordered by their first states


def classify(rates: csr_array) -> Classes:
    size = rates.shape[0]
    first = np.arange(size) == 0
    if reachable(rates, first, backwards=True).all() and reachable(rates, first).all():
        return irreducible(size)
    labels = components(rates, np.ones(size, bool))[1]
    is_open = np.zeros(labels.max() + 1, bool)
    _run(kernels.mark_exits, rates, labels, is_open)
    closed, first = np.unique(labels[~is_open[labels]], return_index=True)
    return Classes(labels, len(is_open), closed[np.argsort(first)])


def components(rates: csr_array, inside: Mask, largest: int | None = None) -> tuple[Indices, Indices]:
    """The states of a mask, listed by strongly connected component and each after those that it leads to, and every
    state's component, or -1. A component of more than `largest` states is `Unsuitable`."""
    work = _workspace(len(inside))
    work[1][:] = -1
    done = _run(
        kernels.components, rates, np.where(inside, np.uint8(OPEN), np.uint8(BLOCKED)), largest or len(inside), work
    )
    if done < 0:
        raise Unsuitable
    return work[0][:done], work[1]


def irreducible(size: int) -> Classes:
    return Classes(np.zeros(size, np.int32), 1, np.zeros(1, np.intp))


def needs_a_start(closed: int) -> InputError:
    return InputError(
        f"the chain has {closed:,} closed classes, so its long-run distribution depends on where it starts. "
        "Give an initial state or distribution (--initial STATE on the command line)."
    )


def period(rates: csr_array, members: Indices, has_loop: bool) -> int:
    """The period of one class of a DTMC. `has_loop` says whether any member can stay put.

    A single state that cannot return to itself has period 0, the greatest common divisor of no cycle lengths.
    """
    if has_loop:
        return 1
    inside = restrict(rates, np.sort(members))
    depth = sparse.csgraph.dijkstra(inside, indices=0, unweighted=True).astype(np.int64)
    return int(np.gcd.reduce(np.repeat(depth, np.diff(inside.indptr)) + 1 - depth[inside.indices]))


def restrict(rates: csr_array, members: Indices) -> csr_array:
    """The rates among some states, which are given in increasing order."""
    if (size := len(members)) == rates.shape[0]:
        return rates
    places = np.full(rates.shape[0], -1, np.int32)
    places[members] = np.arange(size, dtype=np.int32)
    room = int(np.diff(rates.indptr)[members].sum()) + 1
    ends, targets, values = kept = np.zeros(size + 1, np.int32), np.empty(room, np.int32), np.empty(room)
    _run(kernels.keep, rates, _values(rates), _states(members), places, kept)
    return csr_array((values[: ends[-1]], targets[: ends[-1]], ends), shape=(size, size))


def edges_into(rates: csr_array, states: Indices, target: Mask) -> tuple[Vector, Indices]:
    """For some states, the total rate into a mask and the number of edges."""
    sums, counts = np.empty(len(states)), np.empty(len(states), np.int32)
    _run(kernels.add_into, rates, _values(rates), _states(states), np.array(target), sums, counts)
    return sums, counts


def rates_into(rates: csr_array, states: Indices, target: Mask) -> tuple[Vector, float]:
    """For some states, the total rate into a mask, and the relative error of adding it up."""
    sums, counts = edges_into(rates, states, target)
    longest = int(counts.max(initial=0))
    return sums, UNIT * (1 + longest**2 * 2 * UNIT) * SLACK if longest > 1 else 0.0


def reachable(rates: csr_array, sources: Mask, *, backwards: bool = False) -> Mask:
    """The states that some source leads to, or with `backwards` those that lead to a source. Sources count."""
    if backwards:
        return reaching(rates, sources, ~sources)
    found = sources.copy()
    if sources.any() and not sources.all():
        _run(kernels.spread, rates, found, np.empty(len(found) + 1, np.int32))
    return found


def reaching(rates: csr_array, target: Mask, through: Mask) -> Mask:
    """The states with a path to the target that stays in `through` until then."""
    if not target.any():
        return target.copy()
    status = np.where(target, np.uint8(FOUND), np.where(through, np.uint8(OPEN), np.uint8(BLOCKED)))
    remaining = int(np.count_nonzero(status == OPEN))
    # Sweeps read the edges in sequence, which is many times quicker than a search, and they often leave it little.
    for turn in range(_SWEEPS if _is_large(rates) else 0):
        before, remaining = remaining, _run(kernels.sweep, rates, status, turn % 2 == 0)
        if remaining in (0, before):
            break
    else:
        _run(kernels.components, rates, status, len(status), _workspace(len(status)))
    return np.asarray(status == FOUND)


def _workspace(size: int) -> tuple[Indices, Indices, Indices]:
    return np.empty(size, np.int32), np.empty(size, np.int32), np.empty((size, 2), np.int32)


def _values(rates: csr_array) -> Vector:
    return np.ascontiguousarray(rates.data, np.float64)


def _states(states: Indices) -> Indices:
    return np.ascontiguousarray(states, np.int64)


def _is_large(rates: csr_array) -> bool:
    first_kernel = "llvmlite.binding" not in sys.modules  # which takes much longer
    return bool(rates.nnz + rates.shape[0] > COMPILED_WORK * (10 if first_kernel else 1))


def _run(kernel: Callable[..., Any], rates: csr_array, *more: Any) -> Any:
    if _is_large(rates):
        return kernel(unsigned(rates.indptr), unsigned(rates.indices), *more)
    return inspect.unwrap(kernel)(rates.indptr.tolist(), rates.indices.tolist(), *more)
