"""Progress of long computations. It goes nowhere unless someone listens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

__all__ = ["report"]

_listeners: list[Callable[[str], None]] = []
_stages: list[str] = []


def report(text: str) -> None:
    """Say how far the work is. A command shows it on a terminal, and otherwise nothing happens."""
    for listener in _listeners:
        listener(": ".join([*_stages, text]))


@contextmanager
def within(stage: str) -> Iterator[None]:
    """Put a stage of a longer job in front of what is reported."""
    report(stage)
    _stages.append(stage)
    try:
        yield
    finally:
        _stages.remove(stage)


@contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)
