"""Products with M, and symmetric sweeps as a preconditioner."""

from functools import partial

import numpy as np

from markov.solve import sweep_kernels as kernels
from markov.solve.crew import in_parts, side_by_side
from markov.solve.rounding import Vector
from markov.solve.system import System


def multiply(system: System, x: Vector, left: bool, product: Vector) -> None:
    kernels.multiply(*system.arrays, system.out, left, x, product)
    if system.anchor is not None:
        product[system.anchor] = 0


def norms(a: Vector, weights: Vector) -> tuple[float, float]:
    """The sum and the largest of the weighted magnitudes. No weights are weights of 1."""
    totals, largest = np.array(in_parts(kernels.norms, a, weights)).T
    return float(totals.sum()), float(largest.max())


class Sweeps:
    """Symmetric Gauss-Seidel, or with `factorise` the incomplete LU factorisation that changes only the diagonal."""

    def __init__(self, system: System, *, factorise: bool = False) -> None:
        self._system = system
        self._arrays = (*system.arrays, system.splits, system.out)
        if factorise:
            self._inverses = np.empty(system.size)
            kernels.inverse_pivots(*self._arrays, -1 if system.anchor is None else system.anchor, self._inverses)
        else:
            self._inverses = 1 / system.out
            if system.anchor is not None:
                self._inverses[system.anchor] = 0

    def precondition(self, b: Vector, left: bool, x: Vector, product: Vector) -> None:
        kernels.sweep(*self._arrays, self._inverses, left, b, x, product)
        if self._system.anchor is not None:
            product[self._system.anchor] = 0


class SplitSweeps(Sweeps):
    """The same factors, one on each side of M, which saves the product with M. Residuals must `enter` first."""

    def __init__(self, system: System, *, factorise: bool = True) -> None:
        # After a rough law, the hitting times come next.
        sides = [partial(system.levels.lay_out, left=False)] * (factorise and system.levels.is_laid_out)
        side_by_side(partial(super().__init__, system, factorise=factorise), *sides)
        (pointers, targets, rates), splits = system.arrays, system.splits
        triangles = (pointers[:-1], splits, targets, rates), (splits, pointers[1:], targets, rates)
        sweep = system.levels.sweep if system.levels.are_wide else partial(kernels.split_sweep, *triangles)
        self._sweep = partial(sweep, system.out, self._inverses)

    def enter(self, b: Vector, left: bool) -> Vector:
        transformed = np.empty_like(b)
        self._sweep(left, False, b, np.empty_like(b), transformed)
        return transformed

    def precondition(self, b: Vector, left: bool, x: Vector, product: Vector) -> None:
        self._sweep(left, True, b, x, product)


def rough_law(system: System, start: Vector, most: int = 12, *, settle: bool = True) -> Vector:
    """Sweep an irreducible chain towards its stationary vector; with `settle`, only until its busiest state stays."""
    system, x, step, product = system.anchored(None), start.copy(), np.negative(start), np.empty_like(start)

    def begin() -> None:
        multiply(system, step, True, product)
        _ = system.splits

    levels = system.levels
    side_by_side(partial(levels.lay_out, left=True), begin)
    sweeps = SplitSweeps(system, factorise=False)
    net, busiest = sweeps.enter(product, True), -1
    for count in range(most):
        sweeps.precondition(net, True, step, product)
        in_parts(kernels.advance, x, net, 0.98, step, product)  # a full step can cycle
        previous, busiest = busiest, int(np.multiply(x, system.out, out=step).argmax())
        if settle and count > 1 and busiest == previous:
            break
    np.abs(x, out=x)
    return x / x.sum() if 0 < x.sum() < np.inf else start
