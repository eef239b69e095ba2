"""What the benchmark scripts share: a process of its own for each measurement."""

import compileall
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parents[1]
for package in ("markov", "models", "closedform"):  # an installed copy has its bytecode, so a checkout should too
    compileall.compile_dir(ROOT / package, quiet=2)


class Run(NamedTuple):
    output: str  # empty if it ran out of time
    seconds: float
    peak_bytes: int
    cpu_seconds: float


def run_python(*args: object, limit: float = 1800) -> Run:
    began = time.perf_counter()
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen([sys.executable, *map(str, args)], stdout=output)
        timer = threading.Timer(limit, process.kill)
        timer.start()
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        timer.cancel()
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode and seconds < limit:
            raise subprocess.CalledProcessError(process.returncode, process.args)
        output.seek(0)
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return Run("" if process.returncode else output.read(), seconds, peak, usage.ru_utime + usage.ru_stime)


def typical(measure: Callable[..., Any], *args: object, key: Callable[[Any], float] = float) -> Any:
    """The median of three runs, since the machine is noisy."""
    return sorted((measure(*args) for _ in range(3)), key=key)[1]


def run_markov(*args: object, **constants: object) -> Run:
    return run_python("-m", "markov", *args, *[f"-c{name}={value}" for name, value in constants.items()])
