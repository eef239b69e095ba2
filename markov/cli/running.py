"""What commands do around their work: show progress, and turn MODEL into a chain."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from markov.errors import InputError, MarkovError
from markov.extend.options import parse_constants

if TYPE_CHECKING:
    from markov.api.chain import Chain


def build(source: Any, constants: list[str] | None, max_states: Any = None, max_memory: Any = None) -> Chain:
    """The chain of what `load` returned."""
    from markov.api.chain import Chain

    values = parse_constants(constants)
    if not isinstance(source, Chain):
        return source.build(values, max_states=max_states, max_memory=max_memory)  # type: ignore[no-any-return]
    if values:
        raise InputError("this chain is already built, so it has no parameters; leave out -c.")
    return source


@contextmanager
def chosen_solver(given: str | None) -> Iterator[Any]:
    """What --solver names. An exception from a user's own solver becomes a message that gives its line."""
    from markov.api.loading import split_name, user_code

    path = split_name(given or "")[0]
    if path.suffix.lower() != ".py":
        yield given
        return
    from markov.bench.isolation import find_solver

    try:
        yield find_solver(given)
    except MarkovError:
        raise
    except Exception:
        with user_code(path):
            raise


def check_output(path: Path | None, model: str, *, picture: bool = False) -> None:
    """Refuse now what would go wrong only after the work."""
    if path is None:
        return
    if picture:
        from markov.plot.figures import picture_format

        picture_format(path)
    if os.path.isdir(path) or not os.access(path.parent, os.W_OK) or not os.path.isdir(path.parent):
        raise InputError(f"cannot write {path}; name a file in a folder that exists and that you may write to.")
    protect_input([path], model)


def protect_input(outputs: list[Path], model: str) -> None:
    """Refuse to write over the model's file, or over one that is read with it."""
    from markov.api.loading import split_name
    from markov.formats.export import with_companions

    inputs = with_companions(split_name(model)[0])
    for path, read in itertools.product(outputs, inputs):
        if os.path.exists(path) and os.path.exists(read) and os.path.samefile(path, read):
            what = "the model itself" if read is inputs[0] else f"read with {inputs[0]}"
            raise InputError(f"{path} is {what}, and would be overwritten; choose another name.")
