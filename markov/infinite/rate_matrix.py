"""The rate matrix R of a stable quasi-birth-death process, enclosed entry by entry.

With each column of the blocks divided by the rate out of its phase, R is the least nonnegative solution of
    X = F(X) = B0 + X B1 + X^2 B2.
Logarithmic reduction (Latouche and Ramaswami 1993) finds it in floats, and Newton steps on residuals in ball arithmetic
add digits. The proof: let E >= 0 satisfy |F(X) - X| + F'(X + E) E < E wherever X > 0. Then F(X + E) <= X + E, so R lies
below X + E, where F contracts in the norm weighted by E. Hence |R - X| <= E.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from flint import arb, arb_mat, ctx

from markov import progress
from markov.arithmetic.floats import UNIT, Floats
from markov.explore.rates import Row, to_float
from markov.infinite.rays import Irregular, rational
from markov.infinite.repetition import Blocks

_BITS = 192
_DOUBLINGS = 80
_NEWTON_STEPS = 12
_AIM = 1e-24  # for the relative error of R times the mean number of blocks in use
_SMALLEST = 1e-250  # so that underflow stays far below the slack in the proof
_UNPROVED = "its drift, though negative, is too near 0, or its rates too far apart, for a proof in floating point"


@contextmanager
def precision() -> Iterator[None]:
    before, ctx.prec = ctx.prec, _BITS
    try:
        yield
    finally:
        ctx.prec = before


def rate_matrix(blocks: Blocks) -> Any:
    """R as balls, in which a zero is exact. Call it inside `precision`."""
    size, parts = blocks.phases, (blocks.up, blocks.local, blocks.down)
    out = [sum(sum(part[phase].values()) for part in (*parts, blocks.fall)) for phase in range(size)]
    scaled = [[{j: rational(rate) / rational(out[j]) for j, rate in row.items()} for row in part] for part in parts]
    b0, b1, b2 = (dense([{j: float(x) for j, x in row.items()} for row in part], size) for part in scaled)
    c0, c1, c2 = (balls(part, size) for part in scaled)
    up, local, down = (dense(part, size) for part in parts)
    speeds = np.array([to_float(rate) for rate in out])
    with np.errstate(all="ignore"):
        x = _reduce(up, np.diag(speeds) - local, down)
        support = x > 0
        closure = (b0 > 0) + support @ (1.0 * (b1 > 0) + support @ (1.0 * (b2 > 0)))
        if not np.isfinite(x).all() or x.min() < 0 or x[support].min() < _SMALLEST or closure[~support].any():
            raise Irregular(_UNPROVED)
        linear = _Linearised(x, b1, b2, speeds)
        shape = linear.solve(x)
        growth = float((shape[support] / x[support]).max())
        middle = arb_mat(x.tolist())
        for step in range(_NEWTON_STEPS):
            progress.report(f"refining the rate matrix of {size:,} phases")
            residual, radius = floats(c0 + middle * (c1 + middle * c2) - middle)
            scale = 2.01 * float(((abs(residual) + radius)[support] / x[support]).max())
            if not scale * growth**2 > _AIM or step == _NEWTON_STEPS - 1:
                break
            middle = (middle + arb_mat((linear.solve(residual) * support).tolist())).mid()
        error = scale * shape
        nearest, radius = floats(middle)
        top = nearest + radius + error
        image = (shape @ b1 + (shape @ top + top @ shape) @ b2 + 0.51 * x) * (1 + 4 * (size + 8) * UNIT)
        if not ((image <= shape)[support].all() and (error <= x * 1e-12).all() and (nearest >= x / 2).all()):
            raise Irregular(_UNPROVED)
    return middle + arb_mat((error * 1.01).tolist()) * arb(0, 1)


def dense(rows: list[Row], columns: int) -> Floats:
    matrix = np.zeros((len(rows), columns))
    for i, row in enumerate(rows):
        matrix[i, list(row)] = [to_float(rate) for rate in row.values()]
    return matrix


def balls(rows: list[Row], columns: int) -> Any:
    matrix = arb_mat(len(rows), columns)
    for i, row in enumerate(rows):
        for j, rate in row.items():
            matrix[i, j] = arb(rational(rate))
    return matrix


def floats(matrix: Any) -> tuple[Floats, Floats]:
    """The nearest floats, and bounds on their distance from the balls. Only an exact zero has the bound 0."""
    entries, shape = matrix.entries(), (matrix.nrows(), matrix.ncols())
    middle = np.array([float(entry) for entry in entries]).reshape(shape)
    radius = [0.0 if entry.is_zero() else float(entry.rad()) + sys.float_info.min for entry in entries]
    return middle, (np.array(radius).reshape(shape) + 2 * UNIT * abs(middle)) * (1 + 8 * UNIT)


def _inverse(matrix: Floats) -> Floats:
    """Of an M-matrix with dominant rows. Its transpose needs no swaps, which keeps signs, zeros and small entries."""
    weights = 1 - np.arange(len(matrix)) * (1e-3 / len(matrix))  # so that rounding breaks no tie in favour of a swap
    try:
        inverse: Floats = np.linalg.inv((matrix * weights).T).T.clip(0)
    except np.linalg.LinAlgError:
        raise Irregular(_UNPROVED) from None
    return weights[:, None] * inverse


def _reduce(up: Floats, stay: Floats, down: Floats) -> Floats:
    """Each pass doubles the number of blocks that the paths in G, the law of the first step down, may climb."""
    inverse, identity = _inverse(stay), np.eye(len(up))
    rise, drop = inverse @ up, inverse @ down
    passage, climb = drop, rise
    for _ in range(_DOUBLINGS):
        inverse = _inverse(identity - rise @ drop - drop @ rise)
        rise, drop = inverse @ (rise @ rise), inverse @ (drop @ drop)
        more, climb = climb @ drop, climb @ rise
        passage = passage + more
        if not climb.max() > UNIT and not (more > UNIT * passage).any():
            break
    return up @ _inverse(stay - up @ passage)


class _Linearised:
    """Solves E = S + F'(X) E, which is E = S W + X E H, by doubling."""

    def __init__(self, x: Floats, b1: Floats, b2: Floats, out: Floats) -> None:
        self._w = out[:, None] * _inverse((np.eye(len(x)) - b1 - x @ b2) * out)
        self._powers = [(x, b2 @ self._w)]

    def solve(self, source: Floats) -> Floats:
        total = source @ self._w
        size = abs(source) @ self._w
        for step in range(_DOUBLINGS):
            if step == len(self._powers):
                left, right = self._powers[-1]
                self._powers.append((_flushed(left @ left), _flushed(right @ right)))
            left, right = self._powers[step]
            more = left @ total @ right
            total, size = total + more, size + abs(more)
            if not left.max() > UNIT and not (abs(more) > UNIT * size).any():
                break
        return total


def _flushed(matrix: Floats) -> Floats:
    return np.where(matrix < 1e-300, 0.0, matrix)
