"""What the lost paths can add to a long-run mean.

Let a cycle earn r and last m, and let h solve h = r - eta m + P h, where P is the true chain of regenerations, eta the
true mean and h = 0 at an anchor. Average this over the law of the computed cycles. All cancels but the lost paths, so

    |eta - computed mean| x mean length <= E[|r - eta m| + |h(next state)| + |h(this state)|; the cycle is lost].

|h| is at most what is earned until the anchor. The computed chain bounds that at low levels, and a drift function at
the others. Each E[Y; lost] is at most P(lost)^(1 - 1/k) times the k-norm of Y, by Hölder's inequality.

A state's height is 0 in the boundary, and 1 more than its block above. No move raises it by more than 1.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from markov.analysis.values import Mask
from markov.errors import InputError, ToleranceError
from markov.regenerative.cycles import Cycles, off_diagonal
from markov.solve.absorbing import Absorbing
from markov.solve.rounding import UNIT, Indices, Vector

_ORDERS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 64)
_HORIZONS = (1e1, 1e3, 1e6, 1e10)  # in cycles
_NO_DRIFT = 1e-8  # in blocks per cycle; a queue with less would be too long to list
_MARGIN = 1.01  # for the rounding of these bounds themselves


@dataclass(frozen=True)
class Drift:
    """From `height` up, height + u(phase) falls by at least `fall` per cycle on average, for some 0 <= u <= `span`.

    Beside the cycle's moves, that change is at most `reach` in size, once a fall is taken to start from `height`.
    """

    height: int
    fall: float
    span: float
    reach: float


def heights(cycles: Cycles) -> Indices:
    blocks = cycles.table.process.blocks
    assert blocks is not None
    boundary = len(blocks.states) - blocks.phases
    return np.maximum((np.arange(cycles.table.size) - boundary) // blocks.phases + 1, 0)


def check_one_class(cycles: Cycles) -> None:
    """The bounds need one anchor that all the states of the repeating part lead to."""
    table, levels = cycles.table, heights(cycles)
    low = np.intersect1d(table.classes.labels[levels <= levels[-1] // 2], table.classes.closed)
    if len(low) > 1:
        spec = table.process.program.spec
        raise InputError(
            f"the levels and phases of model {spec.name!r} fall into {len(low)} closed classes, reachable or not. "
            f"With a general clock that is solved only for a finite model; bound {spec.levels[0].name} with "
            ".integer(...), or use markov simulate."
        )


def find_drift(cycles: Cycles) -> Drift | None:
    """None if the listed blocks are too few to tell. Raises InputError for an unstable queue.

    The cycles from one block stand for those from all above it. Run side by side, they make the same moves unless there
    are so many that the lower may meet the boundary, and a fall takes the higher down further.
    """
    table, levels = cycles.table, heights(cycles)
    blocks = table.process.blocks
    assert blocks is not None
    count, falls = blocks.phases, any(blocks.fall)
    phases = np.where(levels > 0, (np.arange(table.size) - len(blocks.states)) % count, count)
    for height in [2**power for power in range(3, int(levels[-1]).bit_length() - 1)]:
        rows = cycles.steps[levels == height].tocoo()
        changes = levels[rows.col] - height
        many = min(min(table.norms(order)[0] / (height - 1), 1) ** order for order in _ORDERS)  # Markov's inequality
        doubt = many + float(cycles.lost[levels == height].max())

        def slack(size: float, doubt: float = doubt) -> float:
            return _on_event(doubt, lambda k: 2 * table.norms(k)[0] + size)

        # The boundary is one more phase. Without falls it is too rare to matter, and stands for staying put.
        targets = phases[rows.col] if falls else np.where(phases[rows.col] < count, phases[rows.col], rows.row)
        walk = sparse.coo_array((rows.data, (rows.row, targets)), shape=(count + 1, count + 1)).toarray()
        walk += np.diag(1 - walk.sum(axis=1))
        means, found = np.append(np.bincount(rows.row, rows.data * changes, count), -1.0), []
        for horizon in _HORIZONS:
            total = np.linalg.solve(np.eye(count + 1) - (1 - 1 / horizon) * walk, means)[: count + falls]
            u = np.append(total - total.min(), 0.0)
            terms = rows.data * (changes + u[phases[rows.col]] - u[rows.row])
            span = float(u.max())
            rounding = (cycles.error + (rows.nnz + 4) * UNIT) * np.bincount(
                rows.row, rows.data * (abs(changes) + span), count
            )
            fall = -float((np.bincount(rows.row, terms, count) + 2 * rounding).max()) - slack(3 * span + height)
            if fall > 0:
                found.append(Drift(height, fall / _MARGIN, span, span + height * falls))
        if found:
            return min(found, key=lambda drift: (table.norms(2)[0] + drift.reach) ** 2 / drift.fall)
        gain, unsure = float(total.max()) / _HORIZONS[-1], slack(height)
        if not falls and (gain > unsure or (gain > -_NO_DRIFT and unsure < _NO_DRIFT)):
            raise _unstable(cycles, gain * blocks.width if gain > max(unsure, _NO_DRIFT) else 0)
    return None


def finite_loss(cycles: Cycles, anchors: Indices) -> float:
    """The theta for which a mean is off by at most theta (largest |reward| + |true mean|). Each class has an anchor."""
    table, worst = cycles.table, float(cycles.lost.max())
    if not worst:
        return 0.0
    visits, astray = _until_anchor(cycles, anchors, np.ones(table.size, bool))
    each = _on_event(worst, lambda k: table.norms(k)[1]) + 2 * worst * table.norms(1)[1] * visits
    return (each / float(cycles.lengths.min()) + 2 * astray) * _MARGIN if visits < math.inf else math.inf


class LevelLoss:
    """`frequency` bounds the number of cycles per unit of time, and `chance` the share of them that is lost."""

    def __init__(self, cycles: Cycles, drift: Drift, shares: Vector, frequency: float, chance: float) -> None:
        self._table, self._drift, self._frequency, self._chance = cycles.table, drift, frequency, min(chance, 1.0)
        levels = heights(cycles)
        low, self._top = levels < drift.height, int(levels[-1])
        self._visits = _until_anchor(cycles, np.array([np.where(low, shares / cycles.lengths, -1).argmax()]), low)[0]

    def __call__(self, degree: int) -> float:
        """The theta for which a mean is off by at most theta (K + |true mean|), if |reward| <= K (1 + height)^degree.

        With x = height + u + offset and p = degree + 1, x^p falls by at least `pull` x^degree per cycle at high levels.
        """
        norms, drift, p = self._table.norms, self._drift, degree + 1
        moves, duration = norms(p)
        jump = moves + drift.reach
        offset = max(3 * degree * jump**2 / drift.fall, p * jump, moves + 2) + drift.span
        pull = p * drift.fall / 2

        def norm(k: int) -> float:
            later, length = norms(p * k)
            x = np.float64(offset + self._top + later)
            return float(length * x**degree + 2 * duration * x**p / pull)

        with np.errstate(over="ignore"):
            low = (1 + pull) * np.float64(offset + drift.height + moves) ** p * self._visits
            bound = _on_event(self._chance, norm) + 2 * self._chance * duration * float(low) / pull
        return self._frequency * bound * _MARGIN


def _on_event(chance: float, norm: Callable[[int], float]) -> float:
    """A bound on E[Y; A], from P(A) and the norms of Y."""
    return min(min(chance, 1.0) ** (1 - 1 / k) * norm(k) for k in _ORDERS) * _MARGIN  # type: ignore[no-any-return]


def _until_anchor(cycles: Cycles, anchors: Indices, low: Mask) -> tuple[float, float]:
    """From any low state: bounds on the true visits to low states before an anchor, and on being lost until then."""
    size = cycles.table.size
    inside = np.append(np.ones(size, bool), False)
    inside[anchors] = False
    if not (low & inside[:-1]).any():
        return 0.0, 0.0
    leaks = cycles.spilled / cycles.lengths / _MARGIN  # less than the truth, which only adds visits
    rates = sparse.hstack([cycles.rates, sparse.csr_array(np.where(leaks > 1e-290, leaks, 0)[:, None])], format="csr")
    rates.resize((size + 1, size + 1))
    try:
        chain = Absorbing(off_diagonal(rates), inside, rate_error=cycles.error)
        at = np.flatnonzero(low[chain.states])

        def most(each: Vector | Mask) -> float:
            return (
                float(np.add(*chain.solve((each / cycles.lengths)[chain.states], tol=0.01, at=at))[at].max()) * _MARGIN
            )

        visits = most(low)
        astray = visits * float(cycles.lost.max()) if low.all() else most(cycles.lost)
    except (InputError, ToleranceError):  # some states never reach an anchor, or only after too long
        return math.inf, 1.0
    return visits / (1 - astray) if astray < 0.9 else math.inf, astray


def _unstable(cycles: Cycles, gain: float) -> InputError:
    level = cycles.table.process.program.spec.levels[0].name
    size = f"{gain:+.2g}" if gain else "0, or too near 0 to tell,"
    # The drift is that of high levels in the worst phases. Nothing has shown that the start leads there.
    verdict = f"is unstable, unless its rules keep {level} low where it would rise" if gain else "may be unstable"
    return InputError(
        f"the queue {verdict}: once {level} is large, it has a drift of {size} from one regeneration to the next. "
        "With a general time, long-run results need a negative drift; lower the load, or bound the queue."
    )
