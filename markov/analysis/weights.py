"""The long-run weights of listed states, from which follows what the firings of rules find there."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from markov.analysis.marginals import exact_sum
from markov.results import Bounded, Estimate
from markov.solve.rounding import SLACK, TINY, UNIT, Indices, Vector, dot, grouped_sums, total

if TYPE_CHECKING:
    from markov.explore.space import Space
    from markov.ground.layout import Flat
    from markov.language.expressions import Expr


class Sums(Protocol):
    """Sums over the listed states of their true weights, with proved bounds."""

    def expectation(self, f: Vector, f_error: float = 0.0, tol: float | None = None) -> Bounded: ...

    def grouped(self, labels: Indices, count: int) -> tuple[Vector, Vector]: ...


@dataclass(frozen=True, eq=False)
class Weights:
    """A state's weight times the rate of a move out of it is how often that move is made.

    Of an unbounded chain, `space` lists some states only. `outside` then holds in all the others, if it is known.
    """

    space: Space
    sums: Sums
    outside: Expr | None = None
    returns: Callable[[], Return | Homeward | None] | None = None


@dataclass(frozen=True, eq=False)
class Return:
    """A proof that an unbounded chain soon comes back to `home`, a finite set of the listed states.

    There is a V >= 1 that is 1 at home, with QV <= `growth` there and QV <= -`decay` V elsewhere. Its logarithm is at
    least `far` in the states that are not listed, and at most `near` after a move from one that is. After a move from
    any other it is at most `near` times `height`, which is 1 or more there.
    """

    home: Sequence[Flat]
    growth: float
    decay: float
    near: float
    far: float
    height: Expr


@dataclass(frozen=True, eq=False)
class Homeward:
    """A proof that the mean time to reach `home`, one listed state, is at most U(s) from any state s.

    U is at most `longest` in the listed states and after a move from one. `beyond(f, timed)` bounds the sum of pi f
    over all other states, or with `timed` that of pi f U. It is infinite where nothing is proved.
    """

    home: Sequence[Flat]
    longest: float
    beyond: Callable[[Expr, bool], float]


@dataclass(frozen=True, eq=False)
class Entrywise:
    """Weights that each have an absolute bound."""

    values: Vector
    bounds: Vector

    def expectation(self, f: Vector, f_error: float = 0.0, tol: float | None = None) -> Bounded:
        sizes = np.abs(f)
        value, rounding = total(self.values * f)
        bound = dot(self.bounds, sizes) * (1 + 2 * f_error) + (rounding + 2 * f_error + UNIT) * dot(self.values, sizes)
        return Bounded(value, (bound + TINY * np.count_nonzero(sizes * (self.values + self.bounds > 0))) * SLACK)

    def grouped(self, labels: Indices, count: int) -> tuple[Vector, Vector]:
        sums, rounding = grouped_sums(self.values, labels, count)
        return sums, (np.bincount(labels, self.bounds, count) + rounding * sums) * SLACK


def doubt(value: object) -> float:
    """The proved bound of a number, or the uncertainty of an estimate."""
    return value.uncertainty if isinstance(value, Estimate) else getattr(value, "error_bound", 0.0)


def quotient(above: Any, below: Any) -> Any:
    """Of two exact numbers, or of two bounded ones whose divisor is proved positive."""
    if not isinstance(above, float):
        return exact_sum([above * (Fraction(1) / below)])
    value = float(above) / float(below)
    bound = (doubt(above) + abs(value) * doubt(below)) / (below - doubt(below)) + UNIT * abs(value)
    return Bounded(value, bound * SLACK + (TINY if above or doubt(above) else 0))
