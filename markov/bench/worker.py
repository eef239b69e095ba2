"""The process behind the runs. It loads the libraries once, then forks for each line on its input.

All else passes through files in one private folder, so a solver may print, hang or crash as it likes.
"""

import contextlib
import dataclasses
import json
import math
import os
import pickle
import signal
import sys
import threading
import time
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from numba.core import event
from scipy import sparse

from markov.arithmetic.floats import Floats
from markov.bench.isolation import ARRAYS, LOADING_SECONDS, find_solver, publish
from markov.errors import InputError, MarkovError
from markov.solve.law import Record
from markov.solve.products import Product
from markov.solve.solvers import SOLVERS
from markov.solve.solvers.base import Solver
from markov.solve.stationary import solve_stationary

_REPORT_SECONDS = 0.25
_MOST_POINTS = 2000  # of a history
_WARM_SIDE = 45  # too many states for the dense method, which loads no kernel


class Run(event.Listener):  # type: ignore[misc]
    """One solver on one chain. It hears when Numba compiles or loads a kernel, and stops the clock meanwhile."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._lock = folder, threading.RLock()
        self._job = json.loads((folder / "job").read_text())
        self._state: dict[str, Any] = {"pid": os.getpid(), "deadline": time.monotonic() + LOADING_SECONDS}
        self._record = Record(solver="")
        self._compiling, self._has_compiled, self._seconds_left = 0, False, 0.0

    def complete(self) -> None:
        self._tell()
        threading.Thread(target=self._keep_telling, daemon=True).start()
        try:
            self._tell(status="ok", **self._measure())
        except MemoryError:
            self._tell(status="memory")
        except MarkovError as error:
            bound = getattr(error, "error_bound", math.inf)
            self._tell(status="failed", note=str(error), error_bound=bound if bound < 2 else None)
        except (Exception, SystemExit) as error:
            self._tell(status="error", note=f"{type(error).__name__}: {error}")

    def on_start(self, _: Any) -> None:
        with self._lock:
            self._compiling, self._has_compiled = self._compiling + 1, True
            if self._compiling == 1:
                self._seconds_left = self._state["deadline"] - time.monotonic()
                self._tell(deadline=time.monotonic() + LOADING_SECONDS)

    def on_end(self, _: Any) -> None:
        with self._lock:
            self._compiling -= 1
            if not self._compiling:
                self._tell(deadline=time.monotonic() + self._seconds_left)

    def _measure(self) -> dict[str, Any]:
        given = self._job["solver"]
        transient = self._job["time"] is not None
        solver = (
            find_solver(given, transient=transient) if given else pickle.loads((self._folder / "solver").read_bytes())
        )
        # A fork must page the libraries in again. A user's solver may be slow or broken, so it gets no rehearsal.
        _warm_up(solver if type(solver).__module__.startswith("markov.") and not transient else SOLVERS["bicgstab"])
        self._tell(baseline=psutil.Process().memory_info().rss)
        data, indices, indptr, initial = (np.load(self._folder / f"{name}.npy") for name in ARRAYS)
        rates = sparse.csr_array((data, indices, indptr), shape=(len(indptr) - 1,) * 2)
        start = initial if len(initial) else None
        event.register("numba:compiler_lock", self)
        modules = len(sys.modules)
        solution = self._solve(rates, start, solver)
        if self._has_compiled or len(sys.modules) > modules:  # that was timed too, so do it again
            del solution
            solution = self._solve(rates, start, solver)
        np.save(self._folder / "solution.npy", solution[0])
        return {"error_bound": solution[1]}

    def _solve(self, rates: Any, start: Any, solver: Any) -> tuple[Floats, float | None]:
        """The vector, and its bound. That of a transient method is left to the caller."""
        job, self._record = self._job, Record()
        with contextlib.suppress(OSError):
            Path("/proc/self/clear_refs").write_text("5")  # resets the peak
        self._tell(deadline=time.monotonic() + job["time_limit"])
        began = time.perf_counter()
        try:
            if job["time"] is not None:
                self._record.solver = str(solver.name)
                return _as_law(solver.evolve(rates, start.copy(), job["time"], job["tol"]), len(start)), None
            found = solve_stationary(
                rates, start, rate_error=job["rate_error"], tol=job["tol"], solver=solver, record=self._record
            )
            return found.probabilities, found.error_bound
        finally:
            seconds, setup = time.perf_counter() - began, self._record.setup_seconds
            deadline = time.monotonic() + LOADING_SECONDS
            self._tell(setup_seconds=setup, solve_seconds=seconds - setup, peak=_peak(), deadline=deadline)

    def _tell(self, **news: Any) -> None:
        with self._lock:
            self._state |= news
            history = self._record.history.copy()
            history = [*history[: -1 : 1 + len(history) // _MOST_POINTS], *history[-1:]]
            so_far = {"method": self._record.solver, "iterations": self._record.iterations, "history": history}
            publish(self._folder / "state", self._state | so_far)

    def _keep_telling(self) -> None:
        """A run that is stopped leaves its history behind. One whose caller has gone stops itself."""
        with contextlib.suppress(OSError):
            while psutil.pid_exists(self._job["caller"]):
                time.sleep(_REPORT_SECONDS)
                self._tell()
        os._exit(1)


def _as_law(given: Any, size: int) -> Floats:
    if np.shape(given) != (size,) or not np.isfinite(law := np.real(given).astype(np.float64)).all():
        raise InputError(f"evolve must return one finite number for each of the {size:,} states.")
    return np.asarray(law)


def _peak() -> int:
    """Linux knows it exactly. Elsewhere the caller's samples have to do."""
    with contextlib.suppress(OSError):
        return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024
    return int(psutil.Process().memory_info().rss)


def _warm_up(solver: Solver) -> None:
    line = sparse.diags_array([1.0, 2.0], offsets=[1, -1], shape=(_WARM_SIDE, _WARM_SIDE))
    with contextlib.suppress(MarkovError):
        brief = dataclasses.replace(solver, max_iterations=50)
        solve_stationary(sparse.csr_array(sparse.kronsum(line, line)), solver=brief)


def serve(folder: Path) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the caller hears Ctrl-C, and ends this process
    for name in ("gth", "bicgstab", "gmres", "multilevel", "gauss-seidel"):
        _warm_up(SOLVERS[name])
    Product(sparse.csr_array([[1.0]]))(np.ones(1))  # for users' solvers
    for _ in sys.stdin:
        if sys.platform != "linux":  # elsewhere a fork is absent or unsafe, so each run gets a new interpreter
            _run_and_exit(folder)
        if not (pid := os.fork()):
            _run_and_exit(folder)
        publish(folder / "exit", os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))


def _run_and_exit(folder: Path) -> None:
    try:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        Run(folder).complete()
        sys.stdout.flush()
    finally:
        os._exit(0)
