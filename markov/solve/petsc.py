"""M as a PETSc matrix with a Krylov method on it, for one process or for many. Importing this starts MPI.

The matrix is G (I - P) / G, where P is the jump chain and G is diagonal. Its pivots do not depend on the unit of time,
and G weighs the residual, which small probabilities need.
"""

import importlib
import os
import re
import shlex
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from markov import progress
from markov.errors import InputError, LimitError, MarkovError
from markov.solve.rounding import Indices, Vector

_LAUNCHERS = ("OMPI_COMM_WORLD_SIZE", "PMIX_RANK", "PMI_RANK", "SLURM_STEP_ID")
_ALONE = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_btl": "self"}  # no daemon, and no listening socket
_EDGES_AT_ONCE = 1 << 18
_OUT_OF_MEMORY, _BAD_OPTION = 55, (56, 62, 63, 75, 83, 86, 92)  # PETSc's error codes
_DEFAULTS = {"ksp_norm_type": "unpreconditioned", "ksp_atol": "0", "ksp_divtol": "1e30"}


def _start() -> tuple[Any, Any]:
    wanted = {"OPENBLAS_NUM_THREADS": "1"} | ({} if any(name in os.environ for name in _LAUNCHERS) else _ALONE)
    added = {name: value for name, value in wanted.items() if name not in os.environ}
    os.environ.update(added)
    try:
        importlib.import_module("petsc4py")
        return importlib.import_module("mpi4py.MPI"), importlib.import_module("petsc4py.PETSc")
    except (ImportError, OSError, RuntimeError) as error:
        raise InputError(
            f"this needs mpi4py and petsc4py, which do not load ({str(error).splitlines()[0]}). Install them "
            "from conda-forge, or with an MPI library and pip install 'markov-balance[distributed]' (see "
            "docs/distributed.md)."
        ) from None
    finally:
        for name in added:
            del os.environ[name]


MPI, PETSc = _start()


class Rows(NamedTuple):
    """One process's part of M. It owns the states `own`; `numbers` gives every state here its number in the whole.

    A state that is not `free` has no equation, and solutions are 0 there.
    """

    rates: csr_array
    out: Vector
    free: NDArray[np.bool_]
    own: slice
    numbers: Indices


