"""Threads that help with one short job after another, on whichever cores are spare.

How a job is cut into parts never depends on who is free, so neither does its result.
"""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from markov.threads import WORKERS

Result = TypeVar("Result")

STRIDE = 16  # words between those that different threads write, so that no two share a cache line
DONE, LIMIT, ALONE, FLAG, CLAIMS = (STRIDE * k for k in range(5))  # the words of a board

_SHARE_WORK = 6_000  # entries; a smaller share of a step does not repay the meeting of the threads
_THREADED_WORK = 400_000  # entries in a job, which repay waking a thread
_PART = 100_000  # entries of a vector
_MOST_PARTS = 8
_CHUNK = 1 << 16


@cache
def _crew() -> tuple[ThreadPoolExecutor, threading.Semaphore]:
    return ThreadPoolExecutor(max(WORKERS - 1, 1)), threading.Semaphore(WORKERS - 1)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_crew.cache_clear)


@contextmanager
def spare_cores(most: int) -> Iterator[int]:
    """Keep up to so many cores from other jobs, and say how many that is."""
    spare = _crew()[1]
    count = sum(spare.acquire(blocking=False) for _ in range(most))
    try:
        yield count
    finally:
        if count:
            spare.release(count)


def side_by_side(*tasks: Callable[[], Result]) -> list[Result]:
    """The results of tasks that are independent of each other."""
    results: dict[int, Result] = {}
    waiting = iter(enumerate(tasks))

    def work() -> None:
        for k, task in waiting:
            results[k] = task()

    with _helpers([work] * (min(len(tasks), WORKERS) - 1)):
        work()
    return [results[k] for k in range(len(tasks))]


def in_parts(kernel: Callable[..., Result], *args: Any) -> list[Result]:
    """Run a kernel on consecutive parts of its vectors, the first of which gives their length. Empty ones stay so."""
    if len(parts := spans(len(args[0]))) == 1:
        return [kernel(*args)]
    return side_by_side(
        *[partial(kernel, *[a[span] if isinstance(a, np.ndarray) else a for a in args]) for span in parts]
    )


def in_chunks(task: Callable[[slice], Result], size: int) -> list[Result]:
    """For NumPy's work on a long vector, in chunks whose temporaries stay in the cache."""
    return side_by_side(*[partial(task, slice(start, start + _CHUNK)) for start in range(0, size, _CHUNK)])


def spans(size: int, most: int = _MOST_PARTS) -> list[slice]:
    """Equal parts of a vector: one, or an even number."""
    parts = max(min(size // _PART, most) & ~1, 1)
    return [slice(size * k // parts, size * (k + 1) // parts) for k in range(parts)]


def shares_of(work: int) -> int:
    """Into how many shares to cut a step with so many entries."""
    return max(1, min(WORKERS, work // _SHARE_WORK))


def in_step(
    kernel: Callable[..., bool], args: tuple[Any, ...], steps: int, shares: int, work: int
) -> NDArray[np.int64]:
    """Run a kernel whose threads meet after each step, of about `work` entries, through `next_share`.

    Its last arguments are the board, the thread's own share and its patience. Returns the board.
    """
    board = np.zeros(CLAIMS + STRIDE * shares, np.int64)
    board[LIMIT] = steps
    patience = 20_000 + 2 * work // shares
    others = range(1, shares if work * steps >= _THREADED_WORK else 1)
    with _helpers([partial(kernel, *args, board, own, patience) for own in others]):
        finished = kernel(*args, board, 0, patience)
        board[ALONE] = 1
    if not finished:  # another thread had lost its core in mid-step, so the machine is too busy for this
        kernel(*args, board, 0, patience)
    return board


@contextmanager
def _helpers(tasks: list[Callable[[], Any]]) -> Iterator[None]:
    """Begin as many tasks as there are spare cores. At the end of the block, those that have begun are awaited."""
    with spare_cores(len(tasks)) as count:
        # The context holds NumPy's handling of overflow, which must not depend on who takes a task.
        futures = [_crew()[0].submit(copy_context().run, task) for task in tasks[:count]]
        try:
            yield
        finally:
            for future in futures:
                if not future.cancel():
                    future.result()
