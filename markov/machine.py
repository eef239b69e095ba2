"""What this process may use of the machine, and whether its floating point is as the proofs assume."""

import math
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from markov.errors import InputError, LimitError

ROOT = Path("/")


def cores() -> int:
    """The fewest that the affinity mask, a CPU quota and the setting MARKOV_THREADS allow."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((group / name).read_text() for name in names).split())
                count = min(count, math.ceil(quota / period)) if quota > 0 else count
    if wanted := os.environ.get("MARKOV_THREADS", "").strip():
        if not wanted.isdecimal() or int(wanted) < 1:
            raise InputError(f"MARKOV_THREADS is {wanted!r}; set it to a whole number of at least 1, or unset it.")
        count = min(count, int(wanted))
    return count


def free_memory() -> int:
    """Bytes that the process can still get, within its control groups and its limit on address space."""
    import psutil

    process = psutil.Process()
    own, free = process.memory_info(), int(psutil.virtual_memory().available)
    for group in _groups("memory"):
        for limit, usage in (("memory.max", "memory.current"), ("memory.limit_in_bytes", "memory.usage_in_bytes")):
            with suppress(OSError, ValueError):
                free = min(free, int((group / limit).read_text()) - max(_used(group, usage), own.rss))
    if hasattr(psutil, "RLIMIT_AS") and (room := process.rlimit(psutil.RLIMIT_AS)[0]) >= 0:
        free = min(free, room - own.vms)
    return max(free, 0)


def _used(group: Path, usage: str) -> int:
    """By all the processes of a group. The kernel drops cached files before it kills anything, so they are free."""
    used = 0
    with suppress(OSError, ValueError):
        used = int((group / usage).read_text())
        counts = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        used -= sum(int(counts.get(f"total_{name}", counts.get(name, 0))) for name in ("inactive_file", "active_file"))
    return used


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of its ancestors, any of which can set a limit."""
    lines = ["0::/", f"1:{controller}:/"]
    with suppress(OSError):
        lines += (ROOT / "proc/self/cgroup").read_text().splitlines()
    for line in dict.fromkeys(lines):
        _, names, path = line.split(":", 2)
        if not names or controller in names.split(","):
            inner = Path(path.lstrip("/"))
            for part in (inner, *inner.parents):
                yield ROOT / "sys/fs/cgroup" / (names and controller) / part


def require_ieee() -> None:
    """Error bounds need rounding to nearest and gradual underflow. Loading a library can change either at any time."""
    if _is_ieee():
        return
    import ctypes

    with suppress(OSError, AttributeError, TypeError, ValueError):
        library = ctypes.CDLL(None)
        if sys.platform == "darwin":
            library.fesetenv(ctypes.byref(ctypes.c_char.in_dll(library, "_FE_DFL_ENV")))
        else:
            library.fesetenv(ctypes.c_void_p(-1))  # FE_DFL_ENV
    cause = "another library, such as one built with -ffast-math, has changed how the processor rounds"
    if not _is_ieee():
        raise LimitError(f"{cause}, so no error bound can be proved. Use markov in a process that does not load it.")
    warnings.warn(f"{cause}. Error bounds need the standard mode, so it has been restored.", stacklevel=2)


def _is_ieee() -> bool:
    least, one, step = sys.float_info.min, 1.0, sys.float_info.epsilon
    return least / 4 * 4 == least and one + step / 4 == one and one + step * 0.75 > one
