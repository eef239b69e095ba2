"""Transient solutions with proved bounds: x exp(Q t), exp(Q t) x and their integrals, or the same for a DTMC.

With P = I + Q / q, exp(Q t) is the mean of P^N for a Poisson number N of steps with mean q t (Jensen, 1953). One walk
through the powers of P serves every time. It ends early if the rest of it can be proved: see `forecast`.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from markov import progress
from markov.errors import LimitError
from markov.solve.forecast import Forecast, Limit
from markov.solve.goals import Goal, Outcome
from markov.solve.poisson import Steps
from markov.solve.rounding import NEGLIGIBLE, SLACK, UNIT, Indices, Vector
from markov.solve.walks import CarefulWalk, ExactRates, Motion, PlainWalk, Walk

MAX_WORK = 1e13  # entries of the matrix visited: some hours
_TRIAL_WORK = 1e10  # what a longer walk may spend in the hope of settling
_SLICE_WORK = 1e8
_MARGINS = (1.02, 1.125, 1.5)
_MOST_SQUARED = 400


def evolve(
    motion: Motion,
    x: Vector,
    times: Sequence[Fraction],
    *,
    summing: bool = False,
    tol: float = 1e-9,
    at: Indices | slice = slice(None),
    sizes: Vector | None = None,
    limit: Limit | None = None,
    exact: ExactRates | None = None,
) -> list[Outcome]:
    """What becomes of x >= 0 by each time, or with `summing` its integral until then.

    `tol` is the aim for the relative error of a column at the entries `at`. For a row it is the aim for the L1 error,
    or for the relative error of its product with `sizes` >= 0. The bounds that come back are true, and the caller
    checks them.
    """
    system, discrete = motion.system, motion.stays is not None
    jumps, length = _length(motion, max(times))
    margin = plain_margin(motion, max(times), tol)
    if exact is not None and system.size <= _MOST_SQUARED:
        walking = min(motion.seconds(length)) if margin else 1 + length * motion.edges * 1e-8  # rough seconds
        squaring = 0.05 + len(times) * (system.size + 4) ** 3 * (math.log2(jumps + 2) + 30) * 5e-8
        if squaring < walking:
            goal = Goal(motion.left, tol, at, sizes)
            return [_squared(motion, exact, x, time, summing, goal, jumps) for time in times]
    exponent = math.frexp(math.nextafter(float(x.max()), 0))[1]
    start = Outcome(x, np.zeros(len(x))).scaled(-exponent)  # its largest entry is about 1
    rounding_shows = 2 * length * (system.rate_error + UNIT) > tol / 2
    walk = (
        PlainWalk(motion, start.values, margin, summing, length)
        if margin
        else CarefulWalk(motion, start.values, summing, exact if rounding_shows else None)
    )
    walk.lost += float(start.bounds.sum())
    divisor = walk.rate if summing else 1.0
    goal = Goal(motion.left, tol, at, sizes, min(NEGLIGIBLE * divisor / 2.0 ** min(max(exponent, -900), 0), 1e-100))
    largest = float(start.values.sum() if motion.left else start.values.max()) * SLACK
    forecast = Forecast(walk, goal, limit and (lambda: limit().scaled(-exponent)), summing, largest)
    sums = _Sums([Steps(time * Fraction(walk.rate), discrete) for time in times], walk, goal, summing, largest, len(x))
    _run(walk, sums, forecast, motion.edges + 200)
    return [sums.outcomes.pop(k).scaled(exponent, divisor) for k in range(len(times))]


def plain_margin(motion: Motion, time: Fraction, tol: float) -> float | None:
    """By how much a walk in doubles must outpace the fastest state to keep its rounding within `tol`, if it can."""
    length = _length(motion, time)[1]
    weighing = 5 * min(length, 40 * math.sqrt(length)) * UNIT * (motion.stays is None)
    return next((m for m in _MARGINS if m * (length * (motion.rounding(m) + UNIT) + weighing) < 0.8 * tol), None)


def _length(motion: Motion, time: Fraction) -> tuple[float, float]:
    """The mean number of steps, and about the most."""
    discrete = motion.stays is not None
    jumps = float(min(time * Fraction(1 if discrete else motion.fastest), Fraction(10**300)))
    return jumps, jumps if discrete else jumps + 12 * math.sqrt(jumps) + 30


def _squared(
    motion: Motion, exact: ExactRates, x: Vector, time: Fraction, summing: bool, goal: Goal, jumps: float
) -> Outcome:
    from markov.solve.squaring import by_squaring

    rows, discrete = exact[0](), motion.stays is not None
    for spare in (192, 1100):
        progress.report(f"squaring a matrix of {len(x):,} states")
        bits = spare + 2 * int(math.log2(jumps + 2))
        parts = by_squaring(rows, exact[1], x, time, discrete=discrete, left=motion.left, summing=summing, bits=bits)
        if goal.met(found := Outcome(*parts, method="squaring")):
            break
    return found


class _Sums:
    """For each time, the mean over its number of steps of the walk's vector, or of the total of the vectors before.

    The times are kept in order. Those from `_done` to `_begun` are within their steps, and the later ones wait.
    """

    def __init__(self, steps: list[Steps], walk: Walk, goal: Goal, summing: bool, largest: float, size: int) -> None:
        self._order = sorted(range(len(steps)), key=lambda k: (steps[k].first, steps[k].mean))
        self._steps, self._walk, self._goal = [steps[k] for k in self._order], walk, goal
        self._summing, self._largest = summing, largest
        self._values, self._bounds = np.zeros((len(steps), size)), np.zeros((len(steps), size))
        self._looks: dict[int, int] = {}  # for each time within its steps, when to see if it is complete
        self._totals: dict[int, Vector] = {}  # of the vectors before its steps
        self._done = self._begun = 0
        self.outcomes: dict[int, Outcome] = {}

    @property
    def waiting(self) -> list[Steps]:
        return self._steps[self._begun :]

    @property
    def longest(self) -> Steps:
        return self._steps[-1]

    def settle(self, outcome: Outcome) -> None:
        """For the first time that waits."""
        self.outcomes[self._order[self._begun]] = outcome
        self._begun += 1

    def set_floor(self) -> None:
        steps = float(min(self.longest.last + 1, 10**100))
        self._walk.floor = self._goal.floor(self._walk, self._values.shape[1], steps, self._summing)

    def update(self) -> bool:
        """Begin and complete what is due. Returns whether any time is left."""
        walk = self._walk
        while self._begun < len(self._steps) and (steps := self._steps[self._begun]).first <= walk.taken:
            if self._summing and walk.taken:
                self._totals[self._begun], self._bounds[self._begun] = walk.total()
            self._looks[self._begun] = steps.until(self._goal.tail)
            self._begun += 1
        for k in [k for k, step in self._looks.items() if step == walk.taken]:
            self._look(k)
        self._done = min(self._looks, default=self._begun)
        return self._done < len(self._steps)

    def advance(self, most: int) -> None:
        walk, within = self._walk, slice(self._done, self._begun)
        stops = [*self._looks.values(), *[steps.first for steps in self._steps[self._begun : self._begun + 1]]]
        count = min(most, min(stops) - walk.taken)
        if not self._looks:
            walk.advance(count)
            return
        weights = np.zeros((count, self._begun - self._done))
        for k in self._looks:
            weights[:, k - self._done] = self._weights(k)[:count]
        walk.advance(count, weights, self._values[within], self._bounds[within])

    def _weights(self, k: int) -> Vector:
        """From the present step on. A total has the vector of a step if more steps follow."""
        steps = self._steps[k]
        return (steps.beyond if self._summing else steps.weights)[self._walk.taken - steps.first :]

    def _look(self, k: int) -> None:
        walk, steps, weight = self._walk, self._steps[k], self._weights(k)[0]
        x, errors = walk.current()
        added = self._values[k] / walk.lift
        values = self._totals.get(k, 0) + added + weight * x
        tail = steps.tail(walk.taken)
        rest = tail * self._largest * (2 * steps.last if self._summing else 1)
        if walk.taken < steps.last and not self._goal.ignores(values, rest):
            self._looks[k] = min(max(steps.until(tail / 1000), walk.taken + 4), steps.last)
            return
        bounds = (self._bounds[k] + weight * errors + walk.share * added + steps.error(walk.taken) * values) * SLACK
        lost = walk.lost * (walk.taken + 1 if self._summing else 1)
        self.outcomes[self._order[k]] = self._goal.outcome(values, bounds, rest + lost)
        del self._looks[k]
        self._totals.pop(k, None)


def _run(walk: Walk, sums: _Sums, forecast: Forecast, work: int) -> None:
    review, stride, needed = 16, max(1, int(_SLICE_WORK / work)), int(sums.longest.mean)
    while sums.update():
        if walk.taken >= review:
            review = walk.taken + max(16 if walk.taken < 64 else 64, walk.taken // 16)
            sums.set_floor()
            if (waiting := sums.waiting) and waiting[-1].mean > walk.taken + 500:
                for outcome in forecast.outcomes(waiting):
                    sums.settle(outcome)
            continue
        if needed * work > MAX_WORK and walk.taken * work > _TRIAL_WORK:
            raise LimitError(
                f"this horizon needs about 1e{len(str(needed)) - 1} steps of uniformisation, and the chain has not "
                f"settled after {walk.taken:,}. Use a shorter time, or ask for the long run."
            )
        progress.report(f"uniformisation: step {walk.taken:,} of about {needed:,}")
        sums.advance(min(stride, review - walk.taken))
