"""A guess at a Lyapunov function for one level with very many phases, for which a linear program is slow.

Let h solve the Poisson equation of the phases, so that n + h has one drift d < 0 in all of them. Then n² + 2 n h has
the drift 2 d n, plus a constant for each phase.
"""

from __future__ import annotations

from fractions import Fraction

import numpy as np
from scipy.sparse import csc_array

from markov.infinite.cells import OnCell
from markov.infinite.cover import Cover
from markov.infinite.lyapunov import Basis, Combination, Monomial


def quadratic_guess(cover: Cover) -> Combination | None:
    """None unless the rates and the jumps are constant at all high levels, and the drift is negative."""
    from scipy.sparse.linalg import splu

    levels, (place,) = cover.levels, cover.levels.places
    cases = {case.cell.phase: case for case in cover.cases if case.cell.rays}
    numbers, size = {phase: number for number, phase in enumerate(cases)}, len(cases)
    entries, rises = [(size, 0, 1.0), *[(i, size, -1.0) for i in range(size)]], np.zeros(size + 1)
    for i, case in enumerate(cases.values()):
        for move in case.moves:
            jump, j = move.target[place] - case.state[place], numbers.get(levels.phase(move.target))
            if j is None or isinstance(jump, OnCell) or isinstance(move.rate, OnCell):
                return None
            entries += [(i, j, float(move.rate)), (i, i, -float(move.rate))]
            rises[i] += float(move.rate * jump)
    rows, columns, values = zip(*entries, strict=True)
    try:
        *h, drift = splu(csc_array((values, (rows, columns)), shape=(size + 1, size + 1))).solve(-rises)
    except RuntimeError:  # the phases have several closed classes
        return None
    if not (drift < 0 and np.isfinite(h).all()):
        return None
    scale, lowest = -2 / drift, min(h)
    multiples = [Fraction(f"{value:.10g}") for value in [scale, *[2 * scale * (each - lowest) for each in h]]]
    return Combination(Basis(cover, [Monomial((2,)), *[Monomial((1,), phase) for phase in cases]]), multiples)
