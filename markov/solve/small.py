"""GTH elimination without compiled kernels, in arithmetic that is wider than a double in digits and in range.

Long doubles serve small chains. Decimals are the last resort for chains whose probabilities leave even that range.
"""

import decimal
from abc import ABC, abstractmethod
from decimal import Decimal
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from markov.solve.elimination import Elimination
from markov.solve.enclosure import Enclosure, normalised
from markov.solve.ordering import minimum_degree_order
from markov.solve.rounding import SLACK, UNIT, Vector, log_error
from markov.solve.system import System, Unsuitable

MAX_DENSE_STATES = 1500
_MAX_DENSE_UPDATES = 80_000_000  # about the time that loading the compiled kernels takes
_MAX_ORDERED_STATES, _MAX_ORDERED_UPDATES = 10_000, 3e9  # at most 1.6 GB, and about a minute
_MAX_DECIMAL_UPDATES = 20_000_000
_DECIMALS = decimal.Context(prec=38, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX)


class WideFactors(ABC):
    """Factors of M. `_spread` bounds |log(computed / exact)| for a solution with b >= 0, for the stored rates."""

    _spread: float

    def __init__(self, system: System) -> None:
        self._system = system
        self._rates, self._leak = system.rates, system.leak
        if system.anchor is not None:
            assert system.anchor == 0
            self._rates, self._leak = system.rates[1:, 1:], system.rates[1:, [0]].toarray().ravel()

    @abstractmethod
    def _solve(self, b: Vector, left: bool, *, as_distribution: bool) -> Vector:
        """With `as_distribution`, the solution is preceded by a 1 and divided by its largest entry."""

    def stationary(self) -> Enclosure:
        system = self._system
        x = self._solve(system.rates[[0], 1:].toarray().ravel(), True, as_distribution=True)
        normalised(x)
        return Enclosure(x, (self._spread + 3 * UNIT + (system.size - 1) * log_error(system.rate_error)) * SLACK)

    def enclose(self, b: Vector, left: bool) -> tuple[Vector, float]:
        """The solution for b >= 0, and a bound on |log(computed / true)| for entries that do not underflow."""
        system = self._system
        spread = self._spread + UNIT + 2 * system.size * log_error(system.rate_error)
        return self._solve(b, left, as_distribution=False), spread * SLACK


class DenseFactors(WideFactors):
    def __init__(self, system: System, most_states: int = MAX_DENSE_STATES, most_updates: float = _MAX_DENSE_UPDATES):
        if system.size > most_states:
            raise Unsuitable
        super().__init__(system)
        size = len(self._leak)
        # Column 0 is the leak, and state k has column k + 1.
        table = self._table = np.zeros((size, size + 1), np.longdouble)
        entries = self._rates.tocoo()
        table[entries.row, entries.col + 1] = entries.data
        table[:, 0] = self._leak
        self._steps: list[tuple[int, Any, NDArray[np.intp], NDArray[np.intp]]] = []
        roundings = updates = 0
        try:
            with np.errstate(all="raise"):
                for k in reversed(range(size)):
                    row = table[k, : k + 1]
                    sources, targets = np.flatnonzero(table[:k, k + 1]), np.flatnonzero(row[1:])
                    pivot = row.sum()
                    row /= pivot
                    self._pass_on(k, sources, targets)
                    self._steps.append((k, pivot, sources, targets))
                    updates += len(sources) * len(targets)
                    if updates + len(sources) * len(targets) * k // 4 > most_updates:
                        raise Unsuitable
                    # Each changed row moves a solution twice over; then come the two substitutions.
                    roundings += (2 * len(sources) + 3) * (len(targets) + 4) + len(sources)
        except FloatingPointError:
            raise Unsuitable from None
        self._spread = roundings * float(np.finfo(np.longdouble).eps) / 2

    def _pass_on(self, k: int, sources: NDArray[np.intp], targets: NDArray[np.intp]) -> None:
        table = self._table
        rates = table[sources, k + 1]
        table[sources, 0] += rates * table[k, 0]
        if len(targets):
            span = slice(targets[0] + 1, targets[-1] + 2)
            if 3 * len(targets) > span.stop - span.start:
                table[slice(k) if len(sources) == k else sources, span] += np.outer(rates, table[k, span])
            else:
                table[np.ix_(sources, targets + 1)] += np.outer(rates, table[k, targets + 1])

    def _solve(self, b: Vector, left: bool, *, as_distribution: bool) -> Vector:
        table, x = self._table, b.astype(np.longdouble)
        try:
            with np.errstate(all="raise"):
                for k, pivot, sources, targets in self._steps:
                    if left:
                        x[targets] += x[k] * table[k, targets + 1]
                    else:
                        x[k] /= pivot
                        x[sources] += x[k] * table[sources, k + 1]
                for k, pivot, sources, targets in reversed(self._steps):
                    if left:
                        x[k] = (x[k] + (x[sources] * table[sources, k + 1]).sum()) / pivot
                    else:
                        x[k] += (x[targets] * table[k, targets + 1]).sum()
        except FloatingPointError:
            raise Unsuitable from None
        with np.errstate(under="ignore", over="ignore"):
            if as_distribution:
                x = np.insert(x, 0, 1) / x.max(initial=1)
            return x.astype(np.float64)


class OrderedFactors(WideFactors):
    """Long doubles in a minimum-degree order, for thousands of states that are too stiff for doubles and fill in."""

    def __init__(self, system: System) -> None:

        if system.size > _MAX_ORDERED_STATES:
            raise Unsuitable
        super().__init__(system)
        inner = System(self._rates, self._leak)
        order = self._order = minimum_degree_order(inner)[::-1]
        ordered = System(self._rates[order][:, order], self._leak[order])
        self._dense = DenseFactors(ordered, _MAX_ORDERED_STATES, _MAX_ORDERED_UPDATES)
        self._spread = self._dense._spread

    def _solve(self, b: Vector, left: bool, *, as_distribution: bool) -> Vector:
        x = self._dense._solve(b[self._order], left, as_distribution=as_distribution)
        rest = x[int(as_distribution) :]
        rest[self._order] = rest.copy()
        return x


class DecimalFactors(WideFactors):
    def __init__(self, system: System) -> None:
        if system.rates.nnz > _MAX_DECIMAL_UPDATES // 8:
            raise Unsuitable
        super().__init__(system)
        pointers, targets = self._rates.indptr.tolist(), self._rates.indices.tolist()
        rates = [Decimal(rate) for rate in self._rates.data.tolist()]
        rows = [dict(zip(targets[a:b], rates[a:b], strict=True)) for a, b in pairwise(pointers)]
        updates = 0

        def too_dear(cost: int, remaining: int) -> bool:
            nonlocal updates
            updates += cost
            if updates + cost * remaining // 4 > _MAX_DECIMAL_UPDATES:
                raise Unsuitable
            return False

        with decimal.localcontext(_DECIMALS):
            self._factors = Elimination(rows, [Decimal(rate) for rate in self._leak.tolist()], too_dear)
        roundings = sum((3 * len(into) + 3) * (len(out) + 4) for _, _, out, into in self._factors.steps)
        self._spread = roundings * 10.0 ** (1 - _DECIMALS.prec)

    def _solve(self, b: Vector, left: bool, *, as_distribution: bool) -> Vector:
        with decimal.localcontext(_DECIMALS):
            x = self._factors.solve([Decimal(value) for value in b.tolist()], left)
            if as_distribution:
                largest = max([Decimal(1), *x])
                x = [value / largest for value in [Decimal(1), *x]]
        return np.array([float(value) for value in x])
