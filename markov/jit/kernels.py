"""The decorators, and the choice of machine code by the types of the arguments."""

from __future__ import annotations

import functools
import importlib
import inspect
import threading
import warnings
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CellType, CodeType, FunctionType
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_LAYOUT = 0x0001 | 0x0002 | 0x0100 | 0x0400  # NumPy's flags: C order, Fortran order, aligned, writeable
_CONSTANT = (int, float, str, bytes, tuple, np.generic, np.dtype, type)
_lock = threading.RLock()


class _Later:
    """A module that loads when it is first used."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(importlib.import_module(self._name), name)


types: Any = _Later("numba.core.types")
cgutils: Any = _Later("numba.core.cgutils")
int64: Any = np.int64
uint64: Any = np.uint64


def kernel(function: Function) -> Function:
    """Compile a function at its first call with each set of types."""
    return cast(Function, Kernel(cast(FunctionType, function)))


def bare_kernel(function: Function) -> Function:
    """A kernel that allocates nothing. It counts no references, which makes calls that pass arrays nearly free."""
    return cast(Function, Kernel(cast(FunctionType, function), bare=True))


def intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    """`numba.extending.intrinsic`, put off until a kernel that calls it compiles."""
    return Intrinsic(cast(FunctionType, function))


class Intrinsic:
    def __init__(self, function: FunctionType) -> None:
        functools.update_wrapper(self, function)
        self.function = function

    def __call__(self, *args: Any) -> Any:
        raise TypeError(f"{self.function.__name__} can be called from a kernel only")

    @functools.cached_property
    def for_numba(self) -> Any:
        import numba.extending

        return numba.extending.intrinsic(self.function)


class Kernel:
    def __init__(self, function: FunctionType, *, bare: bool = False) -> None:
        functools.update_wrapper(self, function)
        self.function, self._bare = function, bare
        self._versions: dict[Hashable, Callable[[tuple[Any, ...], list[Any]], Any]] = {}

    def __call__(self, *args: Any, **named: Any) -> Any:
        if named or len(args) != self.function.__code__.co_argcount:
            bound = inspect.signature(self.function).bind(*args, **named)
            bound.apply_defaults()
            args = bound.args
        leaves: list[Any] = []
        kinds = _kinds(args, leaves)
        if (version := self._versions.get(kinds)) is None:
            with _lock:
                version = self._versions[kinds] = self._versions.get(kinds) or self._version(args, kinds)
        return version(args, leaves)

    def __reduce__(self) -> str:
        return self.function.__qualname__

    @functools.cached_property
    def for_numba(self) -> Any:
        """Numba's own object, for other kernels to call."""
        return self._dispatcher(no_cpython_wrapper=True, no_cfunc_wrapper=True)

    def _dispatcher(self, **options: bool) -> Any:
        import numba

        def resolved(value: Any) -> Any:
            return value.for_numba if isinstance(value, Kernel | Intrinsic) else value

        function = self.function
        names = function.__globals__ | {name: resolved(value) for name, value in _globals(function)}
        cells = tuple(CellType(resolved(cell.cell_contents)) for cell in function.__closure__ or ())
        twin = FunctionType(function.__code__, names, function.__name__, function.__defaults__, cells)
        return numba.njit(twin, nogil=True, error_model="numpy", **options, **{"_nrt": False} if self._bare else {})

    def _version(self, args: tuple[Any, ...], kinds: Hashable) -> Callable[[tuple[Any, ...], list[Any]], Any]:
        from markov.jit import cache, loading  # they load LLVM

        name = cache.name(self.function.__name__, [repr(kinds).encode(), *_sources(self.function, set())])
        if (code := cache.read(name)) is None:
            from markov.jit.compiling import Unsupported, machine_code

            try:
                code = machine_code(self.for_numba, args, name)
            except Unsupported as reason:
                warnings.warn(
                    f"with this release of Numba, {self.function.__name__} is compiled in every run, since {reason}. "
                    "Results are the same; install Numba 0.68 for a quick start.",
                    stacklevel=2,
                )
                dispatcher = self._dispatcher()
                return lambda args, leaves: dispatcher(*args)
            cache.write(name, code)
        return loading.Loaded(name, code)


def _kinds(args: tuple[Any, ...], leaves: list[Any]) -> Hashable:
    """All that the machine code depends on. `leaves` gets each number, and the address of each array object."""
    kinds: list[Any] = []
    for value in args:
        if isinstance(value, np.ndarray):
            kinds.append((value.dtype, value.ndim, value.flags.num & _LAYOUT))
            leaves.append(id(value))
        elif isinstance(value, tuple):
            kinds.append((type(value), _kinds(value, leaves)))
        else:
            kinds.append(np.uint64 if type(value) is int and value >= 1 << 63 else type(value))
            leaves.append(0 if value is None else value)
    return tuple(kinds)


def _globals(function: FunctionType) -> list[tuple[str, Any]]:
    def names(code: CodeType) -> Iterator[str]:
        yield from code.co_names
        for inner in code.co_consts:
            yield from names(inner) if isinstance(inner, CodeType) else ()

    known = function.__globals__
    return [(name, known[name]) for name in sorted(set(names(function.__code__))) if name in known]


def _sources(function: FunctionType, seen: set[FunctionType]) -> Iterator[bytes]:
    """The files and constants that a function is made from, so that a change to any of them compiles it anew."""
    seen.add(function)
    yield f"{function.__qualname__}:{function.__code__.co_firstlineno}".encode()
    yield from _bytecode(function.__code__)  # the file may have been replaced since it was imported
    with suppress(OSError):  # typed at a prompt, or inside an archive
        yield Path(function.__code__.co_filename).read_bytes()
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    for value in [*enclosed, *(function.__defaults__ or ()), *(value for _, value in _globals(function))]:
        value = getattr(value, "__wrapped__", value) if callable(value) else value
        if isinstance(value, FunctionType) and value not in seen:
            yield from _sources(value, seen)
        elif isinstance(value, np.ndarray):
            yield repr((value.dtype, value.shape)).encode() + value.tobytes()
        elif isinstance(value, _CONSTANT):
            yield repr(value).encode()


def _bytecode(code: CodeType) -> Iterator[bytes]:
    yield code.co_code + repr(code.co_names).encode()
    for constant in code.co_consts:
        yield from _bytecode(constant) if isinstance(constant, CodeType) else [repr(constant).encode()]
