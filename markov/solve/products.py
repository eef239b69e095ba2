"""The sparse product of a matrix and a vector, with vector instructions and on all allowed cores.

Each entry of a result is one sum in a fixed order, so results do not depend on the number of threads or their timing.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from markov.errors import InputError
from markov.solve import crew
from markov.solve.product_kernels import link_windows, mark_windows, take_steps
from markov.solve.rounding import Indices, Vector
from markov.solve.sliced import Slicer
from markov.solve.sliced_kernels import SLICES, WINDOW

_NOTHING = np.zeros(0)


class Plan(NamedTuple):
    """The windows of rows that a step computes, where each thread's share starts, and the windows on the rim."""

    windows: NDArray[np.int64]
    cuts: NDArray[np.int64]
    guarded: NDArray[np.bool_]
    work: int


class Product:
    """A square sparse matrix, laid out once for many products `x @ matrix`, or `matrix @ x` if not `left`.

    Args:
        matrix: A SciPy sparse array, such as the `rates` that a solver is given. It is copied.
        left: Whether vectors stand on its left, as distributions do.
    Raises:
        InputError: The matrix is not square.
    Example:
        >>> from scipy.sparse import csr_array
        >>> inflow = markov.solvers.Product(csr_array([[0, 2], [3, 0]]))
        >>> inflow([0.5, 0.25]).tolist()
        [0.75, 1.0]
    """

    def __init__(self, matrix: csr_array, *, left: bool = True) -> None:
        matrix = csr_array(matrix)
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind == "c":
            raise InputError(f"a product needs a real square matrix, not {matrix.dtype} of shape {matrix.shape}.")
        self._stepper = Stepper(matrix, left)

    def __call__(self, x: Vector, out: Vector | None = None) -> Vector:
        """The product with x. To spare an allocation give `out`, an array of doubles other than x."""
        x, stepper = np.require(x, np.float64, ["C", "W"]), self._stepper
        if x.shape != (stepper.size,):
            raise InputError(f"the vector needs one entry for each of the {stepper.size:,} states, not {x.shape}.")
        out = np.empty(len(x)) if out is None else out
        fits = isinstance(out, np.ndarray) and out.shape == x.shape and out.dtype == x.dtype and out.flags.carray
        if not fits or np.may_share_memory(x, out):
            raise InputError(f"out must be a contiguous array of {len(x):,} doubles, apart from x; or leave it out.")
        stepper.run(stepper.whole, x, out, np.zeros((1, 0)), np.zeros((0, 0)))
        return out


class Stepper:
    """Repeated products with `matrix / divisor` plus a diagonal, which add up their results as they go."""

    def __init__(self, matrix: csr_array, left: bool, diagonal: Vector = _NOTHING, divisor: float = 1.0) -> None:
        self.size, self._diagonal = int(matrix.shape[0]), diagonal
        slicer = Slicer(matrix)
        self._graph, self._left, self._sliced = slicer.graph, left, slicer.whole(left)
        self._sliced[-1][:] /= divisor

    @cached_property
    def whole(self) -> Plan:
        return self._plan(np.ones(len(self._costs), bool), np.zeros(len(self._costs), bool))

    def around(self, x: Vector, earlier: Plan | None) -> Plan:
        """The windows in which x has mass, and those near them. It has none outside an `earlier` plan."""
        chosen = np.zeros(len(self._costs), bool)
        mark_windows(x, (earlier or self.whole).windows, chosen)
        if 4 * self._costs[chosen].sum() > 3 * self.whole.work or (links := self._links) is None:
            return self.whole
        for _ in range(2):
            chosen |= chosen @ links
        return self._plan(chosen, links @ ~chosen)

    def rows(self, plan: Plan) -> Indices | slice:
        first, last = plan.windows[[0, -1]] if len(plan.windows) else (0, -1)
        if last - first < 2 * len(plan.windows):
            return slice(first * WINDOW, (last + 1) * WINDOW)
        rows = (plan.windows[:, None] * WINDOW + np.arange(WINDOW)).ravel()
        return rows[: np.searchsorted(rows, self.size)]

    def run(
        self,
        plan: Plan,
        x: Vector,
        y: Vector,
        weights: Vector,
        sums: Vector,
        total: Vector = _NOTHING,
        floor: float = 0.0,
    ) -> tuple[int, bool]:
        """Take a step for each row of `weights`, from x to y and back, or fewer if mass reaches the rim of the plan.

        Before step k, the vector is added to `total`, and weights[k, j] times it to sums[j], which is contiguous.
        New entries below `floor` become 0. Returns the number of steps, and whether the floor took anything.
        """
        gains = weights.ravel(), sums.ravel(), total  # flat, so that one kernel serves every shape
        job = self._sliced, self._diagonal, plan[:3], floor, x, y, len(weights), gains
        board = crew.in_step(take_steps, job, len(weights), len(plan.cuts) - 1, plan.work)
        return int(board[crew.LIMIT]), bool(board[crew.FLAG])

    @cached_property
    def _costs(self) -> NDArray[np.int64]:
        return np.asarray(np.diff(self._sliced[0][::SLICES]) + 2 * WINDOW)

    @cached_property
    def _links(self) -> Any:
        """Which windows pass mass on to which, unless nearly every edge makes a link of its own."""
        count = len(self._costs)
        ends, links = np.zeros(count + 1, np.int32), np.empty(len(self._graph[1]) // 4 + 2 * count, np.int32)
        if not link_windows(*self._graph, np.zeros(count, np.int32), ends, links):
            return None
        graph = csr_array((np.ones(ends[-1], bool), links[: ends[-1]], ends), shape=(count, count))
        return graph if self._left else graph.T

    def _plan(self, chosen: NDArray[np.bool_], guarded: NDArray[np.bool_]) -> Plan:
        windows = np.flatnonzero(chosen)
        before = np.append(0, np.cumsum(self._costs[windows]))
        shares = crew.shares_of(int(before[-1]))
        return Plan(
            windows, np.searchsorted(before, np.arange(shares + 1) * before[-1] // shares), guarded, int(before[-1])
        )


class SciPyStepper:
    """A `Stepper` for so few and small steps that loading the kernels would take longer than they do."""

    whole = Plan(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, bool), 0)

    def __init__(self, matrix: csr_array, left: bool, diagonal: Vector, divisor: float) -> None:
        scaled = divided(matrix, divisor)
        self._matrix, self._diagonal = scaled.T if left else scaled, diagonal

    def around(self, x: Vector, earlier: Plan | None) -> Plan:
        return self.whole

    def rows(self, plan: Plan) -> slice:
        return slice(None)

    def run(
        self, plan: Plan, x: Vector, y: Vector, weights: Vector, sums: Vector, total: Vector, floor: float
    ) -> tuple[int, bool]:
        dropped = False
        for row in weights:
            if len(total):
                total += x
            if len(row):
                sums += row[:, None] * x
            np.add(self._matrix @ x, self._diagonal * x, out=y)
            if (small := y < floor).any() and y[small].any():
                y[small], dropped = 0, True
            x, y = y, x
        return len(weights), dropped


def divided(matrix: csr_array, by: float) -> csr_array:
    """With one rounding; SciPy would multiply by a rounded reciprocal."""
    return csr_array((matrix.data / by, matrix.indices, matrix.indptr), shape=matrix.shape)
