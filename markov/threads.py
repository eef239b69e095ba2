"""Threads for native code, which runs without the interpreter's lock."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import TypeVar

from markov.machine import cores

Made = TypeVar("Made")

WORKERS = min(cores(), 4)


class Lock:
    """A lock inside a result. Users copy and pickle results, and a copy gets a free lock of its own."""

    def __init__(self) -> None:
        self._lock = threading.RLock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *failure: object) -> None:
        self._lock.release()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Lock, ()


@contextmanager
def workers() -> Iterator[ThreadPoolExecutor]:
    """A pool that drops the work it has not begun when an error or Ctrl-C ends the block."""
    pool = ThreadPoolExecutor(WORKERS)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def interruptibly(make: Callable[[], Made]) -> tuple[list[Made], Callable[[], None]]:
    """Make one long native call, and still answer Ctrl-C.

    This gives a list that holds the result, and the function that frees it. The call's own thread stays to do that,
    since SuperLU frees memory only where it took it.
    """
    outcome, unused = Future[list[Made]](), threading.Event()

    def run() -> None:
        try:
            outcome.set_result(kept := [make()])
        except Exception as error:
            outcome.set_exception(error)
            return
        unused.wait()
        kept.clear()

    def free() -> None:
        unused.set()
        if thread is not threading.current_thread():
            thread.join()

    (thread := threading.Thread(target=run, daemon=True)).start()
    try:
        while wait([outcome], 0.2).not_done:
            continue
    except KeyboardInterrupt:
        unused.set()
        raise
    return outcome.result(), free
