"""The process of the `markov` command."""

import gc
import importlib.machinery
import importlib.util
import os
import sys
from collections.abc import Sequence

_SELDOM_USED = {f"numpy.{name}" for name in ("f2py", "testing", "ma", "polynomial", "ctypeslib", "char", "strings")}


class _Deferred:
    """SciPy copies every name of NumPy, and so loads all its subpackages. This leaves some until they are used."""

    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: object = None
    ) -> importlib.machinery.ModuleSpec | None:
        spec = importlib.machinery.PathFinder.find_spec(name, path) if name in _SELDOM_USED else None
        if spec and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
        return spec


def run() -> None:
    # Libraries make some hundred thousand lasting objects. The collector would walk them often as they load, and
    # again at exit.
    gc.set_threshold(100_000, 10, 10)
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "18")  # its idle threads spin for 2^28 cycles, on our cores
    sys.meta_path.insert(0, _Deferred)
    from markov.cli.main import main

    try:
        main()
    finally:
        gc.freeze()


if __name__ == "__main__":
    run()
