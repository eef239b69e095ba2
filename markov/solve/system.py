"""The linear system behind every question here."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array

from markov.solve.rounding import Vector, unsigned

if TYPE_CHECKING:
    from markov.solve.levels import Levels

Known = TypeVar("Known")


def _kept(find: Callable[["System"], Known]) -> Callable[["System"], Known]:
    @wraps(find)
    def known(system: "System") -> Any:
        if find.__name__ not in system._known:
            system._known[find.__name__] = find(system)
        return system._known[find.__name__]

    return known


class Unsuitable(Exception):
    """This method cannot handle this system, or not at a sensible cost. Another may."""


@dataclass(frozen=True, eq=False)
class System:
    """M = diag(row sums of `rates` + `leak`) - `rates`, where `leak` is the rate of leaving the states altogether.

    An irreducible chain has no leak, and its M is singular. Its `anchor` is a state whose row and column are taken to
    be absent: solutions are 0 there. That gives a regular M without a copy of the rates.
    """

    rates: csr_array
    leak: Vector
    rate_error: float = 0.0  # relative, of `rates` and `leak` alike
    anchor: int | None = None
    _known: dict[str, Any] = field(default_factory=dict, repr=False)  # what does not depend on the anchor

    @classmethod
    def irreducible(cls, rates: csr_array, rate_error: float = 0.0) -> Self:
        return cls(rates, np.zeros(rates.shape[0]), rate_error, 0)

    def anchored(self, anchor: int | None) -> Self:
        return replace(self, anchor=anchor)

    @property
    def size(self) -> int:
        return len(self.leak)

    @property
    @_kept
    def out(self) -> Vector:
        """The diagonal of M, rounded. Proofs never use it."""
        out: Vector = self.rates @ np.ones(self.size) + self.leak
        return out

    @property
    @_kept
    def arrays(self) -> tuple[NDArray[np.uint32], NDArray[np.uint32], Vector]:
        """Row pointers, targets and rates for the kernels."""
        rates = self.rates
        return unsigned(rates.indptr), unsigned(rates.indices), np.ascontiguousarray(rates.data)

    @property
    @_kept
    def splits(self) -> NDArray[np.uint32]:
        """Where the targets above the diagonal start in each row."""
        from markov.solve.sweep_kernels import find_splits

        find_splits(*self.arrays[:2], splits := np.empty(self.size, np.uint32))
        return splits

    @property
    @_kept
    def bandwidth(self) -> int:
        """The longest forward edge. In breadth-first order, that is about the width of the widest level."""
        ends = self.rates.indptr
        rows = np.flatnonzero(ends[1:] > ends[:-1])
        return int((self.rates.indices[ends[1:][rows] - 1] - rows).max(initial=1))

    @property
    @_kept
    def levels(self) -> "Levels":
        from markov.solve.levels import Levels

        return Levels(self.rates)

    def imbalance(self, x: Vector) -> float:
        """The net flow into or out of states under x, as a share of all flow."""
        outflow = x * self.out
        return float(np.abs(x @ self.rates - outflow).sum() / outflow.sum()) if outflow.any() else 0.0

    def matrix(self) -> csr_array:
        """M written out, with a row and column of the identity at the anchor."""
        keep, diagonal = np.ones(self.size), self.out.copy()
        if self.anchor is not None:
            keep[self.anchor], diagonal[self.anchor] = 0, 1
        return csr_array(diags_array(diagonal) - diags_array(keep) @ self.rates @ diags_array(keep))
