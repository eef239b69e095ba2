"""The constants of floating-point error analysis, and a sum whose error is known."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.integer]
Array: TypeAlias = Any  # inside a kernel, where Numba does the typing

UNIT = 2.0**-53  # the relative error of one operation that does not underflow
EXTENDED = float(np.finfo(np.longdouble).eps)  # twice that of a long double, which may be just a double
TINY = 2.0**-1070  # covers the absolute error of a few operations that do
SLACK = 1 + 2.0**-18  # covers the rounding of a bound itself: up to 2**34 operations on non-negative terms
NEGLIGIBLE = 1e-280  # no effort goes into errors below this, so near is underflow

_FOLD = 16
_ROWS_AT_ONCE = 1 << 13


# An iteration may overflow or divide by zero. What comes of that fails its proof, so it needs no warning as well.
quietly = np.errstate(all="ignore")


def log_error(relative: float) -> float:
    """A bound on |log(stored / true)| for a value with this relative error."""
    return relative / (1 - relative) if relative < 1 else math.inf


def growth(spread: float) -> float:
    """A bound on exp(spread) - 1."""
    return math.expm1(spread) * SLACK if spread < 700 else math.inf


def total(terms: Vector) -> tuple[float, float]:
    """The sum, and its error as a share of the sum of magnitudes. This holds in whatever order NumPy adds."""
    rest: list[float] = []
    roundings = 1
    while len(terms) > 4096:
        whole = len(terms) // _FOLD * _FOLD
        rest += terms[whole:].tolist()
        terms = terms[:whole].reshape(_FOLD, -1).sum(axis=0)
        roundings += _FOLD - 1
    return math.fsum(rest + terms.tolist()), roundings * UNIT * SLACK


def grouped_sums(terms: Vector, labels: Indices, count: int, members: Indices | None = None) -> tuple[Vector, float]:
    """Sums of non-negative terms by label, and their relative error, which blocks keep near the root of the length."""
    block = max(count, 4 * math.isqrt(len(terms)), 4096)
    sums = np.zeros(count)
    for start in range(0, len(terms), block):
        sums += np.bincount(labels[start : start + block], terms[start : start + block], count)
    longest = min(block, int((np.bincount(labels) if members is None else members).max(initial=0)))
    return sums, (max(longest - 1, 0) + len(terms) // block) * UNIT * SLACK


def row_sums(terms: Vector, pointers: Indices) -> tuple[Vector, Vector, float]:
    """The sums of runs of non-negative terms as high + low, and their relative error, which is far below one rounding.

    Each term is split on a grid 26 bits below its sum, and the parts on the grid add up exactly (Rump and others).
    """
    high, low, error = np.zeros(len(pointers) - 1), np.zeros(len(pointers) - 1), 0.0
    for first in range(0, len(high), _ROWS_AT_ONCE):
        ends = pointers[first : first + _ROWS_AT_ONCE + 1]
        counts = np.diff(ends)
        rows, longest = np.flatnonzero(counts), float(counts.max())
        starts, part = ends[rows] - ends[0], terms[ends[0] : ends[-1]]
        rough = np.add.reduceat(part, starts)
        if rough.max(initial=0) > 2.0**990:  # there is no room for the grid
            high[first + rows], error = rough, max(error, longest * UNIT * SLACK)
            continue
        lift = np.repeat(rough * 2.0**26, counts[rows])
        coarse = (part + lift) - lift
        high[first + rows], low[first + rows] = np.add.reduceat(coarse, starts), np.add.reduceat(part - coarse, starts)
        error = max(error, longest**2 * 2.0**-78 if longest > 1 else 0.0)
    return high, low, error


def unsigned(indices: NDArray[Any]) -> NDArray[np.uint32]:
    """For the kernels, where unsigned indices spare a test on every access."""
    return np.ascontiguousarray(indices, np.int32).view(np.uint32)


def dot(a: Vector, b: Vector) -> float:
    return float(np.einsum("i,i", a, b))  # BLAS would wake a pool of threads for this