class Krylov:
    """With `flows`, a residual counts relative to them, and only systems on the side `left` may be solved."""

    def __init__(self, comm: Any, rows: Rows, flows: Vector | None = None, left: bool = True) -> None:
        self._comm, self._rows = comm, rows
        self._free = rows.free[rows.own]
        self._out = np.where(self._free, rows.out[rows.own], 1.0)
        self._scale = None if flows is None else flows if left else rows.out / flows
        self._ksp: Any = None
        self._matrix: Any = None

    def assemble(self, ready: Callable[[], None] = lambda: None) -> None:
        """From now on, `ready` is called after each stretch of local work, before PETSc waits for other processes."""
        self._ready = ready
        rows, size = self._rows, len(self._out)
        inside, outside = np.ones(size, PETSc.IntType), np.zeros(size, PETSc.IntType)
        for part, sources, targets, _ in self._edges():
            away = (targets < rows.own.start) | (targets >= rows.own.stop)
            outside[part] = np.bincount(sources[away], minlength=part.stop - part.start)
            inside[part] += np.bincount(sources[~away], minlength=part.stop - part.start)
        ready()
        matrix = self._matrix = PETSc.Mat().createAIJ(((size, None),) * 2, nnz=(inside, outside), comm=self._comm)
        matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        # Preallocation sets this only where there are rows, and assembly hangs if the processes differ in it.
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        for part, sources, targets, rates in self._edges():
            count, first = part.stop - part.start, rows.own.start + part.start
            values = -rates / self._out[part][sources]
            if self._scale is not None:
                values *= self._scale[first + sources] / self._scale[targets]
            numbers = rows.numbers[first : first + count].astype(PETSc.IntType)
            pointers = np.append(0, np.cumsum(inside[part] + outside[part] - 1)).astype(PETSc.IntType)
            matrix.setValuesIJV(pointers, rows.numbers[targets].astype(PETSc.IntType), values, rowmap=numbers)
            matrix.setValuesIJV(np.arange(count + 1, dtype=PETSc.IntType), numbers, np.ones(count), rowmap=numbers)
        ready()
        matrix.assemble()

    def choose(self, defaults: str, options: str = "") -> None:
        """Set up a method. `options` win over PETSc's own (PETSC_OPTIONS), and those over `defaults`."""
        self._ready()
        if self._ksp is not None:
            self._ksp.destroy()
        ksp = self._ksp = PETSc.KSP().create(self._comm)
        ksp.setOperators(self._matrix)
        ksp.setMonitor(lambda _, count, norm: progress.report(f"PETSc: iteration {count:,}, residual {norm:.0e}"))
        database = PETSc.Options()
        given, wanted = _parse(options), _DEFAULTS | _parse(defaults)
        if "ksp_type" in given or database.hasName("ksp_type") or database.hasName("ksp_pc_side"):
            del wanted["ksp_norm_type"]  # not every method has it
        with _options({name: value for name, value in wanted.items() if not database.hasName(name)} | given):
            ksp.setFromOptions()
            ksp.setUp()
            ksp.setUpOnBlocks()

    @property
    def name(self) -> str:
        return f"petsc-{self._ksp.getType()}+{self._ksp.getPC().getType()}"

    @property
    def converged(self) -> bool:
        return bool(self._ksp.getConvergedReason() > 0)

    @property
    def exhausted(self) -> bool:
        return bool(self._ksp.getIterationNumber() >= self._ksp.max_it)

    def solve(self, b: Vector, left: bool, reduction: float) -> tuple[Vector, int]:
        """The own entries of x with x M = b or M x = b, roughly, and the number of iterations."""
        scale, ksp = 1.0 if self._scale is None else self._scale[self._rows.own], self._ksp
        b = np.where(self._free, b / scale if left else b * scale / self._out, 0)
        self._ready()
        right_side, solution = self._matrix.createVecs()
        right_side.array[:] = b
        largest = right_side.norm(PETSc.NormType.INFINITY)
        if not 0 < largest < np.inf:
            return np.zeros(len(b)), 0
        right_side.array[:] /= largest  # or its square might underflow
        ksp.setTolerances(rtol=reduction)
        (ksp.solveTranspose if left else ksp.solve)(right_side, solution)
        x = solution.array * largest
        right_side.destroy(), solution.destroy()
        return np.where(self._free, x * scale / self._out if left else x / scale, 0), ksp.getIterationNumber()

    def close(self) -> None:
        for part in (self._ksp, self._matrix):
            if part is not None:
                part.destroy()
        self._ksp = self._matrix = None

    def _edges(self) -> Iterator[tuple[slice, Indices, Indices, Vector]]:
        """Runs of own rows, and the edges among their free states. Sources count from the start of the run."""
        rows, size = self._rows, len(self._out)
        pointers = rows.rates.indptr[rows.own.start : rows.own.stop + 1]
        step = 1 + _EDGES_AT_ONCE * size // int(1 + pointers[-1] - pointers[0])
        for start in range(0, size, step):
            part, ends = slice(start, min(start + step, size)), pointers[start : start + step + 1]
            sources = np.repeat(np.arange(len(ends) - 1), np.diff(ends))
            targets, rates = rows.rates.indices[ends[0] : ends[-1]], rows.rates.data[ends[0] : ends[-1]]
            keep = self._free[part][sources] & rows.free[targets]
            yield (part, sources, targets, rates) if keep.all() else (part, sources[keep], targets[keep], rates[keep])


def explained(error: Any) -> MarkovError:
    """One of our errors for one of PETSc's, without its call stack."""
    lines = [re.sub(r"^\[\d+\] ", "", line) for line in str(error).splitlines()[1:]]
    cause = " ".join(line for line in lines if not re.match(r"\w+\(\) at ", line)).strip(" .") or f"code {error.ierr}"
    if error.ierr == _OUT_OF_MEMORY:
        return LimitError("PETSc ran out of memory; use more machines, or a lighter preconditioner.")
    kind = InputError if error.ierr in _BAD_OPTION else MarkovError
    return kind(f"PETSc stopped: {cause}. Check the solver's options and PETSC_OPTIONS.")


def _parse(text: str) -> dict[str, str]:
    """PETSc's own parser would write straight into the global options."""
    options: dict[str, str] = {}
    name = None
    try:
        words = shlex.split(text)
    except ValueError:
        words = [text]
    for word in words:
        if re.fullmatch(r"-[A-Za-z]\w*", word):
            options[name := word[1:]] = ""
        elif name is None:
            raise InputError(f"PETSc's options are written as in '-pc_type ilu -pc_factor_levels 1', not {text!r}.")
        else:
            options[name], name = word, None
    return options


@contextmanager
def _options(values: Mapping[str, str]) -> Iterator[None]:
    database = PETSc.Options()
    before = {name: database.getString(name, "") for name in values if database.hasName(name)}
    try:
        for name, value in values.items():
            database.setValue(name, value or None)
        yield
    finally:
        for name in values:
            database.setValue(name, before[name] or None) if name in before else database.delValue(name)
