"""Finds the closed class of a distributed chain, by searches forwards and backwards from one state."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from markov.distributed.ranks import world
from markov.distributed.share import Share
from markov.errors import InputError
from markov.jit import kernel
from markov.solve.rounding import Array, unsigned


def recurrent_states(share: Share, describe: Callable[[int], str]) -> NDArray[np.bool_]:
    """The members of the only closed class. `describe` turns a number in the whole chain into a state."""
    rates = share.system.rates
    backwards = csr_array((np.ones(rates.nnz, bool), rates.indices, rates.indptr), shape=rates.shape).tocsc()
    # A random descendant has about half as many descendants itself, so few searches are needed.
    lots = np.random.default_rng(world.rank).random(share.own.stop - share.own.start) + 1

    def closed_class(candidates: NDArray[np.bool_]) -> tuple[int, NDArray[np.bool_], NDArray[np.bool_]]:
        while True:
            state = share.argmax(lots * candidates[share.own])
            after, before = (_reach(share, graph, state) for graph in (rates, backwards))
            candidates = after & ~before
            if not world.count(candidates[share.own].any()):
                return state, after, before

    state, members, leading_there = closed_class(share.is_own)
    if world.count(not leading_there[share.own].all()):
        other = closed_class(~leading_there)[0]
        raise InputError(
            f"the chain has several closed classes: it never gets from {describe(state)} to {describe(other)}, nor "
            "back. A distributed solve needs one closed class; solve this model on one machine, or add a restart rule."
        )
    return members


def _reach(share: Share, graph: Any, state: int) -> NDArray[np.bool_]:
    """Each rank searches as far as it can, and then learns which of its ghosts have been reached."""
    pointers, targets = unsigned(graph.indptr), unsigned(graph.indices)
    reached, searched = share.numbers == state, np.zeros(len(share.numbers), bool)
    stack = np.empty(len(reached), np.uint32)
    while world.count(len(fresh := np.flatnonzero(reached & ~searched))):
        stack[: len(fresh)] = fresh
        _spread(pointers, targets, reached, stack, len(fresh))
        searched |= reached
        share.refresh(reached)
    return np.asarray(reached)


@kernel
def _spread(pointers: Array, targets: Array, reached: Array, queue: Array, count: int) -> None:
    head = 0
    while head < count:
        i = queue[head]
        head += 1
        for p in range(pointers[i], pointers[i + 1]):
            if not reached[targets[p]]:
                reached[targets[p]] = True
                queue[count] = targets[p]
                count += 1
