"""The vectors x P^k or P^k x of a uniformised chain, for x >= 0, and their running sum, with bounds on both."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from markov.solve.products import Plan, SciPyStepper, Stepper, divided
from markov.solve.rounding import SLACK, TINY, UNIT, Indices, Vector, dot, growth, log_error, row_sums, unsigned
from markov.solve.system import System

_LIFT = 2.0**500  # a plain walk works on this multiple of its vector, so that no product underflows
_LEAST_FLOOR = 2.0**-1000
_LOADING = 0.05  # rough seconds, for the kernels
NO_SUMS = np.zeros((0, 0))
ExactRates: TypeAlias = tuple[Callable[[], Sequence[Mapping[int, Any]]], Sequence[int]]  # all rows, and which are ours


@dataclass(frozen=True, eq=False)
class Motion:
    """A chain that may leak, and the side from which it acts. `stays` is the diagonal of a DTMC, and None otherwise."""

    system: System
    stays: Vector | None
    left: bool

    @cached_property
    def degree(self) -> int:
        rates = self.system.rates
        return int(max(np.diff(rates.indptr).max(), np.bincount(rates.indices, minlength=1).max() * self.left)) + 1

    @cached_property
    def fastest(self) -> float:
        return float((self._out[0] + self._out[1]).max()) or 1.0

    @cached_property
    def edges(self) -> int:
        return int(self.system.rates.nnz) + self.system.size

    def rounding(self, margin: float) -> float:
        """The relative error of one plain step, at `margin` times the fastest rate. A small diagonal magnifies it."""
        error = log_error(self.system.rate_error)
        if self.stays is None:
            error = (error + self._out[2]) * max(1, 1 / (margin - 1))
        return (error + (self.degree + 3) * UNIT) * SLACK

    def diagonal(self, rate: float) -> Vector:
        """The chance of staying put in a step, with three roundings."""
        return ((rate - self._out[0]) - self._out[1]) / rate if self.stays is None else self.stays

    def seconds(self, steps: float) -> tuple[float, float]:
        """Roughly what plain steps take in SciPy, and in the kernels."""
        return steps * (1e-5 + 3e-9 * self.edges), _LOADING + steps * (1e-7 + 5e-10 * self.edges)

    @cached_property
    def _out(self) -> tuple[Vector, Vector, float]:
        """The total rate out of each state as high + low, and its relative error."""
        rates, leak = self.system.rates, self.system.leak
        high, low, error = row_sums(rates.data, rates.indptr)
        both = high + leak
        low += np.minimum(high, leak) - (both - np.maximum(high, leak))
        return both, low, error + self.degree * 2.0**-76


def _remainders(system: System, exact: ExactRates) -> tuple[Vector, Vector]:
    """What rounding left out of each rate and each leak."""
    rows, states, rates = exact[0](), exact[1], system.rates.tocoo()
    edges = zip(rates.row.tolist(), rates.col.tolist(), rates.data.tolist(), strict=True)
    lows = [float(rows[states[i]][states[j]] - Fraction(rate)) for i, j, rate in edges]
    inside = set(states)
    leaks = [sum(rate for target, rate in rows[state].items() if target not in inside) for state in states]
    leak_lows = [float(leak - Fraction(near)) for leak, near in zip(leaks, system.leak.tolist(), strict=True)]
    return np.array(lows), np.array(leak_lows)


class Trend(NamedTuple):
    """A step changes x >= 0 by `change`, to within `doubt`. The walk's vector is that x, or the step after it.

    The true vector differs from the walk's by at most `share` of each entry, and by the walk's `lost`.
    """

    x: Vector
    change: Vector
    doubt: Vector
    share: float


class Walk(ABC):
    """It starts from a vector with entries up to 1. No step lengthens a row in the L1 norm, or a column in the maximum
    norm, and `lost` bounds in that norm what the walk has dropped. All other bounds hold entry by entry."""

    rate: float  # steps per unit of time
    lift = 1.0  # the multiple of its vector that it adds to sums
    taken = 0
    lost = 0.0
    floor = 0.0  # the walk may drop entries below this
    noise = 0.0  # how far rounding can scatter the factors by which a step changes the entries
    rows: Indices | slice = slice(None)  # outside these, the vector is 0

    @abstractmethod
    def advance(
        self, count: int, weights: Vector | None = None, sums: Vector = NO_SUMS, bounds: Vector = NO_SUMS
    ) -> None:
        """Before step k, sums[j] gains weights[k, j] times the vector. Errors beyond `share` go to bounds[j]."""

    @abstractmethod
    def current(self) -> tuple[Vector, Vector]:
        """The vector after the steps taken, and absolute bounds."""

    @abstractmethod
    def total(self) -> tuple[Vector, Vector]:
        """The sum of all earlier vectors, and absolute bounds."""

    @abstractmethod
    def trend(self) -> Trend:
        """On the `rows`, after at least one step."""

    @abstractmethod
    def gathered(self, f: Vector, summing: bool) -> float:
        """About the product of f with the vector, or with the total."""

    @property
    def share(self) -> float:
        """A relative error of every vector so far."""
        return 0.0


class PlainWalk(Walk):
    """Nothing is subtracted, so every entry keeps a small relative error, which grows with each step.

    Only the states near those that hold mass are computed.
    """

    lift = _LIFT

    def __init__(self, motion: Motion, x: Vector, margin: float, summing: bool, steps: float = math.inf) -> None:
        rates, (slow, compiled) = motion.system.rates, motion.seconds(steps)
        self.rate = 1.0 if motion.stays is not None else motion.fastest * margin
        diagonal = motion.diagonal(self.rate)
        self._stepper = (SciPyStepper if slow < compiled else Stepper)(rates, motion.left, diagonal, self.rate)
        self._rounding = motion.rounding(margin)
        self.noise = self._rounding + 4 * UNIT
        self._entries = len(x) if motion.left else 1  # whose losses add up
        least = min(float(rates.data.min(initial=self.rate)) / self.rate, diagonal[diagonal > 0].min(initial=1))
        # Above these, neither an entry of the matrix nor its product with one above the floor has underflowed.
        underflows = least < 1e-150 or x[x > 0].min(initial=1) < _LEAST_FLOOR
        self._leaking = motion.edges * TINY if underflows else 0.0
        self._x, self._spare, self._total = x * _LIFT, np.zeros(len(x)), np.zeros(len(x) * summing)
        self._plan: Plan | None = None
        self._dropping = 0.0  # from any entry in the last step

    def advance(
        self, count: int, weights: Vector | None = None, sums: Vector = NO_SUMS, bounds: Vector = NO_SUMS
    ) -> None:
        weights = np.zeros((count, 0)) if weights is None else weights
        floor = max(self.floor, _LEAST_FLOOR)
        while len(weights):
            plan = self._replan()
            steps, dropped = self._stepper.run(plan, self._x, self._spare, weights, sums, self._total, floor * _LIFT)
            if steps % 2:
                self._x, self._spare = self._spare, self._x
            self._dropping = floor * dropped + self._leaking
            self.lost += steps * self._entries * self._dropping * SLACK
            self.taken += steps
            weights = weights[steps:]

    def _replan(self) -> Plan:
        plan = self._stepper.around(self._x, self._plan)
        if plan is not self._plan:
            self._spare[self.rows] = 0
            self._plan, self.rows = plan, self._stepper.rows(plan)
        return plan

    @property
    def share(self) -> float:
        return growth(self.taken * self._rounding)

    def current(self) -> tuple[Vector, Vector]:
        x = self._x / _LIFT
        return x, x * self.share

    def total(self) -> tuple[Vector, Vector]:
        total = self._total / _LIFT
        return total, total * growth(self.taken * (self._rounding + UNIT))

    def trend(self) -> Trend:
        before, after = self._spare[self.rows] / _LIFT, self._x[self.rows] / _LIFT
        change = after - before
        doubt = after * self._rounding + np.abs(change) * UNIT + self._dropping
        return Trend(before, change, doubt * SLACK, self.share)

    def gathered(self, f: Vector, summing: bool) -> float:
        return dot((self._total if summing else self._x)[self.rows] / _LIFT, f[self.rows])


class CarefulWalk(Walk):
    """For long horizons: only the errors in the rates add up, and only over the jumps that are really made.

    Given the `exact` rates, it keeps those to twice the precision too.
    """

    def __init__(self, motion: Motion, x: Vector, summing: bool, exact: ExactRates | None = None) -> None:
        from markov.solve.walk_kernels import rates_out

        system = motion.system
        self.rate, error = 1.0 if motion.stays is not None else motion.fastest * 1.02, log_error(system.rate_error)
        if motion.stays is None and (motion.left or exact):  # every jump counts here, so scale without rounding
            self.rate = 2.0 ** math.ceil(math.log2(self.rate))
        elif motion.stays is None:
            error += UNIT * SLACK
        rates, leak = divided(system.rates, self.rate), system.leak / self.rate
        lows, leak_lows = _remainders(system, exact) if exact else (np.zeros(0), np.zeros(len(x)))
        lows, leak_lows = lows / self.rate, leak_lows / self.rate
        out = rates_out(unsigned(rates.indptr), rates.data, lows, leak, leak_lows)
        pulled = rates.T.tocsr() if motion.left else rates
        if exact and motion.left:
            lows = lows[np.argsort(rates.indices, kind="stable")]
        self._drift = 2 * error + (motion.degree + 8) * UNIT  # of the bounds themselves, in one step
        noise = 8 * (motion.degree + 4) * self._drift * UNIT
        if exact:  # the remainders are rounded too, and add as many terms again
            error, noise = 2 * error * UNIT, 2 * noise
        arrays = unsigned(pulled.indptr), unsigned(pulled.indices), pulled.data, lows
        self._arguments = (*arrays, out, leak, motion.left, error, noise)
        self._x, self._spare = np.zeros((len(x), 3)), np.zeros((len(x), 3))
        self._sums = np.zeros((len(x) if summing else 0, 3))
        self._x[:, 0] = x

    def advance(
        self, count: int, weights: Vector | None = None, sums: Vector = NO_SUMS, bounds: Vector = NO_SUMS
    ) -> None:
        if weights is None:
            self._step(count)
            return
        for row in weights[:, :, None]:
            x, errors = self.current()
            sums += row * x
            bounds += row * errors
            self._step(1)

    def _step(self, count: int) -> None:
        from markov.solve.walk_kernels import advance

        advance(*self._arguments, self._x, self._spare, self._sums, count)
        if count % 2:
            self._x, self._spare = self._spare, self._x
        self.taken += count

    def trend(self) -> Trend:
        from markov.solve.walk_kernels import advance

        (x, errors), start, after = self.current(), self._x * [1, 1, 0], self._spare
        advance(*self._arguments, start, after, self._sums[:0], 1)
        large, small = (after - start).T[:2]
        doubt = after[:, 2] * (1 + growth(self._drift)) + 2 * UNIT * (np.abs(large) + np.abs(small))
        return Trend(x, large + small, doubt * SLACK, float((errors / x).max()) * SLACK if x.all() else math.inf)

    def gathered(self, f: Vector, summing: bool) -> float:
        return dot((self._sums if summing else self._x)[:, 0], f)

    def current(self) -> tuple[Vector, Vector]:
        return self._read(self._x)

    def total(self) -> tuple[Vector, Vector]:
        return self._read(self._sums)

    def _read(self, parts: Vector) -> tuple[Vector, Vector]:
        stretch = 1 + growth(self.taken * self._drift)
        return np.maximum(parts[:, 0], 0), (parts[:, 2] * stretch + np.abs(parts[:, 1])) * SLACK
