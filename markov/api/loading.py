"""From what a user types for MODEL to a model or a chain."""

from __future__ import annotations

import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, overload

from markov.api.catalogue import catalogue
from markov.api.model import Model, model_of
from markov.errors import InputError, LimitError, MarkovError, ToleranceError, unknown
from markov.explore.limits import Limits
from markov.formats.text import memory_limit, unpacked_path

if TYPE_CHECKING:
    from markov.analysis.passage import Start
    from markov.api.chain import Chain
    from markov.api.shipped import Shipped

_PRISM_SUFFIXES = (".prism", ".pm", ".sm", ".nm")
_WITH_PARTS = (".py", ".xlsx", ".mat", ".npz")  # FILE:NAME picks a model, a sheet or a variable


@overload
def load(source: Shipped) -> Model: ...
@overload
def load(
    source: str | os.PathLike[str],
    *,
    kind: str | None = ...,
    initial: Start = ...,
    normalise: bool = ...,
    max_memory: int | str | None = ...,
) -> Model | Chain: ...
def load(
    source: str | os.PathLike[str],
    *,
    kind: str | None = None,
    initial: Start = None,
    normalise: bool = False,
    max_memory: int | str | None = None,
) -> Model | Chain:
    """Load a model or a chain, by its name in the catalogue or from a file. A Python file is a program, and is run.

    Args:
        source: A catalogue name, `FILE.py`, `FILE.py:NAME`, a PRISM or JANI file, or a matrix file.
        kind: "ctmc" or "dtmc", for a matrix that could be either.
        initial: The start of a chain, as a label or as text such as "x=1,y=0".
        normalise: Scale the rows of a matrix of counts, percentages or rounded numbers. A warning says what
            changed.
    Returns:
        A `Chain` for a matrix file, and otherwise a `Model`. A Python file may hold either.
    Raises:
        InputError: There is no such name or file, or it cannot be read.
    Example:
        >>> markov.load("mmck").build(capacity=3)
        <Chain mmck: CTMC, 4 states, 6 transitions>
    """
    if kind not in (None, "ctmc", "dtmc"):
        raise unknown("kind", kind, ("ctmc", "dtmc"))
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"load takes a catalogue name or a path, not this {type(source).__name__}; for a matrix in memory, use "
            "Chain.from_matrix(matrix)."
        )
    with memory_limit(Limits.given(None, max_memory)):
        found = _find(source, kind, normalise)
    if normalise and isinstance(found, Model):
        raise InputError(f"{source} is a model, and only a matrix can be normalised; leave out --normalise.")
    if kind not in (None, found.kind):
        raise InputError(f"{source} declares a {found.kind}, not a {kind}; leave out the kind.")
    if initial is not None:
        if isinstance(found, Model):
            raise InputError("a model has no states until it is built; give initial= to the analysis instead.")
        start_at(found, initial)
    return found


def start_at(chain: Any, initial: Any) -> None:
    """Change a chain's own start. Text stands for the state that prints so."""
    chain._space.initial = chain._initial(initial)


