"""Linear programs whose conditions are that polynomials have no positive coefficient. Their answers are guesses."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat
from scipy.sparse import csr_array

from markov.infinite.cells import Polynomial, exact
from markov.infinite.rays import rational

_SECONDS = 60
_NUMERICAL_TROUBLE = 4
_MOST_EXACT = 3_000_000  # entries of the equations that are solved in fractions

Row = tuple[tuple[int, Any], ...]  # the unknowns that it has, with their exact factors


class LinearProgram:
    """The last unknown is a cost, which is at least 0 and made small."""

    def __init__(self, unknowns: int) -> None:
        self._size = unknowns
        self._rows: dict[tuple[Row, Any, bool], None] = {}
        self._costs = np.zeros(unknowns + 1)

    def require(self, parts: Mapping[int, Polynomial], fixed: Polynomial, *, constant: str = "zero") -> None:
        """`fixed` and the unknown multiples of the parts add up to no positive coefficient.

        The `constant` term may instead be at most the "cost", or be "free".
        """
        rows: dict[Any, list[tuple[int, Any]]] = {powers: [] for powers in fixed.monoms()}
        for i in sorted(parts):
            for powers, c in parts[i].terms():
                rows.setdefault(powers, []).append((i, c))
        for powers, row in rows.items():
            if any(powers) or constant != "free":
                self._rows[tuple(row), -fixed[powers], constant == "cost" and not any(powers)] = None

    def discourage(self, parts: Mapping[int, Polynomial]) -> None:
        """Among equally good answers, prefer those in which this sum is small. It must be bounded below."""
        for i, part in parts.items():
            self._costs[i] += float(sum(part.coeffs()))

    def solutions(self, scale: Fraction) -> Iterator[list[Fraction]]:
        """Multiples of one answer, in ever longer fractions. Conditions with no room are met exactly."""
        from scipy.optimize import linprog

        rows = list(self._rows)
        entries = [(r, i, float(c)) for r, (row, _, _) in enumerate(rows) for i, c in row]
        entries += [(r, self._size, -1.0) for r, (_, _, costs) in enumerate(rows) if costs]
        if not entries:
            if all(limit >= 0 for _, limit, _ in rows):
                yield [Fraction(0)] * self._size
            return
        at, unknown, factor = map(np.array, zip(*entries, strict=True))
        largest = np.full(len(rows), 1e-300)
        np.maximum.at(largest, at, np.abs(factor))
        largest[largest == 1e-300] = 1
        matrix = csr_array((factor / largest[at], (at, unknown)), shape=(len(rows), self._size + 1))
        limits = np.array([float(limit) for _, limit, _ in rows]) / largest
        if not (np.isfinite(matrix.data).all() and np.isfinite(limits).all()):
            return
        costs = self._costs * (0.01 / max(np.abs(self._costs).max(), 1))
        costs[-1] = 1
        bounds = [(None, None)] * self._size + [(0, None)]
        for method in ("highs", "highs-ipm"):
            answer = linprog(costs, matrix, limits, bounds=bounds, method=method, options={"time_limit": _SECONDS})
            if answer.status != _NUMERICAL_TROUBLE:
                break
        if answer.status != 0:
            return
        x = answer.x
        tight = matrix @ x > -1e-9 * (abs(matrix) @ np.abs(x)) - 1e-9
        equations = [row for (row, limit, costs), t in zip(rows, tight, strict=True) if t and not limit and not costs]
        pivots = _pivots(list(dict.fromkeys(equations)))
        for digits in (3, 6, 10, 16):
            values = [Fraction(f"{value * float(scale):.{digits - 1}e}") for value in x[:-1]]
            for i, row in pivots:
                values[i] = Fraction(exact(-sum((c * rational(values[j]) for j, c in row), fmpq(0))))
            yield values


def _pivots(equations: list[Row]) -> list[tuple[int, Row]]:
    """Homogeneous equations, solved for some unknowns in terms of the others."""
    used = sorted({i for row in equations for i, _ in row})
    if not used or len(used) * len(equations) > _MOST_EXACT:
        return []
    place, matrix = {i: k for k, i in enumerate(used)}, fmpq_mat(len(equations), len(used))
    for r, row in enumerate(equations):
        for i, c in row:
            matrix[r, place[i]] = c
    reduced, rank = matrix.rref()
    rows = [[(i, c) for k, i in enumerate(used) if (c := reduced[r, k])] for r in range(rank)]
    return [(row[0][0], tuple(row[1:])) for row in rows]
