"""Runs one solver at a time in a process of its own, and stops it at a limit on time or memory."""

from __future__ import annotations

import contextlib
import inspect
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from markov import progress
from markov.api.chain import Chain, space_of
from markov.api.loading import run_file, split_name, user_code
from markov.arithmetic.floats import Floats
from markov.errors import InputError, unknown
from markov.solve import solvers
from markov.solve.solvers.base import Solver
from markov.solve.transient_methods import TransientMethod, find_method

ARRAYS = ("data", "indices", "indptr", "initial")
_REPLACE_TRIES = 200
LOADING_SECONDS = 600  # for imports and compilation, which the time limit leaves out
_POLL_SECONDS = 0.02
_SERVE = (
    "import json, pathlib, sys; sys.path[:] = json.loads(sys.argv[2]);"
    "from markov.bench.worker import serve; serve(pathlib.Path(sys.argv[1]))"
)


def find_solver(given: Any, *, transient: bool = False) -> Any:
    """A `Solver` or a `TransientMethod`: from a name, `FILE.py:NAME`, an instance or a class."""
    base, verb, by_name = (
        (TransientMethod, "evolve", find_method) if transient else (Solver, "iterate", solvers.find_solver)
    )

    def is_class(item: Any) -> bool:
        return isinstance(item, type) and issubclass(item, base) and not inspect.isabstract(item)

    path, name = split_name(given) if isinstance(given, str) else (Path(), None)
    if path.suffix.lower() != ".py":
        return given() if is_class(given) else by_name(given)
    names = run_file(path)
    found = {key: item for key, item in names.items() if isinstance(item, base) or is_class(item)}
    if isinstance(asked := names.get(name or ""), type) and issubclass(asked, base):
        found[name or ""] = asked  # even one that lacks its method, so that the error says so
    if not found:
        raise InputError(
            f"{path} has no solver; subclass markov.solvers.{base.__name__} there, and write its {verb} method."
        )
    if name is None:
        raise InputError(f"name the solver as {path}:NAME, from: {', '.join(found)}.")
    if name not in found:
        raise unknown(f"solver in {path}:", name, found)
    with user_code(path):
        return find_solver(found[name], transient=transient)


def packed(solver: Solver | TransientMethod) -> bytes:
    """cloudpickle carries classes that cannot be imported, such as those of a notebook."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(solver))
    except Exception as error:
        raise InputError(
            f"the solver {solver.name!r} cannot be sent to another process ({error}). "
            "Open files, locks and the like inside its method, or give it as 'FILE.py:NAME'."
        ) from None


def publish(path: Path, content: Any) -> None:
    """A reader sees all of it or none."""
    draft = path.with_suffix(".part")
    draft.write_text(json.dumps(content))
    for _ in range(_REPLACE_TRIES):
        with contextlib.suppress(PermissionError):  # Windows refuses while the file is being read
            draft.replace(path)
            return
        time.sleep(0.005)
    draft.replace(path)


class Sandbox:
    """`folder` must be private, since the solver is read back from it. `at` is the time, for transient methods."""

    def __init__(self, folder: Path, tol: float, time_limit: float, memory_limit: int, at: float | None) -> None:
        self._folder, self._time_limit, self._memory_limit = folder, time_limit, memory_limit
        self._job: dict[str, Any] = {"tol": tol, "time_limit": time_limit, "caller": os.getpid(), "time": at}
        self._server: subprocess.Popen[bytes] | None = None

    def load(self, chain: Chain) -> None:
        numeric, start = space_of(chain).transitions, space_of(chain).initial
        rates, self._job["rate_error"] = numeric.rates, numeric.error
        matters = self._job["time"] is not None or len(space_of(chain).classes.closed) > 1
        initial = space_of(chain).dense(start) if start and matters else np.zeros(0)
        try:
            for name, array in zip(ARRAYS, (rates.data, rates.indices, rates.indptr, initial), strict=True):
                np.save(self._folder / f"{name}.npy", array)
        except OSError as error:
            raise InputError(f"cannot store the matrix: {error}. Set TMPDIR to a folder with more room.") from None

    def run(self, solver: str | bytes) -> dict[str, Any]:
        """What the run said last, with a `status`, and with `peak_bytes` if it got as far as solving."""
        for name in ("state", "exit"):
            (self._folder / name).unlink(missing_ok=True)
        if isinstance(solver, bytes):
            (self._folder / "solver").write_bytes(solver)
        publish(self._folder / "job", self._job | {"solver": solver if isinstance(solver, str) else None})
        server = self._started()
        assert server.stdin is not None
        with contextlib.suppress(BrokenPipeError):
            server.stdin.write(b"\n")
        deadline, peak, verdict = time.monotonic() + LOADING_SECONDS, 0, ""
        while (code := self._read("exit", server.poll())) is None:
            state = self._read("state", {"deadline": deadline})
            if "baseline" in state:
                peak = max(peak, _resident(state["pid"]) - state["baseline"])
            if not verdict and (peak > self._memory_limit or time.monotonic() > state["deadline"]):
                verdict = "memory" if peak > self._memory_limit else "timeout"
                _kill(state.get("pid", server.pid))
            progress.report(f"iteration {state['iterations']:,}" if state.get("iterations") else "starting")
            time.sleep(_POLL_SECONDS)
        return self._judged(self._read("state", {}), verdict, code, peak)

    def solution(self) -> Floats:
        vector: Floats = np.load(self._folder / "solution.npy")
        return vector

    def close(self) -> None:
        if self._server:
            if self._server.poll() is None:
                _kill(self._server.pid)
            self._server.communicate()

    def _judged(self, state: dict[str, Any], verdict: str, code: int, sampled: int) -> dict[str, Any]:
        if "baseline" in state:
            state["peak_bytes"] = peak = max(sampled, state.get("peak", 0) - state["baseline"])
            verdict = "memory" if peak > self._memory_limit else verdict
        status = state["status"] = verdict or state.get("status", "crashed")
        notes = {
            "timeout": f"stopped at the time limit of {self._time_limit:g} s.",
            "memory": f"over the memory limit of {self._memory_limit / 2**20:,.0f} MB, or out of memory.",
            "crashed": f"the process ended with {f'exit code {code}' if code >= 0 else signal.strsignal(-code)}.",
        }
        if status in notes:
            state |= {"note": notes[status], "setup_seconds": None, "solve_seconds": None, "error_bound": None}
        return state

    def _started(self) -> subprocess.Popen[bytes]:
        if self._server is None or self._server.poll() is not None:
            self.close()
            command = [sys.executable, "-c", _SERVE, str(self._folder), json.dumps(list(map(str, sys.path)))]
            self._server = subprocess.Popen(command, 0, stdin=subprocess.PIPE, stdout=2)  # prints stay clear of results
        return self._server

    def _read(self, name: str, otherwise: Any) -> Any:
        try:
            return json.loads((self._folder / name).read_text())
        except OSError:
            return otherwise


def _family(pid: int) -> list[Any]:
    try:
        process = psutil.Process(pid)
        return [process, *process.children(recursive=True)]
    except psutil.Error:
        return []


def _resident(pid: int) -> int:
    total = 0
    for process in _family(pid):
        with contextlib.suppress(psutil.Error):
            total += process.memory_info().rss
    return total


def _kill(pid: int) -> None:
    for process in _family(pid):
        with contextlib.suppress(psutil.Error):
            process.kill()
