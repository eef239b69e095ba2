"""A geometric drift function for a chain that repeats, which bounds every moment of the time to come back down.

It is 1 up to block 0, and z^k u(phase) in block k. Floats propose z and u, and exact arithmetic finds their drift.
"""

from __future__ import annotations

import math
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from markov.analysis.weights import Return
from markov.infinite.rate_matrix import dense
from markov.infinite.repetition import Blocks
from markov.language.expressions import Expr, as_number

_ROOM = 1e-9  # for the rounding of what is reported


def geometric_return(blocks: Blocks, level: Expr, count: int) -> Return | None:
    """For a listing up to block `count`. There is none if a phase that is never reached drifts upwards."""
    if (found := _drift(blocks)) is None:
        return None
    z, largest, growth, decay = found
    height = ((level - blocks.base) / blocks.width + 1) / as_number(count + 2)
    near, far = (count + 2) * math.log(z) + math.log(largest), (count + 1) * math.log(z)
    return Return(blocks.states, growth, decay, near * (1 + _ROOM), far * (1 - _ROOM), height)


@lru_cache(maxsize=1)
def _drift(blocks: Blocks) -> tuple[float, float, float, float] | None:
    """z, the largest u, and the growth and the decay that they prove."""
    up, local, down = (dense(part, blocks.phases) for part in (blocks.up, blocks.local, blocks.down))
    falls = np.array([float(sum(row.values())) for row in blocks.fall])
    out = (up + local + down).sum(axis=1) + falls

    def attempt(z: float) -> tuple[float, Any]:
        """The decay that z allows, and its u. A positive solution exists only while that decay is positive."""
        matrix = np.diag(out) - z * up - local - down / z
        try:
            u = np.linalg.solve(matrix, out)
        except np.linalg.LinAlgError:
            return 0.0, None
        if not (np.isfinite(u).all() and u.min() > 0):
            return 0.0, None
        return float(((matrix @ u - falls * u.min() / z) / u).min()), u / u.min()

    best: tuple[float, float, Any] = (0.0, 1.0, None)
    for z in [1 + 2.0**-power for power in range(40)]:
        decay, u = attempt(z)
        if decay <= best[0] and best[0] > 0:
            break
        if decay > best[0]:
            best = decay, z, u
    return None if best[2] is None else _proved(blocks, best[1], best[2])


def _proved(blocks: Blocks, factor: float, shape: Any) -> tuple[float, float, float, float] | None:
    z, u = Fraction(factor), [max(Fraction(value), Fraction(1)) for value in shape.tolist()]
    decays, rises = [], []
    for i, own in enumerate(u):
        parts = (blocks.up[i], z), (blocks.local[i], 1), (blocks.down[i], 1 / z)
        drift = sum(rate * (scale * u[j] - own) for row, scale in parts for j, rate in row.items())
        decays.append(-(drift + sum(blocks.fall[i].values()) * (1 / z - own)) / own)
        rises.append(sum(rate * z * u[j] for j, rate in blocks.up[i].items()))
    if min(decays) <= 0:
        return None
    return factor, float(max(u)), float(max(rises)) * (1 + _ROOM), float(min(decays)) * (1 - _ROOM)
