"""A number for every state: exact, or a float with a proved bound."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from markov.analysis.marginals import exact_sum
from markov.arithmetic.values import Exact, is_zero, tidy
from markov.explore.rates import to_float
from markov.results import Bounded
from markov.solve.rounding import SLACK, TINY, UNIT, Vector, total

Mask: TypeAlias = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Values:
    """`bounds` are absolute. If they are None, `values` is an array of exact objects. Infinity is a float in both."""

    values: Any
    bounds: Any

    @classmethod
    def of(cls, numbers: Any, exact: bool) -> Values:
        """From a mask or from small whole numbers."""
        if exact:
            return cls(np.asarray(numbers, np.int64).astype(object), None)
        return cls(np.array(numbers, np.float64), np.zeros(len(numbers)))

    @classmethod
    def rounded(cls, values: Vector, relative_error: float) -> Values:
        sizes = np.abs(values, dtype=np.float64)
        tiny = np.finfo(float).tiny  # what is too small for a float has been rounded up to this
        raised = np.flatnonzero(sizes == tiny)
        bounds = np.multiply(sizes, relative_error * SLACK, out=sizes) if relative_error else np.zeros(len(sizes))
        bounds[raised] = tiny
        return cls(values, bounds)

    @property
    def exact(self) -> bool:
        return self.bounds is None

    def __getitem__(self, state: int) -> Any:
        return tidy(self.values[state]) if self.exact else Bounded(self.values[state], self.bounds[state])

    def __add__(self, other: Values) -> Values:
        values = self.values + other.values
        if self.exact:
            return Values(values, None)
        rounded = (self.values != 0) & (other.values != 0) & np.isfinite(values)
        return Values(values, (self.bounds + other.bounds + UNIT * np.where(rounded, np.abs(values), 0)) * SLACK)

    def times(self, factor: int) -> Values:
        values = self.values * (factor if self.exact else float(factor))
        if self.exact or abs(factor) == 1:
            return Values(values, self.bounds)
        return Values(values, (self.bounds * abs(factor) + 2 * UNIT * np.abs(values)) * SLACK)

    def where(self, keep: Mask, other: Values | float = 0) -> Values:
        """These values where `keep` holds, and elsewhere the others or a constant."""
        values, bounds = (other.values, other.bounds) if isinstance(other, Values) else (other, 0.0)
        return Values(np.where(keep, self.values, values), None if self.exact else np.where(keep, self.bounds, bounds))

    def capped(self) -> Values:
        """Probabilities, which rounding must not take above 1."""
        return self if self.exact else Values(np.minimum(self.values, 1.0), self.bounds)

    def support(self) -> Mask:
        """The states whose value may differ from 0."""
        if self.exact:
            return np.array([not is_zero(value) for value in self.values], bool)
        return np.asarray((self.values != 0) | (self.bounds != 0))

    def relative_error(self) -> float:
        """The largest bound as a share of its value, and infinity if a 0 is in doubt."""
        doubtful = self.bounds > 0
        with np.errstate(divide="ignore", over="ignore"):
            return float((self.bounds[doubtful] / np.abs(self.values[doubtful])).max(initial=0)) * SLACK

    def mean(self, weights: Mapping[int, Exact]) -> Any:
        """The mean under a distribution over states. It is NaN if both infinities have weight."""
        states = list(weights)
        if len(states) == 1:
            return self[states[0]]
        values = self.values[states]
        if endless := [value for value in values if isinstance(value, float) and not math.isfinite(value)]:
            return sum(endless) if self.exact else Bounded(sum(map(float, endless)))
        if self.exact:
            return exact_sum([value * weight for value, weight in zip(values, weights.values(), strict=True)])
        bounds = self.bounds[states]
        if not bounds.any() and (values == values[0]).all():
            return self[states[0]]
        shares = np.array([to_float(weight) for weight in weights.values()])
        value, rounding = total(shares * values)
        errors = np.where(shares == np.finfo(float).tiny, 2, rounding + 3 * UNIT)  # a smaller share was raised to that
        return Bounded(value, (shares @ (bounds + errors * np.abs(values)) + len(states) * TINY) * SLACK)