def _find(source: str | os.PathLike[str], kind: str | None, normalise: bool) -> Model | Chain:
    text = os.fspath(source)
    if text in catalogue():
        return catalogue()[text]()
    path, name = split_name(text)
    if path.suffix.lower() == ".py":
        return pick_model(run_file(path), path, name)
    suffix = unpacked_path(path).suffix.lower()
    if suffix in _PRISM_SUFFIXES:
        from markov.formats.prism.reader import read_prism

        return model_of(read_prism(path))
    if suffix == ".jani":
        from markov.formats.jani.reader import read_jani

        return model_of(read_jani(path))
    from markov.api.chain import Chain
    from markov.formats.reading import MATRIX_SUFFIXES, Request, read_matrix

    if suffix in MATRIX_SUFFIXES:
        return Chain(read_matrix(Request(path, kind, name), normalise=normalise))
    if suffix in (".sta", ".lab", ".srew", ".trew"):
        transitions = unpacked_path(path).with_suffix(".tra")
        raise InputError(f"{text} has no transitions; give {transitions}, and it is read with that.")
    if suffix in (".xls", ".ods", ".xlsb", ".xlsm", ".numbers"):
        raise InputError(f"{text} is a kind of workbook that is not read; save the sheet as .xlsx or as CSV.")
    if not path.suffix and not path.exists():
        if files := [
            text + end for end in (".py", ".jani", *_PRISM_SUFFIXES, *MATRIX_SUFFIXES) if os.path.isfile(text + end)
        ]:
            raise InputError(f"the catalogue has no model {text!r}; give a file with its ending, as in {files[0]}.")
        raise unknown("model", text, catalogue())
    raise InputError(
        f"{text} is not a kind of model that can be read; give a catalogue name, a .py file, a PRISM file "
        f"(.prism, .pm, .sm), a .jani file "
        f"or a matrix file ({', '.join(MATRIX_SUFFIXES)}). A .gz after the ending is fine."
    )


def split_name(text: str) -> tuple[Path, str | None]:
    """`FILE.py:NAME` as its two parts."""
    file, colon, name = text.rpartition(":")
    return (Path(file), name) if colon and file.lower().endswith(_WITH_PARTS) else (Path(text), None)


def run_file(path: Path) -> dict[str, Any]:
    """Run a user's Python file and return its names. What it prints goes to standard error, clear of the results."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    module = ModuleType(f"_markov_file_{len(sys.modules)}")
    module.__file__ = str(path)
    # As a package of its own folder, a copy of a catalogue model keeps its relative imports.
    module.__package__, module.__path__ = module.__name__, [str(path.resolve().parent)]
    sys.modules[module.__name__] = module
    with _beside(path), redirect_stdout(sys.stderr), user_code(path):
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    return vars(module)


@contextmanager
def user_code(path: Path) -> Iterator[None]:
    """Turn whatever a user's file raises into a message that gives its line."""
    try:
        yield
    except (LimitError, ToleranceError, MemoryError):
        raise
    except SyntaxError as error:
        raise InputError(
            f"{error.filename or path}, line {error.lineno}: {error.msg}. Correct the Python there."
        ) from None
    except (Exception, SystemExit) as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        place = f"{path}, line {frames[-1].lineno}" if frames else str(path)
        cause = str(error) if isinstance(error, MarkovError) else f"{type(error).__name__}: {error}"
        raise InputError(f"{place}: {cause}" + (f"\n    {frames[-1].line}" if frames else "")) from error


@contextmanager
def _beside(path: Path) -> Iterator[None]:
    """Let the file import its neighbours, as it could if Python ran it."""
    folder = str(path.resolve().parent)
    sys.path.insert(0, folder)
    try:
        yield
    finally:
        sys.path.remove(folder)


def pick_model(names: dict[str, Any], path: Path, wanted: str | None) -> Model | Chain:
    """The model or chain called `wanted` among a file's names, or else the only one there is."""
    from markov.api.chain import Chain

    models = {name: value for name, value in names.items() if isinstance(value, Model)}
    chains = {name: value for name, value in names.items() if isinstance(value, Chain)}
    if wanted is not None:
        found: dict[str, Model | Chain] = {model.name: model for model in models.values()}
        found |= {**chains, **models}
        if wanted not in found:
            raise unknown(f"model in {path}:", wanted, found)
        return found[wanted]
    candidates: dict[str, Model | Chain] = {**models} or {**chains}
    if not candidates:
        raise InputError(f'{path} declares no model; add one at its top level, as in m = CTMC("name").')
    if len({id(value) for value in candidates.values()}) > 1:
        raise InputError(f"{path} declares several models; pick one as {path}:NAME, from: {', '.join(candidates)}.")
    return next(iter(candidates.values()))
