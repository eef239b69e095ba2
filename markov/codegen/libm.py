"""A spot check of the exp, log and pow that compiled code takes from the C library."""

from __future__ import annotations

import ctypes
import math
import random
import warnings
from collections.abc import Callable
from functools import cache

from markov.errors import AccuracyWarning

RELATIVE_ERROR = 2.0**-51  # two units in the last place, which the error bounds assume
_POINTS = 100


@cache
def is_accurate() -> bool:
    """Whether all three are within `RELATIVE_ERROR` of ball arithmetic at some hundreds of points. Warns if not."""
    from flint import arb, ctx

    draw, functions = random.Random(0).uniform, {name: linked(name) for name in ("exp", "log", "pow")}
    with ctx.workprec(128):
        for _ in range(_POINTS):
            x, near_one = draw(-1, 1) * 2 ** draw(-30, 9), 1 + draw(-1, 1) * 2 ** draw(-40, -1)
            size = 2 ** draw(-900, 900)
            for name, args, truth in [
                ("exp", [x], arb(x).exp()),
                ("log", [near_one], arb(near_one).log()),
                ("log", [size], arb(size).log()),
                ("pow", [near_one, x], arb(near_one) ** x),
                ("pow", [size, x % 1], arb(size) ** (x % 1)),
            ]:
                if not abs(functions[name](*args) - truth) <= abs(truth) * RELATIVE_ERROR:
                    warnings.warn(
                        f"this machine's C library computes {name} less accurately than the error bounds assume, so "
                        "exp, log and fractional powers are computed in Python instead, which is slower.",
                        AccuracyWarning,
                        stacklevel=2,
                    )
                    return False
    return True


def linked(name: str) -> Callable[..., float]:
    """The function that LLVM finds under a name. Until it has looked into the process, Python's is that one."""
    from llvmlite.binding import address_of_symbol

    if address := address_of_symbol(name):
        return ctypes.CFUNCTYPE(*[ctypes.c_double] * (3 if name == "pow" else 2))(address)
    function: Callable[..., float] = getattr(math, name)
    return function
