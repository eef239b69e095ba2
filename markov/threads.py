"""Threads for native code, which runs without the interpreter's lock."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import TypeVar

from markov.machine import cores

Made = TypeVar("Made")

WORKERS = min(cores(), 4)


@contextmanager
def workers() -> Iterator[ThreadPoolExecutor]:
    """A pool that drops the work it has not begun when an error or Ctrl-C ends the block."""
    pool = ThreadPoolExecutor(WORKERS)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def interruptibly(make: Callable[[], Made], unused: threading.Event) -> list[Made]:
    """Make one long native call, and still answer Ctrl-C.

    The result is in a list, which its thread empties once `unused` is set: SuperLU frees memory only where it took it.
    """
    outcome: Future[list[Made]] = Future()

    def run() -> None:
        try:
            outcome.set_result(kept := [make()])
        except Exception as error:
            outcome.set_exception(error)
            return
        unused.wait()
        kept.clear()

    threading.Thread(target=run, daemon=True).start()
    while wait([outcome], 0.2).not_done:
        continue
    return outcome.result()
