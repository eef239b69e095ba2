"""What can go wrong. Every message names the cause and the remedy."""

import difflib
from collections.abc import Iterable


class MarkovError(Exception):
    """The base of every error that this project raises on purpose."""


class InputError(MarkovError, ValueError):
    """A model, file, parameter or question that makes no sense as given."""


class LimitError(MarkovError):
    """A limit on states, memory, size or time was reached."""


class ToleranceError(MarkovError):
    """No answer could be proved to the tolerance. `error_bound` is the best bound reached."""

    def __init__(self, message: str, error_bound: float = float("inf")) -> None:
        super().__init__(message)
        self.error_bound = error_bound


class AccuracyWarning(UserWarning):
    """A result keeps a true error bound that is wider, relative to its size, than was asked for."""


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that does not exist, with the nearest one that does."""
    names = list(known)
    message = f"unknown {what} {name!r}."
    if nearest := difflib.get_close_matches(str(name), names, n=1):
        message += f" Did you mean {nearest[0]!r}?"
    if not names:
        return InputError(f"{message} There are none.")
    return InputError(f"{message} Choose from: {', '.join(names[:30])}{', ...' if len(names) > 30 else '.'}")


def absent(owner: object, name: str, hint: str) -> object:
    """For a `__getattr__` that adds a hint. Python also calls that when a property fails, whose own error must show."""
    if hasattr(type(owner), name):
        return object.__getattribute__(owner, name)
    raise AttributeError(f"{type(owner).__name__!r} object has no attribute {name!r}{hint}")
