"""Machine code on disk. A file is named by all that it depends on, and is used only if its checksum is right.

So processes can share a folder with no lock, and a damaged file is just compiled again.
"""

import hashlib
import os
import sys
import tempfile
import warnings
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite.binding as llvm

_DIGEST = hashlib.sha256().digest_size


def name(label: str, parts: Iterable[bytes]) -> str:
    """A name for both a file and the function in it."""
    digest = hashlib.sha256(_platform())
    for part in parts:
        digest.update(len(part).to_bytes(8) + part)
    return f"{label}_{digest.hexdigest()[:32]}"


def read(name: str) -> bytes | None:
    for folder in _folders():
        with suppress(OSError):
            stored = (folder / f"{name}.kernel").read_bytes()
            if stored[:_DIGEST] == _checksum(name, stored[_DIGEST:]):
                return stored[_DIGEST:]
    return None


def write(name: str, code: bytes) -> None:
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder) as scratch:
                (whole := Path(scratch, "kernel")).write_bytes(_checksum(name, code) + code)
                whole.replace(folder / f"{name}.kernel")
            return
    _warn_once()


def _checksum(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()


def _folders() -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "markov-kernels")]
    folders = [Path(__file__).with_name("__pycache__")]
    with suppress(RuntimeError):  # a user with no home
        own = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
        folders.insert(0, Path(own or Path.home() / ".cache", "markov-kernels"))
    return folders


@cache
def _platform() -> bytes:
    """Nodes of a cluster may share a home folder and differ in their processors."""
    machine = llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    makers = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    return repr((machine, object.__basicsize__)).encode() + b"".join(makers)


@cache
def _warn_once() -> None:
    warnings.warn(
        f"compiled kernels cannot be saved in {' or '.join(map(str, _folders()))}, so every run compiles them again. "
        "Set NUMBA_CACHE_DIR to a folder that can be written and has room.",
        stacklevel=2,
    )
